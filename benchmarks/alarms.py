"""How often `drift` alarms over ten pairs when nothing has changed, and how often it catches a change.

The runs are seeded. BENCH_RUNS=0.1 makes a tenth of them.
"""

import os
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.harness import Figure
from tests.support import changes

SCALE = float(os.environ.get("BENCH_RUNS", 1))


def rate(name: str, runs: int, trial: Callable[[np.random.Generator], bool], **target: float) -> Figure:
    runs = max(round(runs * SCALE), 1)
    hits = sum(trial(np.random.default_rng([seed, *name.encode()])) for seed in range(runs))
    return Figure(name, 100 * hits / runs, "%", f"{hits} of {runs} runs", **target)  # type: ignore[arg-type]


def run() -> Iterator[Figure]:
    for rows, runs in ((30, 500), (1000, 200), (30_000, 100)):
        yield rate(
            f"false alarms at {rows:,} rows a side",
            runs,
            lambda rng, rows=rows: changes.unchanged(rng, rows).alarm,  # type: ignore[misc]
            at_most=2,
        )
    for memory in (0.9, 0.99):
        yield rate(
            f"false alarms in 1 window after 30 of 1,000 rows, autocorrelation {memory}",
            50,
            lambda rng, memory=memory: changes.autocorrelated(rng, memory).alarm,  # type: ignore[misc]
            at_most=10,
        )
    yield rate(
        "the same at 0.99, if the rows are taken as independent",
        10,
        lambda rng: changes.autocorrelated(rng, 0.99, resample="rows").alarm,
    )
    for change in changes.CHANGES:
        yield rate(
            f"caught at 20,000 rows a side: {change}",
            30,
            lambda rng, change=change: changes.is_caught(rng, change),  # type: ignore[misc]
            at_least=90,
        )
