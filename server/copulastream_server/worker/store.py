"""What a worker keeps on disk: the cells of each of its runs, and how far each producer has come."""

import secrets
import sqlite3
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.windows import NO_TIME
from copulastream.codec.table import decode_spec, encode_spec
from copulastream.v1 import summary_pb2
from copulastream_server.folder import StateFolder
from copulastream_server.link import Change, Parcel
from copulastream_server.open_cells import key_columns, read_key

MIGRATIONS = [
    """
    CREATE TABLE streams (
        name TEXT PRIMARY KEY,
        spec BLOB NOT NULL,
        horizon INTEGER NOT NULL,  -- windows that start before it have expired
        total INTEGER NOT NULL     -- the rows ever taken, by weight
    );
    CREATE TABLE cells (
        stream TEXT NOT NULL,
        window INTEGER NOT NULL,
        labels TEXT NOT NULL,      -- a JSON list
        run TEXT NOT NULL,
        version INTEGER NOT NULL,  -- the run's commit that last changed the cell
        summary BLOB NOT NULL,
        PRIMARY KEY (stream, window, labels, run)
    );
    CREATE INDEX cells_by_version ON cells (run, version, stream, window, labels);
    CREATE TABLE producers (
        stream TEXT NOT NULL,
        name TEXT NOT NULL,
        number INTEGER NOT NULL,
        checksum INTEGER NOT NULL,
        job_input TEXT NOT NULL,   -- empty unless the producer is a job
        job_workers TEXT NOT NULL,
        run TEXT NOT NULL,         -- the run that took its last batch
        seen INTEGER NOT NULL,     -- seconds since 1970
        PRIMARY KEY (stream, name)
    ) WITHOUT ROWID;
    CREATE TABLE trial (filler BLOB)
    """
]

_SILENT_SECONDS = 30 * 86_400
_EXPIRED = f"FROM cells WHERE stream = ? AND window > {NO_TIME} AND window < ?"


class Position(NamedTuple):
    """A producer's last batch and, for a job, the digests that its later runs must match."""

    number: int = 0
    checksum: int = 0
    job_input: str = ""
    job_workers: str = ""


class StreamRecord(NamedTuple):
    spec: Spec
    horizon: int = NO_TIME
    total: int = 0


class WorkerStore:
    """The state folder of a worker, as one run of it writes there.

    A run's name is random, so a folder that was restored or copied never repeats a version of a
    source. The cells of earlier runs stay as they are, and are still pushed.
    """

    def __init__(self, path: Path) -> None:
        self.folder = StateFolder(path, "worker", MIGRATIONS)
        self._run = secrets.token_hex(6)
        self._runs_after_drops: dict[str, str] = {}
        self._version = 0
        self._last_write = 0

    def run(self, stream: str) -> str:
        """The run that takes a stream's rows now. A dropped stream begins again in a run of its own."""
        return self._runs_after_drops.get(stream, self._run)

    def streams(self) -> dict[str, StreamRecord]:
        return {
            name: StreamRecord(_spec(spec), horizon, total)
            for name, spec, horizon, total in self.folder.read("SELECT * FROM streams")
        }

    def count_cells(self, stream: str) -> int:
        """The cells of a stream, each once however many runs have rows in it."""
        query = "SELECT count(*) FROM (SELECT DISTINCT window, labels FROM cells WHERE stream = ?)"
        return self.folder.read(query, (stream,))[0][0]

    def has_cell(self, stream: str, key: CellKey) -> bool:
        query = "SELECT 1 FROM cells WHERE (stream, window, labels) = (?, ?, ?) LIMIT 1"
        return bool(self.folder.read(query, (stream, *key_columns(key))))

    def cell(self, run: str, stream: str, key: CellKey) -> Parcel | None:
        query = "SELECT version, summary FROM cells WHERE (stream, window, labels, run) = (?, ?, ?, ?)"
        found = self.folder.read(query, (stream, *key_columns(key), run))
        return Parcel(key, *found[0]) if found else None

    def position(self, stream: str, producer: str) -> Position | None:
        query = "SELECT number, checksum, job_input, job_workers FROM producers WHERE (stream, name) = (?, ?)"
        found = self.folder.read(query, (stream, producer))
        return Position(*found[0]) if found else None

    def count_producers(self) -> int:
        return self.folder.read("SELECT count(*) FROM producers")[0][0]

    def forget_silent_producers(self) -> int:
        """Forget those that are no jobs and have been silent for a month; say how many."""
        with self.folder.transaction() as db:
            query = "DELETE FROM producers WHERE job_input = '' AND seen < ?"
            return db.execute(query, (time.time() - _SILENT_SECONDS,)).rowcount

    def forget_stream(self, stream: str) -> bool:
        """Delete a stream with its cells, producers and jobs, and say whether there was one."""
        with self.folder.transaction() as db:
            db.execute("DELETE FROM cells WHERE stream = ?", (stream,))
            db.execute("DELETE FROM producers WHERE stream = ?", (stream,))
            return bool(db.execute("DELETE FROM streams WHERE name = ?", (stream,)).rowcount)

    def discard(self, run: str, stream: str) -> None:
        """Delete one run's part in a stream, and the stream itself if no other run has one."""
        with self.folder.transaction() as db:
            db.execute("DELETE FROM cells WHERE (stream, run) = (?, ?)", (stream, run))
            db.execute("DELETE FROM producers WHERE (stream, run) = (?, ?)", (stream, run))
            unused = "NOT EXISTS (SELECT * FROM cells WHERE stream = name)"
            db.execute(f"DELETE FROM streams WHERE name = ? AND {unused}", (stream,))
        if run == self.run(stream):
            self._runs_after_drops[stream] = secrets.token_hex(6)

    def commit(
        self,
        streams: Mapping[str, StreamRecord],
        cells: Iterable[tuple[str, CellKey, bytes]],
        positions: Mapping[tuple[str, str], Position],
    ) -> dict[str, int]:
        """Write all in one transaction, and return how many cells of each stream have expired."""
        self._version += 1
        self._last_write = 0
        with self.folder.transaction() as db:
            for stream, key, summary in cells:
                self._last_write += len(summary)
                row = (stream, *key_columns(key), self.run(stream), self._version, summary)
                db.execute("INSERT OR REPLACE INTO cells VALUES (?, ?, ?, ?, ?, ?)", row)
            for (stream, producer), position in positions.items():
                db.execute(
                    "INSERT OR REPLACE INTO producers VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                    (stream, producer, *position, self.run(stream), int(time.time())),
                )
            return {name: _write_stream(db, name, record) for name, record in streams.items()}

    def try_writing(self) -> None:
        """Raise StorageError unless there is room for more than the last commit tried to write."""
        with self.folder.transaction() as db:
            db.execute("INSERT INTO trial VALUES (zeroblob(?))", (min(self._last_write, 2**28) + 2**20,))
        with self.folder.transaction() as db:
            db.execute("DELETE FROM trial")

    def runs(self) -> dict[str, bool]:
        """This run and the earlier ones that still have cells, each with whether it has ended."""
        earlier = self.folder.read("SELECT DISTINCT run FROM cells")
        return {run: True for (run,) in earlier} | {self._run: False}

    def changes(self, run: str, since: int) -> list[Change]:
        query = "SELECT stream, window, labels, version FROM cells WHERE run = ? AND version > ?"
        return [
            Change(stream, read_key(window, labels), version)
            for stream, window, labels, version in self.folder.read(query, (run, since))
        ]

    def spec(self, stream: str) -> Spec | None:
        found = self.folder.read("SELECT spec FROM streams WHERE name = ?", (stream,))
        return _spec(found[0][0]) if found else None


def _spec(stored: bytes) -> Spec:
    return decode_spec(summary_pb2.Spec.FromString(stored))


def _write_stream(db: sqlite3.Connection, name: str, record: StreamRecord) -> int:
    spec = encode_spec(record.spec).SerializeToString()
    db.execute(
        "INSERT OR REPLACE INTO streams VALUES (?, ?, ?, ?)", (name, spec, record.horizon, record.total)
    )
    query = f"SELECT count(*) FROM (SELECT DISTINCT window, labels {_EXPIRED})"
    (expired,) = db.execute(query, (name, record.horizon)).fetchone()
    if expired:
        db.execute(f"DELETE {_EXPIRED}", (name, record.horizon))
    return expired
