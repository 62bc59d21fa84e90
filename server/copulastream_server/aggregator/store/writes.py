"""The changes that one transaction can make to the store.

The triggers in `schema.py` keep the totals of streams and holdings, and stamp the cells that change.
"""

import sqlite3
from collections.abc import Iterable, Sequence
from itertools import count

from copulastream.cells.spec import Spec
from copulastream.cells.windows import NO_TIME
from copulastream.codec.table import encode_spec
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.store.reads import Reads
from copulastream_server.aggregator.store.records import DropRecord, NewState, SenderRecord, labels_text
from copulastream_server.link.horizon import Horizon
from copulastream_server.link.outbox import Sender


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
        self._db.execute(
            "INSERT INTO streams (name, spec, horizon, stamp, thinned) VALUES (?1, ?2, ?3, ?4, ?4)",
            (name, encode_spec(spec).SerializeToString(), horizon.stated, self._stamp(name)),
        )
        self._db.execute("DELETE FROM drops WHERE stream = ? AND sender = ''", (name,))

    def delete_stream(self, name: str) -> None:
        self._stamp(name)
        self._db.execute("DELETE FROM streams WHERE name = ?", (name,))
        for table in ("holdings", "cells", "jobs"):
            self._db.execute(f"DELETE FROM {table} WHERE stream = ?", (name,))

    def expire(self, stream: str, horizon: Horizon) -> None:
        """Move a stream's horizon, and delete the windows before it."""
        self._stamp(stream)
        self._db.execute("UPDATE streams SET horizon = ? WHERE name = ?", (horizon.start, stream))
        self._db.execute(
            "DELETE FROM cells WHERE stream = ? AND start > ? AND start < ?", (stream, NO_TIME, horizon.start)
        )

    def open_holding(self, stream: str, sender: str) -> None:
        self._db.execute("INSERT OR IGNORE INTO holdings (stream, sender) VALUES (?, ?)", (stream, sender))

    def delete_holding(self, stream: str, sender: str) -> None:
        """Delete a sender's part in a stream, and the cells in which nobody else has one."""
        stamp = self._stamp(stream)
        for table in ("contributions", "holdings"):
            self._db.execute(f"DELETE FROM {table} WHERE sender = ? AND stream = ?", (sender, stream))
        self._db.execute(
            "DELETE FROM cells WHERE stream = ? AND stamp = ?"
            " AND NOT EXISTS (SELECT 1 FROM contributions WHERE cell = cells.id)",
            (stream, stamp),
        )

    def put_states(
        self, stream: str, sender: str, states: Sequence[NewState], summaries: Iterable[bytes]
    ) -> range:
        """Store each state, with its summary, in place of its occupant. Gives the contributions' ids."""
        if not states:
            return range(0)
        self._stamp(stream)
        unused_ids = count(self._db.execute("SELECT ifnull(max(id), 0) + 1 FROM cells").fetchone()[0])
        placed = [(state.occupant.cell or next(unused_ids), state) for state in states]
        self._db.executemany(
            "INSERT INTO cells VALUES (?, ?, ?, ?, 0)",
            [(id, stream, s.key.window, labels_text(s.key)) for id, s in placed if not s.occupant.cell],
        )
        self._db.executemany(
            "DELETE FROM contributions WHERE id = ?",
            [(s.occupant.contribution,) for s in states if s.occupant.contribution],
        )
        self._db.executemany(
            "INSERT INTO contributions VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                (id, stream, sender, s.version, s.n, s.seen, s.decoded_bytes, _lineage(s), summary)
                for (id, s), summary in zip(placed, summaries, strict=True)
            ),
        )
        (last,) = self._db.execute("SELECT max(id) FROM contributions").fetchone()
        return range(last - len(states) + 1, last + 1)

    def empty_contributions(self, stream: str, sender: str, version: int) -> None:
        """Replace each of a sender's contributions to a stream with an empty one of this version."""
        self._stamp(stream)
        where = "FROM contributions WHERE stream = ? AND sender = ?"
        cells = self._db.execute(f"SELECT cell {where}", (stream, sender)).fetchall()
        self._db.execute(f"DELETE {where}", (stream, sender))
        self._db.executemany(
            "INSERT INTO contributions VALUES (NULL, ?, ?, ?, ?, 0, 0, 0, NULL, x'')",
            [(cell, stream, sender, version) for (cell,) in cells],
        )

    def record_upload(self, stream: str, sender: str, version: int, digest: bytes) -> None:
        query = "UPDATE holdings SET version = ?, digest = ? WHERE stream = ? AND sender = ?"
        self._db.execute(query, (version, digest, stream, sender))

    def record_checkpoint(self, stream: str, sender: str, checkpoint: pb.Checkpoint) -> None:
        self._stamp(stream)
        self._db.execute(
            "UPDATE holdings SET version = ?, skipped_records = ?, lost_records = ?"
            " WHERE stream = ? AND sender = ?",
            (checkpoint.offset, checkpoint.skipped_records, checkpoint.lost_records, stream, sender),
        )

    def record_stream_drop(self, stream: str, sources: Iterable[str]) -> None:
        """Remember that a stream was dropped, and which sources went with it."""
        rows = [(stream, source) for source in ("", *sources)]
        self._db.executemany("INSERT OR REPLACE INTO drops VALUES (?, ?, 1)", rows)

    def record_sender_drops(self, stream: str, senders: Iterable[str]) -> None:
        rows = [(stream, sender) for sender in senders]
        self._db.executemany("INSERT OR IGNORE INTO drops VALUES (?, ?, 0)", rows)

    def lift_drops(self, drops: Iterable[DropRecord]) -> None:
        rows = [(each.stream, each.sender) for each in drops]
        self._db.executemany("DELETE FROM drops WHERE stream = ? AND sender = ?", rows)

    def make_current_site_run(self, site: Sender) -> None:
        self._db.execute("UPDATE site_runs SET replaced = 1 WHERE site = ? AND NOT replaced", (site.id,))
        self._db.execute("INSERT INTO site_runs VALUES (?, ?, 0)", (site.id, site.site_run))

    def record_job(self, stream: str, job: str, fingerprint: str) -> None:
        self._db.execute("INSERT INTO jobs VALUES (?, ?, ?)", (stream, job, fingerprint))

    def save_senders(self, records: Iterable[SenderRecord]) -> None:
        marks = ", ".join("?" * len(SenderRecord._fields))
        self._db.executemany(f"INSERT OR REPLACE INTO senders VALUES ({marks})", records)

    def forget_senders(self, senders: Iterable[str]) -> None:
        self._db.executemany("DELETE FROM senders WHERE id = ?", [(sender,) for sender in senders])

    def add_ballast(self, size: int) -> None:
        self._db.execute("INSERT INTO ballast VALUES (zeroblob(?))", (size,))

    def delete_ballast(self) -> None:
        self._db.execute("DELETE FROM ballast")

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
