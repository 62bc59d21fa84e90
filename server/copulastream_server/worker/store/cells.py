"""Reading and writing the cells of a worker's runs.

A commit may change so many cells that one transaction would keep all other streams waiting. So it
first writes its parts in small transactions, as a `Draft`. No cell points to those parts, so they change
nothing, and after a crash they are mere garbage. One last, quick transaction points the cells at them.
"""

import json
import sqlite3
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from copulastream.cells.spec import CellKey
from copulastream.cells.windows import NO_TIME, Window
from copulastream.errors import CorruptSummaryError
from copulastream_server.folder import DamagedFolderError, StateFolder
from copulastream_server.link import Change
from copulastream_server.link.erasure import Erasure
from copulastream_server.open_cells import key_columns, read_key
from copulastream_server.worker.store.parts import Part, PartKind, pack_sources, unpack_sources
from copulastream_server.worker.store.sweeper import ROWS_AT_ONCE, Sweeper

DAMAGE = (CorruptSummaryError, DamagedFolderError)
"""What reading a damaged cell raises, depending on whether a checksum or SQLite has noticed."""

_DRAFT_BYTES = 8 * 2**20
_DRAFT_PARTS = 2500
"""A draft writes its parts when it has gathered this many, or that many bytes."""

_HOLDING = "(SELECT id FROM holdings WHERE (stream, run) = (?, ?))"
_OF_STREAM = "holding IN (SELECT id FROM holdings WHERE stream = ?) AND version > 0"
_WITHIN = "holding = ? AND window >= ? AND window < ? AND +version > 0"
_ADD_PART = "INSERT INTO parts VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"


class Head(NamedTuple):
    """All that appending must know of a stored cell: its own row, and that of its newest part."""

    cell: int
    version: int
    n: int
    part: int
    oldest: int
    room: int


class CellReader:
    """The cells of one run in one stream, in one committed state."""

    def __init__(self, db: sqlite3.Connection, stream: str, run: str) -> None:
        self._db = db
        (self._holding,) = db.execute(f"SELECT {_HOLDING}", (stream, run)).fetchone()

    def head(self, key: CellKey) -> Head | None:
        found = self._one(
            "SELECT cells.id, version, cells.n, head, ifnull(oldest, head), ifnull(room, 0) FROM cells"
            " LEFT JOIN parts ON parts.id = head WHERE (holding, window, labels) = (?, ?, ?) AND version > 0",
            (self._holding, *key_columns(key)),
        )
        return found and Head(*found)

    def keys(self) -> list[CellKey]:
        query = "SELECT window, labels FROM cells WHERE holding = ? AND +version > 0"
        return [read_key(*columns) for columns in self._all(query, (self._holding,))]

    def sources(self, *heads: Head) -> dict[str, int]:
        """For cells of a merge, the version of each run that is in them. Otherwise it is empty."""
        query = "SELECT sources FROM cells WHERE id = ?"
        return unpack_sources(self._one(query, (head.cell,))[0] for head in heads)

    def heads_within(self, window: Window, labels: Iterable[tuple[str, ...]]) -> list[tuple[CellKey, Head]]:
        """The cells with any of these labels that start inside a window, in order of time."""
        wanted = json.dumps([key_columns(CellKey(each))[1] for each in labels])
        found = self._all(
            "SELECT window, labels, cells.id, version, cells.n, head, ifnull(oldest, head), ifnull(room, 0)"
            f" FROM cells LEFT JOIN parts ON parts.id = head WHERE {_WITHIN}"
            " AND +labels IN (SELECT value FROM json_each(?)) ORDER BY window",
            (self._holding, *window, wanted),
        )
        return [(read_key(start, text), Head(*rest)) for start, text, *rest in found]

    def count_by_labels(self, window: Window) -> dict[tuple[str, ...], int]:
        """How many cells of each set of labels start inside a window."""
        query = f"SELECT labels, count(*) FROM cells WHERE {_WITHIN} GROUP BY labels"
        return {read_key(0, text).labels: n for text, n in self._all(query, (self._holding, *window))}

    def starts_before(self, end: int) -> list[int]:
        query = "SELECT DISTINCT window FROM cells WHERE holding = ? AND window > ? AND window < ?"
        return [start for (start,) in self._all(query, (self._holding, NO_TIME, end))]

    def parts(self, head: Head, after: int = 0) -> list[Part]:
        """The parts after the cell's version `after`, or all if it was rewritten since. Oldest first."""
        query = "SELECT previous, checksum, kind, since, n, room, data FROM parts WHERE (id, cell) = (?, ?)"
        parts, number = [], head.part
        while True:
            found = self._one(query, (number, head.cell))
            # Damage can change even the type of a value.
            if found is None or [*map(type, found[1:])] != [int] * 5 + [bytes]:
                raise CorruptSummaryError("a part of it is missing")
            previous, checksum, *fields = found
            parts.append(part := Part(*fields))
            if part.checksum != checksum:
                raise CorruptSummaryError("its checksum does not match")
            if part.since in (0, after):
                return parts[::-1]
            if not isinstance(previous, int) or previous >= number:
                raise CorruptSummaryError("its parts are out of order")
            number = previous

    def _one(self, query: str, parameters: tuple[object, ...]) -> Any:
        return next(iter(self._all(query, parameters)), None)

    def _all(self, query: str, parameters: tuple[object, ...]) -> list[Any]:
        """The snapshot stays in use after a damaged page, for the cells on other pages."""
        try:
            return self._db.execute(query, parameters).fetchall()
        except sqlite3.DatabaseError as error:
            if _is_damage(error):
                raise DamagedFolderError(f"it lies on a damaged page ({error})") from None
            raise


class Draft:
    """The parts of one commit to one stream, at most one for each cell. One thread uses it."""

    def __init__(self, folder: StateFolder, sweeper: Sweeper, stream: str, run: str) -> None:
        self.stream, self.run = stream, run
        self.nbytes = 0
        self._folder, self._sweeper = folder, sweeper
        self._waiting: list[tuple[CellKey, Head | None, Part, bytes | None]] = []
        self._written_bytes = self._replaced_bytes = 0
        self._written: list[range] = []

    def add(
        self, key: CellKey, head: Head | None, part: Part, sources: Mapping[str, int] | None = None
    ) -> None:
        """Append rows to the cell that has this `head`, or replace all its parts by a summary."""
        self._waiting.append((key, head, part, pack_sources(sources) if sources else None))
        self.nbytes += len(part.data)
        if head is not None and part.kind == PartKind.SUMMARY:
            self._replaced_bytes += len(part.data)  # The old parts are of about that size.

    @property
    def is_full(self) -> bool:
        """Whether it is time to call `write`."""
        return len(self._waiting) >= _DRAFT_PARTS or self.nbytes - self._written_bytes >= _DRAFT_BYTES

    def write(self) -> None:
        with self._folder.transaction() as db:
            self._write(db)
        time.sleep(0)  # Lets a thread that waits for the write lock take it.

    def abandon(self) -> None:
        """Have what has been written freed, since the draft will not be published."""
        self._sweeper.note_deletion()

    def publish(self, db: sqlite3.Connection, version: int) -> bool:
        """Point the cells at their new parts in the caller's transaction, and say whether there are any."""
        self._write(db)
        db.executemany(
            "UPDATE cells SET version = ?1, n = new.n, head = new.id,"
            " made_at = ifnull(made_at, ?2), changed_at = ?2"
            " FROM (SELECT id, cell, n FROM parts WHERE id >= ? AND id < ?) AS new WHERE cells.id = new.cell",
            [(version, time.time(), numbers.start, numbers.stop) for numbers in self._written],
        )
        self._sweeper.note_garbage(self._replaced_bytes)
        return bool(self._written)

    def _write(self, db: sqlite3.Connection) -> None:
        if not self._waiting:
            return
        place = self.stream, self.run
        (holding,) = db.execute(f"SELECT {_HOLDING}", place).fetchone()
        if holding is None:
            query = "INSERT INTO holdings (stream, run) VALUES (?, ?) RETURNING id"
            (holding,) = db.execute(query, place).fetchone()
        first = _next_part(db)
        self._sweeper.protect(self.stream, self.run, first)
        rows = []
        for number, (key, head, part, sources) in enumerate(self._waiting, first):
            cell = _make_cell(db, holding, key, sources) if head is None else head.cell
            links = (head.part, head.oldest) if head is not None and part.since else (None, None)
            rows.append((number, cell, *links, part.checksum, *part))
        db.executemany(_ADD_PART, rows)
        self._written.append(range(first, first + len(rows)))
        self._waiting, self._written_bytes = [], self.nbytes


class CellStore:
    """The cells of all runs. Any thread may call, but a run has at most one draft for each stream."""

    def __init__(self, folder: StateFolder, sweeper: Sweeper) -> None:
        self.failed_bytes = 0
        """The bytes of the last draft that could not be committed."""
        self._folder, self._sweeper = folder, sweeper

    @contextmanager
    def reading(self, stream: str, run: str) -> Iterator[CellReader]:
        with self._folder.snapshot() as db:
            yield CellReader(db, stream, run)

    @contextmanager
    def draft(self, stream: str, run: str) -> Iterator[Draft]:
        """A draft, which `WorkerStore.commit` must publish before the block ends."""
        draft = Draft(self._folder, self._sweeper, stream, run)
        try:
            yield draft
        except BaseException:
            self.failed_bytes = draft.nbytes
            self._sweeper.note_deletion()
            raise
        finally:
            self._sweeper.release(stream, run)

    def replace(self, head: Head, summary: bytes, n: int) -> None:
        """Give a cell that takes no more rows a sound copy of its bytes. Its version stays."""
        part = Part(PartKind.SUMMARY, 0, n, 0, summary)
        with self._folder.transaction() as db:
            number = _next_part(db)
            db.execute(_ADD_PART, (number, head.cell, None, None, part.checksum, *part))
            db.execute("UPDATE cells SET head = ?, n = ? WHERE id = ?", (number, n, head.cell))

    def join(self, merges: Sequence[tuple[CellKey, Sequence[Head], bytes, int]]) -> None:
        """Replace cells of one run, unless they have changed since, with one of their highest version.

        Each merge gives the new cell's key, the heads of the old ones, and the new one's bytes and n.
        """
        if not merges:
            return
        with self._folder.transaction() as db:
            for key, heads, summary, n in merges:
                query = "SELECT holding, sources, made_at, changed_at FROM cells WHERE (id, head) = (?, ?)"
                found = [db.execute(query, (head.cell, head.part)).fetchone() for head in heads]
                if None in found:
                    continue
                db.executemany("DELETE FROM cells WHERE id = ?", [(head.cell,) for head in heads])
                holdings, packed, made, changed = zip(*found, strict=True)
                sources = unpack_sources(packed)
                cell = _make_cell(db, holdings[0], key, pack_sources(sources) if sources else None)
                number = _next_part(db)
                part = Part(PartKind.SUMMARY, 0, n, max(head.room for head in heads), summary)
                db.execute(_ADD_PART, (number, cell, None, None, part.checksum, *part))
                version = max(head.version for head in heads)
                query = (
                    "UPDATE cells SET version = ?, n = ?, head = ?, made_at = ?, changed_at = ? WHERE id = ?"
                )
                db.execute(query, (version, n, number, min(made), max(changed), cell))
        self._sweeper.note_deletion()

    def count(self, stream: str) -> int:
        """The cells of a stream, each once however many runs have rows in it."""
        query = f"SELECT count(*) FROM (SELECT DISTINCT window, labels FROM cells WHERE {_OF_STREAM})"
        try:
            return self._folder.read(query, (stream,))[0][0]
        except DamagedFolderError:
            return 0  # Only a limit and a metric rest on it, which must not stop the stream.

    def labels(self, stream: str) -> list[tuple[str, ...]]:
        """The distinct labels of a stream's cells, in all runs."""
        with suppress(DamagedFolderError):
            found = self._folder.read(f"SELECT DISTINCT labels FROM cells WHERE {_OF_STREAM}", (stream,))
            return [read_key(NO_TIME, labels).labels for (labels,) in found]
        return []

    def count_new(self, stream: str, keys: Collection[CellKey]) -> int:
        """How many of `keys` no run of the stream has a cell for."""
        query = f"SELECT EXISTS (SELECT * FROM cells WHERE {_OF_STREAM} AND (window, labels) = (?, ?))"
        with suppress(DamagedFolderError), self._folder.snapshot() as db:
            if db.execute("SELECT * FROM holdings WHERE stream = ?", (stream,)).fetchone():
                return sum(not db.execute(query, (stream, *key_columns(key))).fetchone()[0] for key in keys)
        return len(keys)

    def changes(self, run: str, since: int) -> tuple[list[Change], Mapping[str, str]]:
        """The run's cells above a version and, for each stream whose list a damaged page cut short, why."""
        query = "SELECT window, labels, version, n FROM cells WHERE"
        changes, damaged = [], {}
        with self._folder.snapshot() as db:
            for holding, stream in db.execute(
                "SELECT id, stream FROM holdings WHERE run = ?", (run,)
            ).fetchall():
                newer = "holding = ? AND version > ?"
                try:
                    found = db.execute(f"{query} {newer}", (holding, since)).fetchall()
                except sqlite3.DatabaseError as error:
                    if not _is_damage(error):
                        raise
                    # The index lists the cells by itself, so those on sound pages can be read one by one.
                    damaged[stream], found = str(error), []
                    with suppress(sqlite3.DatabaseError):
                        for (cell,) in db.execute(f"SELECT id FROM cells WHERE {newer}", (holding, since)):
                            with suppress(sqlite3.DatabaseError):
                                found += db.execute(f"{query} id = ?", (cell,)).fetchall()
                # Pushes of all streams wait for this list, and parsing all labels at once is much quicker.
                labels = map(tuple, json.loads(f"[{','.join([row[1] for row in found])}]"))
                changes += [
                    Change(stream, CellKey(own, window), version, n)
                    for own, (window, _, version, n) in zip(labels, found, strict=True)
                ]
        return changes, damaged

    def walk(self, after: int, most: int) -> list[tuple[int, str, str, CellKey]]:
        """The id, stream, run and key of the cells whose ids follow `after`, for going through them all."""
        query = (
            "SELECT cells.id, stream, run, window, labels FROM cells"
            " CROSS JOIN holdings ON holdings.id = holding"
            " WHERE cells.id > ? AND version > 0 ORDER BY cells.id LIMIT ?"
        )
        found = self._folder.read(query, (after, most))
        return [(cell, stream, run, read_key(window, labels)) for cell, stream, run, window, labels in found]

    def listed_after(self, stream: str, after: int, made_by: float) -> dict[int, tuple[CellKey, int]]:
        """The next few cells of a stream that were there at a time, by id: each with its key and its rows."""
        query = (
            "SELECT id, window, labels, n FROM cells WHERE id > ? AND ifnull(made_at, 0) <= ?"
            f" AND +holding IN (SELECT id FROM holdings WHERE stream = ?) ORDER BY id LIMIT {ROWS_AT_ONCE}"
        )
        found = self._folder.read(query, (after, made_by, stream))
        return {id: (read_key(window, labels), n) for id, window, labels, n in found}

    def erase(self, ids: Collection[int], erasure: Erasure) -> None:
        """Delete a few cells, and note any later rows that go with them. No commit may be under way."""
        with self._folder.transaction(freeing=True) as db:
            query = "UPDATE holdings SET erased = 1 WHERE id = (SELECT holding FROM cells WHERE id = ?)"
            db.executemany(query, [(id,) for id in ids])
            if erasure.is_overdue:
                db.executemany(
                    "INSERT INTO losses SELECT ?, ?, n FROM cells WHERE id = ? AND changed_at > ? AND n"
                    " ON CONFLICT DO UPDATE SET rows = rows + excluded.rows",
                    [(erasure.id, erasure.stream, id, erasure.ordered_at) for id in ids],
                )
            db.executemany("DELETE FROM cells WHERE id = ?", [(id,) for id in ids])
        self._sweeper.note_deletion()

    def expire(self, stream: str, horizon: int) -> int:
        """Delete the windows that start before `horizon` from all runs, and count them as `count` does."""
        expired = f"FROM cells WHERE {_OF_STREAM} AND window > {NO_TIME} AND window < ?"
        query = f"SELECT count(*) FROM (SELECT DISTINCT window, labels {expired})"
        deleted = count = self._folder.read(query, (stream, horizon))[0][0]
        while deleted:
            with self._folder.transaction(freeing=True) as db:
                query = f"DELETE FROM cells WHERE id IN (SELECT id {expired} LIMIT {ROWS_AT_ONCE})"
                deleted = db.execute(query, (stream, horizon)).rowcount
            self._sweeper.note_deletion()
        return count


def _is_damage(error: sqlite3.DatabaseError) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_CORRUPT


def _next_part(db: sqlite3.Connection) -> int:
    return db.execute("SELECT ifnull(max(id), 0) + 1 FROM parts").fetchone()[0]


def _make_cell(db: sqlite3.Connection, holding: int, key: CellKey, sources: bytes | None) -> int:
    """The id of a cell that has no version yet. A draft that failed may have made it already."""
    return db.execute(
        "INSERT INTO cells (holding, window, labels, sources) VALUES (?, ?, ?, ?)"
        " ON CONFLICT DO UPDATE SET version = version RETURNING id",
        (holding, *key_columns(key), sources),
    ).fetchone()[0]
