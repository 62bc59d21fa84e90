"""Seeded histories of real workers, a site and a top aggregator, under all that an operator can do to them.

The stores, services and links are the real ones. Only the network and the links' threads are replaced, so
that the seed decides the order of all calls. A disk is full when its folder's check for room says so.
Each row's x is a number of its own, so an answer's quantiles list the very rows that it holds.

More histories: TEST_HISTORIES=2000 pytest tests/system/test_histories.py
"""

import errno
import itertools
import os
import random
import shutil
from collections import Counter
from contextlib import suppress

import pytest
from prometheus_client import CollectorRegistry

from copulastream import CopulaStreamError
from copulastream.cells.spec import Spec
from copulastream.codec.table import encode_spec
from copulastream.v1 import rows_pb2, worker_pb2
from copulastream_server import room
from copulastream_server.limits import Limits
from copulastream_server.link import courier, links
from copulastream_server.worker.damage import Damages
from copulastream_server.worker.outbox import Runs
from copulastream_server.worker.service import WorkerService
from copulastream_server.worker.store import WorkerStore
from copulastream_server.worker.streams import Streams
from tests.support.histories import CALLER, SteppedLink, Wire, rows_in
from tests.support.pushing import LocalAggregator
from tests.support.sweeps import sweep_size

HISTORIES = sweep_size("TEST_HISTORIES", quick=6, full=12)
FIRST = int(os.environ.get("TEST_SEED", 0))
STEPS = 70
SPEC = Spec.of(by="group", epsilon=0.001)
OTHER_SPEC = Spec.of(("y", "x"), by="group", epsilon=0.001)


class Server:
    def __init__(self, world, name, upstream):
        self.world, self.upstream, self.path = world, upstream, world.folder / name
        self.link, self.is_full = None, False
        self.start()

    def restart(self, **settings):
        self.close()
        self.start(**settings)

    def push(self):
        if self.link:
            self.link._heartbeat_due = 0.0
            self.link.take_turn(collect=True)

    def fill_or_free_the_disk(self):
        self.is_full = not self.is_full

    def _watch_the_disk(self, folder):
        def check_commit(db):
            if self.is_full:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        folder._room.check_commit = check_commit


class Node(Server):
    def start(self, **limits):
        self.aggregator = aggregator = LocalAggregator(self.path, Limits(**limits))
        self._watch_the_disk(aggregator.store.folder)
        if self.upstream:
            outbox = aggregator.as_site_of(None, sends_rows=self.world.rng.random() < 0.5).outbox
            self.link = SteppedLink(Wire(self.world, self.upstream), [outbox], interval=0)

    def close(self):
        self.aggregator.close()

    def limit(self):
        self.restart(**self.world.rng.choice([{"cells": 1}, {"cells": 2}, {"senders": 1}, {"senders": 2}]))

    def damage(self):
        with suppress(CopulaStreamError), self.aggregator.store.folder.transaction(freeing=True) as db:
            if pieces := db.execute("SELECT id FROM pieces").fetchall():
                db.execute(
                    "UPDATE pieces SET data = substr(data, 2) WHERE id = ?", self.world.rng.choice(pieces)
                )

    def answer(self):
        """The rows that a query counts, and the reasons that it gives for being incomplete."""
        if "s" not in self.aggregator.store.streams:
            refusals = [why for each in self.aggregator.status().senders for why in each.refusals.values()]
            return Counter(), ["there is no such stream", *refusals]
        return rows_in(self.aggregator.pair()), self.aggregator.view().coverage().left_out


class Worker(Server):
    """`owed` are the rows that it has acknowledged, less those that it has deleted on purpose."""

    def start(self, forget=False):
        self.owed = getattr(self, "owed", set())
        self.store, wire = WorkerStore(self.path), Wire(self.world, self.upstream)
        if forget:
            self.store.forget_stream("s")
            self.owed = set()
        self._watch_the_disk(self.store.folder)
        damages = Damages(self.store, wire)
        self.streams = Streams(self.store, damages, Limits(), 2**26, CollectorRegistry())
        drop = self.streams.drop
        self.streams.drop = lambda stream: (drop(stream), self.owed.clear())
        runs = Runs(self.streams, damages, wire, 0)
        runs.start(self.path.name)
        self.service, (self.link,) = WorkerService(runs, wire), runs.link.result().links

    def close(self):
        self.streams.close()
        self.store.folder.close()

    def forget(self):
        self.restart(forget=True)

    def write(self, spec=SPEC):
        numbers = [next(self.world.numbers) for _ in range(self.world.rng.randint(1, 3))]
        with suppress(CopulaStreamError):
            self._send(numbers, spec)
            self.owed.update(numbers)
            print("sent", numbers)

    def write_with_another_spec(self):
        self.world.has_conflict = True
        self.write(OTHER_SPEC)

    def run_its_job(self):
        """Some or all batches of this worker's one job, from where the worker says that it stopped."""
        first, job = 10**6 * (1 + self.world.workers.index(self)), "job:" + self.path.name
        batches = [[first + 2 * at, first + 2 * at + 1] for at in range(self.world.rng.randint(1, 4))]
        with suppress(CopulaStreamError):
            for check_only in (True, False):
                terms = worker_pb2.Job(input="files", workers="one", check_only=check_only)
                request = worker_pb2.ResumeRequest(
                    stream="s", producer=job, spec=encode_spec(SPEC), job=terms
                )
                resumed = self.service.Resume(request, CALLER)
            for number, rows in enumerate(batches, start=1):
                if number > resumed.number:
                    place = worker_pb2.Sequence(producer=job, number=number, worker_id=resumed.worker_id)
                    self._send(rows, SPEC, place)
                self.owed.update(rows)

    def _send(self, numbers, spec, sequence=None):
        self.streams.recover()
        rows = rows_pb2.Rows(
            columns=[{"name": name, "values": numbers} for name in "xy"],
            labels=[{"name": "group", "values": ["abc"[number % 3] for number in numbers]}],
        )
        request = worker_pb2.SendRequest(stream="s", spec=encode_spec(spec), rows=rows, sequence=sequence)
        self.service.Send(request, CALLER)


class World:
    def __init__(self, seed, folder):
        self.rng, self.numbers, self.folder = random.Random(seed), itertools.count(1), folder
        self.stormy, self.in_flight, self.has_conflict = True, [], False
        self.nodes = {"top": Node(self, "top", None), "site": Node(self, "site", "top")}
        self.workers = [Worker(self, f"w{at}", name) for at, name in enumerate(["top", "site", "site"])]
        self.servers = [*self.workers, self.nodes["site"], self.nodes["top"]]
        self.dropped_rows = {node: set() for node in self.nodes.values()}

    def step(self):
        rng = self.rng
        node, worker, server = map(rng.choice, (list(self.nodes.values()), self.workers, self.servers))
        weights = [
            (worker.write, 16),
            (worker.run_its_job, 8),
            (server.push, 40),
            (self.replay, 10),
            (server.restart, 6),
            (worker.forget, 1.5),
            (worker.write_with_another_spec, 0.5),
            (node.limit, 2),
            (node.damage, 2),
            (server.fill_or_free_the_disk, 2),
            (self.drop_the_stream, 1.5),
            (lambda: self.drop_a_sender(node), 1.5),
            (lambda: self.check(node), 8),
        ]
        (action,) = rng.choices(*zip(*weights, strict=True))
        actor = getattr(getattr(action, "__self__", node), "path", self.folder)
        print(action.__name__, actor.name if actor != self.folder else "")  # Shown if the history fails.
        action()

    def replay(self):
        if self.in_flight:
            address, call = self.rng.choice(self.in_flight[-self.rng.choice([5, 30, 1000]) :])
            with suppress(CopulaStreamError):
                call(self.nodes[address].aggregator)

    def drop_the_stream(self):
        for node in self.nodes.values():
            counted, _ = node.answer()
            self.dropped_rows[node] |= {row for row in counted if row < 10**6}  # A job may send again.
            with suppress(CopulaStreamError):
                node.aggregator.drop("", "s")

    def drop_a_sender(self, node):
        if senders := list(node.aggregator.roster.senders()):
            print("dropped", node.aggregator.drop(self.rng.choice(senders), ""))

    def check(self, node):
        counted, left_out = node.answer()
        assert max(counted.values(), default=1) == 1, f"counted twice: {counted.most_common(3)}"
        return counted, left_out

    def settle(self):
        for server in self.servers * 3:
            if server.link:
                server.link.settle()
            if isinstance(server, Node):
                server.aggregator.pieces.check_all()

    def lift_drops_of_senders(self):
        for node in self.nodes.values():
            for sender in {each.sender for each in node.aggregator.status().dropped if not each.stream}:
                node.aggregator.drop(sender, "", undo=True)

    def owed(self, node):
        feeding = [each for each in self.workers if node.upstream is None or each.upstream == "site"]
        return set().union(*(each.owed for each in feeding))


@pytest.mark.parametrize("seed", range(FIRST, FIRST + HISTORIES))
def test_every_acknowledged_row_counts_once_or_the_answer_says_why_not(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(room, "RESERVE_BYTES", 4096)
    monkeypatch.setattr(links, "Link", SteppedLink)
    monkeypatch.setattr(courier, "_PUSH_CELLS", 2)
    world = World(seed, tmp_path)
    try:
        for _ in range(STEPS):
            world.step()

        # The network calms down and dropped senders are let back in, but limits and full disks stay.
        world.stormy = False
        full = [server for server in world.servers if server.is_full]
        for server in full:
            server.fill_or_free_the_disk()
        world.lift_drops_of_senders()
        for server in full:
            server.fill_or_free_the_disk()
        world.settle()
        for node in world.nodes.values():
            counted, left_out = world.check(node)
            assert world.owed(node) <= set(counted) or left_out, "rows are missing from a complete answer"

        for server in world.servers:
            server.is_full = False
        for node in world.nodes.values():
            node.restart()
        world.settle()
        for node in world.nodes.values():
            counted, left_out = world.check(node)
            # A sender that was let back in at the site may bring rows of a stream that the top has dropped.
            is_stuck = world.has_conflict or any("was dropped at aggregator" in each for each in left_out)
            assert world.owed(node) <= set(counted) or (left_out and is_stuck), left_out
            assert world.dropped_rows[node].isdisjoint(counted), "dropped rows came back"
            lasting = [each for each in left_out if "damaged copy" not in each and "no such" not in each]
            assert not lasting or is_stuck, "the answer is incomplete for no reason"
    finally:
        for server in world.servers:
            server.close()
        shutil.rmtree(tmp_path)
