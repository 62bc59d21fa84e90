import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from uuid import UUID

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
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
from copulastream.cells.batch import Batch
from copulastream.cells.columns import Labels
from copulastream.cells.spec import Spec
from copulastream.cells.staging import Stage, locate
from copulastream.table import summary as summary_module
from tests.support.exact import Exact
from tests.support.flights import flights

NAN = np.nan
DAILY = {"time": "t", "window": "1d"}


def table_of(rows, columns=("a", "b"), weights=None, **settings):
    table = TableSummary(columns, **settings)
    table.update(rows, weights)
    table.validate()
    return table


def counts(groups):
    return {group: table.n for group, table in groups.items()}


def holds(estimate, exact):
    return np.all((estimate.lower - 1e-12 <= exact) & (exact <= estimate.upper + 1e-12))


def test_every_kind_of_table_gives_the_same_bytes():
    rows = {"a": [1.0, 2.0, None], "b": [3, 4, 5], "site": ["x", None, "x"], "unused": [[1], [2], [3]]}
    forms = [rows, pd.DataFrame(rows), pl.DataFrame(rows), pa.table(rows), pa.record_batch(rows)]
    forms.append(
        np.array([(1, 3, "x"), (2, 4, ""), (NAN, 5, "x")], dtype=[("a", "f4"), ("b", "i2"), ("site", "U1")])
    )
    assert len({table_of(form, by="site").to_bytes() for form in forms}) == 1


def test_one_row_of_scalars():
    table = table_of({"a": 1, "b": 2.5, "site": "EWR", "t": "2013-06-01"}, by="site", **DAILY)
    assert counts(table.groups("site", "window")) == {("EWR", "2013-06-01"): 1}


def test_each_pair_holds_the_rows_in_which_both_its_columns_are_present():
    rows = {"a": [1, NAN, 3, 4, NAN], "b": [1, 2, 3, NAN, NAN], "c": [1, 2, NAN, 4, 5], "w": [1, 2, 4, 8, 16]}
    table = table_of(rows, ("a", "b", "c"), weights="w")
    assert (table.n, table.skipped) == (7, 24)
    assert [(table.pair(*names).n, table.pair(*names).skipped) for names in table.pairs] == [(5, 26), (3, 28)]
    assert table_of(rows, ("a", "b", "c"), pairs="all").n == 4


@pytest.mark.parametrize("seed", range(4))
def test_bounds_hold_for_every_pair_of_every_selection_after_merging_and_saving(seed):
    rng = np.random.default_rng(seed)
    values = np.round(rng.normal(size=(6000, 3)) @ rng.normal(size=(3, 3)), seed)
    values[rng.random(values.shape) < 0.1] = NAN
    frame = pd.DataFrame(values, columns=["a", "b", "c"]).assign(
        site=rng.choice(["p", "q", "r"], 6000),
        t=rng.integers(0, 3 * 86_400, 6000),
        w=rng.integers(0, 4, 6000),
    )
    parts = [
        table_of(frame[i::3], ("a", "b", "c"), "w", pairs="all", by="site", epsilon=epsilon, **DAILY)
        for i, epsilon in enumerate([0.02, 0.05, 0.03])
    ]
    table = TableSummary.from_bytes(TableSummary.merge(parts).to_bytes())
    assert table.spec.accuracy.epsilon == 0.05
    chosen = table.select(where={"site": ["p", "r"]}, since="1970-01-02")
    rows = frame[(frame.site != "q") & (frame.t >= 86_400)]
    u, v = rng.random((2, 40))
    for first, second in [("a", "b"), ("c", "a"), ("c", "b")]:
        pair, exact = chosen.pair(first, second), Exact(rows[first], rows[second], rows.w)
        assert (pair.columns, pair.n) == ((first, second), exact.n)
        assert holds(pair.cdf(u, v), exact.cdf(u, v))


def test_results_are_snapshots_and_merged_pairs_are_reused_until_an_update():
    rows = {"a": [1, 2], "b": [3, 4], "site": ["p", "q"]}
    table = table_of(rows, by="site")
    pair, part, merged = table.pair(), table.select({"site": "p"}), TableSummary.merge([table])
    assert table.pair("b", "a").state is pair.state
    table.update(rows)
    assert (pair.n, part.n, merged.n, table.pair().n) == (2, 1, 2, 4)
    pair.update(0, 0)
    part.update(rows)
    assert (table.n, table.pair().n) == (4, 4)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"b": [1]}, "'b' has 1 rows"),
        ({"b": [1, "two"]}, "'b' must hold numbers"),
        ({"site": ["p"]}, "'site' has 1 rows"),
        ({"site": ["p", "q" * 300]}, "limit of 256"),
        ({"site": ["p", "\ud800"]}, "Unicode"),
        ({"site": [[1], [2]]}, "as text"),
        ({"site": {"p", "q"}}, "not set"),
        ({"t": [0, "soon"]}, "ISO 8601"),
        ({"w": [1, 0.5]}, "whole counts"),
        ({"w": [2**52, 2**52]}, "limit"),
    ],
)
def test_a_refused_update_changes_nothing(change, cause):
    rows = {"a": [1, 2], "b": [3, 4], "site": ["p", "q"], "t": [0, 1], "w": [1, 1]}
    table = table_of(rows, by="site", **DAILY)
    before = table.to_bytes()
    with pytest.raises(InvalidInputError, match=cause):
        table.update(rows | change, weights="w")
    assert table.to_bytes() == before


def test_too_many_cells_are_refused_whole(monkeypatch):
    monkeypatch.setattr(summary_module, "MAX_CELLS", 2)
    table = TableSummary(("a", "b"), by="a")
    with pytest.raises(LimitExceededError, match="fewer labels"):
        table.update({"a": [1, 2, 3], "b": [1, 2, 3]})
    assert not table.cells


def test_wrong_names_get_the_nearest_ones():
    table = table_of({"a": [1], "b": [2], "c": [3], "origin": ["EWR"]}, ("a", "b", "c"), by="origin")
    for call, cause in [
        (lambda: table.update({"A": [1]}), "did you mean 'A'"),
        (lambda: table.update([[1, 2]]), "not list"),
        (lambda: table.update(pl.LazyFrame({"a": [1], "bb": [1]})), "did you mean 'bb'"),
        (lambda: table.select({"orign": "EWR"}), "did you mean 'origin'"),
        (lambda: table.select(since="7d"), "needs windows"),
        (lambda: table.groups("window"), "needs windows"),
        (lambda: table.pair(), r"\(a, b\), \(b, c\)"),
        (lambda: table.pair("a", "c"), "not summarized"),
    ]:
        with pytest.raises(InvalidInputError, match=cause):
            call()


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["é", None, "", "a,b"], ["é", "", "", "a,b"]),
        ([7, 7.0, NAN, 0.5], ["7", "7", "", "0.5"]),
        (np.array([1e15, -0.0]), ["1000000000000000", "0"]),
        (["7", 7, None, True, date(2013, 6, 1)], ["7", "7", "", "true", "2013-06-01"]),
        (pd.Series([7, None], dtype="Int64"), ["7", ""]),
        (pd.Series(["b", None, "a"], dtype="category"), ["b", "", "a"]),
        (pl.Series(["b", None, "a"], dtype=pl.Categorical), ["b", "", "a"]),
        (pa.chunked_array([pa.array([name]).dictionary_encode() for name in "ba"]), ["b", "a"]),
        (pa.nulls(2), ["", ""]),
        ([], []),
    ],
)
def test_labels_are_text(column, expected):
    codes, names = Labels.of(column, "site")
    assert [names[code] for code in codes] == expected
    assert len(set(names)) == len(names)


def test_labels_are_selected_by_the_values_that_made_them():
    table = table_of({"a": [1, 2, 3], "b": [1, 2, 3], "k": [7, 8, None]}, by="k")
    assert [table.select({"k": value}).n for value in (7, "7", [7.0, 8], None, "", 9, [])] == [
        1,
        1,
        2,
        1,
        1,
        0,
        0,
    ]
    with pytest.raises(EmptySummaryError):
        table.select({"k": 9}).pair().kendall_tau()


def split(spec, table):
    stage = Stage(spec)
    stage.add(locate(spec, Batch.of(spec, table)))
    return stage.split()


def test_a_split_gives_each_cell_its_rows_in_order_with_many_wide_labels():
    rng = np.random.default_rng(0)
    by = [f"k{i}" for i in range(8)]
    frame = pd.DataFrame(rng.integers(0, 10**6, (400, 8))[rng.integers(0, 400, 2000)], columns=by).astype(str)
    frame = frame.assign(a=np.arange(2000.0), b=0.0)
    spec = Spec.of(("a", "b"), by=by)
    parts = [(key.labels, part.values[0].tolist()) for key, part in split(spec, frame)]
    assert sorted(parts) == sorted((labels, rows.a.tolist()) for labels, rows in frame.groupby(by))


def test_a_plain_stream_is_not_copied():
    spec, x = Spec.of(), np.arange(9.0)
    [(_, part)] = split(spec, {"x": x, "y": x})
    assert part.values[0] is x


def test_late_rows_go_to_their_own_window_and_rows_without_a_time_are_skipped():
    table = TableSummary(("a", "b"), timezone="America/New_York", **DAILY)
    for times in (["2013-06-03T04:00Z", None], ["2013-06-03T03:59Z", "2013-06-01"]):
        table.update({"a": [1, 2], "b": [3, 4], "t": times})
    table = TableSummary.from_bytes(table.to_bytes())
    assert (table.n, table.skipped, table.pair().skipped) == (3, 1, 1)
    assert table.windows == tuple(table.groups("window")) == ("2013-06-01", "2013-06-02", "2013-06-03")
    early = table.select(until=date(2013, 6, 3))
    assert (early.windows, early.skipped) == (("2013-06-01", "2013-06-02"), 0)


def test_the_repeated_hour_is_two_windows_and_each_name_selects_its_own():
    times = ["2013-11-03T05:30Z", "2013-11-03T06:30Z"]
    table = table_of(
        {"a": [1, 2], "b": [1, 2], "t": times}, time="t", window="1h", timezone="America/New_York"
    )
    assert table.windows == ("2013-11-03T01:00-04:00", "2013-11-03T01:00-05:00")
    assert [table.select(since=name).n for name in table.windows] == [2, 1]


def test_a_bound_inside_a_window_is_refused_naming_the_edges():
    table = TableSummary(time="t", window="1mo", timezone="America/New_York")
    with pytest.raises(InvalidInputError, match="2013-06-01 and 2013-07-01"):
        table.select(since="2013-06-15")
    with pytest.raises(InvalidInputError, match="2013-05-01 and 2013-06-01"):
        table.select(until="2013-06-01T00:00Z")
    with pytest.raises(InvalidInputError, match="later than"):
        table.select(since="2013-07", until="2013-06")


def test_a_length_counts_back_to_the_start_of_a_window(monkeypatch):
    table = table_of({"a": range(20), "b": range(20), "t": np.arange(20) * 86_400}, **DAILY)
    monkeypatch.setattr(time, "time", lambda: 19.5 * 86_400)
    assert (table.select(since="7d").n, table.select(until="7d").n) == (8, 12)


def test_a_merge_takes_single_pairs_and_refuses_other_tables():
    pair = CopulaSummary(("a", "b"))
    pair.update([1, NAN], [2, 3])
    merged = TableSummary.merge(iter([pair, TableSummary(("a", "b")), table_of({"a": [5], "b": [6]})]))
    assert (merged.n, merged.skipped) == (2, 1)
    with pytest.raises(IncompatibleSummaryError, match="columns"):
        TableSummary.merge([merged, TableSummary(("a", "c"))])
    with pytest.raises(InvalidInputError, match="nothing to merge"):
        TableSummary.merge([])


def test_threads_may_share_a_table():
    table = TableSummary(("a", "b"), by="k")

    def work(i):
        table.update({"a": np.arange(50), "b": np.arange(50), "k": np.arange(50) % (i % 7 + 1)})
        return table.pair().n

    with ThreadPoolExecutor(4) as pool:
        assert all(n % 50 == 0 for n in pool.map(work, range(60)))
    assert TableSummary.from_bytes(table.to_bytes()).n == 3000


def test_matrices_hold_the_exact_values_and_nan_for_pairs_not_kept():
    rng = np.random.default_rng(1)
    a = rng.normal(size=5000)
    b = np.abs(a) - a + rng.normal(size=5000)
    table = table_of({"a": a, "b": b, "c": np.full(5000, NAN), "d": a}, tuple("abcd"))
    exact = Exact(a, b)
    mixed = table.tail_dependence(0.1, corner="lower-upper")
    for matrix, entry, value in [
        (table.kendall_tau(), (1, 0), exact.tau()),
        (table.spearman_rho(), (0, 1), exact.rho()),
        (table.tail_dependence(0.1, corner="lower"), (1, 0), exact.cdf(0.1, 0.1) / 0.1),
        (mixed, (0, 1), 1 - exact.cdf(0.1, 0.9) / 0.1),
        (mixed, (1, 0), 1 - exact.cdf(0.9, 0.1) / 0.1),
    ]:
        assert matrix.lower[entry] - 1e-12 <= value <= matrix.upper[entry] + 1e-12
        assert np.isnan(matrix.value[:2, 2:]).all()
    [whole] = table.describe()
    assert [pair.columns for pair in whole.pairs] == [("a", "b")]
    with pytest.raises(EmptySummaryError):
        TableSummary().kendall_tau()


@pytest.mark.slow
def test_the_flights_by_origin_and_by_local_month():
    settings = {"by": "origin", "time": "time_hour", "window": "1mo", "timezone": "America/New_York"}
    table = TableSummary.from_bytes(table_of(flights(), ("dep_delay", "arr_delay"), **settings).to_bytes())
    assert (table.n, table.skipped, len(table.cells)) == (327_346, 9430, 36)
    frame = flights().to_pandas().dropna(subset=["dep_delay", "arr_delay"])
    months = frame.time_hour.dt.tz_convert("America/New_York").dt.strftime("%Y-%m-01")
    assert counts(table.groups("window")) == months.value_counts().to_dict()
    assert counts(table.groups("origin")) == frame.origin.value_counts().to_dict()

    taus = {each.group: each.pairs[0].kendall_tau for each in table.describe("origin")}
    taus["June"] = table.select(since="2013-06-01", until="2013-07-01").pair().kendall_tau()
    taus["October"] = table.groups("window")["2013-10-01"].pair().kendall_tau()
    exact = {"EWR": 0.518742, "JFK": 0.443739, "LGA": 0.454659, "June": 0.548236, "October": 0.390052}
    for name, tau in taus.items():
        assert tau.lower <= exact[name] <= tau.upper
        assert tau.value == pytest.approx(exact[name], abs=0.004)


@pytest.mark.parametrize("kind", [CopulaSummary, TableSummary])
def test_merging_on_an_instance_is_refused_since_it_would_leave_that_one_out(kind):
    with pytest.raises(InvalidInputError, match=rf"{kind.__name__}.merge\(\[a, b\]\) on the class"):
        kind().merge([kind()])


def test_labels_that_are_numbers_sort_by_size():
    labels = ["10", "b", "2", "", "-1.5", "02", "a"]
    table = table_of({"a": range(7), "b": range(7), "g": labels}, by="g")
    assert list(table.groups("g")) == ["-1.5", "02", "2", "10", "", "a", "b"]


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (pd.cut(pd.Series([1, 7, 99]), [0, 5, 10]), ["", "(0, 5]", "(5, 10]"]),
        (
            pd.Series(pd.to_datetime(["2024-01-05", None, "2024-05-01"])).dt.to_period("Q"),
            ["", "2024Q1", "2024Q2"],
        ),
    ],
)
def test_pandas_intervals_and_periods_are_labels(labels, names):
    assert list(table_of(pd.DataFrame({"a": 1, "b": 2, "g": labels}), by="g").groups("g")) == names


def test_a_year_given_as_a_number_gets_a_warning():
    with pytest.warns(CopulaStreamWarning, match="if 2013 is a year, pass it as text"):
        table_of({"a": [1], "b": [2], "t": [2013]}, **DAILY)
    assert table_of({"a": [1], "b": [2], "t": ["2013"]}, **DAILY).windows == ("2013-01-01",)


@pytest.mark.parametrize("length", ["1w", "7 days", "-7d", pd.Timedelta(days=7)])
def test_a_length_in_another_form_is_shown_the_right_one(length):
    with pytest.raises(InvalidInputError, match="a length is written like 15min, 12h, 7d"):
        TableSummary(**DAILY).select(since=length)


def test_uuids_are_labels_and_the_widest_integers_are_numbers():
    device, wide = UUID(int=1), pl.Series([1, 2, None], dtype=pl.Int128)
    table = table_of({"a": wide, "b": [1, 2, 3], "g": [device, None, device]}, by="g")
    assert {name: part.n for name, part in table.groups("g").items()} == {"": 1, str(device): 1}
