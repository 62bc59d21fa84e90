"""The calls that change or inspect an aggregator: upload a summary, read its status, alter, drop, erase."""

import secrets
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from types import EllipsisType
from typing import TYPE_CHECKING, Any

from copulastream.cells.selection import Selection
from copulastream.cells.spec import Spec
from copulastream.errors import InvalidInputError
from copulastream.v1 import aggregator_pb2 as pb
from copulastream.v1.aggregator_pb2_grpc import AggregatorServiceStub
from copulastream_client.remote.stream import Stream
from copulastream_client.status import Status
from copulastream_wire.channel import Connection
from copulastream_wire.errors import ServerError
from copulastream_wire.parts import MAX_VERSION, call_in_parts, check_cell_bytes, in_parts
from copulastream_wire.replicas import Replicas, Work
from copulastream_wire.targets import encode_target

if TYPE_CHECKING:
    from copulastream import CopulaSummary, TableSummary


@dataclass(frozen=True)
class PushResult:
    """What `push` did. `stored` is False if the aggregator had this version already."""

    stored: bool
    rows: int
    expired_rows: int


@dataclass(frozen=True)
class DropResult:
    """The senders that `drop` shut out or let back in, and the rows that it removed."""

    senders: tuple[str, ...]
    rows: int
    sole_rows: int | None = field(default=None, compare=False)
    """Those of the rows that no remaining sender is known to hold. None if the aggregator does not say."""


@dataclass(frozen=True)
class EraseResult:
    """The rows that `erase` took from answers, or would take."""

    rows: int
    waiting_for: tuple[str, ...] = ()
    """The servers whose state folders may still hold the rows. Each erases them when it is back."""


class Operations:
    """The part of `Client` that is not about queries."""

    _replicas: Replicas

    def push(
        self, stream: str, summary: "CopulaSummary | TableSummary", *, source: str, version: int = 1
    ) -> PushResult:
        """Add a summary to a stream under the name `source`, in place of that name's earlier version.

        Repeating a push changes nothing. A lower version, or the same one with other content, raises
        ConflictError. Queries show the rows as soon as this returns.
        """
        from copulastream import CopulaSummary, TableSummary

        table = TableSummary.from_pair(summary) if isinstance(summary, CopulaSummary) else summary
        if not isinstance(table, TableSummary):
            raise InvalidInputError(f"only a summary can be pushed, not {type(summary).__name__}")
        if not isinstance(version, Integral) or not 1 <= int(version) <= MAX_VERSION:
            raise InvalidInputError(f"version must be a whole number from 1 to 2**63 - 1, not {version!r}")
        stream, source = _text(stream, "stream"), _text(source, "source")
        # A silent replica may still be reading the table after this has returned, so it gets a copy.
        ours = TableSummary.from_cells(table.spec, table.cells)
        # The deadline grows with the work: a second for every hundred thousand tuples or thousand cells.
        seconds = self._replicas.timeout + ours.tuples / 1e5 + len(ours.cells) / 1e3

        def upload(connection: Connection, timeout: float) -> pb.UploadResponse:
            must_fold = ours.spec.hold_rows and not _may_hold_rows(connection, stream)
            parts = upload_parts(stream, ours.folded() if must_fold else ours, source, int(version))
            return call_in_parts(connection, connection.stub(AggregatorServiceStub).Upload, parts, timeout)

        response = self._replicas.first(upload, timeout=seconds)
        return PushResult(response.stored, response.rows, response.expired_rows)

    def status(self, stream: str | None = None) -> Status:
        """The aggregator's streams and senders, or those of one stream."""
        request = pb.StatusRequest(stream=_text(stream, "stream"))
        return Status.decode(self._replicas.first(_calling("Status", request)))

    def alter(
        self,
        stream: str,
        *,
        add_columns: str | Sequence[str] = (),
        add_pairs: Sequence[Sequence[str]] = (),
        add_by: str | Sequence[str] = (),
        epsilon: float | None = None,
        tail_epsilon: float | EllipsisType | None = ...,
        tail_floor: float | None = None,
        hold_rows: bool | None = None,
    ) -> Spec:
        """Add columns, pairs or labels to a live stream, or change its settings, and give its new spec.

        What is left out stays as it is, and repeating a call changes nothing more. A new column that
        `add_pairs` does not name is paired with the one before it, or with all if the stream has all pairs.
        Earlier rows lack the new columns and have "" for the new labels. Producers with an earlier spec go
        on working. Tables and pairs that were taken from this client before should be taken again.
        """
        from copulastream.cells.history import without_history
        from copulastream.codec.table import decode_spec

        if any(isinstance(pair, str) or len(pair) != 2 for pair in add_pairs):
            raise InvalidInputError(f"add_pairs is a list of pairs of names, not {add_pairs!r}")
        try:
            request = pb.AlterRequest(
                stream=_text(stream, "stream"),
                add_columns=[add_columns] if isinstance(add_columns, str) else add_columns,
                add_pairs=[pb.NamedPair(first=first, second=second) for first, second in add_pairs],
                add_by=[add_by] if isinstance(add_by, str) else add_by,
                epsilon=epsilon,
                tail_epsilon=None if isinstance(tail_epsilon, EllipsisType) else tail_epsilon or 0.0,
                tail_floor=tail_floor,
            )
            if hold_rows is not None:
                request.hold_rows = hold_rows
        except TypeError as error:
            raise InvalidInputError(f"alter takes names as text and settings as numbers: {error}") from None
        response, missed = self._replicas.every(_calling("Alter", request))
        for cause in missed:
            warnings.warn(f"a replica was not altered, so repeat this when it is back: {cause}", stacklevel=2)
        return without_history(decode_spec(response.spec))

    def drop(self, *, sender: str | None = None, stream: str | None = None, undo: bool = False) -> DropResult:
        """Remove a sender, a stream, or one sender's part in one stream, and refuse its later pushes.

        `undo` lifts the refusal, and senders that still hold their cells then push them again.
        """
        request = pb.DropRequest(sender=_text(sender, "sender"), stream=_text(stream, "stream"), undo=undo)
        response = self._replicas.first(_calling("Drop", request))
        sole_rows = response.sole_rows if response.HasField("sole_rows") else None
        return DropResult(tuple(response.senders), response.rows, sole_rows)

    def erase(
        self,
        stream: str,
        *,
        where: Mapping[str, Any] | None = None,
        since: Any = None,
        until: Any = None,
        dry_run: bool = False,
    ) -> EraseResult:
        """Delete for good the cells that `select` would choose, here and at all senders.

        This waits some seconds for the senders that are running. Rows that arrive later count as usual.
        With `dry_run`, the rows are only counted.
        """
        spec = Stream(self._replicas, stream).spec
        target = encode_target(stream, spec, Selection.of(spec, where=where, since=since, until=until))
        request = pb.EraseRequest(id=secrets.token_hex(8), target=target, dry_run=dry_run)
        response = self._replicas.first(_calling("Erase", request))
        return EraseResult(response.rows, tuple(response.waiting_for))

    def retire(self, sender: str) -> tuple[str, ...]:
        """Keep the rows of a sender that is gone for good, and stop reporting its silence. Gives its ids."""
        request = pb.DropRequest(sender=_text(sender, "sender"), retire=True)
        return tuple(self._replicas.first(_calling("Drop", request)).senders)


def _calling(method: str, request: Any) -> Work[Any]:
    """The work of one plain call of the aggregator's service."""
    return lambda connection, timeout: connection.call(
        getattr(connection.stub(AggregatorServiceStub), method), request, timeout=timeout
    )


def _may_hold_rows(connection: Connection, stream: str) -> bool:
    """Whether the aggregator would hold the rows of an upload, so that it is right to send them."""
    try:
        response = _calling("ClaimSpec", pb.ClaimSpecRequest(stream=stream))(connection, connection.timeout)
    except ServerError:
        return False  # The first release has neither this call nor held rows.
    return response.spec.hold_rows or not response.HasField("spec")


def upload_parts(stream: str, table: "TableSummary", source: str, version: int) -> Iterator[pb.UploadRequest]:
    from copulastream.codec.table import encode_spec

    first = pb.UploadRequest(stream=stream, spec=encode_spec(table.spec), source=source, version=version)
    return in_parts(first, _cell_states(table))


def _cell_states(table: "TableSummary") -> Iterator[pb.CellState]:
    from copulastream.codec.table import encode_cell, encode_key

    for key, cell in table.cells.items():
        check_cell_bytes(len(summary := encode_cell(cell)))
        yield pb.CellState(key=encode_key(key), summary=summary)


def _text(name: str | None, what: str) -> str:
    # On the wire an empty name is an absent one, which would widen a drop to a whole stream.
    if name is not None and not (isinstance(name, str) and name and name.isascii()):
        raise InvalidInputError(f"a {what} name is ASCII text and not empty, unlike {name!r}")
    return name or ""
