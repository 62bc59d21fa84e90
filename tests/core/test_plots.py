"""The pictures show the summary's own numbers, whatever the data and its names."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure

from copulastream import EmptySummaryError, InvalidInputError, TableSummary, plots
from copulastream.plots.table import MOST_LABELS
from tests.support.streams import STREAMS, gaussian, summarize


@pytest.fixture(scope="module")
def pair():
    x, noise = np.random.default_rng(0).normal(size=(2, 100_000))
    return summarize(x, 100 + 10 * np.abs(x - 0.5) + noise)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    (a, b), rows = gaussian(rng, 6000), np.arange(6000)
    table = TableSummary(("a", "b", "c"), by=("site", "id"), time="t", window="1d")
    labels = {"site": np.where(rows < 3000, "east", ""), "id": (rows // 140).astype(str)}
    table.update({"a": a, "b": np.where(rows < 3000, b, -b), "c": rng.random(6000), "t": rows * 40, **labels})
    return table


def test_the_density_has_the_first_column_across(pair):
    heights = plots.density(pair).axes[0].images[0].get_array()
    assert heights.shape == (50, 50)
    assert heights[25:, :10].sum() / 2500 == pytest.approx(0.2 - pair.cdf(0.2, 0.5).value, abs=1e-4)


def test_the_density_on_normal_scores_integrates_to_one(pair):
    image = plots.density(pair, scores="normal").axes[0].images[0]
    assert image.get_array().mean() * (2 * image.get_extent()[1]) ** 2 == pytest.approx(1, abs=0.002)
    with pytest.raises(InvalidInputError, match="uniform, normal"):
        plots.density(pair, scores="log")


def test_tail_curves_follow_the_sign_of_the_dependence(pair):
    line = plots.tails(pair).axes[0].lines[0]
    assert line.get_label() == "first low, second high"
    assert np.array_equal(
        line.get_ydata(), pair.tail_dependence(line.get_xdata(), corner="lower-upper").value
    )


def test_quantile_curves_are_in_the_units_of_the_data(pair):
    at, median = plots.quantiles(pair).axes[0].lines[0].get_data()
    np.testing.assert_allclose(median, 100 + 10 * np.abs(at - 0.5), atol=0.4)
    assert plots.quantiles(pair, column="x").axes[0].get_xlabel() == "y"


@pytest.mark.slow
def test_groups_by_label_and_by_window(table):
    axes = plots.groups(table, "site", pair=("a", "b")).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["(missing)", "east"]
    assert axes.lines[0].get_xdata() == pytest.approx([-0.49, 0.49], abs=0.03)
    taus = [part.pair("a", "b").kendall_tau().value for part in table.groups("window").values()]
    assert list(plots.groups(table, "window", pair=("a", "b")).axes[0].lines[0].get_ydata()) == taus
    assert f"the {MOST_LABELS} largest of 43" in plots.groups(table, "id", pair=("a", "b")).get_suptitle()
    with pytest.raises(EmptySummaryError):
        plots.groups(TableSummary(by="site"), "site")


def test_matrices_leave_out_pairs_that_are_not_kept(table):
    tau = plots.matrices(table).axes[0].images[0].get_array()
    assert tau[1, 2] == tau[2, 1] == table.pair("b", "c").kendall_tau().value
    assert tau.mask[0, 2]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("stream", "n"), [("extreme", 3000), ("constant", 300), ("gaussian", 1)])
def test_awkward_rows_and_names_can_be_drawn(stream, n):
    pair = summarize(*STREAMS[stream](np.random.default_rng(0), n), columns=(r"$\nosuch{ in $", "y" * 100))
    for draw in plots.density, plots.tails, plots.quantiles, plots.chi:
        image = io.BytesIO()
        draw(pair).savefig(image, format="png", dpi=30)
        assert image.getvalue().startswith(b"\x89PNG")


def test_windows_stand_at_their_times():
    table = TableSummary(time="t", window="1d")
    days = np.repeat(["2024-01-01", "2024-01-02", "2024-03-01"], 3)
    table.update({"x": range(9), "y": range(9), "t": days})
    places = plots.groups(table, "window").axes[0].lines[0].get_xdata()
    assert np.diff(places)[1] == 59 * np.diff(places)[0]


def test_chi_and_chi_bar_are_the_pairs_own(pair):
    chi, chi_bar = plots.chi(pair, corner="lower-upper").axes[0].lines[:2]
    levels = chi.get_xdata()
    assert np.array_equal(chi.get_ydata(), pair.tail_dependence(levels, corner="lower-upper").value)
    assert np.array_equal(chi_bar.get_ydata(), pair.chi_bar(levels, corner="lower-upper").value)


def test_isolines_lie_over_the_rows_or_over_a_sample_of_the_model(pair):
    cloud, short, long = plots.isolines(pair, [1, 10], per_year=100, kind="or").axes[0].lines
    assert (cloud.get_label(), short.get_label()) == ("sample of the model", "1 year")
    assert np.array_equal(long.get_xydata(), pair.isoline(10, per_year=100, kind="or"))
    table = TableSummary(("a", "b"))
    table.update({"a": np.arange(100), "b": 500 + np.arange(100)})
    cloud, _ = plots.isolines(table.pair("b", "a"), 5, per_year=1).axes[0].lines
    assert np.array_equal(cloud.get_xdata(), 500 + cloud.get_ydata())


def test_a_fit_is_drawn_against_the_rows_in_the_corners_that_they_fill():
    pytest.importorskip("pyvinecopulib")
    pair = summarize(*gaussian(np.random.default_rng(0), 50_000, -0.6))
    lines = plots.fit(pair, pair.fit(families="gaussian")[0]).axes[1].lines
    assert lines[1].get_label() == "first low, second high, in the fit"
    for rows, fitted in (lines[:2], lines[2:4]):
        assert fitted.get_ydata()[-60:] == pytest.approx(rows.get_ydata()[-60:], abs=0.04)


def test_thin_answers_are_hollow_and_no_line_joins_them(table):
    tau, _, lower, _ = plots.groups(table, "window", pair=("a", "b")).axes
    assert (len(tau.lines[1].get_ydata()), len(lower.lines[1].get_ydata())) == (0, 1)
    assert np.isnan(lower.lines[0].get_ydata()).tolist() == [False, False, True]


def test_pictures_go_on_the_callers_axes_and_otherwise_show_by_themselves(pair, table):
    figure = Figure()
    panels = figure.subplots(2, 4)
    assert plots.density(pair, ax=panels[0, 0]) is plots.matrices(table, ax=panels[0, 1:]) is figure
    assert plots.groups(table, "site", pair=("a", "b"), ax=panels[1]) is figure
    assert all(axes.has_data() for axes in panels.flat)
    with pytest.raises(InvalidInputError, match="3 Matplotlib Axes"):
        plots.matrices(table, ax=panels[0, 0])
    assert plots.tails(pair)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "draw",
    [plots.density, plots.quantiles, plots.tails, plots.chi, plots.fit, lambda t: plots.isolines(t, 1)],
)
def test_a_picture_of_a_pair_says_so_when_given_a_table(draw):
    with pytest.raises(InvalidInputError, match=r"pass table\.pair\(a, b\)"):
        draw(TableSummary())
