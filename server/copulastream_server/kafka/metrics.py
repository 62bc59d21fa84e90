"""The Prometheus metrics of the partitions that a worker owns."""

from collections.abc import Iterator, Sequence
from operator import attrgetter

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from copulastream_server.kafka.partition import Partition

_METRICS = (
    (GaugeMetricFamily, "lag", "Offsets that have yet to be read.", "lag"),
    (GaugeMetricFamily, "offset", "The next offset to read.", "offset"),
    (GaugeMetricFamily, "pushed_offset", "The offset at the aggregator.", "link.held_offset"),
    (CounterMetricFamily, "skipped_records", "Null or unreadable records.", "progress.skipped_records"),
    (CounterMetricFamily, "lost_records", "Offsets deleted unread.", "progress.lost_records"),
    (CounterMetricFamily, "expired_rows", "Rows older than the retention.", "cells.expired_rows"),
)


def partition_metrics(topic: str, partitions: Sequence[Partition]) -> Iterator[Metric]:
    for kind, name, meaning, attribute in _METRICS:
        family = kind(f"copulastream_kafka_{name}", meaning, labels=["topic", "partition"])
        for partition in partitions:
            if (value := attrgetter(attribute)(partition)) is not None:
                family.add_metric([topic, str(partition.number)], value)
        yield family
