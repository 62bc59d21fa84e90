"""What new rows cost in a stream of many cells, from the producer to the answer."""

import os
import re
import statistics
import tempfile
import threading
import time
from bisect import bisect_left
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Figure, Seconds, ratio
from copulastream_client import Client, Producer
from tests.support.cluster import Cluster, Server
from tests.support.proxy import Proxy

SETTINGS: dict[str, Any] = {"columns": ("a", "b", "c"), "pairs": "all", "by": "cell", "timeout": 600}
STORED_ROWS, FLUSHES = 3_500_000, 40
PUSH_SECONDS, LIVE_SECONDS = 1.0, 30
ROWS, CELLS = 10_000_000, 10_000


def run() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    yield from _one_row_in_each(rng, 50)
    yield from _one_row_in_each(rng, 500)
    yield from _many_cells(rng)


def _rows(rng: np.random.Generator, cells: np.ndarray) -> dict[str, np.ndarray]:
    common = rng.standard_normal(len(cells))
    return {name: common + rng.standard_normal(len(cells)) for name in "abc"} | {"cell": cells}


def _one_row_in_each(rng: np.random.Generator, cells: int) -> Iterator[Figure]:
    """The mean of many flushes takes in SQLite's checkpoints, which write each changed page a second time."""
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        aggregator = cluster.aggregator()
        with Proxy(aggregator.address) as link:
            worker = cluster.worker(link, "--push-interval", PUSH_SECONDS)
            with Producer([worker.address], "busy", **SETTINGS) as producer:
                producer.send(_rows(rng, np.arange(STORED_ROWS) % cells))
                producer.flush()
                time.sleep(3)  # The worker frees what that load has left behind.
                before = np.array([_written(worker), _written(aggregator), link.bytes_to_target])
                for _ in range(FLUSHES):
                    producer.send(_rows(rng, np.arange(cells)))
                    producer.flush()
                after = np.array([_written(worker), _written(aggregator), link.bytes_to_target])
                at_worker, at_aggregator, pushed = (after - before) / FLUSHES / 1e6
                work = f"one new row in each of {cells} cells of {STORED_ROWS // cells:,} rows"
                split = f"{at_worker:.3f} by the worker and {at_aggregator:.3f} by the aggregator"
                yield Figure(f"{work}: written", at_worker + at_aggregator, "MB", split, at_most=5)
                yield Figure(f"{work}: pushed", pushed, "MB", at_most=0.25)
                if cells == 500:
                    yield _until_shown(rng, producer, aggregator.address, cells)
                _check_count(aggregator, "busy", producer.progress.durable)


def _until_shown(rng: np.random.Generator, producer: Producer, aggregator: str, cells: int) -> Figure:
    """Rows come in sends of 50, while a client asks for one pair's tau over all cells ten times a second."""
    answers: list[tuple[int, float]] = []
    sends: list[tuple[int, float]] = []
    done, total = threading.Event(), producer.progress.durable

    def keep_asking() -> None:
        with Client(aggregator, timeout=600) as client:
            while not done.wait(0.1):
                coverage = client.table("busy").pair("a", "b").kendall_tau().coverage
                assert coverage is not None
                answers.append((coverage.rows, time.monotonic()))

    (asking := threading.Thread(target=keep_asking)).start()
    while not answers:
        time.sleep(0.1)
    began = time.monotonic()
    for step in range(20 * LIVE_SECONDS):
        time.sleep(max(0.0, began + step / 20 - time.monotonic()))
        producer.send(_rows(rng, rng.integers(cells, size=50)))
        sends.append((total := total + 50, time.monotonic()))
    while answers[-1][0] < total:
        time.sleep(0.1)
    done.set()
    asking.join()
    delays = [answers[bisect_left(answers, (rows, 0.0))][1] - sent for rows, sent in sends]
    return Figure(
        f"1,000 rows a second into {cells} cells: until a row shows, beside the push interval",
        statistics.median(delays) / PUSH_SECONDS,
        "×",
        f"median of {len(delays)} sends; the longest took {max(delays):.1f} s",
        at_most=3,
        timed=True,
    )


def _many_cells(rng: np.random.Generator) -> Iterator[Figure]:
    """The processor time of producer, worker and aggregator together. A short round warms them up."""
    x = rng.standard_normal(ROWS)
    table = {"x": x, "y": 0.7 * x + 0.714 * rng.standard_normal(ROWS), "cell": rng.permutation(ROWS) % CELLS}
    times: dict[str, list[np.ndarray]] = {"one": [], "many": []}
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        aggregator = cluster.aggregator()
        worker = cluster.worker(aggregator)

        def used() -> np.ndarray:
            return np.array([time.process_time(), _processor_seconds(worker), _processor_seconds(aggregator)])

        with Client(aggregator.address, timeout=600) as client:
            for rows in (ROWS // 10, ROWS, ROWS, ROWS):
                for name, by in (("one", ()), ("many", "cell")):
                    before, stream = used(), f"{name}-{len(times[name])}"
                    with Producer([worker.address], stream, by=by, timeout=600) as producer:
                        producer.send({column: values[:rows] for column, values in table.items()})
                    client.copula(stream).kendall_tau()
                    times[name].append(used() - before)
                    _check_count(aggregator, stream, rows)
    one, many = (Seconds(float(each.sum()) for each in times[name][1:]) for name in times)
    work = f"{ROWS:,} rows over {CELLS:,} cells, from producer to answer"
    shares = "producer {:.2f}, worker {:.2f}, aggregator {:.2f}".format(*np.median(times["many"][1:], axis=0))
    yield Figure(f"{work}: processor time", many, "s", shares)
    yield ratio(f"{work}, beside the same in one cell", many, one, "×", at_most=30)


def _written(server: Server) -> int:
    """The bytes that a process has written to files. gRPC sends by another call, which is not counted."""
    return int(re.findall(r"wchar: (\d+)", Path(f"/proc/{server.pid}/io").read_text())[0])


def _processor_seconds(server: Server) -> float:
    user, system = Path(f"/proc/{server.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _check_count(aggregator: Server, stream: str, rows: int) -> None:
    with Client(aggregator.address, timeout=600) as client:
        if (counted := client.table(stream).n) != rows:
            raise RuntimeError(f"{rows:,} rows were sent, but {counted:,} counted")
