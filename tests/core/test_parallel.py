"""Work that is spread over threads gives what a plain loop gives."""

import threading
import time

import pytest

from copulastream import parallel
from copulastream.cancellation import CancelledError, cancellable


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(parallel, "cores", lambda: 2)


def test_slow_steps_share_threads_and_keep_their_order():
    # The second and third steps can only pass the barrier together.
    together, seen = threading.Barrier(2, timeout=60), []

    def step(item):
        together.wait() if item in (1, 2) else time.sleep(0.01)
        return item, parallel.spread(lambda _: threading.get_ident(), range(3))

    with parallel.watching(lambda *told: seen.append(told)):
        results = parallel.spread(step, range(6), "testing")
    assert [item for item, _ in results] == list(range(6))
    assert all(len(set(inner)) == 1 for _, inner in results)
    assert (seen[0], seen[-1]) == (("testing", 1, 6), ("testing", 6, 6))


def test_the_first_error_is_raised_and_the_rest_is_not_begun():
    begun = []

    def step(item):
        begun.append(item)
        time.sleep(0.01)
        if item >= 3:
            raise ValueError(item)

    with pytest.raises(ValueError, match=r"^3$"):
        parallel.spread(step, range(100))
    assert len(begun) <= 5


def test_cancelling_reaches_every_thread():
    begun = []
    with cancellable(lambda: len(begun) < 4), pytest.raises(CancelledError):
        parallel.spread(lambda item: (begun.append(item), time.sleep(0.01)), range(100))
    assert len(begun) <= 5
