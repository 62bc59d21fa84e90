"""A worker's streams, its runs, and how far each producer has come."""

import json
import secrets
import sqlite3
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import Spec
from copulastream.cells.windows import NO_TIME
from copulastream.codec.table import decode_spec, encode_spec
from copulastream.v1 import summary_pb2
from copulastream_server.folder import StateFolder
from copulastream_server.open_cells import longer_labels
from copulastream_server.worker.store.cells import CellStore, Draft
from copulastream_server.worker.store.schema import MIGRATIONS
from copulastream_server.worker.store.sweeper import ROWS_AT_ONCE, Sweeper

_SILENT_SECONDS = 30 * 86_400
_CHECKSUMS_KEPT = 10_000
"""For each producer. An older batch is taken for a repeat without a check."""
_INHERIT_TIMES = """
    UPDATE cells SET (made_at, changed_at) = (
        SELECT min(made_at), max(changed_at) FROM cells AS old
        WHERE (old.window, old.labels) = (cells.window, cells.labels) AND old.holding IN
        (SELECT id FROM holdings WHERE stream = ?1 AND run IN (SELECT value FROM json_each(?3)))
    ) WHERE holding = (SELECT id FROM holdings WHERE (stream, run) = (?1, ?2))
"""
"""Gives each cell of a merge the times of the cells that it was made from, by which erasures go."""


class Position(NamedTuple):
    """A producer's last batch and the commit that stored it. A job also has the digests of its terms."""

    number: int = 0
    checksum: int = 0
    run: str = ""
    version: int = 0
    job_input: str = ""
    job_workers: str = ""
    bookmark: str = ""


class StreamRecord(NamedTuple):
    spec: Spec
    horizon: int = NO_TIME
    """Windows that start before this have expired."""
    total: int = 0
    """The rows ever taken, by weight."""
    rolled: Rolled = Rolled()


class RunSize(NamedTuple):
    """One run's share of a stream. Any change to its cells changes `digest`."""

    cells: int
    rows: int
    version: int
    digest: int


@dataclass
class Changes:
    """What a commit stores besides cells: for each producer, the checksums of its new batches by number."""

    batches: dict[str, dict[int, int]] = field(default_factory=dict)
    new_producers: int = 0
    bookmarks: dict[str, str] = field(default_factory=dict)
    """For each producer, the bookmark of the last of those batches."""


class WorkerStore:
    """The state folder of a worker, as one process writes there. Any thread may call.

    A run's name is random, so a folder that was restored or copied never repeats a version of a
    source. The cells of earlier runs stay as they are, and are still pushed. The folder's write lock
    guards the counter of versions and that of producers.
    """

    def __init__(self, path: Path) -> None:
        self.folder = StateFolder(path, "worker", MIGRATIONS)
        self._sweeper = Sweeper(self.folder)
        self.cells = CellStore(self.folder, self._sweeper)
        self._first_run = secrets.token_hex(6)
        self._later_runs: dict[str, str] = {}
        self.live_runs: tuple[str, ...] = (self._first_run,)
        """The runs that this process has begun."""
        self._version = 0
        self._producers: int | None = None

    def run(self, stream: str) -> str:
        """The run that takes a stream's rows now."""
        return self._later_runs.get(stream, self._first_run)

    def begin_run(self, stream: str) -> str:
        """Give a stream's later rows to a new run, and so to new cells of a new source."""
        run = secrets.token_hex(6)
        self.live_runs, self._later_runs[stream] = (*self.live_runs, run), run
        return run

    def runs(self) -> list[str]:
        """All runs that the aggregator should hear of, with the live ones last."""
        held = self.folder.read("SELECT run FROM holdings ORDER BY id")
        forgotten = [(run,) for _, run in self.forgotten_runs()]
        ended = dict.fromkeys(run for (run,) in (*forgotten, *held) if run not in self.live_runs)
        return [*ended, *self.live_runs]

    def runs_of(self, stream: str) -> list[str]:
        """The runs that have a share in a stream, oldest first."""
        return [
            run
            for (run,) in self.folder.read("SELECT run FROM holdings WHERE stream = ? ORDER BY id", (stream,))
        ]

    def erased_from(self, run: str) -> list[str]:
        """The streams in which an erasure has taken cells from this run."""
        return [
            s for (s,) in self.folder.read("SELECT stream FROM holdings WHERE run = ? AND erased", (run,))
        ]

    def merged_from(self, stream: str, run: str) -> list[str]:
        """The runs that were merged into this one, if it is a merge."""
        found = self.folder.read("SELECT merged FROM holdings WHERE (stream, run) = (?, ?)", (stream, run))
        return found[0][0].split() if found else []

    def ended_runs(self, stream: str) -> dict[str, RunSize]:
        """The runs of earlier processes that have cells of a stream, oldest first."""
        with self.folder.snapshot() as db:
            return self._ended_runs(db, stream)

    def forget_empty_runs(self, stream: str) -> None:
        """Unlist the ended runs whose cells have all gone. No merge may be under way.

        One that an erasure has emptied stays, to tell any aggregator that still expects its rows.
        """
        query = (
            "SELECT id, run FROM holdings WHERE stream = ? AND NOT erased"
            " AND NOT EXISTS (SELECT * FROM cells WHERE holding = holdings.id AND version > 0)"
        )
        if empty := [(id,) for id, run in self.folder.read(query, (stream,)) if run not in self.live_runs]:
            with self.folder.transaction() as db:
                db.executemany("DELETE FROM holdings WHERE id = ?", empty)

    def replace_runs(self, draft: Draft, sizes: Mapping[str, RunSize]) -> bool:
        """Publish a merge in place of the runs that it was made from, unless they have changed since."""
        with self.folder.transaction() as db:
            now = self._ended_runs(db, draft.stream)
            if any(now.get(run) != size for run, size in sizes.items()):
                return False
            draft.publish(db, 1)
            where = "WHERE (stream, run) = (?, ?)"
            db.execute(_INHERIT_TIMES, (draft.stream, draft.run, json.dumps(list(sizes))))
            db.executemany(f"DELETE FROM holdings {where}", [(draft.stream, run) for run in sizes])
            # The aggregator has these rows already, under the names of their runs.
            figures = " ".join(sizes), sum(size.rows for size in sizes.values())
            db.execute(
                f"UPDATE holdings SET merged = ?, delivered = ? {where}", (*figures, draft.stream, draft.run)
            )
        self._sweeper.note_deletion()
        return True

    def _ended_runs(self, db: sqlite3.Connection, stream: str) -> dict[str, RunSize]:
        ended = [
            (holding, run)
            for holding, run in db.execute(
                "SELECT id, run FROM holdings WHERE stream = ? ORDER BY id", (stream,)
            )
            if run not in self.live_runs
        ]
        query = (
            "SELECT count(*), sum(n), max(version), sum(head) FROM cells WHERE holding = ? AND version > 0"
        )
        sizes = {run: RunSize(*db.execute(query, (holding,)).fetchone()) for holding, run in ended}
        return {run: size for run, size in sizes.items() if size.cells}

    def streams(self) -> dict[str, StreamRecord]:
        return {
            name: StreamRecord(
                decode_spec(summary_pb2.Spec.FromString(spec)), horizon, total, Rolled.parse(rolled)
            )
            for name, spec, horizon, total, rolled in self.folder.read(
                "SELECT name, spec, horizon, total, rolled FROM streams"
            )
        }

    def commit(self, draft: Draft, record: StreamRecord, changes: Changes, version_before: int) -> int:
        """Publish a draft and store the rest with it, all or nothing.

        Returns the version of the stream's newest cell, which stays `version_before` if the draft is empty.
        """
        name, spec = draft.stream, encode_spec(record.spec).SerializeToString()
        with self.folder.transaction() as db:
            # Versions are given out in the order of these transactions, so no reader sees a gap fill later.
            self._version += 1
            version = self._version if draft.publish(db, self._version) else version_before
            db.execute(
                "INSERT INTO streams (name, spec, horizon, total, rolled, made_at)"
                " VALUES (?1, ?2, ?3, ?4, ?5, ?6)"
                " ON CONFLICT DO UPDATE SET spec = ?2, horizon = ?3, total = ?4, rolled = ?5",
                (name, spec, record.horizon, record.total, str(record.rolled), time.time()),
            )
            for producer, batches in changes.batches.items():
                last, bookmark = max(batches), changes.bookmarks.get(producer, "")
                db.execute(
                    "INSERT INTO producers VALUES (?1, ?2, ?3, ?4, '', '', ?5, ?6, ?7, ?8) ON CONFLICT DO"
                    " UPDATE SET number = ?3, checksum = ?4, run = ?5, seen = ?6, version = ?7,"
                    " bookmark = ?8",
                    (name, producer, last, batches[last], draft.run, int(time.time()), version, bookmark),
                )
                if checksums := [(name, producer, *batch) for batch in batches.items() if batch[1]]:
                    db.executemany("INSERT OR REPLACE INTO checksums VALUES (?, ?, ?, ?)", checksums)
                    query = "DELETE FROM checksums WHERE (stream, producer) = (?, ?) AND number <= ?"
                    db.execute(query, (name, producer, last - _CHECKSUMS_KEPT))
            if self._producers is not None:
                self._producers += changes.new_producers
        return version

    def alter_stream(self, stream: str, old: Spec, new: Spec) -> None:
        """Give a stream a later form of its spec, and the keys of all its runs any new labels."""
        with self.folder.transaction() as db:
            query = "UPDATE streams SET spec = ? WHERE name = ?"
            db.execute(query, (encode_spec(new).SerializeToString(), stream))
            if new.by != old.by:
                own = "holding IN (SELECT id FROM holdings WHERE stream = ?)"
                db.execute(f"UPDATE cells SET labels = {longer_labels(old, new)} WHERE {own}", (stream,))

    def position(self, stream: str, producer: str) -> Position | None:
        found = self.folder.read(
            "SELECT number, checksum, run, version, job_input, job_workers, bookmark FROM producers"
            " WHERE (stream, name) = (?, ?)",
            (stream, producer),
        )
        return Position(*found[0]) if found else None

    def checksums(self, stream: str, producer: str, first: int, last: int) -> dict[int, int]:
        """The checksums that are still known of a producer's batches from `first` to `last`."""
        query = (
            "SELECT number, checksum FROM checksums"
            " WHERE (stream, producer) = (?, ?) AND number BETWEEN ? AND ?"
        )
        return dict(self.folder.read(query, (stream, producer, first, last)))

    def count_producers(self) -> int:
        if (count := self._producers) is None:
            with self.folder.transaction() as db:
                count = self._producers = db.execute("SELECT count(*) FROM producers").fetchone()[0]
        return count

    def begin_job(self, stream: str, producer: str, job_input: str, job_workers: str) -> Position:
        """Record a job's terms, unless another call has just done so, and return those that stand."""
        with self.folder.transaction() as db:
            db.execute("DELETE FROM forgotten_jobs WHERE (stream, name) = (?, ?)", (stream, producer))
            db.execute(
                "INSERT INTO producers VALUES (?1, ?2, 0, 0, ?3, ?4, '', ?5, 0, '')"
                " ON CONFLICT DO UPDATE SET job_input = ?3, job_workers = ?4 WHERE job_input = ''",
                (stream, producer, job_input, job_workers, int(time.time())),
            )
            self._producers = None
        return self.position(stream, producer) or Position()

    def forget_silent_producers(self) -> None:
        """Forget those that are no jobs and have been silent for a month."""
        silent = "job_input = '' AND seen < ?", time.time() - _SILENT_SECONDS
        self._delete_producers(*silent)

    def drop_stream(self, stream: str) -> None:
        """Delete a stream from all runs, with its producers and jobs."""
        # If the worker dies part way, it still has the holdings, and so hears of the drop again.
        self._delete_producers("stream = ?", stream)
        with self.folder.transaction(freeing=True) as db:
            db.execute("DELETE FROM holdings WHERE stream = ?", (stream,))
            db.execute("DELETE FROM streams WHERE name = ?", (stream,))
            db.execute("DELETE FROM losses WHERE stream = ?", (stream,))
        self._sweeper.note_deletion()

    def forget_stream(self, stream: str) -> bool:
        """Delete a stream that the aggregator may still count, and say whether there was one."""
        with self.folder.transaction(freeing=True) as db:
            db.execute(
                "INSERT OR IGNORE INTO forgotten_runs SELECT stream, run FROM holdings WHERE stream = ?",
                (stream,),
            )
            db.execute(
                "INSERT OR IGNORE INTO forgotten_jobs"
                " SELECT stream, name FROM producers WHERE stream = ? AND job_input != '' AND number > 0",
                (stream,),
            )
            # The aggregator may have a merge's rows only under the names of the runs that it was made from.
            for (merged,) in db.execute("SELECT merged FROM holdings WHERE stream = ?", (stream,)).fetchall():
                runs = [(stream, run) for run in merged.split()]
                db.executemany("INSERT OR IGNORE INTO forgotten_runs VALUES (?, ?)", runs)
            existed = bool(db.execute("SELECT * FROM streams WHERE name = ?", (stream,)).fetchall())
        self.drop_stream(stream)
        return existed

    def forgotten_runs(self) -> list[tuple[str, str]]:
        """Each stream and run of which an aggregator should expect nothing more.

        These are the runs whose cells `forget_stream` has deleted, and those inside a merge that has been
        erased from. Such a merge may no longer name them in any cell.
        """
        query = "SELECT stream, run FROM forgotten_runs EXCEPT SELECT stream, run FROM holdings"
        merges = self.folder.read("SELECT stream, merged FROM holdings WHERE erased")
        return self.folder.read(query) + [(stream, run) for stream, runs in merges for run in runs.split()]

    def is_forgotten(self, stream: str, job: str) -> bool:
        return bool(
            self.folder.read("SELECT * FROM forgotten_jobs WHERE (stream, name) = (?, ?)", (stream, job))
        )

    def note_delivered(self, rows: Mapping[tuple[str, str], int]) -> None:
        """Record how many rows the aggregator has confirmed of each stream and run."""
        with self.folder.transaction() as db:
            query = "UPDATE holdings SET delivered = ?1 WHERE (stream, run) = (?2, ?3) AND delivered != ?1"
            db.executemany(query, [(count, *place) for place, count in rows.items()])

    def count_rows(self, stream: str) -> dict[str, tuple[int, int]]:
        """For each run of a stream, the rows in its cells and those recorded as delivered."""
        query = (
            "SELECT run, (SELECT ifnull(sum(n), 0) FROM cells WHERE holding = holdings.id), delivered"
            " FROM holdings WHERE stream = ?"
        )
        return {run: (rows, delivered) for run, rows, delivered in self.folder.read(query, (stream,))}

    def made_at(self, stream: str) -> float | None:
        """When the first rows of a stream were committed here, if any have been."""
        found = self.folder.read("SELECT made_at FROM streams WHERE name = ?", (stream,))
        return found[0][0] if found else None

    def erasures(self) -> dict[str, tuple[str, int]]:
        """The stream and the stage of each erasure that has been applied, by its id."""
        return {id: (stream, stage) for id, stream, stage in self.folder.read("SELECT * FROM erasures")}

    def losses(self) -> list[tuple[str, str, int]]:
        """Each erasure that has taken later rows too: its id, its stream, and how many at most."""
        return self.folder.read("SELECT erasure, stream, rows FROM losses")

    def record_erasure(self, id: str, stream: str, stage: int) -> None:
        with self.folder.transaction(freeing=True) as db:
            db.execute("INSERT OR REPLACE INTO erasures VALUES (?, ?, ?)", (id, stream, int(stage)))

    @property
    def is_swept(self) -> bool:
        """Whether the parts of all deleted cells have been freed. Only the thread that sweeps may ask."""
        return not self._sweeper.has_deletions

    def sweep_if_due(self, is_stopping: Callable[[], bool]) -> None:
        self._sweeper.sweep_if_due(lambda: self.live_runs, is_stopping)

    def try_writing(self) -> None:
        """Raise StorageError unless there is room for more than the last failed commit tried to write."""
        with self.folder.transaction() as db:
            size = min(self.cells.failed_bytes, 2**28) + 2**20
            db.execute("INSERT INTO trial VALUES (zeroblob(?))", (size,))
        with self.folder.transaction(freeing=True) as db:
            db.execute("DELETE FROM trial")

    def _delete_producers(self, condition: str, value: object) -> None:
        """Delete some producers with their checksums, in transactions that a full disk has room for."""
        chosen = f"SELECT stream, name FROM producers WHERE {condition}"
        checksums = f"SELECT stream, producer, number FROM checksums WHERE (stream, producer) IN ({chosen})"
        for table, key, rows in (
            ("checksums", "stream, producer, number", checksums),
            ("producers", "stream, name", chosen),
        ):
            while self.folder.read(f"{rows} LIMIT 1", (value,)):
                with self.folder.transaction(freeing=True) as db:
                    db.execute(
                        f"DELETE FROM {table} WHERE ({key}) IN ({rows} LIMIT {ROWS_AT_ONCE})", (value,)
                    )
                    self._producers = None
