"""The state of one partition while this process owns it."""

import logging
import sqlite3
from collections.abc import Iterator

from copulastream.cells.spec import CellKey
from copulastream.cells.windows import NO_TIME
from copulastream.codec.table import peek_cell
from copulastream.errors import InvalidInputError
from copulastream_server.kafka.records import RecordReader
from copulastream_server.kafka.settings import Subscription
from copulastream_server.link import Checkpoint, PartitionLink
from copulastream_server.logs import Throttle
from copulastream_server.open_cells import OpenCells, key_columns, read_key

log = logging.getLogger(__name__)

_SCHEMA = """
    PRAGMA journal_mode = OFF;
    PRAGMA temp_store = FILE;
    CREATE TABLE cells (window, labels, offset, summary, PRIMARY KEY (window, labels));
    CREATE INDEX cells_by_offset ON cells (offset, window, labels);
"""


class Partition:
    """The cells of all records before `offset`, which begin as the aggregator holds them.

    Every owner starts from a state that is true for its offset and adds the same records, so
    whatever any of them pushes is true for the offset that it names. Nothing here need survive a
    crash: cold cells lie in a temporary database that has no name on the disk.
    """

    def __init__(self, number: int, subscription: Subscription, link: PartitionLink) -> None:
        self.number = number
        self.name = f"partition {number} of {subscription.topic}"
        self.link = link
        self.cells = OpenCells(subscription.spec, self._load)
        self.lag: int | None = None
        self._throttle = Throttle()
        self._db = sqlite3.connect("", isolation_level=None, check_same_thread=False)
        try:
            self._db.executescript(_SCHEMA)
            total = 0
            for key, offset, summary, *_ in link.restore():
                counts = peek_cell(summary, subscription.spec)
                total += counts.n + counts.skipped
                self._save(key, offset, summary)
        except BaseException:
            self.close()
            raise
        self.offset, self.skipped_records, self.lost_records = link.checkpoint or Checkpoint(0)
        self.expired_rows = 0
        self._reader = RecordReader(subscription.spec, subscription.weights, total)
        self._expire()

    def read(self, offset: int, value: bytes | None) -> None:
        if offset < self.offset:
            return
        self.offset = offset + 1
        try:
            self._reader.read(value)
        except InvalidInputError as error:
            self.skipped_records += 1
            if value is not None and self._throttle.allows():
                log.warning("skipped the record at offset %d in %s: %s", offset, self.name, error)

    def lose_until(self, offset: int) -> None:
        """Go on at `offset`, since the broker has deleted what lay before it."""
        log.error("the broker has deleted offsets %d to %d of %s unread", self.offset, offset - 1, self.name)
        self.lost_records += offset - self.offset
        self.offset = offset

    def absorb(self) -> None:
        """Put the rows that have been read into their cells."""
        for batch in self._reader.take():
            prepared = self.cells.prepare(batch.split(self.cells.spec))
            self.cells.add(prepared)
            self.expired_rows += prepared.expired

    def store(self) -> None:
        """Write the changed cells to the database, after which they may leave memory."""
        self.absorb()
        for key, encode in self.cells.take_changes():
            self._save(key, self.offset, encode())

    def push(self) -> None:
        self.store()
        self.link.push(Checkpoint(self.offset, self.skipped_records, self.lost_records), self._changed)
        self._expire()

    def close(self) -> None:
        self._db.close()

    def _changed(self, since: int) -> Iterator[tuple[CellKey, bytes]]:
        # A cell carries an offset past every record in it, so one that a record at `since` or later
        # changed carries more than `since`.
        for columns in self._db.execute(
            "SELECT window, labels FROM cells WHERE offset > ?", (since,)
        ).fetchall():
            key = read_key(*columns)
            if (summary := self._load(key)) is not None:
                yield key, summary

    def _load(self, key: CellKey) -> bytes | None:
        query = "SELECT summary FROM cells WHERE (window, labels) = (?, ?)"
        found = self._db.execute(query, key_columns(key)).fetchall()
        return found[0][0] if found else None

    def _save(self, key: CellKey, offset: int, summary: bytes) -> None:
        self._db.execute(
            "INSERT OR REPLACE INTO cells VALUES (?, ?, ?, ?)", (*key_columns(key), offset, summary)
        )

    def _expire(self) -> None:
        if self.link.horizon is not None and self.link.horizon > self.cells.horizon:
            self.cells.horizon = self.link.horizon
            self._db.execute(
                "DELETE FROM cells WHERE window > ? AND window < ?", (NO_TIME, self.link.horizon)
            )
