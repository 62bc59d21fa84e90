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
    __slots__ = ("order", "structure", "describe", "cdf", "pdf", "probability", "sample", "fit", "quantile")
    ORDER_FIELD_NUMBER: _ClassVar[int]
    STRUCTURE_FIELD_NUMBER: _ClassVar[int]
    DESCRIBE_FIELD_NUMBER: _ClassVar[int]
    CDF_FIELD_NUMBER: _ClassVar[int]
    PDF_FIELD_NUMBER: _ClassVar[int]
    PROBABILITY_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_FIELD_NUMBER: _ClassVar[int]
    FIT_FIELD_NUMBER: _ClassVar[int]
    QUANTILE_FIELD_NUMBER: _ClassVar[int]
    order: _containers.RepeatedScalarFieldContainer[str]
    structure: str
    describe: VineDescribeQuestion
    cdf: VineCdfQuestion
    pdf: VinePdfQuestion
    probability: VineProbabilityQuestion
    sample: VineSampleQuestion
    fit: FitQuestion
    quantile: VineQuantileQuestion
    def __init__(self, order: _Optional[_Iterable[str]] = ..., structure: _Optional[str] = ..., describe: _Optional[_Union[VineDescribeQuestion, _Mapping]] = ..., cdf: _Optional[_Union[VineCdfQuestion, _Mapping]] = ..., pdf: _Optional[_Union[VinePdfQuestion, _Mapping]] = ..., probability: _Optional[_Union[VineProbabilityQuestion, _Mapping]] = ..., sample: _Optional[_Union[VineSampleQuestion, _Mapping]] = ..., fit: _Optional[_Union[FitQuestion, _Mapping]] = ..., quantile: _Optional[_Union[VineQuantileQuestion, _Mapping]] = ...) -> None: ...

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
    __slots__ = ("n", "seed", "given")
    N_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    GIVEN_FIELD_NUMBER: _ClassVar[int]
    n: int
    seed: int
    given: str
    def __init__(self, n: _Optional[int] = ..., seed: _Optional[int] = ..., given: _Optional[str] = ...) -> None: ...

class VineQuantileQuestion(_message.Message):
    __slots__ = ("column", "p", "given", "seed", "draws")
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    P_FIELD_NUMBER: _ClassVar[int]
    GIVEN_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    DRAWS_FIELD_NUMBER: _ClassVar[int]
    column: str
    p: _containers.RepeatedScalarFieldContainer[float]
    given: str
    seed: int
    draws: int
    def __init__(self, column: _Optional[str] = ..., p: _Optional[_Iterable[float]] = ..., given: _Optional[str] = ..., seed: _Optional[int] = ..., draws: _Optional[int] = ...) -> None: ...

class WeightedSumQuestion(_message.Message):
    __slots__ = ("weights", "quantile", "expected_shortfall", "mean")
    class WeightsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    QUANTILE_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_SHORTFALL_FIELD_NUMBER: _ClassVar[int]
    MEAN_FIELD_NUMBER: _ClassVar[int]
    weights: _containers.ScalarMap[str, float]
    quantile: SumQuantileQuestion
    expected_shortfall: SumShortfallQuestion
    mean: SumMeanQuestion
    def __init__(self, weights: _Optional[_Mapping[str, float]] = ..., quantile: _Optional[_Union[SumQuantileQuestion, _Mapping]] = ..., expected_shortfall: _Optional[_Union[SumShortfallQuestion, _Mapping]] = ..., mean: _Optional[_Union[SumMeanQuestion, _Mapping]] = ...) -> None: ...

class SumQuantileQuestion(_message.Message):
    __slots__ = ("p",)
    P_FIELD_NUMBER: _ClassVar[int]
    p: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, p: _Optional[_Iterable[float]] = ...) -> None: ...

class SumShortfallQuestion(_message.Message):
    __slots__ = ("p", "tail")
    P_FIELD_NUMBER: _ClassVar[int]
    TAIL_FIELD_NUMBER: _ClassVar[int]
    p: _containers.RepeatedScalarFieldContainer[float]
    tail: str
    def __init__(self, p: _Optional[_Iterable[float]] = ..., tail: _Optional[str] = ...) -> None: ...

class SumMeanQuestion(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ScoreQuestion(_message.Message):
    __slots__ = ("rows",)
    ROWS_FIELD_NUMBER: _ClassVar[int]
    rows: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, rows: _Optional[_Iterable[float]] = ...) -> None: ...

class Fits(_message.Message):
    __slots__ = ("items",)
    ITEMS_FIELD_NUMBER: _ClassVar[int]
    items: _containers.RepeatedCompositeFieldContainer[_answers_pb2.FittedFamily]
    def __init__(self, items: _Optional[_Iterable[_Union[_answers_pb2.FittedFamily, _Mapping]]] = ...) -> None: ...

class VineDescription(_message.Message):
    __slots__ = ("order", "kept_rows", "cautions", "first_tree", "checks")
    ORDER_FIELD_NUMBER: _ClassVar[int]
    KEPT_ROWS_FIELD_NUMBER: _ClassVar[int]
    CAUTIONS_FIELD_NUMBER: _ClassVar[int]
    FIRST_TREE_FIELD_NUMBER: _ClassVar[int]
    CHECKS_FIELD_NUMBER: _ClassVar[int]
    order: _containers.RepeatedScalarFieldContainer[str]
    kept_rows: int
    cautions: _containers.RepeatedScalarFieldContainer[str]
    first_tree: _containers.RepeatedCompositeFieldContainer[VineEdge]
    checks: _containers.RepeatedCompositeFieldContainer[PairCheck]
    def __init__(self, order: _Optional[_Iterable[str]] = ..., kept_rows: _Optional[int] = ..., cautions: _Optional[_Iterable[str]] = ..., first_tree: _Optional[_Iterable[_Union[VineEdge, _Mapping]]] = ..., checks: _Optional[_Iterable[_Union[PairCheck, _Mapping]]] = ...) -> None: ...

class VineEdge(_message.Message):
    __slots__ = ("columns",)
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, columns: _Optional[_Iterable[str]] = ...) -> None: ...

class PairCheck(_message.Message):
    __slots__ = ("columns", "rows", "tau", "vine_tau", "lower_tail", "vine_lower_tail", "upper_tail", "vine_upper_tail", "distance", "off")
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    TAU_FIELD_NUMBER: _ClassVar[int]
    VINE_TAU_FIELD_NUMBER: _ClassVar[int]
    LOWER_TAIL_FIELD_NUMBER: _ClassVar[int]
    VINE_LOWER_TAIL_FIELD_NUMBER: _ClassVar[int]
    UPPER_TAIL_FIELD_NUMBER: _ClassVar[int]
    VINE_UPPER_TAIL_FIELD_NUMBER: _ClassVar[int]
    DISTANCE_FIELD_NUMBER: _ClassVar[int]
    OFF_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedScalarFieldContainer[str]
    rows: int
    tau: float
    vine_tau: float
    lower_tail: float
    vine_lower_tail: float
    upper_tail: float
    vine_upper_tail: float
    distance: float
    off: bool
    def __init__(self, columns: _Optional[_Iterable[str]] = ..., rows: _Optional[int] = ..., tau: _Optional[float] = ..., vine_tau: _Optional[float] = ..., lower_tail: _Optional[float] = ..., vine_lower_tail: _Optional[float] = ..., upper_tail: _Optional[float] = ..., vine_upper_tail: _Optional[float] = ..., distance: _Optional[float] = ..., off: bool = ...) -> None: ...

class VineFit(_message.Message):
    __slots__ = ("columns", "order", "trees")
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    ORDER_FIELD_NUMBER: _ClassVar[int]
    TREES_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedScalarFieldContainer[str]
    order: _containers.RepeatedScalarFieldContainer[str]
    trees: _containers.RepeatedCompositeFieldContainer[_answers_pb2.FittedTree]
    def __init__(self, columns: _Optional[_Iterable[str]] = ..., order: _Optional[_Iterable[str]] = ..., trees: _Optional[_Iterable[_Union[_answers_pb2.FittedTree, _Mapping]]] = ...) -> None: ...
