"""A server's state folder: locked against a second process, with an id and a versioned SQLite store."""

import fcntl
import logging
import os
import secrets
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Self

from copulastream.errors import InvalidInputError
from copulastream_wire.errors import ConflictError, StorageError

log = logging.getLogger(__name__)

STORE_FILE = "state.sqlite"


class StateFolder:
    """The folder at `path`, made if need be, for a server of the given `kind`.

    `migrations` are SQL scripts, and the store's version is how many of them it has run. A later
    release appends to them. `id` is made with the store and lies inside it, so that neither can
    outlive the other. `fault` says why the last write failed, until one succeeds.
    """

    def __init__(self, path: Path, kind: str, migrations: Sequence[str]) -> None:
        self.path = path
        self.fault: str | None = None
        self._write_lock = threading.RLock()
        self._idle_readers: list[sqlite3.Connection] = []
        with ExitStack() as stack:
            try:
                stack.callback(os.close, _lock(path))
                self._writer = stack.enter_context(closing(self._connect()))
                self.id = self._prepare(kind, migrations)
            except (OSError, sqlite3.Error) as error:
                cause = error.strerror if isinstance(error, OSError) else error
                raise StorageError(f"cannot use the state folder {path}: {cause}") from None
            self._resources = stack.pop_all()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Write all or nothing. When the block ends without an error, its writes are on the disk."""
        with self._write_lock:
            changes = self._writer.total_changes
            try:
                self._writer.execute("BEGIN IMMEDIATE")
                try:
                    yield self._writer
                    self._writer.execute("COMMIT")
                finally:
                    self._writer.rollback()
            except sqlite3.Error as error:
                if not _is_storage_fault(error):
                    raise
                fault = f"cannot write to the state folder {self.path}: {error}"
                if self.fault is None:
                    log.error("%s", fault)
                self.fault = fault
                raise StorageError(fault) from None
            if self.fault is not None and self._writer.total_changes > changes:
                log.info("the state folder %s takes writes again", self.path)
                self.fault = None

    @contextmanager
    def snapshot(self) -> Iterator[sqlite3.Connection]:
        """Read one committed state, without waiting for a writer or for other readers."""
        try:
            try:
                reader = self._idle_readers.pop()
            except IndexError:
                reader = self._connect()
            try:
                reader.execute("BEGIN")
                yield reader
            finally:
                reader.rollback()
                self._idle_readers.append(reader)
        except sqlite3.Error as error:
            if not _is_storage_fault(error):
                raise
            raise StorageError(f"cannot read the state folder {self.path}: {error}") from None

    def read(self, query: str, parameters: Sequence[Any] = ()) -> list[Any]:
        """The committed rows that one query gives."""
        with self.snapshot() as db:
            return db.execute(query, parameters).fetchall()

    def close(self) -> None:
        with self._write_lock:
            while self._idle_readers:
                self._idle_readers.pop().close()
            self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _connect(self) -> sqlite3.Connection:
        return sqlite3.connect(self.path / STORE_FILE, isolation_level=None, check_same_thread=False)

    def _prepare(self, kind: str, migrations: Sequence[str]) -> str:
        db = self._writer
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA fullfsync = ON")
        db.execute("PRAGMA foreign_keys = ON")
        db.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")
        db.execute("BEGIN IMMEDIATE")
        db.execute("CREATE TABLE IF NOT EXISTS folder (kind TEXT NOT NULL, id TEXT NOT NULL)")
        db.execute(
            "INSERT INTO folder SELECT ?, ? WHERE NOT EXISTS (SELECT * FROM folder)",
            (kind, secrets.token_hex(6)),
        )
        db.execute("COMMIT")
        stored_kind, folder_id = db.execute("SELECT kind, id FROM folder").fetchone()
        if stored_kind != kind:
            raise InvalidInputError(f"{self.path} holds {stored_kind} state; give this {kind} its own folder")
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > len(migrations):
            raise InvalidInputError(
                f"the state folder {self.path} has format {version}, and this release reads up to "
                f"{len(migrations)}; upgrade copulastream"
            )
        for number, script in enumerate(migrations[version:], start=version + 1):
            db.executescript(f"BEGIN IMMEDIATE; {script}; PRAGMA user_version = {number}; COMMIT")
        return folder_id


def _lock(path: Path) -> int:
    """Lock the folder until the descriptor is closed, which the kernel does however the process ends."""
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor = os.open(path / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise ConflictError(f"the state folder {path} is in use by another process") from None
    return descriptor


def _is_storage_fault(error: sqlite3.Error) -> bool:
    """Whether the disk or the file is at fault, rather than the statement."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (
        sqlite3.SQLITE_FULL,
        sqlite3.SQLITE_IOERR,
        sqlite3.SQLITE_READONLY,
        sqlite3.SQLITE_CANTOPEN,
        sqlite3.SQLITE_BUSY,
        sqlite3.SQLITE_CORRUPT,
        sqlite3.SQLITE_NOTADB,
    )
