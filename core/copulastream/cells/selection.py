"""Which cells of a table a question is about."""

import math
import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from numbers import Integral
from typing import Any

from copulastream.cells.cycles import CYCLES
from copulastream.cells.labels import same_label, tidy_label
from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey, Spec, unknown_name
from copulastream.cells.times import as_instant, count_back
from copulastream.cells.windows import EARLIEST, LATEST, NO_TIME, Windows, length_of, parse_length
from copulastream.errors import InvalidInputError

Group = str | tuple[str, ...]

AS_MADE = Rolled()
"""For a table whose windows are as it made them, with none rolled up."""

_YEAR_SECONDS = 366 * 86_400
_YEARS = range(1000, 3000)
_LIKE_A_LENGTH = re.compile(r"-?[0-9.]+ *[A-Za-z][A-Za-z ]*")


@dataclass(frozen=True)
class Selection:
    """The cells with one of the given values for each label in `where`, and a window in [since, until).

    This is plain, hashable data. The bounds are starts of windows, in seconds since 1970 UTC.
    A server's table is never copied, so its selection also says how the cells are to be read.
    """

    where: tuple[tuple[str, tuple[str, ...]], ...] = ()
    since: int | None = None
    until: int | None = None
    whole_windows: bool = False
    """Whether a bound inside a rolled-up window moves back to its start. Otherwise it is refused."""
    window: str | None = None
    """The length that the windows are coarsened to."""
    half_life: str | None = None

    @staticmethod
    def of(
        spec: Spec,
        *,
        where: Mapping[str, Any] | None = None,
        since: Any = None,
        until: Any = None,
        now: float | None = None,
    ) -> "Selection":
        """The selection with the keywords of `TableSummary.select`, where `7d` counts back from `now`."""
        if not isinstance(where, Mapping | None):
            raise InvalidInputError(f"where must map labels to values, as {{'origin': 'EWR'}}, not {where!r}")
        clock = int(time.time() if now is None else now)
        selection = Selection(
            tuple((name, _texts(values, name)) for name, values in (where or {}).items()),
            _bound(spec, since, "since", clock),
            _bound(spec, until, "until", clock),
            whole_windows=bool(parse_length(since) or parse_length(until)),
        )
        if until is None and parse_length(since):
            # "The last day" does not mean rows whose dates are centuries ahead by mistake. The bound is
            # well ahead of now, so that a remote handle goes on seeing the windows that arrive.
            selection = replace(
                selection, until=need_windows(spec, "since").around(clock + _YEAR_SECONDS).end
            )
        selection.check(spec)
        if selection.since is not None and selection.until is not None and selection.since > selection.until:
            raise InvalidInputError(f"since ({since}) is later than until ({until})")
        return selection

    def check(self, spec: Spec) -> None:
        """Refuse a label that the table lacks, and a bound that would cut a window."""
        for name, values in self.where:
            if name in CYCLES and name not in spec.by and spec.windows:
                cycle_numbers(spec, name, (), AS_MADE)
                for value in values:
                    CYCLES[name].number(value)
            elif name not in spec.by:
                raise unknown_name("label", name, spec.by)
        for name, bound in (("since", self.since), ("until", self.until)):
            if bound is None or (windows := need_windows(spec, name)).is_start(bound):
                continue
            if not EARLIEST <= bound < LATEST:
                raise InvalidInputError(f"{name} is outside the years 1000 to 8999")
            start, end = map(windows.name, windows.around(bound))
            raise InvalidInputError(
                f"{name} falls inside a window of {windows} in {spec.timezone}, which cannot be split;"
                f" the nearest edges are {start} and {end}"
            )

    def coarsened(self, spec: Spec, window: str) -> "Selection":
        """The same cells of a table of `spec`, read in longer windows."""
        windows = need_windows(self.spec_of(spec), "coarsening")
        if not windows.nests_in(longer := windows.resized(window)):
            raise InvalidInputError(f"windows of {windows} cannot be split, so they do not make up {longer}")
        return replace(self, window=str(longer))

    def decayed(self, spec: Spec, half_life: str) -> "Selection":
        """The same cells of a table of `spec`, with older windows weighing less."""
        need_windows(spec, "decay")
        count, unit = length_of(half_life, "the half-life")
        return replace(self, half_life=f"{count}{unit}")

    def spec_of(self, spec: Spec) -> Spec:
        """The spec that a table of `spec` has when it is read in this way."""
        return spec if self.window in (None, spec.window) else replace(spec, window=self.window)

    def __and__(self, other: "Selection") -> "Selection":
        """The cells that both select."""
        return Selection(
            self.where + other.where,
            max((each for each in (self.since, other.since) if each is not None), default=None),
            min((each for each in (self.until, other.until) if each is not None), default=None),
            self.whole_windows or other.whole_windows,
            other.window or self.window,
            other.half_life or self.half_life,
        )

    def filter(self, spec: Spec, keys: Iterable[CellKey], rolled: Rolled = AS_MADE) -> list[CellKey]:
        """The selected ones of `keys`, in their order. A range of time leaves out rows without a time."""
        self.check(spec)
        chosen = list(keys)
        if self.since is not None or self.until is not None:
            since = NO_TIME + 1 if self.since is None else self._edge(spec, rolled, "since", self.since)
            until = math.inf if self.until is None else self._edge(spec, rolled, "until", self.until)
            chosen = [key for key in chosen if since <= key.window < until]
        for name, values in self.where:
            if name not in spec.by:
                numbers = cycle_numbers(spec, name, chosen, rolled)
                asked = set(map(CYCLES[name].number, values))
                chosen = [key for key in chosen if numbers.get(key.window) in asked]
                continue
            position, wanted = spec.by.index(name), set(map(same_label, values))
            present = {key.labels[position] for key in chosen}
            labels = {label for label in present if same_label(label) in wanted}
            chosen = [key for key in chosen if key.labels[position] in labels]
        return chosen

    def _edge(self, spec: Spec, rolled: Rolled, name: str, bound: int) -> int:
        """A bound as the start of one of the windows that the stream has now."""
        windows = rolled.windows_at(need_windows(spec, name), bound)
        start, end = windows.around(bound)
        if start != bound and not self.whole_windows:
            raise InvalidInputError(
                f"{name} falls inside a window that has been rolled up into {windows}, and cannot be split;"
                f" the nearest edges are {windows.name(start)} and {windows.name(end)}"
            )
        return start


def windows_at(windows: Windows, rolled: Rolled, instant: int) -> Windows:
    """`windows`, or the longer ones that the stream has been rolled up into at this time."""
    stored = rolled.windows_at(windows, instant)
    if stored is windows or stored.nests_in(windows):
        return windows
    if not windows.nests_in(stored):
        raise InvalidInputError(
            f"windows of {windows} would cut those of {stored} that the older rows are rolled up into;"
            " choose another length, or select later windows"
        )
    return stored


def cycle_numbers(spec: Spec, name: str, keys: Iterable[CellKey], rolled: Rolled) -> dict[int, int]:
    """For the start of each window of `keys`, the number of its month, weekday or hour."""
    cycle, windows, starts = CYCLES[name], need_windows(spec, name), starts_of(keys)
    if not cycle.fits(windows):
        raise InvalidInputError(
            f"{name} needs windows that fit into {cycle.length}, unlike those of {windows}"
        )
    for length, before in reversed(rolled.marks):
        if not cycle.fits(windows.resized(length)) and min(starts, default=before) < before:
            raise InvalidInputError(
                f"windows before {windows.name(before)} are rolled up into {length}, and have no one {name};"
                " select those since then"
            )
    return {start: cycle.of(windows, start) for start in starts}


def starts_of(keys: Iterable[CellKey]) -> set[int]:
    return {key.window for key in keys} - {NO_TIME}


def need_windows(spec: Spec, need: str) -> Windows:
    if spec.windows is None:
        raise InvalidInputError(
            f"{need} needs windows, and this summary was made without `time` and `window`"
        )
    return spec.windows


def _bound(spec: Spec, given: Any, name: str, now: int) -> int | None:
    if given is None:
        return None
    windows = need_windows(spec, name)
    if length := parse_length(given):
        return windows.around(count_back(now, *length, windows.zone))[0]
    if isinstance(given, timedelta) or (isinstance(given, str) and _LIKE_A_LENGTH.fullmatch(given)):
        raise InvalidInputError(f"{name}: a length is written like 15min, 12h, 7d, 3mo or 1y, not {given!r}")
    if isinstance(given, Integral) and given in _YEARS:
        given = str(given)
    instant = as_instant(given, windows.zone, name)
    if isinstance(given, Integral) and 0 < instant < 10**8 and not windows.is_start(instant):
        raise InvalidInputError(
            f"{name}: the number {given} means that many seconds after 1970, where no window starts;"
            " write a date as text, such as '2013-06-01'"
        )
    if instant == NO_TIME:
        raise InvalidInputError(
            f"{name} must be a time such as 2013-06-01 or a length such as 7d, not {given!r}"
        )
    return instant


def _texts(given: Any, name: str) -> tuple[str, ...]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]
    if not all(isinstance(value, str) for value in values):
        from copulastream.cells.columns import Labels

        # A decimal such as 1.50 is stored as 1.5, but was stored as it came by version 0.1.
        values = [text for label in Labels.of(values, name).names for text in (str(label), tidy_label(label))]
    return tuple(sorted(set(values)))
