"""Estimates in a notebook: arithmetic, indexing, frames, and labelled text and HTML."""

import itertools
import operator

import numpy as np
import pytest

from copulastream import Estimate, InvalidInputError, TableSummary
from copulastream.estimate import Coverage, Interval

NAMES = ("a", "<b>$x$", "c\x1b[2J")
NUMBERS = [-np.inf, -3.0, -0.1, 0.0, 0.7, 2.0, np.inf]


@pytest.fixture(scope="module")
def table():
    rng, table = np.random.default_rng(0), TableSummary(NAMES, by="n")
    table.update(
        dict(zip(NAMES, rng.normal(size=(3, 300)).cumsum(axis=0), strict=True)) | {"n": ["<i>", "s"] * 150}
    )
    return table


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_bounds_hold_the_result_of_any_numbers_within_the_operands(operation):
    lower, value, upper = np.array(list(itertools.combinations_with_replacement(NUMBERS, 3))).T
    result = operation(
        Estimate(value[:, None], lower[:, None], upper[:, None]), Estimate(value, lower, upper)
    )
    defined = ~np.isnan(result.value)
    assert defined.mean() > 0.9
    assert np.all(((result.lower <= result.value) & (result.value <= result.upper))[defined])


def test_arithmetic_is_as_tight_as_it_can_be_and_takes_numbers_on_either_side():
    one, other = Estimate(2.0, 1.0, 4.0, support=7), Estimate(-1.0, -2.0, -0.5, support=5, cautions=("thin",))
    results = [
        one + other,
        one - other,
        one * other,
        one / other,
        -one,
        1 - one,
        np.float64(2) * one,
        4 / one,
    ]
    expected = [(-1, 3.5), (1.5, 6), (-8, -0.5), (-8, -0.5), (-4, -1), (-3, 0), (2, 8), (1, 4)]
    assert [(each.lower, each.upper) for each in results] == expected
    assert (results[0].support, results[0].cautions, type(results[0].value)) == (5, ("thin",), float)
    assert (np.array([1, -1]) * one).upper.tolist() == [4, -1]
    assert sum([one, one]).value == 4
    with pytest.raises(TypeError):
        one + "1"


def test_an_interval_follows_only_where_it_keeps_its_meaning():
    sampled = Estimate(2.0, 2.0, 2.0, interval=Interval(1.0, 3.0), confidence=0.95, resampled="rows")
    assert (-10 * sampled).interval == (-30, -10) and (sampled - sampled).interval == (-2, 2)
    assert (sampled + Estimate(1.0, 1.0, 1.0)).interval is None
    assert repr(sampled) == "2 [2, 2], 95% interval (1, 3)"


def test_what_either_operand_left_out_is_not_forgotten():
    whole, partial = Coverage(5, 1), Coverage(3, 1, False, ("a sender is missing",))
    one, other = (Estimate(1.0, 1.0, 1.0, coverage=each) for each in (whole, partial))
    assert (2 * other).coverage == partial and (one + one).coverage == whole
    assert ((one - other).coverage, (one - other).cautions) == (None, partial.left_out)


def test_a_matrix_is_indexed_by_place_or_by_name(table):
    matrix, pair = table.kendall_tau(confidence=0.9), table.pair(*NAMES[:2]).kendall_tau(confidence=0.9)
    for entry in (matrix[0, 1], matrix[NAMES[1], "a"], matrix["a"][NAMES[1]], matrix[:, 1][0]):
        assert repr(entry) == repr(pair)
    assert [float(each) for each in table.pair(*NAMES[:2]).cdf([0.25, 1], 1)] == pytest.approx([0.25, 1])
    with pytest.raises(InvalidInputError, match="no column 'z'"):
        matrix["a", "z"]
    with pytest.raises(TypeError, match="single number"):
        pair[0]


def test_matrices_of_other_columns_do_not_combine(table):
    other = TableSummary(NAMES[::-1])
    other.update(dict.fromkeys(NAMES, (1, 2)))
    assert (table.kendall_tau() - table.spearman_rho()).columns == NAMES
    with pytest.raises(InvalidInputError, match="another order"):
        table.kendall_tau() - other.kendall_tau()


def test_a_matrix_with_missing_pairs_says_how_to_fill_it(table):
    matrix = table.spearman_rho()
    assert 'pairs="all"' in repr(matrix) and "pairs=&quot;all&quot;" in matrix._repr_html_()
    full = TableSummary(NAMES, pairs="all")
    full.update(dict.fromkeys(NAMES, (1, 2)))
    assert not full.spearman_rho().cautions


def test_frames_are_labelled(table):
    a, b, _ = NAMES
    tau = table.pair(a, b).kendall_tau()
    assert table.kendall_tau().to_frame().loc[b, a] == tau.value
    assert table.kendall_tau().to_frame("upper").loc[a, b] == tau.upper
    assert (
        table.kendall_tau()[a].to_frame().loc[b].to_dict()
        == tau.numbers()
        == tau.to_frame().iloc[0].to_dict()
    )
    assert table.strongest(measure="kendall_tau").to_frame().loc[(a, b), "lower"] == tau.lower
    assert table.pair(a, b).describe().to_frame().loc["kendall_tau", "value"] == tau.value

    groups = table.describe(by="n", confidence=0.9).to_frame()
    south = table.select({"n": "s"}).pair(a, b).kendall_tau(confidence=0.9)
    assert groups.index.names == ["n", "first", "second"]
    assert groups.loc[("s", a, b), ["n", "kendall_tau", "kendall_tau_low"]].tolist() == [
        150,
        south.value,
        south.interval.low,
    ]


def test_names_and_labels_stay_text(table):
    pair = table.pair(*NAMES[1:])
    for shown in (table.kendall_tau(), table.describe(by="n"), table.strongest(), pair.describe()):
        text, page = repr(shown), shown._repr_html_()
        assert "<b>$x$" in text and "&lt;b&gt;$x$" in page
        assert "<b>" not in page and "<i>" not in page and "\x1b" not in text + page


def test_a_description_of_groups_shows_the_pairs_that_have_no_rows():
    table = TableSummary(("a", "b", "c"), by="site")
    table.update({"a": [1, 2, 3], "b": [1, 2, None], "c": [1, None, 3], "site": ["all", "no c", "no b"]})
    groups = table.describe(by="site")
    assert [each.empty_pairs for each in groups] == [(), (("a", "b"), ("b", "c")), (("b", "c"),)]
    frame = groups.to_frame()
    assert len(frame) == 6
    for (site, *columns), line in frame.iterrows():
        pair = table.select({"site": site}).pair(*columns)
        assert (line["n"], line["skipped"]) == (pair.n, pair.skipped)
        assert line.drop(["n", "skipped"]).isna().all() == (pair.n == 0)
    assert sum("no data" in line for line in repr(groups).splitlines()) == 3
    assert list(groups[1].to_frame()["n"]) == [0, 0]
