"""A sender's calls to its aggregator."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import grpc

from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.windows import NO_TIME
from copulastream.codec.table import decode_cell, decode_spec, encode_cell, encode_key, encode_spec, peek_cell
from copulastream.errors import (
    CopulaStreamError,
    CorruptSummaryError,
    IncompatibleSummaryError,
    InvalidInputError,
)
from copulastream.v1 import aggregator_pb2 as pb
from copulastream.v1.aggregator_pb2_grpc import AggregatorServiceStub
from copulastream_server.link.outbox import Parcel, Sender
from copulastream_wire import parts
from copulastream_wire.channel import Connection, Credentials
from copulastream_wire.errors import ConflictError, UnavailableError, error_names
from copulastream_wire.replicas import Replicas, split_addresses

PROTOCOL = 2
"""The version of the push protocol that this release speaks. See `Terms` in aggregator.proto."""

REFUSALS = (InvalidInputError, IncompatibleSummaryError, CorruptSummaryError, ConflictError)
"""The errors that pushing the same again cannot cure. Any other is worth another try."""

_HEARTBEAT_SECONDS = 15.0
_CLAIM_SECONDS = 5.0
_INVENTORY_SECONDS = 10.0
# A partition's whole state is one call. Keepalive notices a dead peer long before this.
_TRANSFER_SECONDS = 3600.0


class _SenderConnection(Connection):
    def error(self, failure: grpc.RpcError) -> CopulaStreamError:
        """Only the aggregator's own refusals are final. A proxy's status is worth another try."""
        error = super().error(failure)
        is_foreign = isinstance(error, REFUSALS) and not error_names(failure)
        return UnavailableError(str(error)) if is_foreign else error


class Upstream:
    """The connection to an aggregator. Each method raises the library's errors, and any thread may call.

    If `address` lists several replicas, a call goes to any one that answers.
    """

    _each: Sequence["Upstream"] = ()
    _terms = pb.Terms()
    """What the aggregator last said that it takes. This is replaced, never changed."""

    def __init__(self, address: str, credentials: Credentials | None = None) -> None:
        self._replicas = Replicas(address, credentials, kind=_SenderConnection)
        self.address = self._replicas.address
        addresses = split_addresses(address)
        self._each = [Upstream(each, credentials) for each in addresses] if len(addresses) > 1 else []

    def replicas(self) -> Sequence["Upstream"]:
        """A connection to each replica alone."""
        return self._each or [self]

    def is_alive(self, seconds: float) -> bool:
        """Whether the aggregator gives any sign of life within so many seconds."""
        return self._replicas.is_alive(seconds)

    def takes_rows(self, stream: str) -> bool:
        """Whether held rows and increments may be pushed. It is known after `sync` or `restore`."""
        return self._terms.protocol >= 2 and stream not in self._terms.summary_streams

    def sync(self, request: pb.SyncRequest) -> Iterator[pb.SyncResponse]:
        return self._noting_terms(self._call_for_parts("Sync", request))

    def restore(self, request: pb.RestoreRequest) -> Iterator[pb.RestoreResponse]:
        """The first part without its cells, and then a part for each cell."""
        responses = self._noting_terms(self._call_for_parts("Restore", request))
        if (first := next(responses, None)) is None:
            return
        pieces = chain(list(first.cells), chain.from_iterable(part.cells for part in responses))
        first.ClearField("cells")
        yield first
        yield from (pb.RestoreResponse(cells=[cell]) for cell in parts.whole_cells(pieces))

    def push(self, requests: Iterable[pb.PushRequest]) -> pb.PushResponse:
        return self._call_with_parts("Push", requests)

    def push_parcels(
        self,
        sender: Sender,
        run: str,
        stream: str,
        spec: Spec | None,
        parcels: Iterable[Parcel],
        checkpoint: pb.Checkpoint | None = None,
        *,
        tally: pb.Tally | None = None,
        completes_version: int = 0,
        rolled: Rolled | None = None,
    ) -> pb.PushResponse:
        """Push in a form that the aggregator takes: whole cells are folded unless it `takes_rows`."""
        if rolled and self._terms.protocol < 2:
            raise IncompatibleSummaryError(
                f"the older windows of {stream} are rolled up here, which {self.address} is too old to"
                " understand; upgrade it"
            )
        if spec is not None and not self.takes_rows(stream):
            parcels = (parcel if parcel.base else _folded(parcel, spec) for parcel in parcels)
        most = parts.MAX_CONTINUED_BYTES if self._terms.protocol >= 2 else parts.MAX_CELL_BYTES
        first = _first_request(sender, run, stream, spec, checkpoint)
        first.MergeFrom(
            pb.PushRequest(tally=tally, completes_version=completes_version, applies_erasures=True)
        )
        if rolled is not None:
            first.rolled = str(rolled)
        response = self.push(parts.in_parts(first, (_cell_state(parcel, most) for parcel in parcels)))
        if response.HasField("hold_rows") and response.hold_rows != self.takes_rows(stream):
            streams = set(self._terms.summary_streams) ^ {stream}
            self._terms = pb.Terms(protocol=self._terms.protocol, summary_streams=streams)
        return response

    def heartbeat(self, request: pb.HeartbeatRequest) -> pb.HeartbeatResponse:
        return self._call("Heartbeat", request, _HEARTBEAT_SECONDS)

    def claim_job(self, stream: str, job: str, fingerprint: str) -> str:
        """The fingerprint with which the job was first claimed, which is this one if it is new."""
        request = pb.ClaimJobRequest(stream=stream, job=job, fingerprint=fingerprint)
        return self._call("ClaimJob", request, _CLAIM_SECONDS).fingerprint

    def claim_spec(self, stream: str, proposed: Spec | None) -> Spec | None:
        """The stream's spec or, before the stream exists, the first that was proposed for it."""
        request = pb.ClaimSpecRequest(stream=stream, proposed=encode_spec(proposed) if proposed else None)
        response = self._call("ClaimSpec", request, _CLAIM_SECONDS)
        return decode_spec(response.spec) if response.HasField("spec") else None

    def held_from(self, sender_id: str, stream: str) -> tuple[int, int]:
        """The version up to which all of a sender's changes are held, and the highest of any cell."""
        request = pb.GetProgressRequest(sender=sender_id, stream=stream)
        # Every replica must answer, since any of them may be the only one that holds something.
        answers = [each._call("GetProgress", request, _CLAIM_SECONDS) for each in self.replicas()]
        return max(each.complete_version for each in answers), max(each.newest_version for each in answers)

    def claim_runs(self, stream: str, claimant: str, runs: Iterable[pb.EndedRun]) -> list[str]:
        """Those of a worker's ended runs that it may merge."""
        request = pb.ClaimRunsRequest(stream=stream, claimant=claimant, runs=runs)
        return list(self._call("ClaimRuns", request, _HEARTBEAT_SECONDS).senders)

    def has_dropped(self, worker: str, stream: str) -> bool:
        """Whether an operator has dropped a worker, so that nothing of it counts in the stream."""
        request = pb.GetProgressRequest(sender=f"worker/{worker}", stream=stream)
        return self._call("GetProgress", request, _CLAIM_SECONDS).dropped

    def fetch_cell(
        self, sender_id: str, stream: str, key: CellKey, spec: Spec, rolled: Rolled | None = None
    ) -> Parcel | None:
        """The aggregator's whole copy of a cell, if it has one, for a worker that has rolled up so far."""
        request = pb.RestoreRequest(
            sender=pb.Sender(id=sender_id), stream=stream, spec=encode_spec(spec), key=encode_key(key)
        )
        first, *rest = self.restore(request)
        cells = [cell for part in rest for cell in part.cells]
        if spec.windows and key.window != NO_TIME:
            ours, theirs = rolled or Rolled(), Rolled.parse(first.rolled)
            if ours.around(spec.windows, key.window) != theirs.around(spec.windows, key.window):
                raise UnavailableError(f"{self.address} has yet to agree on which windows are rolled up")
        return Parcel(key, cells[0].version, cells[0].summary, rows=cells[0].rows) if cells else None

    def inventory(self, request: pb.InventoryRequest) -> pb.InventoryResponse:
        return self._call("Inventory", request, _INVENTORY_SECONDS)

    def copy(self, request: pb.CopyRequest) -> Iterable[pb.CopyResponse]:
        return self._call_for_parts("Copy", request)

    def nudge(self, timeout: float) -> None:
        self._call("Nudge", pb.NudgeRequest(), timeout)

    def close(self) -> None:
        """Cancel the calls under way."""
        self._replicas.close()
        for each in self._each:
            each.close()

    def _noting_terms(self, responses: Iterable[Any]) -> Iterator[Any]:
        for place, response in enumerate(responses):
            if place == 0:
                self._terms = pb.Terms.FromString(response.terms.SerializeToString())
            yield response

    def _call(self, method: str, request: Any, timeout: float) -> Any:
        def call(connection: Connection, seconds: float) -> Any:
            return connection.call(_method(connection, method), request, timeout=seconds)

        return self._replicas.first(call, timeout=timeout)

    def _call_with_parts(self, method: str, requests: Iterable[Any]) -> Any:
        repeatable = list(requests) if self._each else requests

        def call(connection: Connection, seconds: float) -> Any:
            return parts.call_in_parts(connection, _method(connection, method), repeatable, seconds)

        return self._replicas.first(call, timeout=_TRANSFER_SECONDS)

    def _call_for_parts(self, method: str, request: Any) -> Iterable[Any]:
        def responses(connection: Connection, seconds: float) -> Iterator[Any]:
            try:
                yield from _method(connection, method)(request, timeout=seconds, metadata=connection.metadata)
            except grpc.RpcError as failure:
                raise connection.error(failure) from None

        # With several replicas the answer is read whole, so that a failure part way can go to the next.
        gather: Any = list if self._each else iter
        return self._replicas.first(lambda *call: gather(responses(*call)), timeout=_TRANSFER_SECONDS)


def _method(connection: Connection, name: str) -> Any:
    return getattr(connection.stub(AggregatorServiceStub), name)


def push_requests(
    sender: Sender,
    run: str,
    stream: str,
    spec: Spec | None,
    parcels: Iterable[Parcel],
    checkpoint: pb.Checkpoint | None = None,
) -> Iterator[pb.PushRequest]:
    """The messages of a push of `parcels` as they are, which are read as the messages are taken."""
    cells = (_cell_state(parcel, parts.MAX_CELL_BYTES) for parcel in parcels)
    return parts.in_parts(_first_request(sender, run, stream, spec, checkpoint), cells)


def _first_request(
    sender: Sender, run: str, stream: str, spec: Spec | None, checkpoint: pb.Checkpoint | None
) -> pb.PushRequest:
    return pb.PushRequest(
        sender=sender.encode(),
        aggregator_run=run,
        stream=stream,
        spec=None if spec is None else encode_spec(spec),
        checkpoint=checkpoint,
    )


def _folded(parcel: Parcel, spec: Spec) -> Parcel:
    if not (parcel.summary and peek_cell(parcel.summary, spec).held):
        return parcel
    return parcel._replace(summary=encode_cell(decode_cell(parcel.summary, spec).folded()))


def _cell_state(parcel: Parcel, most_bytes: int) -> pb.CellState:
    lineage = None if parcel.lineage is None else parcel.lineage.encode()
    size = len(parcel.summary) + (0 if lineage is None else lineage.ByteSize())
    if size > most_bytes:
        return pb.CellState(key=encode_key(parcel.key), version=parcel.version, oversized_bytes=size)
    return pb.CellState(
        key=encode_key(parcel.key),
        version=parcel.version,
        summary=parcel.summary,
        lineage=lineage,
        base_version=parcel.base,
        rows=parcel.rows if parcel.base else 0,
    )
