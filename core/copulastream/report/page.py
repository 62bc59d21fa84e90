"""The sections of the report."""

from collections.abc import Iterable, Iterator
from importlib.resources import files
from typing import TYPE_CHECKING

from copulastream import __version__, plots
from copulastream.errors import InvalidInputError, MissingExtraError
from copulastream.estimate import Coverage, Estimate
from copulastream.extras import require
from copulastream.plots.table import group_name
from copulastream.queries.results import CORNERS, Description
from copulastream.report.markup import Markup, estimate, grid, picture, tag
from copulastream.summary import CopulaSummary
from copulastream.table.summary import TableSummary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PAIRS = 6
"""The pairs, strongest first, that get sections of their own. The matrices show them all."""
MOST_GROUP_ROWS = 60

_LEVELS = (0.05, 0.01, 0.001)
_MEASURES = ("Kendall's tau", "Spearman's rho", "Lower tail at 5%", "Upper tail at 5%")
_HEAD = (
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
)


def render_report(
    summary: TableSummary | CopulaSummary, *, title: str | None = None, coverage: Coverage | None = None
) -> str:
    """The report as HTML, to be saved as UTF-8. It has no scripts and loads nothing from elsewhere.

    Pass a server's `coverage` with a summary fetched from it, and the page says what was left out.
    """
    require("matplotlib", extra="plot")
    table = TableSummary.from_pair(summary) if isinstance(summary, CopulaSummary) else summary
    if not isinstance(table, TableSummary):
        raise InvalidInputError(
            f"a report is of a TableSummary or a CopulaSummary, not {type(table).__name__}"
        )
    described = sorted(table.describe()[0].pairs, key=_strength, reverse=True)
    title = title or f"Dependence of {', '.join(table.columns[:-1])} and {table.columns[-1]}"

    body = [tag("h1", title), *_overview(table, coverage)]
    if len(table.columns) > 2:
        body += _all_pairs(table, described)
    for description in described[:MOST_PAIRS]:
        body.append(tag("section", *_pair_section(table, description)))
    body.append(tag("footer", f"Made by copulastream {__version__}."))
    style = tag("style", Markup(files(__package__).joinpath("style.css").read_text("utf-8")))
    head = tag("head", Markup(_HEAD), tag("title", title), style)
    return f'<!doctype html>\n<html lang="en">{head}\n{tag("body", *body)}</html>\n'


def _strength(description: Description) -> float:
    tau = abs(description.kendall_tau.value)
    return tau if tau >= 0 else -1.0


def _overview(table: TableSummary, coverage: Coverage | None) -> Iterator[Markup]:
    accuracy, windows = table.spec.accuracy, table.windows
    facts = f"{table.n:,} rows, and {table.skipped:,} skipped for a missing value. "
    if windows:
        facts += f"Windows run from that of {windows[0]} to that of {windows[-1]}, in {table.spec.timezone}. "
    if coverage:
        facts += f"Sources: {coverage.sources:,}. "
    yield tag(
        "p", facts, f"Summarized with epsilon {accuracy.epsilon:g} and tail_epsilon {accuracy.tail_epsilon}."
    )
    yield tag(
        "p",
        "Figures in brackets are certified bounds: the exact answer for these rows lies between them. "
        "They do not cover the chance that other rows would give another answer.",
        kind="note",
    )
    for omission in coverage.left_out if coverage else ():
        yield tag("p", "Incomplete: ", omission, kind="caution")


def _all_pairs(table: TableSummary, described: list[Description]) -> Iterator[Markup]:
    yield tag("h2", "All pairs")
    yield _figure(
        plots.matrices(table), "Rank correlation and tail dependence. Grey pairs were not summarized."
    )
    yield from _comparison("Pair", [(" and ".join(each.columns), each) for each in described])
    if len(described) > MOST_PAIRS:
        yield tag("p", f"The {MOST_PAIRS} strongest pairs follow.", kind="note")


def _pair_section(table: TableSummary, description: Description) -> Iterator[Markup]:
    pair = table.pair(*description.columns)
    first, second = description.columns
    yield tag("h2", f"{first} and {second}")
    cards = zip(_MEASURES, _measures(description), strict=True)
    yield tag(
        "div", *(tag("div", name, tag("strong", estimate(answer))) for name, answer in cards), kind="cards"
    )
    yield tag(
        "div",
        _figure(plots.density(pair), "Red marks ranks that coincide more often than by chance."),
        _figure(plots.density(pair, scores="normal"), "Here a Gaussian copula would be an ellipse."),
        _figure(
            plots.tails(pair), "A curve that stays high toward the left means that extremes come together."
        ),
        _figure(plots.quantiles(pair), f"How {second} is spread at each value of {first}, in the model."),
        kind="columns",
    )
    yield tag("div", tag("div", *_margins(description)), tag("div", *_fits(pair)), kind="columns")
    yield from _tails(pair)
    for by in (*table.spec.by, *(["window"] if table.windows else [])):
        yield from _groups(table, description.columns, by)


def _margins(description: Description) -> Iterator[Markup]:
    columns = [
        [
            estimate(Estimate(*each))
            for each in zip(
                margin.quantiles.value, margin.quantiles.lower, margin.quantiles.upper, strict=True
            )
        ]
        for margin in description.margins
    ]
    names = [{0.0: "minimum", 1.0: "maximum"}.get(p, f"{100 * p:g}%") for p in description.margins[0].levels]
    yield tag("h3", f"Margins, of {description.n:,} rows")
    yield grid(["Quantile", *description.columns], zip(names, *columns, strict=True))


def _fits(pair: CopulaSummary) -> Iterator[Markup]:
    yield tag("h3", "Parametric fits, best first")
    try:
        fits = pair.fit()
    except (MissingExtraError, InvalidInputError) as error:
        yield tag("p", f"None: {error}", kind="note")
        return
    rows = [
        (
            fit.family + (f", rotated {fit.rotation}°" if fit.rotation else ""),
            ", ".join(f"{parameter:.4g}" for parameter in fit.parameters),
            f"{fit.tau:.3f}",
            f"{fit.bic:,.0f}",
        )
        for fit in fits
    ]
    yield grid(["Family", "Parameters", "Its tau", "BIC"], rows)
    yield tag("p", "A lower BIC is better. The best of these families may still fit badly.", kind="note")


def _tails(pair: CopulaSummary) -> Iterator[Markup]:
    answers = [[pair.tail_dependence(level, corner=corner) for corner in CORNERS] for level in _LEVELS]
    rows = [
        (f"{100 * level:g}%", f"{row[0].support:,}", *map(estimate, row))
        for level, row in zip(_LEVELS, answers, strict=True)
    ]
    yield tag("h3", "Tail dependence")
    yield grid(
        ["Level", "Rows", "Both low", "Both high", "First low, second high", "First high, second low"], rows
    )
    yield from _cautions(answer for row in answers for answer in row)


def _groups(table: TableSummary, columns: tuple[str, str], by: str) -> Iterator[Markup]:
    yield tag("h3", f"By {by}")
    yield _figure(plots.groups(table, by, pair=columns), "Shading shows the certified bounds.")
    parts = table.groups(by)
    if len(parts) > MOST_GROUP_ROWS:
        yield tag("p", f"For a table of all {len(parts):,} groups, use describe --by {by}.", kind="note")
        return
    pairs = ((group_name(group), part.pair(*columns)) for group, part in parts.items())
    yield from _comparison(by, [(name, pair.describe()) for name, pair in pairs if pair.n])


def _measures(description: Description) -> list[Estimate[float]]:
    tails = [tail.dependence for tail in description.tails if tail.level == 0.05]
    return [description.kendall_tau, description.spearman_rho, *tails]


def _comparison(heading: str, described: list[tuple[str, Description]]) -> Iterator[Markup]:
    rows = [(name, f"{each.n:,}", *map(estimate, _measures(each))) for name, each in described]
    yield grid([heading, "Rows", *_MEASURES], rows)
    yield from _cautions(answer for _, each in described for answer in _measures(each))


def _cautions(answers: Iterable[Estimate[float]]) -> Iterator[Markup]:
    """The cautions of the thinnest answer that has any, which stand for the rest."""
    flagged = [answer for answer in answers if answer.cautions]
    if flagged:
        thinnest = min(flagged, key=lambda answer: answer.support or 0)
        yield tag("p", "† Read with care. At worst, ", "; ".join(thinnest.cautions), ".", kind="caution")


def _figure(figure: "Figure", caption: str) -> Markup:
    return tag("figure", picture(figure, caption), tag("figcaption", caption))
