"""Storing a checked push: which of its cells are taken, ignored or refused."""

from dataclasses import dataclass, field
from typing import NamedTuple

from copulastream.cells.spec import CellKey
from copulastream.codec.table import encode_spec
from copulastream.errors import LimitExceededError
from copulastream.state import MAX_ROWS
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.drops import check_not_dropped, dropped_sources
from copulastream_server.aggregator.intake import Arrival, Push
from copulastream_server.aggregator.schema import labels_text
from copulastream_server.aggregator.store import Store, StreamInfo, Write, check_site_run
from copulastream_wire.errors import ConflictError

Reason = tuple[pb.RefusalReason, str]


@dataclass
class Outcome:
    """What became of a push. Cells that are neither stored nor refused were expired or no news."""

    stored: dict[int, Arrival] = field(default_factory=dict)
    """By the id of the new contribution."""
    refused: dict[int, Reason] = field(default_factory=dict)
    """By position in the push."""
    is_news: bool = True
    expired_rows: int = 0
    horizon: int | None = None
    version: int = 0
    rows: int = 0
    """`version` and `rows` are those now held from the sender."""


class _Held(NamedTuple):
    """A cell's id and the sender's contribution to it, as far as they exist."""

    cell: int | None = None
    contribution: int | None = None
    version: int = 0
    seen: int = 0


class Admission:
    """One push inside one transaction. Whatever it raises leaves the store as it was."""

    def __init__(self, store: Store, write: Write, push: Push) -> None:
        self._store, self._write, self._db, self._push = store, write, write.db, push
        self._header = push.header
        self._holding = self._header.stream, self._header.sender.id
        self._outcome = Outcome()

    def run(self, horizon: int | None) -> Outcome:
        """Store the push. If that makes the stream, its horizon is `horizon`."""
        header, outcome = self._header, self._outcome
        if header.sender.site_run and check_site_run(self._db, header.sender) != header.sender.site_run:
            raise ConflictError(f"{header.sender.id} must call Sync before it pushes")
        check_not_dropped(self._db, header.stream, header.sender.id)
        self._store.check_spec(header.stream, self._push.spec)
        info = self._store.streams.get(header.stream) or StreamInfo(self._push.spec, 0, horizon)
        outcome.horizon = info.horizon
        outcome.is_news = self._is_news()
        if outcome.is_news:
            acceptable = self._screen(info)
            if self._open(info, acceptable):
                self._store_all(acceptable)
        query = "SELECT version, n FROM holdings WHERE stream = ? AND sender = ?"
        outcome.version, outcome.rows = self._db.execute(query, self._holding).fetchone() or (0, 0)
        return outcome

    def _is_news(self) -> bool:
        """Whether a push that is one state is newer than the one held."""
        header = self._header
        if header.version is None:
            return True
        query = "SELECT version, digest FROM holdings WHERE stream = ? AND sender = ?"
        version, digest = self._db.execute(query, self._holding).fetchone() or (0, None)
        if header.is_upload and header.version < version:
            raise ConflictError(
                f"{header.stream} holds version {version} of {header.sender.id}, which {header.version} "
                f"cannot replace; push version {version + 1}"
            )
        if header.is_upload and header.version == version and digest != self._push.digest():
            raise ConflictError(
                f"{header.stream} holds version {version} of {header.sender.id} with other content; "
                f"push version {version + 1} to replace it, or use another source name to add to it"
            )
        return header.version > version

    def _screen(self, info: StreamInfo) -> dict[int, Arrival]:
        """The cells, by position, that are neither expired, outdated, nor refused for what they are."""
        name, own_id = self._header.stream, self._store.folder.id
        dropped = dropped_sources(self._db, name) if self._header.sender.site_run else set()
        acceptable = {}
        for position, arrival in enumerate(self._push.arrivals):
            lineage = arrival.lineage
            if info.expired(arrival.key.window):
                self._outcome.expired_rows += arrival.n
            elif self._is_outdated(arrival):
                continue
            elif arrival.past_limit:
                self._outcome.refused[position] = pb.REFUSAL_REASON_LIMIT, arrival.past_limit
            elif lineage and own_id in lineage.path:
                self._outcome.refused[position] = (
                    pb.REFUSAL_REASON_CYCLE,
                    f"the cells have already passed through aggregator {own_id}; undo the cycle of "
                    f"--upstream settings, then drop site/{own_id} where it was pushed by mistake",
                )
            elif lineage and not dropped.isdisjoint(lineage.coverage):
                self._outcome.refused[position] = (
                    pb.REFUSAL_REASON_DROPPED,
                    f"the cells hold rows from before {name} was dropped at aggregator {own_id}; "
                    "drop the stream at the site too",
                )
            else:
                acceptable[position] = arrival
        return acceptable

    def _is_outdated(self, arrival: Arrival) -> bool:
        # The cells of a push that is one state have been found newer as a whole.
        return self._header.version is None and self._held(arrival.key).version >= arrival.version

    def _held(self, key: CellKey) -> _Held:
        stream, sender = self._holding
        row = self._db.execute(
            "SELECT cells.id, held.id, ifnull(held.version, 0), ifnull(held.seen, 0) FROM cells"
            " LEFT JOIN contributions AS held ON held.cell = cells.id AND held.sender = ?"
            " WHERE cells.stream = ? AND start = ? AND labels = ?",
            (sender, stream, key.window, labels_text(key)),
        ).fetchone()
        return _Held(*row or ())

    def _open(self, info: StreamInfo, acceptable: dict[int, Arrival]) -> bool:
        """Make the stream and the sender's holding if need be, and say whether there is a stream."""
        name = self._header.stream
        if name not in self._store.streams:
            if acceptable and not any(arrival.decoded_bytes for arrival in acceptable.values()):
                # Cells that have become empty make no stream. Nothing then records their versions, so
                # a new run must shut out the earlier states, which may still be on their way.
                self._write.renews_run = True
                return False
            if self._header.spec is None or (self._outcome.refused and not acceptable):
                return False
            self._store.limits.check("streams", len(self._store.streams) + 1)
            self._write.change(name)
            self._db.execute(
                "INSERT INTO streams (name, spec, horizon, stamp, thinned)"
                " SELECT ?, ?, ?, stamp, stamp FROM clock",
                (name, encode_spec(info.spec).SerializeToString(), info.horizon),
            )
            self._db.execute("DELETE FROM drops WHERE stream = ? AND sender = ''", (name,))
        self._db.execute("INSERT OR IGNORE INTO holdings (stream, sender) VALUES (?, ?)", self._holding)
        return True

    def _store_all(self, acceptable: dict[int, Arrival]) -> None:
        header = self._header
        if header.is_upload:
            self._empty_earlier_version()
        for position, arrival in acceptable.items():
            try:
                self._store_one(arrival)
            except LimitExceededError as error:
                if header.version:
                    raise
                self._outcome.refused[position] = pb.REFUSAL_REASON_LIMIT, str(error)
        if header.version:
            records = header.checkpoint or pb.Checkpoint()
            digest = self._push.digest() if header.is_upload else None
            self._db.execute(
                "UPDATE holdings SET version = ?, digest = ?, skipped_records = ?, lost_records = ?"
                " WHERE stream = ? AND sender = ?",
                (header.version, digest, records.skipped_records, records.lost_records, *self._holding),
            )

    def _empty_earlier_version(self) -> None:
        """A cell that the new version lacks stays, empty, to stand for any older copy that a site holds."""
        where = "FROM contributions WHERE stream = ? AND sender = ?"
        cells = self._db.execute(f"SELECT cell {where}", self._holding).fetchall()
        self._write.change(self._header.stream)
        self._db.execute(f"DELETE {where}", self._holding)
        self._db.executemany(
            "INSERT INTO contributions VALUES (NULL, ?, ?, ?, ?, 0, 0, 0, NULL, x'')",
            [(cell, *self._holding, self._header.version) for (cell,) in cells],
        )

    def _store_one(self, arrival: Arrival) -> None:
        db, (stream, sender) = self._db, self._holding
        place = stream, arrival.key.window, labels_text(arrival.key)
        cell, earlier, _, earlier_seen = self._held(arrival.key)
        cells, seen = db.execute("SELECT cells, seen FROM streams WHERE name = ?", (stream,)).fetchone()
        # Refused now, or no later query could merge the stream, whoever's rows it asked about.
        if seen - earlier_seen + arrival.seen > MAX_ROWS:
            raise LimitExceededError(f"the stream would pass its limit of {MAX_ROWS:,} rows")
        if cell is None:
            self._store.limits.check("cells", cells + 1)
            cell = db.execute("INSERT INTO cells VALUES (NULL, ?, ?, ?, 0)", place).lastrowid
        self._write.change(stream)
        db.execute("DELETE FROM contributions WHERE id = ?", (earlier,))
        lineage = arrival.lineage and arrival.lineage.encode().SerializeToString()
        counts = arrival.version, arrival.n, arrival.seen, arrival.decoded_bytes
        added = db.execute(
            "INSERT INTO contributions VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (cell, stream, sender, *counts, lineage, self._push.summary(arrival)),
        )
        self._outcome.stored[added.lastrowid or 0] = arrival
