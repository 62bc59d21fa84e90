"""`CopulaSummary`: how two columns depend on each other."""

import threading
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from copulastream.accuracy import Accuracy
from copulastream.cells.cell import Cell
from copulastream.cells.pool import Pool
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.values import as_pair
from copulastream.codec.files import FilePath, summary_bytes, write_atomically
from copulastream.codec.table import decode_table, encode_table
from copulastream.decorators import class_only
from copulastream.errors import IncompatibleSummaryError, InvalidInputError
from copulastream.exact import Bracket, Measure
from copulastream.invariants import check
from copulastream.merging import check_rows, merge_parts, merge_states
from copulastream.part import Part
from copulastream.queries.declaration import verbs_read_one_state
from copulastream.queries.verbs import PairVerbs
from copulastream.rows import PairRows, Rows
from copulastream.state import PairState

_MOST_GATHERED_ROWS = 2**20
"""A merge folds the rows that its inputs hold whenever they come to this many."""


@verbs_read_one_state
class CopulaSummary(PairVerbs):
    """A small, mergeable summary of a stream of pairs, whose answers have bounds that always hold.

    The level u belongs to the first of `columns`, and v to the second. The rank of any value is
    known to `epsilon` of the rows, and toward either end to `tail_epsilon` of its distance from
    that end, down to a distance of about `tail_floor`. `tail_epsilon=None` gives a smaller summary
    that is no tighter in the tails.

    A few rows are smaller than their summary, so they are held as they came until there are more.
    `hold_rows=False` folds every row into the summary instead. Threads may share a summary.
    """

    def __init__(
        self,
        columns: Iterable[str] = ("x", "y"),
        *,
        epsilon: float = Accuracy.epsilon,
        tail_epsilon: float | None = Accuracy.tail_epsilon,
        tail_floor: float = Accuracy.tail_floor,
        hold_rows: bool = True,
    ) -> None:
        spec = Spec.of(
            columns, epsilon=epsilon, tail_epsilon=tail_epsilon, tail_floor=tail_floor, hold_rows=hold_rows
        )
        if len(spec.columns) != 2:
            raise InvalidInputError(
                f"a CopulaSummary has two columns, not {len(spec.columns)}; use a TableSummary for more"
            )
        self._start(Part(spec.empty_states[0]), spec.pairs[0], False, spec.hold_rows)

    def _start(self, part: Part, columns: tuple[str, str], transposed: bool, hold_rows: bool) -> None:
        self._columns, self._transposed, self._hold_rows = columns, transposed, hold_rows
        self._accuracy = part.summary.accuracy
        # Questions read the part, and updates go to the cell. Each is made from the other when it is needed.
        self._part: Part | None = part
        self._cell: Cell | None = None
        self._lock = threading.RLock()

    @classmethod
    def from_part(
        cls, part: Part, columns: tuple[str, str], transposed: bool = False, *, hold_rows: bool = True
    ) -> "CopulaSummary":
        """The summary that starts from `part`. If `transposed`, its first column is the part's y."""
        summary = cls.__new__(cls)
        summary._start(part, columns, transposed, hold_rows)
        return summary

    @classmethod
    def from_state(
        cls, state: PairState, columns: tuple[str, str], transposed: bool = False
    ) -> "CopulaSummary":
        """The summary that starts from `state`, and holds no rows."""
        return cls.from_part(Part(state), columns, transposed, hold_rows=False)

    @classmethod
    def of_pair(cls, spec: Spec, part: Part, columns: tuple[str, str], index: int) -> "CopulaSummary":
        """The summary of `spec.pairs[index]`, whose rows are `part`, with its columns in this order."""
        return cls.from_part(part, columns, columns != spec.pairs[index], hold_rows=spec.hold_rows)

    @property
    def columns(self) -> tuple[str, str]:
        return self._columns

    @property
    def accuracy(self) -> Accuracy:
        """The settings `.epsilon`, `.tail_epsilon` and `.tail_floor`."""
        return self._accuracy

    @property
    def n(self) -> int:
        """The rows that have both values."""
        with self._lock:
            return (self._cell or self.part).n

    @property
    def skipped(self) -> int:
        """The rows left out because a value was missing."""
        with self._lock:
            return (self._cell or self.part).skipped

    @property
    def tuples(self) -> int:
        """A measure of size: the tuples stored, and one for each held row."""
        return self.part.tuples

    @property
    def holds_rows(self) -> bool:
        """Whether any rows are inside as they came."""
        return bool(self.part.pieces)

    @property
    def part(self) -> Part:
        with self._lock:
            if self._part is None:
                self._part = self._open_cell().part(0)
            return self._part

    @property
    def state(self) -> PairState:
        return self.part.state

    @property
    def rows(self) -> PairRows | None:
        """All the rows, in the state's orientation, or None if some are known only by their summary."""
        return self.part.rows

    def _unchanging(self) -> "CopulaSummary":
        """The summary as it is now. It shares the part, and so all that questions have derived from it."""
        copy = self.from_part(self.part, self._columns, self._transposed, hold_rows=self._hold_rows)
        copy.periods = self.periods
        return copy

    def _exactly(self, measure: Measure) -> Bracket | None:
        return self.part.exactly(measure)

    @property
    def transposed(self) -> bool:
        return self._transposed

    def update(self, x: Any, y: Any, weights: Any = None) -> None:
        """Add rows: all of them or, after an error, none.

        `x` and `y` are two numbers, or two lists, arrays or series of one length. A row in which
        either is missing is skipped and counted. `weights` says how often each row counts.
        """
        x, y, weights = as_pair(x, y, weights, self._columns)
        with self._lock:
            (self._cell or self._open_cell()).add((x, y), weights)
            self._part = None

    def _open_cell(self) -> Cell:
        """The cell of a table with these columns in this order. The caller holds the lock."""
        if self._cell is None:
            part, rows = self.part, None
            if part.pieces:
                x, y, weights = PairRows.join(part.pieces)
                rows = Rows(np.stack([y, x] if self._transposed else [x, y]), weights)
            spec = _spec_of(self._columns, self._transposed, self._accuracy, self._hold_rows)
            self._cell = Cell(spec, [part.summary], part.n, part.skipped, rows=rows, settled=False)
        return self._cell

    @class_only
    def merge(cls, summaries: Iterable["CopulaSummary"]) -> "CopulaSummary":
        """A new summary of the rows of all, with the loosest accuracy among them.

        It holds rows only if all of them allow that. A generator is read as it goes, so the summaries
        need not fit in memory together.
        """
        if not isinstance(summaries, Iterable):
            raise InvalidInputError("merge takes a list of summaries: CopulaSummary.merge([a, b])")
        first: CopulaSummary | None = None
        accuracies: set[Accuracy] = set()
        pieces: list[PairRows] = []
        hold_rows, gathered = True, 0

        def states() -> Iterator[PairState]:
            nonlocal first, hold_rows, gathered
            for summary in summaries:
                if not isinstance(summary, CopulaSummary):
                    raise IncompatibleSummaryError(f"expected a CopulaSummary, not {type(summary).__name__}")
                first = first or summary
                first._check_mergeable(summary)
                part, hold_rows = summary.part, hold_rows and summary._hold_rows
                accuracies.add(summary.accuracy)
                pieces.extend(part.pieces)
                gathered += sum(len(piece.x) for piece in part.pieces)
                if part.summary.n or part.summary.skipped:
                    yield part.summary
                if gathered >= _MOST_GATHERED_ROWS:
                    yield Part(PairState.empty(Accuracy.loosest(accuracies)), tuple(pieces)).state
                    pieces.clear()
                    gathered = 0

        folded = states()
        head = next(folded, None)
        merged = [] if head is None else [merge_states(chain([head], folded))]
        if first is None:
            raise InvalidInputError("there is nothing to merge: give at least one summary")
        part = Part(merge_parts(merged, Accuracy.loosest(accuracies)), tuple(pieces))
        check_rows(part.n + part.skipped)
        result = cls.from_part(part, first.columns, first.transposed, hold_rows=hold_rows)
        result._part = result._open_cell().settled.part(0)
        return result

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
        with self._lock:
            cell = self._open_cell().copy()
        return cell.spec, {CellKey(): cell} if cell.seen else {}

    def to_bytes(self) -> bytes:
        """The summary in the stored format, as `save` writes it."""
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
        return cls.of_pair(spec, Pool(spec, cells).part(index), columns, index)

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


@lru_cache(maxsize=256)
def _spec_of(columns: tuple[str, str], transposed: bool, accuracy: Accuracy, hold_rows: bool) -> Spec:
    first, second = columns
    return Spec(columns, ((second, first) if transposed else columns,), accuracy, hold_rows=hold_rows)
