"""Work on many pairs or cells: spread over the machine's cores, with its progress shown on request.

Threads are enough, since the kernels, Zstandard and NumPy's larger calls all release the GIL.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

from copulastream.cancellation import check_cancelled

Item = TypeVar("Item")
Result = TypeVar("Result")
Watcher = Callable[[str, int, int], None]
"""Is told what is being done, how many of its steps are finished, and how many there are."""

# Threads start only once the work has taken a while, and only for steps that are long enough to gain
# from them. Short steps would spend their time handing the GIL to each other.
_ALONE_SECONDS = 0.005
_SHORT_STEP_SECONDS = 0.0005

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_is_spread: ContextVar[bool] = ContextVar("is_spread", default=False)


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Within the block, `watcher` follows each `spread`, on the thread that called it."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spread(work: Callable[[Item], Result], items: Sequence[Item], what: str = "") -> list[Result]:
    """`work` of each item, in their order. `what` names the work for a watcher, as in "describing pairs".

    If some items fail, the error of the first of them is raised. A `spread` inside another runs on the
    thread that calls it.
    """
    if len(items) < 2 or _is_spread.get():
        return in_turn(work, items)
    return copy_context().run(_Spread(work, items, what).run)


def in_turn(work: Callable[[Item], Result], items: Sequence[Item], what: str = "") -> list[Result]:
    """`spread` without threads or progress."""
    results = []
    for item in items:
        check_cancelled()
        results.append(work(item))
    return results


class _Spread:
    """One call of `spread`. Its threads share `_waiting`, an iterator that hands out each position once."""

    def __init__(self, work: Callable[[Any], Any], items: Sequence[Any], what: str) -> None:
        self._work, self._items, self._what = work, items, what
        self._waiting = iter(range(len(items)))
        self._results: list[Any] = [None] * len(items)
        self._failures: dict[int, BaseException] = {}
        self._helpers: list[threading.Thread] | None = None

    def run(self) -> list[Any]:
        _is_spread.set(True)
        watcher, began, count = _watcher.get() if self._what else None, time.perf_counter(), len(self._items)
        try:
            for done in self._steps():
                if watcher:
                    watcher(self._what, done, count)
                spent = time.perf_counter() - began
                if self._helpers is None and spent > max(_ALONE_SECONDS, done * _SHORT_STEP_SECONDS):
                    self._start_helpers(min(cores(), count - done) - 1)
        except BaseException as interruption:
            self._failures[-1] = interruption
        for helper in self._helpers or ():
            helper.join()
        if watcher:
            watcher(self._what, count, count)
        if self._failures:
            raise self._failures[min(self._failures)]
        return self._results

    def _steps(self) -> Iterator[int]:
        """Take items until none is left or one has failed. After each, give about how many are done."""
        while not self._failures and (position := next(self._waiting, None)) is not None:
            try:
                check_cancelled()
                self._results[position] = self._work(self._items[position])
            except Exception as error:
                self._failures[position] = error
            yield position + 1

    def _start_helpers(self, count: int) -> None:
        self._helpers = []
        # Python starts no thread while it exits, and the calling thread then does all the work.
        with suppress(RuntimeError):
            for _ in range(count):
                helper = threading.Thread(target=copy_context().run, args=(list, self._steps()), daemon=True)
                helper.start()
                self._helpers.append(helper)
