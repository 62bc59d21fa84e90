"""Time windows that follow the calendar of a zone. Instants are whole seconds since 1970 UTC."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from copulastream.errors import InvalidInputError
from copulastream.keys import Ints

NO_TIME = -(2**63)
"""The time of a row that has none, and the window of a cell that has none."""
EARLIEST = int(datetime(1000, 1, 1, tzinfo=UTC).timestamp())
LATEST = int(datetime(9000, 1, 1, tzinfo=UTC).timestamp())

_LENGTH = re.compile(r"([0-9]{1,6})(min|h|d|mo|y)")
_LONGEST = {"min": 30, "h": 12, "d": 366, "mo": 120, "y": 100}
_MUST_DIVIDE = {"min": 60, "h": 24}


def parse_length(text: object) -> tuple[int, str] | None:
    """The count and unit of a length of time such as `7d`, or None if `text` is not one."""
    match = _LENGTH.fullmatch(text) if isinstance(text, str) else None
    return (int(match[1]), match[2]) if match else None


def length_of(text: object, what: str) -> tuple[int, str]:
    """The count and unit of a length of time that must be given, and above 0."""
    if (length := parse_length(text)) is None or not length[0]:
        raise InvalidInputError(f"{what} is written like 15min, 12h, 7d, 3mo or 1y, not {text!r:.60}")
    return length


def find_zone(name: str) -> tzinfo:
    """The time zone with this IANA name."""
    if not isinstance(name, str):
        raise InvalidInputError(
            f"timezone must be an IANA name as text, such as 'Europe/Paris', not {name!r}"
        )
    if name == "UTC":
        return UTC
    # "localtime" would mean something else on each machine.
    if re.fullmatch(r"[A-Z][\w+\-/]{0,63}", name, re.ASCII):
        try:
            return ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            pass
    raise InvalidInputError(f"unknown time zone {name!r}; give an IANA name such as 'America/New_York'")


class Window(NamedTuple):
    """The instants from `start` up to, but without, `end`."""

    start: int
    end: int


@dataclass(frozen=True)
class Windows:
    """Back-to-back windows [start, end) of `count` units each.

    A window starts when the zone's clock first reads a round time, so a day can last 23 or 25
    hours. Only windows of one hour start again when the clock repeats an hour. Multiples are
    counted so that 6h starts at midnight, 7d on Mondays, 3mo in January and 10y with the decade.
    Windows of minutes cut up each window of one hour, from its start.
    """

    count: int
    unit: str
    zone: tzinfo

    @staticmethod
    def of(length: str, timezone: str) -> "Windows":
        count, unit = parse_length(length) or (0, "h")
        if not 1 <= count <= _LONGEST[unit] or _MUST_DIVIDE.get(unit, count) % count:
            raise InvalidInputError(
                f"window must be 1min, 1h, 1d, 1mo, 1y or a multiple, not {length!r} (minutes that divide an"
                " hour, up to 30min; hours that divide a day, up to 12h; at most 366d, 120mo or 100y)"
            )
        return Windows(count, unit, find_zone(timezone))

    def __str__(self) -> str:
        return f"{self.count}{self.unit}"

    def resized(self, length: str) -> "Windows":
        """Windows of another length in the same zone."""
        return _resized(length, str(self.zone)) if isinstance(length, str) else Windows.of(length, "UTC")

    def nests_in(self, other: "Windows") -> bool:
        """Whether each of these windows lies inside one of the other's."""
        (rank, size), (other_rank, other_size) = self._measure, other._measure
        if rank == other_rank:
            return other_size % size == 0
        # Minutes divide an hour and hours divide a day, but only single days divide a month.
        return rank < other_rank and (self.unit != "d" or size == 1)

    @property
    def _measure(self) -> tuple[int, int]:
        """The place of the unit among minutes, hours, days and months, and the length in that unit."""
        return (3, 12 * self.count) if self.unit == "y" else (list(_LONGEST).index(self.unit), self.count)

    def around(self, instant: int) -> Window:
        """The window that holds `instant`."""
        return _around(self, int(instant))

    def is_start(self, instant: int) -> bool:
        return EARLIEST - 2**32 < instant < LATEST + 2**32 and self.around(instant).start == instant

    def name(self, start: int) -> str:
        """A window's start in ISO 8601: its date or, for hours and minutes, its time and offset too."""
        local = datetime.fromtimestamp(start, self.zone)
        if self.unit not in ("min", "h"):
            return local.date().isoformat()
        return local.isoformat(timespec="minutes")

    def assign(self, times: Ints) -> tuple[Ints, Ints]:
        """The rising starts of the windows that `times` fall in, and for each time its index there."""
        in_order = (times[1:] >= times[:-1]).all()
        ordered = times if in_order else np.sort(times)
        starts, borders = [], [0]
        while borders[-1] < len(ordered):
            instant = int(ordered[borders[-1]])
            start, end = (NO_TIME, NO_TIME + 1) if instant == NO_TIME else self.around(instant)
            starts.append(start)
            borders.append(int(ordered.searchsorted(end)))
        found = np.array(starts, dtype=np.int64)
        if in_order:
            return found, np.repeat(np.arange(len(found)), np.diff(borders))
        return found, found[1:].searchsorted(times, side="right")

    def _number(self, clock: datetime) -> int:
        """The number of the window that a reading of the clock belongs to."""
        day = clock.toordinal() - 1
        units = {"h": day * 24 + clock.hour, "d": day, "mo": clock.year * 12 + clock.month - 1}
        return units.get(self.unit, clock.year) // self.count

    def _clock(self, number: int) -> datetime:
        """What the clock reads when the window of this number starts."""
        units = number * self.count
        if self.unit == "y":
            return datetime(units, 1, 1, tzinfo=self.zone)
        if self.unit == "mo":
            return datetime(units // 12, units % 12 + 1, 1, tzinfo=self.zone)
        return datetime(1, 1, 1, tzinfo=self.zone) + timedelta(
            hours=units if self.unit == "h" else 24 * units
        )

    def _starts(self, number: int) -> tuple[int, ...]:
        clock = self._clock(number)
        first, second = int(clock.timestamp()), int(clock.replace(fold=1).timestamp())
        return (first, second) if second > first and (self.count, self.unit) == (1, "h") else (first,)


_resized = lru_cache(maxsize=256)(Windows.of)


@lru_cache(maxsize=1 << 16)
def _around(windows: Windows, instant: int) -> Window:
    if windows.unit == "min":
        # Asking for the start of the clock's hour, where that is the same window, finds it in the cache.
        hours, clock = Windows(1, "h", windows.zone), datetime.fromtimestamp(instant, windows.zone)
        hour = _around(hours, instant - 60 * clock.minute - clock.second)
        if instant >= hour.end:
            hour = _around(hours, instant)
        start = instant - (instant - hour.start) % (60 * windows.count)
        return Window(start, min(start + 60 * windows.count, hour.end))
    # Where the clock jumps, the enclosing starts can belong to other numbers than the clock's own.
    number = windows._number(datetime.fromtimestamp(instant, windows.zone))
    reach = 25 // windows.count + 1 if windows.unit == "h" and _jumps_near(windows.zone, instant) else 2
    starts = [start for near in range(number - reach, number + reach + 1) for start in windows._starts(near)]
    return Window(max(s for s in starts if s <= instant), min(s for s in starts if s > instant))


def _jumps_near(zone: tzinfo, instant: int) -> bool:
    before, after = (datetime.fromtimestamp(instant + shift, zone).utcoffset() for shift in (-86_400, 86_400))
    return before != after
