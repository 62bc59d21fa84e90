"""Thirty days of one-minute windows for 20 labels, which become hours after a day and days after a week.

The rows go through a worker's process. BENCH_DAYS sets another number of days.
"""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, Seconds, ratio
from copulastream import TableSummary
from copulastream_client import Client, Producer
from tests.support.cluster import Cluster, Server
from tests.support.waiting import eventually

DAYS, LABELS = int(os.environ.get("BENCH_DAYS", 30)), 20
ROUNDS = 5


def first_question(server: Server, since: int | None) -> float:
    """The time of a question that finds nothing in the server's memory but its list of cells."""
    server.restart()
    with Client(server.address, timeout=600) as client:
        client.table("warm").pair().kendall_tau()
        client.status()
        table = client.table("minutes").select(since=since)
        began = time.perf_counter()
        table.pair().kendall_tau()
        return time.perf_counter() - began


def count_wrong(table: TableSummary, rows: dict[str, np.ndarray]) -> int:
    """The cells that hold other values than were sent or, if they have folded, another number of them."""
    assert table.spec.windows is not None
    starts, window = table.spec.windows.assign(rows["at"])
    wrong = 0
    for key, cell in table.cells.items():
        sent = rows["x"][(rows["label"] == int(key.labels[0])) & (starts[window] == key.window)]
        wrong += cell.n != len(sent) or not (cell.has_folded or sorted(cell.rows.values[0]) == sorted(sent))
    return wrong


def run() -> Iterator[Figure]:
    rng, now = np.random.default_rng(0), int(time.time()) // 60 * 60
    at = np.repeat(now - 60 * np.arange(DAYS * 1440)[::-1], LABELS)
    x, label = rng.normal(size=len(at)), np.resize(np.arange(LABELS), len(at))
    rows = {"x": x, "y": x + rng.normal(size=len(at)), "label": label, "at": at}
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        top = cluster.aggregator("--rollup", "1h@1d,1d@7d")
        worker = cluster.worker(top)
        with Producer([worker.address], "warm") as producer:
            producer.send({"x": x[:200_000], "y": x[:200_000]})
        with Producer([worker.address], "minutes", by="label", time="at", window="1min") as producer:
            for begin in range(0, len(at), 1440 * LABELS):
                producer.send({name: column[begin : begin + 1440 * LABELS] for name, column in rows.items()})
                producer.flush()
        with Client(top.address, timeout=600) as client:
            table = client.table("minutes")
            # On a busy machine a flush can give up waiting. Rows that never come show in the figures below.
            with suppress(AssertionError):
                eventually(lambda: table.n >= len(at), seconds=600)
            eventually(lambda: table.coverage.complete and table.coverage.windows < 1440 + 60 + 7 * 24 + DAYS)
            cells, fetched = client.status("minutes").streams[0].cells, table.fetch()
        worker.stop()

        yield Figure(
            "rows that are missing or extra", abs(fetched.n - len(at)), "rows", f"of {len(at):,}", at_most=0
        )
        yield Figure("days of a label that hold other rows", count_wrong(fetched, rows), "cells", at_most=0)
        yield Figure("cells at the aggregator", cells, "cells", f"in place of {len(at):,}")
        times = [[first_question(top, since) for since in (None, now - 86_400 + 60)] for _ in range(ROUNDS)]
    everything, last_day = map(Seconds, zip(*times, strict=True))
    yield ratio(
        f"a first question over {DAYS} days, over one over the last day",
        everything,
        last_day,
        "times",
        at_most=5,
    )
