"""HTML built so that text stays text: anything that is not `Markup` is escaped on its way in."""

import base64
import html
import io
import math
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from copulastream.estimate import Estimate
from copulastream.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Markup(str):
    """Text that is HTML already."""


def join(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else html.escape(part) for part in parts))


def tag(name: str, *children: str, kind: str = "") -> Markup:
    opening = f'<{name} class="{kind}">' if kind else f"<{name}>"
    return Markup(f"{opening}{join(children)}</{name}>")


def grid(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    """A table whose first column names its rows."""
    head = tag("thead", tag("tr", *(tag("th", cell) for cell in header)))
    body = tag(
        "tbody", *(tag("tr", tag("th", name), *(tag("td", cell) for cell in cells)) for name, *cells in rows)
    )
    return tag("div", tag("table", head, body), kind="scroll")


def estimate(answer: Estimate[float]) -> Markup:
    """A value with its bounds in small type, and a dagger if it comes with cautions."""
    if math.isnan(answer.value):
        return tag("span", "undefined", kind="bounds")
    value, bounds = str(answer).split(" ", 1)
    return join([value, " ", tag("span", bounds, " †" if answer.cautions else "", kind="bounds")])


def picture(figure: "Figure", description: str) -> Markup:
    """The figure as an inline SVG image, whose bytes depend on nothing but the figure."""
    svg = io.BytesIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "copulastream"}
    with require("matplotlib", extra="plot").rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text, in its own fonts.
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return Markup(f'<img alt="{html.escape(description)}" src="{source}">')
