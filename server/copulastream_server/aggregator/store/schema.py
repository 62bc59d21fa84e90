"""The tables of an aggregator's state folder. A later release appends to MIGRATIONS.

Version 2 replaces the table `contributions` and its triggers. The other tables are those of version 1,
with the columns that version 2 adds.
"""

import sqlite3

from copulastream.v1 import summary_pb2
from copulastream_server.folder import Migration, run_script

_VERSION_1 = """
    -- Counts the writes. A stream or a cell bears the stamp of the last one that changed it.
    CREATE TABLE clock (stamp INTEGER NOT NULL);
    INSERT INTO clock VALUES (0);
    -- Filled and emptied to learn whether a full disk has room again.
    CREATE TABLE ballast (bytes BLOB NOT NULL);

    -- `seen` counts rows and skipped rows. `thinned` is the last stamp at which cells were deleted.
    CREATE TABLE streams (
        name TEXT PRIMARY KEY, spec BLOB NOT NULL, horizon INTEGER,
        stamp INTEGER NOT NULL, thinned INTEGER NOT NULL,
        cells INTEGER NOT NULL DEFAULT 0, seen INTEGER NOT NULL DEFAULT 0
    );
    CREATE TABLE cells (
        id INTEGER PRIMARY KEY, stream TEXT NOT NULL, start INTEGER NOT NULL, labels TEXT NOT NULL,
        stamp INTEGER NOT NULL, UNIQUE (stream, start, labels)
    );
    CREATE INDEX cells_by_stamp ON cells (stream, stamp);

    -- Never updated: a newer state is a new row with a higher id. `lineage` is NULL from a source,
    -- and `summary` is empty for a cell that has become empty.
    CREATE TABLE contributions (
        id INTEGER PRIMARY KEY AUTOINCREMENT, cell INTEGER NOT NULL, stream TEXT NOT NULL,
        sender TEXT NOT NULL, version INTEGER NOT NULL, n INTEGER NOT NULL, seen INTEGER NOT NULL,
        decoded_bytes INTEGER NOT NULL, lineage BLOB, summary BLOB NOT NULL, UNIQUE (cell, sender)
    );
    CREATE INDEX contributions_by_sender ON contributions (sender, stream);

    -- A sender's part in a stream. `digest` is of an upload, and the records are a Kafka partition's.
    CREATE TABLE holdings (
        stream TEXT NOT NULL, sender TEXT NOT NULL, version INTEGER NOT NULL DEFAULT 0, digest BLOB,
        skipped_records INTEGER NOT NULL DEFAULT 0, lost_records INTEGER NOT NULL DEFAULT 0,
        n INTEGER NOT NULL DEFAULT 0, cells INTEGER NOT NULL DEFAULT 0, bytes INTEGER NOT NULL DEFAULT 0,
        PRIMARY KEY (stream, sender)
    );
    CREATE INDEX holdings_by_sender ON holdings (sender);

    -- `refusals` is a JSON object of those that leave rows out, by stream. `reports` is a
    -- HeartbeatRequest with a site's last ones.
    CREATE TABLE senders (
        id TEXT PRIMARY KEY, address TEXT NOT NULL, stopped INTEGER NOT NULL, heard REAL NOT NULL,
        retired INTEGER NOT NULL, refusals TEXT NOT NULL, reports BLOB NOT NULL
    );
    CREATE TABLE site_runs (
        site TEXT NOT NULL, run TEXT NOT NULL, replaced INTEGER NOT NULL, PRIMARY KEY (site, run)
    );

    -- An empty `stream` stands for all. A sender that went `with_stream` is also refused when it
    -- comes inside a site's cell, and an empty `sender` then records the drop of the stream itself.
    CREATE TABLE drops (
        stream TEXT NOT NULL, sender TEXT NOT NULL, with_stream INTEGER NOT NULL,
        PRIMARY KEY (stream, sender)
    );
    CREATE TABLE jobs (
        stream TEXT NOT NULL, name TEXT NOT NULL, fingerprint TEXT NOT NULL, PRIMARY KEY (stream, name)
    );

    CREATE TRIGGER cell_added AFTER INSERT ON cells BEGIN
        UPDATE streams SET cells = cells + 1 WHERE name = new.stream;
    END;
    CREATE TRIGGER cell_deleted AFTER DELETE ON cells BEGIN
        DELETE FROM contributions WHERE cell = old.id;
        UPDATE streams SET cells = cells - 1, thinned = (SELECT stamp FROM clock) WHERE name = old.stream;
    END;
    CREATE TRIGGER contribution_added AFTER INSERT ON contributions BEGIN
        UPDATE cells SET stamp = (SELECT stamp FROM clock) WHERE id = new.cell;
        UPDATE streams SET seen = seen + new.seen WHERE name = new.stream;
        UPDATE holdings SET
            n = n + new.n, cells = cells + (new.seen > 0), bytes = bytes + length(new.summary),
            version = max(version, new.version)
        WHERE stream = new.stream AND sender = new.sender;
    END;
    CREATE TRIGGER contribution_deleted AFTER DELETE ON contributions BEGIN
        UPDATE cells SET stamp = (SELECT stamp FROM clock) WHERE id = old.cell;
        UPDATE streams SET seen = seen - old.seen WHERE name = old.stream;
        UPDATE holdings SET n = n - old.n, cells = cells - (old.seen > 0), bytes = bytes - length(old.summary)
        WHERE stream = old.stream AND sender = old.sender;
    END
    """

_TOTALS = """
    UPDATE cells SET stamp = (SELECT stamp FROM clock) WHERE id = {row}.cell;
    UPDATE streams SET seen = seen {sign} {row}.seen WHERE name = {row}.stream;
    UPDATE holdings SET
        n = n {sign} {row}.n, held = held {sign} {row}.held, bytes = bytes {sign} {row}.bytes,
        cells = cells {sign} ({row}.seen > 0), damaged = damaged {sign} ({row}.lost > 0),
        version = max(version, {row}.version)
    WHERE stream = {row}.stream AND sender = {row}.sender;
"""
_ADD, _SUBTRACT = _TOTALS.format(row="new", sign="+"), _TOTALS.format(row="old", sign="-")

_VERSION_2 = f"""
    DROP TRIGGER cell_deleted;
    DROP TRIGGER contribution_added;
    DROP TRIGGER contribution_deleted;
    DROP INDEX contributions_by_sender;
    ALTER TABLE contributions RENAME TO old_contributions;

    -- A whole state is a new row with a higher id, and an increment updates the row. `held` counts the
    -- rows that are stored as they came, and `appended` those of them that came in increments. `folded`
    -- says whether there are summaries too. `lineage` is NULL from a source. A row with `lost` rows
    -- stands in for one that was found damaged, and has the version before that one's. `changed_at` is when
    -- it was last written, in seconds since 1970.
    CREATE TABLE contributions (
        id INTEGER PRIMARY KEY AUTOINCREMENT, cell INTEGER NOT NULL, stream TEXT NOT NULL,
        sender TEXT NOT NULL, version INTEGER NOT NULL, n INTEGER NOT NULL DEFAULT 0,
        seen INTEGER NOT NULL DEFAULT 0, held INTEGER NOT NULL DEFAULT 0, appended INTEGER NOT NULL DEFAULT 0,
        folded INTEGER NOT NULL DEFAULT 0, decoded_bytes INTEGER NOT NULL DEFAULT 0,
        bytes INTEGER NOT NULL DEFAULT 0, increments INTEGER NOT NULL DEFAULT 0,
        lost INTEGER NOT NULL DEFAULT 0, lineage BLOB, changed_at REAL NOT NULL DEFAULT 0,
        UNIQUE (cell, sender)
    );
    CREATE INDEX contributions_by_sender ON contributions (sender, stream);
    CREATE INDEX contributions_by_increments ON contributions (increments) WHERE increments > 0;
    INSERT INTO contributions
        (id, cell, stream, sender, version, n, seen, folded, decoded_bytes, bytes, lineage)
        SELECT id, cell, stream, sender, version, n, seen, seen > 0, decoded_bytes, length(summary), lineage
        FROM old_contributions;

    -- The encoded cells whose merge is a contribution. `seen_before` is 0 for the whole state that it
    -- began with, and for an increment counts the rows in the earlier pieces. A contribution that has
    -- seen no rows needs no piece.
    CREATE TABLE pieces (
        id INTEGER PRIMARY KEY AUTOINCREMENT, contribution INTEGER NOT NULL, seen_before INTEGER NOT NULL,
        data BLOB NOT NULL, UNIQUE (contribution, seen_before)
    );

    -- `accuracy` is an Accuracy message, the loosest that the sender has pushed. The stream's spec has
    -- the loosest of them all. `checkpoint` is a Kafka partition's Checkpoint message, which has the
    -- numbers of records too. `damaged` counts contributions that wait to be pushed again, and
    -- `lost_rows` the rows of those that never will be. All changes up to `complete_version` are held.
    ALTER TABLE holdings ADD accuracy BLOB NOT NULL DEFAULT x'';
    ALTER TABLE holdings ADD checkpoint BLOB;
    ALTER TABLE holdings ADD held INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE holdings ADD damaged INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE holdings ADD lost_rows INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE holdings ADD complete_version INTEGER NOT NULL DEFAULT 0;

    -- `rolled` says before which time windows have been merged into longer ones, and `rolls_up` whether
    -- the sender is of a release that rolls up its own cells.
    ALTER TABLE streams ADD rolled TEXT NOT NULL DEFAULT '';
    ALTER TABLE holdings ADD rolls_up INTEGER NOT NULL DEFAULT 0;

    -- What replicas tell each other: the last time that each sender was dropped or let back in, and when
    -- each job was claimed. `peers` are the replicas with which this folder has caught up.
    CREATE TABLE decisions (
        stream TEXT NOT NULL, sender TEXT NOT NULL, at REAL NOT NULL, with_stream INTEGER NOT NULL,
        lifted INTEGER NOT NULL, PRIMARY KEY (stream, sender)
    );
    INSERT INTO decisions SELECT stream, sender, 0, with_stream, 0 FROM drops WHERE sender != '';
    ALTER TABLE jobs ADD claimed REAL NOT NULL DEFAULT 0;
    CREATE INDEX jobs_by_time ON jobs (claimed);
    CREATE TABLE peers (address TEXT NOT NULL, id TEXT NOT NULL, PRIMARY KEY (address, id));

    -- `accounts` is a JSON object of the sender's tallies by stream, and `outlived` a JSON list.
    ALTER TABLE senders ADD first_heard REAL NOT NULL DEFAULT 0;
    ALTER TABLE senders ADD accounts TEXT NOT NULL DEFAULT '{{}}';
    ALTER TABLE senders ADD outlived TEXT NOT NULL DEFAULT '[]';
    UPDATE senders SET first_heard = heard;

    -- `message` is an Erasure, `rows` what it took from answers, and `stage` a link.erasure.Stage.
    CREATE TABLE erasures (
        id TEXT PRIMARY KEY, stream TEXT NOT NULL, ordered_at REAL NOT NULL, rows INTEGER NOT NULL,
        stage INTEGER NOT NULL, message BLOB NOT NULL
    );
    CREATE INDEX erasures_by_stage ON erasures (stage);
    -- The workers and sites that have yet to say that a stream's erased rows are gone from their folders.
    CREATE TABLE awaited (process TEXT NOT NULL, stream TEXT NOT NULL, PRIMARY KEY (process, stream));
    -- The fields of a Loss message: rows that came after an erasure, and went with it.
    CREATE TABLE losses (
        stream TEXT NOT NULL, erasure TEXT NOT NULL, sender TEXT NOT NULL, rows INTEGER NOT NULL,
        state INTEGER NOT NULL, PRIMARY KEY (stream, erasure, sender)
    );

    CREATE TRIGGER cell_deleted AFTER DELETE ON cells BEGIN
        UPDATE streams SET cells = cells - 1, thinned = (SELECT stamp FROM clock) WHERE name = old.stream;
    END;
    CREATE TRIGGER contribution_added AFTER INSERT ON contributions BEGIN {_ADD} END;
    CREATE TRIGGER contribution_deleted AFTER DELETE ON contributions BEGIN {_SUBTRACT} END;
    CREATE TRIGGER contribution_grew AFTER UPDATE OF seen ON contributions BEGIN {_SUBTRACT} {_ADD} END
    """


def _to_version_2(db: sqlite3.Connection) -> None:
    run_script(db, _VERSION_2)
    # Summaries move one by one, so that each can reuse the pages of the last and the file hardly grows.
    for (id,) in db.execute("SELECT id FROM contributions WHERE seen > 0").fetchall():
        db.execute(
            "INSERT INTO pieces SELECT NULL, id, 0, summary FROM old_contributions WHERE id = ?", (id,)
        )
        db.execute("DELETE FROM old_contributions WHERE id = ?", (id,))
    db.execute("DROP TABLE old_contributions")
    for name, spec in db.execute("SELECT name, spec FROM streams").fetchall():
        accuracy = summary_pb2.Spec.FromString(spec).accuracy.SerializeToString()
        db.execute("UPDATE holdings SET accuracy = ? WHERE stream = ?", (accuracy, name))


MIGRATIONS: list[Migration] = [_VERSION_1, _to_version_2]
