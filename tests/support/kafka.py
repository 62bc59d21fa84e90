"""Brokers for the tests: librdkafka's mock cluster on loopback, or those in KAFKA_TEST_BROKERS."""

import ctypes
import os
import uuid
from contextlib import closing
from enum import IntEnum
from functools import cache
from pathlib import Path

import confluent_kafka
from confluent_kafka.admin import AdminClient, NewTopic

REAL_BROKERS = os.environ.get("KAFKA_TEST_BROKERS")
PARTITIONS = 4
_MANY = 10_000


class Request(IntEnum):
    """The numbers of some requests in Kafka's protocol."""

    FETCH = 1
    METADATA = 3
    JOIN_GROUP = 11
    HEARTBEAT = 12


class Brokers:
    """The mock cluster lives inside this producer, and speaks the real protocol to other processes."""

    def __init__(self):
        where = {"bootstrap.servers": REAL_BROKERS} if REAL_BROKERS else {"test.mock.num.brokers": 1}
        self._producer = confluent_kafka.Producer(where | {"enable.idempotence": True, "log_level": 3})
        found = self._producer.list_topics(timeout=60).brokers.values()
        self.address = REAL_BROKERS or ",".join(f"{each.host}:{each.port}" for each in found)

    def new_topic(self):
        topic = f"copulastream-test-{uuid.uuid4().hex[:12]}"
        if REAL_BROKERS:
            admin = AdminClient({"bootstrap.servers": REAL_BROKERS})
            admin.create_topics([NewTopic(topic, PARTITIONS)])[topic].result()
        assert len(self._producer.list_topics(topic, timeout=60).topics[topic].partitions) == PARTITIONS
        return topic

    def produce(self, topic, values, partition=None):
        """Write the values to one partition, or to all in turn."""
        failures = []
        for i, value in enumerate(values):
            place = i % PARTITIONS if partition is None else partition
            self._producer.produce(topic, value, partition=place, on_delivery=lambda e, _: failures.append(e))
        assert self._producer.flush(60) == 0 and not any(failures)

    def delete_oldest(self, topic, partition, records):
        """Have the broker delete at least the first `records` records, and maybe add tombstones."""
        if REAL_BROKERS:
            admin = AdminClient({"bootstrap.servers": REAL_BROKERS})
            place = confluent_kafka.TopicPartition(topic, partition, records)
            admin.delete_records([place])[place].result()
            return
        # The mock keeps about 5 MB of each partition.
        for _ in range(8):
            self._producer.produce(topic, None, key=os.urandom(900_000), partition=partition)
            self._producer.flush(60)

    def config_file(self, folder, more=""):
        """Settings under which a dead member is soon noticed. Real brokers take no session below 6 s."""
        path = folder / "kafka.properties"
        session = 6000 if REAL_BROKERS else 3000
        path.write_text(f"session.timeout.ms={session}\nheartbeat.interval.ms=300\n{more}")
        return path


class FaultyBroker:
    """A mock broker with one topic of one partition, which a test can make fail.

    It is driven through the C functions of the librdkafka that confluent-kafka has loaded.
    """

    topic = "t"

    def __init__(self):
        library, text = _librdkafka(), ctypes.create_string_buffer(512)
        settings = library.rd_kafka_conf_new()
        library.rd_kafka_conf_set(settings, b"log_level", b"3", text, ctypes.c_size_t(len(text)))
        self._owner = library.rd_kafka_new(0, settings, text, ctypes.c_size_t(len(text)))
        self._cluster = library.rd_kafka_mock_cluster_new(self._owner, 1)
        self.address = self._call("cluster_bootstraps").decode()
        self._call("group_initial_rebalance_delay_ms", 0)
        self._call("set_controller_id", 1)
        assert self._call("topic_create", b"t", 1, 1) == 0

    def produce(self, values, *, in_a_transaction=False):
        settings = {"transactional.id": "test"} if in_a_transaction else {}
        producer = confluent_kafka.Producer(settings | {"bootstrap.servers": self.address, "log_level": 3})
        if in_a_transaction:
            producer.init_transactions(60)
            producer.begin_transaction()
        for value in values:
            producer.produce(self.topic, value, partition=0)
        assert producer.flush(60) == 0
        if in_a_transaction:
            producer.commit_transaction(60)

    def committed(self, group):
        consumer = confluent_kafka.Consumer({"bootstrap.servers": self.address, "group.id": group})
        with closing(consumer):
            return consumer.committed([confluent_kafka.TopicPartition(self.topic, 0)], 60)[0].offset

    def refuse(self, request, code, times=_MANY):
        """Answer the next requests of a kind with the error of that code."""
        codes = (ctypes.c_int * times)(*[code] * times)
        self._call("push_request_errors_array", ctypes.c_int16(request), ctypes.c_size_t(times), codes)

    def allow(self, request):
        self._call("clear_request_errors", ctypes.c_int16(request))

    def hide_topic_ids(self):
        """Speak the protocol as brokers did before topics had ids."""
        for request, newest in ((Request.METADATA, 9), (Request.FETCH, 12)):
            assert self._call("set_apiversion", *map(ctypes.c_int16, (request, 0, newest))) == 0

    def delete_before(self, offset):
        assert self._call("partition_delete_records", b"t", 0, ctypes.c_int64(offset)) == 0

    def make_topic_anew(self):
        # The mock can crash on a fetch that arrives while the topic is missing, so it is down meanwhile.
        assert self._call("broker_set_down", 1) == self._call("topic_delete", b"t") == 0
        assert self._call("topic_create", b"t", 1, 1) == self._call("broker_set_up", 1) == 0

    def elect_leader(self):
        """Begin a new leader epoch, after which consumers check that the log still has what they read."""
        assert self._call("partition_set_leader", b"t", 0, 1) == 0

    def close(self):
        self._call("cluster_destroy")
        _librdkafka().rd_kafka_destroy(self._owner)

    def _call(self, name, *arguments):
        return getattr(_librdkafka(), f"rd_kafka_mock_{name}")(self._cluster, *arguments)


class _Pointer(ctypes.c_void_p):
    """ctypes would turn a plain c_void_p into an int, and pass that on as 32 bits."""


@cache
def _librdkafka():
    mapped = Path("/proc/self/maps").read_text().split()
    library = ctypes.CDLL(next(each for each in mapped if "/librdkafka" in each))
    for name in ("conf_new", "new", "mock_cluster_new"):
        getattr(library, f"rd_kafka_{name}").restype = _Pointer
    library.rd_kafka_mock_cluster_bootstraps.restype = ctypes.c_char_p
    return library
