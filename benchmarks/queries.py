"""One `cdf` call over gRPC: beside an empty call, and while rows pour into the stream that it asks about."""

import multiprocessing
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import cycle
from multiprocessing.synchronize import Event
from pathlib import Path

import grpc
import numpy as np

from benchmarks.harness import Figure
from benchmarks.plain_server import EMPTY, plain_server
from copulastream_client import Client, Producer
from tests.support.cluster import Cluster
from tests.support.streams import gaussian
from tests.support.waiting import eventually

ROWS = 10_000_000
SECONDS = 10.0
CALLS_IN_A_TURN = 50


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster, plain_server() as plain:
        aggregator = cluster.aggregator()
        worker = cluster.worker(aggregator)
        with Producer([worker.address], "timed") as producer:
            producer.send(_rows())
        with Client(aggregator.address) as client, grpc.insecure_channel(plain) as channel:
            pair, empty = client.copula("timed"), channel.unary_unary(EMPTY)
            # No point is asked twice in a row, and no answer is remembered.
            points = cycle(np.random.default_rng(0).random((100_000, 2)).tolist())
            calls = (lambda: pair.cdf(*next(points))), (lambda: empty(b""))

            _latencies(1.0, *calls)
            idle, idle_empty = _latencies(SECONDS, *calls)
            with _ingest(worker.address):
                before = eventually(lambda: (n := pair.n) > ROWS and n)
                busy, busy_empty = _latencies(SECONDS, *calls)
                arrived = pair.n - before
    if not arrived:
        raise RuntimeError("no rows reached the aggregator while it was being asked")

    ours, theirs = np.median(idle), np.median(idle_empty)
    yield Figure(
        "one cdf call beside an empty call, median",
        ours / theirs,
        "×",
        f"{ours:.0f} against {theirs:.0f} µs, through Client",
        at_most=2,
        timed=True,
    )
    calm, loaded, loaded_empty = (np.percentile(each, 99) for each in (idle, busy, busy_empty))
    yield Figure(
        "the same during full-rate ingest beside itself when idle, 99th percentile",
        loaded / calm,
        "×",
        f"{loaded:.0f} against {calm:.0f} µs, at {arrived / SECONDS / 1e6:.0f} million rows/s;"
        f" an empty call then takes {loaded_empty:.0f} µs",
        at_most=10,
        timed=True,
    )


def _latencies(seconds: float, *calls: Callable[[], object]) -> list[list[float]]:
    """The microseconds of each call. They take turns, so that a busy moment hits them alike."""
    times: list[list[float]] = [[] for _ in calls]
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        for call, taken in zip(calls, times, strict=True):
            for _ in range(CALLS_IN_A_TURN):
                began = time.perf_counter()
                call()
                taken.append((time.perf_counter() - began) * 1e6)
    return times


def _rows() -> dict[str, np.ndarray]:
    return dict(zip("xy", gaussian(np.random.default_rng(0), ROWS), strict=True))


@contextmanager
def _ingest(worker: str) -> Iterator[None]:
    context = multiprocessing.get_context("spawn")
    stop = context.Event()
    process = context.Process(target=_produce, args=(worker, stop))
    process.start()
    try:
        yield
    finally:
        stop.set()
        process.join()


def _produce(worker: str, stop: Event) -> None:
    rows = _rows()
    with Producer([worker], "timed") as producer:
        while not stop.is_set():
            producer.send(rows)
