"""The link of a Kafka partition, whose only durable state is the one at the aggregator."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import Spec
from copulastream.codec.table import decode_key, decode_spec, encode_spec
from copulastream.errors import CopulaStreamError
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.lineage import MAX_SENTENCE
from copulastream_server.link.outbox import Parcel, Sender
from copulastream_server.link.upstream import REFUSALS, Upstream
from copulastream_wire.errors import UnavailableError


class Checkpoint(NamedTuple):
    """The offset of the next record to read, and what is known of those before it. See aggregator.proto."""

    offset: int
    skipped_records: int = 0
    lost_records: int = 0
    unreadable_records: int = 0
    topic_id: str = ""
    last_offset: int | None = None
    last_checksum: int = 0
    rewritten_at: int = 0
    omissions: tuple[str, ...] = ()

    def encode(self) -> pb.Checkpoint:
        return pb.Checkpoint(**self._replace(omissions=_fitted(self.omissions))._asdict())

    @staticmethod
    def decode(message: pb.Checkpoint) -> "Checkpoint":
        plain = Checkpoint(*(getattr(message, name) for name in Checkpoint._fields))
        last_offset = message.last_offset if message.HasField("last_offset") else None
        return plain._replace(last_offset=last_offset, omissions=tuple(message.omissions))


class ErasedError(Exception):
    """Cells of the partition have been erased at the aggregator, so its state must be restored anew."""


class Changes(Protocol):
    def __call__(self, since: int, /, *, increments: bool) -> Iterable[Parcel]:
        """Each cell that a record at or after the offset `since` has changed. More do no harm.

        Only with `increments` may a parcel hold just the rows from `since` on. The result is iterated
        on another thread while the caller waits.
        """


class PartitionLink:
    """Reads back and pushes the state of one partition. Calls block, and come from one thread at a time."""

    def __init__(self, upstream: Upstream, sender: Sender, stream: str, spec: Spec) -> None:
        self.checkpoint: Checkpoint | None = None
        """That of the last state which this link restored or had stored. None if there has been none."""
        self.held_offset = 0
        """The offset that the aggregator holds, as far as is known. Another owner may have pushed it."""
        self.horizon: int | None = None
        """Windows that start before this have expired."""
        self.rolled = Rolled()
        """How far the aggregator is known to have rolled up. It takes no push that is less far."""
        self._upstream, self._sender, self._stream, self._spec = upstream, sender, stream, spec
        self._labels = len(spec.by)  # Those that are read from the records, whatever the stream gains.
        self._run: str | None = None
        self._erasures: frozenset[str] = frozenset()  # Those that the restored state had seen.
        self._refusal: CopulaStreamError | None = None
        self._reported: pb.SiteReport | None = None

    @property
    def spec(self) -> Spec:
        """That of the cells. A restore adopts the stream's alterations before it gives the first cell."""
        return self._spec

    @property
    def takes_rows(self) -> bool:
        """Whether rows may be pushed as they came."""
        return self._spec.hold_rows and self._upstream.takes_rows(self._stream)

    def restore(self) -> Iterator[Parcel]:
        """The cells that the aggregator holds, each with an offset at or after its last change.

        `checkpoint` is set once they have all been taken. If this raises, discard them all.
        """
        request = pb.RestoreRequest(
            sender=self._sender.encode(),
            stream=self._stream,
            spec=encode_spec(self._spec),
            follows_alterations=True,
        )
        first = None
        for part in self._upstream.restore(request):
            first = first or part
            if part.HasField("altered"):
                self._spec = decode_spec(part.altered)
            for cell in part.cells:
                yield Parcel(decode_key(cell.key, self._spec), cell.version, cell.summary)
        if first is None:
            raise UnavailableError(f"{self._upstream.address} sent no state")
        self.checkpoint = Checkpoint.decode(first.checkpoint) if first.HasField("checkpoint") else None
        self._run, self.held_offset, self._refusal = first.aggregator_run, first.checkpoint.offset, None
        self.horizon = first.horizon if first.HasField("horizon") else None
        self.rolled, self._erasures = Rolled.parse(first.rolled), frozenset(first.erasures.ids)

    def start_from(self, other: "PartitionLink") -> None:
        """Push, from now on, the state that `other` has restored from another replica."""
        self.checkpoint, self._erasures, self._run = other.checkpoint, other._erasures, None
        self._spec = other._spec

    def sync(self) -> frozenset[str]:
        """Learn the aggregator's run and `held_offset`, and give the ids of its erasures of the stream."""
        parts = list(
            self._upstream.sync(pb.SyncRequest(sender=self._sender.encode(), erasures=pb.ErasureIds()))
        )
        self.held_offset = max((p.checkpoint.offset for p in parts if p.stream == self._stream), default=0)
        self._run, self._refusal, self._reported = parts[0].aggregator_run, None, None
        return frozenset(part.erasure.id for part in parts if part.erasure.stream == self._stream)

    def lacks_erasures(self) -> bool:
        """Whether the aggregator has yet to hear of an erasure that this state has seen."""
        if self._run is None:
            self._check_erasures(erasures := self.sync())
            if erasures != self._erasures:
                self._run = None
        return self._run is None

    def push(
        self, checkpoint: Checkpoint, changed: Changes, *, omissions: Sequence[str] = (), behind: int = 0
    ) -> None:
        """Bring the aggregator up to `checkpoint`, or only send a heartbeat if it is that far.

        `omissions` are what answers lack, whether or not a checkpoint says so, and `behind` counts the
        offsets that are known to follow the checkpoint. A refusal (one of `REFUSALS`) is raised again,
        without another push, until the aggregator's run changes. After any other error, call again later.

        The cells must be rolled up as far as `rolled` says at the call. If that has moved on afterwards,
        the push may not have been stored.
        """
        rolled = self.rolled
        for _ in range(3):
            if self._run is None:
                self._check_erasures(self.sync())
            run = self._run
            if is_news := self._refusal is None and checkpoint.offset > self.held_offset:
                self._warn_before_push(omissions)
                run = self._push(checkpoint, changed, rolled)
            pending = behind + max(checkpoint.offset - self.held_offset, 0)
            if run == self._run and (not is_news or self._report(omissions, pending) != self._reported):
                run = self.report(omissions, pending)
            if run != self._run:
                self._run = None
            elif self._refusal is not None:
                raise self._refusal.with_traceback(None)
            else:
                return
        raise UnavailableError(f"{self._upstream.address} keeps changing its run")

    def report(self, omissions: Sequence[str], pending: int = 0) -> str:
        """Send a heartbeat with what answers lack beside the checkpoint, and give the aggregator's run."""
        report = self._report(omissions, pending)
        request = pb.HeartbeatRequest(sender=self._sender.encode(), reports={self._stream: report})
        response = self._upstream.heartbeat(request)
        self._reported = report
        self.horizon = response.horizons.get(self._stream, self.horizon)
        self.rolled |= Rolled.parse(response.rolled.get(self._stream, ""))
        return response.aggregator_run

    def _check_erasures(self, erasures: frozenset[str]) -> None:
        if erasures - self._erasures:
            self._run = None
            raise ErasedError

    def _warn_before_push(self, omissions: Sequence[str]) -> None:
        """Say what is lacking before this owner's first rows reach this run of the aggregator."""
        if self._reported is None:
            if self.checkpoint and self.held_offset < self.checkpoint.offset:
                omissions = [
                    *omissions,
                    f"{self._sender.id} is catching up with what the aggregator has lost",
                ]
            if omissions:
                self.report(omissions)

    def _report(self, omissions: Sequence[str], pending: int) -> pb.SiteReport:
        said = _fitted(self.checkpoint.omissions) if self.checkpoint else ()
        news = [each for each in _fitted(omissions) if each not in said]
        return pb.SiteReport(omissions=news, pending_rows=pending)

    def _push(self, checkpoint: Checkpoint, changed: Changes, rolled: Rolled) -> str | None:
        # New rows can be told from old ones only at an offset where this owner has stopped itself.
        is_ours = self.checkpoint is not None and self.checkpoint.offset == self.held_offset
        try:
            response = self._send(
                checkpoint, changed(self.held_offset, increments=is_ours and self.takes_rows), rolled
            )
            if response.needs_whole and response.aggregator_run == self._run:
                response = self._send(checkpoint, changed(self.held_offset, increments=False), rolled)
        except REFUSALS as error:
            self._refusal = error
            return self._run
        if response.aggregator_run == self._run and self.held_offset == checkpoint.offset:
            self.checkpoint = checkpoint
        return response.aggregator_run

    def _send(self, checkpoint: Checkpoint, parcels: Iterable[Parcel], rolled: Rolled) -> pb.PushResponse:
        message = checkpoint.encode()
        message.labels = self._labels
        response = self._upstream.push_parcels(
            self._sender, self._run or "", self._stream, self._spec, parcels, message, rolled=rolled
        )
        self.rolled |= Rolled.parse(response.rolled)
        self.held_offset = response.offset
        if response.HasField("horizon"):
            self.horizon = response.horizon
        return response


def _fitted(sentences: Sequence[str]) -> tuple[str, ...]:
    return tuple(each[:MAX_SENTENCE] for each in sentences)
