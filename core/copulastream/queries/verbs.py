"""The verbs of one pair of columns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from copulastream.estimate import Estimate
from copulastream.keys import Floats
from copulastream.queries.conditions import Condition
from copulastream.queries.results import Comparison, Description, Fit
from copulastream.state import PairState


class PairVerbs:
    """Every question about a pair, for any class that has `columns`, `state` and `transposed`."""

    if TYPE_CHECKING:

        @property
        def columns(self) -> tuple[str, str]: ...
        @property
        def state(self) -> PairState: ...
        @property
        def transposed(self) -> bool: ...

    def cdf(self, u: ArrayLike, v: ArrayLike) -> Estimate[Any]:
        raise NotImplementedError

    def quantile(self, column: str, p: ArrayLike, *, given: Condition | str | None = None) -> Estimate[Any]:
        raise NotImplementedError

    def probability(
        self, condition: Condition | str, *, given: Condition | str | None = None
    ) -> Estimate[float]:
        raise NotImplementedError

    def kendall_tau(self) -> Estimate[float]:
        raise NotImplementedError

    def spearman_rho(self) -> Estimate[float]:
        raise NotImplementedError

    def tail_dependence(self, p: ArrayLike, *, corner: str = "upper") -> Estimate[Any]:
        raise NotImplementedError

    def compare(self, other: "PairVerbs") -> Comparison:
        raise NotImplementedError

    def pdf(self, u: ArrayLike, v: ArrayLike) -> Floats:
        raise NotImplementedError

    def conditional_cdf(self, column: str, p: ArrayLike, *, at: ArrayLike) -> Floats:
        raise NotImplementedError

    def sample(self, n: int, *, seed: int | None = 0, given: Condition | str | None = None) -> Floats:
        raise NotImplementedError

    def fit(self, *, families: Sequence[str] | None = None) -> list[Fit]:
        raise NotImplementedError

    def describe(self) -> Description:
        raise NotImplementedError
