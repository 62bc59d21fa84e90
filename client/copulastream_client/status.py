"""An aggregator's status as plain data. `dataclasses.asdict` makes it fit for JSON."""

from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from typing import Any

from google.protobuf.message import Message

from copulastream.v1 import aggregator_pb2 as pb


@dataclass(frozen=True)
class StreamStatus:
    """A stream. `rows` and `sources` are those that answers rest on, and `bytes` are those stored."""

    name: str
    columns: tuple[str, ...]
    by: tuple[str, ...]
    window: str | None
    rows: int
    cells: int
    bytes: int
    sources: int
    expired_before: str | None
    """In ISO 8601: windows that start before this have expired."""
    omissions: tuple[str, ...]
    """Rows that answers lack, a sentence for each cause, with the way out."""
    hold_rows: bool = False
    """Whether the stream's cells may hold rows as they came."""
    held_rows: int = 0
    """The rows that are stored as they came. The kept rows of `keep_rows` are raw data too."""
    keep_rows: int = 0
    pending_rows: int = 0
    """The rows that senders are known to have, and that are on their way."""
    rolled_up: dict[str, str] = field(default_factory=dict)
    """For each length that windows have been rolled up into, before which time, in ISO 8601."""


@dataclass(frozen=True)
class Holding:
    """What is held from one sender for one stream. Answers take `counted_rows` of the rows from it."""

    stream: str
    rows: int
    counted_rows: int
    cells: int
    bytes: int
    version: int
    skipped_records: int
    lost_records: int
    held_rows: int = 0
    sole_rows: int | None = None
    """The rows that no other sender here is known to hold. Dropping this one takes them from answers."""


@dataclass(frozen=True)
class SenderStatus:
    """A run of a worker, a Kafka partition, an upload or a site."""

    id: str
    address: str
    running: bool
    quiet_seconds: float
    holdings: tuple[Holding, ...]
    refusals: dict[str, str]
    """The refusals that still stand, by stream."""
    senders: tuple["SenderStatus", ...] = ()
    """For a site: up to 200 of the senders below it, as it last reported them."""


@dataclass(frozen=True)
class UpstreamStatus:
    """A site's link. `delivered_seconds` ago, the upstream held all that it would take."""

    address: str
    delivered_seconds: float | None
    problem: str | None
    refusals: dict[str, str]
    sends_rows: bool = False
    """Whether held rows go upstream as they came."""


@dataclass(frozen=True)
class Dropped:
    """A sender whose pushes are refused, for one stream or for all."""

    sender: str
    stream: str | None


@dataclass(frozen=True)
class Status:
    """An aggregator's state. `fault` says why it cannot store pushes, if it cannot."""

    id: str
    fault: str | None
    upstream: UpstreamStatus | None
    streams: tuple[StreamStatus, ...]
    senders: tuple[SenderStatus, ...]
    dropped: tuple[Dropped, ...]
    warnings: tuple[str, ...] = ()
    """What looks like a mistake but leaves answers complete, a sentence each."""

    @staticmethod
    def decode(message: pb.StatusResponse) -> "Status":
        return Status(
            message.id,
            message.fault or None,
            _upstream(message.upstream) if message.HasField("upstream") else None,
            tuple(map(_stream, message.streams)),
            tuple(map(_sender, message.senders)),
            tuple(Dropped(each.sender, each.stream or None) for each in message.dropped),
            tuple(message.warnings),
        )


def _upstream(message: pb.UpstreamStatus) -> UpstreamStatus:
    delivered = message.delivered_seconds if message.HasField("delivered_seconds") else None
    problem, refusals = message.problem or None, dict(message.refusals)
    return UpstreamStatus(message.address, delivered, problem, refusals, message.sends_rows)


def _stream(message: pb.StreamStatus) -> StreamStatus:
    horizon = datetime.fromtimestamp(message.horizon, UTC).isoformat()
    return _copy(
        StreamStatus,
        message,
        columns=tuple(message.spec.columns),
        by=tuple(message.spec.by),
        window=message.spec.window or None,
        expired_before=horizon if message.HasField("horizon") else None,
        omissions=tuple(message.omissions),
        hold_rows=message.spec.hold_rows,
        keep_rows=message.spec.keep_rows,
        rolled_up={
            length: datetime.fromtimestamp(before, UTC).isoformat()
            for length, before in sorted(message.rolled_up.items(), key=lambda each: -each[1])
        },
    )


def _sender(message: pb.SenderStatus) -> SenderStatus:
    holdings = tuple(
        _copy(Holding, each, sole_rows=each.sole_rows if each.HasField("sole_rows") else None)
        for each in message.holdings
    )
    below = tuple(map(_sender, message.senders))
    return _copy(SenderStatus, message, holdings=holdings, refusals=dict(message.refusals), senders=below)


def _copy(kind: type, message: Message, **given: Any) -> Any:
    """A `kind` whose fields, apart from those given, are the message's of the same names."""
    return kind(**{f.name: getattr(message, f.name) for f in fields(kind) if f.name not in given}, **given)
