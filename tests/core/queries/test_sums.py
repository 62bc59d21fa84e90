"""Weighted sums against the rows' exact sums. COPULASTREAM_SEEDS sets the length of the property tests."""

import math

import numpy as np
import pandas as pd
import pytest

from benchmarks.vine import equal_correlations, student_rows
from benchmarks.vine import summarize as summarize_table
from copulastream import CopulaSummary, InvalidInputError, TableSummary
from copulastream.queries.summing import Steps, floor_from_margins
from copulastream.queries.sums import WeightedSum
from tests.support.pairs import loose_summary
from tests.support.streams import STREAMS, summarize, summarize_randomly
from tests.support.sweeps import sweep_size

SEEDS = range(sweep_size("COPULASTREAM_SEEDS", quick=len(STREAMS), full=3 * len(STREAMS)))
LEVELS = np.array([0, 0.001, 0.01, 0.1, 0.25, 0.5, 0.8, 0.99, 1])


def random_rows(rng, seed):
    """Two columns of an awkward shape. A sum takes no infinite values, so huge ones stand in for them."""
    shape = list(STREAMS.values())[seed % len(STREAMS)]
    return np.clip(shape(rng, int(rng.choice([1, 7, 300, 5000]))), -1e200, 1e200)


def lowest_mean(sums, p):
    shares = np.clip(p * len(sums) - np.arange(len(sums)), 0, 1)
    return math.fsum(shares * np.sort(sums)) / math.fsum(shares)


def assert_bounds_hold(total, sums):
    ranks = np.maximum(np.ceil(np.round(LEVELS * len(sums), 9)), 1).astype(int)
    tails = LEVELS[1:]
    for answer, exact in [
        (total.quantile(LEVELS), np.sort(sums)[ranks - 1]),
        (total.expected_shortfall(tails), [lowest_mean(sums, p) for p in tails]),
        (total.expected_shortfall(tails, tail="upper"), [-lowest_mean(-sums, p) for p in tails]),
        (total.mean(), lowest_mean(sums, 1)),
    ]:
        assert np.all(np.isfinite([answer.lower, answer.upper]))
        assert np.all((answer.lower <= exact) & (exact <= answer.upper))
        assert np.all((answer.lower <= answer.value) & (answer.value <= answer.upper))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_bounds_of_a_pairs_sum_hold(seed):
    rng = np.random.default_rng(seed)
    x, y = random_rows(rng, seed)
    copies = rng.integers(1, 5, len(x)) if rng.random() < 0.3 else np.ones(len(x), int)
    if rng.random() < 0.25:
        copies[:], summary = 1, loose_summary(rng, x, y)
    else:
        summary = summarize_randomly(rng, x, y, copies, epsilon=float(rng.choice([0.02, 0.1])))
    a, b = rng.choice([-3.7, -1, 0.1, 1]), rng.choice([-1, -0.01, 0, 1, 25])
    if rng.random() < 0.5:
        summary = CopulaSummary.from_state(summary.state, ("y", "x"), transposed=True)
    assert_bounds_hold(summary.weighted_sum({"x": a, "y": b}), np.repeat(a * x + b * y, copies))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_bounds_from_margins_alone_hold(seed):
    rng = np.random.default_rng(seed)
    x, y = random_rows(rng, seed)
    columns, weights = np.array([x, y, x, rng.permutation(y)]), rng.choice([-2, -1, 0.3, 1], 4)
    margins = [summarize(each, x, epsilon=0.05).margin("x") for each in columns]
    floors = floor_from_margins(weights, margins), floor_from_margins(-weights, margins)
    total = WeightedSum({}, Steps(np.zeros(1), np.array([float(len(x))])), floors)
    assert_bounds_hold(total, weights @ columns)


@pytest.mark.slow
@pytest.mark.parametrize("parts", [1, 8])
def test_the_tail_of_a_sum_of_two_student_columns_is_near_and_usefully_bounded(parts):
    rows = student_rows(equal_correlations(2, 0.5), 10**6)
    total, sums = (
        summarize_table(rows, parts, keep_rows=0).weighted_sum({"a": 0.6, "b": 0.4}),
        rows @ [0.6, 0.4],
    )
    assert_bounds_hold(total, sums)
    risk = total.quantile(0.01)
    assert risk.value == pytest.approx(np.quantile(sums, 0.01), rel=0.01)
    assert risk.upper - risk.lower < 0.25 * -risk.value
    assert total.expected_shortfall(0.01).value == pytest.approx(lowest_mean(sums, 0.01), rel=0.01)
    assert (risk.support, risk.cautions) == (10_000, ())


@pytest.mark.slow
def test_a_sum_of_more_columns_comes_from_a_vine_and_says_so():
    rows = student_rows(equal_correlations(4, 0.4), 100_000)
    table = summarize_table(rows)
    for weights in ({"d": -0.5, "a": 1, "c": 2}, {"a": 1, "d": 1, "b": 0}):
        total, sums = table.weighted_sum(pd.Series(weights)), rows @ [weights.get(name, 0) for name in "abcd"]
        assert_bounds_hold(total, sums)
        assert total.quantile([0.01, 0.95]).value == pytest.approx(np.quantile(sums, [0.01, 0.95]), rel=0.04)
        assert total.mean().value == pytest.approx(sums.mean(), abs=0.005)
        assert ["certifies nothing" in each for each in total.quantile(0.01).cautions] == [True]
    with pytest.raises(InvalidInputError, match="keep_rows"):
        summarize_table(rows, keep_rows=0).weighted_sum({"a": 1, "c": 1})


def test_a_sum_that_the_vine_misses_has_a_caution_though_every_pair_is_right():
    """Any two columns are independent, but their signs always multiply to a positive number."""
    rows = np.random.default_rng(0).normal(size=(50_000, 3))
    rows[:, 2] = np.abs(rows[:, 2]) * np.sign(rows[:, 0] * rows[:, 1])
    cautions = summarize_table(rows).weighted_sum(dict.fromkeys("abc", 1)).quantile(0.01).cautions
    assert len(cautions) == 2
    assert cautions[1].startswith("the vine is off for this sum")


def test_summaries_of_other_rows_than_the_sums_give_it_no_bounds():
    rows = student_rows(equal_correlations(3, 0.4), 100_000)
    rows[rows[:, 0] < -3, 1] = np.nan
    table = summarize_table(rows)
    for weights in ({"a": 1}, {"a": 1, "b": 1, "c": 1}):
        answer = table.weighted_sum(weights).quantile(0.01)
        assert (answer.lower, answer.upper) == (-np.inf, np.inf)
        assert "values are missing" in answer.cautions[-1]
    sums = rows[:, 0] + rows[:, 1]
    assert_bounds_hold(table.weighted_sum({"a": 1, "b": 1}), sums[~np.isnan(sums)])


def test_bad_weights_and_infinite_values_are_refused_with_their_cause():
    pair = summarize([1, 2, np.inf], [1, 2, 3])
    for weights, cause in [
        ([0.5, 0.5], "map columns to numbers"),
        ({}, "at least one"),
        ({"y": np.nan}, "finite number"),
        ({"y": "1"}, "finite number"),
        ({"z": 1}, "no column 'z'"),
        ({"x": 1, "y": 1}, "'x' has the weight 1 and a value of size inf"),
    ]:
        with pytest.raises(InvalidInputError, match=cause):
            pair.weighted_sum(weights)
    total = pair.weighted_sum({"x": 0, "y": 2})
    assert total.mean().value == pytest.approx(4)
    assert "did you mean 0.01" in total.expected_shortfall(0.99).cautions[0]
    with pytest.raises(InvalidInputError, match="above 0"):
        total.expected_shortfall(0)


def test_the_bounds_cover_terms_that_underflow():
    total = summarize([5e-324], [0]).weighted_sum({"x": 0.1, "y": 1})
    for answer in (total.quantile(0.5), total.expected_shortfall(0.5), total.mean()):
        assert answer.lower <= 0 < answer.upper


def test_held_rows_give_the_exact_sum_of_the_rows_that_have_its_columns():
    rng = np.random.default_rng(0)
    rows, copies = student_rows(equal_correlations(4, 0.4), 500), rng.integers(1, 4, 500)
    rows[:50, 0] = rows[50:200, 1] = np.nan
    table = TableSummary(tuple("abcd"), by="site")
    table.update({**dict(zip("abcd", rows.T, strict=True)), "site": rng.integers(3, size=500)}, copies)
    for total, sums in [
        (table.weighted_sum({"a": 1, "c": -2, "d": 0.1}), rows[:, [0, 2, 3]] @ [1, -2, 0.1]),
        (table.pair("d", "c").weighted_sum({"c": 1, "d": -3}), rows[:, 2] - 3 * rows[:, 3]),
    ]:
        assert_bounds_hold(total, np.repeat(sums, copies)[~np.isnan(np.repeat(sums, copies))])
        for answer in (total.quantile(LEVELS), total.expected_shortfall(0.2), total.mean()):
            assert np.all(answer.upper - answer.lower < 1e-10)


def test_folded_rows_that_no_pair_has_are_not_left_out_of_an_exact_sum():
    a = np.concatenate([np.full(20_000, 100.0), np.arange(100.0)])
    b = np.where(a == 100, np.nan, a)
    table = TableSummary(("a", "b", "c"), by="site", keep_rows=100)
    table.update({"a": a, "b": b, "c": a, "site": np.isnan(b)})

    alone = table.weighted_sum({"a": 1}).mean()
    assert alone.lower <= a.mean() <= alone.upper
    across = table.weighted_sum({"a": 1, "c": 1}).mean()
    assert across.lower <= 2 * a.mean() <= across.upper
    paired = table.weighted_sum({"a": 1, "b": 1}).mean()
    assert (paired.lower, paired.upper) == pytest.approx((99, 99))
