"""Coarsened, rolling and decayed tables and the calendar's groups, against the rows themselves."""

import pickle

import numpy as np
import pandas as pd
import pytest

from copulastream import CopulaSummary, IncompatibleSummaryError, InvalidInputError, TableSummary
from copulastream.cells.windows import Windows
from copulastream.invariants import check
from tests.support.exact import Exact
from tests.support.sweeps import sweep_size

SEEDS = sweep_size("COPULASTREAM_SEEDS", quick=4, full=12)
ZONE = "America/New_York"
LEVELS = np.array([0.01, 0.05, 0.3, 0.5, 0.8, 0.99])


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    at = pd.Timestamp("2013-10-20", tz=ZONE) + pd.to_timedelta(rng.integers(0, 30 * 86_400, 1500), "s")
    x = rng.normal(size=len(at))
    return pd.DataFrame(
        {"x": x, "y": x + rng.normal(size=len(x)), "at": at, "site": rng.choice(["a", "b"], len(x))}
    )


def summarize(rows, window, **settings):
    table = TableSummary(time="at", window=window, timezone=ZONE, **settings)
    table.update(rows)
    return table


def counts(groups):
    return {name: part.n for name, part in groups.items()}


def assert_within(estimate, truth):
    assert np.all((estimate.lower - 1e-9 <= truth) & (truth <= estimate.upper + 1e-9) | np.isnan(truth))


@pytest.mark.parametrize("window", ["5min", "15min", "1h", "6h", "1d", "7d", "1mo", "1y"])
def test_a_coarsened_table_is_the_one_made_with_those_windows(rows, window):
    coarse, direct = summarize(rows, "5min", by="site").coarsened(window), summarize(rows, window, by="site")
    assert coarse.spec == direct.spec
    assert {key: sorted(cell.rows.values[0]) for key, cell in coarse.cells.items()} == {
        key: sorted(cell.rows.values[0]) for key, cell in direct.cells.items()
    }


def test_windows_nest_just_where_they_are_said_to():
    lengths = [
        "10min",
        "15min",
        "30min",
        "1h",
        "2h",
        "3h",
        "12h",
        "1d",
        "2d",
        "7d",
        "14d",
        "1mo",
        "5mo",
        "24mo",
        "1y",
        "2y",
    ]
    times = np.random.default_rng(0).integers(1.3e9, 1.7e9, 60)
    for short in (Windows.of(each, "Australia/Lord_Howe") for each in lengths):
        for long in map(short.resized, lengths):
            assert short.nests_in(long) == all(short.is_start(long.around(each).start) for each in times)


def test_groups_by_the_calendar_follow_the_local_clock(rows):
    table, at = summarize(rows, "30min"), rows["at"].dt
    assert counts(table.groups("month")) == {str(k): n for k, n in at.month.value_counts().items()}
    assert list(table.groups("hour")) == list(map(str, range(24)))
    assert counts(table.groups("hour")) == {str(k): n for k, n in at.hour.value_counts().items()}
    assert list(table.groups("weekday")) == ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
    assert counts(table.groups("weekday")) == dict(at.strftime("%a").value_counts())
    chosen = table.select({"weekday": ["saturday", "Sun"], "month": "Nov", "hour": [0, "01"]})
    assert chosen.n == sum((at.day_of_week >= 5) & (at.month == 11) & (at.hour < 2)) > 0


def test_a_label_wins_over_the_calendar(rows):
    assert list(summarize(rows.assign(month="thermidor"), "1d", by="month").groups("month")) == ["thermidor"]


@pytest.mark.parametrize(
    ("window", "length", "step"), [("1d", "7d", {"days": 7}), ("1d", "1mo", {"months": 1})]
)
def test_a_rolling_span_ends_with_its_window(rows, window, length, step):
    table = summarize(rows, window, hold_rows=False)
    spans = table.rolling(length)
    assert tuple(spans) == table.windows
    for name, part in list(spans.items())[::7]:
        end = pd.Timestamp(name, tz=ZONE) + pd.DateOffset(days=1)
        inside = rows[(rows["at"] >= end - pd.DateOffset(**step)) & (rows["at"] < end)]
        assert part.n == len(inside)
        assert_within(part.pair().kendall_tau(), Exact(inside.x, inside.y).tau())


@pytest.mark.parametrize("seed", range(SEEDS))
def test_decayed_bounds_hold_for_the_rows_repeated_by_their_weights(seed):
    rng = np.random.default_rng(seed)
    # Small days hold their rows and large ones fold them, so both meet in one answer.
    sizes = rng.choice([0, 1, 7, 300, 4000], 5) + (np.arange(5) == 0)
    day = np.repeat(np.arange(5), sizes)
    x = rng.standard_t(3, len(day)) + day
    y = (day - 2) * x + rng.normal(size=len(day))
    if seed % 3 == 0:
        x, y = x.round(), np.maximum(y, 0)
    y[1:][rng.random(len(y) - 1) < 0.02] = np.nan
    own = rng.integers(1, 4, len(day)) if seed % 4 == 0 else np.ones(len(day), int)
    table = TableSummary(time="at", window="1d", epsilon=rng.choice([0.01, 0.05]), hold_rows=seed % 5 > 0)
    table.update({"x": x, "y": y, "at": 86_400 * (19_000 + day)}, own)

    decayed, exact = table.decayed("1d"), Exact(x, y, own * 2**day)
    pair = decayed.pair()
    check(pair.state)
    assert (decayed.n, pair.n, pair.skipped) == (table.n, table.n, table.skipped)
    assert_within(pair.cdf(LEVELS[:, None], LEVELS), exact.grid(LEVELS, LEVELS))
    assert_within(decayed.pair("y", "x").cdf(LEVELS[:, None], LEVELS), exact.grid(LEVELS, LEVELS).T)
    assert_within(pair.quantile("y", LEVELS + 1e-7), np.array([exact.quantile(1, p + 1e-7) for p in LEVELS]))
    assert_within(pair.probability("x > 1 and y > 0"), np.mean((exact.x > 1) & (exact.y > 0)))
    assert_within(pair.kendall_tau(), exact.tau())
    assert_within(pair.spearman_rho(), exact.rho())
    assert_within(pair.mean("y", given="x > -9"), exact.y[exact.x > -9].mean())
    assert_within(pair.rank("x", 1.0), np.mean(exact.x <= 1))
    assert_within(decayed.weighted_sum({"x": 1, "y": 2}).mean(), np.mean(exact.x + 2 * exact.y))


@pytest.mark.parametrize(
    ("half_life", "halvings"), [("1mo", 2), ("1y", 1 / 6), ("30d", 61 / 30), ("12h", 122 + 1 / 12)]
)
def test_a_half_life_follows_the_calendar(half_life, halvings):
    table = summarize({"x": [0, 1], "y": [0, 1], "at": ["2013-10-01", "2013-12-01"]}, "1mo")
    share = table.decayed(half_life).pair().probability("x < 1").value
    assert share == pytest.approx(1 / (1 + 2**halvings), abs=1e-14)


def test_a_decayed_table_is_a_snapshot_that_can_be_narrowed(rows):
    table = summarize(rows, "1d", by="site")
    decayed, expected = table.decayed("3d"), table.select({"site": "a"}).decayed("3d").pair().kendall_tau()
    table.update(rows)
    assert decayed.n == len(rows) == decayed.describe()[0].pairs[0].n
    assert decayed.groups("site")["a"].pair().kendall_tau().numbers() == expected.numbers()
    assert decayed.select({"site": "c"}).pair().n == 0


@pytest.mark.slow
def test_support_cautions_and_sampling_error_count_rows_and_not_weight(rows):
    table = summarize(rows, "1d")
    plain, same, decayed = table.pair(), table.decayed("999999y").pair(), table.decayed("2d").pair()
    questions = [
        lambda pair, **how: pair.tail_dependence(0.05, **how),
        lambda pair, **how: pair.probability("y > 0", given="x > 1.5", **how),
        lambda pair, **how: pair.expected_shortfall("y", 0.04, **how),
    ]
    for ask in questions:
        ours, theirs, fewer = (ask(each, confidence=0.95, resample="rows") for each in (plain, same, decayed))
        assert ours.support == pytest.approx(theirs.support, abs=2)
        assert np.ptp(theirs.interval) == pytest.approx(np.ptp(ours.interval), rel=0.1)
        assert fewer.support < ours.support / 4 and "rests on about" in fewer.cautions[0]
    # Weights that halve every 2 of 30 days leave about a fifth of the rows' worth: 2 · (2 / ln 2) / 30.
    widths = [
        np.ptp(each.kendall_tau(confidence=0.95, resample="rows").interval) for each in (plain, decayed)
    ]
    assert widths[1] / widths[0] == pytest.approx(5**0.5, rel=0.2)
    assert decayed.kendall_tau(confidence=0.95).resampled == "windows"
    assert decayed.weighted_sum({"x": 1, "y": 1}).quantile(0.05).support < 10
    assert decayed.compare(plain).p_value > 0.01


def test_one_new_row_that_outweighs_many_old_ones_is_still_one_row():
    table = TableSummary(time="at", window="1d")
    table.update(
        {"x": [*range(50_000), -1], "y": [*range(50_000), -1], "at": [10**9] * 50_000 + [10**9 + 864_000]}
    )
    answer = table.decayed("1d").pair().probability("y < 0", given="x < 0")
    assert answer.support == 1 and "1 row" in answer.cautions[0]


def test_weights_never_pass_for_rows(rows, tmp_path):
    decayed = summarize(rows, "1d").decayed("3d")
    for each in (decayed, decayed.pair()):
        for attempt in (each.to_bytes, lambda: each.save(tmp_path / "x"), lambda: pickle.dumps(each)):  # noqa: B023
            with pytest.raises(InvalidInputError, match="weights and not rows"):
                attempt()
        for kind in (TableSummary, CopulaSummary):
            with pytest.raises(IncompatibleSummaryError):
                kind.merge([each])


@pytest.mark.parametrize(
    ("window", "ask", "cause"),
    [
        ("7d", lambda t: t.coarsened("1mo"), "7d cannot be split"),
        ("1d", lambda t: t.coarsened("1h"), "1d cannot be split"),
        ("1d", lambda t: t.coarsened(3), "window must be"),
        ("1d", lambda t: t.rolling("36h"), "no whole number of windows"),
        ("1d", lambda t: t.rolling("0d"), "written like"),
        ("1d", lambda t: t.decayed("a week"), "half-life is written like"),
        ("1d", lambda t: t.groups("hour"), "windows that fit into 1h"),
        ("7d", lambda t: t.select({"month": 1}), "windows that fit into 1mo"),
        ("1d", lambda t: t.select({"month": 13}), "from 1 to 12"),
        (None, lambda t: t.decayed("1d"), "needs windows"),
        (None, lambda t: t.groups("month"), "needs windows"),
        (None, lambda t: t.rolling("1d"), "needs windows"),
    ],
)
def test_what_the_windows_cannot_give_is_refused(window, ask, cause):
    with pytest.raises(InvalidInputError, match=cause):
        ask(TableSummary(time=window and "at", window=window))
