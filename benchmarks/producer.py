"""Rows from a producer to a worker's disk, and the memory of a worker with many cells."""

import re
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, median_seconds, ratio
from benchmarks.plain_server import TAKE, plain_server
from copulastream.cells.batch import Batch
from copulastream.cells.spec import Spec
from copulastream_client import Client, Producer
from copulastream_wire.channel import Connection
from copulastream_wire.rows import split_rows
from tests.support.cluster import Cluster

ROWS = 10_000_000
PASSES = 5
CELLS, CELL_ROWS = 10_000, 1_000


def run() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        aggregator = cluster.aggregator().address
        worker = cluster.worker(aggregator)
        yield from _throughput(worker.address, aggregator, rng)
        yield Figure("peak memory of that worker", _peak_megabytes(worker.pid), "MB")
        worker = cluster.worker(aggregator)
        table = _new_rows(rng) | {"cell": rng.permutation(ROWS) % CELLS}
        yield from _many_cells(worker.address, worker.pid, aggregator, table)


def _new_rows(rng: np.random.Generator) -> dict[str, np.ndarray]:
    x = rng.standard_normal(ROWS)
    return {"x": x, "y": 0.7 * x + 0.714 * rng.standard_normal(ROWS)}


def _throughput(worker: str, aggregator: str, rng: np.random.Generator) -> Iterator[Figure]:
    """The peer's messages are made beforehand, and it neither parses nor keeps them.

    The worker never gets a row twice, since a repeated one brings no new extreme and so costs less.
    """
    spec, rounds = Spec.of(), 5
    tables: list[dict[str, np.ndarray]] = []
    messages = [b"".join(pieces) for _, pieces in split_rows(Batch.of(spec, _new_rows(rng)), spec)] * PASSES
    with plain_server() as address, Connection(address) as sink, Producer([worker], "rate") as producer:

        def renew() -> None:
            tables.clear()
            tables.extend(_new_rows(rng) for _ in range(PASSES))

        def ours() -> None:
            for table in tables:
                producer.send(table)
            producer.flush()

        def peer() -> None:
            sink.call(sink.channel.stream_unary(TAKE), iter(messages))

        _, mine, theirs = median_seconds(renew, ours, peer, rounds=rounds)
    _check_count(aggregator, "rate", rounds * PASSES * ROWS)
    rows = PASSES * ROWS
    name = "producer to worker, durable"
    yield ratio(name, theirs.per(rows), mine.per(rows), "× a server that only receives", at_least=0.4)


def _many_cells(worker: str, pid: int, aggregator: str, table: dict[str, np.ndarray]) -> Iterator[Figure]:
    """The rows come in no order, so every cell is in use from start to end."""
    began = time.perf_counter()
    with Producer([worker], "cells", by="cell", timeout=120) as producer:
        producer.send(table)
    seconds = time.perf_counter() - began
    _check_count(aggregator, "cells", CELLS * CELL_ROWS)
    yield Figure(
        f"peak memory of a worker with {CELLS:,} cells of {CELL_ROWS:,} rows",
        _peak_megabytes(pid),
        "MB",
        f"rows in no order, visible at the aggregator after {seconds:.0f} s",
        at_most=1000,
    )


def _peak_megabytes(pid: int) -> float:
    return int(re.findall(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


def _check_count(aggregator: str, stream: str, rows: int) -> None:
    with Client(aggregator) as client:
        if (counted := client.table(stream).n) != rows:
            raise RuntimeError(f"{rows:,} rows were sent, but {counted:,} counted")
