"""`render_report`: it fills the template `page.html`, which escapes all text on its way in."""

import math
from typing import Any

import numpy as np

from copulastream import __version__, plots
from copulastream.errors import InvalidInputError
from copulastream.estimate import Coverage
from copulastream.extras import require
from copulastream.queries.cautions import FEW_ROWS
from copulastream.report.content import (
    ANY_SHAPE,
    ComparedRow,
    Section,
    is_thin,
    measures_of,
    picture,
    worst_cautions,
)
from copulastream.summary import CopulaSummary
from copulastream.table.asking import pairs_with
from copulastream.table.summary import TableSummary
from copulastream.table.verbs import need_rows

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
    need_rows(table)
    pairs = (table.pair(*names) for names in pairs_with(table.spec, ()))
    lines = {
        pair.columns: ComparedRow(" and ".join(pair.columns), pair.n, measures_of(pair, any_shape=True))
        for pair in pairs
        if pair.n
    }
    ranked = sorted(lines, key=lambda columns: -np.nan_to_num(lines[columns].measures[ANY_SHAPE].value))
    return _template().render(
        title=title or f"Dependence of {', '.join(table.columns[:-1])} and {table.columns[-1]}",
        table=table,
        coverage=coverage,
        matrices=picture(plots.matrices(table)) if len(table.columns) > 2 else None,
        pairs=[lines[columns] for columns in ranked],
        sections=[Section(table, columns) for columns in ranked[:MOST_PAIRS]],
        version=__version__,
    )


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
    templates.tests.update(nan=math.isnan, thin=is_thin)
    templates.globals["few_rows"] = FEW_ROWS
    return templates.get_template("page.html")
