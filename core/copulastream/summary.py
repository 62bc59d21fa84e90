"""`CopulaSummary`: how two columns depend on each other."""

import threading
from collections.abc import Iterable
from typing import Any

from copulastream.accumulator import Accumulator
from copulastream.accuracy import Accuracy
from copulastream.cells.cell import Cell, merge_pair
from copulastream.cells.spec import CellKey, Spec
from copulastream.codec.files import FilePath, summary_bytes, write_atomically
from copulastream.codec.table import decode_table, encode_table
from copulastream.decorators import class_only
from copulastream.errors import IncompatibleSummaryError, InvalidInputError
from copulastream.inputs import as_floats, as_weights
from copulastream.invariants import check
from copulastream.merging import merge_states
from copulastream.queries.verbs import PairVerbs
from copulastream.state import PairState


class CopulaSummary(PairVerbs):
    """A small, mergeable summary of a stream of pairs, whose answers have bounds that always hold.

    The level u belongs to the first of `columns`, and v to the second. The rank of any value is
    known to `epsilon` of the rows, and toward either end to `tail_epsilon` of its distance from
    that end, down to a distance of about `tail_floor`. `tail_epsilon=None` gives a smaller summary
    that is no tighter in the tails. Threads may share a summary.
    """

    def __init__(
        self,
        columns: Iterable[str] = ("x", "y"),
        *,
        epsilon: float = Accuracy.epsilon,
        tail_epsilon: float | None = Accuracy.tail_epsilon,
        tail_floor: float = Accuracy.tail_floor,
    ) -> None:
        spec = Spec.of(columns, epsilon=epsilon, tail_epsilon=tail_epsilon, tail_floor=tail_floor)
        if len(spec.columns) != 2:
            raise InvalidInputError(
                f"a CopulaSummary has two columns, not {len(spec.columns)}; use a TableSummary for more"
            )
        self._start(PairState.empty(spec.accuracy), spec.pairs[0], transposed=False)

    def _start(self, state: PairState, columns: tuple[str, str], *, transposed: bool) -> None:
        self._columns = columns
        self._transposed = transposed
        self._rows = Accumulator(state.accuracy, state)
        self._lock = threading.Lock()

    @classmethod
    def from_state(
        cls, state: PairState, columns: tuple[str, str], transposed: bool = False
    ) -> "CopulaSummary":
        """The summary that starts from `state`. If `transposed`, its first column is the state's y."""
        summary = cls.__new__(cls)
        summary._start(state, columns, transposed=transposed)
        return summary

    @property
    def columns(self) -> tuple[str, str]:
        return self._columns

    @property
    def accuracy(self) -> Accuracy:
        """The settings `.epsilon`, `.tail_epsilon` and `.tail_floor`."""
        return self._rows.accuracy

    @property
    def n(self) -> int:
        """The rows held."""
        with self._lock:
            return self._rows.n

    @property
    def skipped(self) -> int:
        """The rows left out because a value was missing."""
        with self._lock:
            return self._rows.skipped

    @property
    def tuples(self) -> int:
        """The tuples stored, a measure of size."""
        return self.state.tuples

    @property
    def state(self) -> PairState:
        with self._lock:
            return self._rows.state

    @property
    def transposed(self) -> bool:
        return self._transposed

    def update(self, x: Any, y: Any, weights: Any = None) -> None:
        """Add rows: all of them or, after an error, none.

        `x` and `y` are two numbers, or two lists, arrays or series of one length. A row in which
        either is missing is skipped and counted. `weights` says how often each row counts.
        """
        x, y = as_floats(x, self._columns[0]), as_floats(y, self._columns[1])
        if len(x) != len(y):
            first, second = self._columns
            raise InvalidInputError(f"column {first!r} has {len(x):,} rows, but {second!r} has {len(y):,}")
        if weights is not None:
            weights = as_weights(weights, len(x))
        if self._transposed:
            x, y = y, x
        with self._lock:
            self._rows.add(x, y, weights)

    @class_only
    def merge(cls, summaries: Iterable["CopulaSummary"]) -> "CopulaSummary":
        """A new summary of the rows of all, with the loosest accuracy among them.

        A generator is read as it goes, so the summaries need not fit in memory together.
        """
        if not isinstance(summaries, Iterable):
            raise InvalidInputError("merge takes a list of summaries: CopulaSummary.merge([a, b])")
        first: list[CopulaSummary] = []

        def checked_state(summary: CopulaSummary) -> PairState:
            if not isinstance(summary, CopulaSummary):
                raise IncompatibleSummaryError(f"expected a CopulaSummary, not {type(summary).__name__}")
            if not first:
                first.append(summary)
            first[0]._check_mergeable(summary)
            return summary.state

        state = merge_states(map(checked_state, summaries))
        return cls.from_state(state, first[0].columns, first[0].transposed)

    def _check_mergeable(self, other: "CopulaSummary") -> None:
        if other.columns != self.columns:
            raise IncompatibleSummaryError(f"cannot merge columns {self.columns} with {other.columns}")
        if other.transposed != self.transposed:
            raise IncompatibleSummaryError(
                f"both summaries show the columns {self.columns}, but one was built with them the other"
                " way round; only summaries built in the same order merge"
            )

    def validate(self) -> None:
        """Raise CorruptSummaryError if an invariant is broken."""
        check(self.state)

    def as_cells(self) -> tuple[Spec, dict[CellKey, Cell]]:
        """The spec and the cells of the table that holds what this summary does."""
        first, second = self._columns
        pair = (second, first) if self._transposed else (first, second)
        state = self.state
        spec = Spec((first, second), (pair,), state.accuracy)
        cell = Cell(spec, [state], state.n, state.skipped)
        return spec, {CellKey(): cell} if state.n or state.skipped else {}

    def to_bytes(self) -> bytes:
        return encode_table(*self.as_cells())

    @classmethod
    def from_bytes(cls, data: bytes) -> "CopulaSummary":
        """Read any stored summary that has one pair; if it has labels or windows, all of them together."""
        spec, cells = decode_table(data)
        if len(spec.pairs) != 1:
            raise IncompatibleSummaryError(
                f"the summary has {len(spec.pairs)} pairs; read it as a TableSummary and choose with .pair()"
            )
        index, columns = spec.find_pair()
        return cls.from_state(merge_pair(spec, cells, index), columns, columns != spec.pairs[index])

    def save(self, path: FilePath) -> None:
        """Write a summary file. If that fails, a file that was there is left as it was."""
        write_atomically(path, self.to_bytes())

    @classmethod
    def load(cls, path: FilePath) -> "CopulaSummary":
        """Read a summary file, as `from_bytes` does."""
        with summary_bytes(path) as data:
            return cls.from_bytes(data)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"<CopulaSummary of {self._columns[0]}, {self._columns[1]}: {self.n:,} rows>"
