from copulastream.v1 import pair_pb2 as _pair_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Envelope(_message.Message):
    __slots__ = ("signature", "version", "body", "checksum")
    SIGNATURE_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    BODY_FIELD_NUMBER: _ClassVar[int]
    CHECKSUM_FIELD_NUMBER: _ClassVar[int]
    signature: str
    version: int
    body: bytes
    checksum: int
    def __init__(self, signature: _Optional[str] = ..., version: _Optional[int] = ..., body: _Optional[bytes] = ..., checksum: _Optional[int] = ...) -> None: ...

class Table(_message.Message):
    __slots__ = ("spec", "cells", "held")
    SPEC_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    HELD_FIELD_NUMBER: _ClassVar[int]
    spec: Spec
    cells: _containers.RepeatedCompositeFieldContainer[KeyedCell]
    held: HeldCells
    def __init__(self, spec: _Optional[_Union[Spec, _Mapping]] = ..., cells: _Optional[_Iterable[_Union[KeyedCell, _Mapping]]] = ..., held: _Optional[_Union[HeldCells, _Mapping]] = ...) -> None: ...

class HeldCells(_message.Message):
    __slots__ = ("labels", "index", "rows")
    LABELS_FIELD_NUMBER: _ClassVar[int]
    INDEX_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    labels: _containers.RepeatedCompositeFieldContainer[LabelValues]
    index: _pair_pb2.PackedRows
    rows: _pair_pb2.PackedRows
    def __init__(self, labels: _Optional[_Iterable[_Union[LabelValues, _Mapping]]] = ..., index: _Optional[_Union[_pair_pb2.PackedRows, _Mapping]] = ..., rows: _Optional[_Union[_pair_pb2.PackedRows, _Mapping]] = ...) -> None: ...

class LabelValues(_message.Message):
    __slots__ = ("values",)
    VALUES_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, values: _Optional[_Iterable[str]] = ...) -> None: ...

class Spec(_message.Message):
    __slots__ = ("columns", "pairs", "accuracy", "by", "time", "window", "timezone", "keep_rows", "hold_rows", "earlier")
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    PAIRS_FIELD_NUMBER: _ClassVar[int]
    ACCURACY_FIELD_NUMBER: _ClassVar[int]
    BY_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    WINDOW_FIELD_NUMBER: _ClassVar[int]
    TIMEZONE_FIELD_NUMBER: _ClassVar[int]
    KEEP_ROWS_FIELD_NUMBER: _ClassVar[int]
    HOLD_ROWS_FIELD_NUMBER: _ClassVar[int]
    EARLIER_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedScalarFieldContainer[str]
    pairs: _containers.RepeatedCompositeFieldContainer[ColumnPair]
    accuracy: _pair_pb2.Accuracy
    by: _containers.RepeatedScalarFieldContainer[str]
    time: str
    window: str
    timezone: str
    keep_rows: int
    hold_rows: bool
    earlier: _containers.RepeatedCompositeFieldContainer[Spec]
    def __init__(self, columns: _Optional[_Iterable[str]] = ..., pairs: _Optional[_Iterable[_Union[ColumnPair, _Mapping]]] = ..., accuracy: _Optional[_Union[_pair_pb2.Accuracy, _Mapping]] = ..., by: _Optional[_Iterable[str]] = ..., time: _Optional[str] = ..., window: _Optional[str] = ..., timezone: _Optional[str] = ..., keep_rows: _Optional[int] = ..., hold_rows: bool = ..., earlier: _Optional[_Iterable[_Union[Spec, _Mapping]]] = ...) -> None: ...

class ColumnPair(_message.Message):
    __slots__ = ("x", "y")
    X_FIELD_NUMBER: _ClassVar[int]
    Y_FIELD_NUMBER: _ClassVar[int]
    x: int
    y: int
    def __init__(self, x: _Optional[int] = ..., y: _Optional[int] = ...) -> None: ...

class CellKey(_message.Message):
    __slots__ = ("labels", "window_start")
    LABELS_FIELD_NUMBER: _ClassVar[int]
    WINDOW_START_FIELD_NUMBER: _ClassVar[int]
    labels: _containers.RepeatedScalarFieldContainer[str]
    window_start: int
    def __init__(self, labels: _Optional[_Iterable[str]] = ..., window_start: _Optional[int] = ...) -> None: ...

class KeyedCell(_message.Message):
    __slots__ = ("key", "cell")
    KEY_FIELD_NUMBER: _ClassVar[int]
    CELL_FIELD_NUMBER: _ClassVar[int]
    key: CellKey
    cell: Cell
    def __init__(self, key: _Optional[_Union[CellKey, _Mapping]] = ..., cell: _Optional[_Union[Cell, _Mapping]] = ...) -> None: ...

class Cell(_message.Message):
    __slots__ = ("rows", "skipped", "pairs", "kept", "held")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_FIELD_NUMBER: _ClassVar[int]
    PAIRS_FIELD_NUMBER: _ClassVar[int]
    KEPT_FIELD_NUMBER: _ClassVar[int]
    HELD_FIELD_NUMBER: _ClassVar[int]
    rows: int
    skipped: int
    pairs: _containers.RepeatedCompositeFieldContainer[_pair_pb2.Pair]
    kept: KeptRows
    held: _pair_pb2.PackedRows
    def __init__(self, rows: _Optional[int] = ..., skipped: _Optional[int] = ..., pairs: _Optional[_Iterable[_Union[_pair_pb2.Pair, _Mapping]]] = ..., kept: _Optional[_Union[KeptRows, _Mapping]] = ..., held: _Optional[_Union[_pair_pb2.PackedRows, _Mapping]] = ...) -> None: ...

class KeptRows(_message.Message):
    __slots__ = ("rows", "data")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    rows: int
    data: bytes
    def __init__(self, rows: _Optional[int] = ..., data: _Optional[bytes] = ...) -> None: ...
