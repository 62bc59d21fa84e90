"""`erase` takes cells from answers and from every state folder, and leaves later rows alone."""

import os
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from copulastream import InvalidInputError, TableSummary
from copulastream_client import Producer
from copulastream_server.aggregator import erasures
from copulastream_server.folder import StateFolder
from copulastream_wire.errors import StorageError
from tests.support.commands import fail, succeed
from tests.support.waiting import eventually
from tests.support.workers import Site, assert_holds

SETTINGS = {"by": ("customer", "note"), "time": "t", "window": "1h"}
SECRET = "confidential-note"


def rows(customer, n, hour=0, seed=0, note="plain"):
    x, y = np.random.default_rng(seed).standard_normal((2, n))
    return {"x": x, "y": y, "customer": [customer] * n, "note": [note] * n, "t": np.full(n, 3600 * hour)}


def send(worker, *tables):
    with Producer([worker.address], "s", **SETTINGS) as producer:
        for table in tables:
            producer.send(table)


def summary(*tables):
    made = TableSummary(**SETTINGS)
    for table in tables:
        made.update(table)
    return made


def settles_at(site, n):
    table = site.client.table("s")
    eventually(lambda: site.rows("s") == n and table.n == n and table.coverage.complete)


def stored(server):
    return b"".join(each.read_bytes() for each in server.state.glob("state.sqlite*"))


def pieces_with_the_secret(aggregator):
    query = (
        "SELECT data FROM pieces JOIN contributions AS c ON c.id = contribution"
        " JOIN cells ON cells.id = cell WHERE instr(labels, ?)"
    )
    with closing(sqlite3.connect(aggregator.state / "state.sqlite")) as db:
        return [data[-60:-10] for (data,) in db.execute(query, (SECRET,))]


@pytest.fixture
def top(tmp_path):
    with Site(tmp_path / "top") as top:
        yield top


@pytest.fixture
def site(tmp_path, top):
    with Site(
        tmp_path / "site", upstream=top.aggregator.address, upstream_rows=True, push_interval=0.1
    ) as site:
        yield site


@pytest.mark.slow
def test_rows_go_from_every_level_and_folder_also_at_a_worker_that_is_away(top, site, monkeypatch):
    near, far, away = top.worker(), site.worker(), site.worker()
    private = rows("acme", 50, seed=2, note=SECRET)
    for worker in (near, far, away):
        send(worker, private, rows("other", 10))
    far.restart()
    send(far, private)
    site.client.push("s", summary(private, rows("other", 10)), source="lab")
    away.stop()
    settles_at(top, 290)
    servers = top.aggregator, site.aggregator, near, far, away
    traces = [SECRET.encode(), private["x"][7].tobytes()]
    traces += pieces_with_the_secret(top.aggregator) + pieces_with_the_secret(site.aggregator)
    assert all(any(trace in stored(server) for trace in traces[1:]) for server in servers)

    monkeypatch.setattr("copulastream_server.aggregator.service._ERASING_SECONDS", 0)
    assert top.client.erase("s", where={"customer": "acme"}, dry_run=True).rows == 250
    assert top.rows("s") == 290
    assert top.client.erase("s", where={"customer": "acme"}).rows == 250
    assert top.client.table("s").n == 40
    eventually(
        lambda: (found := top.client.status().warnings) and found[0].count("/") == 1 and "worker/" in found[0]
    )
    settles_at(top, 40)
    assert [SECRET.encode() in stored(server) for server in servers] == [False] * 4 + [True]

    send(far, later := rows("acme", 5, seed=1))
    away.start()
    eventually(lambda: not top.client.status().warnings)
    assert not any(trace in stored(server) for server in servers for trace in traces)
    settles_at(top, 45)
    assert_holds(top.client.table("s").select(where={"customer": "acme"}).pair(), later["x"], later["y"])


@pytest.mark.slow
def test_rows_for_the_very_same_cells_count_as_soon_as_the_call_returns(top, site):
    workers = [top.worker(), site.worker()]
    for worker in workers:
        send(worker, rows("a", 3000, hour=1), rows("a", 10, hour=2))
    settles_at(top, 6020)
    url = f"grpc://{top.aggregator.address}/s"
    printed = succeed("erase", url, "--since", "1970-01-01T01:00", "--until", "1970-01-01T02:00", "--json")
    assert printed.json == {"rows": 6000, "waiting_for": []}

    # A worker that is new has never heard of the erasure, and must not apply it to its own rows.
    site.aggregator.stop()
    with pytest.warns(match="cannot reach|not answer"):
        send(site.worker(), rows("a", 7, hour=1))
    site.aggregator.start()
    for worker in workers:
        send(worker, rows("a", 7, hour=1))
    settles_at(top, 41)
    for server in (top.aggregator, site.aggregator, *workers):
        server.restart()
    send(workers[1], rows("a", 1, hour=1))
    settles_at(top, 42)


def test_a_replica_that_is_away_is_named_and_erases_without_giving_the_rows_back(tmp_path, monkeypatch):
    monkeypatch.setattr("copulastream_server.aggregator.peers.ROUND_SECONDS", 0.2)
    with Site(tmp_path / "a") as a, Site(tmp_path / "b", peers=[a.aggregator.address]) as b:
        a.aggregator.options["peers"] = [b.aggregator.address]
        a.aggregator.restart()
        a.client.push("s", summary(rows("acme", 20, note=SECRET), rows("other", 10)), source="lab")
        settles_at(b, 30)
        b.aggregator.stop()
        assert a.client.erase("s", where={"customer": "acme"}).waiting_for == (
            f"peer/{b.aggregator.address}",
        )
        a.client.push("s", summary(rows("acme", 3)), source="later")
        b.aggregator.start()
        eventually(lambda: not a.client.status().warnings)
        assert SECRET.encode() not in stored(a.aggregator) + stored(b.aggregator)
        settles_at(b, 13)
        settles_at(a, 13)


@pytest.mark.slow
def test_a_worker_that_is_restored_from_a_backup_erases_again(top, tmp_path):
    send(worker := top.worker(), rows("acme", 20), rows("other", 10))
    worker.stop()
    backup = shutil.copytree(worker.state, tmp_path / "backup")
    worker.start()
    assert top.client.erase("s", where={"customer": "acme"}).waiting_for == ()
    worker.stop()
    send(top.worker(backup), rows("other", 1))
    settles_at(top, 11)


def test_an_erasure_that_a_stop_cuts_short_is_finished_at_the_next_start(top, monkeypatch):
    top.client.push("s", summary(*(rows("acme", 1, hour) for hour in range(30)), rows("b", 5)), source="lab")
    monkeypatch.setattr(erasures, "_CELLS_AT_ONCE", 4)
    with monkeypatch.context() as patch:
        patch.setattr(erasures.Erasures, "finish_deleting", lambda self: None)
        patch.setattr("copulastream_server.aggregator.service._ERASING_SECONDS", 0)
        assert top.client.erase("s", where={"customer": "acme"}).waiting_for
        top.aggregator.stop()
    top.aggregator.start()
    eventually(lambda: not top.client.status().warnings)
    assert top.client.table("s").n == 5


@pytest.mark.slow
def test_rows_are_not_called_gone_until_the_folder_has_been_rewritten(top, monkeypatch):
    def no_room(folder):
        raise StorageError("no room")

    top.client.push("s", summary(rows("acme", 5), rows("b", 5)), source="lab")
    monkeypatch.setattr(erasures, "_RETRY_SECONDS", 0)
    top.aggregator.restart()
    with monkeypatch.context() as patch:
        patch.setattr(StateFolder, "scrub", no_room)
        patch.setattr("copulastream_server.aggregator.service._ERASING_SECONDS", 1)
        result = top.client.erase("s", where={"customer": "acme"})
    assert (result.rows, result.waiting_for) == (5, (f"aggregator/{top.client.status().id}",))
    eventually(lambda: not top.client.status().warnings)


def test_what_cannot_be_meant_is_refused(top, monkeypatch):
    top.client.push("s", summary(rows("acme", 5)), source="lab")
    url = f"grpc://{top.aggregator.address}/s"
    assert "`drop` deletes a whole stream" in fail("erase", url)
    assert "custmer" in fail("erase", url, "--where", "custmer=acme")
    assert "nearest edges" in fail("erase", url, "--since", "1970-01-01T00:30")
    with pytest.raises(InvalidInputError, match="weekday"):
        top.client.erase("s", where={"weekday": "Thursday"})
    assert succeed("erase", url, "--where", "customer=acme", "--dry-run").out == "would erase 5 rows of s\n"
    monkeypatch.setenv("COPULASTREAM_SINCE", "1970-01-01")
    assert "COPULASTREAM_SINCE" in fail("erase", url, "--where", "customer=acme")
    assert top.rows("s") == 5


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("TEST_ERASURES", 1))))
def test_each_cell_ends_with_the_rows_sent_since_its_last_erasure(top, site, seed):
    rng, counts = np.random.default_rng(seed), {}
    workers, stopped = [top.worker(), site.worker(), site.worker()], set()
    send(workers[0], rows("kept", 1))
    for step in range(25):
        worker, customer, hour = workers[rng.integers(3)], "ab"[rng.integers(2)], int(rng.integers(2))
        if worker in stopped:
            stopped.remove(worker)
            worker.start()
        action = rng.choice(["send", "erase", "stop", "restart"], p=[0.6, 0.15, 0.15, 0.1])
        if action == "send":
            send(worker, rows(customer, n := int(rng.choice([1, 20, 2500])), hour, step))
            counts[customer, hour] = counts.get((customer, hour), 0) + n
        elif action == "erase":
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr("copulastream_server.aggregator.service._ERASING_SECONDS", 0)
                top.client.erase(
                    "s", where={"customer": customer}, since=3600 * hour, until=3600 * hour + 3600
                )
            counts.pop((customer, hour), None)
            # Rows count as later ones once the running servers have heard, which the call would wait for.
            running = [top.aggregator, site.aggregator, *set(workers) - stopped]
            eventually(lambda running=running: len({erasures_at(server) for server in running}) == 1)
        elif action == "stop":
            worker.stop()
            stopped.add(worker)
        else:
            (top, site)[rng.integers(2)].aggregator.restart()
            eventually(lambda: site.client.status().upstream.problem is None)
    for worker in stopped:
        worker.start()
    eventually(lambda: not top.client.status().warnings)
    settles_at(top, 1 + sum(counts.values()))
    for (customer, hour), n in counts.items():
        assert (
            top.client.table("s")
            .select(where={"customer": customer}, since=3600 * hour, until=3600 * hour + 3600)
            .n
            == n
        )


def erasures_at(server):
    with closing(sqlite3.connect(server.state / "state.sqlite")) as db:
        return db.execute("SELECT count(*) FROM erasures WHERE stage > 0").fetchone()[0]
