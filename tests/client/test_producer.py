import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import grpc
import numpy as np
import pytest

from copulastream import CopulaStreamWarning, IncompatibleSummaryError, InvalidInputError, LimitExceededError
from copulastream.v1.worker_pb2_grpc import WorkerServiceStub, add_WorkerServiceServicer_to_server
from copulastream_client import (
    ConflictError,
    Job,
    Producer,
    RowsInDoubtError,
    ServerError,
    UnavailableError,
    lane,
)
from copulastream_server.limits import Limits
from copulastream_server.worker import service
from copulastream_wire.channel import Connection
from tests.support.cluster import free_address
from tests.support.proxy import Proxy
from tests.support.waiting import eventually
from tests.support.workers import Site, assert_holds, some_rows

pytestmark = pytest.mark.filterwarnings("error::copulastream.CopulaStreamWarning")


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site


def rows_by_worker(site):
    return sorted(sum(held.rows for held in sender.holdings) for sender in site.client.status().senders)


@pytest.mark.slow
def test_rows_are_spread_over_the_workers_and_visible_after_a_flush(site):
    rows = some_rows(3 * 2**20)
    with Producer([site.worker().address for _ in range(3)], stream="s") as producer:
        producer.send(rows)
        producer.flush()
        assert_holds(site.client.copula("s"), **rows)
        assert rows_by_worker(site) == [2**20] * 3
        assert str(producer.progress) == "3,145,728 rows are durable"
    with pytest.raises(InvalidInputError, match="closed"):
        producer.send(rows)


def test_a_chosen_worker_gets_the_rows(site):
    addresses = [site.worker().address for _ in range(2)]
    with Producer(",".join(addresses), "s") as producer:
        for worker in (1, addresses[1], 1):
            producer.send(some_rows(10), worker=worker)
        with pytest.raises(InvalidInputError, match="or its position, not 2"):
            producer.send(some_rows(10), worker=2)
    assert rows_by_worker(site)[-1] == site.rows("s") == 30


def test_labels_times_and_weights_arrive(site):
    table = {
        "a": [1, 2, 3, None, 5],
        "b": [1, 2, 3, 4, 5],
        "g": ["p", "q", "p", "p", "p"],
        "t": ["2013-01-31T23:00", "2013-02-01", "2013-02-02", "2013-02-02", None],
        "w": [1, 10, 100, 1000, 10_000],
    }
    settings = {"columns": ("a", "b"), "by": "g", "time": "t", "window": "1mo", "timezone": "Asia/Tokyo"}
    with Producer([site.worker().address], "s", **settings) as producer:
        producer.send(table, "w")
    fetched = site.client.table("s").fetch()
    assert (fetched.n, fetched.skipped) == (111, 11_000)
    assert {name: each.n for name, each in fetched.groups("g").items()} == {"p": 101, "q": 10}
    assert {name: each.n for name, each in fetched.groups("window").items()} == {
        "2013-01-01": 1,
        "2013-02-01": 110,
    }


def test_the_callers_arrays_may_change_and_threads_may_share_a_producer(site):
    def send(seed):
        rows = some_rows(50, seed)
        producer.send(rows)
        rows["x"][:] = np.nan

    with Producer([site.worker().address], "s", buffer_bytes=1) as producer, ThreadPoolExecutor(4) as pool:
        list(pool.map(send, range(20)))
    assert site.rows("s") == 1000


def test_a_bad_table_sends_nothing_and_the_producer_goes_on(site):
    with Producer([site.worker().address], "s") as producer:
        with pytest.raises(InvalidInputError, match="'y'"):
            producer.send({"x": [1, 2], "y": [1, "two"]})
        producer.send(some_rows(5))
    assert site.rows("s") == 5


def test_batches_whose_acknowledgements_were_lost_count_once(site):
    with Proxy(site.worker().address) as proxy, Producer([proxy.address], "s") as producer:
        producer.send(some_rows(1))
        producer.flush()
        proxy.mute()
        producer.send(some_rows(100))
        eventually(lambda: site.rows("s") == 101)
        assert producer.progress.in_doubt == (range(1, 101),)
        proxy.heal()
    assert site.rows("s") == producer.progress.durable == 101


def test_send_blocks_while_the_buffer_is_full(site):
    with (
        Proxy(site.worker().address) as proxy,
        Producer([proxy.address], "s", buffer_bytes=30_000) as producer,
    ):
        proxy.stall()
        sending = threading.Thread(target=lambda: [producer.send(some_rows(1000)) for _ in range(10)])
        sending.start()
        sending.join(0.5)
        assert sending.is_alive() and sum(map(len, producer.progress.unsent)) <= 2000
        proxy.heal()
        sending.join()
    assert site.rows("s") == 10_000


def test_a_worker_that_is_down_or_stops_leaves_its_share_to_the_others(site, monkeypatch):
    monkeypatch.setattr("copulastream_client.producer._GREETING_SECONDS", 60)
    staying, leaving = site.worker(), site.worker()
    with pytest.warns(CopulaStreamWarning, match="nothing is listening"):
        producer = Producer([staying.address, leaving.address, free_address()], "s")
    with producer:
        for step in range(60):
            producer.send(some_rows(10))
            if step == 30:
                producer.flush()
                leaving.stop()
    assert site.rows("s") == 600 and rows_by_worker(site)[0] > 0


def test_a_worker_that_never_returns_leaves_its_rows_in_doubt(site):
    with Proxy(site.worker().address) as proxy:
        producer = Producer([proxy.address, site.worker().address], "s")
        producer.send(some_rows(10), worker=0)
        eventually(lambda: producer.progress.durable == 10)
        proxy.mute()
        producer.send(some_rows(20), worker=0)
        producer.send(some_rows(30), worker=1)
        eventually(lambda: site.rows("s") == 60 and producer.progress.durable == 40)
        producer._timeout = 0.2  # Only now, so that a slow machine cannot make it give up too soon.
        proxy.refuse()
        with pytest.raises(RowsInDoubtError, match=f"{proxy.address}.*20 are in doubt") as caught:
            producer.flush()
    assert caught.value.rows == (range(10, 30),) and producer.progress.durable == 40
    with pytest.raises(RowsInDoubtError):
        producer.send(some_rows(1))


def test_a_worker_that_returns_with_another_id_gets_no_doubtful_batch(site):
    worker = site.worker()
    with Proxy(worker.address) as proxy:
        producer = Producer([proxy.address], "s")
        producer.send(some_rows(1))
        producer.flush()
        proxy.mute()
        producer.send(some_rows(20))
        eventually(lambda: site.rows("s") == 21)
        proxy.refuse()
        worker.stop()
        shutil.rmtree(worker.state)
        worker.start()
        proxy.heal()
        with pytest.raises(RowsInDoubtError, match="another state folder") as caught:
            producer.flush()
    assert caught.value.rows == (range(1, 21),) and site.rows("s") == 21


def test_a_restored_worker_loses_no_rows_that_it_had_pushed(site, tmp_path):
    worker = site.worker()
    worker.stop()
    shutil.copytree(worker.state, tmp_path / "backup")
    worker.start()
    with Producer([worker.address], "s") as producer:
        producer.send(some_rows(7))
        eventually(lambda: producer.progress.durable)
        worker.stop()
        worker.state = tmp_path / "backup"
        worker.start()
        producer.send(some_rows(5))
    assert site.rows("s") == producer.progress.durable == 12


def test_an_idle_producer_frees_its_call_and_goes_on(site, monkeypatch):
    monkeypatch.setattr(lane, "_IDLE_SECONDS", 0.05)
    address = site.worker(limits=Limits(open_calls=1)).address
    with Producer([address], "s") as first, Producer([address], "s") as second:
        for producer in (first, second, first):
            producer.send(some_rows(3))
            producer.flush()
    assert site.rows("s") == 9


def test_a_refused_batch_ends_the_producer_and_spares_the_earlier_ones(site):
    producer = Producer([site.worker(limits=Limits(cells=2)).address], "s", by="g")
    with pytest.raises(
        LimitExceededError, match=r"cells=N.*2 rows are durable; 2 were not counted \(rows 2 to 3"
    ):
        for labels in (["a", "b"], ["a", "c"]):
            producer.send(some_rows(2) | {"g": labels})
        producer.close()
    eventually(lambda: site.rows("s") == 2)


def test_another_spec_is_refused_by_the_worker_or_else_by_the_flush(site):
    first, second = site.worker(), site.worker()
    with Producer([first.address], "s") as producer:
        producer.send(some_rows(3))
    with pytest.raises(IncompatibleSummaryError, match=r"epsilon: 0.01 against 0.02"):
        Producer([first.address], "s", epsilon=0.02)
    refusal = pytest.raises(IncompatibleSummaryError, match=r"durable at .* epsilon")
    with refusal, Producer([second.address], "s", epsilon=0.02) as producer:
        producer.send(some_rows(4))

    second.options["forget"] = ["s"]
    second.restart()
    with Producer([second.address], "s") as producer:
        producer.send(some_rows(5))
    assert site.rows("s") == 8


@pytest.mark.slow
def test_a_flush_warns_while_the_aggregator_is_down(site):
    with Producer([site.worker().address], "s") as producer:
        site.aggregator.stop()
        producer.send(some_rows(3))
        with pytest.warns(CopulaStreamWarning, match="durable at .* not yet visible"):
            producer.flush()
        site.aggregator.start()
        assert eventually(lambda: _rows_once_reachable(site)) == 3


def _rows_once_reachable(site):
    try:
        return site.rows("s")
    except UnavailableError:
        return None


def test_the_callers_own_error_still_flushes(site):
    with pytest.raises(KeyError), Producer([site.worker().address], "s") as producer:
        producer.send(some_rows(3))
        raise KeyError
    assert site.rows("s") == 3


def test_wrong_addresses_and_names_are_refused_at_the_start(site):
    with pytest.raises(UnavailableError, match="nothing is listening"):
        Producer([free_address()], "s", timeout=1)
    with pytest.raises(ServerError, match="mixed up"):
        Producer([site.aggregator.address], "s")
    with pytest.raises(InvalidInputError, match="stream name"):
        Producer([site.worker().address], "a/b")
    with pytest.raises(InvalidInputError, match="at least one worker"):
        Producer([], "s")


def run_job(workers, batches, job=Job("load", "v1"), seed=0):  # noqa: B008
    with Producer([worker.address for worker in workers], "s", job=job) as producer:
        for batch in range(batches):
            producer.send(some_rows(10, seed + batch))
    return producer.progress.already, producer.progress.durable


def test_a_job_sends_only_what_is_left_whatever_the_order_of_its_workers(site):
    workers = [site.worker(), site.worker()]
    assert run_job(workers, 3) == (0, 30)
    workers[0].restart()
    assert run_job(workers[::-1], 8) == (30, 50)
    assert run_job(workers, 8) == (80, 0)
    assert run_job(workers, 1, job="another") == (0, 10)
    assert site.rows("s") == 90


def test_a_job_refuses_other_input_and_other_workers(site):
    first, second, third = (site.worker() for _ in range(3))
    run_job([first, second], 2)
    with pytest.raises(ConflictError, match="'load' began with other files"):
        run_job([first, second], 4, Job("load", "v2"))
    for others in ([first], [first, second, third], [third]):
        with pytest.raises(ConflictError, match="'load' began with other workers"):
            run_job(others, 4)
    with pytest.raises(ConflictError, match="other rows"):
        run_job([first, second], 4, seed=99)
    with pytest.raises(ConflictError, match="more batches"):
        run_job([first, second], 1)
    assert run_job([first, second], 4) == (20, 20) and site.rows("s") == 40


def test_a_dropped_stream_ends_its_producers_and_can_begin_again(site, monkeypatch):
    monkeypatch.setattr(lane, "_IDLE_SECONDS", 600)
    monkeypatch.setattr(service, "_NEWS_SECONDS", 60)
    worker = site.worker()
    run_job([worker], 2)
    worker.restart()
    producer = Producer([worker.address], "s")
    producer.send(some_rows(5))
    producer.flush()
    site.client.drop(stream="s")
    with pytest.raises(ConflictError, match="drop"):
        producer.send(some_rows(5))
        producer.flush()
    with Producer([worker.address], "s", epsilon=0.05) as producer:
        producer.send(some_rows(7))
    assert site.rows("s") == 7


def test_a_stream_can_be_written_as_soon_as_it_has_been_dropped(site, monkeypatch):
    monkeypatch.setattr(service, "_NEWS_SECONDS", 60)
    worker = site.worker(push_interval=3600)
    assert run_job([worker], 2) == (0, 20)
    site.client.drop(stream="s")
    assert run_job([worker], 3) == (0, 30) and site.rows("s") == 30
    site.client.drop(stream="s")
    with Producer([worker.address], "s", epsilon=0.05) as producer:
        producer.send(some_rows(7))
    assert site.rows("s") == 7


@pytest.mark.slow
def test_a_job_is_not_blamed_for_a_worker_that_pushes_to_the_wrong_place(site):
    worker = site.worker(aggregator=site.worker().address)
    with pytest.warns(CopulaStreamWarning) as caught:
        assert run_job([worker], 1) == (0, 10)
    assert "cannot check whether other workers have run the job" in str(caught[0].message)


def test_a_refusal_by_a_proxy_leaves_the_rows_in_doubt(site):
    """Only the worker knows what it has counted. This proxy hands a batch on, and then gives up."""

    def ingest(requests, context):
        list(stub.Ingest(iter([next(requests)])))
        context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, "too many requests")

    with Connection(site.worker().address) as connection:
        stub, proxy = WorkerServiceStub(connection.channel), grpc.server(ThreadPoolExecutor(2))
        calls = SimpleNamespace(Resume=lambda ask, _: stub.Resume(ask), Ingest=ingest, Send=None, Flush=None)
        add_WorkerServiceServicer_to_server(calls, proxy)
        address = f"127.0.0.1:{proxy.add_insecure_port('127.0.0.1:0')}"
        proxy.start()
        try:
            with pytest.raises(RowsInDoubtError, match="too many"), Producer([address], "s") as producer:
                producer.send(some_rows(5))
        finally:
            proxy.stop(0).wait()
    assert (producer.progress.in_doubt, producer.progress.unsent) == ((range(5),), ())
    eventually(lambda: site.rows("s") == 5)


def test_a_wrong_job_name_is_refused_whether_or_not_the_aggregator_is_up(site):
    with pytest.raises(InvalidInputError, match="which 'my job' does not"):
        run_job([site.worker(aggregator=free_address())], 1, job="my job")
    assert run_job([site.worker()], 1, job="j" * 200) == (0, 10)
