"""Two replicas and a worker that pushes to both, on real sockets and folders."""

import shutil
import time
from contextlib import ExitStack

import pytest

from copulastream_client import Client, Producer
from copulastream_server.aggregator.run import run_aggregator
from copulastream_server.serving import ServerSettings
from copulastream_server.worker.run import run_worker
from tests.support.cluster import free_address
from tests.support.pushing import table_of
from tests.support.waiting import eventually
from tests.support.workers import metric, some_rows

pytestmark = pytest.mark.slow


class Pair:
    def __init__(self, folder, stack):
        self.folder, self.addresses, self.running = folder, [free_address(), free_address()], {}
        self.client = stack.enter_context(Client(",".join(self.addresses)))
        stack.callback(lambda: [self.stop(at) for at in list(self.running)])

    def start(self, at, **options):
        settings, peers = ServerSettings(listen=self.addresses[at]), [self.addresses[1 - at]]
        self.running[at] = ExitStack()
        self.running[at].enter_context(
            run_aggregator(settings, self.folder / str(at), peers=peers, **options)
        )

    def stop(self, at):
        self.running.pop(at).close()

    def streams_at(self, at):
        with Client(self.addresses[at]) as client:
            return [(each.rows, not each.omissions) for each in client.status().streams]


@pytest.fixture
def pair(tmp_path):
    with ExitStack() as stack:
        yield Pair(tmp_path, stack)


def worker_of(pair):
    settings = ServerSettings(listen=free_address(), metrics="127.0.0.1:0")
    return run_worker(
        settings,
        pair.folder / "worker",
        aggregator=",".join(pair.addresses),
        push_interval=0.1,
        handover_seconds=1,
    )


def send(worker, rows, **spec):
    with Producer([worker.address], "s", **spec) as producer:
        producer.send(rows)


def test_nothing_is_lost_when_each_replica_in_turn_is_wiped(pair):
    pair.start(0), pair.start(1)
    with worker_of(pair) as worker:
        send(worker, some_rows(100))
        pair.client.push("s", table_of(10), source="lab")
        eventually(lambda: pair.streams_at(0) == pair.streams_at(1) == [(110, True)])
        pair.stop(0)
        send(worker, some_rows(5, 1))
        assert pair.client.copula("s").n == 115
    for at in (0, 1):
        if at in pair.running:
            pair.stop(at)
        shutil.rmtree(pair.folder / str(at))
        pair.start(at)
        eventually(lambda at=at: pair.streams_at(at) == [(115, True)])


def test_a_worker_deletes_a_dropped_stream_only_once_every_replica_has_said_so(pair):
    pair.start(0), pair.start(1)
    with worker_of(pair) as worker:
        send(worker, some_rows(100))
        eventually(lambda: pair.streams_at(1) == [(100, True)])
        pair.stop(1)
        pair.client.drop(stream="s")
        eventually(lambda: metric(worker.metrics_url, "worker_refused_streams") == 1)
        assert metric(worker.metrics_url, "worker_cells") == 1
        pair.start(1)
        eventually(lambda: metric(worker.metrics_url, "worker_cells") == 0)
        send(worker, some_rows(7))
        eventually(lambda: pair.streams_at(0) == pair.streams_at(1) == [(7, True)])


def test_a_worker_keeps_the_windows_that_any_replica_keeps(pair):
    pair.start(0, retention=["2d"]), pair.start(1, retention=["20d"])
    now = time.time()
    with worker_of(pair) as worker:
        send(
            worker, some_rows(3) | {"t": [now - days * 86_400 for days in (0, 10, 30)]}, time="t", window="1d"
        )
        eventually(lambda: (pair.streams_at(0), pair.streams_at(1)) == ([(1, True)], [(2, True)]))
        eventually(lambda: metric(worker.metrics_url, "worker_cells") == 2)
