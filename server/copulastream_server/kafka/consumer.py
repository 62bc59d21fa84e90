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
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from copulastream.errors import CopulaStreamError, IncompatibleSummaryError
from copulastream.extras import require
from copulastream_server.kafka.partition import Partition
from copulastream_server.kafka.settings import Subscription
from copulastream_server.link import PartitionLink, Sender, Upstream
from copulastream_server.link.courier import REFUSALS
from copulastream_server.logs import Throttle
from copulastream_server.open_cells import make_room, pause_after
from copulastream_wire.errors import DroppedError, StorageError, UnavailableError

log = logging.getLogger(__name__)
kafka = require("confluent_kafka", extra="kafka")

_POLL_SECONDS = 0.1
_ASK_SECONDS = 3.0
_RETRY_SECONDS = 0.5
_CLOSING_SECONDS = 5.0
_BROKERS = "the brokers"
_BROKER_FAULTS = (
    kafka.KafkaError._ALL_BROKERS_DOWN,
    kafka.KafkaError._AUTHENTICATION,
    kafka.KafkaError.UNKNOWN_TOPIC_OR_PART,
    kafka.KafkaError.TOPIC_AUTHORIZATION_FAILED,
)


class Consumer:
    """Reads `subscription` on one thread, which also runs librdkafka's callbacks."""

    def __init__(
        self, subscription: Subscription, upstream: Upstream, push_interval: float, cache_bytes: int
    ) -> None:
        self.problems: dict[str | int, str] = {_BROKERS: "not yet reached"}
        """What keeps rows from being counted, by the brokers or partition that it concerns."""
        self._subscription, self._upstream = subscription, upstream
        self._push_interval, self._cache_bytes = push_interval, cache_bytes
        self._partitions: dict[int, Partition] = {}
        self._cluster = self._address = ""
        self._stopping = threading.Event()
        self._throttle = Throttle(60)
        self._kafka, self._incremental = subscription.open_consumer(
            error_cb=self._on_error, logger=_library_log()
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
            thread.join(_CLOSING_SECONDS)

    def metrics(self) -> Iterator[Metric]:
        partitions = list(self._partitions.values())
        for kind, name, meaning, read in (
            (GaugeMetricFamily, "lag", "Offsets that have yet to be read.", lambda p: p.lag),
            (GaugeMetricFamily, "offset", "The next offset to read.", lambda p: p.offset),
            (
                GaugeMetricFamily,
                "pushed_offset",
                "The offset at the aggregator.",
                lambda p: p.link.held_offset,
            ),
            (
                CounterMetricFamily,
                "skipped_records",
                "Null or unreadable records.",
                lambda p: p.skipped_records,
            ),
            (CounterMetricFamily, "lost_records", "Offsets deleted unread.", lambda p: p.lost_records),
            (CounterMetricFamily, "expired_rows", "Rows older than the retention.", lambda p: p.expired_rows),
        ):
            family = kind(f"copulastream_kafka_{name}", meaning, labels=["topic", "partition"])
            for partition in partitions:
                if (value := read(partition)) is not None:
                    family.add_metric([self._subscription.topic, str(partition.number)], value)
            yield family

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

    def _consume(self) -> None:
        push_due = 0.0
        while not self._stopping.is_set():
            if _BROKERS in self.problems:
                self._look_for_topic()
            self._poll()
            if sum(each.cells.nbytes for each in self._partitions.values()) > self._cache_bytes:
                push_due = 0.0
            if (began := time.monotonic()) >= push_due:
                for partition in self._partitions.values():
                    self._push(partition)
                    self._measure_lag(partition)
                make_room((each.cells for each in self._partitions.values()), self._cache_bytes)
                push_due = time.monotonic() + pause_after(time.monotonic() - began, self._push_interval)
        for partition in self._partitions.values():
            self._push(partition)

    def _look_for_topic(self) -> None:
        topic = self._subscription.topic
        try:
            found = self._kafka.list_topics(topic, timeout=_ASK_SECONDS)
            error = found.topics[topic].error
        except kafka.KafkaException as failure:
            error = failure.args[0]
        if error is not None:
            self._report(_BROKERS, f"cannot read {topic} at {self._subscription.brokers}: {error.str()}")
            self._stopping.wait(_RETRY_SECONDS)
            return
        del self.problems[_BROKERS]
        log.info("reading %s at %s", topic, self._subscription.brokers)
        if not self._cluster:
            self._cluster = _safe_name(found.cluster_id or "")
            self._kafka.subscribe([topic], on_assign=self._on_assign, on_revoke=self._on_revoke)

    def _poll(self) -> None:
        # One record at a time: a list from `consume` could hold some from before a rebalance within it.
        until = time.monotonic() + _POLL_SECONDS
        while time.monotonic() < until and (record := self._kafka.poll(_POLL_SECONDS)) is not None:
            partition = self._partitions.get(record.partition())
            if (error := record.error()) is None:
                if partition is not None:
                    partition.read(record.offset(), record.value())
            elif error.code() == kafka.KafkaError._AUTO_OFFSET_RESET and partition is not None:
                self._on_gap(partition, error.str())
            else:
                self._on_error(error)
        for partition in self._partitions.values():
            partition.absorb()

    def _push(self, partition: Partition) -> None:
        before = partition.link.held_offset
        try:
            partition.push()
        except IncompatibleSummaryError:
            raise
        except UnavailableError as error:
            if self._throttle.allows("push"):
                log.warning("cannot push to %s, and will keep trying: %s", self._upstream.address, error)
        except CopulaStreamError as error:
            self._report(partition.number, f"the aggregator refuses {partition.name}: {error}")
        else:
            self.problems.pop(partition.number, None)
            if partition.link.held_offset > before:
                # Only for the tools that watch a group's lag. No owner resumes from it.
                with suppress(kafka.KafkaException):
                    self._kafka.commit(offsets=[self._place(partition.number, partition.link.held_offset)])

    def _measure_lag(self, partition: Partition) -> None:
        place = self._place(partition.number)
        with suppress(kafka.KafkaException):
            _, end = self._kafka.get_watermark_offsets(place, cached=True)
            # The position also passes the markers of transactions, which are offsets but not records.
            reached = max(partition.offset, self._kafka.position([place])[0].offset)
            partition.lag = max(end - reached, 0) if end >= 0 else None

    def _on_assign(self, consumer: Any, places: list[Any]) -> None:
        for place in places:
            if (partition := self._restore(place.partition)) is not None:
                self._partitions[place.partition] = partition
                log.info("took %s at offset %d", partition.name, partition.offset)
            place.offset = kafka.OFFSET_END if partition is None else partition.offset
        (consumer.incremental_assign if self._incremental else consumer.assign)(places)

    def _restore(self, number: int) -> Partition | None:
        """Wait for the aggregator, without which a partition cannot begin. None if it must stay unread."""
        wanted = self._subscription
        sender = Sender.partition(self._cluster, wanted.topic, number, self._address)
        while not self._stopping.is_set():
            try:
                link = PartitionLink(self._upstream, sender, wanted.stream, wanted.spec)
                partition = Partition(number, wanted, link)
            except DroppedError as error:
                self._report(number, f"leaving partition {number} of {wanted.topic} unread: {error}")
                break
            except REFUSALS:
                raise
            except CopulaStreamError as error:
                self._report(number, f"waiting for the state of partition {number}: {error}")
                self._stopping.wait(_RETRY_SECONDS)
            else:
                self.problems.pop(number, None)
                return partition
        return None

    def _on_revoke(self, _consumer: Any, places: list[Any]) -> None:
        for place in places:
            if (partition := self._partitions.pop(place.partition, None)) is not None:
                if not self._stopping.is_set():
                    self._push(partition)
                partition.close()
                log.info("gave up %s at offset %d", partition.name, partition.offset)
            self.problems.pop(place.partition, None)

    def _on_gap(self, partition: Partition, cause: str) -> None:
        """The broker does not have the offset that comes next."""
        with suppress(kafka.KafkaException):
            start, end = self._kafka.get_watermark_offsets(self._place(partition.number), _ASK_SECONDS) or (
                0,
                -1,
            )
            if partition.offset < start:
                partition.lose_until(start)
            elif partition.offset > end >= 0:
                raise IncompatibleSummaryError(
                    f"{partition.name} ends at offset {end}, but was counted up to {partition.offset}; "
                    "if the topic was made anew, give it a new stream"
                )
            elif self._throttle.allows("gap"):
                log.warning("asking again for offset %d of %s: %s", partition.offset, partition.name, cause)
        # Its fetcher has stopped, and only a new assignment starts it again.
        if self._incremental:
            self._kafka.incremental_unassign([self._place(partition.number)])
            self._kafka.incremental_assign([self._place(partition.number, partition.offset)])
        else:
            self._kafka.assign(
                [self._place(number, each.offset) for number, each in self._partitions.items()]
            )

    def _on_error(self, error: Any) -> None:
        if error.fatal():
            raise kafka.KafkaException(error)
        if error.code() in _BROKER_FAULTS:
            self._report(_BROKERS, f"Kafka: {error.str()}")
        elif self._throttle.allows(error.code()):
            log.warning("Kafka: %s", error.str())

    def _report(self, subject: str | int, problem: str) -> None:
        self.problems[subject] = problem
        if self._throttle.allows(("problem", subject)):
            log.warning("%s", problem)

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
