"""Opening snapshots and transactions, and the little that is mirrored in memory."""

import secrets
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

from copulastream.cells.spec import Spec, unknown_name
from copulastream.errors import IncompatibleSummaryError
from copulastream_server.aggregator.store.reads import Reads
from copulastream_server.aggregator.store.records import StreamInfo
from copulastream_server.aggregator.store.writes import Writes
from copulastream_server.folder import StateFolder
from copulastream_server.limits import Limits
from copulastream_server.link.outbox import Sender, SenderKind
from copulastream_wire.errors import UnknownStreamError

_PROBE_BYTES = 4 * 2**20
_DELETED_AT_ONCE, _BYTES_DELETED_AT_ONCE = 250, 16 * 2**20


class _FairLock:
    """A lock that goes to threads in the order in which they asked, so that a loop cannot keep it."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._tickets = self._served = 0

    def __enter__(self) -> None:
        with self._changed:
            ticket, self._tickets = self._tickets, self._tickets + 1
            self._changed.wait_for(lambda: self._served == ticket)

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._served += 1
            self._changed.notify_all()


class Store:
    """An aggregator's state folder.

    `streams` mirrors what is committed. `run` is the aggregator's epoch, which every push must name.
    Only `write` changes the two, under its lock, and any thread may read them without one. Both change
    just after the commit, so read `run` before opening the snapshot that is to go with it.
    """

    def __init__(self, folder: StateFolder, limits: Limits) -> None:
        self.folder, self.limits = folder, limits
        self.run = secrets.token_hex(8)
        self._lock = _FairLock()
        with self.read() as reads:
            self.streams = {name: info for name in reads.stream_names() if (info := reads.stream(name))}

    @contextmanager
    def read(self) -> Iterator[Reads]:
        """Read one committed state, without waiting for a write."""
        with self.folder.snapshot() as db, closing(Reads(db)) as reads:
            yield reads

    @contextmanager
    def write(self, *, freeing: bool = False) -> Iterator[Writes]:
        """Change the store, all or nothing. No other write runs until the mirrors show this one.

        A `freeing` write is a small one that must work on a full disk too.
        """
        with self._lock:
            with self.folder.transaction(freeing=freeing) as db:
                yield (writes := Writes(db))
                changed = {name: writes.stream(name) for name in writes.changed}
            if changed:
                self.streams = {name: info for name, info in (self.streams | changed).items() if info}
            if writes.renews_run:
                self.run = secrets.token_hex(8)

    def stream(self, name: str) -> StreamInfo:
        if (info := self.streams.get(name)) is None:
            raise self.unknown(name)
        return info

    def spec(self, name: str) -> Spec | None:
        info = self.streams.get(name)
        return None if info is None else info.spec

    def unknown(self, name: str) -> UnknownStreamError:
        return UnknownStreamError(f"no data: {unknown_name('stream', name[:200], sorted(self.streams))}")

    def check_spec(self, stream: str, spec: Spec, kind: SenderKind) -> None:
        """Refuse a spec that does not fit the stream.

        A site may have any accuracy. So may the first source that pushes to a stream which sites have
        made, since the order in which they reach a new aggregator is chance. Later ones must match it.
        """
        if (info := self.streams.get(stream)) is None:
            return
        accuracy = info.source_accuracy or (info.spec if kind is SenderKind.UPLOAD else spec).accuracy
        if kind is SenderKind.SITE:
            accuracy = spec.accuracy
        own = info.spec if info.spec.accuracy == accuracy else replace(info.spec, accuracy=accuracy)
        if own != spec and (differences := own.differences(spec)):
            raise IncompatibleSummaryError(
                f"the aggregator has the stream {stream} with another spec: {'; '.join(differences)}"
            )

    def delete_some(self) -> bool:
        """Delete a little of what has been dropped or has expired, and say whether there was any."""
        with self.write(freeing=True) as writes:
            return writes.delete_some(_DELETED_AT_ONCE, _BYTES_DELETED_AT_ONCE)

    def probe(self) -> None:
        """Try a write the size of a large push, so that a fault is seen to pass even if nobody pushes."""
        with self.write() as writes:
            writes.add_ballast(_PROBE_BYTES)
        with self.write() as writes:
            writes.delete_ballast()

    def claim_site(self, site: Sender, replaces: str) -> str | None:
        """Make this the site's current run, or return the current one if `replaces` does not name it."""
        # This must work on a full disk, or the site could not even say which rows are missing here.
        with self.write(freeing=True) as writes:
            current = writes.current_site_run(site)
            if current not in (None, site.site_run, replaces):
                return current
            if current != site.site_run:
                writes.make_current_site_run(site)
            return None

    def claim_job(self, stream: str, job: str, fingerprint: str) -> str:
        """The first fingerprint that was offered for the job."""
        with self.write() as writes:
            if (first := writes.job_fingerprint(stream, job)) is not None:
                return first
            self.limits.check("producers", writes.count_jobs() + 1)
            writes.record_job(stream, job, fingerprint)
            return fingerprint
