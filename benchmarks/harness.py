"""What the benchmarks share: timing in turns, and figures held against their targets."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

OUTPUT = Path(__file__).resolve().parent.parent / "build" / "benchmarks"


@dataclass(frozen=True)
class Figure:
    """One measured number, with the limit that it must meet, if it has one."""

    name: str
    value: float
    unit: str
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )


def all_seconds(
    *works: Callable[[], object], rounds: int, clock: Callable[[], float] = time.perf_counter
) -> list[list[float]]:
    """The times of each work. They run in turns, so that a busy moment hits them alike."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds):
        for own, work in zip(times, works, strict=True):
            began = clock()
            work()
            own.append(clock() - began)
    return times


def best_seconds(*works: Callable[[], object], rounds: int = 25) -> list[float]:
    """The best time of each. A shared host can be slow for 20 s on end, and the rounds should outlast it."""
    return [min(times) for times in all_seconds(*works, rounds=rounds)]


def processor_seconds(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """The median processor time of each work, over all of this process's threads."""
    return [statistics.median(times) for times in all_seconds(*works, rounds=rounds, clock=time.process_time)]


def processor_ticks() -> tuple[int, int]:
    """The time that this machine has used so far, and that which it wanted but its host gave to others."""
    try:
        counts = Path("/proc/stat").read_text().split()[1:9]
    except OSError:
        return 0, 0
    user, nice, system, _idle, _waiting, interrupts, soft_interrupts, stolen = map(int, counts)
    return user + nice + system + interrupts + soft_interrupts, stolen
