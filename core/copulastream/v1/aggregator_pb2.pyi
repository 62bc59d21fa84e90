from copulastream.v1 import query_pb2 as _query_pb2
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

class LossState(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    LOSS_STATE_UNSPECIFIED: _ClassVar[LossState]
    LOSS_STATE_IN_DOUBT: _ClassVar[LossState]
    LOSS_STATE_LOST: _ClassVar[LossState]
    LOSS_STATE_GIVEN_UP: _ClassVar[LossState]
REFUSAL_REASON_UNSPECIFIED: RefusalReason
REFUSAL_REASON_LIMIT: RefusalReason
REFUSAL_REASON_CYCLE: RefusalReason
REFUSAL_REASON_DROPPED: RefusalReason
LOSS_STATE_UNSPECIFIED: LossState
LOSS_STATE_IN_DOUBT: LossState
LOSS_STATE_LOST: LossState
LOSS_STATE_GIVEN_UP: LossState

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
    __slots__ = ("coverage", "path", "omissions", "rows", "peers")
    class CoverageEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    class RowsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    PATH_FIELD_NUMBER: _ClassVar[int]
    OMISSIONS_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    PEERS_FIELD_NUMBER: _ClassVar[int]
    coverage: _containers.ScalarMap[str, int]
    path: _containers.RepeatedScalarFieldContainer[str]
    omissions: _containers.RepeatedScalarFieldContainer[str]
    rows: _containers.ScalarMap[str, int]
    peers: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, coverage: _Optional[_Mapping[str, int]] = ..., path: _Optional[_Iterable[str]] = ..., omissions: _Optional[_Iterable[str]] = ..., rows: _Optional[_Mapping[str, int]] = ..., peers: _Optional[_Iterable[str]] = ...) -> None: ...

class CellState(_message.Message):
    __slots__ = ("key", "version", "summary", "lineage", "oversized_bytes", "base_version", "rows", "continued")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    LINEAGE_FIELD_NUMBER: _ClassVar[int]
    OVERSIZED_BYTES_FIELD_NUMBER: _ClassVar[int]
    BASE_VERSION_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    CONTINUED_FIELD_NUMBER: _ClassVar[int]
    key: _summary_pb2.CellKey
    version: int
    summary: bytes
    lineage: Lineage
    oversized_bytes: int
    base_version: int
    rows: int
    continued: bool
    def __init__(self, key: _Optional[_Union[_summary_pb2.CellKey, _Mapping]] = ..., version: _Optional[int] = ..., summary: _Optional[bytes] = ..., lineage: _Optional[_Union[Lineage, _Mapping]] = ..., oversized_bytes: _Optional[int] = ..., base_version: _Optional[int] = ..., rows: _Optional[int] = ..., continued: bool = ...) -> None: ...

class Tally(_message.Message):
    __slots__ = ("rows", "due_rows", "version", "horizon", "earlier_runs", "erasures")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    DUE_ROWS_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    HORIZON_FIELD_NUMBER: _ClassVar[int]
    EARLIER_RUNS_FIELD_NUMBER: _ClassVar[int]
    ERASURES_FIELD_NUMBER: _ClassVar[int]
    rows: int
    due_rows: int
    version: int
    horizon: int
    earlier_runs: _containers.RepeatedScalarFieldContainer[str]
    erasures: int
    def __init__(self, rows: _Optional[int] = ..., due_rows: _Optional[int] = ..., version: _Optional[int] = ..., horizon: _Optional[int] = ..., earlier_runs: _Optional[_Iterable[str]] = ..., erasures: _Optional[int] = ...) -> None: ...

class Checkpoint(_message.Message):
    __slots__ = ("offset", "skipped_records", "lost_records", "topic_id", "unreadable_records", "omissions", "last_offset", "last_checksum", "rewritten_at", "labels")
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_RECORDS_FIELD_NUMBER: _ClassVar[int]
    LOST_RECORDS_FIELD_NUMBER: _ClassVar[int]
    TOPIC_ID_FIELD_NUMBER: _ClassVar[int]
    UNREADABLE_RECORDS_FIELD_NUMBER: _ClassVar[int]
    OMISSIONS_FIELD_NUMBER: _ClassVar[int]
    LAST_OFFSET_FIELD_NUMBER: _ClassVar[int]
    LAST_CHECKSUM_FIELD_NUMBER: _ClassVar[int]
    REWRITTEN_AT_FIELD_NUMBER: _ClassVar[int]
    LABELS_FIELD_NUMBER: _ClassVar[int]
    offset: int
    skipped_records: int
    lost_records: int
    topic_id: str
    unreadable_records: int
    omissions: _containers.RepeatedScalarFieldContainer[str]
    last_offset: int
    last_checksum: int
    rewritten_at: int
    labels: int
    def __init__(self, offset: _Optional[int] = ..., skipped_records: _Optional[int] = ..., lost_records: _Optional[int] = ..., topic_id: _Optional[str] = ..., unreadable_records: _Optional[int] = ..., omissions: _Optional[_Iterable[str]] = ..., last_offset: _Optional[int] = ..., last_checksum: _Optional[int] = ..., rewritten_at: _Optional[int] = ..., labels: _Optional[int] = ...) -> None: ...

class SyncRequest(_message.Message):
    __slots__ = ("sender", "replaces_site_run", "erasures")
    SENDER_FIELD_NUMBER: _ClassVar[int]
    REPLACES_SITE_RUN_FIELD_NUMBER: _ClassVar[int]
    ERASURES_FIELD_NUMBER: _ClassVar[int]
    sender: Sender
    replaces_site_run: str
    erasures: ErasureIds
    def __init__(self, sender: _Optional[_Union[Sender, _Mapping]] = ..., replaces_site_run: _Optional[str] = ..., erasures: _Optional[_Union[ErasureIds, _Mapping]] = ...) -> None: ...

class SyncResponse(_message.Message):
    __slots__ = ("aggregator_run", "other_site_run", "stream", "cells", "checkpoint", "terms", "rolled", "complete_version", "erasure", "altered")
    AGGREGATOR_RUN_FIELD_NUMBER: _ClassVar[int]
    OTHER_SITE_RUN_FIELD_NUMBER: _ClassVar[int]
    STREAM_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    CHECKPOINT_FIELD_NUMBER: _ClassVar[int]
    TERMS_FIELD_NUMBER: _ClassVar[int]
    ROLLED_FIELD_NUMBER: _ClassVar[int]
    COMPLETE_VERSION_FIELD_NUMBER: _ClassVar[int]
    ERASURE_FIELD_NUMBER: _ClassVar[int]
    ALTERED_FIELD_NUMBER: _ClassVar[int]
    aggregator_run: str
    other_site_run: str
    stream: str
    cells: _containers.RepeatedCompositeFieldContainer[HeldCell]
    checkpoint: Checkpoint
    terms: Terms
    rolled: str
    complete_version: int
    erasure: Erasure
    altered: _summary_pb2.Spec
    def __init__(self, aggregator_run: _Optional[str] = ..., other_site_run: _Optional[str] = ..., stream: _Optional[str] = ..., cells: _Optional[_Iterable[_Union[HeldCell, _Mapping]]] = ..., checkpoint: _Optional[_Union[Checkpoint, _Mapping]] = ..., terms: _Optional[_Union[Terms, _Mapping]] = ..., rolled: _Optional[str] = ..., complete_version: _Optional[int] = ..., erasure: _Optional[_Union[Erasure, _Mapping]] = ..., altered: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ...) -> None: ...

class Terms(_message.Message):
    __slots__ = ("protocol", "summary_streams")
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_STREAMS_FIELD_NUMBER: _ClassVar[int]
    protocol: int
    summary_streams: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, protocol: _Optional[int] = ..., summary_streams: _Optional[_Iterable[str]] = ...) -> None: ...

class HeldCell(_message.Message):
    __slots__ = ("key", "version", "fingerprint", "rows")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    key: _summary_pb2.CellKey
    version: int
    fingerprint: bytes
    rows: int
    def __init__(self, key: _Optional[_Union[_summary_pb2.CellKey, _Mapping]] = ..., version: _Optional[int] = ..., fingerprint: _Optional[bytes] = ..., rows: _Optional[int] = ...) -> None: ...

class PushRequest(_message.Message):
    __slots__ = ("sender", "aggregator_run", "stream", "spec", "checkpoint", "cells", "last", "tally", "completes_version", "rolled", "applies_erasures")
    SENDER_FIELD_NUMBER: _ClassVar[int]
    AGGREGATOR_RUN_FIELD_NUMBER: _ClassVar[int]
    STREAM_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    CHECKPOINT_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    LAST_FIELD_NUMBER: _ClassVar[int]
    TALLY_FIELD_NUMBER: _ClassVar[int]
    COMPLETES_VERSION_FIELD_NUMBER: _ClassVar[int]
    ROLLED_FIELD_NUMBER: _ClassVar[int]
    APPLIES_ERASURES_FIELD_NUMBER: _ClassVar[int]
    sender: Sender
    aggregator_run: str
    stream: str
    spec: _summary_pb2.Spec
    checkpoint: Checkpoint
    cells: _containers.RepeatedCompositeFieldContainer[CellState]
    last: bool
    tally: Tally
    completes_version: int
    rolled: str
    applies_erasures: bool
    def __init__(self, sender: _Optional[_Union[Sender, _Mapping]] = ..., aggregator_run: _Optional[str] = ..., stream: _Optional[str] = ..., spec: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ..., checkpoint: _Optional[_Union[Checkpoint, _Mapping]] = ..., cells: _Optional[_Iterable[_Union[CellState, _Mapping]]] = ..., last: bool = ..., tally: _Optional[_Union[Tally, _Mapping]] = ..., completes_version: _Optional[int] = ..., rolled: _Optional[str] = ..., applies_erasures: bool = ...) -> None: ...

class PushResponse(_message.Message):
    __slots__ = ("aggregator_run", "refused", "horizon", "offset", "needs_whole", "hold_rows", "rolled", "altered")
    AGGREGATOR_RUN_FIELD_NUMBER: _ClassVar[int]
    REFUSED_FIELD_NUMBER: _ClassVar[int]
    HORIZON_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    NEEDS_WHOLE_FIELD_NUMBER: _ClassVar[int]
    HOLD_ROWS_FIELD_NUMBER: _ClassVar[int]
    ROLLED_FIELD_NUMBER: _ClassVar[int]
    ALTERED_FIELD_NUMBER: _ClassVar[int]
    aggregator_run: str
    refused: _containers.RepeatedCompositeFieldContainer[RefusedCells]
    horizon: int
    offset: int
    needs_whole: _containers.RepeatedScalarFieldContainer[int]
    hold_rows: bool
    rolled: str
    altered: _summary_pb2.Spec
    def __init__(self, aggregator_run: _Optional[str] = ..., refused: _Optional[_Iterable[_Union[RefusedCells, _Mapping]]] = ..., horizon: _Optional[int] = ..., offset: _Optional[int] = ..., needs_whole: _Optional[_Iterable[int]] = ..., hold_rows: bool = ..., rolled: _Optional[str] = ..., altered: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ...) -> None: ...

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
    __slots__ = ("sender", "publish", "reports", "tallies", "forgotten", "senders", "synced_run")
    class ReportsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: SiteReport
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[SiteReport, _Mapping]] = ...) -> None: ...
    class TalliesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Tally
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Tally, _Mapping]] = ...) -> None: ...
    SENDER_FIELD_NUMBER: _ClassVar[int]
    PUBLISH_FIELD_NUMBER: _ClassVar[int]
    REPORTS_FIELD_NUMBER: _ClassVar[int]
    TALLIES_FIELD_NUMBER: _ClassVar[int]
    FORGOTTEN_FIELD_NUMBER: _ClassVar[int]
    SENDERS_FIELD_NUMBER: _ClassVar[int]
    SYNCED_RUN_FIELD_NUMBER: _ClassVar[int]
    sender: Sender
    publish: _containers.RepeatedScalarFieldContainer[str]
    reports: _containers.MessageMap[str, SiteReport]
    tallies: _containers.MessageMap[str, Tally]
    forgotten: _containers.RepeatedScalarFieldContainer[str]
    senders: _containers.RepeatedCompositeFieldContainer[SenderStatus]
    synced_run: str
    def __init__(self, sender: _Optional[_Union[Sender, _Mapping]] = ..., publish: _Optional[_Iterable[str]] = ..., reports: _Optional[_Mapping[str, SiteReport]] = ..., tallies: _Optional[_Mapping[str, Tally]] = ..., forgotten: _Optional[_Iterable[str]] = ..., senders: _Optional[_Iterable[_Union[SenderStatus, _Mapping]]] = ..., synced_run: _Optional[str] = ...) -> None: ...

class SiteReport(_message.Message):
    __slots__ = ("quietest_seconds", "omissions", "pending_rows", "erasing", "erased_late")
    class ErasedLateEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    QUIETEST_SECONDS_FIELD_NUMBER: _ClassVar[int]
    OMISSIONS_FIELD_NUMBER: _ClassVar[int]
    PENDING_ROWS_FIELD_NUMBER: _ClassVar[int]
    ERASING_FIELD_NUMBER: _ClassVar[int]
    ERASED_LATE_FIELD_NUMBER: _ClassVar[int]
    quietest_seconds: float
    omissions: _containers.RepeatedScalarFieldContainer[str]
    pending_rows: int
    erasing: _containers.RepeatedScalarFieldContainer[str]
    erased_late: _containers.ScalarMap[str, int]
    def __init__(self, quietest_seconds: _Optional[float] = ..., omissions: _Optional[_Iterable[str]] = ..., pending_rows: _Optional[int] = ..., erasing: _Optional[_Iterable[str]] = ..., erased_late: _Optional[_Mapping[str, int]] = ...) -> None: ...

class HeartbeatResponse(_message.Message):
    __slots__ = ("aggregator_run", "horizons", "next_seconds", "rolled")
    class HorizonsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    class RolledEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    AGGREGATOR_RUN_FIELD_NUMBER: _ClassVar[int]
    HORIZONS_FIELD_NUMBER: _ClassVar[int]
    NEXT_SECONDS_FIELD_NUMBER: _ClassVar[int]
    ROLLED_FIELD_NUMBER: _ClassVar[int]
    aggregator_run: str
    horizons: _containers.ScalarMap[str, int]
    next_seconds: float
    rolled: _containers.ScalarMap[str, str]
    def __init__(self, aggregator_run: _Optional[str] = ..., horizons: _Optional[_Mapping[str, int]] = ..., next_seconds: _Optional[float] = ..., rolled: _Optional[_Mapping[str, str]] = ...) -> None: ...

class RestoreRequest(_message.Message):
    __slots__ = ("sender", "stream", "spec", "key", "follows_alterations")
    SENDER_FIELD_NUMBER: _ClassVar[int]
    STREAM_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    KEY_FIELD_NUMBER: _ClassVar[int]
    FOLLOWS_ALTERATIONS_FIELD_NUMBER: _ClassVar[int]
    sender: Sender
    stream: str
    spec: _summary_pb2.Spec
    key: _summary_pb2.CellKey
    follows_alterations: bool
    def __init__(self, sender: _Optional[_Union[Sender, _Mapping]] = ..., stream: _Optional[str] = ..., spec: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ..., key: _Optional[_Union[_summary_pb2.CellKey, _Mapping]] = ..., follows_alterations: bool = ...) -> None: ...

class RestoreResponse(_message.Message):
    __slots__ = ("aggregator_run", "checkpoint", "horizon", "cells", "terms", "rolled", "erasures", "altered")
    AGGREGATOR_RUN_FIELD_NUMBER: _ClassVar[int]
    CHECKPOINT_FIELD_NUMBER: _ClassVar[int]
    HORIZON_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    TERMS_FIELD_NUMBER: _ClassVar[int]
    ROLLED_FIELD_NUMBER: _ClassVar[int]
    ERASURES_FIELD_NUMBER: _ClassVar[int]
    ALTERED_FIELD_NUMBER: _ClassVar[int]
    aggregator_run: str
    checkpoint: Checkpoint
    horizon: int
    cells: _containers.RepeatedCompositeFieldContainer[CellState]
    terms: Terms
    rolled: str
    erasures: ErasureIds
    altered: _summary_pb2.Spec
    def __init__(self, aggregator_run: _Optional[str] = ..., checkpoint: _Optional[_Union[Checkpoint, _Mapping]] = ..., horizon: _Optional[int] = ..., cells: _Optional[_Iterable[_Union[CellState, _Mapping]]] = ..., terms: _Optional[_Union[Terms, _Mapping]] = ..., rolled: _Optional[str] = ..., erasures: _Optional[_Union[ErasureIds, _Mapping]] = ..., altered: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ...) -> None: ...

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

class ClaimSpecRequest(_message.Message):
    __slots__ = ("stream", "proposed")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    PROPOSED_FIELD_NUMBER: _ClassVar[int]
    stream: str
    proposed: _summary_pb2.Spec
    def __init__(self, stream: _Optional[str] = ..., proposed: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ...) -> None: ...

class ClaimSpecResponse(_message.Message):
    __slots__ = ("spec",)
    SPEC_FIELD_NUMBER: _ClassVar[int]
    spec: _summary_pb2.Spec
    def __init__(self, spec: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ...) -> None: ...

class GetProgressRequest(_message.Message):
    __slots__ = ("sender", "stream")
    SENDER_FIELD_NUMBER: _ClassVar[int]
    STREAM_FIELD_NUMBER: _ClassVar[int]
    sender: str
    stream: str
    def __init__(self, sender: _Optional[str] = ..., stream: _Optional[str] = ...) -> None: ...

class GetProgressResponse(_message.Message):
    __slots__ = ("complete_version", "newest_version", "dropped")
    COMPLETE_VERSION_FIELD_NUMBER: _ClassVar[int]
    NEWEST_VERSION_FIELD_NUMBER: _ClassVar[int]
    DROPPED_FIELD_NUMBER: _ClassVar[int]
    complete_version: int
    newest_version: int
    dropped: bool
    def __init__(self, complete_version: _Optional[int] = ..., newest_version: _Optional[int] = ..., dropped: bool = ...) -> None: ...

class EndedRun(_message.Message):
    __slots__ = ("sender", "version", "rows")
    SENDER_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    sender: str
    version: int
    rows: int
    def __init__(self, sender: _Optional[str] = ..., version: _Optional[int] = ..., rows: _Optional[int] = ...) -> None: ...

class ClaimRunsRequest(_message.Message):
    __slots__ = ("stream", "claimant", "runs")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    CLAIMANT_FIELD_NUMBER: _ClassVar[int]
    RUNS_FIELD_NUMBER: _ClassVar[int]
    stream: str
    claimant: str
    runs: _containers.RepeatedCompositeFieldContainer[EndedRun]
    def __init__(self, stream: _Optional[str] = ..., claimant: _Optional[str] = ..., runs: _Optional[_Iterable[_Union[EndedRun, _Mapping]]] = ...) -> None: ...

class ClaimRunsResponse(_message.Message):
    __slots__ = ("senders",)
    SENDERS_FIELD_NUMBER: _ClassVar[int]
    senders: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, senders: _Optional[_Iterable[str]] = ...) -> None: ...

class StatusRequest(_message.Message):
    __slots__ = ("stream",)
    STREAM_FIELD_NUMBER: _ClassVar[int]
    stream: str
    def __init__(self, stream: _Optional[str] = ...) -> None: ...

class StatusResponse(_message.Message):
    __slots__ = ("id", "fault", "upstream", "streams", "senders", "dropped", "warnings")
    ID_FIELD_NUMBER: _ClassVar[int]
    FAULT_FIELD_NUMBER: _ClassVar[int]
    UPSTREAM_FIELD_NUMBER: _ClassVar[int]
    STREAMS_FIELD_NUMBER: _ClassVar[int]
    SENDERS_FIELD_NUMBER: _ClassVar[int]
    DROPPED_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    id: str
    fault: str
    upstream: UpstreamStatus
    streams: _containers.RepeatedCompositeFieldContainer[StreamStatus]
    senders: _containers.RepeatedCompositeFieldContainer[SenderStatus]
    dropped: _containers.RepeatedCompositeFieldContainer[Dropped]
    warnings: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, id: _Optional[str] = ..., fault: _Optional[str] = ..., upstream: _Optional[_Union[UpstreamStatus, _Mapping]] = ..., streams: _Optional[_Iterable[_Union[StreamStatus, _Mapping]]] = ..., senders: _Optional[_Iterable[_Union[SenderStatus, _Mapping]]] = ..., dropped: _Optional[_Iterable[_Union[Dropped, _Mapping]]] = ..., warnings: _Optional[_Iterable[str]] = ...) -> None: ...

class UpstreamStatus(_message.Message):
    __slots__ = ("address", "delivered_seconds", "problem", "refusals", "sends_rows")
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
    SENDS_ROWS_FIELD_NUMBER: _ClassVar[int]
    address: str
    delivered_seconds: float
    problem: str
    refusals: _containers.ScalarMap[str, str]
    sends_rows: bool
    def __init__(self, address: _Optional[str] = ..., delivered_seconds: _Optional[float] = ..., problem: _Optional[str] = ..., refusals: _Optional[_Mapping[str, str]] = ..., sends_rows: bool = ...) -> None: ...

class StreamStatus(_message.Message):
    __slots__ = ("name", "spec", "rows", "cells", "bytes", "sources", "horizon", "omissions", "held_rows", "pending_rows", "rolled_up")
    class RolledUpEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    NAME_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    BYTES_FIELD_NUMBER: _ClassVar[int]
    SOURCES_FIELD_NUMBER: _ClassVar[int]
    HORIZON_FIELD_NUMBER: _ClassVar[int]
    OMISSIONS_FIELD_NUMBER: _ClassVar[int]
    HELD_ROWS_FIELD_NUMBER: _ClassVar[int]
    PENDING_ROWS_FIELD_NUMBER: _ClassVar[int]
    ROLLED_UP_FIELD_NUMBER: _ClassVar[int]
    name: str
    spec: _summary_pb2.Spec
    rows: int
    cells: int
    bytes: int
    sources: int
    horizon: int
    omissions: _containers.RepeatedScalarFieldContainer[str]
    held_rows: int
    pending_rows: int
    rolled_up: _containers.ScalarMap[str, int]
    def __init__(self, name: _Optional[str] = ..., spec: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ..., rows: _Optional[int] = ..., cells: _Optional[int] = ..., bytes: _Optional[int] = ..., sources: _Optional[int] = ..., horizon: _Optional[int] = ..., omissions: _Optional[_Iterable[str]] = ..., held_rows: _Optional[int] = ..., pending_rows: _Optional[int] = ..., rolled_up: _Optional[_Mapping[str, int]] = ...) -> None: ...

class SenderStatus(_message.Message):
    __slots__ = ("id", "address", "running", "quiet_seconds", "holdings", "refusals", "senders")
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
    SENDERS_FIELD_NUMBER: _ClassVar[int]
    id: str
    address: str
    running: bool
    quiet_seconds: float
    holdings: _containers.RepeatedCompositeFieldContainer[Holding]
    refusals: _containers.ScalarMap[str, str]
    senders: _containers.RepeatedCompositeFieldContainer[SenderStatus]
    def __init__(self, id: _Optional[str] = ..., address: _Optional[str] = ..., running: bool = ..., quiet_seconds: _Optional[float] = ..., holdings: _Optional[_Iterable[_Union[Holding, _Mapping]]] = ..., refusals: _Optional[_Mapping[str, str]] = ..., senders: _Optional[_Iterable[_Union[SenderStatus, _Mapping]]] = ...) -> None: ...

class Holding(_message.Message):
    __slots__ = ("stream", "rows", "counted_rows", "cells", "bytes", "version", "skipped_records", "lost_records", "held_rows", "sole_rows")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    COUNTED_ROWS_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    BYTES_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_RECORDS_FIELD_NUMBER: _ClassVar[int]
    LOST_RECORDS_FIELD_NUMBER: _ClassVar[int]
    HELD_ROWS_FIELD_NUMBER: _ClassVar[int]
    SOLE_ROWS_FIELD_NUMBER: _ClassVar[int]
    stream: str
    rows: int
    counted_rows: int
    cells: int
    bytes: int
    version: int
    skipped_records: int
    lost_records: int
    held_rows: int
    sole_rows: int
    def __init__(self, stream: _Optional[str] = ..., rows: _Optional[int] = ..., counted_rows: _Optional[int] = ..., cells: _Optional[int] = ..., bytes: _Optional[int] = ..., version: _Optional[int] = ..., skipped_records: _Optional[int] = ..., lost_records: _Optional[int] = ..., held_rows: _Optional[int] = ..., sole_rows: _Optional[int] = ...) -> None: ...

class Dropped(_message.Message):
    __slots__ = ("sender", "stream")
    SENDER_FIELD_NUMBER: _ClassVar[int]
    STREAM_FIELD_NUMBER: _ClassVar[int]
    sender: str
    stream: str
    def __init__(self, sender: _Optional[str] = ..., stream: _Optional[str] = ...) -> None: ...

class EraseRequest(_message.Message):
    __slots__ = ("id", "target", "dry_run")
    ID_FIELD_NUMBER: _ClassVar[int]
    TARGET_FIELD_NUMBER: _ClassVar[int]
    DRY_RUN_FIELD_NUMBER: _ClassVar[int]
    id: str
    target: _query_pb2.Target
    dry_run: bool
    def __init__(self, id: _Optional[str] = ..., target: _Optional[_Union[_query_pb2.Target, _Mapping]] = ..., dry_run: bool = ...) -> None: ...

class EraseResponse(_message.Message):
    __slots__ = ("rows", "waiting_for")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    WAITING_FOR_FIELD_NUMBER: _ClassVar[int]
    rows: int
    waiting_for: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, rows: _Optional[int] = ..., waiting_for: _Optional[_Iterable[str]] = ...) -> None: ...

class Erasure(_message.Message):
    __slots__ = ("id", "stream", "where", "since", "until", "age_seconds")
    ID_FIELD_NUMBER: _ClassVar[int]
    STREAM_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    AGE_SECONDS_FIELD_NUMBER: _ClassVar[int]
    id: str
    stream: str
    where: _containers.RepeatedCompositeFieldContainer[_query_pb2.LabelFilter]
    since: int
    until: int
    age_seconds: float
    def __init__(self, id: _Optional[str] = ..., stream: _Optional[str] = ..., where: _Optional[_Iterable[_Union[_query_pb2.LabelFilter, _Mapping]]] = ..., since: _Optional[int] = ..., until: _Optional[int] = ..., age_seconds: _Optional[float] = ...) -> None: ...

class ErasureIds(_message.Message):
    __slots__ = ("ids",)
    IDS_FIELD_NUMBER: _ClassVar[int]
    ids: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, ids: _Optional[_Iterable[str]] = ...) -> None: ...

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
    __slots__ = ("senders", "rows", "sole_rows")
    SENDERS_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    SOLE_ROWS_FIELD_NUMBER: _ClassVar[int]
    senders: _containers.RepeatedScalarFieldContainer[str]
    rows: int
    sole_rows: int
    def __init__(self, senders: _Optional[_Iterable[str]] = ..., rows: _Optional[int] = ..., sole_rows: _Optional[int] = ...) -> None: ...

class InventoryRequest(_message.Message):
    __slots__ = ("erasures", "jobs_after")
    ERASURES_FIELD_NUMBER: _ClassVar[int]
    JOBS_AFTER_FIELD_NUMBER: _ClassVar[int]
    erasures: ErasureIds
    jobs_after: float
    def __init__(self, erasures: _Optional[_Union[ErasureIds, _Mapping]] = ..., jobs_after: _Optional[float] = ...) -> None: ...

class InventoryResponse(_message.Message):
    __slots__ = ("id", "streams", "senders", "decisions", "jobs", "erasures", "unreadable", "losses", "lacks_erasures")
    ID_FIELD_NUMBER: _ClassVar[int]
    STREAMS_FIELD_NUMBER: _ClassVar[int]
    SENDERS_FIELD_NUMBER: _ClassVar[int]
    DECISIONS_FIELD_NUMBER: _ClassVar[int]
    JOBS_FIELD_NUMBER: _ClassVar[int]
    ERASURES_FIELD_NUMBER: _ClassVar[int]
    UNREADABLE_FIELD_NUMBER: _ClassVar[int]
    LOSSES_FIELD_NUMBER: _ClassVar[int]
    LACKS_ERASURES_FIELD_NUMBER: _ClassVar[int]
    id: str
    streams: _containers.RepeatedCompositeFieldContainer[PeerStream]
    senders: _containers.RepeatedCompositeFieldContainer[KnownSender]
    decisions: _containers.RepeatedCompositeFieldContainer[Decision]
    jobs: _containers.RepeatedCompositeFieldContainer[ClaimedJob]
    erasures: _containers.RepeatedCompositeFieldContainer[Erasure]
    unreadable: ErasureIds
    losses: _containers.RepeatedCompositeFieldContainer[Loss]
    lacks_erasures: bool
    def __init__(self, id: _Optional[str] = ..., streams: _Optional[_Iterable[_Union[PeerStream, _Mapping]]] = ..., senders: _Optional[_Iterable[_Union[KnownSender, _Mapping]]] = ..., decisions: _Optional[_Iterable[_Union[Decision, _Mapping]]] = ..., jobs: _Optional[_Iterable[_Union[ClaimedJob, _Mapping]]] = ..., erasures: _Optional[_Iterable[_Union[Erasure, _Mapping]]] = ..., unreadable: _Optional[_Union[ErasureIds, _Mapping]] = ..., losses: _Optional[_Iterable[_Union[Loss, _Mapping]]] = ..., lacks_erasures: bool = ...) -> None: ...

class Loss(_message.Message):
    __slots__ = ("stream", "erasure", "sender", "rows", "state")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    ERASURE_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    stream: str
    erasure: str
    sender: str
    rows: int
    state: LossState
    def __init__(self, stream: _Optional[str] = ..., erasure: _Optional[str] = ..., sender: _Optional[str] = ..., rows: _Optional[int] = ..., state: _Optional[_Union[LossState, str]] = ...) -> None: ...

class PeerStream(_message.Message):
    __slots__ = ("name", "rolled", "holdings", "altered")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ROLLED_FIELD_NUMBER: _ClassVar[int]
    HOLDINGS_FIELD_NUMBER: _ClassVar[int]
    ALTERED_FIELD_NUMBER: _ClassVar[int]
    name: str
    rolled: str
    holdings: _containers.RepeatedCompositeFieldContainer[PeerHolding]
    altered: _summary_pb2.Spec
    def __init__(self, name: _Optional[str] = ..., rolled: _Optional[str] = ..., holdings: _Optional[_Iterable[_Union[PeerHolding, _Mapping]]] = ..., altered: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ...) -> None: ...

class PeerHolding(_message.Message):
    __slots__ = ("sender", "version", "rows")
    SENDER_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    sender: str
    version: int
    rows: int
    def __init__(self, sender: _Optional[str] = ..., version: _Optional[int] = ..., rows: _Optional[int] = ...) -> None: ...

class KnownSender(_message.Message):
    __slots__ = ("last_word", "quiet_seconds", "retired")
    LAST_WORD_FIELD_NUMBER: _ClassVar[int]
    QUIET_SECONDS_FIELD_NUMBER: _ClassVar[int]
    RETIRED_FIELD_NUMBER: _ClassVar[int]
    last_word: HeartbeatRequest
    quiet_seconds: float
    retired: bool
    def __init__(self, last_word: _Optional[_Union[HeartbeatRequest, _Mapping]] = ..., quiet_seconds: _Optional[float] = ..., retired: bool = ...) -> None: ...

class Decision(_message.Message):
    __slots__ = ("stream", "sender", "at", "with_stream", "lifted")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    AT_FIELD_NUMBER: _ClassVar[int]
    WITH_STREAM_FIELD_NUMBER: _ClassVar[int]
    LIFTED_FIELD_NUMBER: _ClassVar[int]
    stream: str
    sender: str
    at: float
    with_stream: bool
    lifted: bool
    def __init__(self, stream: _Optional[str] = ..., sender: _Optional[str] = ..., at: _Optional[float] = ..., with_stream: bool = ..., lifted: bool = ...) -> None: ...

class ClaimedJob(_message.Message):
    __slots__ = ("stream", "name", "fingerprint", "claimed")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    CLAIMED_FIELD_NUMBER: _ClassVar[int]
    stream: str
    name: str
    fingerprint: str
    claimed: float
    def __init__(self, stream: _Optional[str] = ..., name: _Optional[str] = ..., fingerprint: _Optional[str] = ..., claimed: _Optional[float] = ...) -> None: ...

class CopyRequest(_message.Message):
    __slots__ = ("stream", "sender", "after_version", "rolled", "erasures")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    AFTER_VERSION_FIELD_NUMBER: _ClassVar[int]
    ROLLED_FIELD_NUMBER: _ClassVar[int]
    ERASURES_FIELD_NUMBER: _ClassVar[int]
    stream: str
    sender: str
    after_version: int
    rolled: str
    erasures: ErasureIds
    def __init__(self, stream: _Optional[str] = ..., sender: _Optional[str] = ..., after_version: _Optional[int] = ..., rolled: _Optional[str] = ..., erasures: _Optional[_Union[ErasureIds, _Mapping]] = ...) -> None: ...

class CopyResponse(_message.Message):
    __slots__ = ("spec", "version", "complete_version", "digest", "checkpoint", "rolls_up", "lost_rows", "damaged", "cells", "last")
    SPEC_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    COMPLETE_VERSION_FIELD_NUMBER: _ClassVar[int]
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    CHECKPOINT_FIELD_NUMBER: _ClassVar[int]
    ROLLS_UP_FIELD_NUMBER: _ClassVar[int]
    LOST_ROWS_FIELD_NUMBER: _ClassVar[int]
    DAMAGED_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    LAST_FIELD_NUMBER: _ClassVar[int]
    spec: _summary_pb2.Spec
    version: int
    complete_version: int
    digest: bytes
    checkpoint: Checkpoint
    rolls_up: bool
    lost_rows: int
    damaged: bool
    cells: _containers.RepeatedCompositeFieldContainer[CellState]
    last: bool
    def __init__(self, spec: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ..., version: _Optional[int] = ..., complete_version: _Optional[int] = ..., digest: _Optional[bytes] = ..., checkpoint: _Optional[_Union[Checkpoint, _Mapping]] = ..., rolls_up: bool = ..., lost_rows: _Optional[int] = ..., damaged: bool = ..., cells: _Optional[_Iterable[_Union[CellState, _Mapping]]] = ..., last: bool = ...) -> None: ...

class NudgeRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class NudgeResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class AlterRequest(_message.Message):
    __slots__ = ("stream", "add_columns", "add_pairs", "add_by", "epsilon", "tail_epsilon", "tail_floor", "hold_rows")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    ADD_COLUMNS_FIELD_NUMBER: _ClassVar[int]
    ADD_PAIRS_FIELD_NUMBER: _ClassVar[int]
    ADD_BY_FIELD_NUMBER: _ClassVar[int]
    EPSILON_FIELD_NUMBER: _ClassVar[int]
    TAIL_EPSILON_FIELD_NUMBER: _ClassVar[int]
    TAIL_FLOOR_FIELD_NUMBER: _ClassVar[int]
    HOLD_ROWS_FIELD_NUMBER: _ClassVar[int]
    stream: str
    add_columns: _containers.RepeatedScalarFieldContainer[str]
    add_pairs: _containers.RepeatedCompositeFieldContainer[NamedPair]
    add_by: _containers.RepeatedScalarFieldContainer[str]
    epsilon: float
    tail_epsilon: float
    tail_floor: float
    hold_rows: bool
    def __init__(self, stream: _Optional[str] = ..., add_columns: _Optional[_Iterable[str]] = ..., add_pairs: _Optional[_Iterable[_Union[NamedPair, _Mapping]]] = ..., add_by: _Optional[_Iterable[str]] = ..., epsilon: _Optional[float] = ..., tail_epsilon: _Optional[float] = ..., tail_floor: _Optional[float] = ..., hold_rows: bool = ...) -> None: ...

class NamedPair(_message.Message):
    __slots__ = ("first", "second")
    FIRST_FIELD_NUMBER: _ClassVar[int]
    SECOND_FIELD_NUMBER: _ClassVar[int]
    first: str
    second: str
    def __init__(self, first: _Optional[str] = ..., second: _Optional[str] = ...) -> None: ...

class AlterResponse(_message.Message):
    __slots__ = ("spec", "changed")
    SPEC_FIELD_NUMBER: _ClassVar[int]
    CHANGED_FIELD_NUMBER: _ClassVar[int]
    spec: _summary_pb2.Spec
    changed: bool
    def __init__(self, spec: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ..., changed: bool = ...) -> None: ...
