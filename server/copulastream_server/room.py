"""Keeping enough room on the disk for a server to start and to delete, however full the disk gets.

SQLite needs room even to delete: every change goes to its write-ahead log first. So a state folder
holds a file of ballast, the reserve, which is given up only for opening the store and for deleting.
Other writes wait until the reserve is whole again, or they would soon use up its room too.
"""

import errno
import os
import shutil
import sqlite3
from contextlib import suppress
from pathlib import Path

RESERVE_FILE = "reserve"
RESERVE_BYTES = 8 * 2**20

_CACHE_BYTES = 2 * 2**20
"""SQLite's cache of pages. That much of a transaction may not have reached the log before its commit."""
_PAGES_IN_A_STEP = 256
_READER_MILLISECONDS = 200


class Room:
    """The room around the SQLite file `store`. Call its methods only while holding the store's write lock."""

    def __init__(self, store: Path) -> None:
        self._store, self._reserve = store, store.with_name(RESERVE_FILE)
        self._is_reserved = False

    @property
    def is_short(self) -> bool:
        return shutil.disk_usage(self._store.parent).free < RESERVE_BYTES

    def release(self) -> None:
        """Give the reserve's room to whatever is written next."""
        self._is_reserved = False
        with suppress(FileNotFoundError):
            os.truncate(self._reserve, 0)

    def reserve(self) -> None:
        """Make the reserve whole. If that raises OSError, it keeps as much as the disk had."""
        if not self._is_reserved:
            with self._reserve.open("ab") as file:
                # Random bytes, since a file system that compresses would keep no room for zeros.
                block = os.urandom(2**17)
                while (lacking := RESERVE_BYTES - file.tell()) > 0:
                    file.write(block[:lacking])
            self._is_reserved = True

    def check_commit(self, db: sqlite3.Connection) -> None:
        """Raise OSError unless the transaction under way leaves the reserve whole, and fits in the store.

        A commit goes only to the log, and is copied into the store later. If that copy found no room,
        the log could never be emptied, and in the end nothing could be deleted.
        """
        self.reserve()
        growth = _pragma(db, "page_count") * _pragma(db, "page_size") - self._store.stat().st_size
        if growth > 0 and shutil.disk_usage(self._store.parent).free < growth + _CACHE_BYTES:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def check_rewrite(self) -> None:
        """Raise OSError unless there is room for two copies of the store, which VACUUM may need."""
        if shutil.disk_usage(self._store.parent).free < (needed := 2 * self._store.stat().st_size):
            raise OSError(errno.ENOSPC, f"that needs {needed:,} free bytes")


def empty_log(db: sqlite3.Connection) -> None:
    """Copy the log into the store and free its room, unless a reader or the disk prevents that."""
    patience = _pragma(db, "busy_timeout")
    db.execute(f"PRAGMA busy_timeout = {_READER_MILLISECONDS}")
    with suppress(sqlite3.Error):
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    db.execute(f"PRAGMA busy_timeout = {patience}")


def shrink_a_little(db: sqlite3.Connection) -> bool:
    """Return some of the store's unused pages to the disk, and say whether another step could return more.

    Pages from the end of the file move into the gaps, by way of the log. So a step is small, and none is
    taken while a reader keeps the log from being reused. A store made by release 0.1 cannot shrink.
    """
    _, logged, copied = db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()
    unused = _pragma(db, "freelist_count")
    if not unused or logged - copied > _PAGES_IN_A_STEP:
        return False
    db.executescript(f"PRAGMA incremental_vacuum({_PAGES_IN_A_STEP})")
    return _pragma(db, "freelist_count") < unused


def _pragma(db: sqlite3.Connection, name: str) -> int:
    return db.execute(f"PRAGMA {name}").fetchone()[0]
