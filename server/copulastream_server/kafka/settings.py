"""What to read from Kafka, and the settings of librdkafka."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from copulastream.cells.spec import Spec
from copulastream.errors import InvalidInputError
from copulastream.extras import require
from copulastream_server.kafka.records import RecordForm
from copulastream_server.limits import check_name
from copulastream_wire.channel import read_file

_DEFAULTS = {
    "client.id": "copulastream",
    # Stated, since librdkafka means to change its default, and older brokers lack the newer protocol.
    "group.protocol": "classic",
    "fetch.queue.backoff.ms": "20",
}
# Under the newer protocol, the broker decides on these.
_CLASSIC_DEFAULTS = {
    "session.timeout.ms": "10000",
    # Partitions that stay put in a rebalance need not be read back from the aggregator.
    "partition.assignment.strategy": "cooperative-sticky",
}
# Counting once rests on these: offsets come from the aggregator, a gap shows, and aborted records do not.
_FIXED = {"enable.auto.commit": "false", "auto.offset.reset": "error", "isolation.level": "read_committed"}
# The worker is told of each partition's end whatever the file says, which changes nothing that users see.
_IMPOSED = {"enable.partition.eof": "true"}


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
    form: RecordForm | None = None
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        check_name(self.stream, "stream")
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", self.topic):
            raise InvalidInputError(f"a topic's name has letters, digits and . _ - only, not {self.topic!r}")

    def open_consumer(self, **callbacks: Any) -> tuple[Any, Any, bool]:
        """A consumer that has not subscribed yet, an admin client, and whether rebalances are incremental."""
        kafka = require("confluent_kafka", extra="kafka")
        own = {} if self.config is None else _read_config(self.config)
        newer_protocol = own.get("group.protocol") == "consumer"
        settings = _DEFAULTS | ({} if newer_protocol else _CLASSIC_DEFAULTS) | own | _FIXED | _IMPOSED
        settings["bootstrap.servers"] = self.brokers
        settings["group.id"] = self.group or own.get("group.id", f"copulastream-{self.stream}")
        try:
            consumer = kafka.Consumer(settings | callbacks)
            # It would only repeat the consumer's complaints, and add that it has no use for a group.
            admin = require("confluent_kafka.admin", extra="kafka").AdminClient(settings | {"log_level": "0"})
        except (kafka.KafkaException, TypeError, ValueError) as error:
            cause = error.args[0].str() if isinstance(error, kafka.KafkaException) else str(error)
            for value in filter(None, own.values()):
                cause = cause.replace(f'"{value}"', "(hidden)")
            raise InvalidInputError(f"librdkafka refuses its settings: {cause}") from None
        return consumer, admin, newer_protocol or "cooperative" in settings["partition.assignment.strategy"]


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
        # librdkafka also takes the settings of topics with this prefix.
        if _FIXED.get(name.removeprefix("topic."), value) != value:
            raise InvalidInputError(f"{path}, line {number}: {name} cannot be changed; remove the line")
        settings[name] = value
    return settings
