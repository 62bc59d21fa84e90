"""How long commands take from start to answer, and how much memory a long stream takes."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure, median_seconds
from tests.support.cluster import Cluster
from tests.support.flights import FLIGHTS_FILE

# Fresh rows each time, in blocks, so that only the summary can make memory grow.
STREAM = """
import resource, sys, numpy
from copulastream import CopulaSummary
summary, rng = CopulaSummary(), numpy.random.default_rng(0)
for block in range(1, 4001):
    x, noise = rng.normal(size=(2, 250_000))
    summary.update(x, x + noise)
    if block in (40, 400, 4000):
        size = len(summary.to_bytes())
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        print(summary.n, size, peak)
"""


def start_up(folder: Path) -> Iterator[Figure]:
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.

    def timed(name: str, *arguments: object, rounds: int = 5) -> Figure:
        command = [sys.executable, "-m", "copulastream_cli", *map(str, arguments)]
        (seconds,) = median_seconds(
            lambda: subprocess.run(command, env=environment, check=True, capture_output=True), rounds=rounds
        )
        return Figure(name, seconds, "s")

    file = folder / "flights.copula"
    summarize = "summarize", FLIGHTS_FILE, "--columns", "dep_delay,arr_delay", "-o", file
    yield timed("--help", "--help")
    yield timed("summarize the flights, cold cache", *summarize, rounds=1)
    yield timed("summarize the flights, warm cache", *summarize)
    yield timed("cdf of a file", "cdf", file, 0.7, 0.7)
    with Cluster(folder) as cluster:
        stream = f"grpc://{cluster.aggregator().address}/flights"
        timed("push", "push", file, stream, "--source", "benchmark", rounds=1)
        yield timed("cdf of a server", "cdf", stream, 0.7, 0.7)


def memory() -> Iterator[Figure]:
    printed = subprocess.run(
        [sys.executable, "-c", STREAM], check=True, capture_output=True, text=True
    ).stdout
    marks = [tuple(map(int, line.split())) for line in printed.splitlines()]
    for rows, size, peak in marks:
        yield Figure(f"peak memory at {rows:,} rows", peak / 1e6, "MB", f"the summary is {size / 1e3:.0f} kB")
    yield Figure("growth from the first to the last", marks[-1][2] / marks[0][2], "×", at_most=1.1)


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        yield from start_up(Path(folder))
    yield from memory()
