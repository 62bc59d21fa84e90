from copulastream.v1 import drift_pb2 as _drift_pb2
from copulastream.v1 import models_pb2 as _models_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Question(_message.Message):
    __slots__ = ("shapes", "pair", "kendall_tau", "spearman_rho", "tail_dependence", "schweizer_wolff", "strongest", "vine", "weighted_sum", "score", "drift")
    class ShapesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Shape
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Shape, _Mapping]] = ...) -> None: ...
    SHAPES_FIELD_NUMBER: _ClassVar[int]
    PAIR_FIELD_NUMBER: _ClassVar[int]
    KENDALL_TAU_FIELD_NUMBER: _ClassVar[int]
    SPEARMAN_RHO_FIELD_NUMBER: _ClassVar[int]
    TAIL_DEPENDENCE_FIELD_NUMBER: _ClassVar[int]
    SCHWEIZER_WOLFF_FIELD_NUMBER: _ClassVar[int]
    STRONGEST_FIELD_NUMBER: _ClassVar[int]
    VINE_FIELD_NUMBER: _ClassVar[int]
    WEIGHTED_SUM_FIELD_NUMBER: _ClassVar[int]
    SCORE_FIELD_NUMBER: _ClassVar[int]
    DRIFT_FIELD_NUMBER: _ClassVar[int]
    shapes: _containers.MessageMap[str, Shape]
    pair: PairQuestion
    kendall_tau: KendallTauQuestion
    spearman_rho: SpearmanRhoQuestion
    tail_dependence: TailDependenceQuestion
    schweizer_wolff: SchweizerWolffQuestion
    strongest: StrongestQuestion
    vine: _models_pb2.VineQuestion
    weighted_sum: _models_pb2.WeightedSumQuestion
    score: _models_pb2.ScoreQuestion
    drift: _drift_pb2.DriftQuestion
    def __init__(self, shapes: _Optional[_Mapping[str, Shape]] = ..., pair: _Optional[_Union[PairQuestion, _Mapping]] = ..., kendall_tau: _Optional[_Union[KendallTauQuestion, _Mapping]] = ..., spearman_rho: _Optional[_Union[SpearmanRhoQuestion, _Mapping]] = ..., tail_dependence: _Optional[_Union[TailDependenceQuestion, _Mapping]] = ..., schweizer_wolff: _Optional[_Union[SchweizerWolffQuestion, _Mapping]] = ..., strongest: _Optional[_Union[StrongestQuestion, _Mapping]] = ..., vine: _Optional[_Union[_models_pb2.VineQuestion, _Mapping]] = ..., weighted_sum: _Optional[_Union[_models_pb2.WeightedSumQuestion, _Mapping]] = ..., score: _Optional[_Union[_models_pb2.ScoreQuestion, _Mapping]] = ..., drift: _Optional[_Union[_drift_pb2.DriftQuestion, _Mapping]] = ...) -> None: ...

class Shape(_message.Message):
    __slots__ = ("lengths",)
    LENGTHS_FIELD_NUMBER: _ClassVar[int]
    lengths: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, lengths: _Optional[_Iterable[int]] = ...) -> None: ...

class PairQuestion(_message.Message):
    __slots__ = ("first", "second", "cdf", "quantile", "probability", "kendall_tau", "spearman_rho", "tail_dependence", "compare", "pdf", "conditional_cdf", "sample", "fit", "describe", "mean", "expected_shortfall", "rank", "return_period", "isoline", "chi_bar", "schweizer_wolff", "independence", "weighted_sum")
    FIRST_FIELD_NUMBER: _ClassVar[int]
    SECOND_FIELD_NUMBER: _ClassVar[int]
    CDF_FIELD_NUMBER: _ClassVar[int]
    QUANTILE_FIELD_NUMBER: _ClassVar[int]
    PROBABILITY_FIELD_NUMBER: _ClassVar[int]
    KENDALL_TAU_FIELD_NUMBER: _ClassVar[int]
    SPEARMAN_RHO_FIELD_NUMBER: _ClassVar[int]
    TAIL_DEPENDENCE_FIELD_NUMBER: _ClassVar[int]
    COMPARE_FIELD_NUMBER: _ClassVar[int]
    PDF_FIELD_NUMBER: _ClassVar[int]
    CONDITIONAL_CDF_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_FIELD_NUMBER: _ClassVar[int]
    FIT_FIELD_NUMBER: _ClassVar[int]
    DESCRIBE_FIELD_NUMBER: _ClassVar[int]
    MEAN_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_SHORTFALL_FIELD_NUMBER: _ClassVar[int]
    RANK_FIELD_NUMBER: _ClassVar[int]
    RETURN_PERIOD_FIELD_NUMBER: _ClassVar[int]
    ISOLINE_FIELD_NUMBER: _ClassVar[int]
    CHI_BAR_FIELD_NUMBER: _ClassVar[int]
    SCHWEIZER_WOLFF_FIELD_NUMBER: _ClassVar[int]
    INDEPENDENCE_FIELD_NUMBER: _ClassVar[int]
    WEIGHTED_SUM_FIELD_NUMBER: _ClassVar[int]
    first: str
    second: str
    cdf: CdfQuestion
    quantile: QuantileQuestion
    probability: ProbabilityQuestion
    kendall_tau: KendallTauQuestion
    spearman_rho: SpearmanRhoQuestion
    tail_dependence: TailDependenceQuestion
    compare: CompareQuestion
    pdf: PdfQuestion
    conditional_cdf: ConditionalCdfQuestion
    sample: SampleQuestion
    fit: _models_pb2.FitQuestion
    describe: DescribeQuestion
    mean: MeanQuestion
    expected_shortfall: ExpectedShortfallQuestion
    rank: RankQuestion
    return_period: ReturnPeriodQuestion
    isoline: IsolineQuestion
    chi_bar: ChiBarQuestion
    schweizer_wolff: SchweizerWolffQuestion
    independence: IndependenceQuestion
    weighted_sum: _models_pb2.WeightedSumQuestion
    def __init__(self, first: _Optional[str] = ..., second: _Optional[str] = ..., cdf: _Optional[_Union[CdfQuestion, _Mapping]] = ..., quantile: _Optional[_Union[QuantileQuestion, _Mapping]] = ..., probability: _Optional[_Union[ProbabilityQuestion, _Mapping]] = ..., kendall_tau: _Optional[_Union[KendallTauQuestion, _Mapping]] = ..., spearman_rho: _Optional[_Union[SpearmanRhoQuestion, _Mapping]] = ..., tail_dependence: _Optional[_Union[TailDependenceQuestion, _Mapping]] = ..., compare: _Optional[_Union[CompareQuestion, _Mapping]] = ..., pdf: _Optional[_Union[PdfQuestion, _Mapping]] = ..., conditional_cdf: _Optional[_Union[ConditionalCdfQuestion, _Mapping]] = ..., sample: _Optional[_Union[SampleQuestion, _Mapping]] = ..., fit: _Optional[_Union[_models_pb2.FitQuestion, _Mapping]] = ..., describe: _Optional[_Union[DescribeQuestion, _Mapping]] = ..., mean: _Optional[_Union[MeanQuestion, _Mapping]] = ..., expected_shortfall: _Optional[_Union[ExpectedShortfallQuestion, _Mapping]] = ..., rank: _Optional[_Union[RankQuestion, _Mapping]] = ..., return_period: _Optional[_Union[ReturnPeriodQuestion, _Mapping]] = ..., isoline: _Optional[_Union[IsolineQuestion, _Mapping]] = ..., chi_bar: _Optional[_Union[ChiBarQuestion, _Mapping]] = ..., schweizer_wolff: _Optional[_Union[SchweizerWolffQuestion, _Mapping]] = ..., independence: _Optional[_Union[IndependenceQuestion, _Mapping]] = ..., weighted_sum: _Optional[_Union[_models_pb2.WeightedSumQuestion, _Mapping]] = ...) -> None: ...

class CdfQuestion(_message.Message):
    __slots__ = ("u", "v", "confidence", "resample")
    U_FIELD_NUMBER: _ClassVar[int]
    V_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLE_FIELD_NUMBER: _ClassVar[int]
    u: _containers.RepeatedScalarFieldContainer[float]
    v: _containers.RepeatedScalarFieldContainer[float]
    confidence: float
    resample: str
    def __init__(self, u: _Optional[_Iterable[float]] = ..., v: _Optional[_Iterable[float]] = ..., confidence: _Optional[float] = ..., resample: _Optional[str] = ...) -> None: ...

class QuantileQuestion(_message.Message):
    __slots__ = ("column", "p", "given", "confidence", "resample")
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    P_FIELD_NUMBER: _ClassVar[int]
    GIVEN_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLE_FIELD_NUMBER: _ClassVar[int]
    column: str
    p: _containers.RepeatedScalarFieldContainer[float]
    given: str
    confidence: float
    resample: str
    def __init__(self, column: _Optional[str] = ..., p: _Optional[_Iterable[float]] = ..., given: _Optional[str] = ..., confidence: _Optional[float] = ..., resample: _Optional[str] = ...) -> None: ...

class ProbabilityQuestion(_message.Message):
    __slots__ = ("condition", "given", "confidence", "resample")
    CONDITION_FIELD_NUMBER: _ClassVar[int]
    GIVEN_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLE_FIELD_NUMBER: _ClassVar[int]
    condition: str
    given: str
    confidence: float
    resample: str
    def __init__(self, condition: _Optional[str] = ..., given: _Optional[str] = ..., confidence: _Optional[float] = ..., resample: _Optional[str] = ...) -> None: ...

class KendallTauQuestion(_message.Message):
    __slots__ = ("confidence", "resample")
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLE_FIELD_NUMBER: _ClassVar[int]
    confidence: float
    resample: str
    def __init__(self, confidence: _Optional[float] = ..., resample: _Optional[str] = ...) -> None: ...

class SpearmanRhoQuestion(_message.Message):
    __slots__ = ("confidence", "resample")
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLE_FIELD_NUMBER: _ClassVar[int]
    confidence: float
    resample: str
    def __init__(self, confidence: _Optional[float] = ..., resample: _Optional[str] = ...) -> None: ...

class TailDependenceQuestion(_message.Message):
    __slots__ = ("p", "corner", "confidence", "resample")
    P_FIELD_NUMBER: _ClassVar[int]
    CORNER_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLE_FIELD_NUMBER: _ClassVar[int]
    p: _containers.RepeatedScalarFieldContainer[float]
    corner: str
    confidence: float
    resample: str
    def __init__(self, p: _Optional[_Iterable[float]] = ..., corner: _Optional[str] = ..., confidence: _Optional[float] = ..., resample: _Optional[str] = ...) -> None: ...

class CompareQuestion(_message.Message):
    __slots__ = ("resample",)
    RESAMPLE_FIELD_NUMBER: _ClassVar[int]
    resample: str
    def __init__(self, resample: _Optional[str] = ...) -> None: ...

class PdfQuestion(_message.Message):
    __slots__ = ("u", "v")
    U_FIELD_NUMBER: _ClassVar[int]
    V_FIELD_NUMBER: _ClassVar[int]
    u: _containers.RepeatedScalarFieldContainer[float]
    v: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, u: _Optional[_Iterable[float]] = ..., v: _Optional[_Iterable[float]] = ...) -> None: ...

class ConditionalCdfQuestion(_message.Message):
    __slots__ = ("column", "p", "at")
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    P_FIELD_NUMBER: _ClassVar[int]
    AT_FIELD_NUMBER: _ClassVar[int]
    column: str
    p: _containers.RepeatedScalarFieldContainer[float]
    at: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, column: _Optional[str] = ..., p: _Optional[_Iterable[float]] = ..., at: _Optional[_Iterable[float]] = ...) -> None: ...

class SampleQuestion(_message.Message):
    __slots__ = ("n", "seed", "given")
    N_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    GIVEN_FIELD_NUMBER: _ClassVar[int]
    n: int
    seed: int
    given: str
    def __init__(self, n: _Optional[int] = ..., seed: _Optional[int] = ..., given: _Optional[str] = ...) -> None: ...

class DescribeQuestion(_message.Message):
    __slots__ = ("confidence", "resample")
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLE_FIELD_NUMBER: _ClassVar[int]
    confidence: float
    resample: str
    def __init__(self, confidence: _Optional[float] = ..., resample: _Optional[str] = ...) -> None: ...

class MeanQuestion(_message.Message):
    __slots__ = ("column", "given", "confidence", "resample")
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    GIVEN_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLE_FIELD_NUMBER: _ClassVar[int]
    column: str
    given: str
    confidence: float
    resample: str
    def __init__(self, column: _Optional[str] = ..., given: _Optional[str] = ..., confidence: _Optional[float] = ..., resample: _Optional[str] = ...) -> None: ...

class ExpectedShortfallQuestion(_message.Message):
    __slots__ = ("column", "p", "tail", "given", "confidence", "resample")
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    P_FIELD_NUMBER: _ClassVar[int]
    TAIL_FIELD_NUMBER: _ClassVar[int]
    GIVEN_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLE_FIELD_NUMBER: _ClassVar[int]
    column: str
    p: _containers.RepeatedScalarFieldContainer[float]
    tail: str
    given: str
    confidence: float
    resample: str
    def __init__(self, column: _Optional[str] = ..., p: _Optional[_Iterable[float]] = ..., tail: _Optional[str] = ..., given: _Optional[str] = ..., confidence: _Optional[float] = ..., resample: _Optional[str] = ...) -> None: ...

class RankQuestion(_message.Message):
    __slots__ = ("column", "values", "confidence", "resample")
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLE_FIELD_NUMBER: _ClassVar[int]
    column: str
    values: _containers.RepeatedScalarFieldContainer[float]
    confidence: float
    resample: str
    def __init__(self, column: _Optional[str] = ..., values: _Optional[_Iterable[float]] = ..., confidence: _Optional[float] = ..., resample: _Optional[str] = ...) -> None: ...

class ReturnPeriodQuestion(_message.Message):
    __slots__ = ("condition", "per_year", "confidence", "resample")
    CONDITION_FIELD_NUMBER: _ClassVar[int]
    PER_YEAR_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLE_FIELD_NUMBER: _ClassVar[int]
    condition: str
    per_year: float
    confidence: float
    resample: str
    def __init__(self, condition: _Optional[str] = ..., per_year: _Optional[float] = ..., confidence: _Optional[float] = ..., resample: _Optional[str] = ...) -> None: ...

class IsolineQuestion(_message.Message):
    __slots__ = ("years", "per_year", "kind")
    YEARS_FIELD_NUMBER: _ClassVar[int]
    PER_YEAR_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    years: float
    per_year: float
    kind: str
    def __init__(self, years: _Optional[float] = ..., per_year: _Optional[float] = ..., kind: _Optional[str] = ...) -> None: ...

class ChiBarQuestion(_message.Message):
    __slots__ = ("p", "corner", "confidence", "resample")
    P_FIELD_NUMBER: _ClassVar[int]
    CORNER_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLE_FIELD_NUMBER: _ClassVar[int]
    p: _containers.RepeatedScalarFieldContainer[float]
    corner: str
    confidence: float
    resample: str
    def __init__(self, p: _Optional[_Iterable[float]] = ..., corner: _Optional[str] = ..., confidence: _Optional[float] = ..., resample: _Optional[str] = ...) -> None: ...

class SchweizerWolffQuestion(_message.Message):
    __slots__ = ("confidence", "resample")
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLE_FIELD_NUMBER: _ClassVar[int]
    confidence: float
    resample: str
    def __init__(self, confidence: _Optional[float] = ..., resample: _Optional[str] = ...) -> None: ...

class IndependenceQuestion(_message.Message):
    __slots__ = ("resample",)
    RESAMPLE_FIELD_NUMBER: _ClassVar[int]
    resample: str
    def __init__(self, resample: _Optional[str] = ...) -> None: ...

class StrongestQuestion(_message.Message):
    __slots__ = ("k", "measure", "p", "confidence", "resample")
    K_FIELD_NUMBER: _ClassVar[int]
    MEASURE_FIELD_NUMBER: _ClassVar[int]
    P_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLE_FIELD_NUMBER: _ClassVar[int]
    k: int
    measure: str
    p: float
    confidence: float
    resample: str
    def __init__(self, k: _Optional[int] = ..., measure: _Optional[str] = ..., p: _Optional[float] = ..., confidence: _Optional[float] = ..., resample: _Optional[str] = ...) -> None: ...
