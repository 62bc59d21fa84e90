"""One stream, one damaged cell or one absent aggregator does not stop a worker, and its health is true."""

import logging
import sqlite3
import threading
from contextlib import closing

import numpy as np
import pytest

from copulastream.v1 import worker_pb2 as pb
from copulastream.v1.worker_pb2_grpc import WorkerServiceStub
from copulastream_client import Client, Producer
from copulastream_server.worker.store import Draft, Part
from copulastream_wire.channel import Connection
from tests.support.cluster import Cluster
from tests.support.disks import fill, on_a_small_disk
from tests.support.proxy import Proxy
from tests.support.waiting import eventually
from tests.support.workers import Site, assert_holds, call, is_serving, metric, some_rows

PAGE = 4096


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site


@pytest.mark.slow
def test_a_commit_of_100_000_cells_holds_up_no_other_stream_and_shows_nothing_half_done(site, monkeypatch):
    write, paused, may_go_on = Draft.write, threading.Event(), threading.Event()

    def write_and_pause(draft):
        write(draft)
        paused.set()
        may_go_on.wait()

    monkeypatch.setattr(Draft, "write", write_and_pause)
    worker = site.worker()
    with Producer([worker.address], "many", by="g", timeout=300) as many:
        many.send(some_rows(100_000) | {"g": np.arange(100_000)})
        paused.wait()
        try:
            with Producer([worker.address], "other", timeout=300) as other:
                other.send(some_rows(5))
            assert (site.rows("other"), site.rows("many"), many.progress.durable) == (5, 0, 0)
            # The rest of the commit would only make this test slow.
            monkeypatch.setattr(Draft, "add", lambda *_: None)
        finally:
            may_go_on.set()


@pytest.mark.slow
def test_a_new_producer_gets_in_while_40_flushes_wait_for_the_aggregator(site):
    with Proxy(site.aggregator.address) as link:
        worker = site.worker(aggregator=link.address)
        with Producer([worker.address], "s") as producer:
            producer.send(some_rows(1))
        link.stall()
        with Connection(worker.address) as connection:
            flush = WorkerServiceStub(connection.channel).Flush
            waiting = [flush.future(pb.FlushRequest(stream="s"), timeout=300) for _ in range(40)]
            with Producer([worker.address], "s", timeout=8) as producer:
                producer.send(some_rows(5))
                eventually(lambda: producer.progress.durable == 5)
                assert not any(each.done() for each in waiting)
                link.heal()
            assert all(each.result().visible for each in waiting)
    assert site.rows("s") == 6


def test_all_pairs_of_64_columns_travel(site):
    names = [f"c{number}" for number in range(64)]
    table = dict(zip(names, np.random.default_rng(0).normal(size=(64, 4000)), strict=True))
    with Producer([site.worker().address], "wide", columns=names, pairs="all", timeout=300) as producer:
        producer.send(table)
    assert_holds(site.client.table("wide").pair("c3", "c60"), table["c3"], table["c60"])


GROUPS, GROUP_ROWS = 6, 6000
TABLE = some_rows(GROUPS * GROUP_ROWS) | {"g": np.arange(GROUPS * GROUP_ROWS) // GROUP_ROWS}


def damage_the_last_summary(folder, extent):
    """Overwrite a byte of it, or the whole page on which it begins, in the file of a stopped worker."""
    path = folder / "state.sqlite"
    content = bytearray(path.read_bytes())
    start = content.rindex(b"\n\x04cell")
    if extent == "byte":
        content[start + 20] ^= 0xFF
    else:
        content[start // PAGE * PAGE : start // PAGE * PAGE + PAGE] = b"\xff" * PAGE
    path.write_bytes(content)


def worker_with_damage(site, extent):
    worker = site.worker()
    with Producer([worker.address], "s", by="g", timeout=300) as producer:
        producer.send(TABLE)
    worker.stop()
    damage_the_last_summary(worker.state, extent)
    return worker


@pytest.mark.filterwarnings("ignore:the answer is incomplete")
@pytest.mark.parametrize("extent", ["byte", "page"])
def test_damage_is_named_and_the_other_cells_are_pushed(site, tmp_path, caplog, extent):
    state = worker_with_damage(site, extent).state
    with Site(tmp_path / "fresh") as fresh:
        worker = fresh.worker(state)
        eventually(lambda: fresh.rows("s"))
        assert "of the stream s" in caplog.text and "is damaged in" in caplog.text
        call(worker, "Flush", pb.FlushRequest(stream="s"))
        table = fresh.client.table("s")
        groups = table.fetch().groups("g")
        assert GROUPS // 2 <= len(groups) < GROUPS
        for name, group in groups.items():
            assert_holds(group.pair(), *(TABLE[column][TABLE["g"] == int(name)] for column in "xy"))
        coverage = table.pair().kendall_tau().coverage
        assert not coverage.complete and "cannot read" in " ".join(coverage.left_out)


def test_a_damaged_cell_is_mended_from_the_aggregators_copy(site, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    worker = worker_with_damage(site, "byte")
    worker.start()
    eventually(lambda: "is mended" in caplog.text)
    worker.stop()
    with Site(tmp_path / "fresh") as fresh:
        fresh.worker(worker.state)
        eventually(lambda: fresh.rows("s") == GROUPS * GROUP_ROWS)
        assert_holds(fresh.client.copula("s"), TABLE["x"], TABLE["y"])


def test_a_cell_that_is_damaged_while_it_gets_rows_loses_none(site, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    worker, table = site.worker(metrics="127.0.0.1:0"), some_rows(3020) | {"g": np.zeros(3020, int)}
    with Producer([worker.address], "s", by="g", timeout=300) as producer:
        for rows in (slice(10), slice(10, 20), slice(20, None)):
            if rows.stop is None:
                with closing(sqlite3.connect(worker.state / "state.sqlite")) as db, db:
                    db.execute("UPDATE parts SET data = zeroblob(length(data)) WHERE id = 1")
            producer.send({name: column[rows] for name, column in table.items()})
            producer.flush()
    assert "the cell '0' of the stream s" in caplog.text
    assert_holds(site.client.copula("s"), table["x"], table["y"])
    eventually(lambda: "is mended" in caplog.text)
    eventually(lambda: metric(worker.running.metrics_url, "worker_damaged_cells") == 0)
    assert is_serving(worker.address)
    worker.stop()
    with Site(tmp_path / "fresh") as fresh:
        fresh.worker(worker.state)
        eventually(lambda: fresh.rows("s") == 3020)


@pytest.mark.slow
def test_a_worker_that_can_never_push_is_unhealthy_but_one_whose_aggregator_is_away_is_not(site, caplog):
    patient = site.worker()
    misled = site.worker(aggregator=patient.address)
    eventually(lambda: not is_serving(misled.address))
    assert "are a worker and an aggregator mixed up?" in caplog.text
    site.aggregator.stop()
    assert "nothing is listening" in call(patient, "Flush", pb.FlushRequest(stream="s")).problem
    assert is_serving(patient.address)


@pytest.mark.slow
def test_a_worker_whose_commits_keep_failing_is_unhealthy_until_one_works(site, monkeypatch, caplog):
    def fail(*_):
        raise MemoryError

    worker = site.worker()
    with Producer([worker.address], "s", timeout=300) as producer:
        with monkeypatch.context() as broken:
            broken.setattr(Part, "of_rows", fail)
            producer.send(some_rows(5))
            eventually(lambda: not is_serving(worker.address))
        assert "cannot commit the stream s" in caplog.text and "MemoryError" in caplog.text
    eventually(lambda: is_serving(worker.address))
    assert site.rows("s") == 5


@pytest.mark.slow
@on_a_small_disk(megabytes=40)
def test_a_worker_on_a_full_disk_starts_pushes_and_deletes(disk):
    with Cluster(disk.parent / "servers") as cluster:
        aggregator, worker = cluster.aggregator(wait=False), cluster.worker("127.0.0.1:1", wait=False)
        worker.kill()
        worker.state, worker.options = disk / "state", ["--aggregator", aggregator.address]
        worker.start()
        cluster.wait_until_ready()
        with Producer([worker.address], "old", by="g", timeout=300) as producer:
            producer.send(some_rows(600_000) | {"g": np.arange(600_000) % 500})
        worker.kill()
        fill(disk)
        worker.start()
        fill(disk)  # The start has emptied SQLite's log, which made some room.
        with Client(aggregator.address) as client, Producer([worker.address], "new", timeout=300) as producer:
            producer.send(some_rows(20_000))
            eventually(lambda: not is_serving(worker.address))
            assert "cannot write to the state folder" in worker.log and not producer.progress.durable
            client.drop(stream="old")
            producer.flush()
            assert [(each.name, each.rows) for each in client.status().streams] == [("new", 20_000)]
        eventually(lambda: is_serving(worker.address))
