"""Conditions such as `dep_delay > q(0.9) and -5 < arr_delay <= 0`: their structure and their parser."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
from numpy.typing import NDArray

from copulastream.errors import InvalidInputError, LimitExceededError
from copulastream.keys import Floats

MAX_CLAUSES = 64
MAX_LENGTH = 16_384
MAX_EXCLUSIONS = 4
"""The most clauses with `!=`. Each can double the boxes in which a condition's rows are counted."""

_COMPARE = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
OPERATORS = tuple(_COMPARE)
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}

_NUMBER = r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?)"
_PLAIN_NAME = re.compile(r"[^\W\d][\w.]*")
_COLUMN = re.compile(rf"\s*(?:`((?:[^`]|``)+)`|({_PLAIN_NAME.pattern}))")
_OPERATOR = re.compile(r"\s*(<=|>=|==|!=|<|>)")
_THRESHOLD = re.compile(rf"\s*(?:q\s*\(\s*({_NUMBER})\s*\)|({_NUMBER})(?![\w.]))", re.IGNORECASE)
# A column may be called `inf`, so a threshold leads only if no other one follows its operator.
_LEADING = re.compile(rf"{_THRESHOLD.pattern}{_OPERATOR.pattern}(?!=|{_THRESHOLD.pattern})", re.IGNORECASE)
_JOINER = re.compile(r"\s*(?:(and|or)\b|\Z)", re.IGNORECASE)
_NO_LABELS = "; conditions compare numbers, so choose labels with select or --where"


@dataclass(frozen=True)
class Clause:
    """`column operator number`, or with `is_level`, `column operator q(number)`."""

    column: str
    operator: str
    number: float
    is_level: bool = False

    def __post_init__(self) -> None:
        if self.operator not in OPERATORS:
            raise InvalidInputError(
                f"the operator must be one of {' '.join(OPERATORS)}, not {self.operator!r}"
            )
        if math.isnan(self.number):
            raise InvalidInputError(f"{self.column!r} cannot be compared with NaN")
        if self.is_level and not 0 <= self.number <= 1:
            raise InvalidInputError(f"the level in q({self.number:g}) must be from 0 to 1")

    def holds(self, values: Floats, threshold: float) -> NDArray[np.bool_]:
        """Which `values` meet the clause, once its number or level has been settled as `threshold`."""
        return _COMPARE[self.operator](values, threshold)

    def __str__(self) -> str:
        name = self.column if _PLAIN_NAME.fullmatch(self.column) else f"`{self.column.replace('`', '``')}`"
        number = repr(float(self.number)).removesuffix(".0")
        return f"{name} {self.operator} {f'q({number})' if self.is_level else number}"


@dataclass(frozen=True)
class Condition:
    """Clauses that must all hold or, with `either`, two clauses of which one must."""

    clauses: tuple[Clause, ...]
    either: bool = False

    def __post_init__(self) -> None:
        if not self.clauses:
            raise InvalidInputError("a condition needs at least one clause, such as 'x > 0'")
        if len(self.clauses) > MAX_CLAUSES:
            raise LimitExceededError(
                f"a condition takes at most {MAX_CLAUSES} clauses, not {len(self.clauses)}"
            )
        if sum(clause.operator == "!=" for clause in self.clauses) > MAX_EXCLUSIONS:
            raise LimitExceededError(f"a condition takes at most {MAX_EXCLUSIONS} clauses with !=")
        if self.either and len(self.clauses) != 2:
            raise InvalidInputError(f"'or' joins exactly two clauses, not {len(self.clauses)}")

    @staticmethod
    def of(condition: "Condition | str") -> "Condition":
        """`condition` itself, or what its text says. Text is parsed and never evaluated."""
        if isinstance(condition, Condition):
            return condition
        if not isinstance(condition, str):
            raise InvalidInputError(f"a condition is text such as 'x > 0', not {type(condition).__name__}")
        return _parse(condition)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the clauses name, each once."""
        return tuple(dict.fromkeys(clause.column for clause in self.clauses))

    def __str__(self) -> str:
        return (" or " if self.either else " and ").join(map(str, self.clauses))


def as_column(column: str) -> str:
    if not isinstance(column, str):
        raise InvalidInputError(f"a column is named by text, not by {column!r:.60}")
    return column


def column_index(column: str, columns: Sequence[str]) -> int:
    """Where `column` stands in `columns`, or an error that offers the nearest name."""
    if as_column(column) in columns:
        return columns.index(column)
    near = get_close_matches(str(column), columns, n=1)
    hint = f"did you mean {near[0]!r}?" if near else f"the columns are {', '.join(map(repr, columns))}"
    raise InvalidInputError(f"there is no column {column!r}; {hint}")


def _parse(text: str) -> Condition:
    if len(text) > MAX_LENGTH:
        raise LimitExceededError(f"a condition takes at most {MAX_LENGTH} characters, not {len(text)}")
    position = 0

    def take(pattern: re.Pattern[str], expected: str, hint: str = "") -> re.Match[str]:
        nonlocal position
        match = pattern.match(text, position)
        if match is None:
            rest = text[position:].strip()
            found = repr(rest[:30]) if rest else "its end"
            raise InvalidInputError(
                f"cannot read the condition {text[:200]!r}: expected {expected} at {found}{hint}"
            )
        position = match.end()
        return match

    clauses, joiners = [], set()
    while True:
        leading = _LEADING.match(text, position)
        position = leading.end() if leading else position
        quoted, plain = take(_COLUMN, "a column name (odd names go in backticks)").groups()
        column = plain or quoted.replace("``", "`")
        if leading:
            level, number, operator = leading.groups()[:3]
            clauses.append(Clause(column, _MIRRORED[operator], float(level or number), bool(level)))
        if not leading or _OPERATOR.match(text, position):
            operator = take(_OPERATOR, f"one of {' '.join(OPERATORS)}")[1]
            level, number = take(_THRESHOLD, "a number or q(LEVEL)", _NO_LABELS).groups()
            clauses.append(Clause(column, operator, float(level or number), bool(level)))
            joiners |= {"and"} if leading else set()
        joiner = take(_JOINER, "'and' or 'or'")[1]
        if joiner is None:
            break
        joiners.add(joiner.lower())
    if len(joiners) > 1:
        raise InvalidInputError(
            f"the condition {text[:200]!r} mixes 'and' with 'or'; use one of them (1 < x < 5 counts as 'and')"
        )
    return Condition(tuple(clauses), either="or" in joiners)
