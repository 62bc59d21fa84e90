"""A score is about the share of past rows that were at least as unusual."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.vine import equal_correlations, gaussian_rows, student_rows, summarize
from copulastream import EmptySummaryError, InvalidInputError, TableSummary

pytestmark = pytest.mark.filterwarnings("error")


def tied_rows(n):
    rows = gaussian_rows(equal_correlations(4, 0.7), n)
    rows[:, 0], rows[:, 1] = np.maximum(rows[:, 0], 0.5), np.round(rows[:, 1])
    return rows


@pytest.fixture(scope="module")
def table():
    """a, b and c rise together, and d is about the size of a."""
    rows = gaussian_rows(equal_correlations(4, 0.9), 20_000)
    rows[:, 3] = np.abs(rows[:, 0]) + 0.1 * np.random.default_rng(1).normal(size=len(rows))
    return summarize(rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "past", "keep_rows"),
    [
        (student_rows(equal_correlations(8, 0.5), 40_000), 20_000, 4096),
        (student_rows(equal_correlations(12, 0.5), 21_500), 1500, 4096),
        (tied_rows(40_000), 20_000, 4096),
        (student_rows(equal_correlations(2, 0.5), 70_000), 50_000, 0),
    ],
    ids=["student", "few rows", "ties", "a pair without kept rows"],
)
def test_unchanged_rows_score_about_uniformly(rows, past, keep_rows):
    scores = summarize(rows[:past], keep_rows=keep_rows).score(rows[past:])
    assert 0.005 <= np.mean(scores < 0.01) <= 0.015
    assert np.mean(scores < 0.5) == pytest.approx(0.5, abs=0.04)


def test_rows_that_are_ordinary_in_each_column_but_break_the_dependence_score_low(table):
    ordinary, opposed, off_the_curve = table.score([[1, 1, 1, 1], [1, 0, -1, 1], [1, 1, 1, 0.2]])
    assert ordinary > 0.3
    assert max(opposed, off_the_curve) < 0.01


def test_extreme_values_score_low_even_where_they_agree_with_each_other(table):
    assert table.score([[4, 4, 4, 4], [1e9, 0, 0, 0], [-np.inf, 0, 0, 0]]).max() < 0.002
    assert table.score([100, 0, 0, 0]) == 1 / 4097


@pytest.mark.slow
def test_a_new_value_in_a_constant_column_is_unusual():
    rows = gaussian_rows(np.eye(3), 1000)
    rows[:, 1] = 7
    usual, new = summarize(rows).score([[0, 7, 0], [0, 7.01, 0]])
    assert new < 0.01 < 0.5 < usual
    assert summarize(np.ones((199, 3))).score([[1, 1, 1], [1, 2, 1]]).tolist() == [1, 0.005]


def test_rows_come_in_any_form_and_one_with_a_missing_value_scores_nan(table):
    frame = pd.DataFrame({"d": [0.5, 1], "note": ["x", "y"], "c": [0.4, None], "b": [0.6, 1], "a": [0.5, 1]})
    first, second = table.score(frame)
    assert np.isnan(second)
    for form in ({"a": 0.5, "b": 0.6, "c": 0.4, "d": 0.5}, [0.5, 0.6, 0.4, 0.5], frame.iloc[0], frame[:1]):
        assert table.score(form).tolist() == [first]
    assert table.score(np.empty((0, 4))).shape == (0,)


def test_what_cannot_be_scored_is_refused_with_its_cause(table):
    for rows, cause in [
        ([1, 2, 3], "one number for each of a, b, c, d"),
        ({"a": [1], "b": [1], "c": [1]}, "no column 'd'"),
        ({"a": [1], "b": [1], "c": [1], "d": [1, 2]}, "'d' has 2 rows"),
        ([["x", 1, 1, 1]], "'a'"),
    ]:
        with pytest.raises(InvalidInputError, match=cause):
            table.score(rows)
    with pytest.raises(InvalidInputError, match="keep_rows"):
        summarize(gaussian_rows(np.eye(3), 100_000), keep_rows=0).score([0, 0, 0])
    with pytest.raises(EmptySummaryError, match="at least 100"):
        summarize(gaussian_rows(np.eye(3), 99)).score([0, 0, 0])


@pytest.mark.slow
def test_weighted_rows_are_not_learnt_by_heart():
    rows = gaussian_rows(equal_correlations(4, 0.5), 11_500)
    table = TableSummary(tuple("abcd"))
    table.update(dict(zip("abcd", rows[:1500].T, strict=True)), np.full(1500, 12))
    assert 0.004 <= np.mean(table.score(rows[1500:]) < 0.01) <= 0.018
    assert max(abs(check.tau - check.vine_tau) for check in table.vine().checks) < 0.025
