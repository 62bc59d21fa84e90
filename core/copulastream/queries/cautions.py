"""Sentences for answers that rest on too few rows, have bounds too wide to use, or may be misread."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import ArrayLike

from copulastream.accuracy import Accuracy
from copulastream.errors import CopulaStreamWarning
from copulastream.keys import Floats, to_keys
from copulastream.queries.conditions import Clause
from copulastream.queries.margin import Margin

FEW_ROWS = 100
FEW_EVENTS = 10
WIDE = 0.25

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(sentence: str) -> None:
    """Give a warning from a verb. Within `collecting` it is kept instead, to travel with the answer."""
    if (collected := _collected.get()) is not None:
        collected.append(sentence)
    else:
        warnings.warn(sentence, CopulaStreamWarning, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    """The `stacklevel` at which `warn` names the nearest line outside the library."""
    frame, depth = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("copulastream."):
        frame, depth = frame.f_back, depth + 1
    return depth


@contextmanager
def collecting() -> Iterator[list[str]]:
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def thin(support: int) -> tuple[str, ...]:
    if support >= FEW_ROWS:
        return ()
    return (
        f"this answer rests on {_about(support)}, so chance may move it far more than its bounds show; "
        "no setting helps, only more rows or a less extreme question",
    )


def extreme_level(p: Floats, rows: int) -> tuple[str, ...]:
    """For a quantile with hardly any rows beyond it. The levels 0 and 1, being the extremes, get none."""
    inner = p[(p > 0) & (p < 1)]
    if not inner.size:
        return ()
    level = inner[np.argmin(np.minimum(inner, 1 - inner))]
    if (beyond := min(level, 1 - level) * rows) > FEW_EVENTS - 0.5:
        return ()
    return (
        f"the quantile at {level:.10g} has {_about(int(beyond + 1e-9))} of {rows:,} beyond it, so the "
        "population's may lie far from it; no setting helps, only more rows or a less extreme level",
    )


def rare(share: ArrayLike, rows: int) -> tuple[str, ...]:
    """For a share that hardly any rows are in, or hardly any are out of."""
    inside, outside = (
        round(rows * float(np.min(each, initial=1))) for each in (share, np.subtract(1, share))
    )
    if min(inside, outside) >= FEW_EVENTS or not np.size(share):
        return ()
    which = f"{_about(inside)} in it" if inside <= outside else f"{_about(outside)} outside it"
    return (
        f"of {rows:,} rows this share has {which}, so the population's may be several times as far "
        "from 0 or 1; no setting helps, only more rows or a less extreme question",
    )


def split_tie(column: str, margin: Margin, p: Floats, *, high: bool) -> tuple[str, ...]:
    """For a tail whose edge is so deep in a tie that much of it is an arbitrary part of the tied rows."""
    edge = 1 - p if high else p
    bins = np.minimum(np.searchsorted(margin.knots, edge, side="right") - 1, margin.bins - 1)
    start, end = margin.knots[bins], margin.knots[bins + 1]
    deep = margin.atoms[bins] & (
        np.minimum(edge - start, end - edge) > np.maximum(p / 4, 1 / margin.support())
    )
    if not np.any(deep):
        return ()
    level, tied = (np.ravel(each)[np.argmax(deep)] for each in (p, end - start))
    return (
        f"the {'upper' if high else 'lower'} {100 * level:.3g}% of {column!r} ends among equal values "
        f"({100 * tied:.3g}% of the rows), so each of those rows counts in part; a condition, as in "
        "probability, keeps tied rows together",
    )


def single_precision(clause: Clause, margin: Margin, values: Floats | None = None) -> tuple[str, ...]:
    """For a threshold such as 0.1 where the column holds the float32 nearest to it, which is not 0.1.

    Without the rows' `values`, that is seen only if a bin starts or ends there. If the number lies
    inside a bin instead, the answer's bounds cover both readings.
    """
    with np.errstate(over="ignore"):
        stored = np.array([clause.number], dtype=np.float32).astype(np.float64)
    if clause.is_level or clause.holds(stored, clause.number) == clause.holds(stored, stored[0]):
        return ()
    if values is None:
        (key,) = to_keys(stored)
        found = key in margin.first or key in margin.last
    else:
        found = stored[0] in values
    if not found or not np.isfinite(stored[0]):
        return ()
    verdict = "meets" if clause.holds(stored, clause.number) else "fails"
    return (
        f"{clause.column!r} holds {float(stored[0])!r}, which is {clause.number!r} as a float32 and so "
        f"{verdict} {clause}; write that longer number to compare as float32 would",
    )


def short_record(years: float, period: float) -> str:
    return (
        f"the rows span {years:.3g} years, so the {period:g}-year curve rests on "
        f"{_about(int(years / period))}; it cannot pass the largest values seen, and may lie far too low"
    )


def crossed_columns(ours: tuple[str, str], theirs: tuple[str, str]) -> str:
    return (
        f"columns pair up by position, so ({', '.join(ours)}) is compared with ({', '.join(theirs)}), the "
        "other way round; take both pairs in one order, as table.pair(a, b) does"
    )


def _about(rows: int) -> str:
    return "less than one row" if rows == 0 else "about 1 row" if rows == 1 else f"about {rows} rows"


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


def is_wide_mean(mean: Floats, lower: Floats, upper: Floats, margin: Margin) -> bool:
    """Whether bounds are wide beside the column's spread and the mean's distance from its middle."""
    low, middle, high = margin.values([0.1, 0.5, 0.9])
    with np.errstate(invalid="ignore", over="ignore"):
        scale = np.maximum(np.abs(mean - middle), high - low)
        return bool(np.any(upper - lower > 2 * WIDE * scale + 1e-9 * np.abs(mean)))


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
