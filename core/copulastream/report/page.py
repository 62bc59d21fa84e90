"""`render_report`: it fills the template `page.html`, which escapes all text on its way in."""

import math
from typing import Any

from copulastream import __version__, plots
from copulastream.errors import InvalidInputError
from copulastream.estimate import Coverage
from copulastream.extras import require
from copulastream.queries.results import Description
from copulastream.report.content import MEASURES, Line, Section, picture, worst_cautions
from copulastream.summary import CopulaSummary
from copulastream.table.summary import TableSummary

MOST_PAIRS = 6
"""The pairs, strongest first, that get sections of their own. The matrices show them all."""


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
    return _template().render(
        title=title or f"Dependence of {', '.join(table.columns[:-1])} and {table.columns[-1]}",
        table=table,
        coverage=coverage,
        matrices=picture(plots.matrices(table)) if len(table.columns) > 2 else None,
        pairs=[Line.of(" and ".join(each.columns), each) for each in described],
        sections=[Section(table, each) for each in described[:MOST_PAIRS]],
        version=__version__,
    )


def _strength(description: Description) -> float:
    tau = abs(description.kendall_tau.value)
    return tau if tau >= 0 else -1.0


def _template() -> Any:
    jinja2 = require("jinja2", extra="plot")
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters.update(
        thousands="{:,.0f}".format, percent=lambda level: f"{100 * level:g}%", worst_cautions=worst_cautions
    )
    templates.tests["nan"] = math.isnan
    templates.globals["measure_names"] = MEASURES
    return templates.get_template("page.html")
