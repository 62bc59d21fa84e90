"""Means, return periods, isolines and rankings against known answers, and the cautions of thin answers."""

import math
import time

import numpy as np
import pytest

from copulastream import CopulaStreamWarning, CopulaSummary, EmptySummaryError, TableSummary
from tests.support.exact import Exact
from tests.support.pairs import summarize_in_parts
from tests.support.streams import gaussian, student, summarize


@pytest.fixture(scope="module")
def million():
    return student(np.random.default_rng(0), 1_000_000)


@pytest.fixture(scope="module")
def rows():
    return gaussian(np.random.default_rng(1), 100_000)


@pytest.fixture(scope="module")
def summary(rows):
    return summarize(*rows)


@pytest.mark.parametrize("parts", [1, 16])
def test_shortfalls_of_a_million_heavy_tailed_rows_are_within_half_a_percent(million, parts):
    summary = summarize_in_parts(*million, parts)
    for name, other, (values, others) in (("x", "y", million), ("y", "x", million[::-1])):
        ordered, stressed = np.sort(values), others <= np.partition(others, 49_999)[49_999]
        for answer, exact in [
            (summary.expected_shortfall(name, 0.01), ordered[:10_000].mean()),
            (summary.expected_shortfall(name, 0.01, tail="upper"), ordered[-10_000:].mean()),
            (summary.mean(name, given=f"{other} <= q(0.05)"), values[stressed].mean()),
        ]:
            assert answer.lower <= exact <= answer.upper and not answer.cautions
            assert answer.value == pytest.approx(exact, rel=0.005)


def test_held_rows_give_exact_means_and_ranks(rows):
    x, y = (each[:500] for each in rows)
    held = summarize(x, y)
    for answer, exact in [
        (held.mean("y", given="-1 < x <= q(0.3)"), y[(x > -1) & (x <= np.sort(x)[149])].mean()),
        (held.expected_shortfall("x", 0.005), np.sort(x)[:3] @ [1, 1, 0.5] / 2.5),
        (held.rank("y", 0.3), np.mean(y <= 0.3)),
    ]:
        assert [answer.value, answer.lower, answer.upper] == pytest.approx([exact] * 3, rel=1e-10)
    with pytest.raises(EmptySummaryError, match="no row meets"):
        held.mean("y", given="x > 9")


@pytest.mark.parametrize("hold_rows", [True, False])
def test_a_mean_takes_the_infinity_that_its_rows_hold(hold_rows):
    summary = summarize([-np.inf, 1, 2, 5, np.inf], [1, 2, 3, 4, 5], hold_rows=hold_rows)
    assert np.isnan(list(summary.mean("x").numbers().values())).all()
    assert summary.expected_shortfall("x", 0.8).upper == -math.inf
    assert summary.mean("x", given="y > 1").lower == math.inf
    assert summary.mean("x", given="1 < y < 4").value == pytest.approx(1.5)


def test_a_return_period_is_the_years_between_events(summary, rows):
    events = np.sum((rows[0] > 2) & (rows[1] > 2))
    period = summary.return_period("x > 2 and y > 2", per_year=250)
    assert period.value == pytest.approx(400 / events, rel=0.02)
    assert period.support == pytest.approx(events, rel=0.02)


@pytest.mark.parametrize("kind", ["and", "or", "kendall"])
def test_an_isoline_has_its_return_period_all_along(summary, rows, kind):
    (x, y), curve = rows, summary.isoline(2, per_year=100, kind=kind)
    assert np.all(np.diff(curve[:, 0]) >= 0) and np.all(np.diff(curve[:, 1]) <= 0)
    if kind == "kendall":
        counts = np.sum((x > curve[0, 0]) & (y > np.interp(x, *curve.T)))
    else:
        join = np.logical_and if kind == "and" else np.logical_or
        counts = np.array([join(x > a, y > b).sum() for a, b in curve[::5]])
    assert counts == pytest.approx(500, rel=0.06)
    turned = CopulaSummary.from_state(summary.state, ("y", "x"), transposed=True)
    assert turned.isoline(2, per_year=100, kind=kind)[::-1, ::-1] == pytest.approx(curve, abs=1e-3)


def test_an_isoline_past_the_record_warns(summary):
    with pytest.warns(CopulaStreamWarning, match="span 274 years.*about 2 rows") as warned:
        summary.isoline(100)
    assert warned[0].filename == __file__


def test_the_ranking_sees_a_shape_that_tau_does_not():
    rng = np.random.default_rng(2)
    x, common = rng.normal(size=(2, 2_000))
    columns = {"x": x, "size": abs(x)} | {
        name: rng.normal(size=2_000) - common * (name > "a" or -1) / 2 for name in "abc"
    }
    table = TableSummary(list(columns), pairs="all")
    table.update(columns)
    first, *others = table.strongest(100)
    assert (first.columns, len(others)) == (("x", "size"), 9)
    assert first.estimate.lower > others[0].estimate.upper
    by_tau = table.strongest(3, measure="kendall_tau")
    assert {each.columns for each in by_tau} == {("a", "b"), ("a", "c"), ("b", "c")}
    assert sum(float(each) < 0 for each in by_tau) == 2
    assert table.strongest(1, measure="upper_tail")[0].columns == ("x", "size")


def test_rows_that_are_tied_in_one_column_leave_tau_sharp_either_way_round():
    x, y = gaussian(np.random.default_rng(3), 1_000_000)
    y = np.where(y > np.quantile(y, 0.9995), y, 0)
    exact = Exact(x, y).tau()
    for columns in ((x, y), (y, x)):
        tau = summarize_in_parts(*columns, 4).kendall_tau()
        assert tau.lower <= exact <= tau.upper < tau.lower + 0.01


class TestCautions:
    def test_a_quantile_with_hardly_any_rows_beyond_it(self, rows):
        decade = summarize(*(each[:3653] for each in rows))
        assert "less than one row of 3,653 beyond" in decade.quantile("x", 0.999997).cautions[0]
        among_few = decade.quantile("y", 0.001, given=f"x > q({1 - 415 / 3653})")
        assert among_few.support == 415 and "of 415 beyond" in among_few.cautions[0]
        assert not decade.quantile("x", [0, 0.01, 0.99, 1]).cautions

    def test_a_probability_that_rests_on_one_row(self, summary):
        assert "about 1 row in it" in summary.probability("x >= q(1)").cautions[0]
        assert "about 1 row outside it" in summary.probability("x < q(1)").cautions[0]
        assert "about 1 row in it" in summary.return_period("x >= q(1)").cautions[0]
        assert not summary.probability("x > 1 and x < 0").cautions + summary.probability("x > 3").cautions

    def test_a_tail_inside_a_tie(self, rows):
        dry = summarize(np.maximum(rows[0], np.quantile(rows[0], 0.33)), rows[1])
        assert (
            "lower 5% of 'x' ends among equal values (33%"
            in dry.tail_dependence(0.05, corner="lower").cautions[0]
        )
        assert not dry.tail_dependence(0.05).cautions

    @pytest.mark.parametrize("hold_rows", [True, False])
    def test_a_threshold_that_float32_values_just_miss(self, hold_rows):
        tenths = np.float32([0.1, 0.2, 0.7] * 50)
        summary = summarize(tenths, np.arange(150), hold_rows=hold_rows)
        answer = summary.probability("x <= 0.1")
        assert answer.value == 0 and "0.10000000149011612, which is 0.1 as a float32" in answer.cautions[0]
        assert summary.probability("x <= 0.10000000149011612").value == pytest.approx(1 / 3)
        assert "float32" in summary.mean("y", given="x < 0.7").cautions[0]
        assert not summary.probability("x >= 0.2").cautions
        assert not summarize([0.1, 0.2] * 50, range(100)).probability("x <= 0.1").cautions

    def test_a_comparison_of_columns_in_the_other_order(self, rows):
        table = TableSummary(("a", "b"))
        table.update({"a": rows[0][:200], "b": rows[1][:200]})
        with pytest.warns(CopulaStreamWarning, match=r"\(a, b\) is compared with \(b, a\)"):
            assert table.pair().compare(table.pair("b", "a")).cautions
        assert not table.pair().compare(summarize(rows[0][:200], rows[1][:200])).cautions


@pytest.mark.filterwarnings("ignore:.*over a year ahead")
def test_a_year_selects_that_year_and_a_length_leaves_out_the_far_future():
    table = TableSummary(time="t", window="1d")
    now = int(time.time())
    table.update({"x": [1] * 4, "y": [1] * 4, "t": [1_190_000_000, 1_200_000_000, now, 16_725_225_600]})
    assert table.select(since=2008, until=2009).n == 1
    assert table.select(since="1d").n == 1
    with pytest.raises(ValueError, match=r"seconds after 1970.*as text"):
        table.select(since=20080101)
