from copulastream.v1 import answers_pb2 as _answers_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class FitQuestion(_message.Message):
    __slots__ = ("families",)
    FAMILIES_FIELD_NUMBER: _ClassVar[int]
    families: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, families: _Optional[_Iterable[str]] = ...) -> None: ...

class VineQuestion(_message.Message):
    __slots__ = ("order", "describe", "cdf", "pdf", "probability", "sample", "fit")
    ORDER_FIELD_NUMBER: _ClassVar[int]
    DESCRIBE_FIELD_NUMBER: _ClassVar[int]
    CDF_FIELD_NUMBER: _ClassVar[int]
    PDF_FIELD_NUMBER: _ClassVar[int]
    PROBABILITY_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_FIELD_NUMBER: _ClassVar[int]
    FIT_FIELD_NUMBER: _ClassVar[int]
    order: _containers.RepeatedScalarFieldContainer[str]
    describe: VineDescribeQuestion
    cdf: VineCdfQuestion
    pdf: VinePdfQuestion
    probability: VineProbabilityQuestion
    sample: VineSampleQuestion
    fit: FitQuestion
    def __init__(self, order: _Optional[_Iterable[str]] = ..., describe: _Optional[_Union[VineDescribeQuestion, _Mapping]] = ..., cdf: _Optional[_Union[VineCdfQuestion, _Mapping]] = ..., pdf: _Optional[_Union[VinePdfQuestion, _Mapping]] = ..., probability: _Optional[_Union[VineProbabilityQuestion, _Mapping]] = ..., sample: _Optional[_Union[VineSampleQuestion, _Mapping]] = ..., fit: _Optional[_Union[FitQuestion, _Mapping]] = ...) -> None: ...

class VineDescribeQuestion(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class VineCdfQuestion(_message.Message):
    __slots__ = ("u", "seed", "draws")
    U_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    DRAWS_FIELD_NUMBER: _ClassVar[int]
    u: _containers.RepeatedScalarFieldContainer[float]
    seed: int
    draws: int
    def __init__(self, u: _Optional[_Iterable[float]] = ..., seed: _Optional[int] = ..., draws: _Optional[int] = ...) -> None: ...

class VinePdfQuestion(_message.Message):
    __slots__ = ("u",)
    U_FIELD_NUMBER: _ClassVar[int]
    u: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, u: _Optional[_Iterable[float]] = ...) -> None: ...

class VineProbabilityQuestion(_message.Message):
    __slots__ = ("condition", "given", "seed", "draws")
    CONDITION_FIELD_NUMBER: _ClassVar[int]
    GIVEN_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    DRAWS_FIELD_NUMBER: _ClassVar[int]
    condition: str
    given: str
    seed: int
    draws: int
    def __init__(self, condition: _Optional[str] = ..., given: _Optional[str] = ..., seed: _Optional[int] = ..., draws: _Optional[int] = ...) -> None: ...

class VineSampleQuestion(_message.Message):
    __slots__ = ("n", "seed")
    N_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    n: int
    seed: int
    def __init__(self, n: _Optional[int] = ..., seed: _Optional[int] = ...) -> None: ...

class Fits(_message.Message):
    __slots__ = ("items",)
    ITEMS_FIELD_NUMBER: _ClassVar[int]
    items: _containers.RepeatedCompositeFieldContainer[_answers_pb2.FittedFamily]
    def __init__(self, items: _Optional[_Iterable[_Union[_answers_pb2.FittedFamily, _Mapping]]] = ...) -> None: ...

class VineDescription(_message.Message):
    __slots__ = ("order", "kept_rows", "cautions")
    ORDER_FIELD_NUMBER: _ClassVar[int]
    KEPT_ROWS_FIELD_NUMBER: _ClassVar[int]
    CAUTIONS_FIELD_NUMBER: _ClassVar[int]
    order: _containers.RepeatedScalarFieldContainer[str]
    kept_rows: int
    cautions: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, order: _Optional[_Iterable[str]] = ..., kept_rows: _Optional[int] = ..., cautions: _Optional[_Iterable[str]] = ...) -> None: ...

class VineFit(_message.Message):
    __slots__ = ("columns", "order", "trees")
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    ORDER_FIELD_NUMBER: _ClassVar[int]
    TREES_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedScalarFieldContainer[str]
    order: _containers.RepeatedScalarFieldContainer[str]
    trees: _containers.RepeatedCompositeFieldContainer[_answers_pb2.FittedTree]
    def __init__(self, columns: _Optional[_Iterable[str]] = ..., order: _Optional[_Iterable[str]] = ..., trees: _Optional[_Iterable[_Union[_answers_pb2.FittedTree, _Mapping]]] = ...) -> None: ...
