from copulastream.v1 import answers_pb2 as _answers_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class DriftQuestion(_message.Message):
    __slots__ = ("by", "columns", "false_alarms", "resample")
    BY_FIELD_NUMBER: _ClassVar[int]
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    FALSE_ALARMS_FIELD_NUMBER: _ClassVar[int]
    RESAMPLE_FIELD_NUMBER: _ClassVar[int]
    by: _containers.RepeatedScalarFieldContainer[str]
    columns: _containers.RepeatedScalarFieldContainer[str]
    false_alarms: float
    resample: str
    def __init__(self, by: _Optional[_Iterable[str]] = ..., columns: _Optional[_Iterable[str]] = ..., false_alarms: _Optional[float] = ..., resample: _Optional[str] = ...) -> None: ...

class Drift(_message.Message):
    __slots__ = ("alarm", "p_value", "false_alarms", "tests", "rows", "baseline_rows", "changes", "cautions")
    ALARM_FIELD_NUMBER: _ClassVar[int]
    P_VALUE_FIELD_NUMBER: _ClassVar[int]
    FALSE_ALARMS_FIELD_NUMBER: _ClassVar[int]
    TESTS_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    BASELINE_ROWS_FIELD_NUMBER: _ClassVar[int]
    CHANGES_FIELD_NUMBER: _ClassVar[int]
    CAUTIONS_FIELD_NUMBER: _ClassVar[int]
    alarm: bool
    p_value: float
    false_alarms: float
    tests: int
    rows: int
    baseline_rows: int
    changes: _containers.RepeatedCompositeFieldContainer[Change]
    cautions: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, alarm: bool = ..., p_value: _Optional[float] = ..., false_alarms: _Optional[float] = ..., tests: _Optional[int] = ..., rows: _Optional[int] = ..., baseline_rows: _Optional[int] = ..., changes: _Optional[_Iterable[_Union[Change, _Mapping]]] = ..., cautions: _Optional[_Iterable[str]] = ...) -> None: ...

class Change(_message.Message):
    __slots__ = ("group", "kind", "columns", "measure", "before", "now", "p_value", "moved", "periods", "text")
    GROUP_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    MEASURE_FIELD_NUMBER: _ClassVar[int]
    BEFORE_FIELD_NUMBER: _ClassVar[int]
    NOW_FIELD_NUMBER: _ClassVar[int]
    P_VALUE_FIELD_NUMBER: _ClassVar[int]
    MOVED_FIELD_NUMBER: _ClassVar[int]
    PERIODS_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    group: _containers.RepeatedScalarFieldContainer[str]
    kind: str
    columns: _containers.RepeatedScalarFieldContainer[str]
    measure: str
    before: _answers_pb2.Estimate
    now: _answers_pb2.Estimate
    p_value: float
    moved: bool
    periods: int
    text: str
    def __init__(self, group: _Optional[_Iterable[str]] = ..., kind: _Optional[str] = ..., columns: _Optional[_Iterable[str]] = ..., measure: _Optional[str] = ..., before: _Optional[_Union[_answers_pb2.Estimate, _Mapping]] = ..., now: _Optional[_Union[_answers_pb2.Estimate, _Mapping]] = ..., p_value: _Optional[float] = ..., moved: bool = ..., periods: _Optional[int] = ..., text: _Optional[str] = ...) -> None: ...
