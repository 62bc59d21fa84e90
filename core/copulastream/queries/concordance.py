"""Kendall's tau-b and Spearman's rho, with certified bounds.

Both are sums over pairs of rows that involve sgn(x − x′). The strips give the sum with the order
of filing in its place, and the two orders differ only on these pairs:

- Two rows filed in one bin, by at most 1. In an atom, only if one of them is a stray.
- A row filed in bin i and a stray of the cut after it, by at most 2.

Two rows with the same y add nothing to either sum in any order, so they are left out of those counts.
"""

import math

import numpy as np

from copulastream.keys import Floats, Ints
from copulastream.queries.counts import Counts
from copulastream.queries.margin import Margin
from copulastream.queries.masses import Tiles

Bracket = tuple[float, float, float]
"""A value, its lower bound and its upper bound."""

_UNDEFINED = (math.nan, math.nan, math.nan)
_ROUNDING = 2.0**-44
"""Covers the float error of a sum of shares: NumPy adds in pairs, so it grows with the logarithm."""
_BINS_AT_ONCE = 64


def kendall_tau(counts: Counts, tiles: Tiles) -> Bracket:
    """tau = 2 Σ sgn(x − x′) sgn(y − y′) / n² over the pairs, divided by the tie correction.

    Against the m rows filed before it, a row scores P(y⁻) + P(y) − m, where P counts those up to
    a value. The score rises with y, so `_sum_rising` bounds its sum over each strip.
    """
    if counts.x.constant or counts.y.constant:
        return _UNDEFINED
    n, x = counts.n, counts.x
    least, most = np.empty((2, x.bins))
    for bins in _blocks(x.bins):
        earlier = counts.left_of(bins)
        # P never falls, so a bound at one cut also holds on one side of it.
        floor = np.maximum.accumulate(earlier.lo, axis=1)
        ceiling = np.minimum.accumulate(earlier.hi[:, ::-1], axis=1)[:, ::-1]
        least[bins], most[bins] = _sum_rising(counts, bins, floor, ceiling)
    filed = np.diff(x.lo) / n
    pairs = np.sum(filed * (x.lo[:-1] / n))
    within, across = _doubtful_pairs(counts)
    doubt = np.sum(within + 2 * across)
    bounds = 2 * (least.sum() - pairs - doubt), 2 * (most.sum() - pairs + doubt)
    return _correct_for_ties(_likely_concordance(tiles), *bounds, counts, power=2)


def spearman_rho(counts: Counts, tiles: Tiles) -> Bracket:
    """rho is its numerator, divided by the tie correction."""
    if counts.x.constant or counts.y.constant:
        return _UNDEFINED
    value = np.einsum("i,ij,j->", _centres(tiles.x.knots), tiles.masses, _centres(tiles.y.knots))
    return _correct_for_ties(12 * value, *rho_numerator(counts), counts, power=3)


def rho_numerator(counts: Counts) -> tuple[float, float]:
    """Bounds on 12 · mean(R·S), for centred midranks R and S in [−½, ½]. That is also 12 ∬ (C − uv).

    R is Σ sgn(x − x′) / 2n, so mean(R·S) = Σ sgn(x − x′)(S − S′) / 2n² over the pairs. In the
    order of filing R is constant in a strip, and `_sum_rising` bounds the strip's sum of S.
    Within a bin of g rows, Σ|S − S′| is at most g²/4. Against a stray, whose S′ is unknown, a
    row adds between 2(S − ½) and 2(S + ½), and nothing if the two are tied in y.
    """
    n, x, y = counts.n, counts.x, counts.y
    filed = np.diff(x.lo) / n
    least, most = np.empty((2, x.bins))
    for bins in _blocks(x.bins):
        least[bins], most[bins] = _sum_rising(counts, bins, y.lo, y.hi)
    least, most = (least - filed) / 2, (most - filed) / 2

    rank, strays = _centres(x.lo / n), counts.strays[1:] / n
    within, across = _doubtful_pairs(counts)
    within = np.minimum(within, filed**2 / 4) / 2
    fall, rise = (
        np.maximum(strays * (least - filed / 2), -across),
        np.minimum(strays * (most + filed / 2), across),
    )
    lower = np.sum(np.minimum(rank * least, rank * most) - within + fall)
    upper = np.sum(np.maximum(rank * least, rank * most) + within + rise)
    return 12 * lower, 12 * upper


def _blocks(bins: int) -> list[slice]:
    return [slice(start, min(start + _BINS_AT_ONCE, bins)) for start in range(0, bins, _BINS_AT_ONCE)]


def _centres(knots: Floats) -> Floats:
    return (knots[:-1] + knots[1:] - 1) / 2


def _sum_rising(counts: Counts, bins: slice, floor: Ints, ceiling: Ints) -> tuple[Floats, Floats]:
    """Bound Σ (P(y⁻) + P(y)) / n² over the rows filed in each of `bins`.

    P is any rising function, and lies between the rising `floor` and `ceiling` at y's cuts. In an
    atom P(y⁻) and P(y) are its values at the two cuts, and elsewhere they lie between those. The
    sum is least if the rows lie as low as the strip's hi allows, and most as its lo allows.
    """
    cuts, atoms = slice(bins.start, bins.stop + 1), np.flatnonzero(counts.y.atoms)
    lowest, highest = (np.diff(np.diff(table[cuts], axis=0), axis=1) for table in (counts.hi, counts.lo))
    least, most = 2.0 * floor[..., :-1], 2.0 * ceiling[..., 1:]
    least[..., atoms] = floor[..., atoms] + floor[..., atoms + 1]
    most[..., atoms] = ceiling[..., atoms] + ceiling[..., atoms + 1]
    pairs = float(counts.n) ** 2
    return np.sum(lowest * least, axis=1) / pairs, np.sum(highest * most, axis=1) / pairs


def _doubtful_pairs(counts: Counts) -> tuple[Floats, Floats]:
    """For each bin, the most pairs of each of the two kinds that can differ in y, over n².

    Call a row common if it has the value of y's heaviest atom, and otherwise odd. A pair that differs in y
    has an odd row. An odd stray of a cut is filed in the bin after that cut, or else is an odd stray of
    the next cut too. So their number is bounded from the right, one cut at a time.
    """
    y, bins = counts.y, np.arange(counts.x.bins)
    filed, strays = np.diff(counts.x.lo), counts.strays
    odd, odd_strays = filed, strays
    certain = np.where(y.atoms, y.lo[1:] - y.hi[:-1], 0)
    if certain.max() > 0:
        atom = np.argmax(certain)
        all_odd = counts.n - int(certain[atom])
        common = counts.filed(bins, bins + 1, np.asarray(atom), np.asarray(atom + 1)).lo
        odd, odd_strays = np.clip(filed - common, 0, np.minimum(filed, all_odd)), np.minimum(strays, all_odd)
        for cut in bins[::-1]:
            odd_strays[cut] = min(odd_strays[cut], odd_strays[cut + 1] + odd[cut])

    filed, odd = filed.astype(np.float64), odd.astype(np.float64)
    within = odd * (filed - odd) + odd * (odd - 1) / 2
    within = np.where(counts.x.atoms, np.minimum(within, filed * strays[:-1]), within)
    across = odd * strays[1:] + (filed - odd) * odd_strays[1:]
    return within / counts.n**2, across / counts.n**2


def _correct_for_ties(value: float, lower: float, upper: float, counts: Counts, *, power: int) -> Bracket:
    """Divide by √((1 − Σpᵏ)(1 − Σqᵏ)), as intervals."""
    (x_least, x_most), (y_least, y_most) = _untied(counts.x, power), _untied(counts.y, power)
    smallest, largest = math.sqrt(x_least * y_least), math.sqrt(x_most * y_most)
    lower, upper = lower - _ROUNDING, upper + _ROUNDING
    lower = min(max(lower / (largest if lower > 0 else smallest), -1.0), 1.0)
    upper = max(min(upper / (smallest if upper > 0 else largest), 1.0), -1.0)
    likely = math.sqrt(_likely_untied(counts.x, power) * _likely_untied(counts.y, power))
    return float(min(max(value / likely, lower), upper)), float(lower), float(upper)


def _untied(margin: Margin, power: int) -> tuple[float, float]:
    """Bounds on 1 − Σpᵏ, over the shares p of a column's distinct values.

    Σpᵏ is largest if each bin has its whole spread in one value. It is smallest if each has only
    its certain rows, shared evenly by all the values it has room for, and other rows are distinct.
    """
    row = 1 / margin.n
    certain = np.maximum(margin.lo[1:] - margin.hi[:-1], 0) * row
    single = row ** (power - 1)
    least = single + np.sum(certain * np.maximum((certain / margin.room) ** (power - 1) - single, 0))
    most = np.sum(((margin.hi[1:] - margin.lo[:-1]) * row) ** power)
    return max(1 - most - _ROUNDING, 1e-100), max(1 - least, 0) + _ROUNDING


def _likely_untied(margin: Margin, power: int) -> float:
    shares = np.diff(margin.knots)
    return max(1 - np.sum(shares * np.maximum(shares / margin.room, 1 / margin.n) ** (power - 1)), 1e-100)


def _likely_concordance(tiles: Tiles) -> float:
    """The numerator of tau: the model's own, and what its uniform tiles hide."""
    masses = tiles.masses
    earlier = np.cumsum(masses, axis=0) - masses
    across = 2 * _row_products(masses, _below_less_above(earlier)).sum()
    x_free, y_free = _untied_in_bin(tiles.x), _untied_in_bin(tiles.y)
    return float(across + _hidden(masses, x_free, y_free) + _hidden(masses.T, y_free, x_free))


def _untied_in_bin(margin: Margin) -> Floats:
    """The chance that two rows drawn from a bin differ."""
    return 1 - 1 / np.clip(np.diff(margin.likely), 1, margin.room)


def _below_less_above(masses: Floats) -> Floats:
    running = np.cumsum(masses, axis=1)
    total = running[:, -1:].copy()
    running *= 2
    running -= masses
    running -= total
    return running


def _row_products(one: Floats, other: Floats) -> Floats:
    return np.einsum("ij,ij->i", one, other)


def _hidden(masses: Floats, row_free: Floats, column_free: Floats) -> float:
    """The concordance of the pairs within each row of tiles, judged from that between adjacent rows.

    If adjacent rows have concordance c, a straight trend with normal noise gives about
    c / (1 + 2√(1 − c²)) within one: a third of c while it is weak, and 1 in the limit.
    Pairs within one tile count half here, and half in the transposed call.
    """
    before, after, sums = masses[:-1], masses[1:], masses.sum(axis=1)
    signed = np.pad(_row_products(after, _below_less_above(before)), 1)
    ordered = np.pad(sums[:-1] * sums[1:] - _row_products(before, after), 1)
    between = np.clip((signed[:-1] + signed[1:]) / np.maximum(ordered[:-1] + ordered[1:], 1e-100), -1, 1)
    within = between / (1 + 2 * np.sqrt(1 - between**2))
    pairs = sums**2 - np.einsum("ij,ij,j->i", masses, masses, 1 - column_free / 2)
    return float(np.sum(within * row_free * pairs))
