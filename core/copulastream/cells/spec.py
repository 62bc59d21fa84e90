"""What a table summarizes, and how its cells are named."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import combinations, pairwise
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from copulastream.accuracy import Accuracy
from copulastream.cells.windows import NO_TIME, Windows, find_zone
from copulastream.errors import IncompatibleSummaryError, InvalidInputError, LimitExceededError
from copulastream.rows import Rows
from copulastream.state import PairState

MAX_COLUMNS = 128
MAX_LABELS = 8
MAX_TEXT = 256
"""The most characters in the name of a column or a label, and in a label's value."""
MAX_KEEP_ROWS = 100_000
MAX_CELLS = 1_000_000

Pairs = str | Iterable[Sequence[str]]


class CellKey(NamedTuple):
    """The labels of a cell, and the start of its window in seconds since 1970 UTC.

    `window` is NO_TIME in a table without windows. In a table with them, it is NO_TIME for the
    cell that counts, as skipped, the rows that came without a time.
    """

    labels: tuple[str, ...] = ()
    window: int = NO_TIME


@dataclass(frozen=True)
class Spec:
    """The checked settings of a table or a stream. `Spec.of` makes one from a user's keywords.

    Each pair is (x, y) as its state has them. `time` only tells where the input has its times,
    and `hold_rows` whether cells may hold rows as they came. Specs that differ only in those are equal.
    """

    columns: tuple[str, ...]
    pairs: tuple[tuple[str, str], ...]
    accuracy: Accuracy = field(default_factory=Accuracy)
    by: tuple[str, ...] = ()
    time: str | None = field(default=None, compare=False)
    window: str | None = None
    timezone: str = "UTC"
    keep_rows: int = 0
    hold_rows: bool = field(default=False, compare=False)
    earlier: tuple["Spec", ...] = field(default=(), compare=False, repr=False)
    """The forms that an altered stream has had, from the oldest. `history.py` explains them."""

    @staticmethod
    def of(
        columns: Iterable[str] = ("x", "y"),
        *,
        pairs: Pairs = "adjacent",
        epsilon: float = Accuracy.epsilon,
        tail_epsilon: float | None = Accuracy.tail_epsilon,
        tail_floor: float = Accuracy.tail_floor,
        by: str | Iterable[str] | None = (),
        time: str | None = None,
        window: str | None = None,
        timezone: str = "UTC",
        keep_rows: int = 0,
        hold_rows: bool = True,
    ) -> "Spec":
        """The spec with the keywords of `TableSummary`."""
        names = _names(columns, "columns", MAX_COLUMNS)
        labels = _names([by] if isinstance(by, str) else () if by is None else by, "by", MAX_LABELS)
        accuracy = Accuracy(epsilon, tail_epsilon, tail_floor)
        chosen = _choose_pairs(names, pairs)
        return Spec(names, chosen, accuracy, labels, time, window, timezone, keep_rows, hold_rows)

    def __post_init__(self) -> None:
        if len(_names(self.columns, "columns", MAX_COLUMNS)) < 2:
            raise InvalidInputError(f"a summary needs at least two columns, not {list(self.columns)}")
        if "window" in _names(self.by, "by", MAX_LABELS):
            raise InvalidInputError("a label cannot be called 'window', which groups by time; rename it")
        self._check_pairs()
        self._settle_time()
        if not isinstance(self.keep_rows, Integral) or isinstance(self.keep_rows, bool) or self.keep_rows < 0:
            raise InvalidInputError(f"keep_rows must be a count of rows such as 4096, not {self.keep_rows!r}")
        if self.keep_rows > MAX_KEEP_ROWS:
            raise LimitExceededError(f"keep_rows can be at most {MAX_KEEP_ROWS:,}, not {self.keep_rows:,}")
        object.__setattr__(self, "keep_rows", int(self.keep_rows))
        if not isinstance(self.hold_rows, bool | np.bool_):
            raise InvalidInputError(f"hold_rows must be True or False, not {self.hold_rows!r}")
        object.__setattr__(self, "hold_rows", bool(self.hold_rows))

    def __getstate__(self) -> dict[str, Any]:
        """The settings alone, without what has been derived from them."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def _check_pairs(self) -> None:
        for x, y in self.pairs:
            if self.position(x) == self.position(y):
                raise InvalidInputError(f"a pair needs two different columns, not {x!r} twice")
        if len({frozenset(pair) for pair in self.pairs}) < len(self.pairs):
            raise InvalidInputError("a pair is listed twice")
        paired = {name for pair in self.pairs for name in pair}
        if unpaired := [name for name in self.columns if name not in paired]:
            raise InvalidInputError(f"no pair has the column {unpaired[0]!r}; add a pair or leave it out")

    def _settle_time(self) -> None:
        find_zone(self.timezone)
        if (self.time is None) != (self.window is None):
            raise InvalidInputError("time and window go together: a column of times, and a length such as 1d")
        if self.window is None:
            object.__setattr__(self, "timezone", "UTC")
        else:
            check_text(self.time, "the name of the time column")
            object.__setattr__(self, "window", str(self.windows))

    @cached_property
    def windows(self) -> Windows | None:
        return None if self.window is None else Windows.of(self.window, self.timezone)

    @cached_property
    def pair_positions(self) -> tuple[tuple[int, int], ...]:
        """The pairs, as positions in `columns`."""
        return tuple((self.position(x), self.position(y)) for x, y in self.pairs)

    @cached_property
    def pair_matrix(self) -> np.ndarray:
        """1 where two columns are a pair, in either order, and 0 elsewhere."""
        matrix = np.zeros((len(self.columns), len(self.columns)), np.float32)
        matrix[tuple(zip(*self.pair_positions, strict=True))] = 1
        return matrix + matrix.T

    @cached_property
    def empty_states(self) -> tuple[PairState, ...]:
        """The states of a cell that has folded nothing, which all such cells share."""
        return (PairState.empty(self.accuracy),) * len(self.pairs)

    @cached_property
    def no_rows(self) -> Rows:
        return Rows.empty(len(self.columns))

    @cached_property
    def _pair_indexes(self) -> dict[frozenset[int], int]:
        return {frozenset(pair): index for index, pair in enumerate(self.pair_positions)}

    @property
    def inputs(self) -> tuple[str, ...]:
        """Every column that is read from the input: values, labels and time."""
        return tuple(dict.fromkeys((*self.columns, *self.by, *([self.time] if self.time else []))))

    def position(self, column: str) -> int:
        if column not in self.columns:
            raise unknown_name("column", column, self.columns)
        return self.columns.index(column)

    def find_pair(self, first: str | None = None, second: str | None = None) -> tuple[int, tuple[str, str]]:
        """The index in `pairs` of two columns in either order, and the columns as asked for.

        Without names: the only pair, in the order of `columns`.
        """
        if first is None and second is None and len(self.pairs) == 1:
            first, second = self.columns
        if first is None or second is None:
            raise InvalidInputError(f"name the two columns of one pair: {self._listed_pairs()}")
        index = self._pair_indexes.get(frozenset((self.position(first), self.position(second))))
        if index is None:
            raise InvalidInputError(
                f"the pair ({first}, {second}) was not summarized, only {self._listed_pairs()};"
                " choose others with `pairs`"
            )
        return index, (first, second)

    def _listed_pairs(self) -> str:
        listed = [f"({x}, {y})" for x, y in self.pairs[:12]]
        return ", ".join([*listed, "..."] if len(self.pairs) > 12 else listed)

    def check_key(self, key: CellKey, *, other_rules: bool = False) -> None:
        """Refuse a key that no cell of this table can have.

        With `other_rules`, a window may start where another edition of the zone's rules put it.
        """
        if len(key.labels) != len(self.by):
            raise InvalidInputError(f"a cell has {len(key.labels)} labels, but the spec names {len(self.by)}")
        for name, value in zip(self.by, key.labels, strict=True):
            check_text(value, f"a value of the label {name!r}", may_be_empty=True)
        shifts = range(-7200, 7201, 900) if other_rules and self.timezone != "UTC" else (0,)
        starts = (key.window + shift for shift in sorted(shifts, key=abs))
        if key.window != NO_TIME and not (self.windows and any(map(self.windows.is_start, starts))):
            raise InvalidInputError(f"no window of this table starts {key.window} seconds after 1970")

    def differences(self, other: "Spec") -> list[str]:
        """A phrase such as `epsilon: 0.01 against 0.02` for each setting in which `other` differs."""
        ours, theirs = self._settings(), other._settings()
        if self.columns != other.columns:
            del ours["pairs"]
        return [
            f"{name}: {ours[name]!r} against {theirs[name]!r}" for name in ours if ours[name] != theirs[name]
        ]

    def _settings(self) -> dict[str, Any]:
        names = ("columns", "pairs", "by", "window", "timezone", "keep_rows")
        return {name: getattr(self, name) for name in names} | asdict(self.accuracy)

    def holding(self, hold_rows: bool) -> "Spec":
        """This spec with that setting of `hold_rows`."""
        return self if hold_rows == self.hold_rows else replace(self, hold_rows=hold_rows)

    @staticmethod
    def loosest(specs: Iterable["Spec"]) -> "Spec":
        """The spec of a merge: the loosest accuracy and the fewest kept rows. All else must agree.

        It holds rows only if all of `specs` allow that.
        """
        distinct = list({id(spec): spec for spec in specs}.values())
        if not distinct:
            raise InvalidInputError("there is nothing to merge")
        hold_rows = all(spec.hold_rows for spec in distinct)
        if all(spec == distinct[0] for spec in distinct[1:]):
            return distinct[0].holding(hold_rows)
        distinct = list(dict.fromkeys(distinct))
        accuracy = Accuracy.loosest(spec.accuracy for spec in distinct)
        keep_rows = min(spec.keep_rows for spec in distinct)
        first, *others = (
            replace(spec, accuracy=accuracy, keep_rows=keep_rows, hold_rows=hold_rows) for spec in distinct
        )
        for other in others:
            if differences := first.differences(other):
                raise IncompatibleSummaryError(f"the summaries differ in {'; '.join(differences)}")
        return first


def check_text(text: object, what: str, *, may_be_empty: bool = False) -> None:
    """Refuse a name or a label that could not be stored."""
    if not isinstance(text, str) or not (text or may_be_empty):
        raise InvalidInputError(f"{what} must be text, not {text!r}")
    if len(text) > MAX_TEXT:
        raise LimitExceededError(f"{what} has {len(text):,} characters, past the limit of {MAX_TEXT}")
    try:
        text.encode()
    except UnicodeEncodeError:
        raise InvalidInputError(f"{what} is not valid Unicode: {text!r}") from None


def unknown_name(kind: str, name: object, known: Iterable[object]) -> InvalidInputError:
    """The error for a name that is not among `known`, with the nearest one."""
    names = [str(each) for each in known]
    folded = {each.casefold(): each for each in names}
    near = get_close_matches(str(name)[:MAX_TEXT].casefold(), folded, n=1)
    hint = f"did you mean {folded[near[0]]!r}? " if near else ""
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return InvalidInputError(f"no {kind} {name!r}; {hint}there {f'are: {listed}' if names else 'are none'}")


def _names(given: Iterable[str], what: str, most: int) -> tuple[str, ...]:
    if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable):
        raise InvalidInputError(f"{what} must be a list of names, not {given!r}")
    names = tuple(given)
    if len(names) > most:
        raise LimitExceededError(f"{what} has {len(names):,} names, past the limit of {most}")
    for name in names:
        check_text(name, f"a name in {what}")
        if names.count(name) > 1:
            raise InvalidInputError(f"{what} names {name!r} twice")
    return tuple(map(str, names))


def _choose_pairs(columns: tuple[str, ...], pairs: Pairs) -> tuple[tuple[str, str], ...]:
    """The pairs in the order of the columns, so that the same choice always gives the same spec."""
    if isinstance(pairs, str) and pairs in ("adjacent", "all"):
        return tuple(pairwise(columns) if pairs == "adjacent" else combinations(columns, 2))
    chosen = set()
    for pair in [pairs] if isinstance(pairs, str) or not isinstance(pairs, Iterable) else pairs:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InvalidInputError(
                f"pairs must be 'adjacent', 'all' or a list of pairs of names, not {pair!r}"
            )
        for name in pair:
            if name not in columns:
                raise unknown_name("column", name, columns)
        chosen.add(tuple(sorted(map(columns.index, pair))))
    return tuple((columns[x], columns[y]) for x, y in sorted(chosen))
