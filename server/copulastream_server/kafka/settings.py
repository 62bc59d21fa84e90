"""What to read from Kafka, and the settings of librdkafka."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from copulastream.cells.spec import Spec
from copulastream.errors import InvalidInputError
from copulastream.extras import require
from copulastream_server.limits import check_name
from copulastream_wire.channel import read_file

_DEFAULTS = {
    "client.id": "copulastream",
    "session.timeout.ms": "10000",
    # Partitions that stay put in a rebalance need not be read back from the aggregator.
    "partition.assignment.strategy": "cooperative-sticky",
    "fetch.queue.backoff.ms": "20",
}
# Counting exactly once rests on these: offsets come from the aggregator, and a gap must show.
_FIXED = {"enable.auto.commit": "false", "auto.offset.reset": "error", "enable.partition.eof": "false"}


@dataclass(frozen=True, kw_only=True)
class Subscription:
    """A topic and the stream that it feeds. `weights` names a JSON field, and `config` a file."""

    brokers: str
    topic: str
    stream: str
    spec: Spec
    group: str | None = None
    weights: str | None = None
    config: Path | None = None

    def __post_init__(self) -> None:
        check_name(self.stream, "stream")
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", self.topic):
            raise InvalidInputError(f"a topic's name has letters, digits and . _ - only, not {self.topic!r}")

    def open_consumer(self, **callbacks: Any) -> tuple[Any, bool]:
        """A consumer that has not subscribed yet, and whether its rebalances are incremental."""
        kafka = require("confluent_kafka", extra="kafka")
        own = {} if self.config is None else _read_config(self.config)
        newer_protocol = own.get("group.protocol") == "consumer"
        # Under the newer protocol the broker decides on sessions and assignments.
        settings = ({} if newer_protocol else _DEFAULTS) | own | _FIXED
        settings["bootstrap.servers"] = self.brokers
        settings["group.id"] = self.group or own.get("group.id", f"copulastream-{self.stream}")
        try:
            consumer = kafka.Consumer(settings | callbacks)
        except (kafka.KafkaException, TypeError, ValueError) as error:
            cause = error.args[0].str() if isinstance(error, kafka.KafkaException) else str(error)
            for value in filter(None, own.values()):
                cause = cause.replace(f'"{value}"', "(hidden)")
            raise InvalidInputError(f"librdkafka refuses its settings: {cause}") from None
        return consumer, newer_protocol or "cooperative" in settings["partition.assignment.strategy"]


def _read_config(path: Path) -> dict[str, str]:
    settings = {}
    lines = read_file(path, "Kafka settings").decode("utf-8-sig", "replace").splitlines()
    for number, line in enumerate(lines, start=1):
        name, equals, value = (part.strip() for part in line.partition("="))
        if not line.strip() or name.startswith("#"):
            continue
        # The line may hold a password, so it is not quoted.
        if not equals or not re.fullmatch(r"[a-z0-9._]+", name):
            raise InvalidInputError(f"{path}, line {number}: expected a setting of librdkafka as NAME=VALUE")
        if _FIXED.get(name, value) != value:
            raise InvalidInputError(f"{path}, line {number}: {name} cannot be changed; remove the line")
        settings[name] = value
    return settings
