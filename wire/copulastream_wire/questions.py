"""The parts of a question as messages, and back. The client encodes, and the server decodes."""

from collections.abc import Sequence
from typing import Any

from copulastream.cells.selection import Selection
from copulastream.cells.spec import Spec, unknown_name
from copulastream.cells.windows import EARLIEST, Windows
from copulastream.errors import InvalidInputError
from copulastream.keys import Floats
from copulastream.queries.arguments import check_corner
from copulastream.queries.conditions import Clause, Condition
from copulastream.queries.results import CORNERS
from copulastream.v1 import answers_pb2, query_pb2

_OPERATORS = {
    "<": query_pb2.OPERATOR_LT,
    "<=": query_pb2.OPERATOR_LE,
    ">": query_pb2.OPERATOR_GT,
    ">=": query_pb2.OPERATOR_GE,
    "==": query_pb2.OPERATOR_EQ,
}
_SIGNS = {operator: sign for sign, operator in _OPERATORS.items()}

_CORNERS = {name: answers_pb2.Corner.Value(f"CORNER_{name.upper().replace('-', '_')}") for name in CORNERS}
_CORNER_NAMES = {corner: name for name, corner in _CORNERS.items()} | {
    answers_pb2.CORNER_UNSPECIFIED: "upper"
}


def encode_target(
    stream: str, spec: Spec, selection: Selection, pair: Sequence[str] = ()
) -> query_pb2.Target:
    target = query_pb2.Target(stream=stream, pair=pair)
    for label, values in selection.where:
        target.where.add(label=label, values=values)
    since, until = selection.since, selection.until
    if spec.windows and since is not None:
        target.since = _bound(spec.windows, since)
    if spec.windows and until is not None:
        # Narrowing twice can leave the bounds crossed, which selects nothing and is no mistake.
        target.until = _bound(spec.windows, until if since is None else max(since, until))
    return target


def _bound(windows: Windows, start: int) -> str:
    # The very first window can start before any time that may be written, and only a length reaches it.
    return windows.name(start) if start >= EARLIEST else "999999y"


def decode_selection(target: query_pb2.Target, spec: Spec) -> Selection:
    where: dict[str, set[str]] = {}
    for each in target.where:
        values = set(each.values)
        where[each.label] = where.get(each.label, values) & values
    return Selection.of(spec, where=where, since=target.since or None, until=target.until or None)


def encode_levels(levels: Floats, per_point: int = 1) -> list[float]:
    """A request without points is refused as a slip, so an empty array asks about one and ignores it."""
    return levels.ravel().tolist() or [1.0] * per_point


def encode_condition(condition: Condition | str | None) -> query_pb2.Condition | None:
    if condition is None:
        return None
    condition = Condition.of(condition)
    message = query_pb2.Condition(either=condition.either)
    for clause in condition.clauses:
        threshold = {"level" if clause.is_level else "number": clause.number}
        message.clauses.add(column=clause.column, operator=_OPERATORS[clause.operator], **threshold)
    return message


def decode_condition(message: query_pb2.Condition) -> Condition:
    return Condition(tuple(map(_decode_clause, message.clauses)), message.either)


def _decode_clause(message: query_pb2.Clause) -> Clause:
    if message.operator not in _SIGNS:
        names = ", ".join(map(query_pb2.Operator.Name, _SIGNS))
        raise InvalidInputError(f"the clause on {message.column!r} needs an operator, one of {names}")
    threshold = message.WhichOneof("threshold")
    if threshold is None:
        raise InvalidInputError(f"the clause on {message.column!r} needs a number or a level")
    return Clause(message.column, _SIGNS[message.operator], getattr(message, threshold), threshold == "level")


def encode_corner(name: str) -> Any:
    check_corner(name)
    return _CORNERS[name]


def decode_corner(corner: int) -> str:
    if corner not in _CORNER_NAMES:
        raise unknown_name("corner", corner, answers_pb2.Corner.keys())
    return _CORNER_NAMES[corner]
