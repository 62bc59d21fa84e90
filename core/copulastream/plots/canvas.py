"""What all pictures share: the figure, the colours, and names shown as plain text."""

from typing import TYPE_CHECKING, Any

import numpy as np

from copulastream.errors import InvalidInputError
from copulastream.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, GREY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#6b7280"

SIZE = (5.6, 4.4)
"""The inches of a picture with one panel."""

_LONGEST_NAME = 32


def canvas(
    ax: Any, width: float, height: float, rows: int = 1, columns: int = 1, **sharing: Any
) -> tuple["Figure", list[Any]]:
    """A figure and the axes to draw on: the caller's own `ax`, or if that is None, new ones.

    A new figure bypasses pyplot, so it needs no display and leaves no global state.
    """
    require("matplotlib", extra="plot")
    if ax is not None:
        panels, kind = list(np.ravel(ax)), require("matplotlib.axes", extra="plot").Axes
        if len(panels) != rows * columns or not all(isinstance(each, kind) for each in panels):
            wanted = "one Matplotlib Axes" if rows * columns == 1 else f"{rows * columns} Matplotlib Axes"
            raise InvalidInputError(f"ax must be {wanted} for this picture, not {ax!r:.60}")
        return panels[0].figure.figure, panels  # The second step leads from a subfigure to its figure.
    kind = require("copulastream.plots.figure", extra="plot").NotebookFigure
    figure = kind((width, height), dpi=130, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
        axes.set_axisbelow(True)
    return figure, panels


def local_pair(pair: Any) -> Any:
    """The pair to draw: itself, or a server's, fetched. A table is refused."""
    if hasattr(pair, "pairs"):
        raise InvalidInputError("this picture is of one pair of columns; pass table.pair(a, b)")
    return pair.fetch() if hasattr(pair, "fetch") else pair


def set_title(axes: Any, title: str) -> None:
    axes.set_title(title, loc="left", fontsize=11)


def plain(name: str) -> str:
    """A user's name for something, cut to fit, with nothing that Matplotlib would read as a formula."""
    name = "".join(each if each.isprintable() else " " for each in name)
    if len(name) > _LONGEST_NAME:
        name = name[: _LONGEST_NAME // 2] + "…" + name[1 - _LONGEST_NAME // 2 :]
    return name.replace("$", r"\$")
