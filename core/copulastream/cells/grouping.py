"""How the cells of a table are sorted into groups: by labels, windows, the calendar or rolling spans."""

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from operator import attrgetter
from typing import cast

from copulastream.cells.cycles import CYCLES
from copulastream.cells.labels import group_names
from copulastream.cells.rolled import Rolled
from copulastream.cells.selection import (
    AS_MADE,
    Group,
    Selection,
    cycle_numbers,
    need_windows,
    starts_of,
    windows_at,
)
from copulastream.cells.spec import CellKey, Spec, unknown_name
from copulastream.cells.times import count_back
from copulastream.cells.windows import NO_TIME, Window, Windows, length_of
from copulastream.errors import InvalidInputError, LimitExceededError

ROLLING = "rolling:"
"""With a length after it, this names the groups of `rolling`."""

_MOST_MEMBERS = 5_000_000
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")


def group_keys(
    spec: Spec, keys: Iterable[CellKey], by: tuple[str, ...], rolled: Rolled = AS_MADE
) -> dict[Group, tuple[Selection, list[CellKey]]]:
    """Sort cells into groups, in rising order: each group's selection and keys.

    `by` names labels, "window", cycles such as "weekday", or spans such as "rolling:7d". A group is named
    by its value or, when `by` has several names, by a tuple of values. `spec` may have longer windows
    than the keys were made with.
    """
    if not by:
        raise InvalidInputError("name a label, or 'window', to group by")
    check_group_names(by)
    keys = list(keys)
    ways = [_way(spec, name, keys, rolled) for name in by]
    groups: dict[tuple[str, ...], tuple[Selection, list[CellKey]]] = {(): (Selection(), keys)}
    for way in ways:
        narrower, room = {}, _MOST_MEMBERS
        for names, (selection, members) in groups.items():
            for name, own, found in way(members):
                narrower[*names, name] = selection & own, found
                if (room := room - len(found)) < 0:
                    raise LimitExceededError(
                        f"these groups would have over {_MOST_MEMBERS:,} cells between them;"
                        " select fewer windows, or coarsen them first"
                    )
        groups = narrower
    return {names[0] if len(by) == 1 else names: group for names, group in groups.items()}


def check_group_names(by: tuple[str, ...]) -> None:
    """`describe` and `ask` take a list of names, so it is an easy mistake to give `groups` one."""
    for name in by:
        if isinstance(name, list | tuple):
            raise InvalidInputError(f"groups takes its names one by one, as groups(*{name!r:.60})")


def keys_by_window(
    spec: Spec, keys: Iterable[CellKey], rolled: Rolled = AS_MADE
) -> dict[Window, list[CellKey]]:
    """The keys in each window, in order of time. A table without windows has none."""
    groups = group_keys(spec, keys, ("window",), rolled).values() if spec.windows else ()
    return {Window(cast(int, own.since), cast(int, own.until)): members for own, members in groups}


def is_period(spec: Spec, name: str) -> bool:
    """Whether groups by this name are stretches of time, and so mean nothing in another range of time."""
    return name not in spec.by and (name == "window" or name.startswith(ROLLING))


_Groups = Iterator[tuple[str, Selection, list[CellKey]]]


def _way(spec: Spec, name: str, keys: list[CellKey], rolled: Rolled) -> Callable[[list[CellKey]], _Groups]:
    """The function that sorts any of `keys` by one name."""
    if name in spec.by:
        position = spec.by.index(name)
        return partial(_by_label, name, position, group_names(key.labels[position] for key in keys))
    if name in CYCLES:
        return partial(_by_cycle, name, cycle_numbers(spec, name, keys, rolled))
    if not isinstance(name, str) or not is_period(spec, name):
        raise unknown_name("label", name, spec.by + (("window", *CYCLES) if spec.windows else ()))
    windows = need_windows(spec, f"grouping by {name}")
    longest = {start: windows_at(windows, rolled, start) for start in starts_of(keys)}
    if name == "window":
        return partial(_by_window, longest)
    length = length_of(name.removeprefix(ROLLING), "the length of a rolling span")
    for each in set(longest.values()) or {windows}:
        if not _spans_whole_windows(*length, each):
            remedy = "" if each == windows else ", into which older ones are rolled up; select later ones"
            raise InvalidInputError(
                f"a rolling span of {length[0]}{length[1]} is no whole number of windows of {each}{remedy}"
            )
    return partial(_by_span, length, windows, rolled, longest)


def _by_label(name: str, position: int, names: Mapping[str, str], keys: list[CellKey]) -> _Groups:
    members = defaultdict(list)
    for key in keys:
        members[names[key.labels[position]]].append(key)
    for value in sorted(members, key=_place):
        yield value, Selection(((name, (value,)),)), members[value]


def _by_cycle(name: str, numbers: Mapping[int, int], keys: list[CellKey]) -> _Groups:
    members = defaultdict(list)
    for key in keys:
        if key.window != NO_TIME:
            members[numbers[key.window]].append(key)
    for number in sorted(members):
        value = CYCLES[name].values[number]
        yield value, Selection(((name, (value,)),)), members[number]


def _by_window(longest: Mapping[int, Windows], keys: list[CellKey]) -> _Groups:
    members = defaultdict(list)
    for key in keys:
        if key.window != NO_TIME:
            members[longest[key.window].around(key.window)].append(key)
    for window, found in sorted(members.items()):
        yield longest[found[0].window].name(window.start), Selection((), *window), found


def _by_span(
    length: tuple[int, str],
    windows: Windows,
    rolled: Rolled,
    longest: Mapping[int, Windows],
    keys: list[CellKey],
) -> _Groups:
    """For each window that has cells, those of the span that ends with it."""
    ordered = sorted(keys, key=attrgetter("window"))
    starts = [key.window for key in ordered]
    for name, last, _ in _by_window(longest, keys):
        assert last.since is not None and last.until is not None
        since = count_back(last.until, *length, windows.zone)
        # Where the clock jumps, a span of hours can begin inside a window. It then takes the nearer edge.
        own = windows.around(since)
        since = min(own.start if since - own.start <= own.end - since else own.end, last.since)
        since = windows_at(windows, rolled, since).around(since).start
        members = ordered[bisect_left(starts, since) : bisect_left(starts, last.until)]
        yield name, Selection((), since, last.until), members


def _spans_whole_windows(count: int, unit: str, windows: Windows) -> bool:
    minutes = {"min": 1, "h": 60}
    if unit in minutes:
        return (
            windows.unit in minutes and count * minutes[unit] % (windows.count * minutes[windows.unit]) == 0
        )
    return windows.nests_in(Windows(count, unit, windows.zone))


def _place(value: str) -> tuple[bool, float, str]:
    """Where a label sorts: numbers by size, so that 2 is before 10, and then text."""
    is_number = _NUMBER.fullmatch(value)
    return not is_number, float(value) if is_number else 0.0, value
