"""The typed calls, such as Cdf and VineSample, each of which stands for one question.

They came before `Ask`, and get no new verbs or arguments. A server turns such a request into a question,
and the answer into a response. A client does the reverse when a server is too old to have `Ask`.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from copulastream.cells.spec import Spec
from copulastream.errors import InvalidInputError
from copulastream.queries.arguments import as_rank_pair
from copulastream.queries.conditions import Clause, Condition
from copulastream.queries.declaration import REQUIRED, Arguments, verbs_of
from copulastream.table.asking import OTHER, Answers, Question, Step
from copulastream.table.verbs import TableVerbs
from copulastream.v1 import answers_pb2, query_pb2
from copulastream.vine.arguments import as_points
from copulastream_wire import records
from copulastream_wire.answers import encode_coverage
from copulastream_wire.questions import read_argument, result_type, write_argument

CALLS = {
    "Describe": ("pair", "describe"),
    "Cdf": ("pair", "cdf"),
    "Quantile": ("pair", "quantile"),
    "Probability": ("pair", "probability"),
    "KendallTau": ("pair", "kendall_tau"),
    "SpearmanRho": ("pair", "spearman_rho"),
    "TailDependence": ("pair", "tail_dependence"),
    "Compare": ("pair", "compare"),
    "Pdf": ("pair", "pdf"),
    "ConditionalCdf": ("pair", "conditional_cdf"),
    "Sample": ("pair", "sample"),
    "Fit": ("pair", "fit"),
    "DescribeVine": ("vine", "describe"),
    "VineCdf": ("vine", "cdf"),
    "VinePdf": ("vine", "pdf"),
    "VineProbability": ("vine", "probability"),
    "VineSample": ("vine", "sample"),
    "VineFit": ("vine", "fit"),
}
"""The steps of each call's question."""

_CALL_OF = {steps: call for call, steps in CALLS.items() if call != "Compare"}
"""The calls that a client uses. It answers a comparison itself, from the two summaries."""
_FIELDS = {"n": "rows"}
_OPERATORS = {
    "<": query_pb2.OPERATOR_LT,
    "<=": query_pb2.OPERATOR_LE,
    ">": query_pb2.OPERATOR_GT,
    ">=": query_pb2.OPERATOR_GE,
    "==": query_pb2.OPERATOR_EQ,
}
_SIGNS = {operator: sign for sign, operator in _OPERATORS.items()}


def target_of(request: Any) -> query_pb2.Target:
    return request.vine.target if hasattr(request, "vine") else request.target


def decode_request(call: str, request: Any, spec: Spec) -> Question[Any]:
    subject, name = CALLS[call]
    present = {field.name for field, _ in request.ListFields()}
    order = request.vine.order[:] if subject == "vine" else []
    arguments: dict[str, Any] = {}
    for argument, parameter in verbs_of(TableVerbs)[subject].leads_to[name].parameters.items():
        field = _FIELDS.get(argument, argument)
        if field not in present and parameter.default is not REQUIRED:
            continue
        if argument == OTHER:
            # The response has no p-value, so no windows are merged for one.
            arguments |= {argument: None, "resample": "rows"}
        elif argument in ("condition", "given"):
            arguments[argument] = _decode_condition(getattr(request, field))
        elif argument == "corner":
            arguments[argument] = records.decode_word(answers_pb2.Corner.DESCRIPTOR, request.corner)
        elif (subject, argument) == ("vine", "u"):
            arguments[argument] = _points(request.u, order or spec.columns)
        else:
            arguments[argument] = read_argument(request, field, None)
    return Question((Step(subject, {"order": order} if order else {}), Step(name, arguments)))


def encode_response(call: str, answers: Answers[Any]) -> Any:
    (found,) = answers
    result, response = found.value, getattr(query_pb2, f"{call}Response")()
    if answers.coverage:
        response.coverage.CopyFrom(encode_coverage(replace(answers.coverage, rows=found.n)))
    if answers.other_coverage:
        response.other_coverage.CopyFrom(encode_coverage(answers.other_coverage))
    for name in set(response.DESCRIPTOR.fields_by_name) - {"coverage", "other_coverage"}:
        if name == "values":
            response.values.extend(np.ravel(result).tolist())
        elif (call, name) == ("Compare", "estimate"):
            for each in ("value", "lower", "upper", "cautions"):
                records.write(response.estimate, each, getattr(result, each))
        else:
            records.write(response, name, getattr(result, name, result))
    return response


def encode_request(question: Question[Any], target: query_pb2.Target, spec: Spec) -> tuple[str, Any] | None:
    """The call and the request that ask a checked question, or None if no typed call can ask all of it."""
    call = _CALL_OF.get(tuple(step.name for step in question.steps))  # type: ignore[arg-type]
    if call is None:
        return None
    (subject, which), (_, arguments) = question.steps
    request = getattr(query_pb2, f"{call}Request")()
    target_of(request).CopyFrom(target)
    if which.keys() - {"first", "second", "order"} or any(
        not hasattr(request, _FIELDS.get(name, name)) or np.size(value) == 0
        for name, value in arguments.items()
    ):
        return None
    if subject == "vine":
        request.vine.order.extend(which.get("order", ()))
        if "u" in arguments:
            as_points(arguments["u"], _columns(spec, which))
    elif which:
        request.target.pair[:] = [which.get("first", ""), which.get("second", "")]
    if subject == "pair":
        arguments = {**arguments, **_broadcast(arguments)}
    for name, value in arguments.items():
        if name in ("condition", "given"):
            if not _encode_condition(Condition.of(value), getattr(request, name)):
                return None
        elif name == "corner":
            records.write(request, name, value)
        else:
            write_argument(request, _FIELDS.get(name, name), value)
    return call, request


def decode_response(question: Question[Any], response: Any, spec: Spec) -> Any:
    """The result, with the shapes and the names of columns that typed responses leave out."""
    (subject, which), (name, arguments) = question.steps
    hint, columns = result_type(question), _columns(spec, which)
    if name == "sample":
        return records.shaped(response.values, (arguments["n"], 2 if subject == "pair" else len(columns)))
    if subject == "vine":
        shape = np.shape(arguments.get("u", [0]))[:-1]
    else:
        shape = next((each.shape for each in _broadcast(arguments).values()), ())
    if hasattr(response, "values"):
        return records.shaped(response.values, shape, np.float64)
    if (subject, name) == ("vine", "fit"):
        trees = records.read(response, "trees", hint.__annotations__["trees"])
        return hint(columns, tuple(response.order), trees)
    if (subject, name) == ("vine", "describe"):
        return records.parse(response, hint)
    field = response.DESCRIPTOR.fields[0].name
    if field in ("estimate", "approximation"):
        getattr(response, field).shape[:] = shape
    result = records.read(response, field, hint)
    if name == "describe":
        return replace(result, columns=tuple(margin.column for margin in result.margins))
    return result


def _columns(spec: Spec, vine: Arguments) -> tuple[str, ...]:
    return tuple(each for each in spec.columns if each in vine.get("order", spec.columns))


def _broadcast(arguments: Arguments) -> dict[str, Any]:
    """The arrays among the arguments of a pair's verb, in one shape."""
    arrays = {name: value for name, value in arguments.items() if isinstance(value, np.ndarray)}
    if len(arrays) < 2:
        return arrays
    return dict(zip(arrays, np.broadcast_arrays(*as_rank_pair(**arrays)), strict=True))


def _points(levels: Any, columns: Any) -> Any:
    points, rest = divmod(len(levels), len(columns))
    if rest or not points:
        raise InvalidInputError(
            f"{len(levels):,} levels do not make points of one for each of {', '.join(columns)}"
        )
    return records.shaped(levels, (points, len(columns)))


def _encode_condition(condition: Condition, message: query_pb2.Condition) -> bool:
    """Fill the message, unless the condition has an operator that it cannot hold."""
    message.either = condition.either
    for clause in condition.clauses:
        if clause.operator not in _OPERATORS:
            return False
        threshold: Any = {"level" if clause.is_level else "number": clause.number}
        message.clauses.add(column=clause.column, operator=_OPERATORS[clause.operator], **threshold)
    return True


def _decode_condition(message: query_pb2.Condition) -> Condition:
    return Condition(tuple(map(_decode_clause, message.clauses)), message.either)


def _decode_clause(message: query_pb2.Clause) -> Clause:
    if message.operator not in _SIGNS:
        names = ", ".join(map(query_pb2.Operator.Name, _SIGNS))
        raise InvalidInputError(f"the clause on {message.column!r} needs an operator, one of {names}")
    threshold = message.WhichOneof("threshold")
    if threshold is None:
        raise InvalidInputError(f"the clause on {message.column!r} needs a number or a level")
    return Clause(message.column, _SIGNS[message.operator], getattr(message, threshold), threshold == "level")
