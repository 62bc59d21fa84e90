"""A member of the consumer group: it reads the partitions that it is given, and pushes their states."""

import hashlib
import logging
import re
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from prometheus_client import Metric

from copulastream.errors import CopulaStreamError, IncompatibleSummaryError
from copulastream.extras import require
from copulastream_server.kafka.health import Health, Task
from copulastream_server.kafka.metrics import partition_metrics
from copulastream_server.kafka.partition import Partition
from copulastream_server.kafka.settings import Subscription
from copulastream_server.link import Sender, Upstream
from copulastream_server.link.partition import ErasedError
from copulastream_server.link.partition_replicas import Attendance, PartitionReplicas
from copulastream_server.link.upstream import REFUSALS
from copulastream_server.logs import Throttle
from copulastream_server.open_cells import pause_after
from copulastream_wire.errors import DroppedError, StorageError, UnavailableError

log = logging.getLogger(__name__)
kafka = require("confluent_kafka", extra="kafka")
Code = kafka.KafkaError

LOOK_SECONDS = 30.0
"""The time between two looks at the topic, to see whether it has been made anew."""

_POLL_SECONDS = 0.1
_ASK_SECONDS = 3.0
_RETRY_SECONDS = 0.5
_CLOSING_SECONDS = 4.0
_LEAVING_SECONDS = 2.0
_BROKER_FAULTS = (
    Code._ALL_BROKERS_DOWN,
    Code._AUTHENTICATION,
    Code.UNKNOWN_TOPIC_OR_PART,
    Code.TOPIC_AUTHORIZATION_FAILED,
)
_FINAL_FAULTS = (Code._FATAL, Code._BAD_MSG, Code._BAD_COMPRESSION, Code._NOT_IMPLEMENTED)
"""After the first, librdkafka does nothing more. After the others, it may pass over what it cannot unpack."""


class Consumer:
    """Reads `subscription` on one thread, which also runs librdkafka's callbacks."""

    def __init__(
        self, subscription: Subscription, upstream: Upstream, push_interval: float, cache_bytes: int
    ) -> None:
        self._subscription, self._upstream = subscription, upstream
        self._push_interval, self._cache_bytes = push_interval, cache_bytes
        self._health, self._attendance = Health(), Attendance(upstream)
        self.problems = self._health.problems
        """What keeps rows from being counted. The worker is healthy while this is empty."""
        self._partitions: dict[int, Partition] = {}
        self._erased: set[int] = set()  # The partitions whose states are to be restored anew.
        self._cluster = self._topic_id = self._address = ""
        self._stopping = threading.Event()
        self._throttle = Throttle(60)
        self._kafka, self._admin, self._incremental = subscription.open_consumer(
            error_cb=self._on_client_error, logger=_library_log()
        )

    @contextmanager
    def running(self, address: str, on_failure: Callable[[Exception], None]) -> Iterator[None]:
        """Consume while the block runs. Leaving it pushes once more and leaves the group."""
        self._address = address
        thread = threading.Thread(target=self._run, args=(on_failure,), name="kafka", daemon=True)
        thread.start()
        try:
            yield
        finally:
            self._stopping.set()
            thread.join(_CLOSING_SECONDS)
            self._upstream.close()
            thread.join(_LEAVING_SECONDS)

    def metrics(self) -> Iterator[Metric]:
        return partition_metrics(self._subscription.topic, list(self._partitions.values()))

    def _run(self, on_failure: Callable[[Exception], None]) -> None:
        try:
            self._consume()
        except Exception as error:
            # The cells may be part way through a change, so none may be pushed any more.
            for number in list(self._partitions):
                self._partitions.pop(number).close()
            if isinstance(error, sqlite3.Error):
                error = StorageError(f"cannot keep cells in the temporary folder (TMPDIR): {error}")
            elif isinstance(error, kafka.KafkaException):
                error = UnavailableError(f"Kafka failed for good: {error.args[0].str()}")
            if not self._stopping.is_set():
                on_failure(error)
        finally:
            self._stopping.set()
            self._kafka.close()
            del self._admin

    def _consume(self) -> None:
        push_due = look_due = 0.0
        while not self._stopping.is_set():
            if self._health.is_failing(Task.REACH) or time.monotonic() >= look_due:
                self._look_at_topic()
                look_due = time.monotonic() + LOOK_SECONDS
            self._poll()
            self._restore_erased()
            self._review()
            if (began := time.monotonic()) >= push_due or self._is_short_of_memory():
                self._push_all()
                push_due = time.monotonic() + pause_after(time.monotonic() - began, self._push_interval)
        self._push_all()

    def _look_at_topic(self) -> None:
        topic, brokers = self._subscription.topic, self._subscription.brokers
        try:
            found = self._kafka.list_topics(topic, timeout=_ASK_SECONDS)
            error = found.topics[topic].error
        except kafka.KafkaException as failure:
            error = failure.args[0]
        if error is not None:
            self._health.fail(Task.REACH, None, f"cannot read {topic} at {brokers}: {error.str()}")
            self._stopping.wait(_RETRY_SECONDS)
            return
        if self._health.is_failing(Task.REACH) and self._throttle.allows("reading"):
            log.info("reading %s at %s", topic, brokers)
        self._health.succeed(Task.REACH)
        # librdkafka asks the controller for a topic's id, and would wait in vain if none is named.
        if found.controller_id in found.brokers:
            self._learn_topic_id()
        if not self._cluster:
            self._cluster = _safe_name(found.cluster_id or "")
            self._kafka.subscribe([topic], on_assign=self._on_assign, on_revoke=self._on_revoke)

    def _learn_topic_id(self) -> None:
        topic = self._subscription.topic
        with suppress(kafka.KafkaException):
            answers = self._admin.describe_topics(
                kafka.TopicCollection([topic]), request_timeout=_ASK_SECONDS
            )
            found = answers[topic].result().topic_id
            # Brokers before Kafka 2.8 give every topic the id 0.
            if found.get_most_significant_bits() or found.get_least_significant_bits():
                self._topic_id = str(found)
        for partition in self._partitions.values():
            partition.check_topic(self._topic_id)

    def _poll(self) -> None:
        # One record at a time: a list from `consume` could hold some from before a rebalance within it.
        until, heard = time.monotonic() + _POLL_SECONDS, self._health.heard
        while time.monotonic() < until and (record := self._kafka.poll(_POLL_SECONDS)) is not None:
            partition = self._partitions.get(record.partition())
            if record.error() is not None:
                self._on_event(record, partition)
            elif partition is not None and not partition.progress.has_given_up:
                self._read(partition, record)
                heard.add(partition.number)

    def _read(self, partition: Partition, record: Any) -> None:
        """Take a record. If decoding it needs a service that is away, wait: the record is not to blame."""
        while True:
            try:
                return partition.read(record.offset(), record.value(), record.timestamp()[1])
            except UnavailableError as error:
                self._health.fail(Task.DECODE, partition.number, f"cannot read {partition.name}: {error}")
                self._push_all()
                if self._stopping.wait(_RETRY_SECONDS):
                    raise

    def _on_event(self, event: Any, partition: Partition | None) -> None:
        """Handle what librdkafka delivers in place of a record."""
        error, topic = event.error(), self._subscription.topic
        if error.code() in _FINAL_FAULTS or error.fatal():
            raise kafka.KafkaException(error)
        if error.code() == Code._AUTO_OFFSET_RESET:
            if partition is not None:
                self._on_gap(partition, error.str())
        # An event that concerns no one partition names partition 0, but no offset.
        elif event.offset() is None or event.offset() < 0:
            task = Task.REACH if error.code() in _BROKER_FAULTS else Task.JOIN
            self._health.fail(task, None, f"cannot read {topic}: {error.str()}")
        elif partition is None or partition.progress.has_given_up:
            pass
        elif error.code() == Code._PARTITION_EOF:
            partition.progress.note_end(event.offset())
            self._health.heard.add(partition.number)
        else:
            self._health.fail(Task.FETCH, partition.number, f"cannot read {partition.name}: {error.str()}")

    def _on_client_error(self, error: Any) -> None:
        if error.code() == Code._FATAL or error.fatal():
            raise kafka.KafkaException(error)
        if error.code() in _BROKER_FAULTS:
            self._health.fail(Task.REACH, None, f"Kafka: {error.str()}")
        elif self._throttle.allows(error.code()):
            log.warning("Kafka: %s", error.str())

    def _on_gap(self, partition: Partition, cause: str) -> None:
        """The broker does not have the offset that was asked for, or its log is not the one that was read."""
        progress, end = partition.progress, None
        self._look_at_topic()
        # librdkafka gives this error one code whatever its reason, which only the text tells.
        is_truncated = Code(Code._LOG_TRUNCATION).str() in cause
        with suppress(kafka.KafkaException):
            if offsets := self._kafka.get_watermark_offsets(self._place(partition.number), _ASK_SECONDS):
                start, end = offsets
                progress.note_start(start)
        if end is not None and progress.offset > end:
            if not self._topic_id:
                partition.refuse(
                    f"{partition.name} ends at offset {end}, but was read up to {progress.offset}"
                )
            progress.note_rewritten(f"it ends at offset {end}")
        elif is_truncated:
            progress.note_rewritten(cause)
        elif end is None:
            self._health.fail(Task.FETCH, partition.number, f"cannot read {partition.name}: {cause}")
        # The fetcher has stopped, and only a new assignment starts it again.
        self._fetch_from(
            partition, progress.resume_offset if end is None else min(progress.resume_offset, end)
        )

    def _fetch_from(self, partition: Partition, offset: int) -> None:
        place = self._place(partition.number, offset)
        if self._incremental:
            self._kafka.incremental_unassign([self._place(partition.number)])
            self._kafka.incremental_assign([place])
        else:
            others = (each for each in self._partitions.values() if each is not partition)
            self._kafka.assign([place, *(self._place(each.number, each.offset) for each in others)])

    def _restore_erased(self) -> None:
        """Take over the aggregator's erased states. The records that were not yet pushed are read again."""
        while self._erased:
            if (old := self._partitions.pop(number := self._erased.pop(), None)) is None:
                continue
            old.close()
            self._health.forget(number)
            if (partition := self._restore(number)) is not None:
                self._partitions[number], partition.due_offset = partition, old.due_offset
                partition.check_topic(self._topic_id)
                self._kafka.resume([self._place(number)])
                self._fetch_from(partition, partition.progress.resume_offset)
                log.info("took %s anew at offset %d, after an erasure", partition.name, partition.offset)

    def _review(self) -> None:
        """Take in what the last poll has brought, and fetch anew the partitions that have been quiet."""
        reading = []
        for number, partition in self._partitions.items():
            partition.absorb()
            if problem := partition.progress.problem:
                self._health.fail(Task.DECODE, number, problem)
            else:
                self._health.succeed(Task.DECODE, number)
            if partition.progress.has_given_up:
                self._kafka.pause([self._place(number)])
            else:
                reading.append(number)
        for number in self._health.review(reading):
            with suppress(kafka.KafkaException):
                self._kafka.seek(self._place(number, self._partitions[number].progress.resume_offset))

    def _is_short_of_memory(self) -> bool:
        return sum(each.cells.nbytes for each in self._partitions.values()) > self._cache_bytes

    def _push_all(self) -> None:
        for partition in self._partitions.values():
            self._measure_lag(partition)
            self._push(partition)
        if self._is_short_of_memory():
            for partition in self._partitions.values():
                partition.cells.release_memory()

    def _push(self, partition: Partition) -> None:
        number, before = partition.number, partition.link.held_offset
        if not self._health.has_heard(number):
            # A heartbeat would take back what an earlier owner has reported, which may still be true.
            partition.store()
            return
        try:
            partition.push()
        except ErasedError:
            self._erased.add(number)
        except IncompatibleSummaryError:
            raise
        except UnavailableError as error:
            if self._throttle.allows("push"):
                log.warning("cannot push to %s, and will keep trying: %s", self._upstream.address, error)
        except CopulaStreamError as error:
            self._health.fail(Task.PUSH, number, f"the aggregator refuses {partition.name}: {error}")
        else:
            self._health.succeed(Task.PUSH, number)
            if partition.link.held_offset > max(before, partition.due_offset - 1):
                # No owner resumes from this. It shows the group's lag, and what an aggregator has lost.
                with suppress(kafka.KafkaException):
                    self._kafka.commit(offsets=[self._place(number, partition.link.held_offset)])

    def _measure_lag(self, partition: Partition) -> None:
        with suppress(kafka.KafkaException):
            _, end = self._kafka.get_watermark_offsets(self._place(partition.number), cached=True)
            partition.lag = max(end - partition.offset, 0) if end >= 0 else None

    def _on_assign(self, consumer: Any, places: list[Any]) -> None:
        self._health.succeed(Task.JOIN)
        for place in places:
            if (partition := self._restore(place.partition)) is not None:
                self._partitions[place.partition] = partition
                partition.check_topic(self._topic_id)
                log.info("took %s at offset %d", partition.name, partition.offset)
            place.offset = kafka.OFFSET_END if partition is None else partition.progress.resume_offset
        self._learn_due_offsets([place.partition for place in places if place.partition in self._partitions])
        (consumer.incremental_assign if self._incremental else consumer.assign)(places)

    def _learn_due_offsets(self, numbers: list[int]) -> None:
        if not numbers:
            return
        with suppress(kafka.KafkaException):
            for place in self._kafka.committed(list(map(self._place, numbers)), _ASK_SECONDS):
                self._partitions[place.partition].due_offset = place.offset

    def _restore(self, number: int) -> Partition | None:
        """Wait for the aggregator, without which a partition cannot begin. None if it must stay unread."""
        wanted = self._subscription
        sender = Sender.partition(self._cluster, wanted.topic, number, self._address)
        while not self._stopping.is_set():
            try:
                link = PartitionReplicas(self._attendance, sender, wanted.stream, wanted.spec)
                partition = Partition(number, wanted, link)
            except DroppedError as error:
                problem = f"leaving partition {number} of {wanted.topic} unread: {error}"
                self._health.fail(Task.PUSH, number, problem)
                break
            except REFUSALS:
                raise
            except CopulaStreamError as error:
                self._health.fail(Task.PUSH, number, f"waiting for the state of partition {number}: {error}")
                self._stopping.wait(_RETRY_SECONDS)
            else:
                self._health.succeed(Task.PUSH, number)
                return partition
        return None

    def _on_revoke(self, consumer: Any, places: list[Any]) -> None:
        for place in places:
            if (partition := self._partitions.pop(place.partition, None)) is not None:
                if not self._stopping.is_set():
                    self._push(partition)
                if partition.progress.has_given_up:
                    consumer.resume([place])
                partition.close()
                log.info("gave up %s at offset %d", partition.name, partition.offset)
            self._health.forget(place.partition)

    def _place(self, number: int, offset: int = kafka.OFFSET_INVALID) -> Any:
        return kafka.TopicPartition(self._subscription.topic, number, offset)


def _library_log() -> logging.Logger:
    """The log for librdkafka, which repeats a failure to connect many times a second."""
    library, throttle = log.getChild("librdkafka"), Throttle()
    # Its messages begin with their kind, such as FAIL.
    library.filters = [
        lambda record: record.levelno <= logging.DEBUG or throttle.allows(record.getMessage().split()[0])
    ]
    return library


def _safe_name(cluster_id: str) -> str:
    if re.fullmatch(r"[A-Za-z0-9_.:@+=-]{1,64}", cluster_id):
        return cluster_id
    return hashlib.sha256(cluster_id.encode()).hexdigest()[:22]
