from copulastream.v1 import summary_pb2 as _summary_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class RefusalReason(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    REFUSAL_REASON_UNSPECIFIED: _ClassVar[RefusalReason]
    REFUSAL_REASON_LIMIT: _ClassVar[RefusalReason]
    REFUSAL_REASON_CYCLE: _ClassVar[RefusalReason]
    REFUSAL_REASON_DROPPED: _ClassVar[RefusalReason]
REFUSAL_REASON_UNSPECIFIED: RefusalReason
REFUSAL_REASON_LIMIT: RefusalReason
REFUSAL_REASON_CYCLE: RefusalReason
REFUSAL_REASON_DROPPED: RefusalReason

class Sender(_message.Message):
    __slots__ = ("id", "address", "stopped", "site_run")
    ID_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    STOPPED_FIELD_NUMBER: _ClassVar[int]
    SITE_RUN_FIELD_NUMBER: _ClassVar[int]
    id: str
    address: str
    stopped: bool
    site_run: str
    def __init__(self, id: _Optional[str] = ..., address: _Optional[str] = ..., stopped: bool = ..., site_run: _Optional[str] = ...) -> None: ...

class Lineage(_message.Message):
    __slots__ = ("coverage", "path", "omissions")
    class CoverageEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    PATH_FIELD_NUMBER: _ClassVar[int]
    OMISSIONS_FIELD_NUMBER: _ClassVar[int]
    coverage: _containers.ScalarMap[str, int]
    path: _containers.RepeatedScalarFieldContainer[str]
    omissions: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, coverage: _Optional[_Mapping[str, int]] = ..., path: _Optional[_Iterable[str]] = ..., omissions: _Optional[_Iterable[str]] = ...) -> None: ...

class CellState(_message.Message):
    __slots__ = ("key", "version", "summary", "lineage", "oversized_bytes")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    LINEAGE_FIELD_NUMBER: _ClassVar[int]
    OVERSIZED_BYTES_FIELD_NUMBER: _ClassVar[int]
    key: _summary_pb2.CellKey
    version: int
    summary: bytes
    lineage: Lineage
    oversized_bytes: int
    def __init__(self, key: _Optional[_Union[_summary_pb2.CellKey, _Mapping]] = ..., version: _Optional[int] = ..., summary: _Optional[bytes] = ..., lineage: _Optional[_Union[Lineage, _Mapping]] = ..., oversized_bytes: _Optional[int] = ...) -> None: ...

class Checkpoint(_message.Message):
    __slots__ = ("offset", "skipped_records", "lost_records")
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_RECORDS_FIELD_NUMBER: _ClassVar[int]
    LOST_RECORDS_FIELD_NUMBER: _ClassVar[int]
    offset: int
    skipped_records: int
    lost_records: int
    def __init__(self, offset: _Optional[int] = ..., skipped_records: _Optional[int] = ..., lost_records: _Optional[int] = ...) -> None: ...

class SyncRequest(_message.Message):
    __slots__ = ("sender", "replaces_site_run")
    SENDER_FIELD_NUMBER: _ClassVar[int]
    REPLACES_SITE_RUN_FIELD_NUMBER: _ClassVar[int]
    sender: Sender
    replaces_site_run: str
    def __init__(self, sender: _Optional[_Union[Sender, _Mapping]] = ..., replaces_site_run: _Optional[str] = ...) -> None: ...

class SyncResponse(_message.Message):
    __slots__ = ("aggregator_run", "other_site_run", "stream", "cells", "checkpoint")
    AGGREGATOR_RUN_FIELD_NUMBER: _ClassVar[int]
    OTHER_SITE_RUN_FIELD_NUMBER: _ClassVar[int]
    STREAM_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    CHECKPOINT_FIELD_NUMBER: _ClassVar[int]
    aggregator_run: str
    other_site_run: str
    stream: str
    cells: _containers.RepeatedCompositeFieldContainer[HeldCell]
    checkpoint: Checkpoint
    def __init__(self, aggregator_run: _Optional[str] = ..., other_site_run: _Optional[str] = ..., stream: _Optional[str] = ..., cells: _Optional[_Iterable[_Union[HeldCell, _Mapping]]] = ..., checkpoint: _Optional[_Union[Checkpoint, _Mapping]] = ...) -> None: ...

class HeldCell(_message.Message):
    __slots__ = ("key", "version", "fingerprint")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    key: _summary_pb2.CellKey
    version: int
    fingerprint: bytes
    def __init__(self, key: _Optional[_Union[_summary_pb2.CellKey, _Mapping]] = ..., version: _Optional[int] = ..., fingerprint: _Optional[bytes] = ...) -> None: ...

class PushRequest(_message.Message):
    __slots__ = ("sender", "aggregator_run", "stream", "spec", "checkpoint", "cells", "last")
    SENDER_FIELD_NUMBER: _ClassVar[int]
    AGGREGATOR_RUN_FIELD_NUMBER: _ClassVar[int]
    STREAM_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    CHECKPOINT_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    LAST_FIELD_NUMBER: _ClassVar[int]
    sender: Sender
    aggregator_run: str
    stream: str
    spec: _summary_pb2.Spec
    checkpoint: Checkpoint
    cells: _containers.RepeatedCompositeFieldContainer[CellState]
    last: bool
    def __init__(self, sender: _Optional[_Union[Sender, _Mapping]] = ..., aggregator_run: _Optional[str] = ..., stream: _Optional[str] = ..., spec: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ..., checkpoint: _Optional[_Union[Checkpoint, _Mapping]] = ..., cells: _Optional[_Iterable[_Union[CellState, _Mapping]]] = ..., last: bool = ...) -> None: ...

class PushResponse(_message.Message):
    __slots__ = ("aggregator_run", "refused", "horizon", "offset")
    AGGREGATOR_RUN_FIELD_NUMBER: _ClassVar[int]
    REFUSED_FIELD_NUMBER: _ClassVar[int]
    HORIZON_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    aggregator_run: str
    refused: _containers.RepeatedCompositeFieldContainer[RefusedCells]
    horizon: int
    offset: int
    def __init__(self, aggregator_run: _Optional[str] = ..., refused: _Optional[_Iterable[_Union[RefusedCells, _Mapping]]] = ..., horizon: _Optional[int] = ..., offset: _Optional[int] = ...) -> None: ...

class RefusedCells(_message.Message):
    __slots__ = ("reason", "message", "positions")
    REASON_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    POSITIONS_FIELD_NUMBER: _ClassVar[int]
    reason: RefusalReason
    message: str
    positions: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, reason: _Optional[_Union[RefusalReason, str]] = ..., message: _Optional[str] = ..., positions: _Optional[_Iterable[int]] = ...) -> None: ...

class HeartbeatRequest(_message.Message):
    __slots__ = ("sender", "publish", "reports")
    class ReportsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: SiteReport
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[SiteReport, _Mapping]] = ...) -> None: ...
    SENDER_FIELD_NUMBER: _ClassVar[int]
    PUBLISH_FIELD_NUMBER: _ClassVar[int]
    REPORTS_FIELD_NUMBER: _ClassVar[int]
    sender: Sender
    publish: _containers.RepeatedScalarFieldContainer[str]
    reports: _containers.MessageMap[str, SiteReport]
    def __init__(self, sender: _Optional[_Union[Sender, _Mapping]] = ..., publish: _Optional[_Iterable[str]] = ..., reports: _Optional[_Mapping[str, SiteReport]] = ...) -> None: ...

class SiteReport(_message.Message):
    __slots__ = ("quietest_seconds", "omissions")
    QUIETEST_SECONDS_FIELD_NUMBER: _ClassVar[int]
    OMISSIONS_FIELD_NUMBER: _ClassVar[int]
    quietest_seconds: float
    omissions: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, quietest_seconds: _Optional[float] = ..., omissions: _Optional[_Iterable[str]] = ...) -> None: ...

class HeartbeatResponse(_message.Message):
    __slots__ = ("aggregator_run", "horizons", "next_seconds")
    class HorizonsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    AGGREGATOR_RUN_FIELD_NUMBER: _ClassVar[int]
    HORIZONS_FIELD_NUMBER: _ClassVar[int]
    NEXT_SECONDS_FIELD_NUMBER: _ClassVar[int]
    aggregator_run: str
    horizons: _containers.ScalarMap[str, int]
    next_seconds: float
    def __init__(self, aggregator_run: _Optional[str] = ..., horizons: _Optional[_Mapping[str, int]] = ..., next_seconds: _Optional[float] = ...) -> None: ...

class RestoreRequest(_message.Message):
    __slots__ = ("sender", "stream", "spec")
    SENDER_FIELD_NUMBER: _ClassVar[int]
    STREAM_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    sender: Sender
    stream: str
    spec: _summary_pb2.Spec
    def __init__(self, sender: _Optional[_Union[Sender, _Mapping]] = ..., stream: _Optional[str] = ..., spec: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ...) -> None: ...

class RestoreResponse(_message.Message):
    __slots__ = ("aggregator_run", "checkpoint", "horizon", "cells")
    AGGREGATOR_RUN_FIELD_NUMBER: _ClassVar[int]
    CHECKPOINT_FIELD_NUMBER: _ClassVar[int]
    HORIZON_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    aggregator_run: str
    checkpoint: Checkpoint
    horizon: int
    cells: _containers.RepeatedCompositeFieldContainer[CellState]
    def __init__(self, aggregator_run: _Optional[str] = ..., checkpoint: _Optional[_Union[Checkpoint, _Mapping]] = ..., horizon: _Optional[int] = ..., cells: _Optional[_Iterable[_Union[CellState, _Mapping]]] = ...) -> None: ...

class UploadRequest(_message.Message):
    __slots__ = ("stream", "spec", "source", "version", "cells", "last")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    SOURCE_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    LAST_FIELD_NUMBER: _ClassVar[int]
    stream: str
    spec: _summary_pb2.Spec
    source: str
    version: int
    cells: _containers.RepeatedCompositeFieldContainer[CellState]
    last: bool
    def __init__(self, stream: _Optional[str] = ..., spec: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ..., source: _Optional[str] = ..., version: _Optional[int] = ..., cells: _Optional[_Iterable[_Union[CellState, _Mapping]]] = ..., last: bool = ...) -> None: ...

class UploadResponse(_message.Message):
    __slots__ = ("stored", "rows", "expired_rows")
    STORED_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    EXPIRED_ROWS_FIELD_NUMBER: _ClassVar[int]
    stored: bool
    rows: int
    expired_rows: int
    def __init__(self, stored: bool = ..., rows: _Optional[int] = ..., expired_rows: _Optional[int] = ...) -> None: ...

class ClaimJobRequest(_message.Message):
    __slots__ = ("stream", "job", "fingerprint")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    JOB_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    stream: str
    job: str
    fingerprint: str
    def __init__(self, stream: _Optional[str] = ..., job: _Optional[str] = ..., fingerprint: _Optional[str] = ...) -> None: ...

class ClaimJobResponse(_message.Message):
    __slots__ = ("fingerprint",)
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    fingerprint: str
    def __init__(self, fingerprint: _Optional[str] = ...) -> None: ...

class StatusRequest(_message.Message):
    __slots__ = ("stream",)
    STREAM_FIELD_NUMBER: _ClassVar[int]
    stream: str
    def __init__(self, stream: _Optional[str] = ...) -> None: ...

class StatusResponse(_message.Message):
    __slots__ = ("id", "fault", "upstream", "streams", "senders", "dropped")
    ID_FIELD_NUMBER: _ClassVar[int]
    FAULT_FIELD_NUMBER: _ClassVar[int]
    UPSTREAM_FIELD_NUMBER: _ClassVar[int]
    STREAMS_FIELD_NUMBER: _ClassVar[int]
    SENDERS_FIELD_NUMBER: _ClassVar[int]
    DROPPED_FIELD_NUMBER: _ClassVar[int]
    id: str
    fault: str
    upstream: UpstreamStatus
    streams: _containers.RepeatedCompositeFieldContainer[StreamStatus]
    senders: _containers.RepeatedCompositeFieldContainer[SenderStatus]
    dropped: _containers.RepeatedCompositeFieldContainer[Dropped]
    def __init__(self, id: _Optional[str] = ..., fault: _Optional[str] = ..., upstream: _Optional[_Union[UpstreamStatus, _Mapping]] = ..., streams: _Optional[_Iterable[_Union[StreamStatus, _Mapping]]] = ..., senders: _Optional[_Iterable[_Union[SenderStatus, _Mapping]]] = ..., dropped: _Optional[_Iterable[_Union[Dropped, _Mapping]]] = ...) -> None: ...

class UpstreamStatus(_message.Message):
    __slots__ = ("address", "delivered_seconds", "problem", "refusals")
    class RefusalsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    DELIVERED_SECONDS_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    REFUSALS_FIELD_NUMBER: _ClassVar[int]
    address: str
    delivered_seconds: float
    problem: str
    refusals: _containers.ScalarMap[str, str]
    def __init__(self, address: _Optional[str] = ..., delivered_seconds: _Optional[float] = ..., problem: _Optional[str] = ..., refusals: _Optional[_Mapping[str, str]] = ...) -> None: ...

class StreamStatus(_message.Message):
    __slots__ = ("name", "spec", "rows", "cells", "bytes", "sources", "horizon", "omissions")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    BYTES_FIELD_NUMBER: _ClassVar[int]
    SOURCES_FIELD_NUMBER: _ClassVar[int]
    HORIZON_FIELD_NUMBER: _ClassVar[int]
    OMISSIONS_FIELD_NUMBER: _ClassVar[int]
    name: str
    spec: _summary_pb2.Spec
    rows: int
    cells: int
    bytes: int
    sources: int
    horizon: int
    omissions: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, name: _Optional[str] = ..., spec: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ..., rows: _Optional[int] = ..., cells: _Optional[int] = ..., bytes: _Optional[int] = ..., sources: _Optional[int] = ..., horizon: _Optional[int] = ..., omissions: _Optional[_Iterable[str]] = ...) -> None: ...

class SenderStatus(_message.Message):
    __slots__ = ("id", "address", "running", "quiet_seconds", "holdings", "refusals")
    class RefusalsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    ID_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    RUNNING_FIELD_NUMBER: _ClassVar[int]
    QUIET_SECONDS_FIELD_NUMBER: _ClassVar[int]
    HOLDINGS_FIELD_NUMBER: _ClassVar[int]
    REFUSALS_FIELD_NUMBER: _ClassVar[int]
    id: str
    address: str
    running: bool
    quiet_seconds: float
    holdings: _containers.RepeatedCompositeFieldContainer[Holding]
    refusals: _containers.ScalarMap[str, str]
    def __init__(self, id: _Optional[str] = ..., address: _Optional[str] = ..., running: bool = ..., quiet_seconds: _Optional[float] = ..., holdings: _Optional[_Iterable[_Union[Holding, _Mapping]]] = ..., refusals: _Optional[_Mapping[str, str]] = ...) -> None: ...

class Holding(_message.Message):
    __slots__ = ("stream", "rows", "counted_rows", "cells", "bytes", "version", "skipped_records", "lost_records")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    COUNTED_ROWS_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    BYTES_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_RECORDS_FIELD_NUMBER: _ClassVar[int]
    LOST_RECORDS_FIELD_NUMBER: _ClassVar[int]
    stream: str
    rows: int
    counted_rows: int
    cells: int
    bytes: int
    version: int
    skipped_records: int
    lost_records: int
    def __init__(self, stream: _Optional[str] = ..., rows: _Optional[int] = ..., counted_rows: _Optional[int] = ..., cells: _Optional[int] = ..., bytes: _Optional[int] = ..., version: _Optional[int] = ..., skipped_records: _Optional[int] = ..., lost_records: _Optional[int] = ...) -> None: ...

class Dropped(_message.Message):
    __slots__ = ("sender", "stream")
    SENDER_FIELD_NUMBER: _ClassVar[int]
    STREAM_FIELD_NUMBER: _ClassVar[int]
    sender: str
    stream: str
    def __init__(self, sender: _Optional[str] = ..., stream: _Optional[str] = ...) -> None: ...

class DropRequest(_message.Message):
    __slots__ = ("sender", "stream", "undo", "retire")
    SENDER_FIELD_NUMBER: _ClassVar[int]
    STREAM_FIELD_NUMBER: _ClassVar[int]
    UNDO_FIELD_NUMBER: _ClassVar[int]
    RETIRE_FIELD_NUMBER: _ClassVar[int]
    sender: str
    stream: str
    undo: bool
    retire: bool
    def __init__(self, sender: _Optional[str] = ..., stream: _Optional[str] = ..., undo: bool = ..., retire: bool = ...) -> None: ...

class DropResponse(_message.Message):
    __slots__ = ("senders", "rows")
    SENDERS_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    senders: _containers.RepeatedScalarFieldContainer[str]
    rows: int
    def __init__(self, senders: _Optional[_Iterable[str]] = ..., rows: _Optional[int] = ...) -> None: ...
