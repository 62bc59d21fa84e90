"""Confidence intervals for the copula and for measures of dependence, if the rows are independent.

To first order, each of these statistics is a mean over the rows of its influence function φ, so its
variance is that of φ over the number of rows. φ is evaluated on the model's tiles. Its terms in one
column alone allow for the ranks being estimated from the same rows.
"""

import math

import numpy as np

from copulastream.keys import Floats
from copulastream.queries.analysis import Analysis
from copulastream.queries.margin import Margin
from copulastream.queries.model import Model

Ends = tuple[Floats, Floats]

_DISTANCE_STEPS = 48


def share_interval(share: Floats, variance: Floats, rows: Floats | float, z: float) -> Ends:
    """Wilson's interval for a share that has this variance, which leans away from 0 and 1 as a count does.

    A share of no rows, or of all of them, shows no variance. It is then taken as binomial among `rows`.
    """
    binomial = share * (1 - share)
    inverse = np.where(binomial * rows < 0.5, 1 / rows, variance / np.maximum(binomial, 1e-300))
    pull = z**2 * np.maximum(inverse, 0)
    centre, reach = share + pull / 2, np.sqrt(pull * binomial + pull**2 / 4)
    return (centre - reach) / (1 + pull), (centre + reach) / (1 + pull)


def copula_variance(model: Model, n: int, u: Floats, v: Floats, copula: Floats) -> Floats:
    """The variance of C(u, v), whose φ is 1[U ≤ u, V ≤ v] − ∂C/∂u · 1[U ≤ u] − ∂C/∂v · 1[V ≤ v]."""
    (u0, u1), (v0, v1) = _around(u, n), _around(v, n)
    by_u = np.clip((model.cdf(u1, v) - model.cdf(u0, v)) / (u1 - u0), 0, 1)
    by_v = np.clip((model.cdf(u, v1) - model.cdf(u, v0)) / (v1 - v0), 0, 1)
    # φ is constant in each of the four quadrants around the point, and 0 in the upper right one.
    quadrants = ((copula, 1 - by_u - by_v), (u - copula, -by_u), (v - copula, -by_v))
    mean = sum(mass * value for mass, value in quadrants)
    return np.maximum(sum(mass * value**2 for mass, value in quadrants) - mean**2, 0) / n


def _around(level: Floats, n: int) -> tuple[Floats, Floats]:
    """Two levels for a derivative: those that the rank of the population's quantile may well have."""
    step = 2 * np.sqrt(level * (1 - level) / n) + 1 / n
    return np.maximum(level - step, 0), np.minimum(level + step, 1)


def tau_interval(analysis: Analysis, tau: float, z: float) -> Ends:
    """φ is twice a row's concordance with the others, with terms for the correction for ties."""
    x, y, masses = analysis.tiles
    concordance = _below_less_above(_below_less_above(masses).T).T
    (x_untied, x_term), (y_untied, y_term) = _ties(x, 2), _ties(y, 2)
    influence = 2 * concordance / math.sqrt(x_untied * y_untied) - tau / 2 * (x_term[:, None] + y_term)
    return _correlation_interval(tau, _variance(masses, influence), analysis.rows, z)


def rho_interval(analysis: Analysis, rho: float, z: float) -> Ends:
    """φ is a row's own product of midranks, and what it does to the midranks of the others."""
    x, y, masses = analysis.tiles
    r, s = ((each.knots[:-1] + each.knots[1:] - 1) / 2 for each in (x, y))
    through_x, through_y = -_below_less_above(masses @ s) / 2, -_below_less_above(r @ masses) / 2
    (x_untied, x_term), (y_untied, y_term) = _ties(x, 3), _ties(y, 3)
    influence = 12 * (np.outer(r, s) + through_x[:, None] + through_y) / math.sqrt(x_untied * y_untied)
    influence -= rho / 2 * (x_term[:, None] + y_term)
    return _correlation_interval(rho, _variance(masses, influence), analysis.rows, z)


def distance_interval(model: Model, n: int, sigma: float, z: float) -> Ends:
    """For Schweizer and Wolff's σ, φ is the copula's, summed over a grid with the sign of C − uv.

    Where C is near uv, noise of either sign adds to σ. The low end allows for that, so that it can reach 0.
    """
    knots = np.linspace(0, 1, _DISTANCE_STEPS + 1)
    inner, weight = knots[1:-1], 12 / _DISTANCE_STEPS**2
    copula = model.cdf(knots[:, None], knots)
    difference = copula[1:-1, 1:-1] - np.outer(inner, inner)
    signs = np.sign(difference)
    by_u, by_v = (np.gradient(copula, knots, axis=axis)[1:-1, 1:-1] for axis in (0, 1))

    def from_here_on(values: Floats) -> Floats:
        """For each tile along the last axis, the sum over the grid's points above it."""
        return np.cumsum(np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, 1)])[..., ::-1], axis=-1)[
            ..., ::-1
        ]

    influence = from_here_on(from_here_on(signs).T).T
    influence -= from_here_on((signs * by_u).sum(axis=1))[:, None] + from_here_on((signs * by_v).sum(axis=0))
    reach = z * math.sqrt(_variance(model.tiles(knots, knots), weight * influence) / n)
    noise = np.sqrt(np.outer(inner * (1 - inner), inner * (1 - inner)) / n)
    bias = weight * np.sum(math.sqrt(2 / math.pi) * noise * np.exp(-((difference / noise) ** 2) / 2))
    return np.asarray(sigma - bias - reach), np.asarray(sigma + reach)


def _below_less_above(masses: Floats) -> Floats:
    """Along the last axis, the mass before each place less the mass after it."""
    running = np.cumsum(masses, axis=-1)
    return 2 * running - masses - running[..., -1:]


def _ties(margin: Margin, power: int) -> tuple[float, Floats]:
    """1 − Σpᵏ over the shares p of a column's values, and each bin's influence on its logarithm."""
    shares = np.diff(margin.knots)
    tied = np.maximum(shares / margin.room, 1 / margin.n) ** (power - 1)
    untied = max(1 - float(shares @ tied), 1e-100)
    return untied, -power * tied / untied


def _variance(masses: Floats, influence: Floats) -> float:
    return float(np.sum(masses * (influence - np.sum(masses * influence)) ** 2))


def _correlation_interval(value: float, variance: float, n: int, z: float) -> Ends:
    """The interval is even on Fisher's scale, atanh. A perfect correlation is moved in by one row."""
    centre = float(np.clip(value, -1 + 2 / (n + 2), 1 - 2 / (n + 2)))
    reach = z * max(math.sqrt(variance / n) / (1 - centre**2), 0.5 / math.sqrt(n))
    return np.tanh(np.arctanh(centre) - reach), np.tanh(np.arctanh(centre) + reach)
