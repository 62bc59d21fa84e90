"""A commit appends rows, and rewrites a cell only now and then. Either way each row counts once.

A longer run of the seeded test: TEST_SEEDS=200 pytest tests/server/worker/test_increments.py
"""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from copulastream_client import Producer
from copulastream_server.worker import writer
from copulastream_server.worker.store import Draft, PartKind, cells, sweeper
from tests.support.proxy import Proxy
from tests.support.sweeps import sweep_size
from tests.support.waiting import eventually
from tests.support.workers import Site, assert_holds, metric, some_rows

SEEDS = sweep_size("TEST_SEEDS", quick=2, full=4)


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site


def stored(worker, query):
    with closing(sqlite3.connect(worker.state / "state.sqlite")) as db:
        return db.execute(query).fetchall()


def labelled(n, labels, seed=0):
    return some_rows(n, seed) | {"g": np.arange(n) % labels}


def test_a_new_row_is_appended_without_loading_its_cell_and_travels_alone(site, monkeypatch):
    with Proxy(site.aggregator.address) as link:
        worker = site.worker(aggregator=link.address, cache_bytes=1)
        tables = [labelled(100_000, 10), labelled(10, 10, 1), labelled(10, 10, 2)]
        with Producer([worker.address], "s", by="g", timeout=300) as producer:
            producer.send(tables[0])
            producer.flush()
            ((summaries,),), before = stored(worker, "SELECT sum(n) FROM cells"), link.bytes_to_target
            monkeypatch.delattr(writer.CellWriter, "load")
            for table in tables[1:]:
                producer.send(table)
                producer.flush()
        assert summaries == 100_000 and link.bytes_to_target - before < 20_000 < before / 10
    assert_holds(site.client.copula("s"), *(np.concatenate([t[name] for t in tables]) for name in "xy"))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SEEDS))
def test_rows_count_once_through_appends_rewrites_failures_and_sweeps(site, tmp_path, monkeypatch, seed):
    rng, luck = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    monkeypatch.setattr(cells, "_DRAFT_PARTS", 2)
    monkeypatch.setattr(sweeper, "_LEAST_GARBAGE_BYTES", 0)
    monkeypatch.setattr(sweeper.Sweeper, "_used_bytes", lambda _: 0)
    monkeypatch.setattr("copulastream_server.worker.upkeep._TICK_SECONDS", 0.01)
    monkeypatch.setattr("copulastream_server.worker.ledger._REST_SECONDS", 0)
    monkeypatch.setattr("copulastream_server.worker.pending._DRAINED_BYTES", 1 if seed % 2 else 2**23)
    monkeypatch.setattr(writer, "_WORTH_DRAINING", 20)
    publish = Draft.publish

    def publish_or_fail(*arguments):
        has_cells = publish(*arguments)
        if luck.random() < 0.15:
            raise MemoryError
        return has_cells

    monkeypatch.setattr(Draft, "publish", publish_or_fail)
    by, tables = "g" if seed % 4 else (), []
    worker = site.worker(cache_bytes=int(rng.choice([1, 2**20])))
    settings = {
        "columns": ("x", "y", "z"),
        "by": by,
        "epsilon": 0.1,
        "keep_rows": 5,
        "hold_rows": seed % 4 != 3,
    }
    with Producer([worker.address], "s", timeout=300, **settings) as producer:
        for step in range(25):
            n = int(rng.choice([1, 20, 150, 900]))
            values = np.where(rng.random((3, n)) < 0.1, np.nan, rng.normal(size=(3, n)))
            weights = rng.integers(0, 4, n) if rng.random() < 0.3 else None
            table = dict(zip("xyz", values, strict=True)) | {"g": rng.integers(0, 5, n)}
            producer.send(table, weights)
            tables.append(table | {"w": np.ones(n, int) if weights is None else weights})
            if rng.random() < 0.6:
                producer.flush()
            if step == 15:
                worker.restart()
    worker.stop()
    x, y, g, w = (np.concatenate([table[name] for table in tables]) for name in "xygw")
    with Site(tmp_path / "fresh") as fresh:
        fresh.worker(worker.state)
        eventually(lambda: fresh.rows("s") == site.rows("s"))
        for each in (site, fresh):
            table = each.client.table("s").fetch()
            assert table.n + table.skipped == w.sum()
            for name, group in (table.groups("g") if by else {None: table}).items():
                chosen = ~np.isnan(x + y) & (w > 0) & (name is None or g == int(name))
                assert_holds(group.pair("x", "y"), x[chosen], y[chosen], w[chosen])


def test_large_cells_take_their_rows_before_the_commit_and_small_ones_still_append(site, monkeypatch):
    monkeypatch.setattr("copulastream_server.worker.timing.COMMIT_SECONDS", 600)
    monkeypatch.setattr("copulastream_server.worker.pending._DRAINED_BYTES", 1)
    worker, n = site.worker(metrics="127.0.0.1:0"), 30_000
    table = some_rows(n) | {"g": np.where(np.arange(n) < 5, 2, np.arange(n) % 2)}
    weights, few = 1 + np.arange(n) % 3, labelled(3, 3, 1) | {"g": [0, 2, 2]}
    with Producer([worker.address], "s", by="g", timeout=300) as producer:
        producer.send(table, weights)
        eventually(lambda: metric(worker.running.metrics_url, "worker_open_cells") == 2)
        assert not stored(worker, "SELECT * FROM cells") and not producer.progress.durable
        producer.send(few)
    kinds = stored(worker, "SELECT labels, kind % 4 FROM cells JOIN parts ON cell = cells.id ORDER BY labels")
    assert [kind for _, kind in kinds] == [PartKind.SUMMARY, PartKind.SUMMARY, PartKind.WEIGHTED_ROWS]
    x, y, g = (np.concatenate([table[name], few[name]]) for name in "xyg")
    weights = np.append(weights, [1, 1, 1])
    for name, group in site.client.table("s").fetch().groups("g").items():
        assert_holds(group.pair(), *(each[g == int(name)] for each in (x, y, weights)))


@pytest.mark.slow
def test_rewritten_and_dropped_cells_leave_the_folder(site, monkeypatch):
    monkeypatch.setattr(sweeper, "_LEAST_GARBAGE_BYTES", 0)
    worker = site.worker()
    with Producer([worker.address], "s", timeout=300) as producer:
        for seed, n in enumerate([10, 10, 30_000, 30_000, 30_000, 10]):
            producer.send(some_rows(n, seed))
            producer.flush()
    eventually(lambda: len(stored(worker, "SELECT * FROM parts")) <= 3)
    assert stored(worker, "SELECT kind % 4 FROM parts")[-2:] == [(PartKind.SUMMARY,), (PartKind.ROWS,)]
    site.client.drop(stream="s")
    eventually(lambda: not stored(worker, "SELECT id FROM parts UNION ALL SELECT id FROM cells"))


@pytest.mark.parametrize("holds", [False, True])
def test_the_streams_own_setting_decides_whether_rows_are_held(site, holds):
    workers, value = [site.worker(), site.worker()], np.float64(1234.56789)
    for worker, wish in zip([workers[0], *workers], [holds, not holds, not holds], strict=True):
        with Producer([worker.address], "s", hold_rows=wish) as producer:
            producer.send({"x": [value, 1.0], "y": [2.0, 3.0]})
    table = site.client.table("s").fetch()
    assert (table.n, table.holds_rows) == (6, holds)
    for worker in workers:
        assert set(stored(worker, "SELECT kind % 4 FROM parts")) == {
            (PartKind.ROWS if holds else PartKind.SUMMARY,)
        }


def test_a_worker_that_could_not_ask_learns_the_setting_from_its_first_push(site):
    with Producer([site.worker().address], "s", hold_rows=False) as producer:
        producer.send(some_rows(3))
    with Proxy(site.aggregator.address) as link:
        link.refuse()
        worker = site.worker(aggregator=link.address)
        with Producer([worker.address], "s") as producer:
            producer.send(some_rows(4))
            eventually(lambda: producer.progress.durable)
            link.heal()
            eventually(lambda: site.rows("s") == 7)
            producer.flush()
            producer.send(some_rows(5))
    assert site.rows("s") == 12 and not site.client.table("s").fetch().holds_rows
    assert stored(worker, "SELECT kind % 4 FROM parts")[-1] == (PartKind.SUMMARY,)
