"""Applying the erasures of the aggregator to a worker's streams."""

import logging
import threading
from collections.abc import Iterable

from copulastream_server.link.erasure import Erasure, Stage
from copulastream_server.logs import Throttle
from copulastream_server.worker.streams import Streams
from copulastream_wire.errors import StorageError

log = logging.getLogger(__name__)

_RETRY_SECONDS = 10.0


class Erasures:
    """The links of all runs and replicas call `apply`, and `_lock` lets one of them do the work."""

    def __init__(self, streams: Streams) -> None:
        self._streams, self._store = streams, streams.store
        self._lock = threading.Lock()
        self._retries = Throttle(_RETRY_SECONDS)
        self._records = self._store.erasures()  # Replaced under the lock, and never changed.

    def ids(self) -> Iterable[str]:
        return self._records.keys()

    def unfinished(self) -> set[str]:
        """The streams of which erased rows may still be in the state folder."""
        return {stream for stream, stage in self._records.values() if stage != Stage.UNREADABLE}

    def losses(self) -> list[tuple[str, str, int]]:
        """See `WorkerStore.losses`."""
        return self._store.losses() if self._records else []

    def apply(self, erasures: Iterable[Erasure]) -> None:
        """Delete the cells of those that are new. If this is cut short, they are heard of again."""
        with self._lock:
            for erasure in erasures:
                if erasure.id not in self._records:
                    self._note(erasure.id, erasure.stream, self._delete(erasure))

    def scrub_if_due(self) -> None:
        """Make the deleted rows unreadable, once the sweeper has freed their parts."""
        deleted = {id: stream for id, (stream, stage) in self._records.items() if stage == Stage.DELETED}
        if not (deleted and self._store.is_swept and self._retries.allows()):
            return
        try:
            self._store.folder.scrub()
        except StorageError as error:
            log.warning("erased rows may still be readable, and this is tried again: %s", error)
            return
        self._retries = Throttle(_RETRY_SECONDS)
        with self._lock:
            for id, stream in deleted.items():
                self._note(id, stream, Stage.UNREADABLE)

    def _delete(self, erasure: Erasure) -> Stage:
        stream = erasure.stream
        ledger, made_at = self._streams.get(stream), self._store.made_at(stream)
        # A worker that took its first row of the stream after the order has only rows that came later.
        if ledger is None or made_at is None or made_at > erasure.ordered_at:
            return Stage.UNREADABLE
        rows, is_blocked = ledger.erase(erasure)
        log.info("erased %s rows of the stream %s (erasure %s)", f"{rows:,}", stream, erasure.id)
        if is_blocked:
            log.error("some rows to erase from %s lie in windows that are rolled up here, and stay", stream)
        return Stage.BLOCKED if is_blocked else Stage.DELETED

    def _note(self, id: str, stream: str, stage: Stage) -> None:
        self._store.record_erasure(id, stream, stage)
        self._records = self._records | {id: (stream, stage)}
