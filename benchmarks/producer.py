"""Rows from a producer to a worker's disk: on loopback and over long and thin links, and the memory used."""

import re
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing.connection import Connection as Pipe
from pathlib import Path
from typing import Any

import grpc
import numpy as np
import psutil

from benchmarks.harness import Figure, Seconds, median_seconds, ratio
from benchmarks.plain_server import TAKE, in_own_process, plain_server
from copulastream.cells.batch import Batch
from copulastream.cells.spec import Spec
from copulastream_client import Client, Producer
from copulastream_server.worker.run import tune_process
from copulastream_wire.rows import split_rows
from tests.support.cluster import Cluster, Server
from tests.support.proxy import DistantProxy, SlowProxy

ROWS, PASSES, ROUNDS, ROW_BYTES = 10_000_000, 5, 5, 16
PEER_MESSAGE_BYTES = 2 * 2**20
ROUND_TRIP_SECONDS = 0.1
SLOW_BITS_A_SECOND, SLOW_ROWS = 1_000_000, 300_000
PRODUCERS, PRODUCER_ROWS = 32, 3_000_000
LABELS = 10
CELLS, CELL_ROWS = 10_000, 1_000

Table = dict[str, np.ndarray]


def run() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    for scenario in (_throughput, _slow_link, _many_producers, _few_labels, _many_cells):
        with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
            aggregator = cluster.aggregator(wait=False)
            worker = cluster.worker(aggregator, wait=False)
            cluster.wait_until_ready()
            yield from scenario(worker, aggregator, rng)


def _new_rows(rng: np.random.Generator, rows: int = ROWS) -> Table:
    x = rng.standard_normal(rows)
    return {"x": x, "y": 0.7 * x + 0.714 * rng.standard_normal(rows)}


def _throughput(worker: Server, aggregator: Server, rng: np.random.Generator) -> Iterator[Figure]:
    """The peer's messages are made beforehand, at the size that suits it, and it does not parse them.

    No stream gets a row twice, since a repeated one brings no new extreme and so costs less. The relay
    takes processor time too, so the long link is held against the same relay without a delay.
    """
    spec = Spec.of()
    tables: list[Table] = []
    cut = split_rows(Batch.of(spec, _new_rows(rng)), spec, PEER_MESSAGE_BYTES)
    messages = [b"".join(pieces) for _, pieces in cut] * PASSES

    def renew() -> None:
        tables.clear()
        tables.extend(_new_rows(rng) for _ in range(PASSES))

    def send(producer: Producer) -> None:
        for table in tables:
            producer.send(table)
        producer.flush()

    with ExitStack() as stack:
        ways = {
            "direct": worker.address,
            "near": stack.enter_context(in_own_process(_keep_relaying, worker.address, 0.0)),
            "far": stack.enter_context(in_own_process(_keep_relaying, worker.address, ROUND_TRIP_SECONDS)),
        }
        ours = [partial(send, stack.enter_context(Producer([way], name))) for name, way in ways.items()]
        address = stack.enter_context(plain_server(own_window=True))
        sink = stack.enter_context(grpc.insecure_channel(address, [("grpc.enable_retries", 0)]))
        take: Callable[..., Any] = sink.stream_unary(TAKE)
        _, peer, direct, near, far = median_seconds(renew, lambda: take(iter(messages)), *ours, rounds=ROUNDS)
    rows = PASSES * ROWS
    for name in ways:
        _check_count(aggregator, name, ROUNDS * rows)
    yield _rate("producer to worker, durable", direct, rows)
    yield _rate("a server that only receives the same bytes", peer, rows)
    yield ratio("producer to worker, beside that server", peer, direct, "× as fast", at_least=0.25)
    yield _rate("through a relay without delay", near, rows)
    yield _rate("through a relay with a round trip of 100 ms", far, rows)
    yield ratio("that round trip, beside the relay without delay", near, far, "× as fast", at_least=0.4)
    yield ratio("that round trip, beside no relay", direct, far, "× as fast")
    yield Figure("peak memory of that worker", _peak_megabytes(worker), "MB")


def _rate(name: str, seconds: Seconds, rows: int) -> Figure:
    least, most, median = (rows / each / 1e6 for each in (max(seconds.rounds), min(seconds.rounds), seconds))
    return Figure(name, median, "million rows/s", f"{least:.3g} to {most:.3g}; {median * ROW_BYTES:.0f} MB/s")


def _slow_link(worker: Server, aggregator: Server, rng: np.random.Generator) -> Iterator[Figure]:
    """One `send` that takes longer than the default timeout. A broken call would send bytes again."""
    with SlowProxy(worker.address, SLOW_BITS_A_SECOND / 8) as link:
        began = time.perf_counter()
        with Producer([link.address], "slow") as producer:
            producer.send(_new_rows(rng, SLOW_ROWS))
        seconds = time.perf_counter() - began
    _check_count(aggregator, "slow", SLOW_ROWS)
    size = SLOW_ROWS * ROW_BYTES
    name = f"share of a link of {SLOW_BITS_A_SECOND / 1e6:g} Mbit/s that is used, with the default timeout"
    detail = f"{size / 1e6:.1f} MB in {seconds:.0f} s"
    yield Figure(name, 8 * size / seconds / SLOW_BITS_A_SECOND, "", detail, at_least=0.8, timed=True)


def _many_producers(worker: Server, aggregator: Server, rng: np.random.Generator) -> Iterator[Figure]:
    """Together they offer rows faster than the worker takes them, so each runs as far ahead as it may."""
    table = _new_rows(rng, PRODUCER_ROWS)

    def send(_: int) -> None:
        with Producer([worker.address], "crowd", timeout=300) as producer:
            producer.send(table)

    with ThreadPoolExecutor(PRODUCERS) as pool:
        list(pool.map(send, range(PRODUCERS)))
    _check_count(aggregator, "crowd", PRODUCERS * PRODUCER_ROWS)
    detail = f"each sends {PRODUCER_ROWS * ROW_BYTES / 1e6:.0f} MB at once"
    name = f"peak memory of a worker with {PRODUCERS} producers"
    yield Figure(name, _peak_megabytes(worker), "MB", detail, at_most=800)


def _few_labels(worker: Server, aggregator: Server, rng: np.random.Generator) -> Iterator[Figure]:
    """A fast stream of a few large cells, in the worker's processor time."""
    process, rounds = psutil.Process(worker.pid), []
    with Producer([worker.address], "labels", by="label", timeout=120) as producer:
        for _ in range(ROUNDS):
            table = _new_rows(rng) | {"label": rng.integers(LABELS, size=ROWS)}
            began = sum(process.cpu_times()[:2])
            producer.send(table)
            producer.flush()
            rounds.append(sum(process.cpu_times()[:2]) - began)
    _check_count(aggregator, "labels", ROUNDS * ROWS)
    name, detail = f"{ROWS:,} rows with {LABELS} labels", f"{min(rounds):.2f} to {max(rounds):.2f}"
    yield Figure(f"{name}: the worker's processor time", Seconds(rounds), "s", detail)
    yield Figure(f"{name}: the worker's peak memory", _peak_megabytes(worker), "MB", at_most=650)


def _many_cells(worker: Server, aggregator: Server, rng: np.random.Generator) -> Iterator[Figure]:
    """The rows come in no order, so every cell is in use from start to end."""
    table = _new_rows(rng) | {"cell": rng.permutation(ROWS) % CELLS}
    began = time.perf_counter()
    with Producer([worker.address], "cells", by="cell", timeout=120) as producer:
        producer.send(table)
    seconds = time.perf_counter() - began
    _check_count(aggregator, "cells", CELLS * CELL_ROWS)
    yield Figure(
        f"peak memory of a worker with {CELLS:,} cells of {CELL_ROWS:,} rows",
        _peak_megabytes(worker),
        "MB",
        f"rows in no order, visible at the aggregator after {seconds:.0f} s",
        at_most=1000,
    )


def _keep_relaying(pipe: Pipe, target: str, round_trip: float) -> None:
    tune_process()
    with DistantProxy(target, round_trip) as proxy:
        pipe.send(proxy.address)
        pipe.recv()


def _peak_megabytes(server: Server) -> float:
    status = Path(f"/proc/{server.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0]) * 1024 / 1e6


def _check_count(aggregator: Server, stream: str, rows: int) -> None:
    with Client(aggregator.address, timeout=600) as client:
        if (counted := client.table(stream).n) != rows:
            raise RuntimeError(f"{rows:,} rows were sent, but {counted:,} counted")
