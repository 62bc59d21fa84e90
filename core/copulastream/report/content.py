"""The answers and pictures that the report shows. The templates decide how they look."""

import base64
import io
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from copulastream import plots
from copulastream.errors import InvalidInputError, MissingExtraError
from copulastream.estimate import Estimate
from copulastream.extras import require
from copulastream.plots.table import group_name
from copulastream.queries.cautions import FEW_ROWS
from copulastream.queries.conditions import Clause, Condition
from copulastream.queries.fits import Fits
from copulastream.queries.results import CORNERS
from copulastream.summary import CopulaSummary
from copulastream.table.summary import TableSummary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ANY_SHAPE = "Schweizer-Wolff"
MOST_GROUP_ROWS = 60
CONFIDENCE = 0.95

_LEVELS = (0.05, 0.01, 0.001)

Measures = dict[str, Estimate[float]]


class ComparedRow(NamedTuple):
    """One pair or one group in a table that compares several."""

    name: str
    n: int
    measures: Measures

    @property
    def answers(self) -> list[Estimate[float]]:
        return list(self.measures.values())


def measures_of(pair: CopulaSummary, *, any_shape: bool, confidence: float | None = None) -> Measures:
    """Tau, rho and both tails by their names. With `any_shape`, Schweizer and Wolff's measure leads them."""
    return {
        **({ANY_SHAPE: pair.schweizer_wolff(confidence=confidence)} if any_shape else {}),
        "Kendall's tau": pair.kendall_tau(confidence=confidence),
        "Spearman's rho": pair.spearman_rho(confidence=confidence),
        "Lower tail at 5%": pair.tail_dependence(0.05, corner="lower", confidence=confidence),
        "Upper tail at 5%": pair.tail_dependence(0.05, corner="upper", confidence=confidence),
    }


class Grouping(NamedTuple):
    """A pair by the values of one label, or by window. `lines` is None if the groups are too many to list."""

    by: str
    groups: int
    picture: str
    lines: list[ComparedRow] | None

    @staticmethod
    def of(table: TableSummary, columns: tuple[str, str], by: str) -> "Grouping":
        parts, lines = table.groups(by), None
        if len(parts) <= MOST_GROUP_ROWS:
            pairs = ((group_name(group), part.pair(*columns)) for group, part in parts.items())
            lines = [
                ComparedRow(name, pair.n, measures_of(pair, any_shape=False))
                for name, pair in pairs
                if pair.n
            ]
        return Grouping(by, len(parts), picture(plots.groups(table, by, pair=columns)), lines)


class Section:
    """Everything that the report says about one pair."""

    def __init__(self, table: TableSummary, columns: tuple[str, str]) -> None:
        pair = table.pair(*columns)
        self.columns, self.n = columns, pair.n
        self.measures = measures_of(pair, any_shape=True, confidence=CONFIDENCE)
        self.independence = pair.independence()
        self.tails = {
            p: [
                *(pair.tail_dependence(p, corner=corner) for corner in CORNERS),
                *(pair.chi_bar(p, corner=corner) for corner in CORNERS),
            ]
            for p in _LEVELS
        }
        strongest = CORNERS[int(np.argmax([answer.value for answer in self.tails[0.05][: len(CORNERS)]]))]
        self.pictures = {
            "density": picture(plots.density(pair)),
            "quantiles": picture(plots.quantiles(pair)),
            "tails": picture(plots.tails(pair)),
            "chi": picture(plots.chi(pair, corner=strongest)),
        }
        self.margins = _by_row(_margin(pair, column) for column in columns)
        self.stresses = _by_row(_stresses(pair, *each) for each in (columns, columns[::-1]))
        self.fits = Fits()
        try:
            self.fits = pair.fit()
            self.pictures["fit"] = picture(plots.fit(pair, self.fits[0]))
        except (MissingExtraError, InvalidInputError) as error:
            self.why_no_fits = str(error)
            self.pictures["normal"] = picture(plots.density(pair, scores="normal"))
        labels = (*table.spec.by, *(["window"] if table.windows else []))
        self.groupings = [Grouping.of(table, columns, by) for by in labels]


def _margin(pair: CopulaSummary, column: str) -> Measures:
    return {
        "minimum": pair.quantile(column, 0),
        **{f"{p:.0%}": pair.quantile(column, p) for p in (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)},
        "maximum": pair.quantile(column, 1),
    }


def _stresses(pair: CopulaSummary, column: str, other: str) -> Measures:
    """Means of `column`: of all rows, of its own tails, and of the rows in the tails of `other`."""
    low, high = (Condition((Clause(other, *each, is_level=True),)) for each in (("<=", 0.05), (">=", 0.95)))
    return {
        "all rows": pair.mean(column),
        "its lowest 5%": pair.expected_shortfall(column, 0.05),
        "its highest 5%": pair.expected_shortfall(column, 0.05, tail="upper"),
        "the other's lowest 5%": pair.mean(column, given=low),
        "the other's highest 5%": pair.mean(column, given=high),
    }


def _by_row(columns: Iterable[Measures]) -> dict[str, list[Estimate[float]]]:
    first, second = columns
    return {name: [first[name], second[name]] for name in first}


def is_thin(answer: Estimate[float], rows: int | None = None) -> bool:
    """Whether an answer rests on too few rows. One that does not state its own support rests on `rows`."""
    support = rows if answer.support is None else answer.support
    return support is not None and support < FEW_ROWS


def worst_cautions(lines: Iterable[Iterable[Estimate[float]]]) -> tuple[str, ...]:
    """Of the answers in a table that have cautions, those of the one that rests on the fewest rows."""
    flagged = [answer for line in lines for answer in line if answer.cautions]
    return min(flagged, key=lambda answer: answer.support or 0).cautions if flagged else ()


def picture(figure: "Figure") -> str:
    """The figure as the `data:` address of an SVG image. The same figure always gives the same bytes."""
    svg = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "copulastream"}
    with require("matplotlib", extra="plot").rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text, in its own fonts.
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
