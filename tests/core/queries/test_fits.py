"""All of pyvinecopulib's parametric families, their certified distance from the rows, and their samples."""

import os

import numpy as np
import pytest
from scipy import integrate, stats

from copulastream import InvalidInputError
from copulastream.queries.fits import ALL_FAMILIES, FAMILIES, Fit
from copulastream.queries.fitting import _evaluation_error
from tests.support.streams import STREAMS, gaussian, summarize, summarize_randomly

library = pytest.importorskip("pyvinecopulib")

SHAPES = [shape for name, shape in STREAMS.items() if name != "constant"]
SEEDS = range(int(os.environ.get("COPULASTREAM_SEEDS", len(ALL_FAMILIES))))


def drawn_from(family, rotation, parameters, n=20_000):
    copula = Fit(family, rotation, parameters, 0, 0, 0).to_pyvinecopulib()
    ranks = np.asfortranarray(np.random.default_rng(0).random((n, 2)))
    return ranks[:, 0], copula.hinv1(ranks)


@pytest.mark.slow
def test_all_means_every_parametric_family_and_finds_an_asymmetric_one():
    assert set(ALL_FAMILIES) == {family.name for family in library.families.parametric}
    pair = summarize(*drawn_from("tawn", 90, (0.4, 0.9, 4.0)))
    fits = pair.fit(families="all")
    assert sorted(fit.family for fit in fits) == sorted(ALL_FAMILIES)
    assert (fits[0].name, fits[0].cautions) == ("tawn, rotated 90°", ())
    assert fits[0].parameters == pytest.approx((0.4, 0.9, 4.0), rel=0.1)
    released = [fit for fit in fits if fit.family in FAMILIES]
    assert released[0].distance.lower > fits[0].distance.value
    assert "does not describe them fully" in released[0].cautions[-1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_the_bounds_of_the_distance_hold(seed):
    rng = np.random.default_rng(seed)
    x, y = np.array(SHAPES[rng.integers(len(SHAPES))](rng, int(rng.choice([30, 200, 3000]))))
    x[:2] = y[:2] = 0, 1  # A column that is constant by chance would have no fit.
    (fit,) = summarize_randomly(rng, x, y, epsilon=0.03).fit(families=ALL_FAMILIES[seed % len(ALL_FAMILIES)])
    steps = 400
    u, v = np.meshgrid(*[np.linspace(0, 1, steps + 1)] * 2, indexing="ij")
    family = fit.to_pyvinecopulib().cdf(np.asfortranarray(np.column_stack([u.ravel(), v.ravel()])))
    family = np.clip(family.reshape(u.shape), np.maximum(u + v - 1, 0), np.minimum(u, v))
    gap = np.abs(exact_copula(x, y, u[:, 0]) - family).max()
    assert fit.distance.lower <= gap + 1 / steps
    assert gap <= fit.distance.upper
    assert fit.distance.lower <= fit.distance.value <= fit.distance.upper


def exact_copula(x, y, levels):
    """The checkerboard copula on a grid: each row counts with the part of it that lies below each level."""
    ranges = ((stats.rankdata(each, "min") - 1, stats.rankdata(each, "max")) for each in (x, y))
    a, b = (np.clip((levels[:, None] * len(x) - low) / (high - low), 0, 1) for low, high in ranges)
    return a @ b.T / len(x)


@pytest.mark.parametrize("degrees", [2.5, 3.5])
def test_the_allowance_covers_the_librarys_error_for_student(degrees):
    fit, level = Fit("student", 0, (0.0, degrees), 0, 0, 0), 0.1
    edge = stats.t.ppf(level, degrees)

    def slice_at(x):
        return stats.t.pdf(x, degrees) * stats.t.cdf(
            edge * np.sqrt((degrees + 1) / (degrees + x * x)), degrees + 1
        )

    error = abs(
        fit.to_pyvinecopulib().cdf(np.full((1, 2), level))[0] - integrate.quad(slice_at, -np.inf, edge)[0]
    )
    assert error < _evaluation_error(fit) / 2


def test_the_allowance_covers_the_librarys_error_for_the_strongest_frank_and_bb8():
    """Every copula has C(u, 1) = u, and Frank's is the same when both ranks are turned round."""
    u = np.linspace(0.9, 1, 101)
    frank, bb8 = Fit("frank", 0, (35.0,), 0, 0, 0), Fit("bb8", 0, (8.0, 1.0), 0, 0, 0)
    high, low = (frank.to_pyvinecopulib().cdf(np.asfortranarray(np.c_[each, each])) for each in (u, 1 - u))
    assert np.abs(high - (2 * u - 1 + low)).max() <= _evaluation_error(frank)
    assert np.abs(
        bb8.to_pyvinecopulib().cdf(np.asfortranarray(np.c_[u, u**0])) - u
    ).max() <= _evaluation_error(bb8)


def test_a_gap_among_tied_rows_is_not_held_against_a_family():
    x, y = gaussian(np.random.default_rng(0), 20_000)
    (fit,) = summarize(np.maximum(x, 0.5), y).fit(families="gaussian")
    assert fit.distance.lower > 0.03
    assert "among tied rows" in fit.distance.cautions[0]
    assert fit.cautions == ()


@pytest.mark.slow
def test_degrees_of_freedom_at_an_end_of_their_range_have_a_caution():
    rng = np.random.default_rng(0)
    x, y = gaussian(rng, 20_000)
    for (a, b), words in [
        ((x, y) / np.sqrt(rng.chisquare(1, len(x))), "are at 2,"),
        ((x, y), "are at 50,"),
        ((x, y) / np.sqrt(rng.chisquare(5, len(x))), None),
    ]:
        (fit,) = summarize(a, b).fit(families="student")
        assert words in fit.cautions[0] if words else fit.cautions == ()


def test_samples_have_the_fits_copula_and_the_rows_margins():
    u, v = drawn_from("clayton", 90, (2.0,))
    x, y = np.round(1000 * u), np.where(v < 0.2, 0, np.exp(v))
    best = summarize(x, y).fit(families=["clayton", "gaussian"])[0]
    drawn = best.sample(20_000, seed=1)
    assert np.array_equal(drawn[:, 0], np.round(drawn[:, 0]))
    assert np.mean(drawn[:, 1] == 0) == pytest.approx(0.2, abs=0.01)
    for holds in (lambda a, b: (a > 950) & (b == 0), lambda a, b: (a < 50) & (b > 2.6)):
        assert holds(*drawn.T).mean() == pytest.approx(holds(x, y).mean(), abs=0.004)
    assert np.array_equal(best.sample(5, seed=1), drawn[:5])
    assert best.sample(0).shape == (0, 2)
    with pytest.raises(InvalidInputError, match="no margins"):
        Fit("gaussian", 0, (0.5,), 0, 0, 0).sample(1)
