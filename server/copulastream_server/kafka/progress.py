"""How far a partition has been read, and what answers lack up to there. This does no input or output."""

import logging
import zlib

from copulastream_server.link import Checkpoint

log = logging.getLogger(__name__)

_CREDIT = 9
"""One readable record makes up for this many unreadable ones. So a tenth must be readable to move on."""
_ALARMING_DOUBT = 20
_MOST_HELD_BYTES = 64 * 2**20
_ROW_BYTES = 200


class Progress:
    """The position in the partition called `name`, beginning at `start`.

    An unreadable record may be a stray one, or the first sign that the worker's settings do not fit the
    topic. So the `checkpoint` stays just before it until enough readable records have followed. If they
    never do, a worker with other settings can read them all again. With `skips_bad_rows`, the operator
    has said that unreadable records are expected: they hold up nothing, and leave answers complete.
    """

    def __init__(self, name: str, start: Checkpoint, *, skips_bad_rows: bool) -> None:
        self.offset = start.offset
        """The next offset to read. It is ahead of the checkpoint's while records are in doubt."""
        self.skipped_records, self.lost_records = start.skipped_records, start.lost_records
        self.topic_id = start.topic_id
        self._name, self._skips_bad_rows = name, skips_bad_rows
        self._unreadable, self._rewritten_at = start.unreadable_records, start.rewritten_at
        # The last record that was read, by which a log that has been rewritten can be told.
        self._last_offset, self._last_checksum = start.last_offset, start.last_checksum
        self._last_record: tuple[bytes | None, int] | None = None
        # The checkpoint before the records in doubt, and how many unreadable ones are not made up for.
        self._before_doubt: Checkpoint | None = None
        self._doubt = self._held_bytes = 0
        self._cause = ""

    @property
    def in_doubt(self) -> bool:
        """Whether records have been read that the checkpoint does not cover."""
        return self._before_doubt is not None

    @property
    def has_given_up(self) -> bool:
        """Whether the rows in doubt take so much memory that no more may be read."""
        return self._held_bytes > _MOST_HELD_BYTES

    @property
    def checkpoint(self) -> Checkpoint:
        return self._before_doubt or Checkpoint(
            self.offset,
            self.skipped_records,
            self.lost_records,
            self._unreadable,
            self.topic_id,
            self._last_offset,
            self._checksum(),
            self._rewritten_at,
            tuple(filter(None, (self._unreadable_omission(), self._rewritten_omission()))),
        )

    @property
    def resume_offset(self) -> int:
        """Where to fetch from. That is the last record read, so that `check_repeat` sees it again."""
        return self.offset if self._last_offset is None else self._last_offset

    @property
    def omissions(self) -> list[str]:
        """What answers lack although no checkpoint may have said so yet, a sentence each."""
        return list(filter(None, (self._doubt_omission(), self._rewritten_omission())))

    @property
    def problem(self) -> str | None:
        """Why the worker should count as unhealthy, if it should."""
        return self._doubt_omission() if self._doubt >= _ALARMING_DOUBT or self.has_given_up else None

    def note_record(self, offset: int, value: bytes | None, timestamp: int) -> None:
        """Move past a record whose rows were taken, or past a tombstone."""
        self.offset, self._last_offset, self._last_record = offset + 1, offset, (value, timestamp)
        if value is None:
            self.skipped_records += 1
        elif self._doubt:
            self._doubt = max(self._doubt - _CREDIT, 0)
            self._held_bytes += len(value) + _ROW_BYTES
            if not self._doubt:
                self._before_doubt, self._held_bytes = None, 0

    def note_unreadable(self, offset: int, value: bytes, timestamp: int, cause: str) -> None:
        if not self._skips_bad_rows:
            self._before_doubt, self._doubt, self._cause = self.checkpoint, self._doubt + 1, cause
            self._unreadable += 1
        self.offset, self._last_offset, self._last_record = offset + 1, offset, (value, timestamp)
        self.skipped_records += 1

    def note_end(self, offset: int) -> None:
        """All before `offset` has been fetched. Offsets that gave no record belonged to transactions."""
        self.offset = max(self.offset, offset)

    def note_start(self, offset: int) -> None:
        """The broker has deleted all that lay before `offset`."""
        if self.resume_offset < offset:
            self._last_offset = self._last_record = None
        if self.offset < offset:
            log.error(
                "the broker has deleted offsets %d to %d of %s unread", self.offset, offset - 1, self._name
            )
            self.lost_records += offset - self.offset
            self.offset = offset

    def check_repeat(self, offset: int, value: bytes | None, timestamp: int) -> None:
        """Compare a record from before `self.offset` with the last one that was read."""
        if self._last_offset is None or offset < self._last_offset:
            return
        if offset > self._last_offset or _checksum(value, timestamp) != self._checksum():
            self.note_rewritten("the last record that was read is no longer there")

    def note_rewritten(self, sign: str) -> None:
        """The log was cut short after it had been read, so its offsets may now hold other records."""
        self._last_offset = self._last_record = None
        if not self._rewritten_at and self.offset:
            self._rewritten_at = self.offset
            log.error("%s (%s)", self._rewritten_omission(), sign)

    def _checksum(self) -> int:
        return self._last_checksum if self._last_record is None else _checksum(*self._last_record)

    def _unreadable_omission(self) -> str | None:
        if self._skips_bad_rows or not self._unreadable:
            return None
        return (
            f"{self._unreadable:,} of the records in {self._name} could not be read, and the workers' logs "
            "say why; if that is expected, start the workers with --skip-bad-rows"
        )

    def _doubt_omission(self) -> str | None:
        if (held := self._before_doubt) is None:
            return None
        count = self._unreadable - held.unreadable_records
        return (
            f"{self._name} stays at offset {held.offset}, since {count:,} of the records from there on "
            f"cannot be read (the latest because {self._cause[:150]}); correct the workers' settings, or "
            "start them with --skip-bad-rows"
        )

    def _rewritten_omission(self) -> str | None:
        if not self._rewritten_at:
            return None
        return (
            f"the log of {self._name} was truncated or made anew after it had been read up to offset "
            f"{self._rewritten_at}, and the records that took those offsets are not counted; to count "
            "what the topic has now, read it into a new stream"
        )


def _checksum(value: bytes | None, timestamp: int) -> int:
    return zlib.crc32(value or b"", timestamp & 0xFFFFFFFF)
