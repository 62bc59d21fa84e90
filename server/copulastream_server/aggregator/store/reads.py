"""The questions that one committed state of the store answers."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, TypeVar

from copulastream.accuracy import Accuracy
from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey
from copulastream.cells.windows import NO_TIME
from copulastream.errors import CorruptSummaryError
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.store.records import (
    CellRecord,
    ContributionRecord,
    DropRecord,
    HoldingRecord,
    Occupant,
    Piece,
    SenderRecord,
    StreamInfo,
    labels_text,
    parse_accuracy,
    parse_spec,
    stored_key,
)
from copulastream_server.link.erasure import Erasure, Stage
from copulastream_server.link.horizon import Horizon
from copulastream_server.link.outbox import Sender
from copulastream_wire.errors import ConflictError

Item = TypeVar("Item")

_IN_ONE_QUERY = 1024
_CONTRIBUTION = (
    "c.id, c.sender, c.version, c.n, c.seen, c.held, c.appended, c.folded, c.decoded_bytes, c.lost, c.lineage"
)
_PIECE = "SELECT id, contribution, seen_before FROM pieces"
_HOLDING = f"SELECT {', '.join(HoldingRecord._fields)} FROM holdings"


class Reads:
    """One snapshot of the store. It belongs to one thread, and ends with the block that gave it."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._cursors: list[sqlite3.Cursor] = []

    def close(self) -> None:
        """End the results that are read lazily. One left open would pin its connection to this snapshot."""
        for cursor in self._cursors:
            cursor.close()

    def last_stamp(self) -> int:
        return self._db.execute("SELECT stamp FROM clock").fetchone()[0]

    def stream_names(self) -> list[str]:
        return [name for (name,) in self._db.execute("SELECT name FROM streams")]

    def stream(self, name: str) -> StreamInfo | None:
        """The stream, unless there is none or it has been dropped and only waits to be deleted."""
        row = self._db.execute(
            "SELECT spec, horizon, stamp, thinned, cells, seen, rolled,"
            " (SELECT accuracy FROM holdings WHERE stream = name AND sender NOT GLOB 'site/*')"
            " FROM streams WHERE name = ?"
            " AND NOT EXISTS (SELECT 1 FROM drops WHERE stream = name AND sender = '')",
            (name,),
        ).fetchone()
        if row is None:
            return None
        spec, horizon, stamp, thinned, cells, seen, rolled, accuracy = row
        of_sources = accuracy and parse_accuracy(accuracy)
        counts = stamp, thinned, cells, seen
        return StreamInfo(parse_spec(spec), Horizon.of(horizon), *counts, of_sources, Rolled.parse(rolled))

    def accuracy_of(self, stream: str, sender: str) -> Accuracy:
        """That of the cells which a sender has in a stream."""
        query = "SELECT accuracy FROM holdings WHERE stream = ? AND sender = ?"
        return parse_accuracy(self._db.execute(query, (stream, sender)).fetchone()[0])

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

    def cell_ids(self, stream: str, until_stamp: int) -> set[int]:
        """The cells that have not changed after that stamp."""
        query = "SELECT id FROM cells WHERE stream = ? AND stamp <= ?"
        return {id for (id,) in self._db.execute(query, (stream, until_stamp))}

    def cells_with_held_rows(self, stream: str, after: int, most: int) -> dict[int, CellKey]:
        """The keys of some such cells by their ids, which follow `after`."""
        rows = self._db.execute(
            "SELECT id, labels, start FROM cells WHERE id > ? AND +stream = ?"
            " AND EXISTS (SELECT 1 FROM contributions WHERE cell = cells.id AND held) ORDER BY id LIMIT ?",
            (after, stream, most),
        )
        return {id: stored_key(labels, start) for id, labels, start in rows}

    def count_rows_between(self, stream: str, earlier: Horizon, later: Horizon) -> int:
        """The rows in all contributions that expire when the horizon moves so."""
        return self._db.execute(
            "SELECT ifnull(sum(n), 0) FROM cells CROSS JOIN contributions ON cell = cells.id"
            " WHERE cells.stream = ? AND start >= ? AND start < ?",
            (stream, max(earlier.start, NO_TIME + 1), later.start),
        ).fetchone()[0]

    def cells_changed_after(self, stream: str, stamp: int) -> Iterator[CellRecord]:
        rows = self._lazily(
            f"SELECT cells.id, labels, start, stamp, {_CONTRIBUTION}"
            " FROM cells JOIN contributions AS c ON c.cell = cells.id"
            " WHERE cells.stream = ? AND stamp > ? ORDER BY stamp, cells.id",
            (stream, stamp),
        )
        return _cells(rows)

    def cells_within(
        self, stream: str, info: StreamInfo, places: Iterable[CellKey]
    ) -> dict[CellKey, list[CellRecord]]:
        """For the key of each rolled-up cell, the stored cells that make it up, in order of time."""
        found: dict[CellKey, list[CellRecord]] = {key: [] for key in places}
        for start, keys in groupby(sorted(found, key=itemgetter(1)), itemgetter(1)):
            assert info.spec.windows is not None
            rows = self._db.execute(
                f"SELECT cells.id, labels, start, stamp, {_CONTRIBUTION}"
                " FROM cells CROSS JOIN contributions AS c ON c.cell = cells.id"
                " WHERE cells.stream = ? AND start >= ? AND start < ?"
                " AND +labels IN (SELECT value FROM json_each(?)) ORDER BY start, labels",
                (
                    stream,
                    *info.rolled.around(info.spec.windows, start),
                    json.dumps([*map(labels_text, keys)]),
                ),
            )
            for cell in _cells(rows):
                found[CellKey(cell.key.labels, start)].append(cell)
        return found

    def contributions_to(self, cells: Sequence[int]) -> dict[int, list[ContributionRecord]]:
        """By cell, in the order of their senders."""
        found: dict[int, list[ContributionRecord]] = {cell: [] for cell in cells}
        query = (
            f"SELECT cell, {_CONTRIBUTION} FROM contributions AS c WHERE cell IN ({{}}) ORDER BY cell, sender"
        )
        for cell, *rest in self._for_each_of(query, cells):
            found[cell].append(ContributionRecord(*rest))
        return found

    def contributions_from(self, stream: str, sender: str) -> Iterator[tuple[CellKey, ContributionRecord]]:
        rows = self._lazily(
            f"SELECT labels, start, {_CONTRIBUTION} FROM contributions AS c JOIN cells ON cells.id = c.cell"
            " WHERE sender = ? AND c.stream = ?",
            (sender, stream),
        )
        return ((stored_key(labels, start), ContributionRecord(*rest)) for labels, start, *rest in rows)

    def pieces_of(self, contributions: Sequence[int]) -> dict[int, list[Piece]]:
        """By contribution, in the order in which their rows came."""
        found: dict[int, list[Piece]] = {id: [] for id in contributions}
        query = f"{_PIECE} WHERE contribution IN ({{}}) ORDER BY contribution, seen_before"
        for row in self._for_each_of(query, contributions):
            found[row[1]].append(Piece._make(row))
        return found

    def piece_data(self, pieces: Sequence[int]) -> dict[int, bytes]:
        """The encoded cells, by the ids of their pieces."""
        query = "SELECT id, CAST(data AS BLOB) FROM pieces WHERE id IN ({})"
        try:
            return dict(self._for_each_of(query, pieces))
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_CORRUPT:
                raise
            raise CorruptSummaryError(f"a page of the store cannot be read: {error}") from None

    def pieces_before(self, id: int, most: int) -> list[tuple[str, Piece]]:
        """The last pieces with a lower id, from the newest, each with the name of its stream."""
        rows = self._db.execute(
            "SELECT stream, p.id, contribution, seen_before FROM pieces AS p"
            " CROSS JOIN contributions AS c ON c.id = contribution WHERE p.id < ? ORDER BY p.id DESC LIMIT ?",
            (id, most),
        )
        return [(stream, Piece(*rest)) for stream, *rest in rows]

    def crowded_contributions(self, increments: int, most: int) -> list[tuple[str, int]]:
        """The streams and ids of contributions with more than so many increments."""
        query = "SELECT stream, id FROM contributions WHERE increments > 0 AND increments > ? LIMIT ?"
        return self._db.execute(query, (increments, most)).fetchall()

    def occupants(self, stream: str, sender: str, keys: Sequence[CellKey]) -> list[Occupant]:
        """For each key, what a state of that cell from this sender would replace."""
        found = [Occupant()] * len(keys)
        for chunk in chunks(list(enumerate(keys))):
            rows = self._db.execute(
                f"WITH wanted (place, start, labels) AS (VALUES {', '.join(['(?, ?, ?)'] * len(chunk))})"
                " SELECT place, cells.id, c.id, c.version, c.n, c.seen, c.bytes, c.lost FROM wanted"
                " CROSS JOIN cells ON (cells.stream, cells.start, cells.labels)"
                " = (?, wanted.start, wanted.labels)"
                " LEFT JOIN contributions AS c ON c.cell = cells.id AND c.sender = ?",
                [*(x for at, key in chunk for x in (at, key.window, labels_text(key))), stream, sender],
            )
            for place, cell, contribution, *rest in rows:
                found[place] = Occupant(cell, contribution, *rest) if contribution else Occupant(cell)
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

    def erasure_ids(self, stage: Stage | None = None) -> set[str]:
        """Those of all erasures, or of the ones at one stage."""
        return {id for id, at in self._db.execute("SELECT id, stage FROM erasures") if stage in (None, at)}

    def erased_rows(self, id: str) -> int | None:
        """The rows that an erasure took from answers, or None if there is no such erasure."""
        row = self._db.execute("SELECT rows FROM erasures WHERE id = ?", (id,)).fetchone()
        return row and row[0]

    def erasures_at(self, *stages: Stage) -> list[Erasure]:
        return self._erasures("stage", [int(each) for each in stages])

    def erasures_of(self, stream: str) -> list[Erasure]:
        return self._erasures("stream", [stream])

    def erasures_besides(self, ids: Iterable[str]) -> list[Erasure]:
        return self._erasures("id", sorted(self.erasure_ids().difference(ids)))

    def awaited(self, process: str = "") -> list[tuple[str, str]]:
        """Each stream with a process that has yet to erase: for one process, or for all."""
        query = "SELECT stream, process FROM awaited WHERE ? IN ('', process)"
        return self._db.execute(query, (process,)).fetchall()

    def losses(self) -> list[pb.Loss]:
        return [
            pb.Loss(stream=stream, erasure=erasure, sender=sender, rows=rows, state=state)
            for stream, erasure, sender, rows, state in self._db.execute("SELECT * FROM losses")
        ]

    def rows_changed_after(self, cells: Sequence[int], time: float) -> list[tuple[str, int, float]]:
        """The sender, the rows and the time of each contribution to these cells that was written later."""
        query = "SELECT sender, n, changed_at FROM contributions WHERE cell IN ({}) AND n"
        return [(sender, n, at) for sender, n, at in self._for_each_of(query, cells) if at > time]

    def cells_after(self, stream: str, id: int, most: int) -> dict[int, CellKey]:
        """The stream's next cells by id."""
        query = "SELECT id, labels, start FROM cells WHERE id > ? AND +stream = ? ORDER BY id LIMIT ?"
        return {row[0]: stored_key(*row[1:]) for row in self._db.execute(query, (id, stream, most))}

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

    def jobs_claimed_after(self, time: float) -> list[pb.ClaimedJob]:
        query = "SELECT stream, name, fingerprint, claimed FROM jobs WHERE claimed > ? ORDER BY claimed"
        rows = self._db.execute(query, (time,))
        return [pb.ClaimedJob(stream=s, name=name, fingerprint=f, claimed=at) for s, name, f, at in rows]

    def decisions(self) -> list[pb.Decision]:
        return [
            pb.Decision(stream=stream, sender=sender, at=at, with_stream=bool(whole), lifted=bool(lifted))
            for stream, sender, at, whole, lifted in self._db.execute("SELECT * FROM decisions")
        ]

    def peers(self) -> list[tuple[str, str]]:
        """The address and id of each replica with which this folder has caught up."""
        return self._db.execute("SELECT address, id FROM peers").fetchall()

    def count_jobs(self) -> int:
        return self._db.execute("SELECT count(*) FROM jobs").fetchone()[0]

    def senders(self) -> list[SenderRecord]:
        query = f"SELECT {', '.join(SenderRecord._fields)} FROM senders"
        return [SenderRecord(*row) for row in self._db.execute(query)]

    def _erasures(self, column: str, values: Sequence[object]) -> list[Erasure]:
        rows = self._for_each_of(f"SELECT ordered_at, message FROM erasures WHERE {column} IN ({{}})", values)
        return [Erasure.decode(pb.Erasure.FromString(message), at) for at, message in sorted(rows)]

    def _lazily(self, query: str, parameters: Sequence[Any]) -> sqlite3.Cursor:
        self._cursors.append(cursor := self._db.execute(query, parameters))
        return cursor

    def _for_each_of(self, query: str, ids: Sequence[object]) -> Iterator[Any]:
        """The rows of a query in which `{}` stands for a list of ids."""
        for chunk in chunks(ids):
            yield from self._db.execute(query.format(", ".join("?" * len(chunk))), chunk).fetchall()


def _cells(rows: Iterable[Any]) -> Iterator[CellRecord]:
    for (id, labels, start, changed), group in groupby(rows, itemgetter(0, 1, 2, 3)):
        contributions = [ContributionRecord._make(row[4:]) for row in group]
        yield CellRecord(id, stored_key(labels, start), changed, contributions)


def chunks(items: Sequence[Item], size: int = _IN_ONE_QUERY) -> Iterator[Sequence[Item]]:
    return (items[at : at + size] for at in range(0, len(items), size))
