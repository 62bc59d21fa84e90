"""Sentences for answers that rest on too few rows, have bounds too wide to use, or may be misread."""

import numpy as np
from numpy.typing import ArrayLike

from copulastream.accuracy import Accuracy

FEW_ROWS = 100
WIDE = 0.25


def thin(support: int) -> tuple[str, ...]:
    if support >= FEW_ROWS:
        return ()
    rows = "less than one row" if support == 0 else "about 1 row" if support == 1 else f"about {support} rows"
    return (
        f"this answer rests on {rows}, so chance may move it far more than its bounds show; "
        "no setting helps, only more rows or a less extreme question",
    )


def not_a_tail(p: float) -> tuple[str, ...]:
    """Many texts name the upper 5% by its quantile, 0.95."""
    if not 0.5 < p < 1:
        return ()
    return (f"p is the size of the tail, so {p:g} takes in most rows; did you mean {1 - p:g}?",)


def is_wide(lower: ArrayLike, upper: ArrayLike) -> bool:
    return bool(np.any(np.subtract(upper, lower) > WIDE))


def is_wide_share(share: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> bool:
    """Whether bounds are wide, or leave even the order of size of a small share open."""
    size = np.minimum(share, np.subtract(1, share))
    # For a share of nothing, "under 0.1%" is still an answer.
    tolerable = np.where(size > 1e-12, np.minimum(3 * size, WIDE), 1e-3)
    return bool(np.any(np.subtract(upper, lower) > tolerable))


def wide(accuracy: Accuracy, depth: float = 0.5) -> tuple[str, ...]:
    """Name the setting that limits a question which reaches to within `depth` of an end of a column."""
    epsilon = f"a smaller epsilon (now {accuracy.epsilon:g})"
    if accuracy.tail_epsilon is None:
        setting = "tail_epsilon set (try 0.1)" if depth < 0.1 else epsilon
    elif depth < accuracy.tail_floor:
        setting = f"a smaller tail_floor (now {accuracy.tail_floor:g})"
    elif accuracy.tail_epsilon * depth < accuracy.epsilon:
        setting = f"a smaller tail_epsilon (now {accuracy.tail_epsilon:g}) or {epsilon}"
    else:
        setting = epsilon
    return (f"the bounds are too wide to be of much use; summarizing with {setting} would narrow them",)
