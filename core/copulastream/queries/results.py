"""Answers that are more than one estimate. All are plain data, so they travel."""

from dataclasses import dataclass

from copulastream.estimate import Coverage, Estimate
from copulastream.keys import Floats
from copulastream.queries.arguments import CORNERS as CORNERS
from copulastream.queries.fits import Fit as Fit  # The release had it here, and its pickles name this module.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Estimate[float]):
    """The largest absolute difference between two copulas. It is estimated to lie at (u, v)."""

    _LISTED = "value lower upper support coverage cautions u v difference"

    u: float
    v: float
    difference: float
    """The first copula less the second at (u, v): `value` with its sign."""

    def __repr__(self) -> str:
        return f"{self} at ({self.u:.4g}, {self.v:.4g})"

    def __str__(self) -> str:
        return format(self)


@dataclass(frozen=True)
class MarginDescription:
    """The quantiles of one column at `levels`, which run from 0 (its minimum) to 1 (its maximum)."""

    column: str
    levels: tuple[float, ...]
    quantiles: Estimate[Floats]


@dataclass(frozen=True)
class TailDescription:
    """The tail dependence in one corner at one level."""

    corner: str
    level: float
    dependence: Estimate[float]


@dataclass(frozen=True)
class Description:
    """A pair of columns at a glance."""

    columns: tuple[str, str]
    n: int
    skipped: int
    margins: tuple[MarginDescription, MarginDescription]
    kendall_tau: Estimate[float]
    spearman_rho: Estimate[float]
    tails: tuple[TailDescription, ...]
    """The lower and then the upper corner, each at the levels 0.05, 0.01 and 0.001."""
    coverage: Coverage | None = None
