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


def run() -> Iterator[Figure]:
    """The servers run inside this process, since starting so many processes would take most of an hour."""
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as many:
        with Site(Path(one)) as steady, Site(Path(many)) as restarted:
            workers = [_fill(steady, restart=False), _fill(restarted, restart=True)]
            eventually(lambda: _is_compact(restarted), seconds=600)
            time.sleep(2)  # The worker frees the runs that it has merged last.
            for name, servers in (
                ("worker", workers),
                ("aggregator", [steady.aggregator, restarted.aggregator]),
            ):
                before, after = map(_stored_bytes, servers)
                detail = f"{after:,} against {before:,} bytes, for {CELLS} cells"
                yield Figure(
                    f"after {RESTARTS:,} restarts: the {name}'s store", after / before, "×", detail, at_most=3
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


def _stored_bytes(server: Local) -> int:
    """The pages in use, less those of an empty store's tables and indexes."""
    with closing(sqlite3.connect(server.state / "state.sqlite")) as db:
        pages, free, size = (
            db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        (roots,) = db.execute("SELECT count(*) FROM sqlite_master WHERE rootpage > 0").fetchone()
    return (pages - free - roots) * size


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
