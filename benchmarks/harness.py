"""What the benchmarks share: timing in turns, and figures held against their targets."""

import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

OUTPUT = Path(__file__).resolve().parent.parent / "build" / "benchmarks"

FAR_OFF = 2.0
"""Times on a shared machine vary about this much, so a timed figure fails only if it misses by more."""


@dataclass(frozen=True)
class Figure:
    """One measured number, with the limit that it must meet, if it has one."""

    name: str
    value: float
    unit: str
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None
    timed: bool = False

    @property
    def met(self) -> bool:
        return self._is_within(1.0)

    @property
    def fails(self) -> bool:
        return not self._is_within(FAR_OFF if self.timed else 1.0)

    def _is_within(self, slack: float) -> bool:
        return (self.at_least is None or self.value * slack >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most * slack
        )


class Seconds(float):
    """The median time of a work, which also has the time of each of its `rounds`."""

    rounds: tuple[float, ...]

    def __new__(cls, rounds: Iterable[float]) -> "Seconds":
        times = tuple(rounds)
        median = super().__new__(cls, statistics.median(times))
        median.rounds = times
        return median

    def per(self, count: float) -> "Seconds":
        return Seconds(each / count for each in self.rounds)


def median_seconds(
    *works: Callable[[], object], rounds: int = 5, clock: Callable[[], float] = time.perf_counter
) -> list[Seconds]:
    """The time of each work. They run in turns, so that a busy moment hits them alike."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds):
        for own, work in zip(times, works, strict=True):
            began = clock()
            work()
            own.append(clock() - began)
    return list(map(Seconds, times))


def processor_seconds(*works: Callable[[], object], rounds: int = 5) -> list[Seconds]:
    """The same in processor time, over all of this process's threads."""
    return median_seconds(*works, rounds=rounds, clock=time.process_time)


def ratio(
    name: str,
    top: Seconds,
    bottom: Seconds,
    unit: str,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
) -> Figure:
    """The ratio of two medians, with the least and the greatest ratio within one round."""
    each = [one / other for one, other in zip(top.rounds, bottom.rounds, strict=True)]
    detail = f"{min(each):.3g} to {max(each):.3g}; {_shown(top)} over {_shown(bottom)}"
    return Figure(name, top / bottom, unit, detail, at_least, at_most, timed=True)


def _shown(seconds: float) -> str:
    unit, scale = next(
        each for each in (("s", 1), ("ms", 1e3), ("µs", 1e6), ("ns", 1e9)) if seconds * each[1] >= 1
    )
    return f"{seconds * scale:.3g} {unit}"


def processor_ticks() -> tuple[int, int]:
    """The time that this machine has used so far, and that which it wanted but its host gave to others."""
    try:
        counts = Path("/proc/stat").read_text().split()[1:9]
    except OSError:
        return 0, 0
    user, nice, system, _idle, _waiting, interrupts, soft_interrupts, stolen = map(int, counts)
    return user + nice + system + interrupts + soft_interrupts, stolen
