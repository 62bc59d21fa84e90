from copulastream.v1 import rows_pb2 as _rows_pb2
from copulastream.v1 import summary_pb2 as _summary_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Sequence(_message.Message):
    __slots__ = ("producer", "worker_id", "number", "checksum", "bookmark")
    PRODUCER_FIELD_NUMBER: _ClassVar[int]
    WORKER_ID_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    CHECKSUM_FIELD_NUMBER: _ClassVar[int]
    BOOKMARK_FIELD_NUMBER: _ClassVar[int]
    producer: str
    worker_id: str
    number: int
    checksum: int
    bookmark: str
    def __init__(self, producer: _Optional[str] = ..., worker_id: _Optional[str] = ..., number: _Optional[int] = ..., checksum: _Optional[int] = ..., bookmark: _Optional[str] = ...) -> None: ...

class SourceVersion(_message.Message):
    __slots__ = ("source", "version")
    SOURCE_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    source: str
    version: int
    def __init__(self, source: _Optional[str] = ..., version: _Optional[int] = ...) -> None: ...

class Delivered(_message.Message):
    __slots__ = ("source", "all_up_to", "none_after")
    SOURCE_FIELD_NUMBER: _ClassVar[int]
    ALL_UP_TO_FIELD_NUMBER: _ClassVar[int]
    NONE_AFTER_FIELD_NUMBER: _ClassVar[int]
    source: str
    all_up_to: int
    none_after: int
    def __init__(self, source: _Optional[str] = ..., all_up_to: _Optional[int] = ..., none_after: _Optional[int] = ...) -> None: ...

class SendRequest(_message.Message):
    __slots__ = ("stream", "spec", "rows", "sequence", "flush")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    FLUSH_FIELD_NUMBER: _ClassVar[int]
    stream: str
    spec: _summary_pb2.Spec
    rows: _rows_pb2.Rows
    sequence: Sequence
    flush: bool
    def __init__(self, stream: _Optional[str] = ..., spec: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ..., rows: _Optional[_Union[_rows_pb2.Rows, _Mapping]] = ..., sequence: _Optional[_Union[Sequence, _Mapping]] = ..., flush: bool = ...) -> None: ...

class SendResponse(_message.Message):
    __slots__ = ("rows", "expired_rows", "flush")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    EXPIRED_ROWS_FIELD_NUMBER: _ClassVar[int]
    FLUSH_FIELD_NUMBER: _ClassVar[int]
    rows: int
    expired_rows: int
    flush: FlushResponse
    def __init__(self, rows: _Optional[int] = ..., expired_rows: _Optional[int] = ..., flush: _Optional[_Union[FlushResponse, _Mapping]] = ...) -> None: ...

class IngestRequest(_message.Message):
    __slots__ = ("stream", "spec", "rows", "sequence", "commit", "paced")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    COMMIT_FIELD_NUMBER: _ClassVar[int]
    PACED_FIELD_NUMBER: _ClassVar[int]
    stream: str
    spec: _summary_pb2.Spec
    rows: _rows_pb2.Rows
    sequence: Sequence
    commit: bool
    paced: bool
    def __init__(self, stream: _Optional[str] = ..., spec: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ..., rows: _Optional[_Union[_rows_pb2.Rows, _Mapping]] = ..., sequence: _Optional[_Union[Sequence, _Mapping]] = ..., commit: bool = ..., paced: bool = ...) -> None: ...

class IngestResponse(_message.Message):
    __slots__ = ("number", "expired_rows", "stored", "taken", "window_bytes")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    EXPIRED_ROWS_FIELD_NUMBER: _ClassVar[int]
    STORED_FIELD_NUMBER: _ClassVar[int]
    TAKEN_FIELD_NUMBER: _ClassVar[int]
    WINDOW_BYTES_FIELD_NUMBER: _ClassVar[int]
    number: int
    expired_rows: int
    stored: SourceVersion
    taken: int
    window_bytes: int
    def __init__(self, number: _Optional[int] = ..., expired_rows: _Optional[int] = ..., stored: _Optional[_Union[SourceVersion, _Mapping]] = ..., taken: _Optional[int] = ..., window_bytes: _Optional[int] = ...) -> None: ...

class ResumeRequest(_message.Message):
    __slots__ = ("stream", "spec", "producer", "job", "sources", "wants_spec")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    PRODUCER_FIELD_NUMBER: _ClassVar[int]
    JOB_FIELD_NUMBER: _ClassVar[int]
    SOURCES_FIELD_NUMBER: _ClassVar[int]
    WANTS_SPEC_FIELD_NUMBER: _ClassVar[int]
    stream: str
    spec: _summary_pb2.Spec
    producer: str
    job: Job
    sources: _containers.RepeatedScalarFieldContainer[str]
    wants_spec: bool
    def __init__(self, stream: _Optional[str] = ..., spec: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ..., producer: _Optional[str] = ..., job: _Optional[_Union[Job, _Mapping]] = ..., sources: _Optional[_Iterable[str]] = ..., wants_spec: bool = ...) -> None: ...

class Job(_message.Message):
    __slots__ = ("input", "workers", "check_only", "lost_workers")
    INPUT_FIELD_NUMBER: _ClassVar[int]
    WORKERS_FIELD_NUMBER: _ClassVar[int]
    CHECK_ONLY_FIELD_NUMBER: _ClassVar[int]
    LOST_WORKERS_FIELD_NUMBER: _ClassVar[int]
    input: str
    workers: str
    check_only: bool
    lost_workers: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, input: _Optional[str] = ..., workers: _Optional[str] = ..., check_only: bool = ..., lost_workers: _Optional[_Iterable[str]] = ...) -> None: ...

class ResumeResponse(_message.Message):
    __slots__ = ("worker_id", "number", "checksum", "problem", "checksums", "stored", "delivered", "spec", "dropped_workers", "window_bytes", "bookmark")
    WORKER_ID_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    CHECKSUM_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    CHECKSUMS_FIELD_NUMBER: _ClassVar[int]
    STORED_FIELD_NUMBER: _ClassVar[int]
    DELIVERED_FIELD_NUMBER: _ClassVar[int]
    SPEC_FIELD_NUMBER: _ClassVar[int]
    DROPPED_WORKERS_FIELD_NUMBER: _ClassVar[int]
    WINDOW_BYTES_FIELD_NUMBER: _ClassVar[int]
    BOOKMARK_FIELD_NUMBER: _ClassVar[int]
    worker_id: str
    number: int
    checksum: int
    problem: str
    checksums: _containers.RepeatedScalarFieldContainer[int]
    stored: SourceVersion
    delivered: _containers.RepeatedCompositeFieldContainer[Delivered]
    spec: _summary_pb2.Spec
    dropped_workers: _containers.RepeatedScalarFieldContainer[str]
    window_bytes: int
    bookmark: str
    def __init__(self, worker_id: _Optional[str] = ..., number: _Optional[int] = ..., checksum: _Optional[int] = ..., problem: _Optional[str] = ..., checksums: _Optional[_Iterable[int]] = ..., stored: _Optional[_Union[SourceVersion, _Mapping]] = ..., delivered: _Optional[_Iterable[_Union[Delivered, _Mapping]]] = ..., spec: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ..., dropped_workers: _Optional[_Iterable[str]] = ..., window_bytes: _Optional[int] = ..., bookmark: _Optional[str] = ...) -> None: ...

class FlushRequest(_message.Message):
    __slots__ = ("stream", "producer", "number", "after")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    PRODUCER_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    AFTER_FIELD_NUMBER: _ClassVar[int]
    stream: str
    producer: str
    number: int
    after: int
    def __init__(self, stream: _Optional[str] = ..., producer: _Optional[str] = ..., number: _Optional[int] = ..., after: _Optional[int] = ...) -> None: ...

class FlushResponse(_message.Message):
    __slots__ = ("visible", "problem", "refused", "refused_cells")
    VISIBLE_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    REFUSED_FIELD_NUMBER: _ClassVar[int]
    REFUSED_CELLS_FIELD_NUMBER: _ClassVar[int]
    visible: bool
    problem: str
    refused: bool
    refused_cells: int
    def __init__(self, visible: bool = ..., problem: _Optional[str] = ..., refused: bool = ..., refused_cells: _Optional[int] = ...) -> None: ...
