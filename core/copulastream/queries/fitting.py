"""Parametric families fitted to the model's masses."""

import math
from collections.abc import Sequence

import numpy as np

from copulastream.errors import InvalidInputError
from copulastream.extras import require
from copulastream.queries.margin import Margin
from copulastream.queries.model import Model
from copulastream.queries.results import FAMILIES, Fit

_TILES = 32
_ROTATED = ("clayton", "gumbel", "joe")


def fit_families(model: Model, margins: tuple[Margin, Margin], families: Sequence[str]) -> list[Fit]:
    """Maximize the likelihood of the rows' counts in a coarse grid, and rank by BIC.

    Each tile is one discrete observation weighted by its mass, so tied rows need no order. The
    log-likelihood is n Σ mass · log(P(tile) / area), which is 0 for independence. It and the BIC
    are computed here, because pyvinecopulib would take the number of tiles for n.
    """
    families = checked_families(families)
    library = require("pyvinecopulib", extra="fit")
    n, (us, vs) = margins[0].n, (margin.coarse_knots(_TILES) for margin in margins)
    masses = model.tiles(us, vs)
    i, j = np.nonzero(masses * n > 1e-3)
    tiles, weights = np.asfortranarray(np.column_stack([us[i + 1], vs[j + 1], us[i], vs[j]])), masses[i, j]
    rising = np.sum(weights * (us[i] + us[i + 1] - 1) * (vs[j] + vs[j + 1] - 1)) >= 0

    def fit(family: str, rotation: int) -> Fit:
        copula = library.Bicop(getattr(library.BicopFamily, family), rotation, var_types=["d", "d"])
        copula.fit(tiles, library.FitControlsBicop(weights=weights))
        loglik = n * float(np.sum(weights * np.log(np.maximum(copula.pdf(tiles), 1e-300))))
        parameters = tuple(copula.parameters.ravel().tolist())
        return Fit(
            family, rotation, parameters, copula.tau, loglik, len(parameters) * math.log(n) - 2 * loglik
        )

    def best(family: str) -> Fit:
        rotations = ((0, 180) if rising else (90, 270)) if family in _ROTATED else (0,)
        return min((fit(family, rotation) for rotation in rotations), key=lambda each: each.bic)

    return sorted(map(best, families), key=lambda each: each.bic)


def checked_families(families: Sequence[str]) -> list[str]:
    names = [families] if isinstance(families, str) else list(families)
    if not names or any(name not in FAMILIES for name in names):
        raise InvalidInputError(f"families must be some of {', '.join(FAMILIES)}, not {families!r}")
    return list(dict.fromkeys(names))
