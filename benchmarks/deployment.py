"""What a real table costs a worker and its aggregator: as a backfill, and as a live stream.

These are the figures from which docs/scaling.md sizes a deployment.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyarrow as pa

from benchmarks.harness import Figure
from benchmarks.tables import flights_by_carrier_and_day
from copulastream_client import Client, Producer
from tests.support.cluster import Cluster, Server
from tests.support.proxy import Proxy

ROUNDS = 5
LIVE_HOURS = 100


def run() -> Iterator[Figure]:
    rows, settings = flights_by_carrier_and_day()
    rounds = [_one_round(rows, settings) for _ in range(ROUNDS)]
    for key in rounds[0]:
        values = [each[key] for each in rounds]
        yield Figure(key[0], float(np.median(values)), key[1], f"{min(values):.3g} to {max(values):.3g}")


def _one_round(rows: pa.Table, settings: dict[str, Any]) -> dict[tuple[str, str], float]:
    """Each figure under its name and unit, from new servers that a first small stream has warmed up."""
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        aggregator = cluster.aggregator()
        with Proxy(aggregator.address) as link, Client(aggregator.address, timeout=600) as client:
            worker = cluster.worker(link)

            def cost_of(stream: str, sends: list[pa.Table]) -> np.ndarray:
                """The worker's and the aggregator's processor time, and the bytes between them."""
                before = _seconds(worker), _seconds(aggregator), link.bytes_to_target
                with Producer([worker.address], stream, timeout=600, **settings) as producer:
                    for each in sends:
                        producer.send(each)
                        producer.flush()
                return np.subtract((_seconds(worker), _seconds(aggregator), link.bytes_to_target), before)

            hours = _by_hour(rows)[:LIVE_HOURS]
            cost_of("warm-up", hours[:1])
            backfill = cost_of("backfill", [rows]) / len(rows)
            before = _seconds(aggregator)
            client.table("backfill").kendall_tau()
            asked = _seconds(aggregator) - before
            live = cost_of("live", hours) / len(hours)
            memory = [psutil.Process(each.pid).memory_info().rss for each in (worker, aggregator)]
            table = client.table("backfill")
            if table.n + table.skipped != len(rows):
                raise RuntimeError(f"{len(rows):,} rows were sent, but {table.n + table.skipped:,} counted")
            worker.stop()
        aggregator.stop()
        folders = _folder_bytes(worker), _folder_bytes(aggregator)

    stored = len(rows) + sum(map(len, hours))
    cells = np.mean([len(each["carrier"].unique()) for each in hours])
    flush = f"live, a flush of {sum(map(len, hours)) / len(hours):.0f} rows in {cells:.0f} cells"
    return {
        ("backfill, the worker's time", "µs a row"): backfill[0] * 1e6,
        ("backfill, the aggregator's time", "µs a row"): backfill[1] * 1e6,
        ("backfill, pushed", "bytes a row"): backfill[2],
        (f"{flush}, the worker's time", "ms"): live[0] * 1e3,
        (f"{flush}, the aggregator's time", "ms"): live[1] * 1e3,
        (f"{flush}, pushed", "kB"): live[2] / 1e3,
        ("the first matrix of tau over the year, the aggregator's time", "s"): asked,
        ("the worker's folder", "bytes a row"): folders[0] / stored,
        ("the aggregator's folder", "bytes a row"): folders[1] / stored,
        ("the worker's memory", "MB"): memory[0] / 1e6,
        ("the aggregator's memory", "MB"): memory[1] / 1e6,
    }


def _by_hour(rows: pa.Table) -> list[pa.Table]:
    rows = rows.sort_by("time_hour")
    _, starts, sizes = np.unique(rows["time_hour"].to_numpy(), return_index=True, return_counts=True)
    return [rows.slice(start, size) for start, size in zip(starts, sizes, strict=True)]


def _seconds(server: Server) -> float:
    return float(sum(psutil.Process(server.pid).cpu_times()[:2]))


def _folder_bytes(server: Server) -> int:
    assert server.state is not None
    return sum(file.stat().st_size for file in server.state.rglob("*") if file.is_file())
