"""Opening snapshots and transactions, and the little that is mirrored in memory."""

import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from copulastream.cells.spec import Spec, unknown_name
from copulastream.errors import IncompatibleSummaryError
from copulastream_server.aggregator.store.reads import Reads
from copulastream_server.aggregator.store.records import StreamInfo
from copulastream_server.aggregator.store.writes import Writes
from copulastream_server.folder import StateFolder
from copulastream_server.limits import Limits
from copulastream_server.link.outbox import Sender
from copulastream_wire.errors import UnknownStreamError

_PROBE_BYTES = 4 * 2**20


class Store:
    """An aggregator's state folder.

    `streams` mirrors what is committed. `run` is the aggregator's epoch, which every push must name.
    Only `write` changes the two, under its lock, and any thread may read them without one. Both change
    just after the commit, so read `run` before opening the snapshot that is to go with it.
    """

    def __init__(self, folder: StateFolder, limits: Limits) -> None:
        self.folder, self.limits = folder, limits
        self.run = secrets.token_hex(8)
        self._lock = threading.Lock()
        with self.read() as reads:
            self.streams = {name: info for name in reads.stream_names() if (info := reads.stream(name))}

    @contextmanager
    def read(self) -> Iterator[Reads]:
        """Read one committed state, without waiting for a write."""
        with self.folder.snapshot() as db:
            yield Reads(db)

    @contextmanager
    def write(self) -> Iterator[Writes]:
        """Change the store, all or nothing. No other write runs until the mirrors show this one."""
        with self._lock:
            with self.folder.transaction() as db:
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

    def check_spec(self, stream: str, spec: Spec) -> None:
        if (info := self.streams.get(stream)) and (differences := info.spec.differences(spec)):
            raise IncompatibleSummaryError(
                f"the aggregator has the stream {stream} with another spec: {'; '.join(differences)}"
            )

    def probe(self) -> None:
        """Try a write the size of a large push, so that a fault is seen to pass even if nobody pushes."""
        with self.write() as writes:
            writes.add_ballast(_PROBE_BYTES)
        with self.write() as writes:
            writes.delete_ballast()

    def claim_site(self, site: Sender, replaces: str) -> str | None:
        """Make this the site's current run, or return the current one if `replaces` does not name it."""
        with self.write() as writes:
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
