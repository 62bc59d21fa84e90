"""The chores of a worker, which run in the background."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from copulastream.cells.spec import Spec
from copulastream_server.logs import Throttle
from copulastream_server.worker.compaction import Compactor
from copulastream_server.worker.outbox import Runs
from copulastream_wire.errors import StorageError

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.25
_RECOVERY_SECONDS = 0.5
_SAVING_SECONDS = 2.0


@contextmanager
def upkeep(runs: Runs, compactor: Compactor) -> Iterator[threading.Event]:
    """Do the chores while the block runs, or until the event that it gives is set.

    Mending may wait for the aggregator, and sweeping for the disk, so each has a thread of its own.
    """
    streams, store, stopping = runs.streams, runs.store, threading.Event()

    def close_cold_cells() -> None:
        for ledger in streams.ledgers():
            ledger.close_cold_cells()

    def spec_of(stream: str) -> Spec | None:
        return None if (ledger := streams.get(stream)) is None else ledger.spec

    shifts = {
        "memory": [close_cold_cells],
        "disk": [
            lambda: store.sweep_if_due(stopping.is_set),
            runs.erasures.scrub_if_due,
            _every(_RECOVERY_SECONDS, streams.recover),
            _every(_SAVING_SECONDS, runs.save_delivered),
            _every(86_400, store.forget_silent_producers),
        ],
        "merge": [lambda: compactor.compact_if_due(stopping.is_set)],
        "damage": [runs.damages.check_some, lambda: runs.damages.mend(spec_of, streams.seal)],
    }
    threads = [
        threading.Thread(target=_repeat, args=(chores, stopping), name=name, daemon=True)
        for name, chores in shifts.items()
    ]
    for thread in threads:
        thread.start()
    try:
        yield stopping
    finally:
        stopping.set()
        for thread in threads:
            thread.join()


def _every(seconds: float, chore: Callable[[], None]) -> Callable[[], None]:
    throttle = Throttle(seconds)
    return lambda: chore() if throttle.allows() else None


def _repeat(chores: list[Callable[[], None]], stopping: threading.Event) -> None:
    throttle = Throttle(60)
    while not stopping.wait(_TICK_SECONDS):
        for chore in chores:
            try:
                chore()
            except StorageError as error:
                log.debug("a chore must wait: %s", error)  # The folder has logged the cause.
            except Exception:
                # A chore that was under way at the stop finds the connection to the aggregator closed.
                if not stopping.is_set() and throttle.allows(chore):
                    log.exception("a chore failed, and will be tried again")
