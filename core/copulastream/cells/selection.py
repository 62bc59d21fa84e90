"""Which cells of a table a question is about."""

import re
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from numbers import Integral
from typing import Any

from copulastream.cells.labels import group_names, same_label, tidy_label
from copulastream.cells.spec import CellKey, Spec, unknown_name
from copulastream.cells.times import as_instant, count_back
from copulastream.cells.windows import EARLIEST, LATEST, NO_TIME, Windows, parse_length
from copulastream.errors import InvalidInputError

Group = str | tuple[str, ...]

_YEAR_SECONDS = 366 * 86_400
_YEARS = range(1000, 3000)
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_LIKE_A_LENGTH = re.compile(r"-?[0-9.]+ *[A-Za-z][A-Za-z ]*")


@dataclass(frozen=True)
class Selection:
    """The cells with one of the given values for each label in `where`, and a window in [since, until).

    This is plain, hashable data. The bounds are starts of windows, in seconds since 1970 UTC.
    """

    where: tuple[tuple[str, tuple[str, ...]], ...] = ()
    since: int | None = None
    until: int | None = None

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
        )
        if until is None and parse_length(since):
            # "The last day" does not mean rows whose dates are centuries ahead by mistake. The bound is
            # well ahead of now, so that a remote handle goes on seeing the windows that arrive.
            selection = replace(selection, until=_windows(spec, "since").around(clock + _YEAR_SECONDS).end)
        selection.check(spec)
        if selection.since is not None and selection.until is not None and selection.since > selection.until:
            raise InvalidInputError(f"since ({since}) is later than until ({until})")
        return selection

    def check(self, spec: Spec) -> None:
        """Refuse a label that the table lacks, and a bound that would cut a window."""
        for name, _ in self.where:
            if name not in spec.by:
                raise unknown_name("label", name, spec.by)
        for name, bound in (("since", self.since), ("until", self.until)):
            if bound is None or (windows := _windows(spec, name)).is_start(bound):
                continue
            if not EARLIEST <= bound < LATEST:
                raise InvalidInputError(f"{name} is outside the years 1000 to 8999")
            start, end = map(windows.name, windows.around(bound))
            raise InvalidInputError(
                f"{name} falls inside a window of {windows} in {spec.timezone}, which cannot be split;"
                f" the nearest edges are {start} and {end}"
            )

    def __and__(self, other: "Selection") -> "Selection":
        """The cells that both select."""
        return Selection(
            self.where + other.where,
            max((each for each in (self.since, other.since) if each is not None), default=None),
            min((each for each in (self.until, other.until) if each is not None), default=None),
        )

    def filter(self, spec: Spec, keys: Iterable[CellKey]) -> list[CellKey]:
        """The selected ones of `keys`, in their order. A range of time leaves out rows without a time."""
        self.check(spec)
        chosen = list(keys)
        if self.since is not None or self.until is not None:
            since = NO_TIME + 1 if self.since is None else self.since
            chosen = [
                k for k in chosen if since <= k.window and (self.until is None or k.window < self.until)
            ]
        for name, values in self.where:
            position, wanted = spec.by.index(name), set(map(same_label, values))
            present = {key.labels[position] for key in chosen}
            labels = {label for label in present if same_label(label) in wanted}
            chosen = [key for key in chosen if key.labels[position] in labels]
        return chosen


def group_keys(
    spec: Spec, keys: Iterable[CellKey], by: tuple[str, ...]
) -> dict[Group, tuple[Selection, list[CellKey]]]:
    """Sort cells into groups by labels or "window", in rising order: each group's selection and keys.

    A group is named by its value or, when `by` has several names, by a tuple of values.
    """
    if not by:
        raise InvalidInputError("name a label, or 'window', to group by")
    for name in by:
        if name == "window":
            _windows(spec, "grouping by window")
        elif name not in spec.by:
            raise unknown_name("label", name, spec.by + ("window",) * bool(spec.windows))
    members: dict[tuple[Any, ...], list[CellKey]] = {}
    keys = list(keys)
    labels = {
        name: (i, group_names(key.labels[i] for key in keys)) for i, name in enumerate(spec.by) if name in by
    }
    for key in keys:
        named: dict[str, Any] = {name: group[key.labels[i]] for name, (i, group) in labels.items()}
        if "window" in by and spec.windows:
            if key.window == NO_TIME:
                continue
            named["window"] = spec.windows.around(key.window)[0]
        members.setdefault(tuple(named[name] for name in by), []).append(key)

    groups = {}
    for values in sorted(members, key=lambda values: tuple(map(_place, values))):
        selection, names = Selection(), []
        for name, value in zip(by, values, strict=True):
            if name == "window" and spec.windows:
                selection &= Selection((), *spec.windows.around(value))
                names.append(spec.windows.name(value))
            else:
                selection &= Selection(((name, (value,)),))
                names.append(value)
        groups[names[0] if len(by) == 1 else tuple(names)] = (selection, members[values])
    return groups


def _place(value: str | int) -> tuple[bool, float, str | int]:
    """Where a label or a window's start sorts: numbers by size, so that 2 is before 10, and then text."""
    is_number = isinstance(value, int) or _NUMBER.fullmatch(value)
    return not is_number, float(value) if is_number else 0.0, value


def _windows(spec: Spec, need: str) -> Windows:
    if spec.windows is None:
        raise InvalidInputError(
            f"{need} needs windows, and this summary was made without `time` and `window`"
        )
    return spec.windows


def _bound(spec: Spec, given: Any, name: str, now: int) -> int | None:
    if given is None:
        return None
    windows = _windows(spec, name)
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
