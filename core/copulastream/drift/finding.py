"""Testing every column and pair of a table against a baseline, with one alarm for all.

Each p-value is multiplied by the number of tests (Bonferroni's rule). That keeps the chance of any false
alarm within `false_alarms`, however the tests depend on each other.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from statistics import harmonic_mean
from typing import Any, NamedTuple, Protocol
from weakref import WeakKeyDictionary

from copulastream.cancellation import check_cancelled
from copulastream.cells.grouping import is_period
from copulastream.cells.labels import same_label
from copulastream.cells.selection import Group
from copulastream.cells.spec import Spec
from copulastream.cells.windows import Window
from copulastream.drift.measures import Reading, Sides, Test, column_tests, pair_tests
from copulastream.drift.outlines import Outline
from copulastream.drift.results import Change, Drift
from copulastream.drift.variation import FEWEST_PERIODS, cut
from copulastream.errors import EmptySummaryError, InvalidInputError
from copulastream.queries import cautions
from copulastream.queries.verbs import PairVerbs

Names = tuple[str, str]
Spread = Callable[[Callable[[Any], Any], Sequence[Any], str], list[Any]]

_MOST_NAMED = 5


class ComparedTable(Protocol):
    """What drift reads of a table, which does not change meanwhile."""

    @property
    def spec(self) -> Spec: ...
    @property
    def n(self) -> int: ...
    def pair(self, first: str | None = None, second: str | None = None) -> PairVerbs: ...
    def groups(self, *by: str) -> Mapping[Group, "ComparedTable"]: ...
    def rows_by_window(self) -> dict[Window, int]: ...
    def within(self, period: Window) -> "ComparedTable": ...


class _Found(NamedTuple):
    """The tests of one column or one pair."""

    group: tuple[str, ...]
    columns: tuple[str, ...]
    sides: Sides
    tests: list[Test]


def find_drift(
    now: ComparedTable,
    baseline: ComparedTable,
    spread: Spread,
    *,
    by: Sequence[str] = (),
    columns: Sequence[str] | None = None,
    false_alarms: float = 0.01,
    resample: str = "auto",
) -> Drift:
    """The answer of a table's `drift`, from checked arguments. `spread` maps a function over the cores."""
    pairs = _shared_pairs(now.spec, baseline.spec, columns)
    for table, name in ((now, "the table"), (baseline, "the baseline")):
        if not table.n:
            raise EmptySummaryError(f"no data: {name} holds no rows")
    found: list[_Found] = []
    untested: list[str] = []
    for group, ours, theirs in _matched(now, baseline, by):
        if ours is None or theirs is None or not (ours.n and theirs.n):
            untested.append(", ".join(group))
            continue
        compared = _compare(ours, theirs, pairs, resample, spread)
        untested += [_named(group, names) for names in pairs if names not in compared]
        found += _tested(group, compared, spread)
    if not (tests := sum(len(each.tests) for each in found)):
        raise EmptySummaryError("no data: no pair has rows in both the table and the baseline")

    changes = [change for each in found for change in _changes(each, tests, false_alarms)]
    changes.sort(key=lambda each: each.p_value)
    fewest = min(side.pair.state.rows for each in found for side in each.sides[:2])
    notes = _cautions(untested, fewest)
    least = changes[0].p_value
    return Drift(least <= false_alarms, least, false_alarms, tests, now.n, baseline.n, tuple(changes), notes)


def work_of_drift(table: ComparedTable, by: Sequence[str] = (), **_: Any) -> dict[str, int]:
    """What a question counts against a server's limits, beyond one answer for each pair."""
    return {"answers": len(table.groups(*by)) * len(table.spec.pairs) if by else 0}


def counterparts(spec: Spec, baseline: Any, by: Sequence[str]) -> Callable[[Group], Any]:
    """For a group of a table of `spec`, the baseline's group with the same labels, or None if it has none.

    Each window meets the whole baseline, since the same window of it would be no baseline at all.
    """
    places = [place for place, name in enumerate(by) if not is_period(spec, name)]
    parts = baseline.groups(*(by[place] for place in places)) if places else {(): baseline}
    known = {tuple(map(same_label, _values(group))): part for group, part in parts.items()}
    return lambda group: known.get(tuple(same_label(_values(group)[place]) for place in places))


def _values(group: Group) -> tuple[str, ...]:
    return (group,) if isinstance(group, str) else group


def _matched(
    now: ComparedTable, baseline: ComparedTable, by: Sequence[str]
) -> Iterator[tuple[tuple[str, ...], ComparedTable | None, ComparedTable | None]]:
    if not by:
        yield (), now, baseline
        return
    theirs = counterparts(now.spec, baseline, by)
    for group, part in now.groups(*by).items():
        yield _values(group), part, theirs(group)
    if labels := [name for name in by if name in now.spec.by]:
        ours = counterparts(now.spec, now, labels)
        yield from ((_values(each), None, None) for each in baseline.groups(*labels) if ours(each) is None)


def _shared_pairs(ours: Spec, theirs: Spec, columns: Sequence[str] | None) -> list[Names]:
    for name in columns or ():
        ours.position(name)
    known, wanted = set(map(frozenset, theirs.pairs)), set(columns or ours.columns)
    pairs = [names for names in ours.pairs if frozenset(names) in known and wanted.issuperset(names)]
    if not pairs:
        among = f" among {', '.join(columns)}" if columns else ""
        raise InvalidInputError(f"the table and the baseline have no summarized pair in common{among}")
    return pairs


class _Baseline:
    """What has been read of one baseline. A batch that holds many groups against it reads it once."""

    def __init__(self, table: ComparedTable) -> None:
        self.n, self.windows = table.n, table.rows_by_window()
        self.readings: dict[Names, Reading] = {}
        self.outlines: dict[tuple[Window, Names], tuple[int, Outline | None]] = {}


_baselines: WeakKeyDictionary[ComparedTable, _Baseline] = WeakKeyDictionary()


def _compare(
    now: ComparedTable, baseline: ComparedTable, pairs: list[Names], resample: str, spread: Spread
) -> dict[Names, Sides]:
    """Both sides of each pair that has rows in both."""
    if (known := _baselines.get(baseline)) is None or known.n != baseline.n:
        known = _baselines[baseline] = _Baseline(baseline)
    periods = () if resample == "rows" else cut(known.windows, now.n)
    if resample == "windows" and not periods:
        raise InvalidInputError(
            f"resampling windows needs a baseline with rows in {FEWEST_PERIODS} windows or more,"
            " and some hundreds of rows in all"
        )
    unread = {period for period in periods for names in pairs if (period, names) not in known.outlines}
    tables = {period: baseline.within(period) for period in unread}
    # However many rows it has, a short time is worth no more than the periods that fit into it.
    seconds = sum(window.end - window.start for window in now.rows_by_window())
    length = sum(window.end - window.start for window in periods) / max(len(periods), 1)
    most_worth = max(seconds / length, 1.0) if seconds and periods else float("inf")

    def read(names: Names) -> Sides | None:
        ours, theirs = now.pair(*names), baseline.pair(*names)
        if not (ours.state.n and theirs.state.n):
            return None
        if names not in known.readings:
            known.readings[names] = Reading(theirs, Outline.of(theirs))
        for period, table in tables.items():
            check_cancelled()
            pair: Any = table.pair(*names)
            known.outlines[period, names] = pair.n, Outline.of(pair) if pair.n else None
        filled = [(n, each) for n, each in (known.outlines[period, names] for period in periods) if each]
        reading = Reading(ours, Outline.of(ours))
        if len(filled) < FEWEST_PERIODS:
            return Sides(reading, known.readings[names], (), 0.0)
        worth = min(reading.sample.whole.analysis.rows / harmonic_mean([n for n, _ in filled]), most_worth)
        return Sides(reading, known.readings[names], [each for _, each in filled], worth)

    found = spread(read, pairs, "reading pairs")
    return {names: sides for names, sides in zip(pairs, found, strict=True) if sides is not None}


def _tested(group: tuple[str, ...], compared: Mapping[Names, Sides], spread: Spread) -> list[_Found]:
    """A column is tested once, in the pair that has most of its rows."""
    subjects: dict[tuple[str, ...], Sides] = {}
    for names, sides in sorted(compared.items(), key=lambda each: -each[1].now.pair.state.rows):
        for columns in (names[:1], names[1:], names):
            subjects.setdefault(columns, sides)

    def test(columns: tuple[str, ...]) -> _Found:
        check_cancelled()
        sides = subjects[columns]
        tests = column_tests(sides, columns[0]) if len(columns) == 1 else pair_tests(sides)
        return _Found(group, columns, sides, tests)

    return spread(test, sorted(subjects, key=len), "testing")


def _changes(found: _Found, tests: int, false_alarms: float) -> Iterator[Change]:
    group, columns, sides, own = found
    for _, same in groupby(sorted(own, key=lambda each: each[:2]), lambda each: each[:2]):
        test = min(same, key=lambda each: (each.p_value, -each.surprise))
        before, now = (replace(test.ask(side.pair), cautions=()) for side in (sides.before, sides.now))
        p_value = min(test.p_value * tests, 1.0)
        moved = p_value <= false_alarms
        verb = "rose" if now.value > before.value else "fell" if now.value < before.value else "went"
        text = (
            f"{_named(group, columns)}: {'' if test.kind == 'pair' else 'the '}{test.measure} {verb}"
            f" from {before.value:.4g} to {now.value:.4g}{'' if moved else ', which may be chance'}."
        )
        periods = len(sides.periods)
        yield Change(group, test.kind, columns, test.measure, before, now, p_value, moved, periods, text)


def _named(group: tuple[str, ...], columns: tuple[str, ...]) -> str:
    return " and ".join(columns) + (f" in {', '.join(group)}" if group else "")


def _cautions(untested: list[str], fewest: int) -> tuple[str, ...]:
    notes = []
    if untested:
        more = f"; and {len(untested) - _MOST_NAMED:,} more" if len(untested) > _MOST_NAMED else ""
        notes.append(f"not tested, for want of rows on one side: {'; '.join(untested[:_MOST_NAMED])}{more}")
    if fewest < cautions.FEW_ROWS:
        notes.append(f"some tests rest on only {fewest:,} rows, and so can find only very large changes")
    return tuple(notes)
