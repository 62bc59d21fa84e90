"""Many pairs of long columns: what each pair costs, on one core and on two, and their matrix of tau."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from benchmarks.harness import Figure, median_seconds, ratio
from copulastream import TableSummary
from copulastream.keys import Floats

COLUMNS, ROWS = 16, 3_000_000


@contextmanager
def one_core() -> Iterator[None]:
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def build(values: Floats) -> TableSummary:
    rows = {f"c{i}": column for i, column in enumerate(values)}
    table = TableSummary(rows, pairs="all")
    table.update(rows)
    assert table.tuples  # Reading it inserts the last rows.
    return table


def run() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    values = 0.6 * rng.normal(size=ROWS) + 0.8 * rng.normal(size=(COLUMNS, ROWS))
    pairs, built = len(build(values[:, :200_000]).pairs), []
    lone = [values[i : i + 2] for i in range(0, COLUMNS, 2)]

    with one_core():
        together, apart, matrix = median_seconds(
            lambda: built.append(build(values)),
            lambda: [build(each) for each in lone],
            lambda: built.pop().kendall_tau(),
            clock=time.process_time,
        )
    yield ratio(
        f"a pair among {pairs}", together.per(pairs), apart.per(len(lone)), "× a lone pair", at_most=0.7
    )
    yield ratio("their matrix of tau", matrix, together, "× building them", at_most=0.2)

    if len(os.sched_getaffinity(0)) > 1:
        slow, fast = median_seconds(one_core()(lambda: build(values)), lambda: build(values))
        yield ratio(
            f"building on {len(os.sched_getaffinity(0))} cores", slow, fast, "× as fast", at_least=1.5
        )
