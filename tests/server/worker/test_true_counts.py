"""Ordinary operation never loses or doubles a row in silence, and what producers are told is true."""

import logging
import shutil
import signal
import threading
import warnings

import pytest

from copulastream import CopulaStreamWarning, IncompatibleSummaryError, InvalidInputError
from copulastream.v1 import worker_pb2 as pb
from copulastream_client import ConflictError, Job, Producer, RowsInDoubtError, UnavailableError
from copulastream_server.limits import Limits
from tests.support.forking import ForkedCluster
from tests.support.proxy import Proxy
from tests.support.waiting import eventually
from tests.support.workers import Site, call, some_rows

pytestmark = pytest.mark.filterwarnings("error::copulastream.CopulaStreamWarning")


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site


def run_job(worker, batches, **settings):
    with Producer([worker.address], "s", job=Job("load", "v1"), **settings) as producer:
        for batch in range(batches):
            producer.send(some_rows(100, batch))
    return producer.progress.already, producer.progress.durable


def send(worker, columns, stream="s", **fields):
    rows = {"columns": [{"name": name, "values": values} for name, values in columns.items()]}
    request = pb.SendRequest(stream=stream, rows=rows | fields.pop("more", {}), **fields)
    return call(worker, "Send", request)


@pytest.mark.parametrize("batches", [1, 3])
def test_two_producers_with_one_job_name_cannot_hide_each_others_rows(site, batches):
    worker = site.worker()
    first, second = (Producer([worker.address], "s", job="load") for _ in range(2))
    with first:
        for batch in range(batches):
            first.send(some_rows(100, batch))
    with (
        pytest.raises(ConflictError, match=r"other rows.* 0 rows are durable; 5,000 were not counted"),
        second,
    ):
        second.send(some_rows(5000, 9))
    assert site.rows("s") == 100 * batches


def test_a_lost_acknowledgement_is_not_mistaken_for_that_of_another_run(site):
    worker = site.worker()
    with Proxy(worker.address) as proxy:
        cut_off = Producer([proxy.address], "s", job="load")
        cut_off.send(some_rows(10))
        cut_off.flush()
        proxy.stall()
        cut_off.send(some_rows(20))
        eventually(lambda: cut_off.progress.in_doubt)
        with Producer([worker.address], "s", job="load") as other:
            other.send(some_rows(10))
            other.send(some_rows(30))
        proxy.cut()
        proxy.heal()
        with pytest.raises(RowsInDoubtError, match=r"other rows.* 10 rows are durable"):
            cut_off.close()
    assert site.rows("s") == 40


def test_send_refuses_a_repeated_number_with_another_checksum_also_after_a_restart(site):
    worker = site.worker()
    worker_id = call(worker, "Resume", pb.ResumeRequest(stream="s", producer="p")).worker_id

    def numbered(number, checksum):
        sequence = {"producer": "p", "worker_id": worker_id, "number": number, "checksum": checksum}
        return send(worker, {"x": [1], "y": [2]}, sequence=sequence).rows

    assert [numbered(1, 11), numbered(2, 22)] == [1, 1]
    worker.restart()
    assert [numbered(1, 11), numbered(2, 22)] == [0, 0]
    for number in (1, 2):
        with pytest.raises(ConflictError, match="other rows"):
            numbered(number, 33)


def test_a_job_never_calls_a_changed_batch_sent_already(site):
    worker = site.worker()
    run_job(worker, 3)
    producer = Producer([worker.address], "s", job=Job("load", "v1"))
    producer.send(some_rows(100, 0))
    with pytest.raises(ConflictError, match="other rows"):
        producer.send(some_rows(100, 7))
    assert (producer.progress.already, producer.progress.unsent) == (100, (range(100, 200),))


@pytest.mark.slow
def test_a_drop_reaches_the_runs_that_the_aggregator_never_heard_of(site):
    with Proxy(site.aggregator.address) as link:
        worker = site.worker(aggregator=link.address)
        assert run_job(worker, 6) == (0, 600)
        link.refuse()
        worker.restart()
        with pytest.warns(CopulaStreamWarning, match="not yet visible"):
            assert run_job(worker, 10) == (600, 400)
        site.client.drop(stream="s")
        link.heal()
        eventually(lambda: call(worker, "Flush", pb.FlushRequest(stream="s")).visible)
        assert site.client.status().streams == ()
        assert run_job(worker, 10) == (0, 1000)
        assert site.rows("s") == 1000 and site.client.copula("s").kendall_tau().coverage.complete


@pytest.mark.slow
def test_a_job_runs_again_after_forget_only_if_none_of_its_rows_count(site):
    worker = site.worker()
    run_job(worker, 2)
    worker.options["forget"] = ["s"]
    worker.restart()
    worker.options["forget"] = []
    with pytest.raises(ConflictError, match=r"--forget s.*could count twice"):
        run_job(worker, 2)
    site.aggregator.stop()
    worker.restart()
    with pytest.raises(UnavailableError, match="only the aggregator knows"):
        run_job(worker, 2, timeout=0.5)
    site.aggregator.start()
    site.reconnect()
    assert site.rows("s") == 200 and site.client.copula("s").kendall_tau().coverage.complete
    site.client.drop(stream="s")
    assert run_job(worker, 2) == (0, 200) and site.rows("s") == 200


def test_a_job_whose_spec_was_refused_runs_again_after_forget(site):
    first, second = site.worker(), site.worker()
    with Producer([first.address], "s") as producer:
        producer.send(some_rows(5))
    with pytest.raises(IncompatibleSummaryError):
        run_job(second, 2, epsilon=0.02)
    second.options["forget"] = ["s"]
    second.restart()
    assert run_job(second, 2) == (0, 200)
    assert site.rows("s") == 205 and site.client.copula("s").kendall_tau().coverage.complete


def test_a_worker_learns_the_spec_of_a_send_without_one_from_its_aggregator(site):
    first, second = (site.worker(push_interval=3600) for _ in range(2))
    send(first, {"a": [1, 2], "b": [10, 20]})
    assert send(second, {"b": [30], "a": [3]}, flush=True).flush.visible
    call(first, "Flush", pb.FlushRequest(stream="s"))
    pair = site.client.copula("s")
    assert (pair.n, pair.columns, pair.quantile("b", 1.0).value) == (3, ("a", "b"), 30)


def test_a_send_without_a_spec_can_join_a_stream_with_windows_but_not_begin_one(site):
    first, second = site.worker(), site.worker()
    timed = {"columns": {"x": [1], "y": [2]}, "more": {"times": ["2013-01-01"]}, "flush": True}
    with pytest.raises(InvalidInputError, match="no window"):
        send(second, **timed)
    with Producer([first.address], "s", time="t", window="1d") as producer:
        producer.send(some_rows(2) | {"t": ["2013-01-01", "2013-01-02"]})
    resumed = call(second, "Resume", pb.ResumeRequest(stream="s", producer="p", wants_spec=True))
    assert resumed.spec.window == "1d"
    assert send(second, **timed).flush.visible and site.rows("s") == 3


def test_a_refused_cell_fails_only_the_flushes_of_rows_in_it(tmp_path):
    def rows(*labels):
        return some_rows(len(labels)) | {"g": labels}

    with Site(tmp_path, limits=Limits(cells=1)) as site:
        worker = site.worker()
        with Producer([worker.address], "s", by="g") as producer:
            producer.send(rows("a"))
            producer.flush()
            producer.send(rows("a", "b"))
            for _ in range(2):
                with pytest.raises(IncompatibleSummaryError, match="cells=N"):
                    producer.flush()
            producer.send(rows("a"))
        with Producer([worker.address], "s", by="g") as other:
            other.send(rows("a"))
        for label, is_taken in (("a", True), ("b", False)):
            more = {"labels": [{"name": "g", "values": [label]}]}
            flush = send(worker, {"x": [1], "y": [2]}, more=more, flush=True).flush
            assert (flush.visible, flush.refused) == (is_taken, not is_taken)
        assert site.rows("s") == 5 and not site.client.copula("s").kendall_tau().coverage.complete


@pytest.mark.slow
def test_a_worker_that_stops_without_its_aggregator_says_how_many_rows_only_it_has(site, caplog):
    worker = site.worker()
    send(worker, some_rows(30), flush=True)
    site.aggregator.stop()
    send(worker, some_rows(1200))
    for _ in range(2):
        caplog.clear()
        worker.restart()
        assert f"1,200 rows of the stream s are only in {worker.state}" in caplog.text


@pytest.mark.slow
def test_a_stopping_worker_waits_a_while_for_its_aggregator(site, caplog):
    caplog.set_level(logging.INFO)
    worker = site.worker(handover_seconds=300)
    site.aggregator.stop()
    send(worker, some_rows(7))
    (stopping := threading.Thread(target=worker.stop)).start()
    eventually(lambda: "to push the last rows of s" in caplog.text)
    site.aggregator.start()
    stopping.join()
    site.reconnect()
    assert site.rows("s") == 7 and "only in" not in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(("ending", "lost"), [(signal.SIGTERM, 0), (signal.SIGKILL, 200)])
def test_a_producer_tells_how_many_rows_went_with_a_replaced_worker(site, tmp_path, ending, lost):
    with ForkedCluster(tmp_path / "cluster") as cluster, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CopulaStreamWarning)
        worker = cluster.worker(site.aggregator, "--push-interval", 3600)
        with Producer([worker.address], "s", timeout=300) as producer:
            producer.send(some_rows(50))
            eventually(lambda: producer.progress.durable == 50)
            call(worker, "Flush", pb.FlushRequest(stream="s"))
            producer.send(some_rows(200))
            eventually(lambda: producer.progress.durable == 250)
            worker.stop(ending)
            shutil.rmtree(worker.state)
            worker.start()
            producer.send(some_rows(1))
    told = [str(each.message) for each in caught if each.category is CopulaStreamWarning]
    assert [("; 200 rows that it had acknowledged are not at" in each) for each in told] == [True] * bool(
        lost
    )
    assert (producer.progress.durable, producer.progress.lost) == (251 - lost, lost)
    assert site.rows("s") == 251 - lost


@pytest.mark.parametrize("lost", [0, 200])
def test_so_does_the_flush_of_a_producer_that_was_idle(site, monkeypatch, lost):
    monkeypatch.setattr("copulastream_client.lane._IDLE_SECONDS", 0.01)
    with Proxy(site.aggregator.address) as link, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CopulaStreamWarning)
        worker = site.worker(aggregator=link.address)
        with Producer([worker.address], "s") as producer:
            if lost:
                link.refuse()
            producer.send(some_rows(200))
            eventually(lambda: producer.progress.durable == 200)
            worker.stop()
            shutil.rmtree(worker.state)
            link.heal()
            worker.start()
    told = [str(each.message) for each in caught if each.category is CopulaStreamWarning]
    assert [("; 200 rows that it had acknowledged are not at" in each) for each in told] == [True] * bool(
        lost
    )
    assert producer.progress.durable == site.rows("s") == 200 - lost


def test_so_does_the_error_of_a_producer_that_has_rows_in_doubt(site):
    with Proxy(site.aggregator.address) as link:
        link.refuse()
        worker = site.worker(aggregator=link.address)
        with Proxy(worker.address) as proxy:
            producer = Producer([proxy.address], "s")
            producer.send(some_rows(200))
            eventually(lambda: producer.progress.durable == 200)
            proxy.mute()
            producer.send(some_rows(20))
            eventually(lambda: producer.progress.in_doubt)
            proxy.refuse()
            worker.stop()
            shutil.rmtree(worker.state)
            link.heal()
            worker.start()
            proxy.heal()
            with pytest.raises(RowsInDoubtError, match=r"200 rows .* are lost\. 0 rows are durable"):
                producer.flush()
