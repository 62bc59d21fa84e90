"""Real aggregators and couriers under a network that loses, repeats and delays, and an unkind operator.

In half of the histories, rows arrive late in any of some minutes, which are rolled up as the story goes.
Those rows travel as increments, and workers fold them at any moment, also just before a crash.

More histories: TEST_HISTORIES=1000 pytest tests/server/aggregator/test_delivery.py
"""

import copy
import itertools
import random
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import pytest

from copulastream import CopulaStreamError, CopulaSummary, TableSummary
from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import Spec
from copulastream.codec.table import decode_cell
from copulastream_client import ConflictError, UnavailableError
from copulastream_server.aggregator.rollups import merge_short_cells
from copulastream_server.link import courier as couriers
from tests.support.histories import Wire, back_up, rows_in
from tests.support.pushing import LocalAggregator, MemoryOutbox, catch_up, courier_of
from tests.support.sweeps import sweep_size

HISTORIES = sweep_size("TEST_HISTORIES", quick=4, full=16)
STEPS = 150
SPEC = Spec.of(by="group", epsilon=0.001)
TIMED = Spec.of(by="group", epsilon=0.001, time="at", window="1min")
DAY = 1_700_006_400
MINUTES = (0, 1, 7, 61, 62, 125)
WATERMARKS = [("5min", 5), ("5min", 65), ("1h", 60), ("1h", 120), ("1h", 180), ("1d", 1440)]
ROUTES = {"deep": "east", "east": "top", "west": "top", "top": None}


def table_with(rows, spec=SPEC):
    """Rows are (number, group). A row's number decides its time."""
    table = TableSummary.from_cells(spec)
    numbers, groups = zip(*rows, strict=True)
    times = [DAY + 60 * random.Random(number).choice(MINUTES) for number in numbers]
    table.update({"x": numbers, "y": numbers, "group": groups, "at": times})
    return table


class Node:
    """The place of one aggregator, whatever state folder it now runs on."""

    def __init__(self, world, name):
        self.world, self.upstream = world, ROUTES[name]
        self.aggregator = self.backup = None
        self.start(world.new_folder())

    def start(self, folder):
        if self.aggregator:
            self.aggregator.close()
        self.aggregator = LocalAggregator(folder)
        self.couriers = [self.aggregator.as_site_of(Wire(self.world, self.upstream))] if self.upstream else []

    def restart(self):
        self.start(self.aggregator.store.folder.path)

    def rebuild(self):
        self.start(self.world.new_folder())

    def back_up(self):
        self.backup = self._copy(self.aggregator.store.folder.path)

    def restore(self):
        if self.backup:
            self.start(self._copy(self.backup))

    def _copy(self, folder):
        return back_up(folder, self.world.new_folder())

    def roll_up(self):
        length, minutes = self.world.rng.choice(WATERMARKS[: 2 + self.world.steps // 25])
        self.aggregator.roll_up("s", Rolled.of({length: DAY + 60 * minutes}))

    def merge_short_cells(self):
        if "s" in (aggregator := self.aggregator).store.streams:
            list(merge_short_cells(aggregator.store, aggregator.index, aggregator.pieces, "s"))

    def answer(self):
        """The rows that a query counts, and whether it says that those are all."""
        if "s" not in self.aggregator.store.streams:
            return Counter(), not any(sender.refusals for sender in self.aggregator.status().senders)
        return rows_in(self.aggregator.pair()), self.aggregator.view().coverage().complete

    def held(self):
        """The rows in any contribution, counted or not."""
        stored = self.aggregator.store.folder.read("SELECT data FROM pieces")
        states = [decode_cell(summary, SPEC).state(0) for (summary,) in stored]
        return {row for state in states for row in rows_in(CopulaSummary.from_state(state, SPEC.columns))}


class Worker:
    def __init__(self, world, name):
        self.world, self.name = world, name
        self.runs, self.backup, self.cut_short = [], None, set()
        self.move()

    def restart(self):
        for outbox, _ in self.runs:
            outbox.sender = replace(outbox.sender, stopped=True)
        self.runs.append((MemoryOutbox(self.name, str(next(self.world.numbers))), []))
        self.couriers = [courier_of(outbox, Wire(self.world, self.upstream)) for outbox, _ in self.runs]

    def move(self):
        self.upstream = self.world.rng.choice(list(ROUTES))
        self.restart()

    def write(self):
        (outbox, rows), group = self.runs[-1], self.world.rng.choice("ab")
        rows += (new := [(next(self.world.numbers), group) for _ in range(self.world.rng.randint(1, 3))])
        if self.world.spec.windows:
            outbox.append(table_with(new, self.world.spec))
        else:
            outbox.put(table_with([row for row in rows if row[1] == group]))

    def fold(self):
        self.runs[-1][0].fold()

    def back_up(self):
        self.backup = copy.deepcopy(self.runs)

    def restore(self):
        if self.backup:
            before, self.runs = self.runs, copy.deepcopy(self.backup)
            self.cut_short |= {
                outbox.sender.id for outbox, rows in before if rows[-1:] and rows[-1][0] not in self.rows
            }
            self.restart()

    @property
    def rows(self):
        return {number for _, rows in self.runs for number, _ in rows}


class World:
    def __init__(self, seed, folder, spec=SPEC):
        self.spec, self.steps = spec, 0
        self.rng, self.numbers = random.Random(seed), itertools.count(1)
        self.folder, self.stormy, self.in_flight = folder, True, []
        self.nodes = {name: Node(self, name) for name in ROUTES}
        self.workers = [Worker(self, name) for name in ("w1", "w2", "w3")]
        self.uploaded = []

    def new_folder(self):
        (path := self.folder / str(next(self.numbers))).mkdir()
        return path

    def step(self):
        rng = self.rng
        node, worker = rng.choice(list(self.nodes.values())), rng.choice(self.workers)
        weights = {
            worker.write: 20,
            lambda: self.deliver(worker): 22,
            lambda: self.deliver(node): 28,
            self.replay: 20,
            self.upload: 2,
            self.toggle_cycle: 1,
            lambda: self.drop(node): 2,
            worker.move: 2,
            node.rebuild: 1,
        }
        for each in (node, worker):
            weights |= {each.restart: 2, each.back_up: 3, each.restore: 2}
        if self.spec.windows:
            weights |= {node.roll_up: 4, node.merge_short_cells: 8, worker.fold: 4}
        self.steps += 1
        rng.choices(list(weights), list(weights.values()))[0]()

    def deliver(self, sender):
        with suppress(UnavailableError):
            for courier in sender.couriers:
                courier.deliver()
                courier.heartbeat()

    def replay(self):
        if self.in_flight:
            self._arrive(*self.rng.choice(self.in_flight[-self.rng.choice([5, 30, 1000]) :]))

    def _arrive(self, address, call):
        with suppress(ConflictError):
            call(self.nodes[address].aggregator)

    def upload(self):
        """The next version of one upload, at any aggregator."""
        self.uploaded.append((next(self.numbers), self.rng.choice("ab")))
        with suppress(ConflictError):
            aggregator = self.rng.choice(list(self.nodes.values())).aggregator
            aggregator.upload(table_with(self.uploaded, self.spec), "lab", len(self.uploaded))

    def toggle_cycle(self):
        top = self.nodes["top"]
        top.upstream = None if top.upstream else self.rng.choice(list(ROUTES))
        top.restart()

    def drop(self, node):
        if senders := [sender.id for sender in node.aggregator.status().senders]:
            node.aggregator.drop(self.rng.choice(senders), "")

    def check(self, node):
        counted, complete = node.answer()
        assert max(counted.values(), default=1) == 1, f"counted twice: {counted.most_common(3)}"
        assert not complete or node.held() == set(counted), "rows are left out of a complete answer"

    def calm(self):
        """Let the network behave and lift all drops. Many old calls still arrive, after the new."""
        self.stormy = False
        for node in self.nodes.values():
            for sender in {dropped.sender for dropped in node.aggregator.status().dropped}:
                node.aggregator.drop(sender, "", undo=True)
        self.settle()
        for address, call in self.rng.sample(self.in_flight, min(60, len(self.in_flight))):
            self._arrive(address, call)
        self.settle()

    def settle(self):
        for sender in [*self.workers, *self.nodes.values()] * 2:
            catch_up(*sender.couriers)

    def take_the_way_out(self):
        """End the cycle, drop whoever pushes elsewhere now, and retire the runs whose rows a backup lacks."""
        if (top := self.nodes["top"]).upstream:
            self.toggle_cycle()
        for name, node in self.nodes.items():
            senders = [each for each in (*self.workers, *self.nodes.values()) if each.upstream == name]
            current = {courier.outbox.sender.id for each in senders for courier in each.couriers}
            for sender in node.aggregator.roster.senders().keys() - current:
                with suppress(CopulaStreamError):
                    node.aggregator.drop(sender, "")
            cut_short = set().union(*(worker.cut_short for worker in self.workers))
            node.aggregator.roster.retire(cut_short & node.aggregator.roster.senders().keys())
        self.settle()
        return top.answer()


@pytest.mark.parametrize("seed", range(HISTORIES))
def test_no_row_counts_twice_and_what_is_left_out_is_reported(seed, tmp_path, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(couriers, "_PUSH_CELLS", 3)  # A window's cells often arrive in several pushes.
    world = World(seed, tmp_path, TIMED if seed % 2 else SPEC)
    try:
        for step in range(STEPS):
            world.step()
            if step % 5 == 0:
                world.check(world.rng.choice(list(world.nodes.values())))

        world.calm()
        for node in world.nodes.values():
            world.check(node)
        at_workers = set().union(*(worker.rows for worker in world.workers))
        counted, complete = world.nodes["top"].answer()
        assert at_workers <= set(counted) or not complete, "rows are missing from a complete answer"

        counted, complete = world.take_the_way_out()
        assert complete, world.nodes["top"].aggregator.view().coverage().left_out
        assert at_workers <= set(counted) and set(counted.values()) == {1}
    finally:
        for node in world.nodes.values():
            node.aggregator.close()
