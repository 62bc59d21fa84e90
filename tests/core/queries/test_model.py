"""The density, the h-functions, samples and fits all come from one copula, and agree."""

from statistics import NormalDist

import numpy as np
import pytest
import pyvinecopulib
from scipy import stats

from copulastream import InvalidInputError
from copulastream.queries.curves import RisingCurves
from copulastream.queries.fits import FAMILIES
from copulastream.queries.ranks import likely_counts
from tests.support.pairs import flipped, summarize_in_parts
from tests.support.streams import STREAMS, gaussian, summarize

CENTRES = (np.arange(1000) + 0.5) / 1000


@pytest.fixture(scope="module")
def lopsided():
    """A copula that differs from its transpose."""
    x, noise = np.random.default_rng(0).normal(size=(2, 200_000))
    return summarize_in_parts(x, x**2 + x + noise, 3)


def test_the_density_and_both_h_functions_integrate_to_the_cdf(lopsided):
    for summary in lopsided, flipped(lopsided):
        first, second = summary.columns
        us, vs, cdf = CENTRES[:300], CENTRES[:600], summary.cdf(0.3, 0.6).value
        assert summary.pdf(us[:, None], vs).sum() / 1e6 == pytest.approx(cdf, abs=1e-3)
        assert summary.conditional_cdf(second, 0.6, at=us).sum() / 1e3 == pytest.approx(cdf, abs=1e-3)
        assert summary.conditional_cdf(first, 0.3, at=vs).sum() / 1e3 == pytest.approx(cdf, abs=1e-3)
    assert abs(lopsided.cdf(0.3, 0.6).value - lopsided.cdf(0.6, 0.3).value) > 0.02


@pytest.mark.parametrize(("rows", "tolerance"), [(2000, 0.25), (20_000, 0.15), (500_000, 0.07)])
def test_the_density_is_near_the_gaussian_one_where_new_rows_fall(rows, tolerance):
    rng = np.random.default_rng(0)
    summary, scores = summarize(*gaussian(rng, rows, 0.7)), np.array(gaussian(rng, 2000, 0.7))
    true = stats.multivariate_normal(cov=[[1, 0.7], [0.7, 1]]).pdf(scores.T) / stats.norm.pdf(scores).prod(0)
    density = summary.pdf(*stats.norm.cdf(scores))
    assert np.abs(density / true - 1).mean() < tolerance
    assert np.mean(density < 1e-6) < 0.02


def test_the_h_function_is_near_the_gaussian_one():
    summary = summarize(*gaussian(np.random.default_rng(1), 500_000, 0.7))
    p, at = np.random.default_rng(2).random((2, 2000))
    true = stats.norm.cdf((stats.norm.ppf(p) - 0.7 * stats.norm.ppf(at)) / np.sqrt(0.51))
    assert np.abs(summary.conditional_cdf("y", p, at=at) - true).mean() < 0.008
    assert list(summary.conditional_cdf("y", [0, 1], at=0.9)) == [0, 1]


def test_h_inverse_undoes_h(lopsided):
    u, p = np.random.default_rng(0).random((2, 5000))
    for model in lopsided.model, lopsided.model.transposed:
        np.testing.assert_allclose(model.h(u, model.h_inverse(u, p)), p, atol=1e-8)


def test_ranks_of_tied_values_are_uniform_and_lead_back():
    rng = np.random.default_rng(0)
    x, y = STREAMS["zero_inflated"](rng, 50_000)
    margin = summarize(x, y).margin("x")
    ranks = margin.ranks(x, rng.random(len(x)))
    assert stats.kstest(ranks, "uniform").statistic < 0.01
    np.testing.assert_allclose(margin.values(ranks), x, atol=1e-9)


def test_samples_follow_the_summary(lopsided):
    rows = lopsided.sample(40_000, seed=4)
    assert stats.kendalltau(*rows.T).statistic == pytest.approx(lopsided.kendall_tau().value, abs=0.01)
    share = lopsided.probability("x < -1 and y > 1").value
    assert np.mean((rows[:, 0] < -1) & (rows[:, 1] > 1)) == pytest.approx(share, abs=0.004)

    extreme = lopsided.sample(20_000, given="y > 4 and x < 2")
    assert np.median(extreme[:, 0]) == pytest.approx(
        lopsided.quantile("x", 0.5, given="y > 4 and x < 2").value, abs=0.02
    )


def test_samples_are_seeded(lopsided):
    assert np.array_equal(lopsided.sample(9, seed=1), flipped(lopsided).sample(9, seed=1)[:, ::-1])
    assert not np.array_equal(lopsided.sample(9, seed=1), lopsided.sample(9, seed=2))
    assert not np.array_equal(lopsided.sample(9, seed=None), lopsided.sample(9, seed=None))
    assert lopsided.sample(0).shape == (0, 2)


def test_samples_keep_atoms_and_whole_numbers():
    x, y = gaussian(np.random.default_rng(0), 50_000)
    rain, minutes = summarize(np.maximum(x - 1, 0), np.round(500 * y)).sample(20_000).T
    assert np.mean(rain == 0) == pytest.approx(NormalDist().cdf(1), abs=0.01)
    assert rain.min() == 0
    assert np.array_equal(minutes, np.round(minutes))


def test_tau_sees_the_dependence_inside_tiles():
    x, y = gaussian(np.random.default_rng(0), 100_000, 0.9999)
    for other in y, x, -x:
        exact = stats.kendalltau(x, other).statistic
        assert summarize(x, other).kendall_tau().value == pytest.approx(exact, abs=0.003)


def test_matching_the_margin_leaves_the_tails_where_their_strips_put_them():
    x, y = STREAMS["student"](np.random.default_rng(7), 1_000_000)
    summary = summarize(x, y)
    for corner, sign in ("lower", 1), ("upper", -1):
        exact = (
            np.sum((sign * x < np.quantile(sign * x, 0.001)) & (sign * y < np.quantile(sign * y, 0.001)))
            / 1000
        )
        assert summary.tail_dependence(0.001, corner=corner).value == pytest.approx(exact, abs=0.008)


def test_rows_of_a_split_bin_are_shared_out_as_later_rows_are():
    # 40 rows were in the bin before it was cut in four, and 100 more have fallen in each part.
    lo, hi = np.array([0, 100, 200, 300, 440]), np.array([0, 140, 240, 340, 440])
    np.testing.assert_allclose(likely_counts(lo, hi), [0, 110, 220, 330, 440])


def test_curves_rise_through_their_points():
    rng = np.random.default_rng(0)
    x, y = np.cumsum(rng.pareto(1, 200)), np.cumsum(rng.pareto(1, 200) * (rng.random(200) < 0.8))
    curves = RisingCurves(x, y, joined=rng.random(199) < 0.9)
    np.testing.assert_allclose(curves(x), y)
    assert np.diff(curves(np.linspace(x[0], x[-1], 100_000))).min() >= -1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "rotation", "parameters"),
    [
        ("gaussian", 0, [-0.6]),
        ("student", 0, [0.5, 4]),
        ("clayton", 90, [1.5]),
        ("gumbel", 0, [2]),
        ("frank", 0, [5]),
        ("joe", 180, [1.8]),
    ],
)
def test_fit_finds_the_family(family, rotation, parameters):
    kind = getattr(pyvinecopulib.BicopFamily, family)
    truth = pyvinecopulib.Bicop(kind, rotation, np.array(parameters, dtype=float).reshape(-1, 1))
    summary = summarize(*truth.sample(100_000, seeds=[1]).T)
    fits = summary.fit()
    assert sorted(fit.family for fit in fits) == sorted(FAMILIES)
    best = fits[0]
    assert (best.family, best.rotation) == (family, rotation)
    assert best.tau == pytest.approx(truth.tau, abs=0.01)
    assert best.bic == pytest.approx(len(parameters) * np.log(100_000) - 2 * best.loglik)
    assert best.to_pyvinecopulib().cdf(np.array([[0.3, 0.6]]))[0] == pytest.approx(
        summary.cdf(0.3, 0.6).value, abs=0.004
    )
    assert flipped(summary).fit(families=[family])[0].rotation == {90: 270}.get(rotation, rotation)


def test_fit_sees_through_heavy_ties():
    summary = summarize(*STREAMS["zero_inflated"](np.random.default_rng(0), 200_000))
    (fit,) = summary.fit(families="gaussian")
    assert fit.parameters == pytest.approx((0.7,), abs=0.01)


def test_fit_refuses_what_it_cannot_do(lopsided):
    with pytest.raises(InvalidInputError, match="'y' holds a single value"):
        summarize([1, 2, 3], [0, 0, 0]).fit()
    with pytest.raises(InvalidInputError, match=r"some of gaussian, .* not \['normal'\]"):
        lopsided.fit(families=["normal"])
