"""Brokers for the tests: librdkafka's mock cluster on loopback, or those in KAFKA_TEST_BROKERS."""

import os
import uuid

import confluent_kafka
from confluent_kafka.admin import AdminClient, NewTopic

REAL_BROKERS = os.environ.get("KAFKA_TEST_BROKERS")
PARTITIONS = 4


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
