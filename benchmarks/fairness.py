"""A small stream's flush, and `status`, beside abandoned queries and a send of very many labels."""

import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.harness import Figure
from copulastream import TableSummary
from copulastream_client import Client, Producer, UnavailableError
from copulastream_server.limits import Limits
from tests.support.cluster import Cluster

QUERIES, PATIENCE_SECONDS, LABELS = 50, 2, 100_000
COLUMNS, DRAWS = 10, 4096
_PAUSE_SECONDS = 0.1
_LEAST_BUSY_SECONDS = 3 * PATIENCE_SECONDS


def run() -> Iterator[Figure]:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    names = [f"c{i}" for i in range(COLUMNS)]
    wide = TableSummary(columns=names, keep_rows=4096)
    wide.update(dict(zip(names, rng.standard_normal((COLUMNS, 20_000)).cumsum(axis=0), strict=True)))
    points = rng.uniform(0.3, 1, (Limits().vine_steps // (DRAWS * COLUMNS**2), COLUMNS))
    labelled = {"x": rng.random(LABELS), "y": rng.random(LABELS), "id": np.arange(LABELS).astype(str)}

    with TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        aggregator = cluster.aggregator()
        worker = cluster.worker(aggregator)
        with (
            Client(aggregator.address, timeout=600) as client,
            Client(aggregator.address, timeout=PATIENCE_SECONDS) as impatient,
            Producer([worker.address], "small", timeout=600) as producer,
            ThreadPoolExecutor(QUERIES + 1) as pool,
        ):

            def flush() -> None:
                producer.send({"x": rng.random(10), "y": rng.random(10)})
                producer.flush()

            def abandon() -> bool:
                with suppress(UnavailableError):
                    vine.cdf(points, draws=DRAWS)
                    return False
                return True

            def send_labels() -> None:
                with Producer([worker.address], "labelled", by="id", timeout=600) as heavy:
                    heavy.send(labelled)
                # A flush waits at most a minute for the rows to show.
                while sum(each.rows for each in client.status("labelled").streams) < LABELS:
                    time.sleep(1)

            client.push("wide", wide, source="benchmark")
            client.table("wide").vine().cdf(points[0], draws=DRAWS)
            vine = impatient.table("wide").vine()
            works: dict[str, Callable[[], object]] = {"flush": flush, "status": client.status}
            idle = _times(works, lambda seconds: seconds < 3)
            queries, sending = [pool.submit(abandon) for _ in range(QUERIES)], pool.submit(send_labels)
            busy = _times(works, lambda seconds: seconds < _LEAST_BUSY_SECONDS or not sending.done())
            sending.result()
            assert all(each.result() for each in queries), "a query ended before it could be abandoned"

    for name in works:
        usual = statistics.median(idle[name])
        yield Figure(
            f"{name} beside {QUERIES} abandoned queries and {LABELS:,} labels, slowest",
            max(busy[name]),
            "s",
            f"median {statistics.median(busy[name]):.3f} s of {len(busy[name])} calls; idle {usual:.4f} s",
            at_most=max(10 * usual, 1),
            timed=True,
        )


def _times(
    works: dict[str, Callable[[], object]], goes_on: Callable[[float], bool]
) -> dict[str, list[float]]:
    """The times of each work, in turns, for as long as `goes_on` says, given the seconds so far."""
    times: dict[str, list[float]] = {name: [] for name in works}
    start = time.perf_counter()
    while goes_on(time.perf_counter() - start):
        for name, work in works.items():
            began = time.perf_counter()
            work()
            times[name].append(time.perf_counter() - began)
        time.sleep(_PAUSE_SECONDS)
    return times
