"""The paper's experiments on one pair of columns, with its method and with ours."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.paper.method import PaperSummary
from copulastream import CopulaSummary
from copulastream.keys import Floats, Ints
from tests.support.exact import Exact

CORRELATION = -0.8
EPSILON = 0.05
ROWS = 250_000
STEP = 100
LEVEL = 0.7
EPSILONS = (0.005, 0.01, 0.02, 0.05, 0.1)
STREAMS = 5
GRID = np.linspace(0.05, 0.95, 19)

PRINTED, CENTRED, OURS = "paper", "paper, centred", "copulastream"

Series = dict[str, Floats]


@dataclass(frozen=True)
class Trace:
    """What each method gave after every STEP rows, and its subsummaries at the end."""

    rows: Ints
    sizes: Series
    errors: Series
    seconds_per_row: Series
    lengths: dict[str, Ints]
    width: float
    """The widest of our certified bounds."""
    escapes: int
    """How often the exact answer lay outside them."""
    grid_errors: dict[str, float]
    """The largest error over a grid at the end. C(0.7, 0.7) alone is close to its least possible value."""


def stream(n: int, seed: int) -> tuple[Floats, Floats]:
    x, noise = np.random.default_rng(seed).normal(size=(2, n))
    return x, CORRELATION * x + np.sqrt(1 - CORRELATION**2) * noise


def empirical_copula(x: Floats, y: Floats) -> float:
    """The paper's empirical copula at (LEVEL, LEVEL), where LEVEL times the rows is a whole number."""
    rank = round(LEVEL * len(x)) - 1
    return float(np.mean((x <= np.partition(x, rank)[rank]) & (y <= np.partition(y, rank)[rank])))


def summaries(epsilon: float) -> tuple[PaperSummary, CopulaSummary]:
    """Both methods. Ours goes without its tighter tails, which the paper's does not have."""
    return PaperSummary(epsilon), CopulaSummary(epsilon=epsilon, tail_epsilon=None)


def errors(
    theirs: PaperSummary, ours: CopulaSummary, exact: ArrayLike, u: ArrayLike = LEVEL, v: ArrayLike = LEVEL
) -> Floats:
    """The absolute errors of PRINTED, CENTRED and OURS."""
    answers = theirs.cdf(u, v, centred=False), theirs.cdf(u, v), ours.cdf(u, v).value
    return np.abs(np.array(answers) - np.asarray(exact))


def grid_errors(theirs: PaperSummary, ours: CopulaSummary, x: Floats, y: Floats) -> dict[str, float]:
    u, v = np.meshgrid(GRID, GRID)
    largest = errors(theirs, ours, Exact(x, y).cdf(u, v), u, v).max(axis=(1, 2))
    return dict(zip((PRINTED, CENTRED, OURS), largest, strict=True))


def along_the_stream(n: int = ROWS) -> Trace:
    x, y = stream(n, seed=0)
    theirs, ours = summaries(EPSILON)
    ends = np.arange(STEP, n + 1, STEP)
    sizes, missed, width, escapes = [], [], 0.0, 0
    for end in ends:
        theirs.update(x[end - STEP : end], y[end - STEP : end])
        ours.update(x[end - STEP : end], y[end - STEP : end])
        exact, answer = empirical_copula(x[:end], y[:end]), ours.cdf(LEVEL, LEVEL)
        sizes.append((theirs.nbytes, len(ours.to_bytes())))
        missed.append(errors(theirs, ours, exact))
        width = max(width, answer.upper - answer.lower)
        escapes += not answer.lower - 1e-12 <= exact <= answer.upper + 1e-12

    # Timed apart, so that the queries above leave the caches alone.
    seconds = [_seconds_per_row(summary.update, x, y) for summary in summaries(EPSILON)]
    return Trace(
        ends,
        dict(zip((PRINTED, OURS), np.transpose(sizes), strict=True)),
        dict(zip((PRINTED, CENTRED, OURS), np.transpose(missed), strict=True)),
        dict(zip((PRINTED, OURS), seconds, strict=True)),
        {PRINTED: theirs.lengths, OURS: np.diff(ours.state.strips.start)},
        width,
        escapes,
        grid_errors(theirs, ours, x, y),
    )


def _seconds_per_row(update: Callable[[Floats, Floats], Any], x: Floats, y: Floats) -> Floats:
    clock = [time.perf_counter()]
    for begin in range(0, len(x), STEP):
        update(x[begin : begin + STEP], y[begin : begin + STEP])
        clock.append(time.perf_counter())
    return np.diff(clock) / STEP


def against_epsilon(n: int = ROWS) -> Series:
    """For each method, the errors as an (EPSILONS, STREAMS) array."""
    missed = np.empty((3, len(EPSILONS), STREAMS))
    for j in range(STREAMS):
        x, y = stream(n, seed=1 + j)
        for i, epsilon in enumerate(EPSILONS):
            theirs, ours = summaries(epsilon)
            theirs.update(x, y)
            ours.update(x, y)
            missed[:, i, j] = errors(theirs, ours, empirical_copula(x, y))
    return dict(zip((PRINTED, CENTRED, OURS), missed, strict=True))


def under_ties(epsilon: float, n: int = ROWS) -> dict[str, float]:
    """Each method's largest error over a grid, when both columns are zero in 84% of the rows."""
    x, y = np.maximum(np.array(stream(n, seed=0)) - 1, 0)
    theirs, ours = summaries(epsilon)
    theirs.update(x, y)
    ours.update(x, y)
    return grid_errors(theirs, ours, x, y)
