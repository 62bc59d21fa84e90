"""The tables of an aggregator's state folder. A later release appends to MIGRATIONS."""

MIGRATIONS = [
    """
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
]
