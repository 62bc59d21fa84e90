"""Answers that are more than one estimate. All are plain data, so they travel."""

from dataclasses import dataclass
from typing import Any

from copulastream import display
from copulastream.estimate import Coverage, Estimate
from copulastream.keys import Floats
from copulastream.queries.arguments import CORNERS as CORNERS
from copulastream.queries.fits import Fit as Fit  # The release had it here, and its pickles name this module.

TAILS = ("lower", "upper")
MEASURES = ("schweizer_wolff", "kendall_tau", "spearman_rho", "upper_tail", "lower_tail")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Estimate[float]):
    """The largest absolute difference between two copulas. It is estimated to lie at (u, v)."""

    _LISTED = "value lower upper support coverage cautions u v difference"

    u: float
    v: float
    difference: float
    """The first copula less the second at (u, v): `value` with its sign."""
    p_value: float | None = None
    """The chance of copulas at least this unlike, tails and all, if both samples have one population."""

    def __repr__(self) -> str:
        return f"{self} at ({self.u:.4g}, {self.v:.4g})"

    def __str__(self) -> str:
        return format(self)

    def _repr_html_(self) -> str:
        rows = [["largest difference", str(self)], ["at the ranks", f"{self.u:.4g}, {self.v:.4g}"]]
        rows += [] if self.p_value is None else [["p-value", p_value_text(self.p_value, self.resampled)]]
        return display.html_table([], rows) + display.html_notes(self.cautions)


@dataclass(frozen=True, repr=False)
class Independence:
    """The outcome of a test of whether two columns are independent."""

    p_value: float
    """The chance of rows that look at least this dependent, if the columns are independent."""
    resampled: str
    """What the test takes to be independent of each other: "rows", or runs of whole "windows"."""
    coverage: Coverage | None = None
    cautions: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"p-value {p_value_text(self.p_value, self.resampled)}"


def p_value_text(p_value: float, resampled: str | None) -> str:
    """The tests are approximate, so a very small p-value is shown only as such."""
    shown = f"{p_value:.2g}" if p_value >= 1e-6 else "below 0.000001"
    return f"{shown}, taking {'whole windows' if resampled == 'windows' else 'the rows'} as independent"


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


@dataclass(frozen=True, repr=False)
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

    def estimates(self) -> dict[str, Estimate[float]]:
        """Every estimate under a name, such as "kendall_tau", "upper_tail 0.01" or "flow q(0.99)"."""
        named = {"kendall_tau": self.kendall_tau, "spearman_rho": self.spearman_rho}
        named |= {f"{each.corner}_tail {each.level:g}": each.dependence for each in self.tails}
        for margin in self.margins:
            named |= {
                f"{margin.column} q({level:g})": margin.quantiles[i] for i, level in enumerate(margin.levels)
            }
        return named

    def to_frame(self) -> Any:
        """A pandas frame with a row for each of `estimates()`, and its value and bounds as columns."""
        rows = ([name, *each.numbers().values()] for name, each in self.estimates().items())
        return display.frame(["measure", *self.kendall_tau.numbers()], rows, index=1)

    def __repr__(self) -> str:
        tables = (display.text_table(header, rows) for header, rows in self._tables())
        return "\n\n".join([self._heading(), *tables, *self._notes()])

    def _repr_html_(self) -> str:
        (header, rows), *others = self._tables()
        tables = [
            display.html_table(header, rows, self._heading()),
            *(display.html_table(*each) for each in others),
        ]
        return "".join(tables) + display.html_notes(self._notes())

    def _heading(self) -> str:
        return f"{' and '.join(map(repr, self.columns))}: {self.n:,} rows, {self.skipped:,} skipped"

    def _tables(self) -> list[tuple[list[str], list[list[str]]]]:
        measures = [("Kendall's tau", self.kendall_tau), ("Spearman's rho", self.spearman_rho)]
        measures += [(f"{each.corner} tail at {each.level:g}", each.dependence) for each in self.tails]
        levels = [{0.0: "min", 1.0: "max"}.get(level, f"{level:.0%}") for level in self.margins[0].levels]
        return [
            (
                ["dependence", "value [bounds]", ""],
                [[name, str(each), ("*" if each.cautions else "")] for name, each in measures],
            ),
            (
                ["quantiles", *levels],
                [[each.column, *(f"{value:.6g}" for value in each.quantiles.value)] for each in self.margins],
            ),
        ]

    def _notes(self) -> list[str]:
        measures = (self.kendall_tau, self.spearman_rho, *(each.dependence for each in self.tails))
        doubts = [caution for each in measures for caution in each.cautions]
        return [f"* marks an answer that has cautions; the first: {doubts[0]}"] if doubts else []
