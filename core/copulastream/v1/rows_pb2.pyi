from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Rows(_message.Message):
    __slots__ = ("columns", "labels", "times", "packed_times", "weights", "packed_weights", "typed_labels")
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    LABELS_FIELD_NUMBER: _ClassVar[int]
    TIMES_FIELD_NUMBER: _ClassVar[int]
    PACKED_TIMES_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    PACKED_WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    TYPED_LABELS_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedCompositeFieldContainer[NumberColumn]
    labels: _containers.RepeatedCompositeFieldContainer[LabelColumn]
    times: _containers.RepeatedScalarFieldContainer[str]
    packed_times: bytes
    weights: _containers.RepeatedScalarFieldContainer[int]
    packed_weights: bytes
    typed_labels: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, columns: _Optional[_Iterable[_Union[NumberColumn, _Mapping]]] = ..., labels: _Optional[_Iterable[_Union[LabelColumn, _Mapping]]] = ..., times: _Optional[_Iterable[str]] = ..., packed_times: _Optional[bytes] = ..., weights: _Optional[_Iterable[int]] = ..., packed_weights: _Optional[bytes] = ..., typed_labels: _Optional[_Iterable[bytes]] = ...) -> None: ...

class NumberColumn(_message.Message):
    __slots__ = ("name", "values", "packed_values")
    NAME_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    PACKED_VALUES_FIELD_NUMBER: _ClassVar[int]
    name: str
    values: _containers.RepeatedScalarFieldContainer[float]
    packed_values: bytes
    def __init__(self, name: _Optional[str] = ..., values: _Optional[_Iterable[float]] = ..., packed_values: _Optional[bytes] = ...) -> None: ...

class LabelColumn(_message.Message):
    __slots__ = ("name", "values", "packed_codes")
    NAME_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    PACKED_CODES_FIELD_NUMBER: _ClassVar[int]
    name: str
    values: _containers.RepeatedScalarFieldContainer[str]
    packed_codes: bytes
    def __init__(self, name: _Optional[str] = ..., values: _Optional[_Iterable[str]] = ..., packed_codes: _Optional[bytes] = ...) -> None: ...
