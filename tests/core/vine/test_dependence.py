"""The vine keeps the dependence, chooses a regular structure, answers under a condition and checks itself."""

from itertools import combinations

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.vine import (
    FIVE_CORRELATIONS,
    equal_correlations,
    gaussian_rows,
    portfolio_errors,
    student_rows,
    summarize,
)
from copulastream import (
    CopulaStreamWarning,
    EmptySummaryError,
    InvalidInputError,
    LimitExceededError,
    TableSummary,
)
from copulastream.vine.copulas import Student
from copulastream.vine.distributions import student_t, to_ranks, to_scores

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module", params=["d-vine", "regular"])
def five(request):
    """Five Gaussian columns, with c rounded to whole numbers, and their vine."""
    rows = gaussian_rows(FIVE_CORRELATIONS, 200_000)
    rows[:, 2] = np.round(rows[:, 2])
    return rows, summarize(rows, keep_rows=16_384).vine(structure=request.param)


def test_the_tables_of_the_distributions_agree_with_scipy():
    scores = np.linspace(-7, 0, 301)
    assert to_ranks(scores) == pytest.approx(special.ndtr(scores), rel=1e-5)
    assert to_scores(special.ndtr(scores)) == pytest.approx(scores, abs=1e-5)
    for degrees in (2, 4.5, 51):
        values = stats.t.ppf(special.ndtr(scores), degrees)
        assert student_t(degrees).scores(values) == pytest.approx(scores, abs=2e-5)
        assert student_t(degrees).values(-scores) == pytest.approx(-values, rel=1e-4, abs=1e-9)


def test_the_student_copula_agrees_with_pyvinecopulib():
    library = pytest.importorskip("pyvinecopulib")
    theirs, ours = (
        library.Bicop(library.BicopFamily.student, 0, np.array([[-0.6], [3.5]])),
        Student(-0.6, 3.5),
    )
    ranks = np.asfortranarray(np.random.default_rng(0).random((500, 2)))
    a, b = to_scores(ranks.T)
    assert to_ranks(ours.h(a, b)) == pytest.approx(theirs.hfunc1(ranks), abs=1e-5)
    assert to_ranks(ours.h_inverse(a, b)) == pytest.approx(theirs.hinv1(ranks), abs=1e-5)
    assert np.exp(ours.log_pdf(a, b)) == pytest.approx(theirs.pdf(ranks), rel=1e-4)


@pytest.mark.slow
def test_twenty_student_columns_of_8000_rows_keep_their_portfolio_and_their_taus():
    rows = student_rows(equal_correlations(20, 0.36), 8000)
    quantile_error, tau_error = portfolio_errors(rows, summarize(rows, keep_rows=8192).vine().sample(50_000))
    assert abs(quantile_error) <= 0.05
    assert tau_error <= 0.04


@pytest.mark.slow
def test_the_first_and_last_of_twenty_gaussian_columns_keep_their_correlation():
    rows = gaussian_rows(equal_correlations(20, 0.36), 8000)
    drawn = summarize(rows, keep_rows=8192).vine().sample(30_000)
    assert np.corrcoef(drawn[:, 0], drawn[:, -1])[0, 1] == pytest.approx(0.36, abs=0.03)


def test_a_shape_that_no_student_copula_has_survives_few_rows():
    a, noise, c = np.random.default_rng(0).normal(size=(3, 3000))
    rows = np.column_stack([a, c, np.abs(a) + 0.3 * noise])
    drawn = summarize(rows).vine().sample(20_000)
    real, kept = (np.corrcoef(np.abs(each[:, 0]), each[:, 2])[0, 1] for each in (rows, drawn))
    assert kept == pytest.approx(real, abs=0.06)


def test_a_regular_vine_finds_a_star_that_no_line_holds_even_among_pairs_without_a_summary():
    noise = np.random.default_rng(0).normal(size=(20_000, 5))
    rows = np.abs(noise[:, [2]]) + 0.4 * noise
    rows[:, 2] = noise[:, 2]
    vine = summarize(rows).vine(structure="regular")
    assert sorted(vine.first_tree) == [("a", "c"), ("b", "c"), ("c", "d"), ("c", "e")]
    assert max(abs(check.tau - check.vine_tau) for check in vine.checks) < 0.04
    assert summarize(rows).vine(["e", "a"], structure="regular").columns == ("a", "e")
    with pytest.raises(InvalidInputError, match="d-vine, regular"):
        summarize(rows).vine(structure="star")


def test_a_regular_parametric_vine_is_the_same_model_in_pyvinecopulib():
    library = pytest.importorskip("pyvinecopulib")
    clayton = [library.Bicop(library.BicopFamily.clayton, turn, np.array([[3.0]])) for turn in (90, 0, 270)]
    weaker = library.Bicop(library.BicopFamily.clayton, 90, np.array([[0.6]]))
    true = library.Vinecop.from_structure(
        library.CVineStructure([4, 1, 3, 2]), pair_copulas=[clayton, [weaker] * 2]
    )
    ranks = true.inverse_rosenblatt(np.asfortranarray(np.random.default_rng(0).random((4000, 4))))
    vine = summarize(ranks).vine(structure="regular")
    assert all("b" in pair for pair in vine.first_tree)
    fitted = vine.fit(families=["clayton"]).to_pyvinecopulib()
    assert fitted.loglik(ranks) > 0.97 * true.loglik(ranks)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "holds"),
    [
        ("d > 1", lambda a, b, c, d, e: d > 1),
        ("a < -1 and e < -0.5", lambda a, b, c, d, e: (a < -1) & (e < -0.5)),
        (
            "c == 1 and a > q(0.8) and a <= 2",
            lambda a, b, c, d, e: (c == 1) & (a > np.quantile(a, 0.8)) & (a <= 2),
        ),
    ],
)
def test_samples_and_quantiles_under_a_condition_match_the_rows_that_meet_it(five, given, holds):
    rows, vine = five
    real, drawn, levels = rows[holds(*rows.T)], vine.sample(20_000, given=given), [0.05, 0.5, 0.9]
    assert np.all((real.min(axis=0) - 0.01 <= drawn) | (real.min(axis=0) < -1.5))
    assert len(np.unique(drawn[:, 0])) > 19_900
    assert drawn.mean(axis=0) == pytest.approx(real.mean(axis=0), abs=0.06)
    answer = vine.quantile("b", levels, given=given)
    assert answer.value == pytest.approx(np.quantile(real[:, 1], levels), abs=0.08)
    assert answer.value == pytest.approx(np.quantile(drawn[:, 1], levels), abs=0.04)
    assert np.all((answer.error > 0) & (answer.error < 0.02))


@pytest.mark.slow
def test_a_condition_that_no_row_has_met_is_sampled_exactly_and_its_quantile_says_so(five):
    rows, vine = five
    drawn = vine.sample(20, given="a > 3 and e > 3")
    assert drawn[:, [0, 4]].min() > 3 > rows[:, [0, 4]].min(axis=1).max()
    assert "rests on the model's assumptions" in vine.quantile("b", 0.5, given="a > 3 and e > 3").cautions[-1]
    assert vine.quantile("b", 0.3).value == pytest.approx(np.quantile(rows[:, 1], 0.3), abs=0.01)
    if vine.structure == "d-vine":  # Its three columns between a and e make the draws' weights very uneven.
        with pytest.raises(LimitExceededError, match="too rare to draw 5,000 rows"):
            vine.sample(5000, given="a > 3 and e > 3")
    with pytest.raises(EmptySummaryError, match="no chance"):
        vine.sample(5, given="c == 0.5")


def test_the_checks_state_what_the_rows_and_the_samples_show(five):
    rows, vine = five
    drawn, checks = vine.sample(30_000, seed=7), {frozenset(check.columns): check for check in vine.checks}
    for (i, first), (j, second) in combinations(enumerate("abcde"), 2):
        check = checks[frozenset((first, second))]
        assert check.tau == pytest.approx(stats.kendalltau(*rows[:30_000, [i, j]].T).statistic, abs=0.025)
        assert check.vine_tau == pytest.approx(stats.kendalltau(*drawn[:, [i, j]].T).statistic, abs=0.02)
        assert check.n == (200_000 if j == i + 1 else 16_384)
        assert not check.off


@pytest.mark.parametrize("pairs", ["adjacent", "all"])
def test_it_warns_where_its_assumption_fails(pairs):
    """Given b, the dependence of a and c changes with b: they are nearly equal where it is high."""
    a, b, noise = np.random.default_rng(0).normal(size=(3, 30_000))
    a = a + 2 * b
    rows = np.column_stack([a, b, np.where(b > 0, a + 0.05 * noise, 2 * b + noise - 0.9 * (a - 2 * b))])
    table = summarize(rows, pairs=pairs)
    with pytest.warns(CopulaStreamWarning, match="off for 1 of its 3 pairs, most of all for 'a' and 'c'"):
        vine = table.vine(["a", "b", "c"])
    assert [check.off for check in vine.checks] == [True, False, False]
    assert vine.cautions == vine.probability("a > 0 and c > 0").cautions


def test_a_table_builds_its_vine_anew_only_after_it_has_gained_rows():
    table = summarize(gaussian_rows(np.eye(3), 2000))
    vine = table.vine()
    assert table.vine() is vine is table.vine(vine.order)
    table.update({"a": [100], "b": [0], "c": [0]})
    assert table.vine().quantile("a", 1).value == 100 > vine.quantile("a", 1).value


def test_a_vine_and_its_fit_are_frames_and_tables_in_which_names_stay_text():
    pytest.importorskip("pyvinecopulib")
    table = TableSummary(("<b>", "y", "z"), keep_rows=2000)
    table.update(dict(zip(table.columns, gaussian_rows(equal_correlations(3, 0.5), 2000).T, strict=True)))
    vine = table.vine()
    fitted, fits = vine.fit(families="gaussian"), table.pair("y", "z").fit(families=["gaussian", "indep"])
    assert vine.to_frame().loc[("<b>", "z"), "vine_tau"] == pytest.approx(1 / 3, abs=0.04)
    assert fitted.to_frame().loc[(2, "<b>", "z"), "given"] == ("y",)
    assert fits.to_frame().loc["indep", "distance_lower"] == fits[1].distance.lower > 0.05
    assert str(fits[0].distance) in fits._repr_html_() and str(fits[0].distance) in repr(fits)
    assert vine.quantile("y", [0.1, 0.9], given="z > 0").to_frame().shape == (2, 2)
    for each in (vine, fitted):
        assert "&lt;b&gt;, z" in each._repr_html_() and "<b>" not in each._repr_html_()


def test_held_rows_need_no_keep_rows_and_give_the_same_vine_in_any_order():
    rows = gaussian_rows(equal_correlations(4, 0.5), 1500)
    one, other = (summarize(each, keep_rows=0).vine() for each in (rows, rows[::-1]))
    assert one.kept_rows == 1500
    assert np.array_equal(one.sample(5), other.sample(5))
