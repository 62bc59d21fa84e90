"""A parametric D-vine, fitted tree by tree with pyvinecopulib's families."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from copulastream.errors import EmptySummaryError
from copulastream.extras import require
from copulastream.keys import Floats
from copulastream.queries.fitting import checked_families
from copulastream.queries.results import FAMILIES, Fit
from copulastream.queries.verbs import PairVerbs
from copulastream.vine.building import higher_trees
from copulastream.vine.results import PairFit
from copulastream.vine.smoothing import POINT, midranks

_MOST_ROWS = 8192


def fit_trees(
    pairs: Sequence[PairVerbs], rows: Floats, families: Sequence[str] | None
) -> tuple[tuple[PairFit, ...], ...]:
    """The first tree is fitted to all the rows, through its summaries, and the others to the kept rows."""
    families = checked_families(FAMILIES if families is None else families)
    order = (pairs[0].columns[0], *(pair.columns[1] for pair in pairs))
    trees = [[pair.fit(families=families)[0] for pair in pairs]]
    for tree in higher_trees(pairs, rows):
        # Kept rows stand in random order, so the first of them are a uniform sample too.
        ranks = ([midranks(side[POINT, :_MOST_ROWS]) for side in (each.u, each.v)] for each in tree)
        trees.append([_best_fit(np.column_stack(each), families) for each in ranks])
    return tuple(
        tuple(
            PairFit((order[i], order[i + t + 1]), order[i + 1 : i + t + 1], fit) for i, fit in enumerate(tree)
        )
        for t, tree in enumerate(trees)
    )


def _best_fit(rows: Floats, families: Sequence[str]) -> Fit:
    library: Any = require("pyvinecopulib", extra="fit")
    if len(rows) < 10:
        raise EmptySummaryError(f"a parametric vine needs at least 10 kept rows, and there are {len(rows)}")
    names = {getattr(library.BicopFamily, name): name for name in families}
    controls = library.FitControlsBicop(
        family_set=list(names), selection_criterion="bic", preselect_families=False
    )
    copula = library.Bicop.from_data(np.asfortranarray(rows), controls)
    parameters, loglik = tuple(copula.parameters.ravel().tolist()), copula.loglik()
    bic = len(parameters) * math.log(len(rows)) - 2 * loglik
    return Fit(names[copula.family], copula.rotation, parameters, copula.tau, loglik, bic)
