"""What the fault runs share: producers that keep writing, the faults, and the checks at the end."""

import os
import signal
import sqlite3
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from itertools import islice

import numpy as np

from copulastream_client import NotFoundError, Producer, UnavailableError
from tests.support.forking import Forked
from tests.support.waiting import eventually

FAULTS = int(os.environ.get("TEST_FAULTS", 16))
MINUTES = float(os.environ.get("TEST_MINUTES", "inf"))
SEED = int(os.environ.get("TEST_SEED", 0))
SPEC = {"columns": ("x", "y"), "by": "group", "time": "time", "window": "1d", "epsilon": 0.02}
WIDER = {"columns": ("x", "y", "z"), "by": ("group", "shift")}
GROUPS, DAYS = ("a", "b"), 2
QUICK = ("--push-interval", 0.2)
MOST_AT_ONCE = 3
FORKED = {"launch": Forked, "wait": False}


class Writer:
    """One producer that sends seeded rows to all workers until told to stop."""

    def __init__(self, seed, workers, groups=GROUPS):
        self.batches, self.groups, self._turn = [], groups, threading.Lock()
        self._rng = np.random.default_rng(seed)
        self._connect = partial(Producer, workers, "faults", timeout=300, buffer_bytes=2**20)
        self._producer, self._is_wide = self._connect(**SPEC), False

    @property
    def rows(self):
        return sum(len(batch["x"]) for batch in self.batches)

    def write(self, stop):
        try:
            while not stop.wait(0.04):
                with self._turn:
                    self._send()
        finally:
            self._producer.close()

    def widen(self):
        """Go on as a new producer, with the column and the label that the stream has been given."""
        with self._turn:
            self._producer.close()
            self._producer, self._is_wide = self._connect(**SPEC | WIDER), True
            self._send()

    def keep_to(self, groups):
        """Send only to these groups from now on. The rows of the others are durable once this returns."""
        with self._turn:
            self.groups = groups
            self._producer.flush()

    def _send(self):
        batch = self._new_rows()
        if self._is_wide:
            batch |= {"z": batch["x"] ** 2, "shift": np.full(len(batch["x"]), "late")}
        self.batches.append(batch)
        self._producer.send(batch)
        if self._rng.random() < 0.01:
            self._producer.flush()

    def _new_rows(self):
        rng = self._rng
        x = rng.standard_t(3, size := rng.integers(1, 400))
        return {
            "x": x,
            "y": np.round(x + rng.normal(size=size), 1),
            "group": rng.choice(self.groups, size),
            "time": rng.integers(0, DAYS * 86_400, size).astype("datetime64[s]"),
        }


def faults(rng, servers, proxies):
    """Without end: a fault's name, its target, and the functions that cause and mend it.

    Each round has a kill of every server, two more in the middle of a fold, and seven other faults.
    """
    while True:
        kinds = ["pause", "pause", "cut", "refuse", "stall", "mute", "mute"]
        plan = [("kill", server) for server in servers]
        plan += [(kind, rng.choice(servers if kind == "pause" else proxies)) for kind in kinds]
        plan += [("fold", server) for server in rng.sample([s for s in servers if s.kind == "worker"], 2)]
        for kind, target in rng.sample(plan, len(plan)):
            if kind == "kill":
                yield kind, target, target.kill, target.start
            elif kind == "fold":
                yield (
                    kind,
                    target,
                    partial(doom, target),
                    partial(revive, target),
                )
            else:
                yield kind, target, getattr(target, kind), target.resume if kind == "pause" else target.heal


def doom(worker):
    worker.process.send_signal(signal.SIGUSR1)


def revive(worker):
    assert worker.process.wait(600) == -signal.SIGKILL
    worker.start()


def kinds_of_parts(worker):
    with closing(sqlite3.connect(worker.state / "state.sqlite")) as db:
        return set(db.execute("SELECT kind % 4, since > 0 FROM parts"))


def rows_sent(writers):
    """The columns x, y, group and time of all that the writers have sent."""
    batches = [batch for writer in writers for batch in writer.batches]
    return [np.concatenate([batch[name] for batch in batches]) for name in ("x", "y", "group", "time")]


def rows_at(client):
    with suppress(NotFoundError, UnavailableError):
        return client.table("faults").n
    return 0


def inflict(rng, plan, check, rivals=()):
    """Cause the faults, up to three at a time, and return once all are mended.

    Of each list of `rivals`, only one is at fault at a time.
    """
    caused, mending, until = Counter(), {}, time.monotonic() + 60 * MINUTES
    with ThreadPoolExecutor(MOST_AT_ONCE) as menders:
        for kind, victim, cause, mend in islice(plan, FAULTS):
            target = next((group[0] for group in rivals if victim in group), victim)
            if target in mending:
                mending.pop(target).result()
            eventually(lambda: sum(not each.done() for each in mending.values()) < MOST_AT_ONCE, 600)
            time.sleep(rng.uniform(0, 0.6))
            cause()
            caused[kind] += 1
            mending[target] = menders.submit(later, rng.uniform(0.05, 1.5), mend)
            check()
            if caused.total() % 25 == 0:
                print(f"{caused.total()} faults so far", flush=True)
            if time.monotonic() > until:
                break
    for each in mending.values():
        each.result()
    assert caused.total() == FAULTS or time.monotonic() > until
    return caused


def later(seconds, work):
    time.sleep(seconds)
    work()


def assert_within_bounds(pair, exact):
    assert pair.n == exact.n
    levels = np.array([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])
    answers = [
        (pair.cdf(levels[:, None], levels), exact.grid(levels, levels)),
        (pair.quantile(pair.columns[0], levels), [exact.quantile(0, p) for p in levels]),
        (pair.quantile(pair.columns[1], levels), [exact.quantile(1, p) for p in levels]),
        (pair.kendall_tau(), exact.tau()),
        (pair.spearman_rho(), exact.rho()),
    ]
    for estimate, truth in answers:
        assert np.all(estimate.lower - 1e-9 <= truth) and np.all(truth <= estimate.upper + 1e-9), (
            f"seed {SEED}"
        )
        assert estimate.coverage.complete, estimate.coverage.left_out
