"""Drift on seeded streams. `python -m benchmarks alarms` measures its rates on many more."""

import numpy as np
import pytest

from copulastream import EmptySummaryError, InvalidInputError, Question, TableSummary
from tests.support import changes
from tests.support.sweeps import sweep_size

SEEDS = sweep_size("TEST_SEEDS", quick=1, full=3)


def table_of(x, y, **more):
    settings = {"by": "site"} if "site" in more else {}
    table = TableSummary(**settings, **({"time": "at", "window": "1h"} if "at" in more else {}))
    table.update({"x": x, "y": y, **more})
    return table


def correlated(rng, rows, strength=1.0):
    x = rng.normal(size=rows)
    return x, strength * x + rng.normal(size=rows)


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "runs"), [(30, 5 * SEEDS), (1000, SEEDS)])
def test_ten_unchanged_pairs_raise_no_alarm(rows, runs):
    assert not any(changes.unchanged(np.random.default_rng(seed), rows).alarm for seed in range(runs))


@pytest.mark.slow
@pytest.mark.parametrize("change", changes.CHANGES)
def test_a_change_is_caught_and_named(change):
    assert changes.is_caught(np.random.default_rng(0), change)


@pytest.mark.slow
def test_the_baselines_own_variation_is_no_drift():
    by_windows, by_rows = (
        changes.autocorrelated(np.random.default_rng(0), 0.99, rows=300, resample=each)
        for each in ("auto", "rows")
    )
    assert by_rows.alarm and not by_windows.alarm
    assert {each.periods for each in by_windows.changes} == {30} and "own variation" in by_windows.verdict


@pytest.mark.parametrize(("shift", "alarm"), [(0.6, False), (4, True), (1e6, True)])
def test_only_more_than_the_usual_ups_and_downs_is_an_alarm(shift, alarm):
    rng, hour = np.random.default_rng(0), np.repeat(np.arange(30), 400)
    x, y = correlated(rng, len(hour))
    baseline = table_of(x + 0.5 * rng.normal(size=30)[hour], y, at=changes.START + 3600 * hour)
    x, y = correlated(rng, 400)
    now = table_of(x + shift, y, at=[changes.START + 3600 * 30] * 400)
    assert now.drift(baseline, resample="rows").alarm
    assert [(each.kind, each.columns) for each in now.drift(baseline).moved] == [("margin", ("x",))] * alarm


def test_a_change_says_how_far_and_where_with_certified_bounds():
    rng = np.random.default_rng(0)
    (x, y), before = correlated(rng, 5000), correlated(rng, 5000)
    found = table_of(np.where(x > 1.5, 3 * x, x), y).drift(table_of(*before))
    (change,) = found.moved
    assert (change.kind, change.columns, change.measure) == ("margin", ("x",), "99% quantile")
    exact = 3 * np.sort(x)[4949] - np.sort(before[0])[4949]
    assert change.difference.lower <= exact <= change.difference.upper
    assert change.text.startswith("x: the 99% quantile rose from 2.") and found.p_value == change.p_value
    assert found.to_frame().query("moved").measure.tolist() == ["99% quantile"]
    assert "99% quantile" in repr(found) and "99% quantile" in found._repr_html_()


@pytest.mark.parametrize(("before", "after"), [(0.01, 0.04), (0.0, 0.02)])
def test_a_rare_flag_that_becomes_less_rare_is_drift(before, after):
    rng, at = np.random.default_rng(0), changes.START + 3600 * np.repeat(np.arange(20), 2000)
    baseline = table_of(rng.random(len(at)) < before, rng.normal(size=len(at)), at=at)
    (change,) = table_of(rng.random(2000) < after, rng.normal(size=2000)).drift(baseline).moved
    assert change.measure in ("share above 0", "share below 1") and change.periods == 20


def test_groups_meet_their_own_baselines_under_one_alarm():
    rng = np.random.default_rng(0)

    def sites(strengths):
        x, y = np.hstack([correlated(rng, 800, each) for each in strengths.values()])
        return table_of(
            x, y / np.repeat(np.hypot(list(strengths.values()), 1), 800), site=np.repeat(list(strengths), 800)
        )

    now, baseline = sites({"a": 0, "b": 0.2, "new": 1}), sites({"a": 0, "b": 1, "gone": 1})
    found = now.drift(baseline, by="site")
    assert {each.group for each in found.moved} == {("b",)} and "pair" in {each.kind for each in found.moved}
    assert found.cautions == ("not tested, for want of rows on one side: new; gone",)
    apart = now.ask([Question.of(TableSummary.drift, baseline)], by="site")
    assert [each.result and each.result.alarm for each in apart] == [False, True, None]
    assert found.tests == sum(each.result.tests for each in apart if each.result)


def test_each_window_can_meet_the_table_that_it_is_part_of():
    hour = np.repeat(np.arange(3), [2000, 2000, 100])
    x, y = correlated(np.random.default_rng(0), len(hour))
    table = table_of(x + 2 * (hour == 2), y, at=changes.START + 3600 * hour)
    answers = table.ask([Question.of(TableSummary.drift, table)], by="window")
    assert [each.value.alarm for each in answers] == [False, False, True]


ODD = {
    "one row": lambda rng, n: ([1.0], [2.0]),
    "constant": lambda rng, n: (np.zeros(n), rng.normal(size=n)),
    "equal columns": lambda rng, n: 2 * [rng.normal(size=n)],
    "infinite": lambda rng, n: (
        np.where(rng.random(n) < 0.3, np.inf, rng.normal(size=n)),
        1e307 * rng.normal(size=n),
    ),
    "two values": lambda rng, n: rng.integers(0, 2, (2, n)),
    "missing": lambda rng, n: (np.where(rng.random(n) < 0.9, np.nan, rng.normal(size=n)), rng.normal(size=n)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ODD)
@pytest.mark.parametrize("hold_rows", [True, False])
def test_odd_columns_that_have_not_changed_raise_no_alarm(name, hold_rows):
    rng = np.random.default_rng(1)
    x, y = ODD[name](rng, 3000)
    baseline = table_of(x, y, at=changes.START + 3600 * (np.arange(len(x)) % 12))
    found = table_of(*ODD[name](rng, 200)).drift(baseline if hold_rows else baseline.folded())
    assert not found.alarm and all(0 <= each.p_value <= 1 for each in found.changes)


def test_pairs_are_matched_by_name_in_either_order():
    x, y = correlated(np.random.default_rng(0), 2000)
    turned = TableSummary(("y", "x"))
    turned.update({"x": x, "y": np.exp(y) + (x > 1)})
    assert table_of(x, np.exp(y) + (x > 1)).drift(turned).p_value == 1


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"other": TableSummary()}, EmptySummaryError, "the baseline holds no rows"),
        ({"other": TableSummary(("a", "b"))}, InvalidInputError, "no summarized pair in common"),
        ({"other": [1, 2]}, InvalidInputError, "must be a table"),
        ({"false_alarms": 5}, InvalidInputError, "a chance above 0"),
        ({"columns": ["z"]}, InvalidInputError, "no column 'z'"),
        ({"by": "site"}, InvalidInputError, "no label 'site'"),
        ({"resample": "windows"}, InvalidInputError, "10 windows or more"),
    ],
)
def test_what_cannot_be_tested_is_refused(arguments, error, cause):
    table = table_of([1, 2, 3], [3, 1, 2])
    with pytest.raises(error, match=cause):
        table.drift(**{"other": table} | arguments)
