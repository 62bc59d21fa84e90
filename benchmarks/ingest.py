"""Ingest on one core, beside a DataSketches KLL sketch for each column and beside the paper's method."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from datasketches import kll_doubles_sketch

from benchmarks.harness import Figure, processor_seconds, ratio
from benchmarks.paper.method import PaperSummary
from copulastream import CopulaSummary
from copulastream.keys import Floats
from tests.support import streams

ROWS = 10_000_000


def ours(x: Floats, y: Floats, step: int) -> int:
    summary = CopulaSummary()
    for at in range(0, len(x), step):
        summary.update(x[at : at + step], y[at : at + step])
    return summary.tuples  # Reading it inserts the last rows.


def kll(x: Floats, y: Floats, step: int) -> None:
    first, second = kll_doubles_sketch(200), kll_doubles_sketch(200)
    for at in range(0, len(x), step):
        first.update(x[at : at + step])
        second.update(y[at : at + step])


def beside_kll(name: str, rows: tuple[Floats, Floats], floor: float, step: int = ROWS) -> Figure:
    x, y = rows
    ours(x[:300_000], y[:300_000], step)  # This loads the kernels.
    mine, theirs = processor_seconds(partial(ours, x, y, step), partial(kll, x, y, step))
    return ratio(name, theirs.per(len(x)), mine.per(len(x)), "× as fast as two KLL", at_least=floor)


def run() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    x, y = streams.gaussian(rng, ROWS)
    yield beside_kll("Gaussian", (x, y), 4)
    yield beside_kll("tied", streams.tied(rng, ROWS), 2)
    yield beside_kll("drifting", streams.drifting(rng, ROWS), 2.5)
    yield beside_kll("sorted up by x", streams.ascending(rng, ROWS), 1)
    yield beside_kll("sorted down by x", streams.descending(rng, ROWS), 1)
    yield beside_kll("both columns sorted up", (np.sort(x), np.sort(y)), 1)
    yield beside_kll("both columns sorted down", (-np.sort(x), -np.sort(y)), 1)
    yield beside_kll("updates of 100 rows", (x, y), 2, step=100)

    mine, paper = processor_seconds(partial(ours, x, y, ROWS), lambda: PaperSummary(0.01).update(x, y))
    yield ratio("Gaussian", paper.per(ROWS), mine.per(ROWS), "× as fast as the paper's method, compiled")
