"""Building, merging and storing the summary of one pair."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from itertools import permutations

import numpy as np
import pytest

from copulastream import (
    CopulaStreamWarning,
    CopulaSummary,
    EmptySummaryError,
    IncompatibleSummaryError,
    InvalidInputError,
    LimitExceededError,
    TableSummary,
)
from tests.support.exact import Exact
from tests.support.ranks import assert_same_state, assert_true_to_rows
from tests.support.streams import (
    STREAMS,
    batches_of,
    cuts,
    gaussian,
    merge_as_tree,
    summarize,
    summarize_randomly,
)

LEVELS = np.linspace(0, 1, 21)


def merge_as_chain(parts):
    return reduce(lambda a, b: CopulaSummary.merge([a, b]), parts)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("stream", STREAMS)
def test_counts_bracket_the_truth_through_any_batches_and_merges(stream, seed):
    rng = np.random.default_rng([seed, len(stream)])
    x, y = STREAMS[stream](rng, (1, 7, 300, 3000, 3000, 20_000, 20_000, 20_000)[seed])
    x = np.where(rng.random(len(x)) < 0.01, np.nan, x)
    weights = rng.integers(0, 4, len(x)) ** 3 if seed % 3 == 0 else None
    settings = {"epsilon": rng.choice([0.01, 0.05, 0.2]), "tail_epsilon": (None, 0.1, 0.5)[rng.integers(3)]}
    summary = summarize_randomly(rng, x, y, weights, **settings)
    if weights is not None:
        x, y = np.repeat(x, weights), np.repeat(y, weights)
    assert_true_to_rows(summary.state, x, y)
    assert_same_state(CopulaSummary.from_bytes(summary.to_bytes()).state, summary.state)


@pytest.mark.slow
@pytest.mark.parametrize("stream", STREAMS)
def test_a_long_stream_is_compressed_and_true(stream):
    x, y = STREAMS[stream](np.random.default_rng(1), 1_500_000)
    summary = summarize(x, y)
    summary.validate()
    assert_true_to_rows(summary.state, x, y)
    assert summary.tuples < 50_000


@pytest.mark.parametrize("merge", [merge_as_chain, merge_as_tree])
def test_rows_dealt_in_turn_keep_their_ranks(merge):
    rows = np.arange(1.0, 2001)
    merged = merge([summarize(rows[i::8], rows[i::8], epsilon=0.02) for i in range(8)])
    assert np.abs(merged.quantile("x", LEVELS).value - np.maximum(1, 2000 * LEVELS)).max() <= 40
    answer, exact = merged.cdf(LEVELS[:, None], LEVELS), np.minimum(LEVELS[:, None], LEVELS)
    assert (answer.lower <= exact + 1e-12).all() and (exact <= answer.upper + 1e-12).all()


@pytest.mark.slow
@pytest.mark.parametrize("merge", [CopulaSummary.merge, merge_as_chain, merge_as_tree])
def test_merged_summaries_stay_small(merge):
    x, y = gaussian(np.random.default_rng(2), 2_000_000)
    assert merge([summarize(x[i::64], y[i::64]) for i in range(64)]).tuples <= 1.5 * summarize(x, y).tuples


def test_three_rows_survive_saving_and_an_empty_merge(tmp_path):
    x, y = [0.3, 0.1, 0.2], [5.5, 7.7, 6.6]
    summarize(x, y).save(tmp_path / "three.copula")
    merged = CopulaSummary.merge([CopulaSummary(), CopulaSummary.load(tmp_path / "three.copula")])
    assert merged.n == 3
    answer = merged.cdf(LEVELS[:, None], LEVELS)
    for part in answer.lower, answer.value, answer.upper:
        np.testing.assert_allclose(part, Exact(x, y).grid(LEVELS, LEVELS), atol=1e-12)
    median = merged.quantile("y", 0.5)
    assert median.lower == median.value == median.upper == 6.6


def test_one_row_among_empty_summaries_in_every_order():
    parts = [summarize(1, 2), *(CopulaSummary() for _ in range(5))]
    for order in {tuple(each.n for each in order): order for order in permutations(parts)}.values():
        for merge in CopulaSummary.merge, merge_as_chain, merge_as_tree:
            assert merge(order).quantile("y", 0.5).value == 2
            assert merge(order).n == 1
    with pytest.raises(EmptySummaryError, match="no data"):
        CopulaSummary.merge(parts[1:]).cdf(0.5, 0.5)


@pytest.mark.parametrize("stream", ["ascending", "descending", "constant", "gaussian"])
def test_ten_times_the_rows_is_not_twice_the_size(stream):
    small, large = (summarize(*STREAMS[stream](np.random.default_rng(3), n)) for n in (10**5, 10**6))
    assert len(large.to_bytes()) < 2 * len(small.to_bytes())


def test_missing_values_are_skipped_and_infinities_kept():
    summary = summarize([1, np.nan, 3, 4, np.inf], [1, 2, np.nan, 4, 5])
    assert (summary.n, summary.skipped) == (3, 2)
    assert summary.quantile("x", [0, 0.5, 1]).value.tolist() == [1, 4, np.inf]


@pytest.mark.slow
def test_the_largest_summaries_can_be_read_back():
    rng = np.random.default_rng(4)
    merged = CopulaSummary.merge(summarize(*gaussian(rng, 20_000), epsilon=0.001) for _ in range(64))
    assert merged.tuples > 500_000
    assert_same_state(CopulaSummary.from_bytes(merged.to_bytes()).state, merged.state)


def test_integers_that_float64_ties_get_a_warning():
    with pytest.warns(CopulaStreamWarning, match="'id'"):
        summarize([1, 2], [2**53, 2**53 + 1], columns=("x", "id"))


def test_the_bytes_depend_on_the_rows_alone():
    rng = np.random.default_rng(5)
    x, y = STREAMS["drifting"](rng, 30_000)
    with batches_of(1000):
        read_often = CopulaSummary()
        for part in cuts(rng, len(x), 40):
            read_often.update(x[part], y[part])
            read_often.to_bytes()
        assert read_often.to_bytes() == summarize(x, y).to_bytes()


def test_a_summary_keeps_no_hold_on_its_inputs():
    x = np.arange(10.0)
    one, other = summarize(x, x), summarize(x, -x)
    x[:] = 0
    before = one.to_bytes(), other.to_bytes()
    for merged in CopulaSummary.merge([one]), CopulaSummary.merge([one, other]):
        merged.update(100, 100)
        assert merged.quantile("x", 1).value == 100
    assert (one.to_bytes(), other.to_bytes()) == before
    assert one.quantile("x", 1).value == 9


def test_threads_may_share_a_summary():
    x, y = gaussian(np.random.default_rng(6), 800_000)
    summary = CopulaSummary()
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(summary.update, np.split(x, 16), np.split(y, 16)))
    assert_true_to_rows(summary.state, x, y)


def test_different_settings_merge_to_the_loosest():
    x, y = gaussian(np.random.default_rng(7), 30_000)
    parts = [
        summarize(x[::2], y[::2], epsilon=0.05, tail_epsilon=0.05, tail_floor=1e-5),
        summarize(x[1::2], y[1::2], epsilon=0.01, tail_epsilon=0.3, tail_floor=1e-3),
    ]
    merged = CopulaSummary.merge(parts)
    merged.validate()
    assert vars(merged.accuracy) == {"epsilon": 0.05, "tail_epsilon": 0.3, "tail_floor": 1e-3}
    assert CopulaSummary.merge([merged, CopulaSummary(tail_epsilon=None)]).accuracy.tail_epsilon is None


def test_a_transposed_pair_updates_pickles_and_says_why_it_will_not_merge():
    table = TableSummary(columns=("a", "b"))
    table.update({"a": [1, 2], "b": [10, 20]})
    turned = table.pair("b", "a")
    turned.update(30, 3)
    turned = pickle.loads(pickle.dumps(turned))
    assert turned.columns == ("b", "a")
    assert (turned.quantile("a", 1).value, turned.quantile("b", 1).value) == (3, 30)
    with pytest.raises(IncompatibleSummaryError, match="other way round"):
        CopulaSummary.merge([turned, CopulaSummary(columns=("b", "a"))])


def test_counts_go_up_to_their_limit_and_no_further():
    summary = CopulaSummary()
    summary.update([1, 2], [3, 4], weights=[2**52, 2**52])
    assert CopulaSummary.from_bytes(summary.to_bytes()).n == 2**53
    with pytest.raises(LimitExceededError):
        summary.update(1, 1)
    with pytest.raises(LimitExceededError):
        CopulaSummary.merge([summary, summarize(1, 1)])
    assert summary.n == 2**53


@pytest.mark.parametrize(
    ("mistake", "error", "message"),
    [
        (lambda: CopulaSummary(epsilon=0.5), InvalidInputError, "epsilon must be .* 0.001 to 0.2"),
        (lambda: CopulaSummary(tail_epsilon=float("nan")), InvalidInputError, "tail_epsilon"),
        (lambda: CopulaSummary(tail_floor="small"), InvalidInputError, "tail_floor"),
        (lambda: CopulaSummary(columns=("a", "b", "c")), InvalidInputError, "TableSummary"),
        (lambda: summarize([1, 2], [1]), InvalidInputError, "'x' has 2 rows, but 'y' has 1"),
        (lambda: CopulaSummary.merge([]), InvalidInputError, "nothing to merge"),
        (lambda: CopulaSummary.merge(CopulaSummary()), InvalidInputError, "list of summaries"),
        (lambda: CopulaSummary.merge([CopulaSummary(), 3]), IncompatibleSummaryError, "not int"),
        (
            lambda: CopulaSummary.merge([CopulaSummary(), CopulaSummary(("a", "b"))]),
            IncompatibleSummaryError,
            "'a', 'b'",
        ),
        (
            lambda: CopulaSummary.from_bytes(TableSummary(("a", "b", "c")).to_bytes()),
            IncompatibleSummaryError,
            "2 pairs",
        ),
    ],
)
def test_mistakes_are_named(mistake, error, message):
    with pytest.raises(error, match=message):
        mistake()
