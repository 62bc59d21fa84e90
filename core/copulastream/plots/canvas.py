"""What all pictures share: the figure, the colours, and names shown as plain text."""

from typing import TYPE_CHECKING, Any

from copulastream.extras import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, GREY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#6b7280"

_LONGEST_NAME = 32


def new_figure(
    width: float, height: float, rows: int = 1, columns: int = 1, **sharing: Any
) -> tuple["Figure", list[Any]]:
    """A figure and its axes. It bypasses pyplot, so it needs no display and leaves no global state."""
    figure = require("matplotlib.figure", extra="plot").Figure((width, height), dpi=130, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
        axes.set_axisbelow(True)
    return figure, panels


def set_title(axes: Any, title: str) -> None:
    axes.set_title(title, loc="left", fontsize=11)


def plain(name: str) -> str:
    """A user's name for something, cut to fit, with nothing that Matplotlib would read as a formula."""
    name = "".join(each if each.isprintable() else " " for each in name)
    if len(name) > _LONGEST_NAME:
        name = name[: _LONGEST_NAME // 2] + "…" + name[1 - _LONGEST_NAME // 2 :]
    return name.replace("$", r"\$")
