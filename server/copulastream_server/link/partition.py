"""The link of a Kafka partition, whose only durable state is the one at the aggregator."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from copulastream.cells.spec import CellKey, Spec
from copulastream.codec.table import decode_key, encode_spec
from copulastream.errors import CopulaStreamError
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.link.courier import REFUSALS
from copulastream_server.link.outbox import Parcel, Sender
from copulastream_server.link.upstream import Upstream, push_requests
from copulastream_wire.errors import UnavailableError


class Checkpoint(NamedTuple):
    """The offset of the next record to read, and the records before it that gave no rows."""

    offset: int
    skipped_records: int = 0
    lost_records: int = 0


class PartitionLink:
    """Reads back and pushes the state of one partition. Calls block, and come from one thread at a time."""

    def __init__(self, upstream: Upstream, sender: Sender, stream: str, spec: Spec) -> None:
        self.checkpoint: Checkpoint | None = None
        """Where the state that `restore` gave ends, or None if the aggregator held none."""
        self.held_offset = 0
        """The offset that the aggregator holds, as far as is known. Another owner may have pushed it."""
        self.horizon: int | None = None
        """Windows that start before this have expired."""
        self._upstream, self._sender, self._stream, self._spec = upstream, sender, stream, spec
        self._run: str | None = None
        self._refusal: CopulaStreamError | None = None

    def restore(self) -> Iterator[Parcel]:
        """The cells that the aggregator holds, each with an offset at or after its last change.

        `checkpoint` is set once they have all been taken. If this raises, discard them all.
        """
        request = pb.RestoreRequest(
            sender=self._sender.encode(), stream=self._stream, spec=encode_spec(self._spec)
        )
        first = None
        for part in self._upstream.restore(request):
            first = first or part
            for cell in part.cells:
                yield Parcel(decode_key(cell.key, self._spec), cell.version, cell.summary)
        if first is None:
            raise UnavailableError(f"{self._upstream.address} sent no state")
        held = first.checkpoint
        found = Checkpoint(held.offset, held.skipped_records, held.lost_records)
        self.checkpoint = found if first.HasField("checkpoint") else None
        self._run, self.held_offset, self._refusal = first.aggregator_run, held.offset, None
        self.horizon = first.horizon if first.HasField("horizon") else None

    def push(self, checkpoint: Checkpoint, changed: Callable[[int], Iterable[tuple[CellKey, bytes]]]) -> None:
        """Bring the aggregator up to `checkpoint`, or only send a heartbeat if it is that far.

        `changed(offset)` gives the state at `checkpoint` of each cell that a record at or after
        `offset` changed; more do no harm. It is iterated on another thread while this one waits.
        A refusal (one of `REFUSALS`) is raised again, without another push, until the aggregator's
        run changes. After any other error, call again later.
        """
        for _ in range(3):
            if self._run is None:
                self._sync()
            if self._refusal is None and checkpoint.offset > self.held_offset:
                run = self._push(checkpoint, changed(self.held_offset))
            else:
                run = self._heartbeat()
            if run != self._run:
                self._run = None
            elif self._refusal is not None:
                raise self._refusal.with_traceback(None)
            else:
                return
        raise UnavailableError(f"{self._upstream.address} keeps changing its run")

    def _sync(self) -> None:
        parts = list(self._upstream.sync(pb.SyncRequest(sender=self._sender.encode())))
        self.held_offset = max((p.checkpoint.offset for p in parts if p.stream == self._stream), default=0)
        self._run, self._refusal = parts[0].aggregator_run, None

    def _push(self, checkpoint: Checkpoint, cells: Iterable[tuple[CellKey, bytes]]) -> str | None:
        # Within one run of the aggregator the offset held only rises, so these cells are all that it lacks.
        parcels = (Parcel(key, checkpoint.offset, summary) for key, summary in cells)
        end = pb.Checkpoint(**checkpoint._asdict())
        requests = push_requests(self._sender, self._run or "", self._stream, self._spec, parcels, end)
        try:
            response = self._upstream.push(requests)
        except REFUSALS as error:
            self._refusal = error
            return self._run
        self.held_offset = response.offset
        if response.HasField("horizon"):
            self.horizon = response.horizon
        return response.aggregator_run

    def _heartbeat(self) -> str:
        response = self._upstream.heartbeat(pb.HeartbeatRequest(sender=self._sender.encode()))
        self.horizon = response.horizons.get(self._stream, self.horizon)
        return response.aggregator_run
