"""A stream whose worker has been restarted 1,000 times, beside the same rows from one run."""

import os
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, Seconds, ratio
from copulastream_client import Client, Producer
from tests.support.waiting import eventually
from tests.support.workers import Local, Site

RESTARTS = int(os.environ.get("BENCH_RESTARTS", 1000))
CELLS, CELL_ROWS = 4, 100
"""Each run gets `CELL_ROWS` rows for each cell."""

_STORED_BYTES = {
    "worker": "SELECT total(length(data)) + (SELECT total(length(sources)) FROM cells) FROM parts",
    "aggregator": "SELECT total(bytes) + total(length(lineage)) FROM contributions",
}
"""The cells, with the names of the runs that have been merged into them."""


def run() -> Iterator[Figure]:
    """The servers run inside this process, since starting so many processes would take most of an hour."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Site(Path(folder, "a")) as steady,
        Site(Path(folder, "b")) as restarted,
    ):
        workers = [_fill(steady, restart=False), _fill(restarted, restart=True)]
        eventually(lambda: _is_compact(restarted), seconds=600)
        for worker in workers:
            worker.restart()  # A start frees what rewritten cells have left behind.
        time.sleep(2)
        for name, servers in (("worker", workers), ("aggregator", [steady.aggregator, restarted.aggregator])):
            before, after = (_count(server, _STORED_BYTES[name]) for server in servers)
            detail = f"{after:,} against {before:,} bytes, for {CELLS} cells"
            yield Figure(
                f"after {RESTARTS:,} restarts: bytes at the {name}", after / before, "×", detail, at_most=3
            )
        for worker in workers:
            worker.stop()
        rounds = [[_first_query(site) for site in (restarted, steady)] for _ in range(6)]
        top, bottom = map(Seconds, zip(*rounds[1:], strict=True))
        yield ratio(f"after {RESTARTS:,} restarts: the first query", top, bottom, "×", at_most=3)


def _fill(site: Site, *, restart: bool) -> Local:
    worker, rng = site.worker(), np.random.default_rng(0)
    for _ in range(RESTARTS):
        x, noise = rng.standard_normal((2, CELLS * CELL_ROWS))
        with Producer([worker.address], "s", by="cell", timeout=600) as producer:
            producer.send({"x": x, "y": x + noise, "cell": np.arange(len(x)) % CELLS})
        if restart:
            worker.restart()
    return worker


def _is_compact(site: Site) -> bool:
    status = site.client.status()
    return sum(bool(sender.holdings) for sender in status.senders) < 3 and not status.streams[0].omissions


def _count(server: Local, query: str) -> int:
    with closing(sqlite3.connect(server.state / "state.sqlite")) as db:
        return int(db.execute(query).fetchone()[0])


def _first_query(site: Site) -> float:
    """The processor time of the first answer from an aggregator that has just started."""
    site.aggregator.restart()
    with Client(site.aggregator.address, timeout=600) as client:
        began = time.process_time()
        coverage = client.copula("s").kendall_tau().coverage
        seconds = time.process_time() - began
    if coverage is None or coverage.rows != RESTARTS * CELLS * CELL_ROWS:
        raise RuntimeError(f"the answer rests on other rows than were sent: {coverage}")
    return seconds
