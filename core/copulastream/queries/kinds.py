"""The kinds of argument that verbs take.

Each parameter of a verb is annotated with one of the names below. To a type checker the name is an
ordinary type. It also carries a `Kind`, which tells the client how to check the argument, the server
which limit it counts against, and the command line how to read and explain it.
"""

import secrets
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Protocol

from numpy.typing import ArrayLike

from copulastream.errors import InvalidInputError
from copulastream.queries.arguments import (
    as_choice,
    as_confidence,
    as_count,
    as_level,
    as_positive,
    as_ranks,
    as_seed,
    as_values,
)
from copulastream.queries.chance.windows import RESAMPLES
from copulastream.queries.conditions import Condition, as_column
from copulastream.queries.fits import checked_families
from copulastream.queries.isolines import ISOLINE_KINDS
from copulastream.queries.results import CORNERS, MEASURES, TAILS


@dataclass(frozen=True)
class Kind:
    """What is known of an argument, whichever verb takes it."""

    check: Callable[[Any, str], Any]
    """Takes the argument and its name, and raises the error that the verb would raise for it.

    It returns the argument as it travels: text, a number, an array of floats, a list, or a dictionary.
    """
    help: str
    metavar: str
    typed_as: Literal["text", "int", "float", "floats", "names"] = "text"
    """How the command line reads it. "names" is a list with commas."""
    limit: Literal["query_points", "sample_size"] | None = None
    """The server's limit on the size of an array, or on a count. The arrays of one question broadcast."""
    columns: Callable[[Any], Iterable[str]] = lambda _: ()
    """Finds the columns that the argument names, so that the pair which has them can be chosen."""


class AnyPair(Protocol):
    """A pair of columns, here or at a server. In a question for each pair, it may be a table."""

    @property
    def columns(self) -> tuple[str, ...]: ...


def choice(text: str, choices: Sequence[str]) -> Kind:
    """The kind of an argument that is one of a few words."""
    listed = f"{', '.join(choices[:-1])} or {choices[-1]}"
    return Kind(lambda value, name: as_choice(value, name, choices), f"{text}: {listed}.", "NAME")


def _as_text(condition: Condition | str, _: str) -> str:
    checked = Condition.of(condition)
    return condition if isinstance(condition, str) else str(checked)


def _as_fresh_seed(seed: int | None, _: str) -> int:
    return secrets.randbits(63) if seed is None else as_seed(seed)


def _as_names(names: Iterable[str], name: str) -> list[str]:
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str | set) else []
    if not listed:
        raise InvalidInputError(f"{name} must be a list of columns, not {names!r:.60}")
    return list(map(as_column, listed))


_COLUMN = Kind(
    lambda column, _: as_column(column),
    "The column that the question is about.",
    "COLUMN",
    columns=lambda column: [as_column(column)],
)
_LEVELS = Kind(as_ranks, "Levels from 0 to 1.", "P", "floats", "query_points")
_CONDITION = Kind(
    _as_text,
    "Such as 'dep_delay > 60 and arr_delay > q(0.9)'.",
    "CONDITION",
    columns=lambda condition: Condition.of(condition).columns,
)
_SEED = Kind(lambda seed, _: as_seed(seed), "The same seed gives the same answer.", "N", "int")

Column = Annotated[str, _COLUMN]
OptionalColumn = Annotated[str | None, _COLUMN]
Columns = Annotated[Sequence[str] | None, Kind(_as_names, "Some of the columns.", "A,B,...", "names")]
Levels = Annotated[ArrayLike, _LEVELS]
Level = Annotated[float, Kind(as_level, "A level from 0 to 1.", "P", "float")]
OtherRanks = Annotated[ArrayLike, replace(_LEVELS, help="The rank of the other column.", metavar="LEVEL")]
Event = Annotated[Condition | str, _CONDITION]
Given = Annotated[
    Condition | str | None, replace(_CONDITION, help="Only among the rows that meet this condition.")
]
Corner = Annotated[str, choice("The corner, with the first column's side first", CORNERS)]
Tail = Annotated[str, choice("Which end of the column", TAILS)]
TailSizes = Annotated[
    ArrayLike, replace(_LEVELS, help="Sizes of the tail, as shares of the rows, such as 0.01.")
]
Values = Annotated[
    ArrayLike, Kind(as_values, "Values in the column's units.", "VALUE", "floats", "query_points")
]
Years = Annotated[float, Kind(as_positive, "The return period, in years.", "YEARS", "float")]
PerYear = Annotated[
    float, Kind(as_positive, "The rows in a year. The default is for daily rows.", "ROWS", "float")
]
IsolineKind = Annotated[
    str, choice("The event: both columns exceed, either does, or Kendall's", ISOLINE_KINDS)
]
Measure = Annotated[str, choice("What the pairs are ranked by", MEASURES)]
Count = Annotated[int, Kind(as_count, "How many pairs.", "K", "int")]
Confidence = Annotated[
    float | None,
    Kind(as_confidence, "Add an interval for the population, such as at 0.95.", "LEVEL", "float"),
]
Resample = Annotated[
    str,
    replace(
        choice("", RESAMPLES),
        help="What is taken to be independent: rows, windows or auto.",
    ),
]
Rows = Annotated[int, Kind(as_count, "How many rows.", "N", "int", "sample_size")]
Seed = Annotated[int, _SEED]
FreshSeed = Annotated[int | None, replace(_SEED, check=_as_fresh_seed)]
"""A seed, or None for one that was never used."""
Families = Annotated[
    Sequence[str] | None,
    Kind(lambda families, _: checked_families(families), "The families to try.", "A,...", "names"),
]
OtherPair = Annotated[AnyPair, Kind(lambda other, _: other, "The pair to compare with.", "TARGET")]
"""The parameter must be called `other`. Unless the same server holds that pair, the client answers."""
