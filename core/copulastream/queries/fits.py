"""Fitted parametric copulas. They are plain data, so they travel."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from copulastream import display
from copulastream.errors import InvalidInputError
from copulastream.estimate import Estimate
from copulastream.extras import require
from copulastream.keys import Floats, to_keys, to_values
from copulastream.queries.arguments import as_count, as_seed
from copulastream.queries.margin import Margin

FAMILIES = ("gaussian", "student", "clayton", "gumbel", "frank", "joe")
"""The families that are tried by default."""
ALL_FAMILIES = (*FAMILIES, "bb1", "bb6", "bb7", "bb8", "tawn", "indep")
"""All of pyvinecopulib's parametric families."""

FIELDS = ("family", "rotation", "parameters", "tau", "loglik", "bic")
"""The plain fields of a fit."""
CELLS = ("family", "parameters", "tau", "BIC")
"""The headings of `Fit.cells`."""

_MOST_BINS = 512


@dataclass(frozen=True, eq=False)
class FittedMargin:
    """The distribution of a column: about rows[i] of its values lie from least[i] to greatest[i]."""

    column: str
    least: Floats
    greatest: Floats
    rows: Floats
    whole: bool
    """Whether the column holds only whole numbers."""

    @staticmethod
    def of(column: str, margin: Margin) -> "FittedMargin":
        margin = margin.at(margin.spaced_cuts(_MOST_BINS))
        least, greatest = to_values(margin.first), to_values(margin.last)
        return FittedMargin(column, least, greatest, np.diff(margin.likely), margin.whole)

    def values(self, ranks: Floats) -> Floats:
        below = np.append(0, np.cumsum(self.rows))
        counts, cuts = np.rint(below).astype(np.int64), np.arange(len(below))
        first, last = to_keys(self.least), to_keys(self.greatest)
        return Margin(first, last, counts, counts, below, cuts, self.whole).values(ranks)


@dataclass(frozen=True)
class Fit:
    """One parametric family at its best parameters, in pyvinecopulib's conventions."""

    family: str
    rotation: int
    parameters: tuple[float, ...]
    tau: float
    """Kendall's tau of the fitted family, not of the rows."""
    loglik: float
    bic: float
    distance: Estimate[float] | None = field(default=None, compare=False)
    """The largest gap between this copula and that of the rows, with certified bounds. None within a vine."""
    cautions: tuple[str, ...] = field(default=(), compare=False)
    """Sentences that say why this fit should not be taken at its word."""
    margins: tuple[FittedMargin, ...] = field(default=(), compare=False, repr=False)

    @property
    def name(self) -> str:
        """The family with its rotation, such as "gumbel, rotated 180°"."""
        return self.family + (f", rotated {self.rotation}°" if self.rotation else "")

    def cells(self) -> list[str]:
        """The fit as a line of a table for people to read."""
        parameters = ", ".join(f"{parameter:.4g}" for parameter in self.parameters)
        return [self.name, parameters, f"{self.tau:z.3f}", f"{self.bic:z,.0f}"]

    def sample(self, n: int, *, seed: int | None = 0) -> Floats:
        """An (n, 2) array of rows with this copula and the summary's margins, in the data's units."""
        if not self.margins:
            raise InvalidInputError(
                "this fit has no margins, as it is part of a vine or came from an older server;"
                " to_pyvinecopulib() can draw ranks from it"
            )
        rng = np.random.default_rng(None if seed is None else as_seed(seed))
        ranks = np.asfortranarray(rng.random((as_count(n, "n"), 2)))
        if len(ranks):
            ranks[:, 1] = self.to_pyvinecopulib().hinv1(ranks)
        return np.column_stack(
            [margin.values(each) for margin, each in zip(self.margins, ranks.T, strict=True)]
        )

    def to_pyvinecopulib(self) -> Any:
        """The same copula as a `pyvinecopulib.Bicop`."""
        library = require("pyvinecopulib", extra="fit")
        family = getattr(library.BicopFamily, self.family)
        if not self.parameters:
            return library.Bicop(family=family)
        parameters = np.array(self.parameters).reshape(-1, 1)
        return library.Bicop(family=family, rotation=self.rotation, parameters=parameters)


class Fits(list[Fit]):
    """A list of fits, best first. It shows as a table."""

    def to_frame(self) -> Any:
        """A pandas frame with a line for each family."""
        header = [*FIELDS, "distance", "distance_lower", "distance_upper", "cautions"]
        rows = []
        for fit in self:
            gap = Estimate(np.nan, np.nan, np.nan) if fit.distance is None else fit.distance
            rows.append(
                [*(getattr(fit, name) for name in FIELDS), gap.value, gap.lower, gap.upper, fit.cautions]
            )
        return display.frame(header, rows, index=1)

    def __repr__(self) -> str:
        return "\n".join([display.text_table(*self._table()), *self.cautions])

    def _repr_html_(self) -> str:
        return display.html_table(*self._table()) + display.html_notes(self.cautions)

    def _table(self) -> tuple[list[str], list[list[object]]]:
        return [*CELLS, "distance"], [
            [*fit.cells(), "" if fit.distance is None else fit.distance] for fit in self
        ]

    @property
    def cautions(self) -> tuple[str, ...]:
        """What to know of the best fit and its distance, and of Student's degrees of freedom."""
        if not self:
            return ()
        best = self[0]
        degrees = [each for fit in self for each in degrees_at_an_end(fit.family, fit.parameters)]
        return tuple(
            dict.fromkeys(
                [*best.cautions, *(() if best.distance is None else best.distance.cautions), *degrees]
            )
        )


def degrees_at_an_end(family: str, parameters: Sequence[float]) -> tuple[str, ...]:
    """pyvinecopulib searches Student's from 2 to 50, and stops a little short of an end that it meets."""
    if family == "student" and parameters[1] < 2.05:
        return (
            "Student's degrees of freedom are at 2, the least that can be fitted, so extremes may come"
            " together more often than this copula says",
        )
    if family == "student" and parameters[1] > 49:
        return (
            "Student's degrees of freedom are at 50, the most that can be fitted, so the figure means only"
            " that these tails are no heavier than a Gaussian copula's",
        )
    return ()


def checked_families(families: Sequence[str]) -> list[str]:
    """The names of some families, each once. "all" stands for all of them."""
    names = list(families) if isinstance(families, Iterable) and not isinstance(families, str) else [families]
    if not names or any(name not in (*ALL_FAMILIES, "all") for name in names):
        raise InvalidInputError(
            f"families must be 'all' or some of {', '.join(ALL_FAMILIES)}, not {families!r}"
        )
    return list(ALL_FAMILIES if "all" in names else dict.fromkeys(names))
