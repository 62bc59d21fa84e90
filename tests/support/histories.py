"""What the seeded histories share: a network and links that the seed drives, and a way to read rows back.

Each row's x is a number of its own. At so few rows a summary is exact, so its quantiles list the very
rows that it holds, and the checks need to know nothing of versions or coverage.
"""

import copy
import sqlite3
from collections import Counter
from contextlib import closing
from types import SimpleNamespace

import numpy as np

from copulastream_client import UnavailableError
from copulastream_server.folder import STORE_FILE
from copulastream_server.link import Delivery, Link, Upstream
from copulastream_server.link.link import _Wish

CALLER = SimpleNamespace(time_remaining=lambda: 60.0, is_active=lambda: True)


def back_up(folder, target):
    """Copy the store of a running server into the folder `target`, as the manual says to."""
    with closing(sqlite3.connect(folder / STORE_FILE)) as db:
        db.execute("VACUUM INTO ?", (str(target / STORE_FILE),))
    return target


def rows_in(pair):
    if not pair.n:
        return Counter()
    found = pair.quantile("x", (np.arange(pair.n) + 0.5) / pair.n)
    assert np.array_equal(found.lower, found.upper)
    return Counter(found.value.astype(int).tolist())


class Wire(Upstream):
    """The calls to whichever aggregator now has the name `address`."""

    def __init__(self, world, address):
        self.world, self.address = world, address

    def _call(self, method, request, timeout=None):
        request = copy.deepcopy(request)
        return self._send(lambda aggregator: aggregator._call(method, request))

    def _call_with_parts(self, method, requests):
        requests = list(requests)
        return self._send(lambda aggregator: aggregator._call_with_parts(method, requests))

    def _call_for_parts(self, method, request):
        request = copy.deepcopy(request)
        return self._send(lambda aggregator: list(aggregator._call_for_parts(method, request)))

    def _send(self, call):
        world = self.world
        fate = world.rng.choice(["fine"] * 6 + ["late", "unanswered"]) if world.stormy else "fine"
        if world.stormy:
            world.in_flight.append((self.address, call))  # Any call may come again, at any time.
        response = None if fate == "late" else call(world.nodes[self.address].aggregator)
        if fate != "fine":
            raise UnavailableError(fate)
        return response


class SteppedLink(Link):
    """A link that takes a turn only when the history, or someone who waits, says so."""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def settle(self):
        for _ in range(50):
            self._heartbeat_due = 0.0
            if not self.take_turn(collect=True):
                return
        raise AssertionError("the link never comes to rest")

    def push_now(self, stream, timeout, cancelled=None):
        self._wishes.append(wish := _Wish(stream))
        self.settle()
        self._wishes.remove(wish)
        return wish.outcome or Delivery("no answer")

    def catch_up(self, timeout):
        self.push_now(None, timeout)
