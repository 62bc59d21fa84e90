"""A sender's calls to its aggregator."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import grpc

from copulastream.cells.spec import Spec
from copulastream.codec.table import encode_key, encode_spec
from copulastream.v1 import aggregator_pb2 as pb
from copulastream.v1.aggregator_pb2_grpc import AggregatorServiceStub
from copulastream_server.link.outbox import Parcel, Sender
from copulastream_wire.channel import Connection, Credentials
from copulastream_wire.parts import MAX_CELL_BYTES, call_in_parts, in_parts

_HEARTBEAT_SECONDS = 15.0
_CLAIM_SECONDS = 5.0
# A partition's whole state is one call. Keepalive notices a dead peer long before this.
_TRANSFER_SECONDS = 3600.0


class Upstream:
    """The connection to an aggregator. Each method raises the library's errors, and any thread may call."""

    def __init__(self, address: str, credentials: Credentials | None = None) -> None:
        self._connection = Connection(address, credentials)
        self._stub = AggregatorServiceStub(self._connection.channel)
        self.address = self._connection.address

    def sync(self, request: pb.SyncRequest) -> Iterator[pb.SyncResponse]:
        return self._responses(self._stub.Sync, request)

    def restore(self, request: pb.RestoreRequest) -> Iterator[pb.RestoreResponse]:
        return self._responses(self._stub.Restore, request)

    def push(self, requests: Iterable[pb.PushRequest]) -> pb.PushResponse:
        return call_in_parts(self._connection, self._stub.Push, requests, _TRANSFER_SECONDS)

    def heartbeat(self, request: pb.HeartbeatRequest) -> pb.HeartbeatResponse:
        return self._connection.call(self._stub.Heartbeat, request, timeout=_HEARTBEAT_SECONDS)

    def claim_job(self, stream: str, job: str, fingerprint: str) -> str:
        """The fingerprint with which the job was first claimed, which is this one if it is new."""
        request = pb.ClaimJobRequest(stream=stream, job=job, fingerprint=fingerprint)
        return self._connection.call(self._stub.ClaimJob, request, timeout=_CLAIM_SECONDS).fingerprint

    def close(self) -> None:
        """Cancel the calls under way."""
        self._connection.close()

    def _responses(self, method: Callable[..., Any], request: Any) -> Iterator[Any]:
        try:
            yield from method(request, timeout=_TRANSFER_SECONDS, metadata=self._connection.metadata)
        except grpc.RpcError as failure:
            raise self._connection.error(failure) from None


def push_requests(
    sender: Sender,
    run: str,
    stream: str,
    spec: Spec | None,
    parcels: Iterable[Parcel],
    checkpoint: pb.Checkpoint | None = None,
) -> Iterator[pb.PushRequest]:
    """The messages of one push. `parcels` are read as the messages are taken."""
    first = pb.PushRequest(
        sender=sender.encode(),
        aggregator_run=run,
        stream=stream,
        spec=None if spec is None else encode_spec(spec),
        checkpoint=checkpoint,
    )
    return in_parts(first, map(_cell_state, parcels))


def _cell_state(parcel: Parcel) -> pb.CellState:
    lineage = None if parcel.lineage is None else parcel.lineage.encode()
    size = len(parcel.summary) + (0 if lineage is None else lineage.ByteSize())
    if size > MAX_CELL_BYTES:
        return pb.CellState(key=encode_key(parcel.key), version=parcel.version, oversized_bytes=size)
    return pb.CellState(
        key=encode_key(parcel.key), version=parcel.version, summary=parcel.summary, lineage=lineage
    )
