"""Which old windows of a stream have been rolled up into longer ones."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from copulastream.cells.spec import CellKey
from copulastream.cells.windows import NO_TIME, Window, Windows
from copulastream.errors import InvalidInputError

LENGTHS = ("5min", "15min", "1h", "6h", "1d", "1mo", "1y")
"""What windows can be rolled up into. Each nests in the next, so any two roll-ups can be combined."""

_TEXT = re.compile(r"(\w{1,5}<-?[0-9]{1,12}(,|$)){0,7}", re.ASCII)


@dataclass(frozen=True)
class Rolled:
    """For some of `LENGTHS`, a watermark: the time before which windows have at least that length.

    A watermark is the start of a window of its length, and only ever moves on. A cell of a rolled-up
    window has that window's start in its key. With the default, nothing is rolled up.
    """

    marks: tuple[tuple[str, int], ...] = ()
    """Lengths with their watermarks, the longest first."""

    @staticmethod
    def of(marks: Mapping[str, int]) -> "Rolled":
        if unknown := marks.keys() - set(LENGTHS):
            raise InvalidInputError(f"windows cannot be rolled up into {min(unknown)[:20]!r}")
        return Rolled(tuple((length, marks[length]) for length in reversed(LENGTHS) if length in marks))

    @staticmethod
    def parse(text: str) -> "Rolled":
        """The reverse of `str`, which gives the stored form."""
        if not _TEXT.fullmatch(text):
            raise InvalidInputError(f"{text[:100]!r} does not say which windows are rolled up")
        marks = (each.partition("<") for each in text.split(",") if each)
        return Rolled.of({length: int(before) for length, _, before in marks})

    def __str__(self) -> str:
        return ",".join(f"{length}<{before}" for length, before in self.marks)

    def __bool__(self) -> bool:
        return bool(self.marks)

    def __or__(self, other: "Rolled") -> "Rolled":
        """All that either has rolled up."""
        ours = dict(self.marks)
        return Rolled.of(ours | {length: max(at, ours.get(length, at)) for length, at in other.marks})

    @property
    def end(self) -> int:
        """No window is rolled up from this time on."""
        return max((before for _, before in self.marks), default=NO_TIME)

    def check(self, windows: Windows | None) -> None:
        """Refuse watermarks that a stream with these windows cannot have."""
        for length, before in self.marks:
            longer = windows and windows.resized(length)
            if not (windows and longer and windows.nests_in(longer) and longer.is_start(before)):
                raise InvalidInputError(f"this stream cannot be rolled up into {length} before {before}")

    def windows_at(self, windows: Windows, instant: int) -> Windows:
        """The windows that a stream made with `windows` has at this time."""
        for length, before in self.marks:
            if instant < before:
                return windows.resized(length)
        return windows

    def around(self, windows: Windows, instant: int) -> Window:
        return self.windows_at(windows, instant).around(instant)

    def place(self, windows: Windows | None, key: CellKey) -> CellKey:
        """The key of the cell in which the rows of `key` now belong."""
        if windows is None or not NO_TIME < key.window < self.end:
            return key
        return CellKey(key.labels, self.around(windows, key.window).start)

    def moves(self, windows: Windows | None, keys: Iterable[CellKey]) -> dict[CellKey, list[CellKey]]:
        """For each cell that has yet to take in some of `keys`, all that belong in it, in order of time."""
        members, end = defaultdict(list), self.end
        for key in keys:
            if key.window < end:
                members[self.place(windows, key)].append(key)
        return {place: sorted(found) for place, found in members.items() if found != [place]}
