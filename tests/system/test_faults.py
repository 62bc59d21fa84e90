"""The fault run: producers write through two sites while any process or connection may fail.

Cells get a few rows at a time, so they append, travel as increments, and fold every few seconds. One
kind of fault kills a worker in the middle of a commit that folds.

A longer one: TEST_FAULTS=200 TEST_SEED=1 pytest -s tests/system/test_faults.py
With TEST_MINUTES, it causes no more faults after that long, and goes on to its checks.
"""

import os
import random
import signal
import sqlite3
import threading
import time
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from functools import partial

import numpy as np
import pytest

from copulastream import CopulaStreamWarning
from copulastream_client import Client, NotFoundError, Producer, UnavailableError
from copulastream_server.worker.store import PartKind
from tests.support.cluster import Cluster
from tests.support.exact import Exact
from tests.support.forking import Forked
from tests.support.proxy import Proxy
from tests.support.waiting import eventually

FAULTS = int(os.environ.get("TEST_FAULTS", 16))
MINUTES = float(os.environ.get("TEST_MINUTES", "inf"))
SEED = int(os.environ.get("TEST_SEED", 0))
SPEC = {"columns": ("x", "y"), "by": "group", "time": "time", "window": "1d", "epsilon": 0.02}
GROUPS, DAYS = ("a", "b"), 2
QUICK = ("--push-interval", 0.2)
MOST_AT_ONCE = 3
FORKED = {"launch": Forked, "wait": False}


class Writer:
    """One producer that sends seeded rows to all workers until told to stop."""

    def __init__(self, seed, workers):
        self.batches = []
        self._rng = np.random.default_rng(seed)
        self._producer = Producer(workers, "faults", timeout=300, buffer_bytes=2**20, **SPEC)

    @property
    def rows(self):
        return sum(len(batch["x"]) for batch in self.batches)

    def write(self, stop):
        rng = self._rng
        with self._producer as producer:
            while not stop.wait(0.04):
                size = rng.integers(1, 400)
                x = rng.standard_t(3, size)
                batch = {
                    "x": x,
                    "y": np.round(x + rng.normal(size=size), 1),
                    "group": rng.choice(GROUPS, size),
                    "time": rng.integers(0, DAYS * 86_400, size).astype("datetime64[s]"),
                }
                self.batches.append(batch)
                producer.send(batch)
                if rng.random() < 0.01:
                    producer.flush()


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
                    partial(target.process.send_signal, signal.SIGUSR1),
                    partial(revive, target),
                )
            else:
                yield kind, target, getattr(target, kind), target.resume if kind == "pause" else target.heal


def revive(worker):
    assert worker.process.wait(600) == -signal.SIGKILL
    worker.start()


def kinds_of_parts(worker):
    with closing(sqlite3.connect(worker.state / "state.sqlite")) as db:
        return set(db.execute("SELECT kind % 4, since > 0 FROM parts"))


def rows_at(client):
    with suppress(NotFoundError, UnavailableError):
        return client.table("faults").n
    return 0


def inflict(rng, servers, proxies, check):
    """Cause the faults, up to three at a time, and return once all are mended."""
    caused, mending, until = Counter(), {}, time.monotonic() + 60 * MINUTES
    with ThreadPoolExecutor(MOST_AT_ONCE) as menders:
        for _, (kind, target, cause, mend) in zip(range(FAULTS), faults(rng, servers, proxies), strict=False):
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
    return caused


def later(seconds, work):
    time.sleep(seconds)
    work()


def assert_within_bounds(pair, exact):
    assert pair.n == exact.n
    levels = np.array([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])
    answers = [
        (pair.cdf(levels[:, None], levels), exact.grid(levels, levels)),
        (pair.quantile("x", levels), [exact.quantile(0, p) for p in levels]),
        (pair.quantile("y", levels), [exact.quantile(1, p) for p in levels]),
        (pair.kendall_tau(), exact.tau()),
        (pair.spearman_rho(), exact.rho()),
    ]
    for estimate, truth in answers:
        assert np.all(estimate.lower - 1e-9 <= truth) and np.all(truth <= estimate.upper + 1e-9), (
            f"seed {SEED}"
        )
        assert estimate.coverage.complete, estimate.coverage.left_out


@pytest.mark.timeout(600 + 20 * FAULTS)
def test_every_row_counts_once_whatever_fails(tmp_path):
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore", category=CopulaStreamWarning))
        cluster, proxies = stack.enter_context(Cluster(tmp_path)), []

        def through_proxy(server):
            proxies.append(stack.enter_context(Proxy(server.address)))
            return proxies[-1].address

        top = cluster.aggregator(**FORKED)
        sites = [
            cluster.aggregator(*QUICK, *options, upstream=through_proxy(top), **FORKED)
            for options in ((), ("--upstream-rows",))
        ]
        workers = [cluster.worker(through_proxy(site), *QUICK, **FORKED) for site in sites * 2]
        cluster.wait_until_ready()
        addresses = [through_proxy(worker) for worker in workers]
        writers = [Writer([SEED, number], addresses) for number in range(2)]
        watcher = stack.enter_context(Client(top.address, timeout=0.3))

        def never_more_than_sent():
            assert rows_at(watcher) <= sum(writer.rows for writer in writers), f"seed {SEED}"

        stop, pool = threading.Event(), ThreadPoolExecutor(len(writers))
        writing = [pool.submit(writer.write, stop) for writer in writers]
        try:
            eventually(lambda: rows_at(watcher), 300)
            caused = inflict(random.Random(SEED), cluster.servers, proxies, never_more_than_sent)
            kinds = set().union(*map(kinds_of_parts, workers))
        finally:
            stop.set()
        for each in writing:
            each.result()

        batches = [batch for writer in writers for batch in writer.batches]
        x, y, group, when = (np.concatenate([batch[name] for batch in batches]) for name in batches[0])
        client = stack.enter_context(Client(top.address))
        # Once the sites' sum is right and both have delivered since, nothing more is on its way.
        at_sites = [stack.enter_context(Client(site.address)) for site in sites]
        eventually(lambda: sum(map(rows_at, at_sites)) >= len(x))
        settled = time.monotonic()
        for site in at_sites:
            eventually(lambda site=site: delivered_since(site, settled))
        eventually(lambda: rows_at(client) >= len(x))

        # Workers may still be pushing the merges of their ended runs.
        eventually(lambda: not client.status().streams[0].omissions)
        table = client.table("faults")
        print(f"\nseed {SEED}: {dict(caused)}; sent {len(x):,} rows, and the top holds {table.n:,}")
        assert (caused.total() == FAULTS or float("inf") > MINUTES) and {
            (PartKind.SUMMARY, 0),
            (PartKind.ROWS, 1),
        } <= kinds
        assert client.status().streams[0].rows == table.n == len(x), f"seed {SEED}"
        assert_within_bounds(table.pair(), Exact(x, y))
        for name in GROUPS:
            chosen = (group == name) & (when >= np.datetime64("1970-01-02"))
            part = table.select(where={"group": name}, since="1970-01-02")
            assert_within_bounds(part.pair(), Exact(x[chosen], y[chosen]))
        for server in cluster.servers:
            assert "Traceback" not in server.log, server.log


def delivered_since(site, moment):
    age = site.status().upstream.delivered_seconds
    return age is not None and age < time.monotonic() - moment
