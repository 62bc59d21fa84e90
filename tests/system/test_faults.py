"""The fault run: producers write through two sites while any process or connection may fail.

Cells get a few rows at a time, so they append, travel as increments, and fold every few seconds. One
kind of fault kills a worker in the middle of a commit that folds.

A longer one: TEST_FAULTS=200 TEST_SEED=1 pytest -s tests/system/test_faults.py
With TEST_MINUTES, it causes no more faults after that long, and goes on to its checks.
"""

import random
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest

from copulastream import CopulaStreamWarning
from copulastream_client import Client
from copulastream_server.worker.store import PartKind
from tests.support.cluster import Cluster
from tests.support.exact import Exact
from tests.support.faults import (
    FAULTS,
    FORKED,
    GROUPS,
    QUICK,
    SEED,
    Writer,
    assert_within_bounds,
    faults,
    inflict,
    kinds_of_parts,
    rows_at,
    rows_sent,
)
from tests.support.proxy import Proxy
from tests.support.waiting import eventually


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
            rng = random.Random(SEED)
            caused = inflict(rng, faults(rng, cluster.servers, proxies), never_more_than_sent)
            kinds = set().union(*map(kinds_of_parts, workers))
        finally:
            stop.set()
        for each in writing:
            each.result()

        x, y, group, when = rows_sent(writers)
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
        assert {(PartKind.SUMMARY, 0), (PartKind.ROWS, 1)} <= kinds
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
