"""Checks of the verbs' arguments, the same for a local summary and for a server's."""

from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from copulastream.errors import InvalidInputError, LimitExceededError
from copulastream.keys import Floats

CORNERS = ("lower", "upper", "lower-upper", "upper-lower")


def as_ranks(values: ArrayLike, name: str) -> Floats:
    """`values` as floats from 0 to 1."""
    try:
        ranks = np.asarray(values)
        if ranks.dtype.kind not in "fiuO":
            raise TypeError
        ranks = ranks.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InvalidInputError(f"{name} must be numbers from 0 to 1, not {values!r:.60}") from None
    outside = ranks[~((ranks >= 0) & (ranks <= 1))]
    if outside.size:
        raise InvalidInputError(f"{name} must be from 0 to 1, not {outside[0]}")
    return ranks


def as_level(p: float, name: str = "p") -> float:
    if (levels := as_ranks(p, name)).ndim:
        raise InvalidInputError("a question about a whole table takes one level; ask a pair for several")
    return float(levels)


def as_rank_pair(**named: ArrayLike) -> tuple[Floats, Floats]:
    """Two arguments as ranks whose shapes broadcast."""
    first, second = (as_ranks(values, name) for name, values in named.items())
    try:
        np.broadcast_shapes(first.shape, second.shape)
    except ValueError:
        shapes = f"{first.shape} and {second.shape}"
        raise InvalidInputError(
            f"{' and '.join(named)} have shapes {shapes}, which do not broadcast"
        ) from None
    return first, second


def as_values(values: ArrayLike, name: str) -> Floats:
    """`values` as floats in a column's units, of which none is missing."""
    try:
        numbers = np.asarray(values)
        if numbers.dtype.kind not in "fiubO":
            raise TypeError
        numbers = numbers.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InvalidInputError(f"{name} must be numbers, not {values!r:.60}") from None
    if np.isnan(numbers).any():
        raise InvalidInputError(f"{name} has a missing value, which has no rank")
    return numbers


def as_tail_sizes(p: ArrayLike, name: str = "p") -> Floats:
    levels = as_ranks(p, name)
    if np.any(levels == 0):
        raise InvalidInputError(f"{name} must be above 0: a tail or a corner of no size holds no rows")
    return levels


def as_positive(value: float, name: str) -> float:
    if not isinstance(value, Real) or not 1e-100 < float(value) < 1e100:
        raise InvalidInputError(f"{name} must be a number above 0, not {value!r:.60}")
    return float(value)


def as_confidence(confidence: float, name: str = "confidence") -> float:
    if not isinstance(confidence, Real) or not 0.5 <= float(confidence) <= 0.999999:
        raise InvalidInputError(f"{name} must be from 0.5 to 0.999999, such as 0.95, not {confidence!r:.60}")
    return float(confidence)


def as_count(value: int, name: str) -> int:
    if not isinstance(value, Integral) or value < 0:
        raise InvalidInputError(f"{name} must be a whole number, 0 or more, not {value!r}")
    return int(value)


def as_seed(seed: int) -> int:
    """A seed that also fits on the wire."""
    if as_count(seed, "seed") >= 2**63:
        raise LimitExceededError(f"seed can be at most {2**63 - 1:,}, not {seed:,}")
    return int(seed)


def as_choice(value: str, name: str, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InvalidInputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def check_corner(corner: str) -> None:
    as_choice(corner, "corner", CORNERS)
