"""Small summaries answer exactly, and bounds hold in exact arithmetic up to 2⁵³ rows."""

import math
from fractions import Fraction

import numpy as np
import pytest

from copulastream import CopulaSummary
from tests.support.exact import Exact
from tests.support.streams import STREAMS, summarize, summarize_randomly

GRID = np.linspace(0, 1, 41)


def assert_exact(estimate, exact):
    for each in (estimate.value, estimate.lower, estimate.upper):
        np.testing.assert_allclose(each, exact, rtol=0, atol=1e-11)


@pytest.mark.parametrize("stream", STREAMS)
def test_bounds_meet_on_a_small_summary(stream):
    rng = np.random.default_rng(3)
    x, y = STREAMS[stream](rng, 40)
    summary, exact = summarize_randomly(rng, x, y), Exact(x, y)
    assert_exact(summary.cdf(GRID[:, None] ** 2, GRID), exact.grid(GRID**2, GRID))
    assert_exact(summary.quantile("y", GRID), [exact.quantile(1, p) for p in GRID])
    assert_exact(summary.kendall_tau(), exact.tau())
    assert_exact(summary.spearman_rho(), exact.rho())

    rows = x >= exact.quantile(0, 0.5)
    among = Exact(x[rows], y[rows])
    assert_exact(summary.quantile("y", GRID, given="x >= q(0.5)"), [among.quantile(1, p) for p in GRID])
    answer = summary.probability("y < 0.2", given="x >= q(0.5)")
    assert answer.value == answer.lower == answer.upper == np.mean(y[rows] < 0.2)
    assert answer.support == rows.sum()


def test_two_small_summaries_compare_exactly():
    rising, falling = summarize([1, 2, 3], [1, 2, 3]), summarize([1, 2, 3], [3, 2, 1])
    answer = rising.compare(falling)
    assert_exact(answer, 1 / 3)
    assert rising.cdf(answer.u, answer.v).value - falling.cdf(answer.u, answer.v).value == pytest.approx(
        1 / 3
    )
    assert (answer.difference, falling.compare(rising).difference) == pytest.approx((1 / 3, -1 / 3))
    assert_exact(rising.compare(rising), 0)


def test_rho_uses_midranks():
    assert_exact(summarize([0, 0, 0, 1], [1, 0, 0, 0]).spearman_rho(), -1 / 3)


@pytest.mark.parametrize(("x", "y"), [([7.5] * 300, range(300)), ([7.5], [0])])
def test_a_constant_column_has_quantiles_but_no_correlation(x, y):
    summary = summarize(x, list(y))
    assert math.isnan(summary.kendall_tau().value)
    assert math.isnan(summary.spearman_rho().value)
    assert_exact(summary.quantile("x", GRID), 7.5)
    assert summary.quantile("y", 0).value == 0


def test_the_borders_of_the_copula_are_exact():
    summary = summarize(*STREAMS["student"](np.random.default_rng(0), 20_000))
    for answer, exact in (
        (summary.cdf(0, GRID), 0 * GRID),
        (summary.cdf(GRID, 1), GRID),
        (summary.cdf(1, GRID), GRID),
    ):
        assert np.array_equal([answer.value, answer.lower, answer.upper], [exact] * 3)


def test_infinities_are_ordinary_extremes():
    summary = summarize([1, np.nan, 3, 4, np.inf], [1, 2, np.nan, 4, 5])
    assert list(summary.quantile("x", [0, 0.5, 0.7, 1]).value) == [1, 4, np.inf, np.inf]
    assert summary.probability("x == inf").value == summary.probability("x > 1e308").value == 1 / 3
    assert set(summary.sample(200)[:, 0]) == {1, 4, np.inf}


def test_a_level_within_rounding_of_a_rank_is_that_rank():
    summary = summarize(range(1, 21), range(20))
    assert list(summary.quantile("x", [1 - 0.95, 0.1 + 0.2, 0.3001]).value) == [1, 6, 7]


def test_a_bin_around_one_whole_number_is_as_good_as_an_atom():
    x = np.random.default_rng(0).integers(0, 150, 100_000)
    summary = summarize(x, x)
    assert np.count_nonzero(np.diff(summary.state.x.edges) == 1) < 100
    assert_exact(summary.probability("x == 77"), np.mean(x == 77))
    assert_exact(summary.quantile("x", GRID), np.quantile(x, GRID, method="inverted_cdf"))


def running(values, weights):
    """For each row, the weight below its value and the weight up to it, as Python integers."""
    return [(sum(weights[values < value]), sum(weights[values <= value])) for value in values]


@pytest.mark.parametrize("seed", range(8))
def test_bounds_hold_in_exact_arithmetic_with_huge_weights(seed):
    rng = np.random.default_rng(seed)
    x, y = STREAMS[("gaussian", "tied")[seed % 2]](rng, 60)
    weights = np.ceil(2.0 ** rng.uniform(0 if seed < 4 else 44, 47, 60)).astype(np.int64)
    weights[0] += (2**53 - weights.sum()) * (seed % 4 < 2)
    summary = CopulaSummary.merge(
        summarize(x[part], y[part], weights[part], epsilon=0.05) for part in np.split(np.arange(60), 3)
    )
    weights = weights.astype(object)
    n, x_ranks, y_ranks = sum(weights), running(x, weights), running(y, weights)

    def part_below(level, ranks):
        return np.array([min(max((Fraction(level) * n - lo) / (hi - lo), 0), 1) for lo, hi in ranks])

    for u, v in [*rng.random((10, 2)).tolist(), (1e-15, 0.9), (1 - 2**-52, 1 - 2**-50)]:
        answer = summary.cdf(u, v)
        assert (
            answer.lower
            <= Fraction(sum(weights * part_below(u, x_ranks) * part_below(v, y_ranks)), n)
            <= answer.upper
        )

    for p in [0, 1, *(hi / n for _, hi in x_ranks), *(np.nextafter(hi / n, 1) for _, hi in x_ranks)]:
        answer, rank = summary.quantile("x", p), max(1, math.ceil(Fraction(p) * n))
        assert (
            answer.lower
            <= min(value for value, (_, hi) in zip(x, x_ranks, strict=True) if hi >= rank)
            <= answer.upper
        )

    answer = summary.probability("y > 0", given="x > 0")
    assert answer.lower <= sum(weights[(x > 0) & (y > 0)]) / sum(weights[x > 0]) <= answer.upper

    pairs = np.outer(weights, weights)
    x_order, y_order = (np.sign(each[:, None] - each).astype(int) for each in (x, y))
    x_scores, y_scores = (np.array([lo + hi - n for lo, hi in ranks]) for ranks in (x_ranks, y_ranks))
    for answer, mass, a, b in (
        (summary.kendall_tau(), pairs, x_order, y_order),
        (summary.spearman_rho(), weights, x_scores, y_scores),
    ):
        exact = np.sum(mass * a * b) / math.sqrt(np.sum(mass * a * a) * np.sum(mass * b * b))
        assert answer.lower <= exact <= answer.upper
