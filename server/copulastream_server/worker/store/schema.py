"""The tables of a worker's state folder. A later release appends to MIGRATIONS."""

import sqlite3
from contextlib import closing

from copulastream.codec.table import decode_spec, peek_cell
from copulastream.errors import CorruptSummaryError
from copulastream.v1 import summary_pb2
from copulastream_server.folder import Migration, run_script
from copulastream_server.worker.store.parts import Part, PartKind

_FORMAT_1 = """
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

_FORMAT_2 = """
    -- The sweeper drops this table once its cells have been copied, since a damaged page can prevent that.
    ALTER TABLE cells RENAME TO cells_of_format_1;

    -- One run's share of one stream. Deleting the row deletes the share; the sweeper frees its cells later.
    CREATE TABLE holdings (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        stream TEXT NOT NULL,
        run TEXT NOT NULL,
        delivered INTEGER NOT NULL DEFAULT 0,  -- how many of its rows the aggregator has confirmed
        merged TEXT NOT NULL DEFAULT '',       -- the runs that this one was merged from, with spaces between
        erased INTEGER NOT NULL DEFAULT 0,     -- whether an erasure has taken cells from it
        UNIQUE (stream, run)
    );
    CREATE INDEX holdings_by_run ON holdings (run);
    CREATE TABLE cells (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        holding INTEGER NOT NULL,
        window INTEGER NOT NULL,
        labels TEXT NOT NULL,                  -- a JSON list
        version INTEGER NOT NULL DEFAULT 0,    -- the run's commit that last changed it; 0 until the first
        n INTEGER NOT NULL DEFAULT 0,
        head INTEGER NOT NULL DEFAULT 0,       -- its newest part
        sources BLOB,                          -- in a merge of runs, the version of each that is in it
        made_at REAL,                          -- when its first rows were committed, in seconds since 1970
        changed_at REAL,                       -- and its last
        UNIQUE (holding, window, labels)
    );
    CREATE INDEX cells_by_holding ON cells (holding, version);
    -- A cell's parts are chained from the newest to the oldest. They lie in the order of writing and have
    -- no index, so that a commit writes neighbouring pages however many cells it appends to.
    CREATE TABLE parts (
        id INTEGER PRIMARY KEY,
        cell INTEGER NOT NULL,
        previous INTEGER,                      -- the part before this one, unless it is the oldest
        oldest INTEGER,                        -- likewise, the oldest part of the chain
        checksum INTEGER NOT NULL,             -- of the other columns, which parts.py explains
        kind INTEGER NOT NULL,
        since INTEGER NOT NULL,
        n INTEGER NOT NULL,
        room INTEGER NOT NULL,
        data BLOB NOT NULL
    );

    -- Before which time the windows of each length have been rolled up. Empty if none have.
    ALTER TABLE streams ADD COLUMN rolled TEXT NOT NULL DEFAULT '';

    -- When this worker committed its first rows of the stream, in seconds since 1970.
    ALTER TABLE streams ADD COLUMN made_at REAL NOT NULL DEFAULT 0;
    -- The aggregator's erasures that have been applied here. `stage` is a link.erasure.Stage.
    CREATE TABLE erasures (id TEXT PRIMARY KEY, stream TEXT NOT NULL, stage INTEGER NOT NULL);
    -- For each that was heard of late, the most rows that came after it and went with it.
    CREATE TABLE losses (erasure TEXT PRIMARY KEY, stream TEXT NOT NULL, rows INTEGER NOT NULL);

    -- The commit that stored the producer's last batch, in the run that `run` names.
    ALTER TABLE producers ADD COLUMN version INTEGER NOT NULL DEFAULT 0;
    -- Where the producer said that its input stands after that batch.
    ALTER TABLE producers ADD COLUMN bookmark TEXT NOT NULL DEFAULT '';
    -- The checksums of each producer's latest batches, by which a repeat is told from other rows.
    CREATE TABLE checksums (
        stream TEXT NOT NULL,
        producer TEXT NOT NULL,
        number INTEGER NOT NULL,
        checksum INTEGER NOT NULL,
        PRIMARY KEY (stream, producer, number)
    ) WITHOUT ROWID;

    -- What --forget has deleted here, and the aggregator may still count.
    CREATE TABLE forgotten_runs (stream TEXT NOT NULL, run TEXT NOT NULL, PRIMARY KEY (stream, run));
    CREATE TABLE forgotten_jobs (stream TEXT NOT NULL, name TEXT NOT NULL, PRIMARY KEY (stream, name));
"""


def _to_format_2(db: sqlite3.Connection) -> None:
    """Each cell's summary becomes its only part. One that is damaged stays so, and is named when read."""
    run_script(db, _FORMAT_2)
    specs = {
        name: decode_spec(summary_pb2.Spec.FromString(spec))
        for name, spec in db.execute("SELECT name, spec FROM streams")
    }
    # A connection that meets a damaged page can write no more in that transaction, so another one reads.
    with closing(sqlite3.connect(db.execute("PRAGMA database_list").fetchone()[2])) as reader:
        keys = reader.execute("SELECT rowid, stream, run, window, labels, version FROM cells").fetchall()
        for number, stream, run, window, labels, version in sorted(keys):
            try:
                (summary,) = reader.execute("SELECT summary FROM cells WHERE rowid = ?", (number,)).fetchone()
                part = Part(PartKind.SUMMARY, 0, peek_cell(summary, specs[stream]).n, 0, summary)
                checksum = part.checksum
            except (sqlite3.DatabaseError, CorruptSummaryError):
                part, checksum = Part(PartKind.SUMMARY, 0, 0, 0, b""), -1
            db.execute(
                "INSERT INTO holdings (stream, run) SELECT :stream, :run"
                " WHERE NOT EXISTS (SELECT * FROM holdings WHERE (stream, run) = (:stream, :run))",
                {"stream": stream, "run": run},
            )
            db.execute(
                "INSERT INTO parts VALUES (?, ?, NULL, NULL, ?, ?, ?, ?, ?, ?)",
                (number, number, checksum, *part),
            )
            db.execute(
                "INSERT INTO cells SELECT ?, id, ?, ?, ?, ?, ?, NULL, 0, 0 FROM holdings"
                " WHERE (stream, run) = (?, ?)",
                (number, window, labels, version, part.n, number, stream, run),
            )


MIGRATIONS: list[Migration] = [_FORMAT_1, _to_format_2]
