"""Known answers on nycflights13 lie within the bounds, and the estimates are close to them."""

from functools import cache

import numpy as np
import pytest

from tests.support import flights
from tests.support.exact import Exact
from tests.support.pairs import summarize_in_parts
from tests.support.streams import STREAMS

DELAYS, ROUTES, WEATHER = ("dep_delay", "arr_delay"), ("air_time", "distance"), ("precip", "visib")
GRID = np.linspace(0, 1, 41)

pytestmark = pytest.mark.parametrize("parts", [1, 12])


@cache
def summary_of(columns, parts):
    return summarize_in_parts(*flights.floats(*columns), parts, columns=columns)


def assert_close(estimate, exact, *, error, width):
    assert estimate.lower - 5e-7 <= exact <= estimate.upper + 5e-7, estimate  # Known to six decimals.
    assert abs(estimate.value - exact) <= error, estimate
    assert estimate.upper - estimate.lower <= width, estimate


@pytest.mark.parametrize(
    ("columns", "tau", "rho"),
    [(DELAYS, 0.472255, 0.626361), (ROUTES, 0.898595, 0.984445), (WEATHER, -0.444101, -0.467033)],
)
def test_tau_and_rho(parts, columns, tau, rho):
    assert_close(summary_of(columns, parts).kendall_tau(), tau, error=0.004, width=0.12)
    assert_close(summary_of(columns, parts).spearman_rho(), rho, error=0.004, width=0.12)


def test_quantiles_of_delays_are_whole_minutes(parts):
    delays = summary_of(DELAYS, parts)
    assert (delays.n, delays.skipped) == (327_346, 9_430)
    assert_close(delays.quantile("dep_delay", 0.9), 49, error=1, width=8)
    assert_close(delays.quantile("arr_delay", 0.95), 91, error=1, width=12)
    late = delays.quantile("arr_delay", 0.95, given="dep_delay > q(0.9)")
    assert_close(late, 238, error=4, width=40)
    assert late.value.is_integer()
    assert late.support == pytest.approx(32_442, rel=0.02)
    assert not late.cautions


def test_conditional_probabilities_of_delays(parts):
    delays = summary_of(DELAYS, parts)
    punctual = delays.probability("arr_delay > 15", given="dep_delay <= 0")
    assert_close(punctual, 11_317 / 199_601, error=0.001, width=0.02)
    assert punctual.support == 199_601
    assert_close(
        delays.probability("arr_delay > 180", given="dep_delay > 120"), 3_757 / 9_597, error=0.005, width=0.1
    )


@pytest.mark.parametrize(
    ("corner", "p", "exact"),
    [
        ("upper", 0.05, 0.841220),
        ("upper", 0.01, 0.847407),
        ("lower", 0.05, 0.125643),
        ("lower", 0.01, 0.045719),
    ],
)
def test_tails_of_delays(parts, corner, p, exact):
    assert_close(summary_of(DELAYS, parts).tail_dependence(p, corner=corner), exact, error=0.01, width=0.25)


def test_ties_stay_together_in_conditions(parts):
    weather, (precip, visib) = summary_of(WEATHER, parts), flights.floats(*WEATHER, complete=True)
    assert weather.probability("precip == 0").value == np.mean(precip == 0)
    assert weather.probability("precip > 0").value == np.mean(precip > 0)
    assert weather.probability("precip >= 0").value == 1
    either = weather.probability("precip > 0 or visib < 10")
    assert_close(either, np.mean((precip > 0) | (visib < 10)), error=0.001, width=0.01)


@cache
def rows_and_their_copula(name):
    x, y = flights.delays() if name == "flights" else STREAMS[name](np.random.default_rng(5), 400_000)
    return x, y, Exact(x, y).grid(GRID, GRID)


@pytest.mark.parametrize(("name", "most"), [("flights", 4e-4), ("gaussian", 4e-4), ("student", 5e-4)])
def test_the_largest_error_of_the_copula(parts, name, most):
    x, y, exact = rows_and_their_copula(name)
    answer = summarize_in_parts(x, y, parts).cdf(GRID[:, None], GRID)
    assert np.abs(answer.value - exact).max() <= most
