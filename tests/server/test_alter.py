"""A live stream gains columns, pairs and labels, and every row still counts exactly once."""

import threading

import numpy as np
import pytest

from copulastream import IncompatibleSummaryError, InvalidInputError, TableSummary
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_client import Client, NotFoundError, Producer
from tests.support.cluster import free_address
from tests.support.commands import fail, succeed
from tests.support.pushing import LocalAggregator, MemoryOutbox, catch_up, courier_of, table_of
from tests.support.waiting import eventually
from tests.support.workers import Site, assert_holds, some_rows

pytestmark = pytest.mark.filterwarnings("error::copulastream.CopulaStreamWarning")

OLD = {"columns": ("x", "y"), "by": ("g",)}
NEW = {"columns": ("x", "y", "z"), "by": ("g", "h")}


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site


class Feed:
    """Sends rows that have all the columns, and remembers them."""

    def __init__(self):
        self.batches = []

    def rows(self, n, settings):
        rows = some_rows(n, len(self.batches))
        rows |= {"z": rows["y"] ** 2, "g": np.resize(["a", "b"], n), "h": np.resize(["k"], n)}
        rows = {name: rows[name] for name in (*settings["columns"], *settings.get("by", ()))}
        self.batches.append(rows)
        return rows

    def send(self, worker, n, settings):
        with Producer([worker.address], "s", **settings) as producer:
            producer.send(self.rows(n, settings))
            producer.flush()

    def check(self, client):
        table = client.table("s")
        assert table.coverage.complete
        for x, y in [("x", "y"), ("y", "z")][: len(table.columns) - 1]:
            own = [rows for rows in self.batches if y in rows]
            assert_holds(table.pair(x, y), *(np.concatenate([rows[c] for rows in own]) for c in (x, y)))


@pytest.mark.slow
@pytest.mark.parametrize("n", [20, 6000])
@pytest.mark.parametrize("old", [OLD, {"columns": ("x", "y")}], ids=["labels", "one cell"])
def test_old_and_new_producers_share_an_altered_stream(site, n, old):
    worker, feed, new = site.worker(), Feed(), NEW | {"by": (*old.get("by", ()), "h")}
    feed.send(worker, n, old)
    feed.send(worker, 5, old)
    with pytest.raises(IncompatibleSummaryError):
        Feed().send(worker, n, new)
    spec = site.client.alter("s", add_columns="z", add_by="h")
    assert (spec.columns, spec.by) == (new["columns"], new["by"])
    assert site.client.alter("s", add_columns="z", add_by="h") == spec
    for settings in (new, old, new):
        feed.send(worker, n, settings)
        feed.check(site.client)
    assert site.client.table("s").select(where={"h": "k"}).n == 2 * n

    worker.restart()
    site.aggregator.restart()
    site.reconnect()
    feed.send(worker, 7, old)
    feed.send(site.worker(), 7, old)
    eventually(lambda: site.client.table("s").coverage.complete)
    feed.check(site.client)


@pytest.mark.slow
def test_a_worker_that_was_away_follows_and_refills_a_new_aggregator(site, tmp_path):
    worker, feed = site.worker(), Feed()
    feed.send(worker, 6000, OLD)
    feed.send(worker, 10, OLD)
    worker.stop()
    site.client.alter("s", add_columns="z")
    site.client.alter("s", add_by="h")
    worker.start()
    feed.send(worker, 10, NEW)
    feed.check(site.client)
    worker.stop()

    with Site(tmp_path / "rebuilt") as rebuilt:
        feed.send(rebuilt.worker(worker.state), 10, OLD)
        eventually(lambda: rebuilt.rows("s") == 6030 and rebuilt.client.table("s").coverage.complete)
        feed.check(rebuilt.client)


@pytest.mark.slow
def test_a_producer_that_never_pauses_loses_nothing(site):
    worker, feed, done = site.worker(), Feed(), threading.Event()
    feed.send(worker, 10, OLD)

    def produce():
        with Producer([worker.address], "s", **OLD) as producer:
            while not done.wait(0.005):
                producer.send(feed.rows(50, OLD))
            producer.flush()

    thread = threading.Thread(target=produce)
    thread.start()
    try:
        for change in ({"add_by": "h"}, {"epsilon": 0.02}, {"add_columns": "z"}, {"hold_rows": False}):
            before = site.rows("s")
            site.client.alter("s", **change)
            eventually(lambda before=before: site.rows("s") > before + 1000)
    finally:
        done.set()
        thread.join()
    feed.send(worker, 10, NEW)
    feed.check(site.client)


@pytest.mark.parametrize("epsilon", [0.002, 0.05])
def test_bounds_hold_after_the_accuracy_has_changed(site, epsilon):
    worker, feed = site.worker(), Feed()
    feed.send(worker, 20_000, OLD)
    assert site.client.alter("s", epsilon=epsilon).accuracy.epsilon == epsilon
    for settings in (OLD | {"epsilon": epsilon}, OLD):
        feed.send(worker, 20_000, settings)
        feed.check(site.client)


def test_a_new_pair_gets_the_rows_that_are_held(site):
    Feed().send(site.worker(), 30, NEW)
    site.client.alter("s", add_pairs=[("z", "x")])
    eventually(lambda: ("x", "z") in site.client.table("s").spec.pairs)
    assert site.client.table("s").pair("x", "z").n == 30
    assert not site.client.alter("s", hold_rows=False).hold_rows
    assert site.client.table("s").pair("x", "z").n == 30


def test_no_row_is_held_once_holding_is_turned_off(tmp_path):
    aggregator, outbox = LocalAggregator(tmp_path / "state"), MemoryOutbox()
    courier = courier_of(outbox.put(table_of(200, group=[str(each) for each in range(50)])), aggregator)
    catch_up(courier)
    aggregator.servicer.Alter(pb.AlterRequest(stream="s", hold_rows=False), None)
    outbox.append(table_of(1, group="0"))
    catch_up(courier)
    with aggregator.store.read() as reads:
        assert not reads.cells_with_held_rows("s", 0, 100)
    assert aggregator.view().n == 201 and aggregator.view().coverage().complete
    aggregator.close()


@pytest.mark.parametrize("altered", [0, 1], ids=["at the site", "at the top"])
def test_an_alteration_spreads_over_a_tree_whose_senders_never_learn(tmp_path, altered):
    lower, top = (LocalAggregator(tmp_path / name) for name in ("site", "top"))
    outbox = MemoryOutbox().put(table_of(5000, group=["a", "b"]))
    couriers = courier_of(outbox, lower), lower.as_site_of(top)
    catch_up(*couriers)
    request = pb.AlterRequest(stream="s", add_columns=["z"], add_by=["h"])
    assert (lower, top)[altered].servicer.Alter(request, None).changed
    catch_up(*couriers, *couriers)
    outbox.append(table_of(10, group=["a", "c"]))
    catch_up(*couriers)
    for aggregator in (lower, top):
        view = aggregator.view()
        assert (view.spec.columns, view.spec.by, view.n) == (("x", "y", "z"), ("group", "h"), 5010)
        assert view.coverage().complete and view.pair("x", "y").n == 5010
        aggregator.close()


def test_every_replica_is_altered_and_a_missing_one_is_named(site, tmp_path):
    table = TableSummary()
    table.update(some_rows(10))
    with Site(tmp_path / "other") as other:
        for each in (site, other):
            each.client.push("s", table, source="lab")
        addresses = ",".join([site.aggregator.address, free_address(), other.aggregator.address])
        with Client(addresses, timeout=2) as client, pytest.warns(UserWarning, match="not altered"):
            client.alter("s", add_by="h")
        for each in (site, other):
            eventually(lambda each=each: each.client.table("s").spec.by == ("h",))


def test_mistakes_are_refused_and_change_nothing(site):
    Feed().send(site.worker(), 10, OLD)
    before = site.client.table("s").spec
    for change in (
        {"add_pairs": [("x", "nothing")]},
        {"add_pairs": [("x", "x")]},
        {"add_pairs": ["xy"]},
        {"add_columns": [3]},
        {"epsilon": 2},
        {"epsilon": float("nan")},
    ):
        with pytest.raises(InvalidInputError):
            site.client.alter("s", **change)
    with pytest.raises(NotFoundError):
        site.client.alter("other", add_by="h")
    assert site.client.alter("s") == before


def test_the_command_says_what_the_stream_now_has(site):
    Feed().send(site.worker(), 10, OLD)
    url = f"grpc://{site.aggregator.address}/s"
    fail("alter", url)
    changes = "--add-columns", "z", "--add-pairs", "x:z", "--add-by", "h", "--tail-epsilon", "none"
    said = succeed("alter", url, *changes, "--no-hold-rows", "--json").json
    assert said["pairs"] == [["x", "y"], ["x", "z"]] and said["by"] == ["g", "h"]
    assert said["tail_epsilon"] is None and said["hold_rows"] is False
    succeed("alter", url, "--epsilon", "0.02")
