from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional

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
    __slots__ = ("skipped",)
    SKIPPED_FIELD_NUMBER: _ClassVar[int]
    skipped: int
    def __init__(self, skipped: _Optional[int] = ...) -> None: ...
