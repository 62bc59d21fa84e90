"""Arguments, shapes, cautions and the cache."""

import gc
import pickle
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from copulastream import CopulaStreamWarning, CopulaSummary, EmptySummaryError, Estimate, InvalidInputError
from copulastream.queries import analysis
from tests.support.exact import Exact
from tests.support.pairs import flipped
from tests.support.streams import gaussian, summarize

ROWS = gaussian(np.random.default_rng(0), 200_000)
QUESTIONS = [
    lambda s: s.cdf(0.5, 0.5),
    lambda s: s.quantile("x", 0.5),
    lambda s: s.quantile("y", 0.5, given="x > 0"),
    lambda s: s.probability("x > 0 or y > 0"),
    lambda s: s.kendall_tau(),
    lambda s: s.spearman_rho(),
    lambda s: s.tail_dependence(0.1),
    lambda s: s.compare(s),
    lambda s: s.pdf(0.5, 0.5),
    lambda s: s.conditional_cdf("x", 0.5, at=0.5),
    lambda s: s.sample(1),
    lambda s: s.describe(),
]


@pytest.fixture(scope="module")
def summary():
    return summarize(*ROWS)


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate(0.47121, 0.46509, 0.47801), "0.4712 [0.4650, 0.4781]"),
        (Estimate(238.0, 231.0, 247.0), "238 [231, 247]"),
        (Estimate(0.25, 0.25 - 1e-15, 0.25 + 1e-15), "0.2500 [0.2500, 0.2500]"),
        (Estimate(-1e-17, -1e-13, 1e-13), "0.0000 [0.0000, 0.0000]"),
        (Estimate(1.23e-5, 1e-5, 2e-5), "0.0000123 [0.0000100, 0.0000200]"),
        (Estimate(2e-20, 1e-20, 3e-20), "2e-20 [1e-20, 3e-20]"),
        (Estimate(5.0, 4.0, np.inf), "5 [4, inf]"),
        (Estimate(np.nan, np.nan, np.nan), "nan [nan, nan]"),
        (Estimate(np.array([2.0, 5]), np.array([1.0, 5]), np.array([3.0, 5])), "[2 [1, 3], 5 [5, 5]]"),
    ],
)
def test_an_estimate_prints_with_its_bounds_rounded_outward(estimate, text):
    assert str(estimate) == repr(estimate) == text


def test_an_estimate_converts_formats_and_pickles(summary):
    estimate = Estimate(0.5, 0.25, 0.75)
    assert (float(estimate), f"{estimate:.0%}") == (0.5, "50% [25%, 75%]")
    with pytest.raises(InvalidInputError, match="holds 2 values"):
        float(summary.cdf([0.1, 0.2], 0.5))
    with pytest.warns(CopulaStreamWarning, match="other way round"):
        comparison = summary.compare(flipped(summary))
    assert repr(pickle.loads(pickle.dumps(comparison))) == repr(comparison)


def test_scalars_give_floats_and_arrays_broadcast(summary):
    for answer in summary.cdf(1, np.float32(0.5)), summary.quantile("x", 0), summary.tail_dependence(0.1):
        assert {type(answer.value), type(answer.lower), type(answer.upper)} == {float}
    assert summary.cdf([[0.1], [0.2]], [0.1, 0.2, 0.3]).upper.shape == (2, 3)
    assert summary.quantile("x", [[0.1, 0.2]], given="y > 0").lower.shape == (1, 2)
    for answer in summary.cdf([], 0.5), summary.tail_dependence([]), summary.quantile("x", [], given="y > 0"):
        assert answer.value.shape == (0,)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda s: s.cdf(-0.1, 0.5), "u must be from 0 to 1, not -0.1"),
        (lambda s: s.cdf(0.5, np.nan), "v must be from 0 to 1, not nan"),
        (lambda s: s.cdf("0.5", 0.5), "u must be numbers"),
        (lambda s: s.pdf([0.1, 0.2], [0.1, 0.2, 0.3]), "do not broadcast"),
        (lambda s: s.quantile("x", 95), "p must be from 0 to 1, not 95"),
        (lambda s: s.quantile("xx", 0.5), "did you mean 'x'"),
        (lambda s: s.probability("z > 0"), "the columns are 'x', 'y'"),
        (lambda s: s.quantile("x", 0.5, given="y > 1 or y < 0"), "only probability takes 'or'"),
        (lambda s: s.tail_dependence(0), "above 0"),
        (lambda s: s.tail_dependence(0.1, corner="top"), "corner must be one of"),
        (lambda s: s.sample(-1), "n must be a whole number"),
        (lambda s: s.sample(1, seed=2**63), "seed can be at most"),
        (lambda s: s.compare("other"), "compare takes one pair"),
    ],
)
def test_a_bad_argument_is_named(summary, ask, cause):
    with pytest.raises(InvalidInputError, match=cause):
        ask(summary)


@pytest.mark.parametrize("ask", [*QUESTIONS, lambda s: s.fit()])
def test_a_summary_without_rows_says_so(ask):
    with pytest.raises(EmptySummaryError, match=r"no data.*1 were skipped"):
        ask(summarize([np.nan], [1]))


@pytest.mark.parametrize("given", ["x > 99", "x > 1 and x < 0", "x > q(1)", "x > 3 and y < -3", "x == 0.123"])
def test_a_condition_that_no_row_meets_is_an_error(summary, given):
    for ask in (
        lambda: summary.probability("y > 0", given=given),
        lambda: summary.quantile("y", 0.5, given=given),
        lambda: summary.sample(5, given=given),
    ):
        with pytest.raises(EmptySummaryError, match="no row meets"):
            ask()
    assert summary.probability(given).value < 1e-6


@pytest.mark.parametrize("given", ["x <= q(0)", "x >= q(1)"])
def test_the_extremes_are_known_to_be_rows(given):
    summary = summarize(*ROWS, tail_epsilon=None)
    answer = summary.quantile("y", 0.5, given=given)
    assert answer.support == 1
    assert answer.lower <= ROWS[1][np.argmin(ROWS[0]) if "<" in given else np.argmax(ROWS[0])] <= answer.upper


def test_thin_answers_carry_a_caution(summary):
    thin = summary.probability("y > 3", given="x > 3.5")
    assert thin.support == pytest.approx(np.sum(ROWS[0] > 3.5), abs=2)
    assert f"rests on about {thin.support} rows" in thin.cautions[0]
    assert summary.tail_dependence([0.1, 1e-4]).support == 20
    for sound in summary.tail_dependence(0.01), summary.quantile("y", 0.95, given="x > q(0.95)"):
        assert sound.support > 1000
        assert not sound.cautions


@pytest.mark.parametrize(
    ("settings", "ask", "advice", "better"),
    [
        (
            {"tail_epsilon": None},
            lambda s: s.tail_dependence(0.002),
            "tail_epsilon set",
            {"tail_epsilon": 0.1},
        ),
        ({"tail_floor": 0.3}, lambda s: s.tail_dependence(0.002), "smaller tail_floor", {"tail_floor": 1e-4}),
        (
            {"tail_epsilon": 1},
            lambda s: s.probability("y > 2", given="x > 2.55 and x < 2.7"),
            "smaller tail_epsilon",
            {"tail_epsilon": 0.01},
        ),
        ({"epsilon": 0.2}, lambda s: s.kendall_tau(), "smaller epsilon", {"epsilon": 0.01}),
        (
            {},
            lambda s: s.probability("y > 0", given="x > 0.1 and x < 0.12"),
            "smaller epsilon",
            {"epsilon": 0.001},
        ),
    ],
)
def test_wide_answers_name_a_setting_that_really_helps(settings, ask, advice, better):
    (caution,) = ask(summarize(*ROWS, **settings)).cautions
    assert advice in caution
    assert not ask(summarize(*ROWS, **better)).cautions


def test_compare_tells_drift_from_chance(summary):
    x, y = gaussian(np.random.default_rng(1), 200_000, 0.4)
    drift = summary.compare(summarize(x, y))
    at_centre = Exact(*ROWS).cdf(0.5, 0.5) - Exact(x, y).cdf(0.5, 0.5)
    assert drift.difference == pytest.approx(at_centre, abs=0.001)
    assert (drift.u, drift.v) == pytest.approx((0.5, 0.5), abs=0.1)
    chance = summary.compare(summarize(*gaussian(np.random.default_rng(2), 200_000)))
    assert chance.value < 0.003
    assert chance.upper < 0.02 < drift.lower


def test_describe_gathers_the_other_answers(summary):
    described = flipped(summary).describe()
    assert (described.columns, described.n, described.skipped) == (("y", "x"), 200_000, 0)
    assert described.margins[0].quantiles.value[-1] == ROWS[1].max()
    assert described.kendall_tau.value == summary.kendall_tau().value
    for tail in described.tails:
        assert tail.dependence.value == summary.tail_dependence(tail.level, corner=tail.corner).value


def test_answers_follow_updates():
    summary = summarize([1, 2], [1, 2])
    assert summary.kendall_tau().value == pytest.approx(1)
    summary.update(3, 0)
    assert summary.kendall_tau().value == pytest.approx(-1 / 3)


def test_threads_share_one_model(summary):
    fresh = CopulaSummary.from_bytes(summary.to_bytes())
    with (
        mock.patch.object(analysis, "estimate_tiles", wraps=analysis.estimate_tiles) as built,
        ThreadPoolExecutor(8) as pool,
    ):
        answers = list(pool.map(lambda ask: repr(ask(fresh)), QUESTIONS * 2))
    assert built.call_count == 1
    assert answers == [repr(ask(summary)) for ask in QUESTIONS * 2]


def test_the_cache_lets_go_of_dead_and_old_states():
    summaries = [summarize([i, 1], [1, 2]) for i in range(5)]
    with mock.patch.object(analysis, "_CACHED_STATES", 3):
        models = [weakref.ref(each.model) for each in summaries]
    summaries.pop()
    gc.collect()
    assert [model() is not None for model in models] == [False, False, True, True, False]


def test_parts_that_contradict_each_other_do_not_crash_a_query(summary):
    """Stored bytes can pass every check of structure and still describe no rows at all."""
    other = summarize(ROWS[0], np.round(ROWS[1] * 3) + 5).state
    for state in replace(summary.state, y=other.y), replace(summary.state, whole=(True, True)):
        for ask in QUESTIONS:
            assert "nan" not in repr(ask(CopulaSummary.from_state(state, ("x", "y"))))


def test_queries_need_neither_numba_nor_scipy(summary, tmp_path):
    summary.save(tmp_path / "s.copula")
    script = (
        "import sys; from copulastream import CopulaSummary; s = CopulaSummary.load(sys.argv[1]);"
        "s.describe(), s.sample(3), s.compare(s); print(*{'numba', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path / "s.copula"]).strip() == b""


def test_a_tail_named_by_its_quantile_gets_a_caution():
    summary = summarize(*ROWS)
    assert "did you mean 0.05?" in summary.tail_dependence(0.95).cautions[0]
    assert not summary.tail_dependence([0.05, 0.5, 0.95]).cautions


@pytest.mark.filterwarnings("error")
def test_infinite_answers_print_without_a_warning():
    ends = summarize([-np.inf, np.inf], [1, 2]).quantile("x", [0, 1])
    assert str(ends) == "[-inf [-inf, -inf], inf [inf, inf]]"
