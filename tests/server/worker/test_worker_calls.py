"""The worker's contract, as a client in any language meets it."""

import time

import grpc
import numpy as np
import pytest

from copulastream import IncompatibleSummaryError, InvalidInputError, LimitExceededError
from copulastream.v1 import worker_pb2 as pb
from copulastream.v1.worker_pb2_grpc import WorkerServiceStub
from copulastream_client import ConflictError, Producer
from copulastream_server import open_cells as cells
from copulastream_server.aggregator.retention import Retention
from copulastream_server.limits import Limits
from copulastream_server.link.horizon import Horizon
from copulastream_server.worker.store import WorkerStore
from copulastream_wire.channel import Connection
from tests.support.waiting import eventually
from tests.support.workers import Site, assert_holds, call, metric, some_rows


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path, retention=["recent=2d"]) as site:
        yield site


def rows(n, **more):
    return {"columns": [{"name": name, "values": range(n)} for name in "xy"], **more}


def send(worker, n=1, stream="s", more=None, **fields):
    return call(
        worker, "Send", pb.SendRequest(stream=stream, rows=rows(n, **more or {}), flush=True, **fields)
    )


def resume(worker):
    return call(worker, "Resume", pb.ResumeRequest(stream="s", producer="p"))


def sequence(worker, number):
    return {"producer": "p", "worker_id": resume(worker).worker_id, "number": number}


def test_the_first_batch_makes_the_stream_from_its_own_names(site):
    response = send(site.worker(), 2, more={"labels": [{"name": "g", "values": ["a", "b"]}]})
    assert response.rows == 2 and response.flush.visible
    (stream,) = site.client.status().streams
    assert (stream.columns, stream.by, stream.cells) == (("x", "y"), ("g",), 2)


def test_only_the_next_number_counts_also_after_a_restart(site):
    worker = site.worker()
    assert [send(worker, 5, sequence=sequence(worker, number)).rows for number in (1, 1, 2)] == [5, 0, 5]
    worker.restart()
    assert resume(worker).number == 2
    assert [send(worker, 5, sequence=sequence(worker, number)).rows for number in (1, 2, 3)] == [0, 0, 5]
    with pytest.raises(ConflictError, match="expects batch 4"):
        send(worker, sequence=sequence(worker, 5))
    with pytest.raises(ConflictError, match="for the worker 'other'"):
        send(worker, sequence=sequence(worker, 4) | {"worker_id": "other"})
    assert site.rows("s") == 15


def test_a_refusal_comes_after_the_acknowledgement_of_earlier_batches(site):
    worker = site.worker()
    requests = [
        pb.IngestRequest(stream="s", rows=rows(2, weights=[1, weight]), sequence=sequence(worker, number))
        for number, weight in enumerate([1, 1, -1, 1], start=1)
    ]
    numbers = []
    with Connection(worker.address) as connection, pytest.raises(grpc.RpcError, match="whole counts"):
        for response in WorkerServiceStub(connection.channel).Ingest(iter(requests)):
            numbers.append(response.number)
    assert numbers[-1] == resume(worker).number == 2
    eventually(lambda: site.rows("s") == 4)


def test_a_refused_batch_changes_nothing(site):
    worker = site.worker(limits=Limits(streams=2, cells=3, batch_cells=2, producers=1))

    def labelled(*labels):
        return {"n": len(labels), "more": {"labels": [{"name": "g", "values": labels}]}}

    send(worker, **labelled("a", "b"), sequence=sequence(worker, 1))
    with pytest.raises(InvalidInputError):
        send(worker, 2, "never", {"weights": [1]})
    send(worker, 1, "heavy", {"weights": [2**53]})
    worker.restart()
    for limit, arguments in {
        "batch_cells=N": labelled("a", "b", "c"),
        "limit cells=N": labelled("c", "d"),
        "streams=N": {"stream": "third"},
        "producers=N": labelled("a") | {"sequence": sequence(worker, 1) | {"producer": "q"}},
        "9,007,199,254,740,993 rows": {"stream": "heavy"},
    }.items():
        with pytest.raises(LimitExceededError, match=limit):
            send(worker, **arguments)
    with pytest.raises(IncompatibleSummaryError, match="by"):
        send(worker, spec={"columns": ["x", "y"]})
    send(worker, **labelled("a", "c"))
    assert site.rows("s") == 4


def test_a_failure_part_way_through_a_batch_counts_none_of_it_twice(site, monkeypatch, caplog):
    add, turns = cells.OpenCell.add, iter([True, False])

    def failing(self, rows):
        if not next(turns, True):
            raise MemoryError
        add(self, rows)

    worker = site.worker()
    monkeypatch.setattr(cells.OpenCell, "add", failing)
    with Producer([worker.address], "s", by="g", hold_rows=False) as producer:
        for _ in range(3):
            producer.send(some_rows(2) | {"g": ["a", "b"]})
    assert site.rows("s") == 6 and "MemoryError" in caplog.text


@pytest.mark.slow
def test_a_worker_restarted_many_times_fills_a_fresh_aggregator(site, tmp_path):
    worker, table = site.worker(), some_rows(2400)
    for run in range(24):
        if run % 2:
            with Producer([worker.address], "s") as producer:
                producer.send({name: column[run // 2 :: 12] for name, column in table.items()})
        worker.restart()
    assert_holds(site.client.copula("s"), **table)
    worker.stop()
    with Site(tmp_path / "fresh") as fresh:
        fresh.worker(worker.state)
        eventually(lambda: fresh.rows("s") == 2400)
        assert fresh.client.status().streams[0].sources == 12


@pytest.mark.slow
def test_cold_cells_leave_memory_and_come_back_whole(site):
    worker = site.worker(cache_bytes=100_000, metrics="127.0.0.1:0")
    table, url = some_rows(12_000), worker.running.metrics_url
    groups, weights = np.arange(12_000) // 100 % 40, np.where(np.arange(12_000) // 500 % 3, 3, 1)
    with Producer([worker.address], "s", by="g", hold_rows=False) as producer:
        for part in np.split(np.arange(12_000), 24):
            heavy = weights[part] if weights[part[0]] > 1 else None
            producer.send({"x": table["x"][part], "y": table["y"][part], "g": groups[part]}, heavy)
    eventually(lambda: metric(url, "worker_open_cell_bytes") <= 100_000)
    assert 0 < metric(url, "worker_open_cells") < metric(url, "worker_cells") == 40
    for group, summary in site.client.table("s").fetch().groups("g").items():
        chosen = groups == int(group)
        assert_holds(summary.pair(), table["x"][chosen], table["y"][chosen], weights[chosen])


def test_idle_cells_leave_memory_even_if_there_is_room(site, monkeypatch):
    worker = site.worker(metrics="127.0.0.1:0")
    send(worker, 3)
    assert metric(worker.running.metrics_url, "worker_open_cells") == 1
    monkeypatch.setattr(cells, "IDLE_SECONDS", 0)
    eventually(lambda: metric(worker.running.metrics_url, "worker_open_cells") == 0)
    send(worker, 4)
    assert site.rows("s") == 7


def test_expired_windows_leave_the_worker_and_never_come_back(site):
    worker, now = site.worker(metrics="127.0.0.1:0"), time.time()
    table = some_rows(3) | {"t": [now - 10 * 86_400, now - 9 * 86_400, now]}
    with Producer([worker.address], "recent", time="t", window="1d") as producer:
        producer.send(table)
    eventually(lambda: metric(worker.running.metrics_url, "worker_cells") == 1)
    worker.restart()
    warning = pytest.warns(UserWarning, match="2 rows were left out")
    with warning, Producer([worker.address], "recent", time="t", window="1d") as producer:
        producer.send(table)
    assert site.rows("recent") == 2
    worker.stop()
    with (store := WorkerStore(worker.state)).folder:
        assert store.cells.count("recent") == 1


@pytest.mark.slow
def test_windows_expire_in_earlier_runs_of_a_stream_that_gets_no_more_rows(site, monkeypatch):
    worker, now = site.worker(metrics="127.0.0.1:0"), time.time()
    with Producer([worker.address], "s", time="t", window="1d") as producer:
        producer.send(some_rows(2) | {"t": [now - 10 * 86_400, now]})
    worker.restart()
    send(worker, stream="other")
    monkeypatch.setattr(Retention, "horizon", lambda *_: Horizon(int(now - 1) // 86_400 * 86_400))
    eventually(lambda: metric(worker.running.metrics_url, "worker_cells") == 2)
