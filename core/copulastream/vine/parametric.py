"""A parametric vine, fitted edge by edge with pyvinecopulib's families."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from copulastream.errors import EmptySummaryError
from copulastream.extras import require
from copulastream.keys import Floats
from copulastream.queries.fits import FAMILIES, Fit, checked_families
from copulastream.queries.fitting import as_fit, fit_families
from copulastream.vine.building import Ingredients
from copulastream.vine.estimation import POINT
from copulastream.vine.results import PairFit

_MOST_ROWS = 8192


def fit_trees(parts: Ingredients, families: Sequence[str] | None) -> tuple[tuple[PairFit, ...], ...]:
    """Summarized pairs of the first tree are fitted to all the rows, and other edges to the kept rows."""
    families = checked_families(FAMILIES if families is None else families)
    trees: list[list[PairFit]] = [[] for _ in parts.names[1:]]
    for first, second, given, (_, a, b) in parts.edges():
        if not given and (first, second) in parts.pairs:
            fit = fit_families(parts.pairs[first, second], families)[0]
        else:
            # Kept rows stand in random order, so the first of them are a uniform sample too.
            fit = _best_fit(np.column_stack([a[POINT, :_MOST_ROWS], b[POINT, :_MOST_ROWS]]), families)
        between = tuple(parts.names[column] for column in sorted(given))
        trees[len(given)].append(PairFit((parts.names[first], parts.names[second]), between, fit))
    return tuple(map(tuple, trees))


def _best_fit(scores: Floats, families: Sequence[str]) -> Fit:
    library: Any = require("pyvinecopulib", extra="fit")
    if len(scores) < 10:
        raise EmptySummaryError(f"a parametric vine needs at least 10 kept rows, and there are {len(scores)}")
    ranks = (scores.argsort(axis=0).argsort(axis=0) + 0.5) / len(scores)
    controls = library.FitControlsBicop(
        family_set=[getattr(library.BicopFamily, name) for name in families],
        selection_criterion="bic",
        preselect_families=False,
    )
    copula = library.Bicop.from_data(np.asfortranarray(ranks), controls)
    return as_fit(copula, copula.loglik(), len(scores))
