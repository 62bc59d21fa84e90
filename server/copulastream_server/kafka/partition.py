"""The state of one partition while this process owns it."""

import logging
from functools import partial
from itertools import chain, islice
from typing import NoReturn

from copulastream.cells.widening import widen_batch
from copulastream.errors import IncompatibleSummaryError, InvalidInputError
from copulastream_server.kafka.cells import PartitionCells
from copulastream_server.kafka.progress import Progress
from copulastream_server.kafka.records import RecordReader
from copulastream_server.kafka.settings import Subscription
from copulastream_server.link import Checkpoint
from copulastream_server.link.partition_replicas import PartitionReplicas
from copulastream_server.logs import Throttle

log = logging.getLogger(__name__)


class Partition:
    """The cells of all records before the checkpoint, which begin as the aggregator holds them.

    Every owner starts from a state that is true for its offset and adds the same records, so
    whatever any of them pushes is true for the offset that it names.
    """

    def __init__(self, number: int, subscription: Subscription, link: PartitionReplicas) -> None:
        self.number = number
        self.name = f"partition {number} of {subscription.topic}"
        self.link = link
        self.lag: int | None = None
        """The offsets that have yet to be read, if that is known."""
        self.due_offset = 0
        """How far the consumer group had pushed. An aggregator that holds less has lost the rest."""
        self._throttle = Throttle()
        parcels = link.restore()
        first = list(islice(parcels, 1))
        # If the stream has been altered, records are still read as the subscription says, and then widened.
        self._read_as, self._spec = subscription.spec, link.spec
        self.cells = PartitionCells(self._spec)
        try:
            total = sum(map(self.cells.restore, chain(first, parcels)))
        except BaseException:
            self.close()
            raise
        start = link.checkpoint or Checkpoint(0)
        self.progress = Progress(self.name, start, skips_bad_rows=subscription.skip_bad_rows)
        self._reader = RecordReader(subscription.spec, subscription.weights, total, subscription.form)
        self._follow_aggregator()

    @property
    def offset(self) -> int:
        """The next offset to read."""
        return self.progress.offset

    def read(self, offset: int, value: bytes | None, timestamp: int = 0) -> None:
        """Take the next record. A value of None is a tombstone."""
        progress = self.progress
        if offset < progress.offset:
            progress.check_repeat(offset, value, timestamp)
            return
        if value is not None:
            try:
                self._reader.read(value)
            except InvalidInputError as error:
                if self._throttle.allows():
                    log.warning("cannot read the record at offset %d in %s: %s", offset, self.name, error)
                self.absorb()
                progress.note_unreadable(offset, value, timestamp, str(error))
                return
        progress.note_record(offset, value, timestamp)

    def check_topic(self, topic_id: str) -> None:
        """Raise if the topic, whose id may be unknown and empty, is not the one that was counted."""
        counted = self.progress.topic_id = self.progress.topic_id or topic_id
        if topic_id and topic_id != counted:
            self.refuse(f"the topic's id is {topic_id}, but was {counted} when {self.name} was counted")

    def refuse(self, sign: str) -> NoReturn:
        """Raise that the topic is another one of the same name, and have answers say so."""
        cause = f"{sign}; the topic has been made anew, so give it a new stream"
        self.link.report([cause])
        raise IncompatibleSummaryError(cause)

    def absorb(self) -> None:
        """Hand the rows that have been read to the cells. Those in doubt stay with the reader."""
        if not self.progress.in_doubt:
            batches = self._reader.take()
            if self._spec.earlier:
                batches = (widen_batch(batch, self._read_as, self._spec) for batch in batches)
            self.cells.add(batches, self.offset)

    def store(self) -> Checkpoint:
        """Write the cells as they are at the checkpoint, after which they may leave memory."""
        self.absorb()
        checkpoint = self.progress.checkpoint
        self.cells.store(checkpoint.offset)
        return checkpoint

    def push(self) -> None:
        checkpoint = self.store()
        behind = (self.lag or 0) + self.offset - checkpoint.offset
        changed = partial(self.cells.changed, offset=checkpoint.offset)
        omissions = self.progress.omissions
        if self.lag == 0:
            self.due_offset = min(self.due_offset, self.offset)
        if checkpoint.offset < self.due_offset:
            omissions.append(
                f"{self.name} is catching up with offset {self.due_offset}, which was read before"
            )
        while True:
            self.cells.roll_up(rolled := self.link.rolled)
            self.link.push(checkpoint, changed, omissions=omissions, behind=behind)
            if self.link.rolled == rolled:
                break
        self._follow_aggregator()

    def close(self) -> None:
        self.cells.close()

    def _follow_aggregator(self) -> None:
        self.cells.pushes_rows = self.link.takes_rows
        self.cells.roll_up(self.link.rolled)
        if self.link.horizon is not None:
            self.cells.expire(self.link.horizon)
