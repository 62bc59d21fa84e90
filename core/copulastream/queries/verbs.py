"""The verbs of one pair of columns: they check arguments, orient the pair and shape the answer.

Those with certified bounds are in the two base classes. Here are the ones that read the model alone.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from copulastream.keys import Floats
from copulastream.queries.analysis import analysis_of
from copulastream.queries.arguments import as_count, as_rank_pair, as_seed
from copulastream.queries.base import without_or
from copulastream.queries.declaration import verb
from copulastream.queries.dependence_verbs import DependenceVerbs
from copulastream.queries.kinds import (
    Column,
    Confidence,
    FreshSeed,
    Given,
    Levels,
    OtherRanks,
    Resample,
    Rows,
)
from copulastream.queries.model import Model
from copulastream.queries.modelling import PairModelVerbs
from copulastream.queries.results import Description, MarginDescription, TailDescription
from copulastream.queries.value_verbs import ValueVerbs

_DESCRIBED_QUANTILES = (0.0, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 1.0)
_DESCRIBED_TAILS = (0.05, 0.01, 0.001)


class PairVerbs(PairModelVerbs, DependenceVerbs, ValueVerbs):
    """Every question about a pair.

    An `Estimate` has bounds that always hold for the rows seen. With `confidence`, such as 0.95, it also
    has an `interval` for the population. `resample` says what that takes to be independent: the "rows",
    or whole "windows" of a table; "auto" takes windows if there are enough. A summary without rows raises
    `EmptySummaryError`, and so does a `given` that no row meets.
    """

    @verb(command=False)
    def pdf(self, u: Levels, v: Levels) -> Floats:
        """The model's mean density around (u, v), over an area that suits n. It has no certified bounds."""
        return density_model(self).pdf(*as_rank_pair(u=u, v=v))

    @verb()
    def conditional_cdf(self, column: Column, p: Levels, *, at: OtherRanks) -> Floats:
        """The h-function: the chance that a column's rank is at most P. It has no certified bounds.

        This is P(`column`'s rank ≤ p | the other column's rank = `at`).
        """
        axis, (levels, ranks) = self._axis(column), as_rank_pair(p=p, at=at)
        model = self._analysis.model
        return (model if axis else model.transposed).h(ranks, levels)[()]

    @verb(command=False)
    def sample(self, n: Rows, *, seed: FreshSeed = 0, given: Given = None) -> Floats:
        """An (n, 2) array of rows drawn from the model, in the data's units. `seed=None` draws afresh."""
        size, rng = as_count(n, "n"), np.random.default_rng(None if seed is None else as_seed(seed))
        subset = self._subset(without_or(given))
        columns = subset.sample(size, rng)
        return np.column_stack(columns[::-1] if self.transposed else columns)

    @verb(command=False)
    def describe(self, *, confidence: Confidence = None, resample: Resample = "auto") -> Description:
        """The rows, the quantiles of both columns, tau, rho and the tails."""
        quantiles = partial(self.quantile, confidence=confidence, resample=resample)
        tail = partial(self.tail_dependence, confidence=confidence, resample=resample)
        first, second = (
            MarginDescription(column, _DESCRIBED_QUANTILES, quantiles(column, _DESCRIBED_QUANTILES))
            for column in self.columns
        )
        tails = tuple(
            TailDescription(corner, level, tail(level, corner=corner))
            for corner in ("lower", "upper")
            for level in _DESCRIBED_TAILS
        )
        state = self.state
        return Description(
            self.columns,
            state.rows,
            state.skipped,
            (first, second),
            self.kendall_tau(confidence=confidence, resample=resample),
            self.spearman_rho(confidence=confidence, resample=resample),
            tails,
        )


def density_model(pair: PairVerbs) -> Model:
    """The pair's `model` on tiles that hold enough rows to give a density."""
    model = analysis_of(pair.state).density_model
    return model.transposed if pair.transposed else model
