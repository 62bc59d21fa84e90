"""The fault run with two replicas at the top and at one site.

On the way, one of each loses its folder, a label's rows are erased, and the stream gains a column and a
label. One producer then moves to the new spec, while the other keeps the old.

A longer one: TEST_FAULTS=200 TEST_SEED=1 pytest -s tests/system/test_faults_with_replicas.py
"""

import random
import shutil
import sqlite3
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial

import numpy as np
import pytest

from copulastream import CopulaStreamWarning
from copulastream_client import Client
from tests.support.cluster import Cluster, free_address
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
    rows_at,
    rows_sent,
)
from tests.support.proxy import Proxy
from tests.support.waiting import eventually

TIMEOUT = 30
"""Of the client that knows both top replicas."""


def wipe(server):
    server.kill()
    shutil.rmtree(server.state)


def start_and_catch_up(server):
    server.start()
    with Client(server.address) as client:
        eventually(lambda: rows_at(client), 600)


def with_events(plan, events):
    """The faults of `plan`, with `events` spread evenly among them."""
    due = {FAULTS * (place + 1) // (len(events) + 1): event for place, event in enumerate(events)}
    for number in range(FAULTS):
        yield due.get(number) or next(plan)


def has_been_altered(worker):
    with closing(sqlite3.connect(worker.state / "state.sqlite")) as db:
        return any(b"shift" in spec for (spec,) in db.execute("SELECT spec FROM streams"))


def is_settled(client, rows):
    streams = client.status().streams
    return streams and (streams[0].rows, streams[0].omissions, streams[0].pending_rows) == (rows, (), 0)


@pytest.mark.slow
@pytest.mark.timeout(600 + 20 * FAULTS)
def test_both_top_replicas_end_with_the_exact_count_and_one_always_answers(tmp_path):
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore", category=CopulaStreamWarning))
        cluster, proxies = stack.enter_context(Cluster(tmp_path)), []

        def through_proxies(*servers):
            proxies.extend(stack.enter_context(Proxy(server.address)) for server in servers)
            return ",".join(proxy.address for proxy in proxies[-len(servers) :])

        def replicas(*options, above=()):
            addresses = free_address(), free_address()
            return [
                cluster.aggregator(
                    *QUICK,
                    *options,
                    "--peer",
                    peer,
                    address=own,
                    upstream=through_proxies(*above) if above else None,
                    **FORKED,
                )
                for own, peer in (addresses, addresses[::-1])
            ]

        tops = replicas()
        twins = replicas("--upstream-rows", above=tops)
        single = cluster.aggregator(*QUICK, upstream=through_proxies(*tops), **FORKED)
        workers = [cluster.worker(through_proxies(*site), *QUICK, **FORKED) for site in (twins, [single]) * 2]
        cluster.wait_until_ready()
        addresses = [through_proxies(worker) for worker in workers]
        writers = [Writer([SEED, number], addresses, (*GROUPS, "erased")) for number in range(2)]
        either = stack.enter_context(Client(",".join(top.address for top in tops), timeout=TIMEOUT))
        each_top = [stack.enter_context(Client(top.address)) for top in tops]
        stop, pool = threading.Event(), ThreadPoolExecutor(len(writers) + 1)
        waits = []

        def keep_asking():
            while not stop.wait(0.1):
                began = time.monotonic()
                assert either.table("faults").n <= sum(writer.rows for writer in writers), f"seed {SEED}"
                waits.append(time.monotonic() - began)

        def erase():
            for writer in writers:
                writer.keep_to(GROUPS)
            assert either.erase("faults", where={"group": "erased"}).rows

        def alter():
            assert either.alter("faults", add_columns="z", add_by="shift").by == ("group", "shift")

        def write_the_new_columns():
            eventually(lambda: all(map(has_been_altered, workers)), 600)
            writers[0].widen()

        def nothing():
            pass

        events = [
            ("wipe", tops[0], partial(wipe, tops[0]), partial(start_and_catch_up, tops[0])),
            ("alter", tops[0], alter, write_the_new_columns),
            ("erase", tops[0], erase, nothing),
            ("wipe", twins[1], partial(wipe, twins[1]), partial(start_and_catch_up, twins[1])),
        ]
        running = [pool.submit(writer.write, stop) for writer in writers]
        try:
            eventually(lambda: all(map(rows_at, each_top)), 300)
            running.append(pool.submit(keep_asking))
            rng = random.Random(SEED)
            caused = inflict(rng, with_events(faults(rng, cluster.servers, proxies), events), nothing, [tops])
        finally:
            stop.set()
        for each in running:
            each.result()

        x, y, group, _ = rows_sent(writers)
        kept = group != "erased"
        print(f"\nseed {SEED}: {dict(caused)}; sent {len(x):,} rows, and erased {(~kept).sum():,}")
        print(f"{len(waits):,} answers, of which the slowest took {max(waits):.1f} s")
        assert (caused["wipe"], caused["alter"], caused["erase"]) == (2, 1, 1) and max(waits) < TIMEOUT
        wide = [batch for batch in writers[0].batches if "z" in batch]
        new_y, z = (
            np.concatenate([batch[name][batch["group"] != "erased"] for batch in wide]) for name in "yz"
        )
        for client in each_top:
            try:
                eventually(partial(is_settled, client, kept.sum()), 180)
            finally:
                print(client.status().streams)
            assert_within_bounds(client.table("faults").pair("x", "y"), Exact(x[kept], y[kept]))
            assert_within_bounds(client.table("faults").pair("y", "z"), Exact(new_y, z))
            assert client.table("faults").select(where={"shift": "late"}).n == len(z)
        for server in cluster.servers:
            assert "Traceback" not in server.log, server.log
