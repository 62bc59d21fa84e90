"""The answers and pictures that the report shows. The templates decide how they look."""

import base64
import io
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

from copulastream import plots
from copulastream.errors import InvalidInputError, MissingExtraError
from copulastream.estimate import Estimate
from copulastream.extras import require
from copulastream.plots.table import group_name
from copulastream.queries.results import CORNERS, Description, Fit
from copulastream.table.summary import TableSummary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURES = ("Kendall's tau", "Spearman's rho", "Lower tail at 5%", "Upper tail at 5%")
MOST_GROUP_ROWS = 60

_LEVELS = (0.05, 0.01, 0.001)


class Line(NamedTuple):
    """One pair or one group in a table that compares several. It has an answer for each of MEASURES."""

    name: str
    n: int
    measures: list[Estimate[float]]

    @staticmethod
    def of(name: str, description: Description) -> "Line":
        tails = [tail.dependence for tail in description.tails if tail.level == 0.05]
        return Line(name, description.n, [description.kendall_tau, description.spearman_rho, *tails])


class Grouping(NamedTuple):
    """A pair by the values of one label, or by window. `lines` is None if the groups are too many to list."""

    by: str
    groups: int
    picture: str
    lines: list[Line] | None

    @staticmethod
    def of(table: TableSummary, columns: tuple[str, str], by: str) -> "Grouping":
        parts, lines = table.groups(by), None
        if len(parts) <= MOST_GROUP_ROWS:
            pairs = ((group_name(group), part.pair(*columns)) for group, part in parts.items())
            lines = [Line.of(name, pair.describe()) for name, pair in pairs if pair.n]
        return Grouping(by, len(parts), picture(plots.groups(table, by, pair=columns)), lines)


class Section:
    """Everything that the report says about one pair."""

    def __init__(self, table: TableSummary, description: Description) -> None:
        pair = table.pair(*description.columns)
        self.description = description
        self.measures = dict(zip(MEASURES, Line.of("", description).measures, strict=True))
        self.pictures = {
            "density": picture(plots.density(pair)),
            "normal": picture(plots.density(pair, scores="normal")),
            "tails": picture(plots.tails(pair)),
            "quantiles": picture(plots.quantiles(pair)),
        }
        margins = [margin.quantiles for margin in description.margins]
        self.quantiles = {
            level: [Estimate(each.value[i], each.lower[i], each.upper[i]) for each in margins]
            for i, level in enumerate(description.margins[0].levels)
        }
        self.tails = {p: [pair.tail_dependence(p, corner=corner) for corner in CORNERS] for p in _LEVELS}
        self.fits: list[Fit] = []
        try:
            self.fits = pair.fit()
        except (MissingExtraError, InvalidInputError) as error:
            self.why_no_fits = str(error)
        labels = (*table.spec.by, *(["window"] if table.windows else []))
        self.groupings = [Grouping.of(table, description.columns, by) for by in labels]


def worst_cautions(answers: Iterable[Estimate[float]]) -> tuple[str, ...]:
    """Of the answers that have cautions, those of the one that rests on the fewest rows."""
    flagged = [answer for answer in answers if answer.cautions]
    return min(flagged, key=lambda answer: answer.support or 0).cautions if flagged else ()


def picture(figure: "Figure") -> str:
    """The figure as the `data:` address of an SVG image. The same figure always gives the same bytes."""
    svg = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "copulastream"}
    with require("matplotlib", extra="plot").rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text, in its own fonts.
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
