"""Checks of the verbs' arguments, the same for a local summary and for a server's."""

from collections.abc import Sequence
from numbers import Integral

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
