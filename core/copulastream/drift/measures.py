"""The tests of one column and of one pair.

Each test has a p-value for independent rows. If the baseline has periods it has a second one, from
their variation, and the larger of the two counts. Scores are on scales where they are nearly normal.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from copulastream.drift.outlines import LEVELS, Outline, Ranker
from copulastream.drift.variation import Variation
from copulastream.estimate import Estimate
from copulastream.keys import Floats
from copulastream.queries.analysis import analysis_of
from copulastream.queries.arguments import CORNERS
from copulastream.queries.chance.ranks import tau_interval
from copulastream.queries.chance.tiles import Sample, difference_p_value
from copulastream.queries.comparison import Side
from copulastream.queries.conditions import Clause, Condition
from copulastream.queries.verbs import PairVerbs

_QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_FEWEST_BEYOND = 5
"""A quantile is tested if both sides have so many rows beyond it. The median always is."""
_TAILS = {0.1: range(100, 1000), 0.05: range(400, 2**63), 0.01: range(5000, 2**63)}
"""The sizes of corner that are tested, each with the rows that the smaller side must have."""
_AROUND = np.linspace(-0.95, 0.95, 64)
_NORMAL_SCORES = np.linspace(-2, 2, 9)
_NORMAL_RANKS = np.array([NormalDist().cdf(each) for each in _NORMAL_SCORES])


class Reading(NamedTuple):
    """One pair of one side, and its outline."""

    pair: PairVerbs
    outline: Outline

    @property
    def sample(self) -> Sample:
        return Sample(Side(analysis_of(self.pair.state), self.pair.transposed))


class Sides(NamedTuple):
    """What is compared. `now` is `worth` so many of the baseline's `periods`, of which there may be none."""

    now: Reading
    before: Reading
    periods: Sequence[Outline]
    worth: float


class Test(NamedTuple):
    """`subject` is the same for tests of one thing at several places, of which the surest is reported."""

    kind: str
    subject: str
    measure: str
    ask: Callable[[PairVerbs], Estimate[float]]
    p_value: float
    surprise: float = 0.0
    """Tells tests apart whose p-values are too small for a float."""
    size: float = 0.0
    """That of the corner, for a tail."""


_Scored = tuple[Test, Callable[[Outline], float]]


def column_tests(sides: Sides, name: str) -> list[Test]:
    """Whether the share of rows beyond each of some quantiles of the baseline has changed."""
    return _against_periods(sides, list(_quantiles(sides, name)))[0]


def pair_tests(sides: Sides) -> list[Test]:
    """Whether Kendall's tau, the mass in each corner, or the copula as a whole has changed."""
    if any(side.pair.margin(name).constant for side in sides[:2] for name in side.pair.columns):
        return []
    tests, variation = _against_periods(sides, [_strength(sides), *_tails(sides)])
    now, before = sides.now.outline.tiles, sides.before.outline.tiles
    p_value = difference_p_value(sides.now.sample, sides.before.sample)
    if variation is not None:
        periods = np.array([each.tiles for each in sides.periods])
        p_value = max(p_value, variation.p_value_of_tiles(now, before, periods))
    gaps = np.abs((now - before).cumsum(axis=0).cumsum(axis=1))[:-1, :-1]
    u, v = (float(LEVELS[1 + each]) for each in np.unravel_index(gaps.argmax(), gaps.shape))
    return [*tests, Test("shape", "", f"copula at ({u:g}, {v:g})", lambda pair: pair.cdf(u, v), p_value)]


def _against_periods(sides: Sides, scored: list[_Scored]) -> tuple[list[Test], Variation | None]:
    if not sides.periods or not scored:
        return [test for test, _ in scored], None
    scores = np.array([[score(period) for _, score in scored] for period in sides.periods])
    columns = sides.before.outline.columns.items()
    levels = [
        [own.shares(each.columns[name].values(0.5))[1] for name, own in columns] for each in sides.periods
    ]
    variation, tests = Variation.of(scores, np.array(levels), sides.worth), []
    variances = scores.var(axis=0, ddof=1)
    for place, (test, score) in enumerate(scored):
        # A corner that is nearly always empty shows too little variance for the day when a burst of rows
        # lands in it. On their scale all corners of one size vary alike, so each takes the largest.
        alike = [at for at, (other, _) in enumerate(scored) if test.size and other.size == test.size]
        now, whole = score(sides.now.outline), score(sides.before.outline)
        p_value = variation.p_value(now, whole, scores[:, place].mean(), variances[alike or place].max())
        tests.append(test._replace(p_value=max(test.p_value, p_value)))
    return tests, variation


def _quantiles(sides: Sides, name: str) -> Iterator[_Scored]:
    now, before = sides.now.outline.columns[name], sides.before.outline.columns[name]
    sizes = sides.now.sample.size, sides.before.sample.size
    as_normal, counted = _normal_scale(before), set()

    def by_value(ranks: Floats, outline: Outline) -> float:
        assert as_normal is not None
        return float(as_normal(outline.columns[name].values(ranks)).mean())

    def by_share(value: float, inclusive: int, outline: Outline) -> float:
        return _angle(float(outline.columns[name].shares(value)[inclusive]))

    for level in _QUANTILES:
        depth = min(level, 1 - level)
        if depth * min(sizes) < _FEWEST_BEYOND and level != 0.5:
            continue
        value = float(before.values(level))
        ours, theirs = (list(map(float, each.shares(value))) for each in (now, before))
        if as_normal and math.isfinite(value) and theirs[1] - theirs[0] <= max(depth / 4, 1.5 / sizes[1]):
            quantile = partial(_quantile, name, level)
            measure = "median" if level == 0.5 else f"{level:.0%} quantile"
            test = Test("margin", "", measure, quantile, *_two_shares(ours[1], theirs[1], *sizes))
            yield test, partial(by_value, np.array([level]))
        elif value not in counted:
            # A quantile inside a heavy tie stays where it is while the shares on either side of it move.
            counted.add(value)
            for inclusive, sign, word in ((0, "<", "below"), (1, ">", "above")):
                share = partial(_probability, Condition((Clause(name, sign, value),)))
                found = _two_shares(ours[inclusive], theirs[inclusive], *sizes)
                test = Test("margin", "", f"share {word} {value:g}", share, *found)
                edge = theirs[inclusive]
                if as_normal and 0 < edge < 1:
                    # From period to period a small share is skewed, unlike the values around its edge.
                    yield test, partial(by_value, edge + min(edge, 1 - edge) * _AROUND)
                else:
                    yield test, partial(by_share, value, inclusive)


def _quantile(name: str, level: float, pair: PairVerbs) -> Estimate[float]:
    return pair.quantile(name, level)


def _probability(condition: Condition, pair: PairVerbs) -> Estimate[float]:
    return pair.probability(condition)


def _normal_scale(column: Ranker) -> Callable[[Floats], Floats] | None:
    """A rising function that makes a column about standard normal, or None if it has too few values.

    Unlike a rank, it goes on rising past the column's ends, so that a far value stands out. There the
    gaps between quantiles are taken to go on growing as the last ones did, as a lognormal column's do.
    """
    values = column.values(_NORMAL_RANKS)
    usable = np.abs(values) < 1e300
    knots, first = np.unique(values[usable], return_index=True)
    if len(knots) < 3:
        return None
    scores = _NORMAL_SCORES[usable][first]

    def scale(values: Floats) -> Floats:
        found = np.interp(values, knots, scores)
        for end, inner, next_inner in ((0, 1, 2), (-1, -2, -3)):
            gap = knots[end] - knots[inner]
            with np.errstate(over="ignore"):
                growth = np.clip(gap / (knots[inner] - knots[next_inner]), 1.15, 4)
                steps = np.clip((values - knots[end]) / gap, 0, 1e300)
            found += (scores[end] - scores[inner]) * np.log1p(steps * (1 - 1 / growth)) / np.log(growth)
        return found

    return scale


def _strength(sides: Sides) -> _Scored:
    """Tau is compared on Fisher's scale. Both sides are given the larger of their variances for one row."""
    samples = sides.now.sample, sides.before.sample
    edge = 1 - 2 / (min(each.size for each in samples) + 2)
    centres, per_row, own_error = [], 0.437, 0.0  # The first is the variance for Gaussian rows (Fieller).
    for side, sample in zip(sides[:2], samples, strict=True):
        tau, analysis = side.pair.kendall_tau(), sample.whole.analysis
        centre = min(max(tau.value, -edge), edge)
        low, high = np.arctanh(np.clip(tau_interval(analysis, centre, 1.0), -1 + 1e-15, 1 - 1e-15))
        centres.append(math.atanh(centre))
        per_row = max(per_row, float(high - low) ** 2 / 4 * analysis.rows)
        own_error += ((tau.upper - tau.lower) / 20 / (1 - centre**2)) ** 2
    variance = per_row * sum(1 / max(each.size - 4, 1) for each in samples) + own_error
    z = abs(centres[0] - centres[1]) / math.sqrt(variance)
    test = Test("pair", "", "Kendall's tau", lambda pair: pair.kendall_tau(), math.erfc(z / 2**0.5), z)
    return test, _tau_score


def _tau_score(outline: Outline) -> float:
    order = np.sign(np.subtract.outer(LEVELS[1:], LEVELS[1:]))
    return math.atanh(float(np.sum(outline.tiles * (order @ outline.tiles @ order.T))))


def _tails(sides: Sides) -> Iterator[_Scored]:
    """The rows in a corner are taken as a binomial count among those in one column's tail.

    That overstates their variance a little, since the other column's tail has a fixed size too.
    """
    sizes = sides.now.sample.size, sides.before.sample.size
    for level in (level for level, rows in _TAILS.items() if int(min(sizes)) in rows):
        for corner in CORNERS:
            now, before = (_corner(level, corner, side.outline) for side in sides[:2])
            found = _two_shares(now, before, level * sizes[0], level * sizes[1])
            test = Test(
                "tail", corner, f"{corner} {level:.0%} tail", partial(_tail, level, corner), *found, level
            )
            yield test, partial(_corner_score, level, corner)


def _tail(level: float, corner: str, pair: PairVerbs) -> Estimate[float]:
    return pair.tail_dependence(level, corner=corner)


def _corner(level: float, corner: str, outline: Outline) -> float:
    slices = int(np.searchsorted(LEVELS, level))
    u, v = (-1 if high else 1 for high in (corner.startswith("upper"), corner.endswith("upper")))
    return float(outline.tiles[::u, ::v][:slices, :slices].sum()) / level


def _corner_score(level: float, corner: str, outline: Outline) -> float:
    return _angle(_corner(level, corner, outline))


def _angle(share: float) -> float:
    """The scale on which a share's variance does not depend on its size."""
    return math.asin(math.sqrt(min(max(share, 0), 1)))


def _two_shares(one: float, other: float, rows: float, other_rows: float) -> tuple[float, float]:
    """The p-value and z of the likelihood-ratio test of two binomial shares, with Yates's correction.

    Unlike Pearson's χ², it stays right far out in the tail when a count is small.
    """
    pooled = (one * rows + other * other_rows) / (rows + other_rows)
    surplus = (one - pooled) * rows
    surplus = math.copysign(max(abs(surplus) - 0.5, 0), surplus)
    statistic = 0.0
    for total, more in ((rows, surplus), (other_rows, -surplus)):
        for expected, extra in ((total * pooled, more), (total * (1 - pooled), -more)):
            if expected > 0 and expected + extra > 0:
                statistic += 2 * (expected + extra) * math.log1p(extra / expected)
    z = math.sqrt(max(statistic, 0))
    return math.erfc(z / 2**0.5), z
