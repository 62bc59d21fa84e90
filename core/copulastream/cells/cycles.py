"""The month, the weekday and the hour of a window, by which cells are grouped and chosen as by labels."""

from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

from copulastream.cells.windows import Windows
from copulastream.errors import InvalidInputError

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"


class Cycle(NamedTuple):
    """A part of the local calendar that comes round again. Its values are numbered from 0."""

    name: str
    length: str
    """The window that has one value throughout."""
    values: tuple[str, ...]
    words: tuple[str, ...]
    """The values in English, which may be shortened to three letters."""
    of_clock: Callable[[datetime], int]

    def of(self, windows: Windows, start: int) -> int:
        """The number of the value that the window with this start has."""
        return self.of_clock(datetime.fromtimestamp(start, windows.zone))

    def fits(self, windows: Windows) -> bool:
        return windows.nests_in(windows.resized(self.length))

    def number(self, value: str) -> int:
        text = value.strip().casefold()
        if (digits := text.lstrip("0") or text[:1]) in self.values:
            return self.values.index(digits)
        for number, word in enumerate(self.words):
            if len(text) >= 3 and word.startswith(text):
                return number
        raise InvalidInputError(
            f"{self.name} runs from {self.values[0]} to {self.values[-1]}, and cannot be {value[:60]!r}"
        )


CYCLES = {
    cycle.name: cycle
    for cycle in (
        Cycle("month", "1mo", tuple(map(str, range(1, 13))), tuple(_MONTHS.split()), lambda at: at.month - 1),
        Cycle(
            "weekday",
            "1d",
            tuple(word[:3].title() for word in _WEEKDAYS.split()),
            tuple(_WEEKDAYS.split()),
            datetime.weekday,
        ),
        Cycle("hour", "1h", tuple(map(str, range(24))), (), lambda at: at.hour),
    )
}
