"""Sampling error: intervals cover the population's value, and tests alarm as seldom as they say.

Set COPULASTREAM_STREAMS=1000 for the long run, which holds each rate to its stated range, and add -s
to see the rates. With fewer streams, each range is widened by what chance gives for that many.
"""

import math
from collections import Counter
from functools import cache

import numpy as np
import pytest
from scipy import integrate, optimize, signal, stats

from copulastream import CopulaSummary, InvalidInputError, LimitExceededError, TableSummary
from copulastream.cells.spec import CellKey
from copulastream.periods import gather
from copulastream.queries.chance import distributions
from copulastream.queries.chance.tiles import difference_p_value
from tests.support.streams import gaussian, summarize
from tests.support.sweeps import sweep_size

STREAMS = sweep_size("COPULASTREAM_STREAMS", quick=10, full=30)
CORRELATION = 0.7
CUTS = np.array([0.0, 0.5, 1.2]), np.array([-1.0, -0.3, 0.4, 1.5])


def assert_rate(count, streams, least, most, what):
    print(f"\n{what}: {count / streams:.1%} of {streams}", end="")
    if streams < 400:
        least, most = (stats.binom.ppf(q, streams, p) / streams for q, p in ((0.02, least), (0.98, most)))
    assert least <= count / streams <= most, what


def student(rng, n, freedom=4):
    return np.array(gaussian(rng, n, CORRELATION)) / np.sqrt(rng.chisquare(freedom, n) / freedom)


def tied(rng, n):
    """Four values in one column, of which the lowest has half the rows, and five in the other."""
    return [
        np.searchsorted(cuts, each) for cuts, each in zip(CUTS, gaussian(rng, n, CORRELATION), strict=True)
    ]


def dry_days(rng, n):
    x, y = gaussian(rng, n, CORRELATION)
    return np.maximum(x, 0), np.round(y, 1)


def both_above(a, b):
    spread = math.sqrt(1 - CORRELATION**2)
    inner = lambda x: stats.norm.pdf(x) * stats.norm.sf((b - CORRELATION * x) / spread)  # noqa: E731
    return integrate.quad(inner, max(a, -9), 9)[0] if a < 9 else 0.0


@cache
def gaussian_truths():
    """Each question about the Gaussian rows, with the population's answer."""
    z90, z95, density = stats.norm.ppf(0.9), stats.norm.ppf(0.95), stats.norm.pdf
    return {
        "kendall_tau(": 2 / math.pi * math.asin(CORRELATION),
        "spearman_rho(": 6 / math.pi * math.asin(CORRELATION / 2),
        "tail_dependence(0.05,": both_above(z95, z95) / 0.05,
        "quantile('y', 0.5, given='x > q(0.9)',": optimize.brentq(lambda y: both_above(z90, y) - 0.05, -5, 5),
        "quantile('y', 0.9, given='x > q(0.8)',": optimize.brentq(
            lambda y: both_above(stats.norm.ppf(0.8), y) - 0.02, -5, 5
        ),
        "probability('y > q(0.9)', given='x > 0.5',": both_above(0.5, z90) / stats.norm.sf(0.5),
        "cdf(0.5, 0.5,": both_above(0, 0),
        "rank('x', 1,": stats.norm.cdf(1),
        "mean('y', given='x > q(0.9)',": CORRELATION * density(z90) / 0.1,
        "expected_shortfall('x', 0.05,": -density(z95) / 0.05,
        "schweizer_wolff(": 6 / math.pi * math.asin(CORRELATION / 2),
    }


@cache
def tied_truths():
    x, y = (np.r_[-9, cuts, 9] for cuts in CUTS)
    masses = np.diff(np.diff([[both_above(a, b) for b in y] for a in x], axis=0), axis=1)
    p, q = masses.sum(axis=1), masses.sum(axis=0)
    x_signs, y_signs = (np.sign(np.subtract.outer(range(len(each)), range(len(each)))) for each in (p, q))
    tau = np.einsum("ij,kl,ik,jl", masses, masses, x_signs, y_signs) / math.sqrt((1 - p @ p) * (1 - q @ q))
    r, s = x_signs @ p, y_signs @ q
    return {"kendall_tau(": tau, "spearman_rho(": r @ masses @ s / math.sqrt(p @ r**2 * q @ s**2)}


@pytest.mark.slow
@pytest.mark.parametrize("rows", [500, 20_000])
@pytest.mark.parametrize(("draw", "truths"), [(gaussian, gaussian_truths), (tied, tied_truths)])
def test_intervals_cover_the_population(draw, truths, rows):
    covered, rng = Counter(), np.random.default_rng([rows, 1])
    for _ in range(STREAMS):
        summary = summarize(*draw(rng, rows))
        for question, truth in truths().items():
            answer = eval(f"summary.{question} confidence=0.95)", {"summary": summary})
            assert answer.interval.low <= answer.value <= answer.interval.high
            assert (answer.confidence, answer.resampled) == (0.95, "rows")
            covered[question] += answer.interval.low <= truth <= answer.interval.high
    for question in truths():
        assert_rate(covered[question], STREAMS, 0.92, 0.98, f"{draw.__name__} {rows} {question}")


def nearly_equal(rng, n):
    return gaussian(rng, n, 0.99)


@pytest.mark.parametrize(
    ("draw", "rows", "other_rows"),
    [
        (gaussian, 30, 30),
        (gaussian, 100, 5_000),
        (student, 1_000, 1_000),
        (student, 10_000, 10_000),
        (nearly_equal, 3_000, 3_000),
        (tied, 2_000, 2_000),
        (dry_days, 2_000, 6_000),
    ],
)
def test_the_tests_seldom_alarm_on_unchanged_streams(draw, rows, other_rows):
    rng, streams, different, dependent = np.random.default_rng([rows, 2]), streams_for_tests(), 0, 0
    for _ in range(streams):
        x, y = draw(rng, rows)
        different += p_value(summarize(x, y), summarize(*draw(rng, other_rows))) < 0.05
        dependent += summarize(x, rng.permutation(y)).independence().p_value < 0.05
    assert_rate(different, streams, 0, 0.07, f"compare alarms, {draw.__name__} {rows} and {other_rows}")
    assert_rate(dependent, streams, 0, 0.07, f"independence alarms, {draw.__name__} {rows}")


def streams_for_tests():
    return STREAMS * 2 // 5


def p_value(one, other, resample="auto"):
    """That of `compare`, without the time that its bounds take."""
    return difference_p_value(one._sample(resample), other._sample(resample))


@pytest.mark.slow
def test_compare_tells_heavy_tails_from_light_ones_at_the_same_tau():
    rng, streams = np.random.default_rng(3), streams_for_tests()
    found = sum(
        summarize(*student(rng, 10_000)).compare(summarize(*gaussian(rng, 10_000))).p_value < 0.05
        for _ in range(streams)
    )
    assert_rate(found, streams, 0.9, 1, "compare tells Student's t from a Gaussian")


def test_independence_sees_a_dependence_that_tau_does_not():
    x, noise = np.random.default_rng(0).normal(size=(2, 500))
    summary = summarize(x, np.abs(x) + noise)
    low, high = summary.kendall_tau(confidence=0.95).interval
    assert low < 0 < high and summary.independence().p_value < 1e-6
    assert summary.schweizer_wolff(confidence=0.95).interval.low > 0


def slow_table(rng, correlation, windows=40, rows=100):
    """Each row is much like the one before, so that about ten of them are worth one."""
    x, y = (signal.lfilter([1], [1, -0.9], each) for each in gaussian(rng, windows * rows, correlation))
    table = TableSummary(time="t", window="1h")
    table.update({"x": x, "y": y, "t": np.arange(windows).repeat(rows) * 3600})
    return table


@pytest.mark.slow
def test_whole_windows_allow_for_rows_that_depend_on_each_other():
    rng, streams, counts = np.random.default_rng(4), max(STREAMS // 10, 10), Counter()
    for _ in range(streams):
        pair, other, free = (slow_table(rng, each).pair() for each in (CORRELATION, CORRELATION, 0))
        by_windows, by_rows = (pair.kendall_tau(confidence=0.95, resample=each) for each in ("auto", "rows"))
        assert (by_windows.resampled, by_rows.resampled) == ("windows", "rows")
        assert np.ptp(by_windows.interval) > 1.3 * np.ptp(by_rows.interval) or STREAMS >= 1000
        for name, answer in (("windows", by_windows), ("rows", by_rows)):
            counts["covered", name] += (
                answer.interval.low <= gaussian_truths()["kendall_tau("] <= answer.interval.high
            )
            counts["compare", name] += p_value(pair, other, name) < 0.05
            counts["independence", name] += free.independence(resample=name).p_value < 0.05
    print({key: count / streams for key, count in counts.items() if "rows" in key})
    assert_rate(counts["covered", "windows"], streams, 0.92, 0.98, "tau covered by windows")
    assert_rate(counts["compare", "windows"], streams, 0, 0.07, "compare alarms by windows")
    assert_rate(counts["independence", "windows"], streams, 0, 0.07, "independence alarms by windows")
    assert counts["independence", "rows"] > streams / 3


def test_windows_are_resampled_only_where_there_are_enough_that_hold_all_the_rows():
    rng = np.random.default_rng(5)
    table = slow_table(rng, 0.5, windows=8, rows=10)
    pair = table.pair()
    table.update({"x": [0], "y": [0], "t": [0]})
    assert pair.mean("x", confidence=0.9).resampled == "windows"
    assert summarize(*gaussian(rng, 50)).compare(pair, resample="windows").resampled == "windows"
    pair.update(0, 0)
    for without in (pair, slow_table(rng, 0.5, windows=7, rows=10).pair(), summarize([1, 2], [1, 2])):
        assert without.mean("x", confidence=0.9).resampled == "rows"
        with pytest.raises(InvalidInputError, match="8 windows"):
            without.independence(resample="windows")


@pytest.mark.parametrize("sizes", [[1] * 8, [1] * 21, [1] * 400, [10**6, *[1] * 30], [*[1] * 30, 10**6]])
def test_periods_are_runs_that_hold_every_window_once(sizes):
    periods = gather({CellKey((), window): n for window, n in enumerate(sizes)})
    assert [key.window for period in periods for key in period] == list(range(len(sizes)))
    assert len(periods) == min(len(sizes), 20) and all(periods)
    assert max(sizes) > 1 or np.ptp([len(each) for each in periods]) <= 1


def test_too_few_rows_for_an_interval_are_said_to_be_so():
    summary = summarize(*gaussian(np.random.default_rng(6), 60))
    far = summary.quantile("y", 0.99, confidence=0.95)
    assert far.interval.high == math.inf and far.cautions
    assert "about 60 rows" in summary.kendall_tau(confidence=0.95).cautions[0]
    assert summary.expected_shortfall("y", 0.01, confidence=0.95).interval == (-math.inf, math.inf)
    never = summary.return_period("x > 9", confidence=0.95)
    assert never.value == never.interval.high == math.inf and 0 < never.interval.low < 60 / 365.25


def test_a_share_that_is_fixed_by_its_threshold_has_no_sampling_error():
    summary = summarize(*gaussian(np.random.default_rng(7), 20_000))
    by_rank, by_value = (summary.probability(each, confidence=0.95) for each in ("x > q(0.9)", "x > 1.28"))
    assert np.ptp(by_rank.interval) < np.ptp(by_value.interval) / 4


def test_mistakes_in_a_confidence_are_named():
    summary = CopulaSummary()
    summary.update([1, 2], [1, 2])
    with pytest.raises(InvalidInputError, match=r"such as 0\.95"):
        summary.kendall_tau(confidence=95)
    with pytest.raises(InvalidInputError, match="auto, rows, windows"):
        summary.kendall_tau(resample="days")
    with pytest.raises(LimitExceededError, match="4,096"):
        summary.cdf(np.linspace(0, 1, 5000), 0.5, confidence=0.95)


@pytest.mark.parametrize("freedom", [1, 2.5, 19, 225])
def test_the_distributions_agree_with_scipy(freedom):
    for ratio in (0.01, 0.8, 1.1, 3, 6):
        assert distributions.f_tail(ratio, freedom, 40) == pytest.approx(
            stats.f.sf(ratio, freedom, 40), rel=1e-9
        )
        assert distributions.f_tail(ratio, freedom) == pytest.approx(
            stats.chi2.sf(ratio * freedom, freedom), rel=1e-3, abs=1e-30
        )
    assert distributions.student_reach(0.95, freedom) == pytest.approx(stats.t.ppf(0.975, freedom))
