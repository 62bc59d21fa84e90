"""The verbs of a pair that fit a family to it or add its columns. `PairVerbs` inherits them."""

from __future__ import annotations

from typing import Any

from copulastream.queries.declaration import verb
from copulastream.queries.fits import FAMILIES, Fits
from copulastream.queries.fitting import fit_pair
from copulastream.queries.kinds import Families
from copulastream.queries.summing import as_sum_weights
from copulastream.queries.sums import WeightedSum, Weights, sum_of_pair


class PairModelVerbs:
    @verb(command=False)
    def fit(self: Any, *, families: Families = None) -> Fits:
        """Each parametric family at its best rotation and parameters, lowest BIC first.

        By default they are gaussian, student, clayton, gumbel, frank and joe. "all" adds bb1, bb6, bb7,
        bb8, tawn and indep. The BIC only ranks them: a fit's `distance` says whether it is any good.
        """
        return fit_pair(self, FAMILIES if families is None else families)

    @verb(command=False)
    def weighted_sum(self: Any, weights: Weights) -> WeightedSum:
        """The distribution of a weighted sum of the two columns, such as a portfolio or a difference.

        >>> from copulastream import CopulaSummary
        >>> s = CopulaSummary(("a", "b"))
        >>> s.update([1, 2, 3, 4], [4, 1, 1, 8])
        >>> s.weighted_sum({"a": 1, "b": -1}).quantile(0.5).value
        -3.0
        """
        return sum_of_pair(as_sum_weights(weights, self.columns), self)
