from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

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
    __slots__ = ("rows", "skipped", "x_whole", "y_whole", "summaries", "tuples", "planes", "packed", "accuracy")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_FIELD_NUMBER: _ClassVar[int]
    X_WHOLE_FIELD_NUMBER: _ClassVar[int]
    Y_WHOLE_FIELD_NUMBER: _ClassVar[int]
    SUMMARIES_FIELD_NUMBER: _ClassVar[int]
    TUPLES_FIELD_NUMBER: _ClassVar[int]
    PLANES_FIELD_NUMBER: _ClassVar[int]
    PACKED_FIELD_NUMBER: _ClassVar[int]
    ACCURACY_FIELD_NUMBER: _ClassVar[int]
    rows: int
    skipped: int
    x_whole: bool
    y_whole: bool
    summaries: int
    tuples: int
    planes: _containers.RepeatedScalarFieldContainer[int]
    packed: bytes
    accuracy: Accuracy
    def __init__(self, rows: _Optional[int] = ..., skipped: _Optional[int] = ..., x_whole: bool = ..., y_whole: bool = ..., summaries: _Optional[int] = ..., tuples: _Optional[int] = ..., planes: _Optional[_Iterable[int]] = ..., packed: _Optional[bytes] = ..., accuracy: _Optional[_Union[Accuracy, _Mapping]] = ...) -> None: ...

class PackedRows(_message.Message):
    __slots__ = ("rows", "columns", "weighted", "packed")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    WEIGHTED_FIELD_NUMBER: _ClassVar[int]
    PACKED_FIELD_NUMBER: _ClassVar[int]
    rows: int
    columns: _containers.RepeatedCompositeFieldContainer[PackedColumn]
    weighted: bool
    packed: bytes
    def __init__(self, rows: _Optional[int] = ..., columns: _Optional[_Iterable[_Union[PackedColumn, _Mapping]]] = ..., weighted: bool = ..., packed: _Optional[bytes] = ...) -> None: ...

class PackedColumn(_message.Message):
    __slots__ = ("planes", "decimals", "least", "listed")
    PLANES_FIELD_NUMBER: _ClassVar[int]
    DECIMALS_FIELD_NUMBER: _ClassVar[int]
    LEAST_FIELD_NUMBER: _ClassVar[int]
    LISTED_FIELD_NUMBER: _ClassVar[int]
    planes: int
    decimals: int
    least: int
    listed: int
    def __init__(self, planes: _Optional[int] = ..., decimals: _Optional[int] = ..., least: _Optional[int] = ..., listed: _Optional[int] = ...) -> None: ...
