from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class Accuracy(_message.Message):
    __slots__ = ("epsilon", "tail_epsilon", "tail_floor")
    EPSILON_FIELD_NUMBER: _ClassVar[int]
    TAIL_EPSILON_FIELD_NUMBER: _ClassVar[int]
    TAIL_FLOOR_FIELD_NUMBER: _ClassVar[int]
    epsilon: float
    tail_epsilon: float
    tail_floor: float
    def __init__(self, epsilon: _Optional[float] = ..., tail_epsilon: _Optional[float] = ..., tail_floor: _Optional[float] = ...) -> None: ...

class Pair(_message.Message):
    __slots__ = ("rows", "skipped", "x_whole", "y_whole", "summaries", "tuples", "planes", "packed")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_FIELD_NUMBER: _ClassVar[int]
    X_WHOLE_FIELD_NUMBER: _ClassVar[int]
    Y_WHOLE_FIELD_NUMBER: _ClassVar[int]
    SUMMARIES_FIELD_NUMBER: _ClassVar[int]
    TUPLES_FIELD_NUMBER: _ClassVar[int]
    PLANES_FIELD_NUMBER: _ClassVar[int]
    PACKED_FIELD_NUMBER: _ClassVar[int]
    rows: int
    skipped: int
    x_whole: bool
    y_whole: bool
    summaries: int
    tuples: int
    planes: _containers.RepeatedScalarFieldContainer[int]
    packed: bytes
    def __init__(self, rows: _Optional[int] = ..., skipped: _Optional[int] = ..., x_whole: bool = ..., y_whole: bool = ..., summaries: _Optional[int] = ..., tuples: _Optional[int] = ..., planes: _Optional[_Iterable[int]] = ..., packed: _Optional[bytes] = ...) -> None: ...
