"""A worker's ended runs are merged, and no restored or copied folder can make that count a row twice."""

import shutil
import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest

from copulastream.v1.worker_pb2 import FlushRequest
from copulastream_client import ConflictError, Producer
from copulastream_server.aggregator import merged_runs
from copulastream_server.worker import compaction
from tests.support.proxy import Proxy
from tests.support.waiting import eventually
from tests.support.workers import Site, assert_holds, call, some_rows


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr(merged_runs, "_QUIET_BEATS", 0)
    monkeypatch.setattr(compaction, "_FIRST_PAUSE_SECONDS", 0.05)
    monkeypatch.setattr(compaction, "_LONGEST_PAUSE_SECONDS", 0.2)
    monkeypatch.setattr("copulastream_server.aggregator.run._CHORE_SECONDS", 0.1)
    with Site(tmp_path) as site:
        yield site


@pytest.fixture
def merging(monkeypatch):
    """Switches compaction on or off. It begins off."""

    def switch(is_on):
        monkeypatch.setattr(compaction, "_LEAST_RUNS", 3 if is_on else 1000)

    switch(False)
    return switch


class Sent:
    def __init__(self):
        self.tables = []

    def to(self, worker, n=50, **settings):
        self.tables.append(table := some_rows(n, len(self.tables)) | {"g": np.arange(n) % 2})
        with Producer([worker.address], "s", by="g", timeout=300, **settings) as producer:
            producer.send(table)

    def in_runs(self, worker, sizes, **settings):
        for n in sizes:
            self.to(worker, n, **settings)
            worker.restart()

    def check(self, site):
        x, y = (np.concatenate([table[name] for table in self.tables]) for name in "xy")
        eventually(
            lambda: (
                (each := site.client.status().streams) and each[0].rows == len(x) and not each[0].omissions
            )
        )
        assert_holds(site.client.copula("s"), x, y)


def holders(site):
    return [sender.id.rpartition("/")[2] for sender in site.client.status().senders if sender.holdings]


def is_one_merge(site):
    return [name[:7] for name in holders(site)] == ["merged-"]


def stored(worker, query):
    with closing(sqlite3.connect(worker.state / "state.sqlite")) as db:
        return db.execute(query).fetchone()[0]


@pytest.mark.slow
@pytest.mark.parametrize("hold_rows", [True, False])
def test_ended_runs_become_one_at_the_worker_and_the_aggregator(site, merging, tmp_path, hold_rows):
    worker, sent = site.worker(), Sent()
    for sizes in ([5, 9000, 50, 1], [700, 9000]):
        merging(False)
        sent.in_runs(worker, sizes, hold_rows=hold_rows)
        merging(True)
        eventually(lambda: is_one_merge(site) and stored(worker, "SELECT count(*) FROM parts") == 2)
        sent.check(site)
    assert site.client.copula("s").kendall_tau().coverage.sources == 6
    eventually(lambda: len(site.client.status().senders) == 2)
    worker.stop()
    with Site(tmp_path / "fresh") as fresh:
        fresh.worker(worker.state)
        sent.check(fresh)


@pytest.mark.slow
def test_a_backup_from_before_the_merge_counts_nothing_twice_and_merges_only_its_new_runs(
    site, merging, tmp_path
):
    worker, sent = site.worker(), Sent()
    sent.in_runs(worker, [10, 20])
    worker.stop()
    backup = shutil.copytree(worker.state, tmp_path / "backup")
    worker.start()
    sent.in_runs(worker, [30])
    merging(True)
    eventually(lambda: is_one_merge(site))
    worker.stop()
    merging(False)
    restored = site.worker(backup)
    sent.in_runs(restored, [40, 50, 60])
    merging(True)
    eventually(lambda: [name[:7] for name in holders(site)] == ["merged-"] * 2)
    sent.check(site)


@pytest.mark.slow
def test_a_copy_of_a_live_folder_leaves_the_live_run_alone(site, merging, tmp_path, monkeypatch):
    monkeypatch.setattr(merged_runs, "_QUIET_BEATS", 4)
    worker, sent = site.worker(), Sent()
    sent.in_runs(worker, [10, 20, 30])
    sent.to(worker)
    (copy := tmp_path / "copy").mkdir()
    with closing(sqlite3.connect(worker.state / "state.sqlite")) as db:
        db.execute("VACUUM INTO ?", (str(copy / "state.sqlite"),))
    twin = site.worker(copy)
    call(twin, "Flush", FlushRequest(stream="s"))
    for _ in range(2):  # Each flush is a heartbeat, by which the run shows that it is alive.
        call(worker, "Flush", FlushRequest(stream="s"))
    merging(True)
    eventually(lambda: len(holders(site)) == 2)
    sent.to(worker)
    sent.to(twin)
    sent.check(site)
    assert sum(name.startswith("merged-") for name in holders(site)) == 1


def test_a_drop_and_forget_reach_a_merge_that_was_never_pushed(site, merging, monkeypatch):
    with Proxy(site.aggregator.address) as link:
        worker, sent = site.worker(aggregator=link.address), Sent()
        sent.in_runs(worker, [10, 20])
        sent.in_runs(worker, [30], job="load")
        with monkeypatch.context() as cut:
            cut.setattr("copulastream_server.worker.outbox.Runs.note_merged", lambda *_: None)
            merging(True)
            eventually(lambda: stored(worker, "SELECT count(*) FROM holdings") == 1)
            worker.stop()
        forgetful = site.worker(shutil.copytree(worker.state, worker.state.with_name("copy")), forget=["s"])
        with pytest.raises(ConflictError, match="could count twice"):
            Producer([forgetful.address], "s", by="g", job="load")
        site.client.drop(stream="s")
        worker.start()
        eventually(lambda: stored(worker, "SELECT count(*) FROM streams") == 0)
        assert site.client.status().streams == ()


@pytest.mark.slow
def test_merged_runs_are_rolled_up_like_any_other(site, merging, tmp_path):
    worker, hour = site.worker(), (int(time.time()) // 3600 - 100) * 3600
    tables = [some_rows(6, run) | {"t": hour + 600 * np.arange(6) + 60 * run} for run in range(3)]
    for table in tables:
        with Producer([worker.address], "s", time="t", window="1min") as producer:
            producer.send(table)
        worker.restart()
    merging(True)
    eventually(lambda: is_one_merge(site))
    site.aggregator.options["rollup"] = ["1h@1d"]
    site.aggregator.restart()
    eventually(lambda: stored(worker, "SELECT count(*) FROM cells") == 1)
    worker.stop()
    with Site(tmp_path / "fresh") as fresh:
        fresh.worker(worker.state)
        eventually(lambda: fresh.rows("s") == 18)
        site.reconnect()
        for each in (site, fresh):
            coverage = each.client.copula("s").kendall_tau().coverage
            assert (coverage.rows, coverage.sources, coverage.complete) == (18, 3, True)


@pytest.mark.slow
def test_an_aggregator_that_dies_just_after_freeing_a_merge_does_not_wait_for_it(
    site, merging, tmp_path, monkeypatch
):
    monkeypatch.setattr("copulastream_server.aggregator.roster.Roster.save", lambda *_, **__: None)
    worker, sent = site.worker(), Sent()
    for sizes in ([10, 20, 30], [40, 50]):
        merging(False)
        sent.in_runs(worker, sizes)
        merging(True)
        eventually(lambda: is_one_merge(site))
    (state := tmp_path / "crashed" / "server-0").mkdir(parents=True)
    with closing(sqlite3.connect(site.aggregator.state / "state.sqlite")) as db:
        db.execute("VACUUM INTO ?", (str(state / "state.sqlite"),))
    with Site(state.parent) as restarted:
        (stream,) = restarted.client.status().streams
        assert (stream.rows, stream.omissions) == (150, ())
