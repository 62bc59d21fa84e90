"""Streams that do not stand still: the size of random walks' summaries, and errors when regimes change."""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.harness import Figure
from copulastream import CopulaSummary
from copulastream.keys import Floats
from tests.support import streams
from tests.support.exact import Exact

SEEDS = 5
LEVELS = np.linspace(0, 1, 101)[1:-1]


def walks(seed: int, blocks: int, rows: int) -> Iterator[Floats]:
    """Two independent random walks, block by block."""
    rng, last = np.random.default_rng(seed), np.zeros((2, 1))
    for _ in range(blocks):
        block = last + rng.normal(size=(2, rows)).cumsum(axis=1)
        last = block[:, -1:]
        yield block


def running_total(seed: int) -> CopulaSummary:
    total = CopulaSummary()
    for x, y in walks(seed, 1000, 1000):
        total = CopulaSummary.merge([total, streams.summarize(x, y)])
    return total


def long_walk(seed: int) -> CopulaSummary:
    summary = CopulaSummary()
    for x, y in walks(seed, 100, 1_000_000):
        summary.update(x, y)
    return summary


def size(name: str, make: Callable[[int], CopulaSummary]) -> Figure:
    sizes = [len(make(seed).to_bytes()) / 1e3 for seed in range(SEEDS)]
    detail = f"the largest of {SEEDS} streams; the median is {np.median(sizes):.0f}"
    return Figure(name, max(sizes), "kB", detail, at_most=130)


def regimes(seed: int, count: int, rows: int) -> Floats:
    """Stretches of Gaussian rows, each with a correlation, means and scales of its own."""
    rng = np.random.default_rng(seed)
    return np.hstack(
        [
            np.array(streams.gaussian(rng, rows, rng.uniform(-0.95, 0.95))) * 10 ** rng.uniform(-1, 1, (2, 1))
            + rng.normal(size=(2, 1))
            for _ in range(count)
        ]
    )


def regime_error(count: int) -> Figure:
    errors = []
    for seed in range(SEEDS):
        x, y = regimes(seed, count, 4_000_000 // count)
        estimate = streams.summarize(x, y).cdf(LEVELS[:, None], LEVELS).value
        errors.append(np.abs(estimate - Exact(x, y).grid(LEVELS, LEVELS)).max())
    detail = f"the largest of {SEEDS} streams; the median is {np.median(errors):.4f}"
    return Figure(f"four million rows in {count} unlike regimes: largest error of C", max(errors), "", detail)


def run() -> Iterator[Figure]:
    yield size("a million rows of two random walks, merged into a total 1,000 times", running_total)
    yield size("a hundred million rows of two random walks", long_walk)
    yield from map(regime_error, (2, 8))
