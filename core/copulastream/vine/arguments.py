"""Checks of a vine's arguments, the same for a local vine and for a server's."""

from collections.abc import Iterable, Sequence
from typing import Annotated

from numpy.typing import ArrayLike

from copulastream.cells.spec import Spec
from copulastream.errors import InvalidInputError, LimitExceededError
from copulastream.keys import Floats
from copulastream.queries.arguments import as_count, as_ranks
from copulastream.queries.kinds import Kind
from copulastream.vine.integration import REPLICATES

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


Points = Annotated[ArrayLike, Kind(as_ranks, "A level from 0 to 1 for each column.", "U...", "floats")]
Draws = Annotated[
    int | None, Kind(lambda n, _: as_draws(n, 0), "More draws give a smaller error.", "N", "int")
]
