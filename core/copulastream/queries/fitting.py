"""Parametric families fitted to the model's masses, and how far each stays from the rows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from copulastream.cancellation import check_cancelled
from copulastream.errors import InvalidInputError
from copulastream.estimate import Estimate
from copulastream.extras import require
from copulastream.keys import Floats, Ints
from copulastream.queries import cautions
from copulastream.queries.fits import Fit, Fits, FittedMargin, checked_families, degrees_at_an_end
from copulastream.queries.margin import Margin
from copulastream.queries.model import Model

_TILES = 32
_UNROTATED = ("gaussian", "student", "frank", "indep")
_STEPS = 256
_GRID = np.linspace(0, 1, _STEPS + 1)


class Fittable(Protocol):
    """What a fit reads of a pair. The pair's own class calls this module, so it cannot be imported here."""

    @property
    def columns(self) -> tuple[str, str]: ...
    @property
    def model(self) -> Model: ...
    def margin(self, column: str) -> Margin: ...
    def cdf(self, u: Floats, v: Floats) -> Estimate[Any]: ...


def fit_pair(pair: Fittable, families: Sequence[str]) -> Fits:
    """The fits of `fit_families`, each with its distance from the rows and with margins to sample from."""
    fits = fit_families(pair, families)
    margins = [pair.margin(column) for column in pair.columns]
    portable = tuple(map(FittedMargin.of, pair.columns, margins))
    rows = pair.cdf(_GRID[:, None], _GRID)
    return Fits(replace(_measured(fit, rows, margins), margins=portable) for fit in fits)


def fit_families(pair: Fittable, families: Sequence[str]) -> list[Fit]:
    """Maximize the likelihood of the rows' counts in a coarse grid, and rank by BIC.

    Each tile is one discrete observation weighted by its mass, so tied rows need no order. The
    log-likelihood is n Σ mass · log(P(tile) / area), which is 0 for independence. It and the BIC
    are computed here, because pyvinecopulib would take the number of tiles for n.
    """
    margins = [pair.margin(column) for column in pair.columns]
    for column, margin in zip(pair.columns, margins, strict=True):
        if margin.constant:
            raise InvalidInputError(f"{column!r} holds a single value, so there is no dependence to fit")
    families = checked_families(families)
    library = require("pyvinecopulib", extra="fit")
    n, (us, vs) = margins[0].rows, (margin.coarse_knots(_TILES) for margin in margins)
    masses = pair.model.tiles(us, vs)
    i, j = np.nonzero(masses * n > 1e-3)
    tiles, weights = np.asfortranarray(np.column_stack([us[i + 1], vs[j + 1], us[i], vs[j]])), masses[i, j]
    rising = np.sum(weights * (us[i] + us[i + 1] - 1) * (vs[j] + vs[j + 1] - 1)) >= 0

    def fit(family: str, rotation: int) -> Fit:
        check_cancelled()
        copula = library.Bicop(getattr(library.BicopFamily, family), rotation, var_types=["d", "d"])
        copula.fit(tiles, library.FitControlsBicop(weights=weights))
        return as_fit(copula, n * float(np.sum(weights * np.log(np.fmax(copula.pdf(tiles), 1e-300)))), n)

    def best(family: str) -> Fit:
        rotations = (0,) if family in _UNROTATED else (0, 180) if rising else (90, 270)
        return min((fit(family, rotation) for rotation in rotations), key=lambda each: each.bic)

    return sorted(map(best, families), key=lambda each: each.bic)


def as_fit(copula: Any, loglik: float, n: int) -> Fit:
    """The `Fit` of a `pyvinecopulib.Bicop` that has this log-likelihood on n rows."""
    family, parameters = copula.family.name, tuple(copula.parameters.ravel().tolist())
    bic = len(parameters) * math.log(n) - 2 * loglik
    notes = degrees_at_an_end(family, parameters)
    return Fit(family, copula.rotation, parameters, copula.tau, loglik, bic, cautions=notes)


def _measured(fit: Fit, rows: Estimate[Floats], margins: Sequence[Margin]) -> Fit:
    """`fit` with its distance from the copula `rows`, which is given at the points of _GRID.

    The gap at a point lies between those to the two bounds. Each partial derivative of a copula is
    in [0, 1], so the gap between two changes by at most the distance moved along an axis, and every
    point of the square is within half a step of the grid on each axis.
    """
    check_cancelled()
    u, v = (each.ravel() for each in np.meshgrid(_GRID, _GRID, indexing="ij"))
    family = fit.to_pyvinecopulib().cdf(np.asfortranarray(np.column_stack([u, v])))
    family = np.clip(family, np.maximum(u + v - 1, 0), np.minimum(u, v)).reshape(rows.value.shape)
    doubt = _evaluation_error(fit)
    lower = max(float(np.maximum(rows.lower - family, family - rows.upper).max()) - doubt, 0.0)
    upper = min(float(np.maximum(rows.upper - family, family - rows.lower).max()) + doubt + 1 / _STEPS, 0.5)
    gaps, n = np.abs(rows.value - family), margins[0].rows
    value = min(max(float(gaps.max()), lower), upper)

    # The rows' copula spreads tied rows evenly, which no family does, and which no value can show.
    visible = float(gaps[np.ix_(*map(_outside_ties, margins))].max())
    # Rows drawn from the family itself give a gap of about 0.55/√n, and seldom over 0.9/√n.
    chance = max(1 / math.sqrt(n), 0.005) + doubt
    notes: tuple[str, ...] = ()
    if visible > chance:
        notes += (
            f"the {fit.family} copula is up to {visible:.3f} away from the rows', where chance would explain"
            f" about {chance:.3f}, so it does not describe them fully",
        )
    about_ties = (
        (f"this gap lies among tied rows, whose order no value shows; elsewhere it is about {visible:.3f}",)
        if value > max(2 * visible, chance)
        else ()
    )
    distance = Estimate(value, lower, upper, cautions=cautions.thin(n) + about_ties)
    return replace(fit, distance=distance, cautions=fit.cautions + notes)


def _outside_ties(margin: Margin) -> Ints:
    """The places in _GRID that are not well inside the ranks of one tied value."""
    i = np.searchsorted(margin.knots[1:-1], _GRID)
    depth = np.minimum(_GRID - margin.knots[i], margin.knots[i + 1] - _GRID)
    return np.flatnonzero(~margin.atoms[i] | (depth <= 0.5 / _STEPS))


def _evaluation_error(fit: Fit) -> float:
    """A bound on how far pyvinecopulib's `cdf` can be from the family's true copula.

    It interpolates Student's copula between whole degrees of freedom, which errs by under 0.0004.
    Its formulas for Frank's and BB8 subtract nearly equal numbers if the dependence is very strong.
    """
    error = 1e-6
    if fit.family == "student":
        error += 1e-3
    elif fit.family == "frank":
        error += 2.0**-50 * math.exp(abs(fit.parameters[0])) / max(abs(fit.parameters[0]), 1)
    elif fit.family == "bb8":
        theta, delta = fit.parameters
        error += (((1 - delta) ** theta + 2.0**-48) ** (1 / theta) - (1 - delta)) / delta
    return error
