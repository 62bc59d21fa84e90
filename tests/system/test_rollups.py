"""Roll-ups through real workers and aggregators. Each row's x is its own number, so rows can be listed."""

import json
import os
import sqlite3
import time
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest

from copulastream import InvalidInputError, TableSummary
from copulastream.cells.spec import Spec
from copulastream_client import Client, Producer, UnavailableError
from copulastream_server.aggregator.run import run_aggregator
from copulastream_server.kafka.partition import Partition
from copulastream_server.kafka.settings import Subscription
from copulastream_server.link import PartitionLink, Sender, Upstream
from copulastream_server.serving import ServerSettings
from tests.support.cluster import Cluster
from tests.support.waiting import eventually
from tests.support.workers import Site

TODAY = int(time.time()) // 86_400 * 86_400
SETTINGS = {"by": "site", "time": "at", "window": "1min"}
ROLLUP = ["1h@2d,1d@6d"]
# Three minutes in each of two hours, on a day that stays in minutes, one in hours and one in days.
TIMES = [
    TODAY - 86_400 * day + 3600 * hour + 60 * minute
    for day in (1, 4, 9)
    for hour in (3, 5)
    for minute in (1, 2, 40)
]
CELLS = 2 * (6 + 2 + 1)


class Sent:
    def __init__(self):
        self.times = []

    def to(self, worker, times=TIMES):
        numbers = len(self.times) + np.arange(2 * len(times))
        self.times += [*times, *times]
        rows = {"x": numbers, "y": -numbers, "site": np.repeat(["a", "b"], len(times)), "at": 2 * list(times)}
        with Producer([worker.address], "s", **SETTINGS) as producer:
            producer.send(rows)

    def are_in(self, client):
        fetched = client.table("s").fetch()
        assert sorted(fetched.rows.values[0]) == list(range(len(self.times)))
        by_day = {name: part.n for name, part in client.table("s").coarsened("1d").groups("window").items()}
        days, counts = np.unique(
            np.array(self.times, "datetime64[s]").astype("datetime64[D]"), return_counts=True
        )
        assert by_day == dict(zip(map(str, days), counts, strict=True))
        eventually(lambda: client.table("s").coverage.complete)


def stored_cells(server):

    with closing(sqlite3.connect(f"file:{server.state}/state.sqlite?mode=ro", uri=True)) as db:
        return db.execute("SELECT count(*) FROM cells").fetchone()[0]


@pytest.mark.slow
def test_minutes_become_hours_and_days_at_both_servers_and_late_rows_join_them(tmp_path):
    with Site(tmp_path) as site:
        sent, worker = Sent(), site.worker()
        sent.to(worker)
        assert stored_cells(worker) == stored_cells(site.aggregator) == 2 * len(TIMES)

        site.aggregator.options["rollup"] = ROLLUP
        site.aggregator.restart()
        site.reconnect()
        eventually(lambda: stored_cells(worker) == stored_cells(site.aggregator) == CELLS)
        sent.are_in(site.client)
        sent.to(worker, [each + 120 for each in TIMES[6:]])
        sent.are_in(site.client)
        assert stored_cells(worker) == stored_cells(site.aggregator) == CELLS
        assert list(site.client.status().streams[0].rolled_up) == ["1h", "1d"]

        # An empty aggregator without the option learns the watermarks from the worker that refills it.
        worker.restart()
        site.aggregator.stop()
        site.aggregator.state, site.aggregator.options = tmp_path / "empty", {}
        site.aggregator.start()
        site.reconnect()
        sent.to(worker)
        eventually(lambda: site.rows("s") == len(sent.times))
        sent.are_in(site.client)
        assert len(site.client.table("s").windows) == CELLS // 2


@pytest.mark.slow
def test_a_worker_that_was_away_brings_what_its_rolled_up_cells_lack(tmp_path):
    with Site(tmp_path) as site:
        sent, worker = Sent(), site.worker()
        sent.to(worker)
        site.aggregator.stop()
        with pytest.warns(Warning, match="aggregator"):
            sent.to(worker, TIMES[::2])
        worker.stop()
        site.aggregator.options["rollup"] = ROLLUP
        site.aggregator.start()
        site.reconnect()
        eventually(lambda: stored_cells(site.aggregator) == CELLS)
        assert site.rows("s") == 2 * len(TIMES)

        worker.start()
        eventually(lambda: site.rows("s") == len(sent.times))
        sent.are_in(site.client)


@pytest.mark.slow
def test_a_damaged_minute_is_mended_with_its_whole_window(tmp_path):
    with Site(tmp_path) as site:
        sent, worker = Sent(), site.worker()
        sent.to(worker)
        worker.stop()
        with closing(sqlite3.connect(worker.state / "state.sqlite")) as db, db:
            db.execute("UPDATE parts SET checksum = -1 WHERE id = (SELECT head FROM cells ORDER BY window)")
        site.aggregator.options["rollup"] = ROLLUP
        site.aggregator.restart()
        eventually(lambda: stored_cells(site.aggregator) == CELLS)
        worker.start()
        eventually(lambda: stored_cells(worker) == CELLS)

        site.aggregator.stop()
        site.aggregator.state = tmp_path / "empty"
        site.aggregator.start()
        site.reconnect()
        eventually(lambda: site.rows("s") == len(sent.times))
        sent.are_in(site.client)


@pytest.mark.slow
def test_servers_that_are_killed_while_they_roll_up_lose_and_double_nothing(tmp_path):
    """More rounds: TEST_FAULTS=40 TEST_SEED=1 pytest tests/system/test_rollups.py -k killed"""
    rng, rounds = (
        np.random.default_rng(int(os.environ.get("TEST_SEED", 0))),
        int(os.environ.get("TEST_FAULTS", 2)),
    )
    quickly, sent = ("--push-interval", "0.1"), Sent()
    with Cluster(tmp_path) as cluster:
        top = cluster.aggregator()
        site = cluster.aggregator(*quickly, "--upstream-rows", upstream=top)
        worker = cluster.worker(site, *quickly)
        for turn in range(rounds):
            # The watermarks move on in each round, while rows go on arriving for every age.
            sent.to(worker, (TODAY - 60 * rng.integers(1440, 1440 * 10, 400)).tolist())
            age = 220 - 180 * (turn + 1) // rounds
            top.options = ["--rollup", f"1h@{age}h,1d@{age + 60}h"]
            top.restart()
            time.sleep(rng.uniform(0, 2.5))
            (site if turn % 3 == 1 else worker).restart()
        sent.to(worker)
        with Client(top.address) as client:
            eventually(lambda: client.table("s").n == len(sent.times))
            sent.are_in(client)
            eventually(lambda: stored_cells(top) == stored_cells(site) == client.status().streams[0].cells)


@pytest.mark.slow
def test_a_site_follows_the_top(tmp_path):
    with ExitStack() as stack:
        top = stack.enter_context(run_aggregator(ServerSettings(), tmp_path / "top", rollup=ROLLUP))
        client = stack.enter_context(Client(top.address))
        site = stack.enter_context(
            Site(tmp_path, upstream=top.address, upstream_rows=True, push_interval=0.1)
        )
        sent, worker = Sent(), site.worker()
        sent.to(worker)
        eventually(lambda: stored_cells(worker) == stored_cells(site.aggregator) == CELLS)
        sent.to(worker)
        eventually(lambda: client.table("s").n == len(sent.times))
        sent.are_in(client)
        with pytest.raises(InvalidInputError, match="top aggregator"):
            stack.enter_context(
                run_aggregator(ServerSettings(), tmp_path / "x", upstream=top.address, rollup=ROLLUP)
            )


@pytest.mark.slow
@pytest.mark.parametrize("hold_rows", [True, False])
def test_owners_of_a_kafka_partition_roll_up_whenever_they_hear_of_it(tmp_path, hold_rows):
    rng, spec = np.random.default_rng(0), Spec.of(**SETTINGS, hold_rows=hold_rows)
    times = rng.choice(TIMES, 300).tolist()
    wanted = Subscription(brokers="", topic="t", stream="s", spec=spec)
    with Site(tmp_path) as site, ExitStack() as stack:
        upstream, owners, furthest = stack.enter_context(closing(Upstream(site.aggregator.address))), [], 0
        for step in range(30):
            if step in (8, 18):
                site.aggregator.options["rollup"] = ROLLUP if step == 18 else ["1h@2d"]
                site.aggregator.restart()
                site.reconnect()
                eventually(lambda step=step: len(site.client.status().streams[0].rolled_up) == step // 8)
            if step % 7 == 0:
                link = PartitionLink(upstream, Sender.partition("c", "t", 0, ""), "s", spec)
                owners.append(stack.enter_context(closing(Partition(0, wanted, link))))
            owner = owners[rng.integers(len(owners))]
            for offset in range(owner.offset, owner.offset + rng.integers(1, 10)):
                record = {"x": offset, "y": offset, "site": "a", "at": times[offset]}
                owner.read(offset, json.dumps(record).encode())
            eventually(lambda owner=owner: pushed(owner))
            furthest = max(furthest, owner.offset)
            assert site.rows("s") == furthest
        eventually(lambda: stored_cells(site.aggregator) == CELLS // 2)
        eventually(lambda: site.client.table("s").n == furthest)
        listed = site.client.table("s").fetch().pair().quantile("x", (np.arange(furthest) + 0.5) / furthest)
        assert np.all((listed.lower <= np.arange(furthest)) & (np.arange(furthest) <= listed.upper))


def pushed(partition):
    with suppress(UnavailableError):
        return partition.push() is None


def test_questions_never_split_a_rolled_up_window(tmp_path):
    local = TableSummary(**SETTINGS)
    local.update({"x": range(len(TIMES)), "y": range(len(TIMES)), "site": ["a"] * len(TIMES), "at": TIMES})
    with Site(tmp_path, rollup=ROLLUP) as site:
        site.client.push("s", local, source="file")
        eventually(lambda: stored_cells(site.aggregator) == CELLS // 2)
        table, hour = site.client.table("s"), TODAY - 4 * 86_400 + 3 * 3600
        assert table.select(since=hour).n == local.select(since=hour).n == 12
        with pytest.raises(InvalidInputError, match=r"rolled up into 1h.*nearest edges"):
            _ = table.select(since=hour + 120).n
        # A length moves back to the start of the window that it lands in.
        minutes = (int(time.time()) - hour) // 60 - 30
        assert table.select(since=f"{minutes}min").n == 12
        assert table.select(since=f"{minutes}min").coverage.since.timestamp() == hour
        assert table.select(until=TODAY - 8 * 86_400).coverage.until.timestamp() == TODAY - 8 * 86_400

        with pytest.raises(InvalidInputError, match="rolled up into 1d, and have no one hour"):
            table.groups("hour")
        assert {name: part.n for name, part in table.select(since=hour).groups("hour").items()} == {
            "3": 6,
            "5": 6,
        }
        assert [part.n for part in table.coarsened("1h").groups("window").values()] == [6, 3, 3, 3, 3]
        assert table.fetch().spec.window == "1d" and table.select(since=hour).fetch().spec.window == "1h"
        assert table.select(since=TODAY - 86_400).fetch().spec.window == "1min"
