"""Seeded histories of two replicas at the top and two at a site, with workers, uploads and a Kafka partition.

Replicas are wiped and restored. Workers are restarted, restored and copied, and merge their runs. The
stream is altered, rolled up and erased from. Meanwhile the network loses, repeats and delays calls.

The history keeps two sets of rows. Those that are `owed` must be in a complete answer once all has settled,
and those that an erasure has `taken` must be in no answer of a server that has heard of it. A row is in
neither only if the manual promises nothing for it, as when its last copy was on a disk that was lost.

More histories: TEST_HISTORIES=500 pytest -s tests/system/test_histories_with_replicas.py
"""

import itertools
import os
import random
import re
import secrets
import shutil
import time
from collections import Counter
from contextlib import suppress

import pytest

from copulastream import CopulaStreamError, TableSummary
from copulastream.cells.history import layout
from copulastream.cells.rolled import Rolled
from copulastream.cells.selection import Selection
from copulastream.cells.spec import Spec
from copulastream.cells.widening import altered
from copulastream_server import room
from copulastream_server.aggregator import losses, merged_runs, peers
from copulastream_server.link import courier, erasure, links
from copulastream_server.worker import compaction
from copulastream_server.worker.ledger import Ledger
from copulastream_server.worker.store import CellReader
from tests.support.histories import SteppedLink, back_up
from tests.support.replicated import Consumer, Replica, Worker
from tests.support.sweeps import sweep_size

HISTORIES = sweep_size("TEST_HISTORIES", quick=2, full=6)
FIRST = int(os.environ.get("TEST_SEED", 0))
RARE = [1109, 1269] if HISTORIES > 2 else []
"""A site erases late the only copy of a restored worker's rows. Both top replicas lose an alteration."""
STEPS = 160
DAY = 1_700_006_400
MINUTES = (0, 7, 61)
WATERMARKS = [("5min", 5), ("5min", 65), ("1h", 60), ("1h", 120)]
SPEC = Spec.of(by="g", epsilon=0.001, time="at", window="1min")
ALTERATIONS = [{"add_columns": ["z"]}, {"add_by": ["h"]}, {"hold_rows": False}, {"epsilon": 0.002}]
EVENTS = [
    *("runs merged", "worker restored", "worker copied", "replica wiped", "replica restored", "roll-up"),
    *("cells fetched from a peer", "rows erased", "record read", "answer complete", "answer with a loss"),
    *(f"alter {name}" for change in ALTERATIONS for name in change),
]


class World:
    everything = Selection()

    def __init__(self, seed, folder, patch):
        self.rng, self.numbers, self.folder = random.Random(seed), itertools.count(1), folder
        self.stormy, self.in_flight, self.now, self.events = True, [], time.time(), Counter()
        names = random.Random(seed)
        patch.setattr(secrets, "token_hex", lambda size: names.randbytes(size).hex())
        patch.setattr(time, "time", lambda: self.now)
        self.nodes = {name: Replica(self, name) for name in ("top1", "top2", "site1", "site2")}
        self.workers = [Worker(self, level, level, self.new_folder()) for level in ("top", "site")]
        self.kafka_level = self.rng.choice([None, None, "top", "site"])
        self.consumers = [Consumer(self, self.kafka_level) for _ in range(2 if self.kafka_level else 0)]
        self.forms, self.alterations = [SPEC], self.rng.sample(ALTERATIONS, len(ALTERATIONS))
        self.rows, self.records = {}, []  # Each row by its number, with the level that it was sent to.
        self.owed, self.taken, self.selections = set(), {}, {}
        self.cut_short = set()  # The runs that may have lost rows when their worker was restored.

    def new_folder(self):
        (path := self.folder / str(next(self.numbers))).mkdir()
        return path

    def step(self):
        rng = self.rng
        node, worker = rng.choice(list(self.nodes.values())), rng.choice(self.workers)
        site, top = (self.nodes[level + rng.choice("12")] for level in ("site", "top"))
        choices = [
            (Worker.push, worker, 24),
            (Replica.push, site, 14),
            (Replica.fetch, node, 12),
            (Replica.do_chores, node, 5),
            (Replica.restart, node, 1.5),
            (self.write, worker, 9),
            (self.write_and_restart, worker, 6),
            (self.compact, worker, 4),
            (self.back_up, node, 5),
            (self.back_up, worker, 3),
            (self.restore_worker, worker, 1),
            (self.copy_worker, worker, 0.4),
            (self.wipe, node, 1),
            (self.restore_replica, node, 2),
            (self.upload, node, 2),
            (self.erase, top, 1.5),
            (self.alter, top, 2),
            (self.roll_up, top, 1),
            (self.check, node, 6),
            (self.replay, node, 8),
            (self.wait, node, 1),
            *((self.consume, each, 4) for each in self.consumers),
            *((self.take_over, each, 1) for each in self.consumers),
        ]
        ((action, actor, _),) = rng.choices(choices, [weight for *_, weight in choices])
        self.act(action, actor)

    def act(self, action, actor):
        self.now += 1
        if os.environ.get("TEST_STORY"):
            print(action.__name__, getattr(actor, "name", ""))
        action(actor)
        for worker in self.workers:
            worker.rest()

    def wait(self, _):
        self.now += 100

    def replay(self, _):
        if self.in_flight:
            address, call = self.rng.choice(self.in_flight[-self.rng.choice([5, 30, 1000]) :])
            with suppress(CopulaStreamError):
                call(self.nodes[address].aggregator)

    def new_rows(self, level, spec):
        rows = []
        for number in itertools.islice(self.numbers, self.rng.randint(1, 3)):
            row = {"g": self.rng.choice("ab"), "h": "k" * ("h" in spec.by), "level": level}
            row |= {"at": DAY + 60 * self.rng.choice(MINUTES), "sent": self.now}
            rows.append(self.rows.setdefault(number, row | dict.fromkeys("xyz", number)))
        return rows

    def write(self, worker):
        rows = self.new_rows(worker.level, spec := self.rng.choice(self.forms))
        with suppress(CopulaStreamError):
            worker.send(rows, spec)
            worker.rows.update(row["x"] for row in rows)
            self.owed.update(row["x"] for row in rows)

    def write_and_restart(self, worker):
        self.write(worker)
        worker.restart()

    def upload(self, node):
        table = TableSummary.from_cells(SPEC)
        rows = self.new_rows(node.level, SPEC)
        table.update({name: [row[name] for row in rows] for name in ("x", "y", "g", "at")})
        with suppress(CopulaStreamError):
            node.aggregator.upload(table, f"file-{rows[0]['x']}")
            self.owed.update(row["x"] for row in rows)

    def take_over(self, consumer):
        consumer.take_over(SPEC)

    def consume(self, consumer):
        if self.stormy:
            self.records += self.new_rows(self.kafka_level, SPEC)[:1]
        if consumer.partition is None:
            self.take_over(consumer)
        for number in consumer.read_and_push():
            self.events["record read"] += 1
            if not any(number in rows for rows in self.taken.values()) and "read" not in self.rows[number]:
                self.owed.add(number)
            self.rows[number]["read"] = self.now
            for rows in self.taken.values():
                rows.discard(number)  # A record that is read again counts as a later row.

    def compact(self, worker):
        before = worker.runs.merged_away
        for _ in range(3):
            worker.push()
        worker.do_chores()
        self.events["runs merged"] += worker.runs.merged_away != before

    def back_up(self, server):
        server.backup = back_up(server.path, self.new_folder()), set(getattr(server, "rows", ()))

    def restore_worker(self, worker):
        if worker.backup:
            runs = worker.store.runs()
            merged = [each for run in runs for each in worker.store.merged_from("s", run)]
            self.cut_short.update(map(worker.runs.sender_id, runs + merged))
            folder, worker.rows = worker.backup[0], set(worker.backup[1])
            worker.restart(back_up(folder, self.new_folder()))
            self.note_lost_disk(worker.level, "worker restored")

    def copy_worker(self, worker):
        folder = back_up(worker.path, self.new_folder())
        self.workers.append(Worker(self, f"copy-{folder.name}", worker.level, folder, worker.rows))
        self.events["worker copied"] += 1

    def wipe(self, node):
        self.replace_folder(node, self.new_folder(), "replica wiped")

    def restore_replica(self, node):
        if node.backup:
            self.replace_folder(node, back_up(node.backup[0], self.new_folder()), "replica restored")

    def replace_folder(self, node, folder, event):
        """If the only report of a late erasure's loss goes with the disk, those rows are not owed either."""
        replicas = [each for each in self.nodes.values() if each.level == node.level]
        losers = node.aggregator.erasures.losers()
        node.restart(folder)
        if losers.difference(*(each.aggregator.erasures.losers() for each in replicas)):
            left = set().union(*(each.answer()[0] for each in replicas), *(w.rows for w in self.workers))
            self.owed -= {
                n for n in self.came_after_an_erasure() - left if self.rows[n]["level"] == node.level
            }
        self.note_lost_disk(node.level, event)

    def note_lost_disk(self, level, event):
        """Expect nothing more of the rows and the erasures that had their only copy there."""
        self.events[event] += 1
        replicas = [node for node in self.nodes.values() if node.level == level]
        left = {row["x"] for row in self.records}.union(*(worker.rows for worker in self.workers))
        left = left.union(*(node.answer()[0] for node in replicas))
        self.owed -= {number for number in self.owed - left if self.rows[number]["level"] == level}
        if level == "top":
            known = set().union(*(node.aggregator.erasures.ids() for node in replicas))
            self.taken = {id: rows for id, rows in self.taken.items() if id in known}

    def erase(self, top):
        hour = DAY + 3600 * self.rng.randrange(2)
        selection = self.rng.choice(
            [
                Selection((("g", (self.rng.choice("ab"),)),)),
                Selection((("g", ("a",)), ("h", (self.rng.choice(["", "k"]),)))),
                Selection((), hour, hour + 3600),
            ]
        )
        with suppress(CopulaStreamError):
            top.aggregator.erasures.order(id := f"erasure-{next(self.numbers)}", "s", selection)
            self.selections[id] = selection, self.now
            self.taken[id] = {number for number, row in self.rows.items() if selects(selection, row)}
            self.events["rows erased"] += len(self.owed & self.taken[id])
            self.events["erasure"] += 1
            self.owed -= self.taken[id]

    def alter(self, top):
        if not self.alterations:
            return
        change = self.alterations[0]
        if is_setting := not change.keys() & {"add_columns", "add_by"}:
            level = self.rng.choice(["top", "site"])
            nodes = [node for node in self.nodes.values() if node.level == level]
        elif top.has_stream and layout(top.aggregator.store.spec("s")) != layout(self.forms[-1]):
            return  # The manual says to make one alteration at a time.
        else:
            nodes = [top]
        if all(node.has_stream for node in nodes):
            self.alterations.pop(0)
            with suppress(CopulaStreamError):
                for node in nodes:
                    node.aggregator.alterations.alter("s", **change)
                self.forms += [] if is_setting else [altered(self.forms[-1], **change)]
                self.events[f"alter {next(iter(change))}"] += 1

    def roll_up(self, top):
        length, minutes = self.rng.choice(WATERMARKS)
        top.aggregator.roll_up("s", Rolled.of({length: DAY + 60 * minutes}))
        self.events["roll-up"] += top.has_stream

    def check(self, node):
        counted, left_out = node.answer()
        assert max(counted.values(), default=1) == 1, f"counted twice: {counted.most_common(3)}"
        for id in node.aggregator.erasures.ids() & self.taken.keys():
            assert not (back := self.taken[id] & counted.keys()), f"erased rows are at {node.name}: {back}"
        return set(counted), left_out

    def settle(self):
        self.stormy = False
        for _ in range(3):
            self.now += 35
            for consumer in self.consumers[:1] * 2:
                self.act(self.consume, consumer)
            for server in [*self.workers, *reversed(self.nodes.values())]:
                self.act(self.come_to_rest, server)

    def come_to_rest(self, server):
        if isinstance(server, Replica):
            server.fetch()
            server.do_chores()
        for link in server.links:
            link.settle()
        if isinstance(server, Worker):
            server.store.sweep_if_due(lambda: False)
            server.runs.erasures.scrub_if_due()

    def owed_at(self, node):
        return {number for number in self.owed if node.level in ("top", self.rows[number]["level"])}

    def came_after_an_erasure(self):
        """The rows that a server can have erased by hearing of it late."""
        return {
            number
            for selection, at in self.selections.values()
            for number, row in self.rows.items()
            if selects(selection, row) and row.get("read", row["sent"]) > at
        }

    def take_the_way_out(self):
        """Drop the sites that were wiped, retire the runs that backups lack, and repeat lost alterations."""
        for node in self.nodes.values():
            if "with another spec" in " ".join(node.answer()[1]):
                assert self.events["replica wiped"] + self.events["replica restored"] > 1
                node.aggregator.alterations.alter(
                    "s", add_columns=self.forms[-1].columns, add_by=self.forms[-1].by
                )
            for id in re.findall(r"catching up with (worker/[^,]+),", " ".join(node.answer()[1])):
                if id in node.aggregator.roster.senders():
                    assert id in self.cut_short, f"{id} is awaited for no reason"
                    node.aggregator.roster.retire([id])
        current = {f"site/{node.aggregator.id}" for node in self.nodes.values()}
        for top in (self.nodes["top1"], self.nodes["top2"]):
            for sender in top.aggregator.roster.senders().keys() - current:
                if sender.startswith("site/"):
                    top.aggregator.drop(sender, "")

    def close(self):
        for each in (*self.workers, *self.consumers, *self.nodes.values()):
            each.close()


def selects(selection, row):
    is_in_time = selection.since is None or selection.since <= row["at"] < selection.until
    return is_in_time and all(row[label] in values for label, values in selection.where)


def live(seed, folder, patch):
    """Go through one history, and count what happened in it."""
    patch.setattr(room, "RESERVE_BYTES", 4096)
    patch.setattr(links, "Link", SteppedLink)
    patch.setattr(courier, "_PUSH_CELLS", 3 if seed % 2 else 1024)
    patch.setattr(merged_runs, "_QUIET_BEATS", 0)
    patch.setattr(compaction, "_LEAST_RUNS", 2)
    patch.setattr(erasure, "PROMPT_SECONDS", 0)  # No erasure is waited for, so whoever hears of one is late.
    folder.mkdir()
    world, store_copy = World(seed, folder, patch), peers.store_copy

    def counting_copies(*arguments):
        world.events["cells fetched from a peer"] += (cells := store_copy(*arguments))
        return cells

    patch.setattr(peers, "store_copy", counting_copies)
    try:
        for _ in range(STEPS):
            world.step()
        world.settle()
        for node in world.nodes.values():
            counted, left_out = world.check(node)
            assert world.taken.keys() <= node.aggregator.erasures.ids(), "an erasure has not arrived"
            assert world.owed_at(node) <= counted or left_out, "rows are missing from a complete answer"

        world.take_the_way_out()
        world.settle()
        for node in world.nodes.values():
            judge(world, node)
        return world.events
    finally:
        world.close()
        shutil.rmtree(folder)


def judge(world, node):
    """An answer may be incomplete only for a cause that this history has given."""
    counted, left_out = world.check(node)
    missing, events = world.owed_at(node) - counted, world.events
    late = [int(rows) for rows in re.findall(r"also taken up to (\d+) rows", " ".join(left_out))]
    others = [each for each in left_out if "also taken" not in each and "no such stream" not in each]
    if others:
        assert events["worker restored"] or events["worker copied"], others
        assert all("leaves out rows of worker" in each for each in others), others
    else:
        assert missing <= world.came_after_an_erasure(), f"rows are missing at {node.name}: {missing}"
        assert len(missing) <= sum(late), f"rows are missing at {node.name}, and not reported: {missing}"
    events["answer " + ("with an overlap" if others else "with a loss" if late else "complete")] += 1
    events["rows counted"] += len(counted)
    events["rows owed"] += len(world.owed_at(node))


@pytest.fixture(scope="module")
def happened():
    yield (events := Counter())
    print("\n" + "\n".join(f"{count:>8,} {name}" for name, count in sorted(events.items())))


@pytest.mark.parametrize("seed", sorted({*range(FIRST, FIRST + HISTORIES), *RARE}))
def test_every_row_counts_once_unless_erased_or_the_answer_says_why_not(
    seed, tmp_path, monkeypatch, happened
):
    happened.update(live(seed, tmp_path / "history", monkeypatch))


@pytest.mark.slow
def test_the_histories_have_every_kind_of_event(tmp_path, happened):
    for seed in range(40):
        if all(happened[name] for name in EVENTS):
            return
        with pytest.MonkeyPatch.context() as patch:
            happened.update(live(seed, tmp_path / str(seed), patch))
    pytest.fail(f"some events never happen: {happened}")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "name", "broken", "complaint"),
    [
        (CellReader, "sources", lambda *_: {"another": 1}, "counted twice"),
        (Ledger, "erase", lambda *_: (0, False), "erased rows are at"),
        (peers, "store_copy", lambda *_: 0, "missing|awaited for no reason"),
        (losses, "sentences", lambda *_: {}, "missing"),
    ],
    ids=["merges name no runs", "workers do not erase", "peers fetch nothing", "losses are not reported"],
)
def test_the_histories_notice_a_broken_server(tmp_path, owner, name, broken, complaint):
    with pytest.raises(AssertionError, match=complaint):
        for seed in range(40):
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(owner, name, broken)
                live(seed, tmp_path / str(seed), patch)
