"""The questions that one committed state of the store answers."""

import sqlite3
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import TypeVar

from copulastream.cells.spec import CellKey
from copulastream_server.aggregator.store.records import (
    CellRecord,
    ContributionRecord,
    DropRecord,
    HoldingRecord,
    Occupant,
    SenderRecord,
    StreamInfo,
    labels_text,
    parse_spec,
    stored_key,
)
from copulastream_server.link.horizon import Horizon
from copulastream_server.link.outbox import Sender
from copulastream_wire.errors import ConflictError

Item = TypeVar("Item")

_IN_ONE_QUERY = 1024
_CONTRIBUTION = "c.id, c.sender, c.version, c.n, c.seen, c.decoded_bytes, c.lineage"
_HOLDING = f"SELECT {', '.join(HoldingRecord._fields)} FROM holdings"


class Reads:
    """One snapshot of the store. It belongs to one thread, and ends with the block that gave it."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def last_stamp(self) -> int:
        return self._db.execute("SELECT stamp FROM clock").fetchone()[0]

    def stream_names(self) -> list[str]:
        return [name for (name,) in self._db.execute("SELECT name FROM streams")]

    def stream(self, name: str) -> StreamInfo | None:
        query = "SELECT spec, horizon, stamp, thinned, cells, seen FROM streams WHERE name = ?"
        row = self._db.execute(query, (name,)).fetchone()
        return row and StreamInfo(parse_spec(row[0]), Horizon.of(row[1]), *row[2:])

    def holding(self, stream: str, sender: str) -> HoldingRecord | None:
        row = self._db.execute(f"{_HOLDING} WHERE stream = ? AND sender = ?", (stream, sender)).fetchone()
        return row and HoldingRecord(*row)

    def holdings_in(self, stream: str) -> list[HoldingRecord]:
        return [HoldingRecord(*row) for row in self._db.execute(f"{_HOLDING} WHERE stream = ?", (stream,))]

    def holdings_of(self, sender: str) -> list[HoldingRecord]:
        return [HoldingRecord(*row) for row in self._db.execute(f"{_HOLDING} WHERE sender = ?", (sender,))]

    def holders(self) -> set[str]:
        """The senders that have a part in any stream."""
        return {sender for (sender,) in self._db.execute("SELECT DISTINCT sender FROM holdings")}

    def streams_fed_by(self, sender: Sender) -> set[str]:
        """The streams in which the sender has a part or, for a run of a worker, any of its runs has."""
        # No id holds a character that is special in a pattern.
        pattern = sender.id if sender.process == sender.id else f"{sender.process}/*"
        query = "SELECT DISTINCT stream FROM holdings WHERE sender GLOB ?"
        return {stream for (stream,) in self._db.execute(query, (pattern,))}

    def cell_ids(self, stream: str) -> set[int]:
        return {id for (id,) in self._db.execute("SELECT id FROM cells WHERE stream = ?", (stream,))}

    def cells_changed_after(self, stream: str, stamp: int) -> Iterator[CellRecord]:
        rows = self._db.execute(
            f"SELECT cells.id, labels, start, stamp, {_CONTRIBUTION}"
            " FROM cells JOIN contributions AS c ON c.cell = cells.id"
            " WHERE cells.stream = ? AND stamp > ? ORDER BY stamp, cells.id",
            (stream, stamp),
        )
        for (id, labels, start, changed), group in groupby(rows, itemgetter(0, 1, 2, 3)):
            contributions = [ContributionRecord(*row[4:]) for row in group]
            yield CellRecord(id, stored_key(labels, start), changed, contributions)

    def contributions_to(self, cell: int) -> list[ContributionRecord]:
        """In the order of their senders."""
        query = f"SELECT {_CONTRIBUTION} FROM contributions AS c WHERE cell = ? ORDER BY sender"
        return [ContributionRecord(*row) for row in self._db.execute(query, (cell,))]

    def contributions_from(self, stream: str, sender: str) -> Iterator[tuple[CellKey, ContributionRecord]]:
        rows = self._db.execute(
            f"SELECT labels, start, {_CONTRIBUTION} FROM contributions AS c JOIN cells ON cells.id = c.cell"
            " WHERE sender = ? AND c.stream = ?",
            (sender, stream),
        )
        return ((stored_key(labels, start), ContributionRecord(*rest)) for labels, start, *rest in rows)

    def summary(self, contribution: int) -> bytes:
        query = "SELECT summary FROM contributions WHERE id = ?"
        return self._db.execute(query, (contribution,)).fetchone()[0]

    def occupants(self, stream: str, sender: str, keys: Sequence[CellKey]) -> list[Occupant]:
        """For each key, what a state of that cell from this sender would replace."""
        found = [Occupant()] * len(keys)
        for chunk in chunks(list(enumerate(keys))):
            rows = self._db.execute(
                f"WITH wanted (place, start, labels) AS (VALUES {', '.join(['(?, ?, ?)'] * len(chunk))})"
                " SELECT place, cells.id, c.id, ifnull(c.version, 0), ifnull(c.seen, 0) FROM wanted"
                " CROSS JOIN cells ON (cells.stream, cells.start, cells.labels)"
                " = (?, wanted.start, wanted.labels)"
                " LEFT JOIN contributions AS c ON c.cell = cells.id AND c.sender = ?",
                [*(x for at, key in chunk for x in (at, key.window, labels_text(key))), stream, sender],
            )
            for place, *rest in rows:
                found[place] = Occupant(*rest)
        return found

    def sources_behind_sites(self, stream: str = "") -> set[tuple[str, str]]:
        """Each source that comes through a site, with that site: in one stream, or in any."""
        rows = self._db.execute(
            f"SELECT {_CONTRIBUTION} FROM contributions AS c WHERE lineage NOT NULL AND ? IN ('', stream)",
            (stream,),
        )
        records = (ContributionRecord(*row) for row in rows)
        return {(source, each.sender) for each in records for source in each.lineage.coverage}

    def drops(self) -> list[DropRecord]:
        query = "SELECT stream, sender, with_stream FROM drops WHERE sender != ''"
        return [DropRecord(*row) for row in self._db.execute(query)]

    def drop_of(self, stream: str, sender: str) -> DropRecord | None:
        """The drop that shuts a sender out of a stream. One from all streams comes first."""
        query = "SELECT * FROM drops WHERE stream IN ('', ?) AND sender = ? ORDER BY stream"
        row = self._db.execute(query, (stream, sender)).fetchone()
        return row and DropRecord(*row)

    def sources_dropped_with(self, stream: str) -> set[str]:
        """The sources that went with an earlier stream of this name."""
        query = "SELECT sender FROM drops WHERE stream = ? AND with_stream"
        return {sender for (sender,) in self._db.execute(query, (stream,))}

    def was_dropped(self, stream: str) -> bool:
        """Whether the stream was dropped, and has not been made again."""
        query = "SELECT 1 FROM drops WHERE stream = ? AND sender = ''"
        return bool(self._db.execute(query, (stream,)).fetchall())

    def current_site_run(self, site: Sender) -> str | None:
        """The site's current run, if it has had one. Raises if the caller's has been replaced."""
        query = "SELECT run, replaced FROM site_runs WHERE site = ? AND (run = ? OR NOT replaced)"
        runs = dict(self._db.execute(query, (site.id, site.site_run)))
        if runs.get(site.site_run):
            raise ConflictError(
                f"a later run of {site.id} has taken over. If two aggregators run on copies of one state"
                " folder, start one on an empty folder, and restart the other"
            )
        return next(iter(runs), None)

    def job_fingerprint(self, stream: str, job: str) -> str | None:
        query = "SELECT fingerprint FROM jobs WHERE stream = ? AND name = ?"
        row = self._db.execute(query, (stream, job)).fetchone()
        return row and row[0]

    def count_jobs(self) -> int:
        return self._db.execute("SELECT count(*) FROM jobs").fetchone()[0]

    def senders(self) -> list[SenderRecord]:
        query = f"SELECT {', '.join(SenderRecord._fields)} FROM senders"
        return [SenderRecord(*row) for row in self._db.execute(query)]


def chunks(items: Sequence[Item], size: int = _IN_ONE_QUERY) -> Iterator[Sequence[Item]]:
    return (items[at : at + size] for at in range(0, len(items), size))
