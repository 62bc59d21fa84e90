"""Kendall's tau and Spearman's rho of rows that are all held, computed exactly.

Both are ratios of whole numbers that fit in 64 bits, so the bounds only allow for the last division.
A table asks for hundreds of them, and this is many times quicker than building each pair's model.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from copulastream.keys import Floats, Ints
from copulastream.rows import PairRows

Bracket = tuple[float, float, float]
"""A value, its lower bound and its upper bound."""

MOST_ROWS = 2**20
"""Past this, a state answers sooner. The sums for rho, which grow as the cube of the rows, would also
soon overflow."""

_ROUNDING = 2.0**-44
_UNDEFINED = (math.nan, math.nan, math.nan)


class Ranked(NamedTuple):
    """For each row, the place of its value among the column's `distinct` values, or −1 if it is missing."""

    codes: Ints
    distinct: int
    has_gaps: bool


Measure = Callable[[Ranked, Ranked], Bracket | None]
"""Gives None if no row has both values."""


def ranked_columns(rows: PairRows) -> list[Ranked] | None:
    """The ranks in both columns, or None if the rows are too many."""
    return None if rows.total > MOST_ROWS else [ranked(each, rows.weights) for each in (rows.x, rows.y)]


def ranked(values: Floats, weights: Ints | None) -> Ranked:
    """The ranks of one column, in which a row of weight w stands w times."""
    if weights is not None:
        values = values.repeat(weights)
    missing = np.isnan(values)
    if gaps := np.count_nonzero(missing):
        values = np.where(missing, np.inf, values)  # NumPy sorts several times as fast without NaN.
    order = np.argsort(values)
    ordered = values[order]
    places = np.zeros(len(values), np.int64)
    np.cumsum(ordered[1:] != ordered[:-1], out=places[1:])
    codes = np.empty_like(places)
    codes[order] = places
    if gaps:
        codes[missing] = -1
    return Ranked(codes, int(codes.max(initial=-1)) + 1, bool(gaps))


def _complete(x: Ranked, y: Ranked) -> tuple[Ints, Ints]:
    if not (x.has_gaps or y.has_gaps):
        return x.codes, y.codes
    present = (x.codes | y.codes) >= 0
    return x.codes[present], y.codes[present]


def kendall_tau(x: Ranked, y: Ranked) -> Bracket | None:
    """tau-b: concordant less discordant pairs, over the geometric mean of those untied in each column."""
    xs, ys = _complete(x, y)
    if (n := len(xs)) == 0:
        return None
    if x.distinct * y.distinct <= 2 * n:
        table = _table(xs, ys, x.distinct, y.distinct)
        discordant, tied_in_both = _discordant(table), _tied(table.ravel())
    else:
        # In order of x and then y, the discordant pairs are just those in which y falls.
        bits = y.distinct.bit_length()
        both = np.sort((xs << bits | ys).astype(np.min_scalar_type(x.distinct << bits | 2**31)))
        discordant = _inversions(
            np.argsort((both & (2**bits - 1)).astype(_narrow(y.distinct)), kind="stable")
        )
        tied_in_both = _tied(np.diff(np.flatnonzero(np.concatenate([[True], both[1:] != both[:-1], [True]]))))
    pairs = n * (n - 1) // 2
    x_untied, y_untied = pairs - _tied(np.bincount(xs)), pairs - _tied(np.bincount(ys))
    untied_in_both = x_untied + y_untied - pairs + tied_in_both
    return _bracket(untied_in_both - 2 * discordant, x_untied, y_untied)


def spearman_rho(x: Ranked, y: Ranked) -> Bracket | None:
    """The correlation of the midranks."""
    xs, ys = _complete(x, y)
    if len(xs) == 0:
        return None
    first, second = _midranks(xs), _midranks(ys)
    return _bracket(int(first @ second), int(first @ first), int(second @ second))


def _midranks(codes: Ints) -> Ints:
    """Twice the distance of each row's midrank from the middle, which is a whole number."""
    counts = np.bincount(codes)
    return (2 * np.cumsum(counts) - counts - len(codes))[codes]


def _bracket(numerator: int, x_scale: int, y_scale: int) -> Bracket:
    if not (x_scale and y_scale):
        return _UNDEFINED
    value = min(max(numerator / math.sqrt(x_scale * y_scale), -1.0), 1.0)
    return value, max(value - _ROUNDING, -1.0), min(value + _ROUNDING, 1.0)


def _tied(counts: Ints) -> int:
    """The pairs of rows that share a group, given the size of each group."""
    return int(counts @ counts - counts.sum()) // 2


def _narrow(count: int) -> np.dtype:
    return np.min_scalar_type(count)  # NumPy sorts numbers of one or two bytes by radix.


def _table(xs: Ints, ys: Ints, height: int, width: int) -> Ints:
    return np.bincount(xs * width + ys, minlength=height * width).reshape(height, width)


def _discordant(table: Ints) -> int:
    """The pairs of rows of which one is in a later line of `table`, and in an earlier column."""
    above_and_right = np.cumsum(np.cumsum(table[:-1, :0:-1], axis=1), axis=0)
    return int(np.einsum("ij,ij->", table[1:, :-1], above_and_right[:, ::-1]))


def _inversions(order: Ints) -> int:
    """The pairs i < j with order[i] > order[j], in a permutation.

    Cut the positions into blocks of one size, and the values too. Two items in one block of positions are
    compared directly. So are two in one block of values, by the blocks of their positions, which leaves
    out the pairs that were just counted. A table of block against block counts all the other pairs.
    With blocks of about n^⅓ items, the work grows as n^(4/3), and all of it is in long vector operations.
    """
    n = len(order)
    size = max(2, int(min(4 * n ** (1 / 3), n**0.5 / 2)))
    blocks = -(-n // size)
    # Rising items at the end fill the last block, and add no inversion.
    values = np.concatenate([order, np.arange(n, blocks * size)])
    block_of_position = np.arange(blocks).repeat(size)
    # Column b has the values at block b of the positions, and then come the same for the inverse.
    both = np.empty((2, blocks * size), _narrow(blocks * size))
    both[0], both[1, values] = values, block_of_position
    columns = np.ascontiguousarray(both.reshape(2 * blocks, size).T)
    near = sum(np.count_nonzero(columns[:-gap] > columns[gap:]) for gap in range(1, size))
    return int(near) + _discordant(_table(block_of_position, values // size, blocks, blocks))
