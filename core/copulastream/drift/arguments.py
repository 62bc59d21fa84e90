"""The kinds of argument that only `drift` takes."""

from collections.abc import Iterable
from numbers import Real
from typing import Annotated, Any

from copulastream.errors import InvalidInputError
from copulastream.queries.kinds import Kind


def as_chance(chance: Any, name: str) -> float:
    if not isinstance(chance, Real) or not 0 < float(chance) <= 0.5:
        raise InvalidInputError(
            f"{name} must be a chance above 0 and up to 0.5, such as 0.01, not {chance!r:.60}"
        )
    return float(chance)


def as_group_names(by: Any, name: str) -> list[str]:
    names = [] if by is None else list(by) if isinstance(by, Iterable) and not isinstance(by, str) else [by]
    if not all(isinstance(each, str) for each in names) or len(set(names)) < len(names):
        raise InvalidInputError(f"{name} must be a label, or a list of different ones, not {by!r:.60}")
    return names


Baseline = Annotated[Any, Kind(lambda other, _: other, "The table to compare with.", "TARGET")]
"""A table, here or at a server. The parameter must be called `other`."""
By = Annotated[str | Iterable[str] | None, Kind(as_group_names, "Labels to group by.", "LABEL,...", "names")]
Chance = Annotated[float, Kind(as_chance, "The chance of a false alarm.", "CHANCE", "float")]
