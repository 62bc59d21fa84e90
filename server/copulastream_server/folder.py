"""A server's state folder: locked against a second process, with an id and a versioned SQLite store."""

import logging
import secrets
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from copulastream.errors import InvalidInputError
from copulastream_server.room import Room, empty_log, shrink_a_little
from copulastream_wire.errors import ConflictError, StorageError

log = logging.getLogger(__name__)

STORE_FILE = "state.sqlite"

Migration = str | Callable[[sqlite3.Connection], None]
"""An SQL script, or a function that is called inside a transaction. `run_script` may help the latter."""


class DamagedFolderError(StorageError):
    """A part of the store is damaged. Its other parts may still be read and written."""


class StateFolder:
    """The folder at `path`, made if need be, for a server of the given `kind`.

    The store's version is the number of `migrations` that it has run. A later release appends to
    them. `id` is made with the store and lies inside it, so that neither can outlive the other.
    `fault` says why the last write failed, until one succeeds. A store of the present version opens
    without a write, and so also on a full disk.
    """

    def __init__(self, path: Path, kind: str, migrations: Sequence[Migration]) -> None:
        self.path = path
        self.fault: str | None = None
        # Guards the writing connection, the room and `fault`.
        self._write_lock = threading.RLock()
        self._room = Room(path / STORE_FILE)
        self._idle_readers: list[sqlite3.Connection] = []
        with ExitStack() as stack:
            try:
                stack.callback(_lock(path).release)
                if self._room.is_short:
                    self._room.release()
                self._writer = stack.enter_context(closing(self._connect()))
                self.id = self._prepare(kind, migrations)
            except (OSError, sqlite3.Error) as error:
                raise StorageError(f"cannot use the state folder {path}: {_cause(error)}") from None
            self._resources = stack.pop_all()
        try:
            self._room.reserve()
        except OSError as error:
            log.warning("the state folder %s can be read and deleted from, no more: %s", path, _cause(error))

    @contextmanager
    def transaction(self, *, freeing: bool = False) -> Iterator[sqlite3.Connection]:
        """Write all or nothing. When the block ends without an error, its writes are on the disk.

        A `freeing` transaction deletes, or records something small that must not be lost. It works on
        a full disk if it changes at most some thousands of rows, and returns what it frees to the disk.
        """
        with self._write_lock:
            try:
                if freeing and (self.fault or self._room.is_short):
                    self._room.release()
                    empty_log(self._writer)
                changes = self._writer.total_changes
                self._writer.execute("BEGIN IMMEDIATE")
                try:
                    yield self._writer
                    grows = not freeing and self._writer.total_changes > changes
                    if grows:
                        self._check_room()
                    self._writer.execute("COMMIT")
                finally:
                    self._writer.rollback()
            except sqlite3.Error as error:
                self._raise_if_damaged(error)
                if not _is_storage_fault(error):
                    raise
                raise self._fail(error) from None
            finally:
                if freeing:
                    self._give_back_room()
            if grows and self.fault is not None:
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
            self._raise_if_damaged(error)
            if not _is_storage_fault(error):
                raise
            raise StorageError(f"cannot read the state folder {self.path}: {error}") from None

    def scrub(self) -> None:
        """Rewrite the store, so that nothing deleted is left in its files. Writes wait meanwhile.

        Deleting alone can leave copies in the unused parts of pages, and in the log.
        """
        with self._write_lock:
            try:
                self._room.check_rewrite()
                self._writer.executescript("PRAGMA auto_vacuum = INCREMENTAL; VACUUM")
                (is_busy, *_) = self._writer.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
            except (OSError, sqlite3.Error) as error:
                empty_log(self._writer)
                raise StorageError(f"cannot rewrite {self.path / STORE_FILE}: {_cause(error)}") from None
        if is_busy:
            raise StorageError(f"a long read keeps the log of {self.path / STORE_FILE} from being emptied")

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

    def _check_room(self) -> None:
        try:
            self._room.check_commit(self._writer)
        except OSError as error:
            self._writer.rollback()
            raise self._fail(error) from None

    def _fail(self, error: OSError | sqlite3.Error) -> StorageError:
        """Note that a write has failed, and take back the room that it used in the log."""
        fault = f"cannot write to the state folder {self.path}: {_cause(error)}"
        if self.fault is None:
            log.error("%s", fault)
        self.fault = fault
        with suppress(OSError):
            if self._room.is_short:
                empty_log(self._writer)
        return StorageError(fault)

    def _give_back_room(self) -> None:
        # The deletion stands whatever fails here, and the next one tries again.
        with suppress(OSError, sqlite3.Error):
            while shrink_a_little(self._writer):
                pass
        with suppress(OSError):
            if self._room.is_short:
                empty_log(self._writer)
            self._room.reserve()

    def _raise_if_damaged(self, error: sqlite3.Error) -> None:
        if _code(error) == sqlite3.SQLITE_CORRUPT:
            raise DamagedFolderError(f"{self.path / STORE_FILE} is damaged: {error}") from None

    def _prepare(self, kind: str, migrations: Sequence[Migration]) -> str:
        db = self._writer
        is_new = not db.execute("SELECT * FROM sqlite_master WHERE name = 'folder'").fetchall()
        if is_new:
            db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA fullfsync = ON")
        db.execute("PRAGMA foreign_keys = ON")
        # Some builds of SQLite zero every page that is freed, and so log as much as they delete. FAST
        # zeroes deleted content in the pages that stay in use. The others leave when the store shrinks.
        db.execute("PRAGMA secure_delete = FAST")
        db.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")
        if is_new:
            db.execute("BEGIN IMMEDIATE")
            db.execute("CREATE TABLE folder (kind TEXT NOT NULL, id TEXT NOT NULL)")
            db.execute("INSERT INTO folder VALUES (?, ?)", (kind, secrets.token_hex(6)))
            db.execute("COMMIT")
        else:
            empty_log(db)
        stored_kind, folder_id = db.execute("SELECT kind, id FROM folder").fetchone()
        if stored_kind != kind:
            raise InvalidInputError(f"{self.path} holds {stored_kind} state; give this {kind} its own folder")
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > len(migrations):
            raise InvalidInputError(
                f"the state folder {self.path} has format {version}, and this release reads up to "
                f"{len(migrations)}; upgrade copulastream"
            )
        for number, migration in enumerate(migrations[version:], start=version + 1):
            db.execute("BEGIN IMMEDIATE")
            if callable(migration):
                migration(db)
            else:
                run_script(db, migration)
            db.execute(f"PRAGMA user_version = {number}")
            db.execute("COMMIT")
        return folder_id


def run_script(db: sqlite3.Connection, script: str) -> None:
    """Run several statements inside the transaction under way, which `executescript` would commit first."""
    statement = ""
    for piece in script.split(";"):
        statement += piece + ";"
        # A semicolon may also stand inside a comment, a text or a trigger.
        if sqlite3.complete_statement(statement):
            db.execute(statement)
            statement = ""
    db.execute(statement)


def _lock(path: Path) -> FileLock:
    """Lock the folder. The operating system releases the lock however the process ends."""
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    lock = FileLock(path / "lock", mode=0o600, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise ConflictError(f"the state folder {path} is in use by another process") from None
    return lock


def _cause(error: OSError | sqlite3.Error) -> str:
    return str(error.strerror if isinstance(error, OSError) else error)


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _is_storage_fault(error: sqlite3.Error) -> bool:
    """Whether the disk or the file is at fault, rather than the statement."""
    return _code(error) in (
        sqlite3.SQLITE_FULL,
        sqlite3.SQLITE_IOERR,
        sqlite3.SQLITE_READONLY,
        sqlite3.SQLITE_CANTOPEN,
        sqlite3.SQLITE_BUSY,
        sqlite3.SQLITE_NOTADB,
    )
