"""A pair's rows in periods: runs of consecutive windows, resampled whole to judge sampling error."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Protocol, TypeVar

from copulastream.cancellation import check_cancelled
from copulastream.part import Part

FEWEST_PERIODS = 8
MOST_PERIODS = 20
"""More would give steadier intervals, but each costs a model, and shorter ones are less independent."""


class _InWindow(Protocol):
    @property
    def window(self) -> int: ...


Key = TypeVar("Key", bound=_InWindow)


def gather(rows: Mapping[Key, int]) -> list[list[Key]]:
    """Sort cells, given with their rows, into periods of about equal size. Too few windows give none."""
    sizes: Counter[int] = Counter()
    for key, n in rows.items():
        sizes[key.window] += n
    windows = sorted(window for window, n in sizes.items() if n)
    if len(windows) < FEWEST_PERIODS:
        return []
    count, period_of, left = min(len(windows), MOST_PERIODS), {}, sizes.total()
    period = filled = 0
    for place, window in enumerate(windows):
        # A period ends once it has its share of the remaining rows, or each later one needs a window.
        is_full = (filled + sizes[window] / 2) * (count - period) > left
        if filled and period < count - 1 and (is_full or len(windows) - place < count - period):
            period, left, filled = period + 1, left - filled, 0
        period_of[window], filled = period, filled + sizes[window]
    periods: list[list[Key]] = [[] for _ in range(count)]
    for key, n in rows.items():
        if n:
            periods[period_of[key.window]].append(key)
    return periods


class Periods:
    """One pair in each period. Nothing is merged until it is needed."""

    def __init__(self, merge: Callable[[], Sequence[Part]]) -> None:
        self._merge = merge

    @cached_property
    def parts(self) -> list[Part]:
        """The periods in which the pair has rows, or none if those are too few."""
        parts = [part for part in self._merge() if part.n]
        return parts if len(parts) >= FEWEST_PERIODS else []

    @cached_property
    def without_each(self) -> list[Part]:
        """For each period, the rows of all the others."""
        found = []
        for left_out in self.parts:
            check_cancelled()
            found.append(
                Part.merge([part for part in self.parts if part is not left_out], left_out.summary.accuracy)
            )
        return found
