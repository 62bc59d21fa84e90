from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Corner(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    CORNER_UNSPECIFIED: _ClassVar[Corner]
    CORNER_LOWER: _ClassVar[Corner]
    CORNER_UPPER: _ClassVar[Corner]
    CORNER_LOWER_UPPER: _ClassVar[Corner]
    CORNER_UPPER_LOWER: _ClassVar[Corner]
CORNER_UNSPECIFIED: Corner
CORNER_LOWER: Corner
CORNER_UPPER: Corner
CORNER_LOWER_UPPER: Corner
CORNER_UPPER_LOWER: Corner

class Estimate(_message.Message):
    __slots__ = ("value", "lower", "upper", "support", "cautions", "shape", "interval", "confidence", "resampled", "columns")
    VALUE_FIELD_NUMBER: _ClassVar[int]
    LOWER_FIELD_NUMBER: _ClassVar[int]
    UPPER_FIELD_NUMBER: _ClassVar[int]
    SUPPORT_FIELD_NUMBER: _ClassVar[int]
    CAUTIONS_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    INTERVAL_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLED_FIELD_NUMBER: _ClassVar[int]
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    value: _containers.RepeatedScalarFieldContainer[float]
    lower: _containers.RepeatedScalarFieldContainer[float]
    upper: _containers.RepeatedScalarFieldContainer[float]
    support: int
    cautions: _containers.RepeatedScalarFieldContainer[str]
    shape: _containers.RepeatedScalarFieldContainer[int]
    interval: Interval
    confidence: float
    resampled: str
    columns: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, value: _Optional[_Iterable[float]] = ..., lower: _Optional[_Iterable[float]] = ..., upper: _Optional[_Iterable[float]] = ..., support: _Optional[int] = ..., cautions: _Optional[_Iterable[str]] = ..., shape: _Optional[_Iterable[int]] = ..., interval: _Optional[_Union[Interval, _Mapping]] = ..., confidence: _Optional[float] = ..., resampled: _Optional[str] = ..., columns: _Optional[_Iterable[str]] = ...) -> None: ...

class Interval(_message.Message):
    __slots__ = ("low", "high", "shape")
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    low: _containers.RepeatedScalarFieldContainer[float]
    high: _containers.RepeatedScalarFieldContainer[float]
    shape: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, low: _Optional[_Iterable[float]] = ..., high: _Optional[_Iterable[float]] = ..., shape: _Optional[_Iterable[int]] = ...) -> None: ...

class Numbers(_message.Message):
    __slots__ = ("values", "shape")
    VALUES_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    shape: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, values: _Optional[_Iterable[float]] = ..., shape: _Optional[_Iterable[int]] = ...) -> None: ...

class Comparison(_message.Message):
    __slots__ = ("value", "lower", "upper", "cautions", "u", "v", "difference", "p_value", "resampled")
    VALUE_FIELD_NUMBER: _ClassVar[int]
    LOWER_FIELD_NUMBER: _ClassVar[int]
    UPPER_FIELD_NUMBER: _ClassVar[int]
    CAUTIONS_FIELD_NUMBER: _ClassVar[int]
    U_FIELD_NUMBER: _ClassVar[int]
    V_FIELD_NUMBER: _ClassVar[int]
    DIFFERENCE_FIELD_NUMBER: _ClassVar[int]
    P_VALUE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLED_FIELD_NUMBER: _ClassVar[int]
    value: float
    lower: float
    upper: float
    cautions: _containers.RepeatedScalarFieldContainer[str]
    u: float
    v: float
    difference: float
    p_value: float
    resampled: str
    def __init__(self, value: _Optional[float] = ..., lower: _Optional[float] = ..., upper: _Optional[float] = ..., cautions: _Optional[_Iterable[str]] = ..., u: _Optional[float] = ..., v: _Optional[float] = ..., difference: _Optional[float] = ..., p_value: _Optional[float] = ..., resampled: _Optional[str] = ...) -> None: ...

class Independence(_message.Message):
    __slots__ = ("p_value", "resampled", "cautions")
    P_VALUE_FIELD_NUMBER: _ClassVar[int]
    RESAMPLED_FIELD_NUMBER: _ClassVar[int]
    CAUTIONS_FIELD_NUMBER: _ClassVar[int]
    p_value: float
    resampled: str
    cautions: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, p_value: _Optional[float] = ..., resampled: _Optional[str] = ..., cautions: _Optional[_Iterable[str]] = ...) -> None: ...

class Ranking(_message.Message):
    __slots__ = ("items",)
    ITEMS_FIELD_NUMBER: _ClassVar[int]
    items: _containers.RepeatedCompositeFieldContainer[RankedPair]
    def __init__(self, items: _Optional[_Iterable[_Union[RankedPair, _Mapping]]] = ...) -> None: ...

class RankedPair(_message.Message):
    __slots__ = ("columns", "measure", "estimate")
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    MEASURE_FIELD_NUMBER: _ClassVar[int]
    ESTIMATE_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedScalarFieldContainer[str]
    measure: str
    estimate: Estimate
    def __init__(self, columns: _Optional[_Iterable[str]] = ..., measure: _Optional[str] = ..., estimate: _Optional[_Union[Estimate, _Mapping]] = ...) -> None: ...

class Coverage(_message.Message):
    __slots__ = ("rows", "sources", "incomplete", "left_out", "windows", "since", "until", "quietest_seconds", "pending_rows")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    SOURCES_FIELD_NUMBER: _ClassVar[int]
    INCOMPLETE_FIELD_NUMBER: _ClassVar[int]
    LEFT_OUT_FIELD_NUMBER: _ClassVar[int]
    WINDOWS_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    QUIETEST_SECONDS_FIELD_NUMBER: _ClassVar[int]
    PENDING_ROWS_FIELD_NUMBER: _ClassVar[int]
    rows: int
    sources: int
    incomplete: bool
    left_out: _containers.RepeatedScalarFieldContainer[str]
    windows: int
    since: _timestamp_pb2.Timestamp
    until: _timestamp_pb2.Timestamp
    quietest_seconds: float
    pending_rows: int
    def __init__(self, rows: _Optional[int] = ..., sources: _Optional[int] = ..., incomplete: bool = ..., left_out: _Optional[_Iterable[str]] = ..., windows: _Optional[int] = ..., since: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., until: _Optional[_Union[_timestamp_pb2.Timestamp, _Mapping]] = ..., quietest_seconds: _Optional[float] = ..., pending_rows: _Optional[int] = ...) -> None: ...

class Description(_message.Message):
    __slots__ = ("rows", "skipped", "margins", "kendall_tau", "spearman_rho", "tails", "columns")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_FIELD_NUMBER: _ClassVar[int]
    MARGINS_FIELD_NUMBER: _ClassVar[int]
    KENDALL_TAU_FIELD_NUMBER: _ClassVar[int]
    SPEARMAN_RHO_FIELD_NUMBER: _ClassVar[int]
    TAILS_FIELD_NUMBER: _ClassVar[int]
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    rows: int
    skipped: int
    margins: _containers.RepeatedCompositeFieldContainer[MarginDescription]
    kendall_tau: Estimate
    spearman_rho: Estimate
    tails: _containers.RepeatedCompositeFieldContainer[TailDescription]
    columns: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, rows: _Optional[int] = ..., skipped: _Optional[int] = ..., margins: _Optional[_Iterable[_Union[MarginDescription, _Mapping]]] = ..., kendall_tau: _Optional[_Union[Estimate, _Mapping]] = ..., spearman_rho: _Optional[_Union[Estimate, _Mapping]] = ..., tails: _Optional[_Iterable[_Union[TailDescription, _Mapping]]] = ..., columns: _Optional[_Iterable[str]] = ...) -> None: ...

class MarginDescription(_message.Message):
    __slots__ = ("column", "levels", "quantiles")
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    LEVELS_FIELD_NUMBER: _ClassVar[int]
    QUANTILES_FIELD_NUMBER: _ClassVar[int]
    column: str
    levels: _containers.RepeatedScalarFieldContainer[float]
    quantiles: Estimate
    def __init__(self, column: _Optional[str] = ..., levels: _Optional[_Iterable[float]] = ..., quantiles: _Optional[_Union[Estimate, _Mapping]] = ...) -> None: ...

class TailDescription(_message.Message):
    __slots__ = ("corner", "level", "dependence")
    CORNER_FIELD_NUMBER: _ClassVar[int]
    LEVEL_FIELD_NUMBER: _ClassVar[int]
    DEPENDENCE_FIELD_NUMBER: _ClassVar[int]
    corner: Corner
    level: float
    dependence: Estimate
    def __init__(self, corner: _Optional[_Union[Corner, str]] = ..., level: _Optional[float] = ..., dependence: _Optional[_Union[Estimate, _Mapping]] = ...) -> None: ...

class FittedFamily(_message.Message):
    __slots__ = ("family", "rotation", "parameters", "tau", "loglik", "bic", "distance", "cautions", "margins")
    FAMILY_FIELD_NUMBER: _ClassVar[int]
    ROTATION_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    TAU_FIELD_NUMBER: _ClassVar[int]
    LOGLIK_FIELD_NUMBER: _ClassVar[int]
    BIC_FIELD_NUMBER: _ClassVar[int]
    DISTANCE_FIELD_NUMBER: _ClassVar[int]
    CAUTIONS_FIELD_NUMBER: _ClassVar[int]
    MARGINS_FIELD_NUMBER: _ClassVar[int]
    family: str
    rotation: int
    parameters: _containers.RepeatedScalarFieldContainer[float]
    tau: float
    loglik: float
    bic: float
    distance: Estimate
    cautions: _containers.RepeatedScalarFieldContainer[str]
    margins: _containers.RepeatedCompositeFieldContainer[FittedMargin]
    def __init__(self, family: _Optional[str] = ..., rotation: _Optional[int] = ..., parameters: _Optional[_Iterable[float]] = ..., tau: _Optional[float] = ..., loglik: _Optional[float] = ..., bic: _Optional[float] = ..., distance: _Optional[_Union[Estimate, _Mapping]] = ..., cautions: _Optional[_Iterable[str]] = ..., margins: _Optional[_Iterable[_Union[FittedMargin, _Mapping]]] = ...) -> None: ...

class FittedMargin(_message.Message):
    __slots__ = ("column", "least", "greatest", "rows", "whole", "shape")
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    LEAST_FIELD_NUMBER: _ClassVar[int]
    GREATEST_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    WHOLE_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    column: str
    least: _containers.RepeatedScalarFieldContainer[float]
    greatest: _containers.RepeatedScalarFieldContainer[float]
    rows: _containers.RepeatedScalarFieldContainer[float]
    whole: bool
    shape: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, column: _Optional[str] = ..., least: _Optional[_Iterable[float]] = ..., greatest: _Optional[_Iterable[float]] = ..., rows: _Optional[_Iterable[float]] = ..., whole: bool = ..., shape: _Optional[_Iterable[int]] = ...) -> None: ...

class Approximation(_message.Message):
    __slots__ = ("value", "error", "seed", "draws", "cautions", "shape")
    VALUE_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    DRAWS_FIELD_NUMBER: _ClassVar[int]
    CAUTIONS_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    value: _containers.RepeatedScalarFieldContainer[float]
    error: _containers.RepeatedScalarFieldContainer[float]
    seed: int
    draws: int
    cautions: _containers.RepeatedScalarFieldContainer[str]
    shape: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, value: _Optional[_Iterable[float]] = ..., error: _Optional[_Iterable[float]] = ..., seed: _Optional[int] = ..., draws: _Optional[int] = ..., cautions: _Optional[_Iterable[str]] = ..., shape: _Optional[_Iterable[int]] = ...) -> None: ...

class FittedTree(_message.Message):
    __slots__ = ("pairs",)
    PAIRS_FIELD_NUMBER: _ClassVar[int]
    pairs: _containers.RepeatedCompositeFieldContainer[FittedPair]
    def __init__(self, pairs: _Optional[_Iterable[_Union[FittedPair, _Mapping]]] = ...) -> None: ...

class FittedPair(_message.Message):
    __slots__ = ("columns", "given", "fit")
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    GIVEN_FIELD_NUMBER: _ClassVar[int]
    FIT_FIELD_NUMBER: _ClassVar[int]
    columns: _containers.RepeatedScalarFieldContainer[str]
    given: _containers.RepeatedScalarFieldContainer[str]
    fit: FittedFamily
    def __init__(self, columns: _Optional[_Iterable[str]] = ..., given: _Optional[_Iterable[str]] = ..., fit: _Optional[_Union[FittedFamily, _Mapping]] = ...) -> None: ...
