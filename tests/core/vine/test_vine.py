import warnings
from itertools import permutations

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.vine import (
    FIVE_CORRELATIONS,
    PAPER_CORRELATIONS,
    flight_tau_errors,
    gaussian_copula,
    gaussian_error,
    gaussian_rows,
    student_tail_error,
    summarize,
)
from copulastream import CopulaStreamWarning, EmptySummaryError, InvalidInputError, TableSummary
from copulastream.vine.order import strongest_path
from tests.support.streams import STREAMS

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def rows():
    """Five columns: a is zero in 70% of the rows, and c holds whole numbers."""
    rows = gaussian_rows(FIVE_CORRELATIONS, 100_000)
    rows[:, 0], rows[:, 2] = np.maximum(rows[:, 0] - 0.5, 0), np.round(3 * rows[:, 2])
    return rows


@pytest.fixture(scope="module")
def vine(rows):
    return summarize(rows).vine()


def test_independent_columns():
    assert float(summarize(gaussian_rows(np.eye(3), 100_000)).vine().cdf([0.5] * 3)) == pytest.approx(
        0.125, abs=0.005
    )


@pytest.mark.slow
@pytest.mark.parametrize("parts", [1, 8])
@pytest.mark.parametrize("correlations", [PAPER_CORRELATIONS, FIVE_CORRELATIONS], ids=["three", "five"])
def test_the_cdf_is_near_the_true_gaussian_copula(correlations, parts):
    assert gaussian_error(correlations, 200_000, parts, (0.4, 0.8)) <= 0.01


@pytest.mark.slow
def test_smoothing_does_not_wear_away_the_dependence_of_many_columns():
    drawn = summarize(gaussian_rows((np.eye(12) + 1) / 2, 200_000)).vine().sample(20_000)
    assert np.corrcoef(drawn.T)[np.triu_indices(12, 6)].mean() == pytest.approx(0.5, abs=0.02)


@pytest.mark.slow
def test_the_joint_tail_of_five_student_columns():
    assert abs(student_tail_error(10**6, seed=0)) <= 0.15


@pytest.mark.slow
def test_samples_reproduce_the_tau_of_each_pair_of_the_flights():
    assert max(map(abs, flight_tau_errors(50_000).values())) <= 0.03


@pytest.mark.slow
def test_the_density_is_near_the_true_one_and_integrates_to_one():
    vine = summarize(gaussian_rows(PAPER_CORRELATIONS, 2 * 10**6), keep_rows=16_384).vine()
    points = np.random.default_rng(0).random((100_000, 3))
    scores, density = special.ndtri(points), vine.pdf(points)
    true = stats.multivariate_normal(cov=PAPER_CORRELATIONS).pdf(scores) / stats.norm.pdf(scores).prod(axis=1)
    assert density.mean() == pytest.approx(1, abs=0.02)
    assert np.median(np.abs(density / true - 1)) < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("condition", "given", "holds"),
    [
        ("a == 0 and c > 0 and e <= 0.5", None, lambda a, b, c, d, e: (a == 0) & (c > 0) & (e <= 0.5)),
        ("a > 0 and c >= 0 and c < 4", None, lambda a, b, c, d, e: (a > 0) & (c >= 0) & (c < 4)),
        ("b > 0 and e > q(0.9)", None, lambda a, b, c, d, e: (b > 0) & (e > np.quantile(e, 0.9))),
        ("a > 1 or d < -1", None, lambda a, b, c, d, e: (a > 1) | (d < -1)),
        ("b > 1 or e < 0", "a > 0", lambda a, b, c, d, e: ((b > 1) | (e < 0))[a > 0]),
        ("c > 3 and c < 2", None, lambda a, b, c, d, e: c != c),
    ],
)
def test_probabilities_match_the_rows_and_the_vines_own_samples(rows, vine, condition, given, holds):
    answer = vine.probability(condition, given=given)
    assert float(answer) == pytest.approx(holds(*rows.T).mean(), abs=0.02 if given else 0.01)
    drawn = holds(*vine.sample(60_000).T)
    assert abs(answer.value - drawn.mean()) <= 4 * (answer.error + drawn.std() / np.sqrt(len(drawn)))


def test_samples_keep_atoms_and_whole_numbers_and_follow_their_seed(rows, vine):
    drawn = vine.sample(40_000, seed=3)
    assert (drawn[:, 0] == 0).mean() == pytest.approx((rows[:, 0] == 0).mean(), abs=0.01)
    assert np.array_equal(drawn[:, 2], np.round(drawn[:, 2]))
    assert np.array_equal(vine.sample(9, seed=3), drawn[:9])
    assert not np.array_equal(vine.sample(9, seed=4), drawn[:9])
    assert vine.sample(0).shape == (0, 5)


def test_the_stated_error_is_the_scatter_between_seeds_and_is_small_for_rare_events(vine):
    points = [[0.6, 0.7, 0.5, 0.8, 0.4], [0.002, 0.002, 0.002, 0.9, 0.9]]
    answers = [vine.cdf(points, seed=seed) for seed in range(30)]
    scatter = np.std([each.value for each in answers], axis=0)
    stated = np.sqrt(np.mean([each.error**2 for each in answers], axis=0))
    assert np.all((0.6 * scatter < stated) & (stated < 1.6 * scatter))
    assert answers[0].value[1] < 1e-3
    assert stated[1] < 0.1 * answers[0].value[1]


def test_the_cdf_has_uniform_margins_and_ignores_what_else_is_asked(vine):
    assert vine.cdf(1 - 0.7 * np.eye(5)).value == pytest.approx(0.3, abs=0.01)
    assert vine.cdf([[1] * 5, [0.5, 0.5, 0, 0.5, 0.5]]).value.tolist() == [1, 0]
    points = np.random.default_rng(0).choice([0.3, 0.8, 1], (20, 15, 5))
    alone = [float(vine.cdf(point, draws=600)) for point in points[3]]
    assert np.asarray(vine.cdf(points, draws=600))[3] == pytest.approx(alone, rel=1e-9)
    assert vine.cdf(np.empty((0, 5))).value.shape == vine.pdf(np.empty((0, 5))).shape == (0,)


@pytest.mark.slow
def test_with_all_pairs_it_finds_the_chain_but_answers_in_the_order_of_the_table():
    places = np.array([2, 0, 3, 1])
    correlations = (-0.8) ** np.abs(places[:, None] - places)
    table = summarize(gaussian_rows(correlations, 50_000), pairs="all")
    vine, point = table.vine(), np.array([0.3, 0.5, 0.8, 0.9])
    assert (vine.order, vine.columns) == (tuple("bdac"), tuple("abcd"))
    assert float(vine.cdf(point)) == pytest.approx(gaussian_copula(correlations, point), abs=0.01)
    assert np.corrcoef(vine.sample(20_000).T) == pytest.approx(correlations, abs=0.03)
    part = table.vine(["d", "a", "b"])
    assert part.columns == tuple("abd")
    assert float(part.cdf(point[[0, 1, 3]])) == pytest.approx(float(vine.cdf([0.3, 0.5, 1, 0.9])), abs=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_the_strongest_path_is_the_best_of_all(seed):
    strengths = np.random.default_rng(seed).random((6, 6))
    strengths = (strengths + strengths.T) / 2
    paths = [list(path) for path in permutations(range(6)) if path[0] < path[-1]]
    assert strongest_path(strengths) == max(paths, key=lambda path: strengths[path[:-1], path[1:]].sum())


def test_a_long_chain_is_found_and_a_star_has_no_path():
    places = np.random.default_rng(0).permutation(30)
    steps = np.abs(places[:, None] - places)
    for strengths in (0.9**steps, np.where(steps == 1, 0.0, np.nan)):
        assert np.all(np.abs(np.diff(places[strongest_path(strengths)])) == 1)
    star = summarize(gaussian_rows(np.eye(4), 50), pairs=[("a", name) for name in "bcd"])
    with pytest.raises(InvalidInputError, match="in a line"):
        star.vine()


def test_without_kept_rows_the_option_is_named_unless_two_columns_need_none():
    table = summarize(gaussian_rows(PAPER_CORRELATIONS, 5000), keep_rows=0)
    with pytest.raises(InvalidInputError, match=r"keep_rows.*--keep-rows"):
        table.vine()
    assert float(table.vine(["b", "c"]).cdf([0.3, 0.6])) == pytest.approx(
        table.pair("b", "c").cdf(0.3, 0.6).value, abs=1e-3
    )


@pytest.mark.slow
def test_it_warns_when_missing_values_give_a_column_two_margins():
    rows = gaussian_rows(PAPER_CORRELATIONS, 20_000)
    low, high = np.argsort(rows[:, 1])[:4000], np.argsort(rows[:, 1])[-4000:]
    rows[low, 0] = np.nan
    with pytest.warns(CopulaStreamWarning, match=r"'b' two different margins.*16,000.*20,000.*20\.\d%"):
        summarize(rows).vine()
    rows[high, 2] = np.nan
    with pytest.warns(CopulaStreamWarning) as warned:
        summarize(rows).vine()
    assert "two different margins" in str(warned[0].message)
    rows[high, 0] = rows[low, 2] = np.nan
    assert summarize(rows).vine().cautions == ()


def test_it_needs_complete_rows():
    with pytest.raises(EmptySummaryError, match="no data"):
        TableSummary(tuple("abc"), keep_rows=9).vine()
    with pytest.raises(EmptySummaryError, match="no column is missing"):
        summarize(np.array([[1, 2, np.nan], [np.nan, 2, 3]])).vine()


@pytest.mark.slow
@pytest.mark.parametrize("name", STREAMS)
@pytest.mark.parametrize("n", [1, 3, 2000])
def test_awkward_streams_give_proper_answers(name, n):
    x, y = STREAMS[name](np.random.default_rng(0), n)
    rows = np.column_stack([x, y, x, y])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*only . kept rows")
        vine = summarize(rows, epsilon=0.05, tail_epsilon=None).vine()
    drawn = vine.sample(500)
    assert np.all((rows.min(axis=0) <= drawn) & (drawn <= rows.max(axis=0)))
    assert 0 <= float(vine.cdf([0.5] * 4)) <= 0.5
    assert np.isfinite(vine.pdf([[0] * 4, [1] * 4, [0.5] * 4])).all()


def test_bad_arguments_are_refused_with_their_cause(vine):
    for call, cause in [
        (lambda: vine.cdf([0.5] * 4), "a, b, c, d, e"),
        (lambda: vine.pdf([0.5] * 4 + [np.nan]), "from 0 to 1"),
        (lambda: vine.cdf([0.5] * 5, draws=10**9), "at most"),
        (lambda: vine.sample(-1), "whole number"),
        (lambda: vine.probability("z > 0"), "no column 'z'"),
        (lambda: vine.probability("a > 0", given="b > 0 or c > 0"), "'or'"),
        (lambda: summarize(np.eye(3)).vine("abc"), "list"),
        (lambda: summarize(np.eye(3)).vine(["a", "c", "b"]), "not summarized"),
    ]:
        with pytest.raises(InvalidInputError, match=cause):
            call()
    with pytest.raises(EmptySummaryError):
        vine.probability("b > 0", given="a < 0")


def test_a_parametric_vine_recovers_rotated_families_in_their_places():
    library = pytest.importorskip("pyvinecopulib")

    def copula(family, rotation, parameter):
        return library.Bicop(getattr(library.BicopFamily, family), rotation, np.array([[parameter]]))

    true = library.Vinecop.from_structure(
        library.DVineStructure([3, 1, 2]),
        pair_copulas=[[copula("clayton", 90, 2.0), copula("gumbel", 0, 2.0)], [copula("clayton", 270, 1.5)]],
    )
    chances = np.random.default_rng(0).random((30_000, 3))
    rows = true.inverse_rosenblatt(np.asfortranarray(chances))
    fitted = summarize(rows, pairs="all").vine(["c", "a", "b"]).fit(families=["clayton", "gumbel"])
    assert [(p.columns, p.given, p.fit.family, p.fit.rotation) for tree in fitted.trees for p in tree] == [
        (("c", "a"), (), "clayton", 90),
        (("a", "b"), (), "gumbel", 0),
        (("c", "b"), ("a",), "clayton", 270),
    ]
    drawn = fitted.to_pyvinecopulib().inverse_rosenblatt(np.asfortranarray(chances))
    assert np.abs(drawn - rows).mean() < 0.01


def test_a_small_vine_has_a_density_where_new_rows_fall():
    rng = np.random.default_rng(0)
    seen, new = rng.multivariate_normal(np.zeros(3), PAPER_CORRELATIONS, (2, 5000))
    table = TableSummary(("a", "b", "c"), keep_rows=4096)
    table.update(dict(zip("abc", seen.T, strict=True)))
    vine = table.vine()
    assert np.mean(vine.pdf(special.ndtr(new)) < 1e-6) < 0.02
    assert vine.pdf(rng.random((200_000, 3))).mean() == pytest.approx(1, abs=0.02)
