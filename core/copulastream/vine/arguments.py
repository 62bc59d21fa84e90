"""Checks of a vine's arguments, the same for a local vine and for a server's."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from copulastream.cells.columns import take_columns
from copulastream.cells.spec import Spec
from copulastream.errors import InvalidInputError, LimitExceededError
from copulastream.inputs import as_floats
from copulastream.keys import Floats
from copulastream.queries.arguments import as_count, as_ranks
from copulastream.queries.kinds import Kind, choice
from copulastream.vine.integration import REPLICATES

STRUCTURES = ("d-vine", "regular")
SUM_DRAWS = 2**17
"""Chance moves the 1% quantile of so many draws from a Student t with 4 degrees of freedom by 0.9%."""
CDF_DRAWS = 2048
PROBABILITY_DRAWS = 32_768
MAX_DRAWS = 2**24


def as_order(spec: Spec, order: Sequence[str]) -> tuple[str, ...]:
    """Two or more different columns of `spec`."""
    listed = isinstance(order, Iterable) and not isinstance(order, str | set)
    names = tuple(spec.columns[spec.position(name)] for name in order) if listed else ()
    if not 2 <= len(set(names)) == len(names):
        raise InvalidInputError("order must be a list of two or more columns, with none of them twice")
    return names


def as_points(u: ArrayLike, columns: Sequence[str]) -> tuple[Floats, tuple[int, ...]]:
    """The points as the rows of an array, and the shape of an answer about them."""
    points = as_ranks(u, "u")
    if points.shape[-1:] != (len(columns),):
        raise InvalidInputError(
            f"a point has one level for each of {', '.join(columns)}, but u has shape {points.shape}"
        )
    return points.reshape(-1, len(columns)), points.shape[:-1]


def as_draws(draws: int | None, default: int) -> int:
    """The draws, rounded up so that the replicates share them equally."""
    wanted = default if draws is None else as_count(draws, "draws")
    if not wanted:
        raise InvalidInputError("draws must be 1 or more, not 0")
    if wanted > MAX_DRAWS:
        raise LimitExceededError(f"draws can be at most {MAX_DRAWS:,}, not {wanted:,}")
    return wanted + -wanted % REPLICATES


def as_rows(rows: Any, columns: Sequence[str]) -> Floats:
    """An (m, columns) array from a table with these columns, or from one or many rows of numbers."""
    if getattr(rows, "ndim", 0) == 1 and hasattr(rows, "items"):  # One row of a pandas frame.
        rows = dict(rows.items())
    if isinstance(rows, list | tuple) or (isinstance(rows, np.ndarray) and not rows.dtype.names):
        lines = np.atleast_2d(rows if isinstance(rows, np.ndarray) else np.array(rows, dtype=object))
        if lines.ndim != 2 or lines.shape[1] != len(columns):
            raise InvalidInputError(
                f"a row has one number for each of {', '.join(columns)}, but these have shape {lines.shape}"
            )
        rows = dict(zip(columns, lines.T, strict=True))
    values = [as_floats(column, name) for name, column in take_columns(rows, columns).items()]
    for name, column in zip(columns, values, strict=True):
        if len(column) != len(values[0]):
            raise InvalidInputError(
                f"the column {name!r} has {len(column):,} rows, but {columns[0]!r} has {len(values[0]):,}"
            )
    return np.column_stack(values)


def _as_array(rows: Any, name: str) -> Floats:
    """Rows as they travel. Only the table knows its columns, so a question that is data takes an array."""
    try:
        return np.asarray(rows if isinstance(rows, list | tuple | np.ndarray) else "", dtype=np.float64)
    except (TypeError, ValueError):
        raise InvalidInputError(f"in a Question, {name} must be an (m, d) array of numbers") from None


NewRows = Annotated[Any, Kind(_as_array, "Rows with the table's columns.", "X...", "floats")]
Structure = Annotated[str, choice("The shape of the vine", STRUCTURES)]
Points = Annotated[ArrayLike, Kind(as_ranks, "A level from 0 to 1 for each column.", "U...", "floats")]
Draws = Annotated[
    int | None, Kind(lambda n, _: as_draws(n, 0), "More draws give a smaller error.", "N", "int")
]
