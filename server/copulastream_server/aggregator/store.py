"""An aggregator's durable state, and the one way in which it changes."""

import secrets
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache

from copulastream.cells.spec import Spec, unknown_name
from copulastream.cells.windows import NO_TIME
from copulastream.codec.table import decode_spec
from copulastream.errors import IncompatibleSummaryError
from copulastream.v1 import summary_pb2
from copulastream_server.folder import StateFolder
from copulastream_server.limits import Limits
from copulastream_server.link.outbox import Sender
from copulastream_wire.errors import ConflictError, UnknownStreamError


@dataclass(frozen=True)
class StreamInfo:
    """A stream's spec, the stamp of its last change, and the start of its oldest unexpired window."""

    spec: Spec
    stamp: int
    horizon: int | None

    def expired(self, window: int) -> bool:
        return self.horizon is not None and NO_TIME < window < self.horizon


@dataclass
class Write:
    """A transaction. It lists the streams that it changes, and says if senders must compare versions."""

    db: sqlite3.Connection
    changed: set[str] = field(default_factory=set)
    renews_run: bool = False

    def change(self, stream: str) -> None:
        """Call this before changing a stream's cells, so that they get a new stamp."""
        if not self.changed:
            self.db.execute("UPDATE clock SET stamp = stamp + 1")
        self.changed.add(stream)


class Store:
    """`streams` and `run` mirror what is committed, and can be read from any thread without a lock.

    Read `run` before the snapshot that it is to vouch for: it changes just after the commit.
    """

    def __init__(self, folder: StateFolder, limits: Limits) -> None:
        self.folder, self.limits = folder, limits
        self.run = secrets.token_hex(8)
        self._lock = threading.Lock()
        with folder.snapshot() as db:
            names = [name for (name,) in db.execute("SELECT name FROM streams")]
            self.streams = {name: info for name in names if (info := stream_info(db, name))}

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

    @contextmanager
    def write(self) -> Iterator[Write]:
        """Change the store, all or nothing. No other write runs until the mirrors show this one."""
        with self._lock:
            with self.folder.transaction() as db:
                yield (write := Write(db))
                for name in write.changed:
                    db.execute("UPDATE streams SET stamp = (SELECT stamp FROM clock) WHERE name = ?", (name,))
                changed = {name: stream_info(db, name) for name in write.changed}
            if changed:
                self.streams = {name: info for name, info in (self.streams | changed).items() if info}
            if write.renews_run:
                self.run = secrets.token_hex(8)

    def expire(self, stream: str, spec: Spec, horizon: int, *, renew_run: bool = False) -> None:
        """Delete the windows that start before `horizon`, for good: a horizon never moves back."""
        with self.write() as write:
            info = self.streams.get(stream)
            if info is None or info.spec != spec or (info.horizon is not None and info.horizon >= horizon):
                return
            write.change(stream)
            write.renews_run = renew_run
            write.db.execute("UPDATE streams SET horizon = ? WHERE name = ?", (horizon, stream))
            write.db.execute(
                "DELETE FROM cells WHERE stream = ? AND start > ? AND start < ?", (stream, NO_TIME, horizon)
            )

    def probe(self) -> None:
        """Try a write the size of a large push, so that a fault is seen to pass even if nobody pushes."""
        for statement in (f"INSERT INTO ballast VALUES (zeroblob({2**22}))", "DELETE FROM ballast"):
            with self.write() as write:
                write.db.execute(statement)

    def claim_site(self, site: Sender, replaces: str) -> str | None:
        """Make this the site's current run, or return the current one if `replaces` does not name it."""
        with self.write() as write:
            current = check_site_run(write.db, site)
            if current == site.site_run:
                return None
            if current is not None and current != replaces:
                return current
            write.db.execute("UPDATE site_runs SET replaced = 1 WHERE site = ? AND NOT replaced", (site.id,))
            write.db.execute("INSERT INTO site_runs VALUES (?, ?, 0)", (site.id, site.site_run))
            return None

    def claim_job(self, stream: str, job: str, fingerprint: str) -> str:
        """The first fingerprint that was offered for the job."""
        with self.write() as write:
            query = "SELECT fingerprint FROM jobs WHERE stream = ? AND name = ?"
            if first := write.db.execute(query, (stream, job)).fetchone():
                return first[0]
            self.limits.check("producers", write.db.execute("SELECT count(*) + 1 FROM jobs").fetchone()[0])
            write.db.execute("INSERT INTO jobs VALUES (?, ?, ?)", (stream, job, fingerprint))
            return fingerprint


def stream_info(db: sqlite3.Connection, name: str) -> StreamInfo | None:
    row = db.execute("SELECT spec, stamp, horizon FROM streams WHERE name = ?", (name,)).fetchone()
    return row and StreamInfo(parse_spec(row[0]), *row[1:])


def check_site_run(db: sqlite3.Connection, site: Sender) -> str | None:
    """The site's current run, if it has had one. Raises if the caller's has been replaced."""
    query = "SELECT run, replaced FROM site_runs WHERE site = ? AND (run = ? OR NOT replaced)"
    runs = dict(db.execute(query, (site.id, site.site_run)))
    if runs.get(site.site_run):
        raise ConflictError(
            f"a later run of {site.id} has taken over. If two aggregators run on copies of one state folder,"
            " start one on an empty folder, and restart the other"
        )
    return next(iter(runs), None)


@lru_cache(maxsize=1024)
def parse_spec(data: bytes) -> Spec:
    return decode_spec(summary_pb2.Spec.FromString(data))
