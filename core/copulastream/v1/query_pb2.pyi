from copulastream.v1 import answers_pb2 as _answers_pb2
from copulastream.v1 import drift_pb2 as _drift_pb2
from copulastream.v1 import models_pb2 as _models_pb2
from copulastream.v1 import questions_pb2 as _questions_pb2
from copulastream.v1 import summary_pb2 as _summary_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Operator(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    OPERATOR_UNSPECIFIED: _ClassVar[Operator]
    OPERATOR_LT: _ClassVar[Operator]
    OPERATOR_LE: _ClassVar[Operator]
    OPERATOR_GT: _ClassVar[Operator]
    OPERATOR_GE: _ClassVar[Operator]
    OPERATOR_EQ: _ClassVar[Operator]
OPERATOR_UNSPECIFIED: Operator
OPERATOR_LT: Operator
OPERATOR_LE: Operator
OPERATOR_GT: Operator
OPERATOR_GE: Operator
OPERATOR_EQ: Operator

class Target(_message.Message):
    __slots__ = ("stream", "where", "since", "until", "pair", "coarsened", "decayed", "whole_windows")
    STREAM_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    SINCE_FIELD_NUMBER: _ClassVar[int]
    UNTIL_FIELD_NUMBER: _ClassVar[int]
    PAIR_FIELD_NUMBER: _ClassVar[int]
    COARSENED_FIELD_NUMBER: _ClassVar[int]
    DECAYED_FIELD_NUMBER: _ClassVar[int]
    WHOLE_WINDOWS_FIELD_NUMBER: _ClassVar[int]
    stream: str
    where: _containers.RepeatedCompositeFieldContainer[LabelFilter]
    since: str
    until: str
    pair: _containers.RepeatedScalarFieldContainer[str]
    coarsened: str
    decayed: str
    whole_windows: bool
    def __init__(self, stream: _Optional[str] = ..., where: _Optional[_Iterable[_Union[LabelFilter, _Mapping]]] = ..., since: _Optional[str] = ..., until: _Optional[str] = ..., pair: _Optional[_Iterable[str]] = ..., coarsened: _Optional[str] = ..., decayed: _Optional[str] = ..., whole_windows: bool = ...) -> None: ...

class LabelFilter(_message.Message):
    __slots__ = ("label", "values")
    LABEL_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    label: str
    values: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, label: _Optional[str] = ..., values: _Optional[_Iterable[str]] = ...) -> None: ...

class Group(_message.Message):
    __slots__ = ("values", "target")
    VALUES_FIELD_NUMBER: _ClassVar[int]
    TARGET_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[str]
    target: Target
    def __init__(self, values: _Optional[_Iterable[str]] = ..., target: _Optional[_Union[Target, _Mapping]] = ...) -> None: ...

class VineTarget(_message.Message):
    __slots__ = ("target", "order")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    ORDER_FIELD_NUMBER: _ClassVar[int]
    target: Target
    order: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ..., order: _Optional[_Iterable[str]] = ...) -> None: ...

class Condition(_message.Message):
    __slots__ = ("clauses", "either")
    CLAUSES_FIELD_NUMBER: _ClassVar[int]
    EITHER_FIELD_NUMBER: _ClassVar[int]
    clauses: _containers.RepeatedCompositeFieldContainer[Clause]
    either: bool
    def __init__(self, clauses: _Optional[_Iterable[_Union[Clause, _Mapping]]] = ..., either: bool = ...) -> None: ...

class Clause(_message.Message):
    __slots__ = ("column", "operator", "number", "level")
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    OPERATOR_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    LEVEL_FIELD_NUMBER: _ClassVar[int]
    column: str
    operator: Operator
    number: float
    level: float
    def __init__(self, column: _Optional[str] = ..., operator: _Optional[_Union[Operator, str]] = ..., number: _Optional[float] = ..., level: _Optional[float] = ...) -> None: ...

class AskRequest(_message.Message):
    __slots__ = ("target", "questions", "each_pair", "by", "other")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    QUESTIONS_FIELD_NUMBER: _ClassVar[int]
    EACH_PAIR_FIELD_NUMBER: _ClassVar[int]
    BY_FIELD_NUMBER: _ClassVar[int]
    OTHER_FIELD_NUMBER: _ClassVar[int]
    target: Target
    questions: _containers.RepeatedCompositeFieldContainer[_questions_pb2.Question]
    each_pair: bool
    by: _containers.RepeatedScalarFieldContainer[str]
    other: Target
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ..., questions: _Optional[_Iterable[_Union[_questions_pb2.Question, _Mapping]]] = ..., each_pair: bool = ..., by: _Optional[_Iterable[str]] = ..., other: _Optional[_Union[Target, _Mapping]] = ...) -> None: ...

class AskResponse(_message.Message):
    __slots__ = ("answers", "coverage", "skipped", "groups", "other_coverage")
    ANSWERS_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_FIELD_NUMBER: _ClassVar[int]
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    OTHER_COVERAGE_FIELD_NUMBER: _ClassVar[int]
    answers: _containers.RepeatedCompositeFieldContainer[Answer]
    coverage: _answers_pb2.Coverage
    skipped: int
    groups: _containers.RepeatedCompositeFieldContainer[GroupCounts]
    other_coverage: _answers_pb2.Coverage
    def __init__(self, answers: _Optional[_Iterable[_Union[Answer, _Mapping]]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ..., skipped: _Optional[int] = ..., groups: _Optional[_Iterable[_Union[GroupCounts, _Mapping]]] = ..., other_coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class GroupCounts(_message.Message):
    __slots__ = ("values", "coverage", "skipped")
    VALUES_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[str]
    coverage: _answers_pb2.Coverage
    skipped: int
    def __init__(self, values: _Optional[_Iterable[str]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ..., skipped: _Optional[int] = ...) -> None: ...

class Answer(_message.Message):
    __slots__ = ("question", "group", "pair", "rows", "skipped", "warnings", "no_data", "numbers", "estimate", "comparison", "description", "independence", "ranking", "fits", "approximation", "vine_description", "vine_fit", "drift")
    QUESTION_FIELD_NUMBER: _ClassVar[int]
    GROUP_FIELD_NUMBER: _ClassVar[int]
    PAIR_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    NO_DATA_FIELD_NUMBER: _ClassVar[int]
    NUMBERS_FIELD_NUMBER: _ClassVar[int]
    ESTIMATE_FIELD_NUMBER: _ClassVar[int]
    COMPARISON_FIELD_NUMBER: _ClassVar[int]
    DESCRIPTION_FIELD_NUMBER: _ClassVar[int]
    INDEPENDENCE_FIELD_NUMBER: _ClassVar[int]
    RANKING_FIELD_NUMBER: _ClassVar[int]
    FITS_FIELD_NUMBER: _ClassVar[int]
    APPROXIMATION_FIELD_NUMBER: _ClassVar[int]
    VINE_DESCRIPTION_FIELD_NUMBER: _ClassVar[int]
    VINE_FIT_FIELD_NUMBER: _ClassVar[int]
    DRIFT_FIELD_NUMBER: _ClassVar[int]
    question: int
    group: _containers.RepeatedScalarFieldContainer[str]
    pair: _containers.RepeatedScalarFieldContainer[str]
    rows: int
    skipped: int
    warnings: _containers.RepeatedScalarFieldContainer[str]
    no_data: str
    numbers: _answers_pb2.Numbers
    estimate: _answers_pb2.Estimate
    comparison: _answers_pb2.Comparison
    description: _answers_pb2.Description
    independence: _answers_pb2.Independence
    ranking: _answers_pb2.Ranking
    fits: _models_pb2.Fits
    approximation: _answers_pb2.Approximation
    vine_description: _models_pb2.VineDescription
    vine_fit: _models_pb2.VineFit
    drift: _drift_pb2.Drift
    def __init__(self, question: _Optional[int] = ..., group: _Optional[_Iterable[str]] = ..., pair: _Optional[_Iterable[str]] = ..., rows: _Optional[int] = ..., skipped: _Optional[int] = ..., warnings: _Optional[_Iterable[str]] = ..., no_data: _Optional[str] = ..., numbers: _Optional[_Union[_answers_pb2.Numbers, _Mapping]] = ..., estimate: _Optional[_Union[_answers_pb2.Estimate, _Mapping]] = ..., comparison: _Optional[_Union[_answers_pb2.Comparison, _Mapping]] = ..., description: _Optional[_Union[_answers_pb2.Description, _Mapping]] = ..., independence: _Optional[_Union[_answers_pb2.Independence, _Mapping]] = ..., ranking: _Optional[_Union[_answers_pb2.Ranking, _Mapping]] = ..., fits: _Optional[_Union[_models_pb2.Fits, _Mapping]] = ..., approximation: _Optional[_Union[_answers_pb2.Approximation, _Mapping]] = ..., vine_description: _Optional[_Union[_models_pb2.VineDescription, _Mapping]] = ..., vine_fit: _Optional[_Union[_models_pb2.VineFit, _Mapping]] = ..., drift: _Optional[_Union[_drift_pb2.Drift, _Mapping]] = ...) -> None: ...

class GetSpecRequest(_message.Message):
    __slots__ = ("stream",)
    STREAM_FIELD_NUMBER: _ClassVar[int]
    stream: str
    def __init__(self, stream: _Optional[str] = ...) -> None: ...

class GetSpecResponse(_message.Message):
    __slots__ = ("spec", "derives_tables")
    SPEC_FIELD_NUMBER: _ClassVar[int]
    DERIVES_TABLES_FIELD_NUMBER: _ClassVar[int]
    spec: _summary_pb2.Spec
    derives_tables: bool
    def __init__(self, spec: _Optional[_Union[_summary_pb2.Spec, _Mapping]] = ..., derives_tables: bool = ...) -> None: ...

class CountTableRequest(_message.Message):
    __slots__ = ("target", "with_tuples")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    WITH_TUPLES_FIELD_NUMBER: _ClassVar[int]
    target: Target
    with_tuples: bool
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ..., with_tuples: bool = ...) -> None: ...

class CountTableResponse(_message.Message):
    __slots__ = ("rows", "skipped", "tuples", "coverage")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_FIELD_NUMBER: _ClassVar[int]
    TUPLES_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    rows: int
    skipped: int
    tuples: int
    coverage: _answers_pb2.Coverage
    def __init__(self, rows: _Optional[int] = ..., skipped: _Optional[int] = ..., tuples: _Optional[int] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class CountPairRequest(_message.Message):
    __slots__ = ("target",)
    TARGET_FIELD_NUMBER: _ClassVar[int]
    target: Target
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ...) -> None: ...

class CountPairResponse(_message.Message):
    __slots__ = ("rows", "skipped", "tuples", "coverage")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_FIELD_NUMBER: _ClassVar[int]
    TUPLES_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    rows: int
    skipped: int
    tuples: int
    coverage: _answers_pb2.Coverage
    def __init__(self, rows: _Optional[int] = ..., skipped: _Optional[int] = ..., tuples: _Optional[int] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class ListGroupsRequest(_message.Message):
    __slots__ = ("target", "by")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    BY_FIELD_NUMBER: _ClassVar[int]
    target: Target
    by: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ..., by: _Optional[_Iterable[str]] = ...) -> None: ...

class ListGroupsResponse(_message.Message):
    __slots__ = ("groups", "coverage")
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    groups: _containers.RepeatedCompositeFieldContainer[Group]
    coverage: _answers_pb2.Coverage
    def __init__(self, groups: _Optional[_Iterable[_Union[Group, _Mapping]]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class FetchRequest(_message.Message):
    __slots__ = ("target", "merged_pair", "format_version")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    MERGED_PAIR_FIELD_NUMBER: _ClassVar[int]
    FORMAT_VERSION_FIELD_NUMBER: _ClassVar[int]
    target: Target
    merged_pair: bool
    format_version: int
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ..., merged_pair: bool = ..., format_version: _Optional[int] = ...) -> None: ...

class FetchResponse(_message.Message):
    __slots__ = ("data", "coverage")
    DATA_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    data: bytes
    coverage: _answers_pb2.Coverage
    def __init__(self, data: _Optional[bytes] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class DescribeRequest(_message.Message):
    __slots__ = ("target",)
    TARGET_FIELD_NUMBER: _ClassVar[int]
    target: Target
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ...) -> None: ...

class DescribeResponse(_message.Message):
    __slots__ = ("description", "coverage")
    DESCRIPTION_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    description: _answers_pb2.Description
    coverage: _answers_pb2.Coverage
    def __init__(self, description: _Optional[_Union[_answers_pb2.Description, _Mapping]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class CdfRequest(_message.Message):
    __slots__ = ("target", "u", "v")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    U_FIELD_NUMBER: _ClassVar[int]
    V_FIELD_NUMBER: _ClassVar[int]
    target: Target
    u: _containers.RepeatedScalarFieldContainer[float]
    v: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ..., u: _Optional[_Iterable[float]] = ..., v: _Optional[_Iterable[float]] = ...) -> None: ...

class CdfResponse(_message.Message):
    __slots__ = ("estimate", "coverage")
    ESTIMATE_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    estimate: _answers_pb2.Estimate
    coverage: _answers_pb2.Coverage
    def __init__(self, estimate: _Optional[_Union[_answers_pb2.Estimate, _Mapping]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class QuantileRequest(_message.Message):
    __slots__ = ("target", "column", "p", "given")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    P_FIELD_NUMBER: _ClassVar[int]
    GIVEN_FIELD_NUMBER: _ClassVar[int]
    target: Target
    column: str
    p: _containers.RepeatedScalarFieldContainer[float]
    given: Condition
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ..., column: _Optional[str] = ..., p: _Optional[_Iterable[float]] = ..., given: _Optional[_Union[Condition, _Mapping]] = ...) -> None: ...

class QuantileResponse(_message.Message):
    __slots__ = ("estimate", "coverage")
    ESTIMATE_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    estimate: _answers_pb2.Estimate
    coverage: _answers_pb2.Coverage
    def __init__(self, estimate: _Optional[_Union[_answers_pb2.Estimate, _Mapping]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class ProbabilityRequest(_message.Message):
    __slots__ = ("target", "condition", "given")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    CONDITION_FIELD_NUMBER: _ClassVar[int]
    GIVEN_FIELD_NUMBER: _ClassVar[int]
    target: Target
    condition: Condition
    given: Condition
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ..., condition: _Optional[_Union[Condition, _Mapping]] = ..., given: _Optional[_Union[Condition, _Mapping]] = ...) -> None: ...

class ProbabilityResponse(_message.Message):
    __slots__ = ("estimate", "coverage")
    ESTIMATE_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    estimate: _answers_pb2.Estimate
    coverage: _answers_pb2.Coverage
    def __init__(self, estimate: _Optional[_Union[_answers_pb2.Estimate, _Mapping]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class KendallTauRequest(_message.Message):
    __slots__ = ("target",)
    TARGET_FIELD_NUMBER: _ClassVar[int]
    target: Target
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ...) -> None: ...

class KendallTauResponse(_message.Message):
    __slots__ = ("estimate", "coverage")
    ESTIMATE_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    estimate: _answers_pb2.Estimate
    coverage: _answers_pb2.Coverage
    def __init__(self, estimate: _Optional[_Union[_answers_pb2.Estimate, _Mapping]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class SpearmanRhoRequest(_message.Message):
    __slots__ = ("target",)
    TARGET_FIELD_NUMBER: _ClassVar[int]
    target: Target
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ...) -> None: ...

class SpearmanRhoResponse(_message.Message):
    __slots__ = ("estimate", "coverage")
    ESTIMATE_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    estimate: _answers_pb2.Estimate
    coverage: _answers_pb2.Coverage
    def __init__(self, estimate: _Optional[_Union[_answers_pb2.Estimate, _Mapping]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class TailDependenceRequest(_message.Message):
    __slots__ = ("target", "p", "corner")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    P_FIELD_NUMBER: _ClassVar[int]
    CORNER_FIELD_NUMBER: _ClassVar[int]
    target: Target
    p: _containers.RepeatedScalarFieldContainer[float]
    corner: _answers_pb2.Corner
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ..., p: _Optional[_Iterable[float]] = ..., corner: _Optional[_Union[_answers_pb2.Corner, str]] = ...) -> None: ...

class TailDependenceResponse(_message.Message):
    __slots__ = ("estimate", "coverage")
    ESTIMATE_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    estimate: _answers_pb2.Estimate
    coverage: _answers_pb2.Coverage
    def __init__(self, estimate: _Optional[_Union[_answers_pb2.Estimate, _Mapping]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class CompareRequest(_message.Message):
    __slots__ = ("target", "other")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    OTHER_FIELD_NUMBER: _ClassVar[int]
    target: Target
    other: Target
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ..., other: _Optional[_Union[Target, _Mapping]] = ...) -> None: ...

class CompareResponse(_message.Message):
    __slots__ = ("estimate", "u", "v", "difference", "coverage", "other_coverage")
    ESTIMATE_FIELD_NUMBER: _ClassVar[int]
    U_FIELD_NUMBER: _ClassVar[int]
    V_FIELD_NUMBER: _ClassVar[int]
    DIFFERENCE_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    OTHER_COVERAGE_FIELD_NUMBER: _ClassVar[int]
    estimate: _answers_pb2.Estimate
    u: float
    v: float
    difference: float
    coverage: _answers_pb2.Coverage
    other_coverage: _answers_pb2.Coverage
    def __init__(self, estimate: _Optional[_Union[_answers_pb2.Estimate, _Mapping]] = ..., u: _Optional[float] = ..., v: _Optional[float] = ..., difference: _Optional[float] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ..., other_coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class PdfRequest(_message.Message):
    __slots__ = ("target", "u", "v")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    U_FIELD_NUMBER: _ClassVar[int]
    V_FIELD_NUMBER: _ClassVar[int]
    target: Target
    u: _containers.RepeatedScalarFieldContainer[float]
    v: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ..., u: _Optional[_Iterable[float]] = ..., v: _Optional[_Iterable[float]] = ...) -> None: ...

class PdfResponse(_message.Message):
    __slots__ = ("values", "coverage")
    VALUES_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    coverage: _answers_pb2.Coverage
    def __init__(self, values: _Optional[_Iterable[float]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class ConditionalCdfRequest(_message.Message):
    __slots__ = ("target", "column", "p", "at")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    COLUMN_FIELD_NUMBER: _ClassVar[int]
    P_FIELD_NUMBER: _ClassVar[int]
    AT_FIELD_NUMBER: _ClassVar[int]
    target: Target
    column: str
    p: _containers.RepeatedScalarFieldContainer[float]
    at: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ..., column: _Optional[str] = ..., p: _Optional[_Iterable[float]] = ..., at: _Optional[_Iterable[float]] = ...) -> None: ...

class ConditionalCdfResponse(_message.Message):
    __slots__ = ("values", "coverage")
    VALUES_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    coverage: _answers_pb2.Coverage
    def __init__(self, values: _Optional[_Iterable[float]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class SampleRequest(_message.Message):
    __slots__ = ("target", "rows", "seed", "given")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    GIVEN_FIELD_NUMBER: _ClassVar[int]
    target: Target
    rows: int
    seed: int
    given: Condition
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ..., rows: _Optional[int] = ..., seed: _Optional[int] = ..., given: _Optional[_Union[Condition, _Mapping]] = ...) -> None: ...

class SampleResponse(_message.Message):
    __slots__ = ("values", "coverage")
    VALUES_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    coverage: _answers_pb2.Coverage
    def __init__(self, values: _Optional[_Iterable[float]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class FitRequest(_message.Message):
    __slots__ = ("target", "families")
    TARGET_FIELD_NUMBER: _ClassVar[int]
    FAMILIES_FIELD_NUMBER: _ClassVar[int]
    target: Target
    families: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, target: _Optional[_Union[Target, _Mapping]] = ..., families: _Optional[_Iterable[str]] = ...) -> None: ...

class FitResponse(_message.Message):
    __slots__ = ("fits", "coverage")
    FITS_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    fits: _containers.RepeatedCompositeFieldContainer[_answers_pb2.FittedFamily]
    coverage: _answers_pb2.Coverage
    def __init__(self, fits: _Optional[_Iterable[_Union[_answers_pb2.FittedFamily, _Mapping]]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class DescribeVineRequest(_message.Message):
    __slots__ = ("vine",)
    VINE_FIELD_NUMBER: _ClassVar[int]
    vine: VineTarget
    def __init__(self, vine: _Optional[_Union[VineTarget, _Mapping]] = ...) -> None: ...

class DescribeVineResponse(_message.Message):
    __slots__ = ("order", "kept_rows", "cautions", "coverage", "first_tree", "checks")
    ORDER_FIELD_NUMBER: _ClassVar[int]
    KEPT_ROWS_FIELD_NUMBER: _ClassVar[int]
    CAUTIONS_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    FIRST_TREE_FIELD_NUMBER: _ClassVar[int]
    CHECKS_FIELD_NUMBER: _ClassVar[int]
    order: _containers.RepeatedScalarFieldContainer[str]
    kept_rows: int
    cautions: _containers.RepeatedScalarFieldContainer[str]
    coverage: _answers_pb2.Coverage
    first_tree: _containers.RepeatedCompositeFieldContainer[_models_pb2.VineEdge]
    checks: _containers.RepeatedCompositeFieldContainer[_models_pb2.PairCheck]
    def __init__(self, order: _Optional[_Iterable[str]] = ..., kept_rows: _Optional[int] = ..., cautions: _Optional[_Iterable[str]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ..., first_tree: _Optional[_Iterable[_Union[_models_pb2.VineEdge, _Mapping]]] = ..., checks: _Optional[_Iterable[_Union[_models_pb2.PairCheck, _Mapping]]] = ...) -> None: ...

class VineCdfRequest(_message.Message):
    __slots__ = ("vine", "u", "seed", "draws")
    VINE_FIELD_NUMBER: _ClassVar[int]
    U_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    DRAWS_FIELD_NUMBER: _ClassVar[int]
    vine: VineTarget
    u: _containers.RepeatedScalarFieldContainer[float]
    seed: int
    draws: int
    def __init__(self, vine: _Optional[_Union[VineTarget, _Mapping]] = ..., u: _Optional[_Iterable[float]] = ..., seed: _Optional[int] = ..., draws: _Optional[int] = ...) -> None: ...

class VineCdfResponse(_message.Message):
    __slots__ = ("approximation", "coverage")
    APPROXIMATION_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    approximation: _answers_pb2.Approximation
    coverage: _answers_pb2.Coverage
    def __init__(self, approximation: _Optional[_Union[_answers_pb2.Approximation, _Mapping]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class VinePdfRequest(_message.Message):
    __slots__ = ("vine", "u")
    VINE_FIELD_NUMBER: _ClassVar[int]
    U_FIELD_NUMBER: _ClassVar[int]
    vine: VineTarget
    u: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, vine: _Optional[_Union[VineTarget, _Mapping]] = ..., u: _Optional[_Iterable[float]] = ...) -> None: ...

class VinePdfResponse(_message.Message):
    __slots__ = ("values", "coverage")
    VALUES_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    coverage: _answers_pb2.Coverage
    def __init__(self, values: _Optional[_Iterable[float]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class VineProbabilityRequest(_message.Message):
    __slots__ = ("vine", "condition", "given", "seed", "draws")
    VINE_FIELD_NUMBER: _ClassVar[int]
    CONDITION_FIELD_NUMBER: _ClassVar[int]
    GIVEN_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    DRAWS_FIELD_NUMBER: _ClassVar[int]
    vine: VineTarget
    condition: Condition
    given: Condition
    seed: int
    draws: int
    def __init__(self, vine: _Optional[_Union[VineTarget, _Mapping]] = ..., condition: _Optional[_Union[Condition, _Mapping]] = ..., given: _Optional[_Union[Condition, _Mapping]] = ..., seed: _Optional[int] = ..., draws: _Optional[int] = ...) -> None: ...

class VineProbabilityResponse(_message.Message):
    __slots__ = ("approximation", "coverage")
    APPROXIMATION_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    approximation: _answers_pb2.Approximation
    coverage: _answers_pb2.Coverage
    def __init__(self, approximation: _Optional[_Union[_answers_pb2.Approximation, _Mapping]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class VineSampleRequest(_message.Message):
    __slots__ = ("vine", "rows", "seed")
    VINE_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    vine: VineTarget
    rows: int
    seed: int
    def __init__(self, vine: _Optional[_Union[VineTarget, _Mapping]] = ..., rows: _Optional[int] = ..., seed: _Optional[int] = ...) -> None: ...

class VineSampleResponse(_message.Message):
    __slots__ = ("values", "coverage")
    VALUES_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[float]
    coverage: _answers_pb2.Coverage
    def __init__(self, values: _Optional[_Iterable[float]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...

class VineFitRequest(_message.Message):
    __slots__ = ("vine", "families")
    VINE_FIELD_NUMBER: _ClassVar[int]
    FAMILIES_FIELD_NUMBER: _ClassVar[int]
    vine: VineTarget
    families: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, vine: _Optional[_Union[VineTarget, _Mapping]] = ..., families: _Optional[_Iterable[str]] = ...) -> None: ...

class VineFitResponse(_message.Message):
    __slots__ = ("order", "trees", "coverage")
    ORDER_FIELD_NUMBER: _ClassVar[int]
    TREES_FIELD_NUMBER: _ClassVar[int]
    COVERAGE_FIELD_NUMBER: _ClassVar[int]
    order: _containers.RepeatedScalarFieldContainer[str]
    trees: _containers.RepeatedCompositeFieldContainer[_answers_pb2.FittedTree]
    coverage: _answers_pb2.Coverage
    def __init__(self, order: _Optional[_Iterable[str]] = ..., trees: _Optional[_Iterable[_Union[_answers_pb2.FittedTree, _Mapping]]] = ..., coverage: _Optional[_Union[_answers_pb2.Coverage, _Mapping]] = ...) -> None: ...
