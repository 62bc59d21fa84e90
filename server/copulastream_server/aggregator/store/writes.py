"""The changes that one transaction can make to the store.

The triggers in `schema.py` keep the totals of streams and holdings, and stamp the cells that change.
"""

import sqlite3
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, count

from copulastream.accuracy import Accuracy
from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.windows import NO_TIME
from copulastream.codec.table import encode_spec
from copulastream.packing.pair import encode_accuracy
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.store.reads import Reads
from copulastream_server.aggregator.store.records import (
    ContributionRecord,
    Counts,
    DropRecord,
    NewState,
    Piece,
    SenderRecord,
    labels_text,
    parse_accuracy,
    stored_key,
)
from copulastream_server.link.erasure import Erasure, Stage
from copulastream_server.link.horizon import Horizon
from copulastream_server.link.outbox import Sender, SenderKind
from copulastream_server.open_cells import longer_labels
from copulastream_wire.errors import BusyError

_ADD_PIECE = "INSERT INTO pieces VALUES (NULL, ?, ?, ?)"


class Writes(Reads):
    """One transaction. What it reads includes what it has written."""

    def __init__(self, db: sqlite3.Connection) -> None:
        super().__init__(db)
        self.changed: set[str] = set()
        """The streams that it has changed."""
        self.renews_run = False
        """Whether senders must compare versions again once it is committed."""

    def renew_run(self) -> None:
        """Have senders compare versions again, and shut out the pushes that are still on their way."""
        self.renews_run = True

    def create_stream(self, name: str, spec: Spec, horizon: Horizon) -> None:
        if self._db.execute("SELECT 1 FROM streams WHERE name = ?", (name,)).fetchall():
            raise BusyError(f"the stream {name} was dropped, and its cells are still being deleted")
        self._db.execute(
            "INSERT INTO streams (name, spec, horizon, stamp, thinned) VALUES (?1, ?2, ?3, ?4, ?4)",
            (name, encode_spec(spec).SerializeToString(), horizon.stated, self._stamp(name)),
        )
        self._db.execute("DELETE FROM drops WHERE stream = ? AND sender = ''", (name,))

    def alter_stream(self, stream: str, old: Spec, new: Spec) -> None:
        """Give a stream a later form of its spec, and each of its keys the new labels."""
        query = "UPDATE streams SET spec = ?, thinned = ? WHERE name = ?"
        self._db.execute(query, (encode_spec(new).SerializeToString(), self._stamp(stream), stream))
        if new.by != old.by:
            query = f"UPDATE cells SET labels = {longer_labels(old, new)} WHERE stream = ?"
            self._db.execute(query, (stream,))

    def set_accuracies(self, stream: str, accuracy: Accuracy) -> None:
        """Take all of a stream's senders to have this accuracy, until a site pushes with another."""
        query = "UPDATE holdings SET accuracy = ? WHERE stream = ?"
        self._db.execute(query, (encode_accuracy(accuracy).SerializeToString(), stream))

    def move_horizon(self, stream: str, horizon: Horizon) -> None:
        """Hide the windows before `horizon` at once. `delete_some` removes them."""
        query = "UPDATE streams SET horizon = ?, thinned = ? WHERE name = ?"
        self._db.execute(query, (horizon.start, self._stamp(stream), stream))

    def move_watermarks(self, stream: str, rolled: Rolled, horizon: Horizon) -> None:
        """Have the cells of each rolled-up window read as one from now on."""
        query = "UPDATE streams SET rolled = ?, horizon = ?, thinned = ? WHERE name = ?"
        self._db.execute(query, (str(rolled), horizon.stated, self._stamp(stream), stream))

    def record_rolls_up(self, stream: str, sender: str) -> None:
        query = "UPDATE holdings SET rolls_up = 1 WHERE stream = ? AND sender = ? AND NOT rolls_up"
        if self._db.execute(query, (stream, sender)).rowcount:
            self._stamp(stream)

    def open_holding(self, stream: str, sender: str, accuracy: Accuracy) -> None:
        """Make sure that the sender has a part in the stream, and that the stream allows for its accuracy."""
        query = "SELECT accuracy FROM holdings WHERE stream = ? AND sender = ?"
        earlier = [parse_accuracy(data) for (data,) in self._db.execute(query, (stream, sender))]
        if [loosest := Accuracy.loosest([accuracy, *earlier])] == earlier:
            return
        self._db.execute(
            "INSERT INTO holdings (stream, sender, accuracy) VALUES (?, ?, ?)"
            " ON CONFLICT (stream, sender) DO UPDATE SET accuracy = excluded.accuracy",
            (stream, sender, encode_accuracy(loosest).SerializeToString()),
        )
        self._stamp(stream)
        if (info := self.stream(stream)) and info.spec.accuracy != loosest:
            self._follow_accuracies(stream)

    def put_states(
        self, stream: str, sender: str, states: Sequence[NewState], summaries: Iterable[bytes]
    ) -> range:
        """Store each whole state, with its summary, in place of its occupant. Gives the new ids."""
        if not states:
            return range(0)
        self._stamp(stream)
        now = time.time()
        unused_ids = count(self._db.execute("SELECT ifnull(max(id), 0) + 1 FROM cells").fetchone()[0])
        placed = [(state.occupant.cell or next(unused_ids), state) for state in states]
        self._db.executemany(
            "INSERT INTO cells VALUES (?, ?, ?, ?, 0)",
            [(id, stream, s.key.window, labels_text(s.key)) for id, s in placed if not s.occupant.cell],
        )
        self._delete_contributions([s.occupant.contribution for s in states if s.occupant.contribution])
        self._db.executemany(
            f"INSERT INTO contributions (cell, stream, sender, version, lineage, {', '.join(Counts._fields)},"
            " changed_at) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            [(id, stream, sender, s.version, _lineage(s), *s.counts, now) for id, s in placed],
        )
        (last,) = self._db.execute("SELECT max(id) FROM contributions").fetchone()
        ids = range(last - len(states) + 1, last + 1)
        pieces = ((id, 0, data) for id, s, data in zip(ids, states, summaries, strict=True) if s.counts.seen)
        self._db.executemany(_ADD_PIECE, pieces)
        return ids

    def append_increments(self, stream: str, states: Sequence[NewState], summaries: Iterable[bytes]) -> None:
        """Add each increment, with its summary, to its occupant."""
        if not states:
            return
        self._stamp(stream)
        now = time.time()
        self._db.executemany(
            "UPDATE contributions SET n = n + ?1, seen = seen + ?2, held = held + ?3,"
            " appended = appended + ?3, decoded_bytes = decoded_bytes + ?5, bytes = bytes + ?6,"
            " increments = increments + 1, version = ?7, lineage = ?8, changed_at = ?10 WHERE id = ?9",
            [(*s.counts, s.version, _lineage(s), s.occupant.contribution, now) for s in states],
        )
        places = ((s.occupant.contribution, s.occupant.seen) for s in states)
        self._db.executemany(_ADD_PIECE, ((*at, data) for at, data in zip(places, summaries, strict=True)))

    def join_pieces(self, pieces: Sequence[Piece], data: bytes) -> None:
        """Replace consecutive increments with one that has the same rows, unless they have gone since."""
        contribution, first, last = pieces[0].contribution, pieces[0].seen_before, pieces[-1].seen_before
        where = "FROM pieces WHERE contribution = ? AND seen_before BETWEEN ? AND ?"
        found = self._db.execute(f"SELECT id, length(data) {where}", (contribution, first, last)).fetchall()
        if {id for id, _ in found} != {piece.id for piece in pieces}:
            return
        saved = sum(size for _, size in found) - len(data)
        self._db.execute(f"DELETE {where}", (contribution, first, last))
        self._db.execute(_ADD_PIECE, (contribution, first, data))
        self._db.execute(
            "UPDATE contributions SET increments = increments - ?, bytes = bytes - ? WHERE id = ?",
            (len(pieces) - 1, saved, contribution),
        )
        self._db.execute(
            "UPDATE holdings SET bytes = bytes - ?"
            " WHERE (stream, sender) = (SELECT stream, sender FROM contributions WHERE id = ?)",
            (saved, contribution),
        )

    def empty_contributions(self, stream: str, sender: str, version: int) -> None:
        """Replace each of a sender's contributions to a stream with an empty one of this version."""
        self._stamp(stream)
        query = "SELECT id, cell FROM contributions WHERE stream = ? AND sender = ?"
        cells = dict(self._db.execute(query, (stream, sender)))
        self._delete_contributions(list(cells))
        self._db.executemany(
            "INSERT INTO contributions (cell, stream, sender, version) VALUES (?, ?, ?, ?)",
            [(cell, stream, sender, version) for cell in cells.values()],
        )

    def mark_damaged(self, contribution: int, *, keep_pieces: bool = False) -> tuple[str, CellKey] | None:
        """Put a stand-in in place of a contribution, if it still exists. Gives its sender and key.

        The stand-in has the version before, so its sender will find that it must push the cell again.
        """
        row = self._db.execute(
            "SELECT cell, c.stream, sender, version - 1, seen, labels, start FROM contributions AS c"
            " JOIN cells ON cells.id = cell WHERE c.id = ?",
            (contribution,),
        ).fetchone()
        if row is None:
            return None
        self._stamp(row[1])
        self._delete_contributions([contribution], keep_pieces=keep_pieces)
        query = "INSERT INTO contributions (cell, stream, sender, version, lost) VALUES (?, ?, ?, ?, ?)"
        self._db.execute(query, row[:5])
        return row[2], stored_key(*row[5:])

    def give_up_damaged(self, stream: str, sender: str, *, remember: bool) -> None:
        """Stop waiting for a sender's damaged cells. With `remember`, their rows still count as lost."""
        query = "SELECT id, cell, lost FROM contributions WHERE sender = ? AND stream = ? AND lost"
        rows = self._db.execute(query, (sender, stream)).fetchall()
        self.delete_from_cells(stream, [row[:2] for row in rows])
        self._db.execute(
            "UPDATE holdings SET lost_rows = iif(?, lost_rows + ?, 0) WHERE stream = ? AND sender = ?",
            (remember, sum(row[2] for row in rows), stream, sender),
        )

    def delete_some(self, most: int, most_bytes: int) -> bool:
        """Delete a little of what has been dropped or has expired, and say whether there was any.

        What is left to delete follows from the drops and the horizons, so a crash loses none of it.
        """
        of_cells = "cells CROSS JOIN contributions AS c ON c.cell = cells.id WHERE cells.stream = ?"

        def delete(stream: str, where: str, *parameters: object) -> bool:
            query = f"SELECT c.id, c.cell, c.bytes FROM {where} LIMIT {most}"
            rows = self._db.execute(query, (stream, *parameters)).fetchall()
            sizes_before = accumulate((row[2] for row in rows), initial=0)
            if chosen := [
                row[:2] for row, size in zip(rows, sizes_before, strict=False) if size < most_bytes
            ]:
                self.delete_from_cells(stream, chosen)
            return bool(chosen)

        query = "SELECT name FROM streams JOIN drops ON stream = name AND sender = ''"
        if row := self._db.execute(query).fetchone():
            if not delete(row[0], of_cells):
                self._db.execute("DELETE FROM streams WHERE name = ?", row)
            return True
        query = (
            "SELECT h.stream, h.sender FROM drops AS d CROSS JOIN holdings AS h"
            " ON h.sender = d.sender AND d.stream IN ('', h.stream)"
        )
        if row := self._db.execute(query).fetchone():
            if not delete(row[0], "contributions AS c WHERE stream = ? AND sender = ?", row[1]):
                self._db.execute("DELETE FROM holdings WHERE stream = ? AND sender = ?", row)
                self._follow_accuracies(row[0])
            return True
        expiring = self._db.execute("SELECT name, horizon FROM streams WHERE horizon NOT NULL").fetchall()
        where = f"{of_cells} AND start > ? AND start < ?"
        return any(delete(stream, where, NO_TIME, horizon) for stream, horizon in expiring)

    def delete_unchanged(self, stream: str, sender: str, records: Sequence[ContributionRecord]) -> None:
        """Delete a sender's contributions that are still as in `records`, and with the last its holding."""
        query = "SELECT id, cell FROM contributions WHERE id = ? AND version = ?"
        found = [row for each in records for row in self._db.execute(query, (each.id, each.version))]
        self.delete_from_cells(stream, found)
        query = "SELECT 1 FROM contributions WHERE sender = ? AND stream = ? LIMIT 1"
        if not self._db.execute(query, (sender, stream)).fetchall():
            self._db.execute("DELETE FROM holdings WHERE stream = ? AND sender = ?", (stream, sender))

    def record_completion(self, stream: str, sender: str, version: int) -> None:
        self._db.execute(
            "UPDATE holdings SET complete_version = max(complete_version, ?) WHERE stream = ? AND sender = ?",
            (version, stream, sender),
        )

    def record_upload(self, stream: str, sender: str, version: int, digest: bytes) -> None:
        query = "UPDATE holdings SET version = ?, digest = ? WHERE stream = ? AND sender = ?"
        self._db.execute(query, (version, digest, stream, sender))

    def record_checkpoint(self, stream: str, sender: str, checkpoint: pb.Checkpoint) -> None:
        self._stamp(stream)
        numbers = checkpoint.offset, checkpoint.skipped_records, checkpoint.lost_records
        self._db.execute(
            "UPDATE holdings SET version = ?, skipped_records = ?, lost_records = ?, checkpoint = ?"
            " WHERE stream = ? AND sender = ?",
            (*numbers, checkpoint.SerializeToString(), stream, sender),
        )

    def drop_stream(self, stream: str, sources: Iterable[str]) -> None:
        """Hide a stream at once, and remember which sources went with it. `delete_some` removes its cells."""
        self._stamp(stream)
        for table in ("holdings", "jobs"):
            self._db.execute(f"DELETE FROM {table} WHERE stream = ?", (stream,))
        self.record_drops_with(stream, ("", *sources))

    def record_erasure(self, erasure: Erasure, rows: int, processes: Iterable[str]) -> None:
        """Remember an erasure whose cells have yet to be deleted, and who must apply it too."""
        fields = erasure.id, erasure.stream, erasure.ordered_at, rows, int(Stage.DELETING)
        self._db.execute(
            "INSERT INTO erasures VALUES (?, ?, ?, ?, ?, ?)", (*fields, erasure.encode().SerializeToString())
        )
        self._db.executemany(
            "INSERT OR IGNORE INTO awaited VALUES (?, ?)", [(each, erasure.stream) for each in processes]
        )

    def advance_erasure(self, id: str, stage: Stage) -> None:
        self._db.execute("UPDATE erasures SET stage = ? WHERE id = ?", (int(stage), id))

    def stop_awaiting(self, process: str, streams: Iterable[str]) -> None:
        rows = [(process, stream) for stream in streams]
        self._db.executemany("DELETE FROM awaited WHERE process = ? AND stream = ?", rows)

    def forget_doubts(self, sender: str, streams: Iterable[str]) -> None:
        """Delete the sender's losses that are only in doubt, once it has vouched for those rows."""
        query = f"DELETE FROM losses WHERE sender = ? AND stream = ? AND state = {pb.LOSS_STATE_IN_DOUBT}"
        self._db.executemany(query, [(sender, stream) for stream in streams])

    def record_losses(self, losses: Iterable[pb.Loss], *, adding: bool = False) -> None:
        """Raise what is recorded of each loss to its state and its rows or, if `adding`, by its rows."""
        self._db.executemany(
            "INSERT INTO losses VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO UPDATE"
            " SET rows = iif(?6, rows + ?4, max(rows, ?4)), state = max(state, ?5)",
            [(each.stream, each.erasure, each.sender, each.rows, each.state, adding) for each in losses],
        )

    def delete_cells(self, stream: str, cells: Mapping[int, CellKey]) -> None:
        """Delete all contributions to these cells. An id that now names another cell is passed over."""
        query = (
            "SELECT c.id, cell FROM cells JOIN contributions AS c ON cell = cells.id"
            " WHERE (cells.id, cells.stream, start, labels) = (?, ?, ?, ?)"
        )
        places = ((id, stream, key.window, labels_text(key)) for id, key in cells.items())
        self.delete_from_cells(stream, [row for place in places for row in self._db.execute(query, place)])

    def record_drops_with(self, stream: str, sources: Iterable[str]) -> None:
        rows = [(stream, source) for source in sources]
        self._db.executemany("INSERT OR REPLACE INTO drops VALUES (?, ?, 1)", rows)
        self._decide(rows, with_stream=True)

    def record_sender_drops(self, stream: str, senders: Iterable[str]) -> None:
        rows = [(stream, sender) for sender in senders]
        self._db.executemany("INSERT OR IGNORE INTO drops VALUES (?, ?, 0)", rows)
        self._decide(rows)

    def lift_drops(self, drops: Iterable[DropRecord]) -> None:
        rows = [(each.stream, each.sender) for each in drops]
        self._db.executemany("DELETE FROM drops WHERE stream = ? AND sender = ?", rows)
        self._decide(rows, lifted=True)

    def adopt_decisions(self, decisions: Sequence[pb.Decision]) -> list[str]:
        """Apply a peer's decisions that are later than ours. Gives the streams that go as a whole."""
        for each in decisions:
            row = each.stream, each.sender, each.at, each.with_stream, each.lifted
            query = "INSERT INTO decisions VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO UPDATE"
            if self._db.execute(
                f"{query} SET at = ?3, with_stream = ?4, lifted = ?5 WHERE at < ?3", row
            ).rowcount:
                self._db.execute("DELETE FROM drops WHERE stream = ? AND sender = ?", row[:2])
                if not each.lifted:
                    self._db.execute("INSERT INTO drops VALUES (?, ?, ?)", (*row[:2], each.with_stream))
        emptied = []
        for stream, at in {e.stream: e.at for e in decisions if e.with_stream and not e.lifted}.items():
            self._db.execute("DELETE FROM jobs WHERE stream = ? AND claimed <= ?", (stream, at))
            dropped = self.sources_dropped_with(stream)
            senders = {each.sender for each in self.holdings_in(stream)}
            direct = {each for each in senders if SenderKind.of(each) is not SenderKind.SITE}
            behind = {source for source, _ in self.sources_behind_sites(stream)}
            # Sources that came after the drop keep the stream alive, unless a site's cells have dropped
            # rows inside. Those cannot be taken apart, so all senders must then fill the stream again.
            if dropped & behind or (dropped & direct and dropped >= direct | behind):
                self.drop_stream(stream, ())
                emptied.append(stream)
        return emptied

    def adopt_jobs(self, jobs: Iterable[pb.ClaimedJob]) -> None:
        """Add a peer's jobs, apart from those of a stream that has been dropped since."""
        self._db.executemany(
            "INSERT OR IGNORE INTO jobs SELECT ?1, ?2, ?3, ?4"
            " WHERE NOT EXISTS (SELECT 1 FROM decisions WHERE stream = ?1 AND with_stream AND at > ?4)",
            [(each.stream, each.name, each.fingerprint, each.claimed) for each in jobs],
        )

    def record_peer(self, address: str, id: str) -> None:
        self._db.execute("INSERT OR IGNORE INTO peers VALUES (?, ?)", (address, id))

    def record_lost_rows(self, stream: str, sender: str, rows: int) -> None:
        query = "UPDATE holdings SET lost_rows = ? WHERE stream = ? AND sender = ?"
        self._db.execute(query, (rows, stream, sender))

    def make_current_site_run(self, site: Sender) -> None:
        self._db.execute("UPDATE site_runs SET replaced = 1 WHERE site = ? AND NOT replaced", (site.id,))
        self._db.execute("INSERT INTO site_runs VALUES (?, ?, 0)", (site.id, site.site_run))

    def record_job(self, stream: str, job: str, fingerprint: str) -> None:
        self._db.execute("INSERT INTO jobs VALUES (?, ?, ?, ?)", (stream, job, fingerprint, time.time()))

    def save_senders(self, records: Iterable[SenderRecord]) -> None:
        marks = ", ".join("?" * len(SenderRecord._fields))
        self._db.executemany(f"INSERT OR REPLACE INTO senders VALUES ({marks})", records)

    def forget_senders(self, senders: Iterable[str]) -> None:
        self._db.executemany("DELETE FROM senders WHERE id = ?", [(sender,) for sender in senders])

    def add_ballast(self, size: int) -> None:
        self._db.execute("INSERT INTO ballast VALUES (zeroblob(?))", (size,))

    def delete_ballast(self) -> None:
        self._db.execute("DELETE FROM ballast")

    def _decide(
        self, rows: list[tuple[str, str]], *, with_stream: bool = False, lifted: bool = False
    ) -> None:
        """Note a decision about senders for the peers. It is later than the last, whatever the clock says."""
        self._db.executemany(
            "INSERT INTO decisions VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO UPDATE"
            " SET at = max(?3, at + 0.001), lifted = ?5,"
            " with_stream = ?4 OR (with_stream AND NOT ?5 AND NOT lifted)",
            [(stream, sender, time.time(), with_stream, lifted) for stream, sender in rows if sender],
        )

    def _follow_accuracies(self, stream: str) -> None:
        """Give the stream's spec the loosest accuracy of its senders."""
        self._stamp(stream)
        rows = self._db.execute(
            "SELECT DISTINCT accuracy FROM holdings WHERE stream = ?", (stream,)
        ).fetchall()
        if rows and (info := self.stream(stream)):
            spec = replace(info.spec, accuracy=Accuracy.loosest(parse_accuracy(data) for (data,) in rows))
            query = "UPDATE streams SET spec = ? WHERE name = ?"
            self._db.execute(query, (encode_spec(spec).SerializeToString(), stream))

    def delete_from_cells(self, stream: str, contributions: Sequence[tuple[int, int]]) -> None:
        """Delete contributions, given with their cells, and the cells in which nobody else has one."""
        self._stamp(stream)
        self._delete_contributions([id for id, _ in contributions])
        self._db.executemany(
            "DELETE FROM cells WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM contributions WHERE cell = ?1)",
            [(cell,) for _, cell in contributions],
        )

    def _delete_contributions(self, ids: Sequence[int], *, keep_pieces: bool = False) -> None:
        rows = [(id,) for id in ids]
        self._db.executemany("DELETE FROM contributions WHERE id = ?", rows)
        if not keep_pieces:
            self._db.executemany("DELETE FROM pieces WHERE contribution = ?", rows)

    def _stamp(self, stream: str) -> int:
        """Give the stream this transaction's stamp. The cells that change afterwards take it too."""
        if not self.changed:
            self._db.execute("UPDATE clock SET stamp = stamp + 1")
        stamp = self.last_stamp()
        if stream not in self.changed:
            self.changed.add(stream)
            self._db.execute("UPDATE streams SET stamp = ? WHERE name = ?", (stamp, stream))
        return stamp


def _lineage(state: NewState) -> bytes | None:
    return None if state.lineage is None else state.lineage.encode().SerializeToString()
