"""Pictures of one pair of columns."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from copulastream.errors import InvalidInputError
from copulastream.extras import require
from copulastream.plots.canvas import BLUE, GREEN, GREY, ORANGE, RED, new_figure, plain, set_title
from copulastream.queries.conditions import column_index
from copulastream.queries.results import CORNERS
from copulastream.queries.verbs import PairVerbs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCORES = ("uniform", "normal")

_SIZE = (5.6, 4.4)
_CORNER_LOOKS = dict(
    zip(
        CORNERS,
        [
            ("both low", BLUE),
            ("both high", RED),
            ("first low, second high", GREEN),
            ("first high, second low", ORANGE),
        ],
        strict=True,
    )
)


def density(pair: PairVerbs, *, scores: str = "uniform") -> "Figure":
    """The copula's density on ranks ("uniform"), or on their "normal" scores, which opens up the tails."""
    if scores not in SCORES:
        raise InvalidInputError(f"scores must be one of {', '.join(SCORES)}, not {scores!r}")
    model, n = pair.model, pair.margin(pair.columns[0]).rows
    steps = int(np.clip(np.sqrt(n) / 6, 8, 50))  # Enough rows in a square to show shape, not noise.
    figure, (axes,) = new_figure(*_SIZE)
    log_scale = require("matplotlib.colors", extra="plot").LogNorm
    if scores == "uniform":
        edges = knots = np.linspace(0, 1, steps + 1)
        colours, norm, ticks = "RdBu_r", log_scale(0.1, 10, clip=True), [0.1, 0.3, 1, 3, 10]
        scale, legend = "rank", "density (1 under independence)"
    else:
        reach = -NormalDist().inv_cdf(float(np.clip(3 / n, 2e-4, 0.02)))
        edges = np.linspace(-reach, reach, steps + 1)
        knots = np.array([NormalDist().cdf(edge) for edge in edges])
        colours, norm, ticks = "Blues", log_scale(3e-4, 0.5, clip=True), [0.001, 0.01, 0.1]
        scale, legend = "normal score", "density"
    heights = np.maximum(model.tiles(knots, knots).T / (edges[1] - edges[0]) ** 2, 1e-9)

    extent = (edges[0], edges[-1]) * 2
    image = axes.imshow(
        heights, origin="lower", extent=extent, cmap=colours, norm=norm, interpolation="nearest"
    )
    figure.colorbar(image, label=legend, ticks=ticks, format="%g", shrink=0.85).minorticks_off()
    axes.set(xlabel=f"{scale} of {plain(pair.columns[0])}", ylabel=f"{scale} of {plain(pair.columns[1])}")
    set_title(axes, f"Copula density on {scale}s")
    return figure


def tails(pair: PairVerbs, *, corners: Sequence[str] | None = None) -> "Figure":
    """Tail dependence against its level, in its certified band. Corners follow rho's sign by default."""
    if corners is None:
        corners = CORNERS[2:] if pair.spearman_rho().value < 0 else CORNERS[:2]
    levels = np.geomspace(np.clip(20 / max(pair.margin(pair.columns[0]).rows, 1), 1e-4, 0.1), 0.5, 160)
    figure, (axes,) = new_figure(*_SIZE)
    for corner in corners:
        curve = pair.tail_dependence(levels, corner=corner)
        label, colour = _CORNER_LOOKS[corner]
        axes.fill_between(levels, curve.lower, curve.upper, color=colour, alpha=0.2, linewidth=0)
        axes.plot(levels, curve.value, color=colour, label=label)
    axes.plot(levels, levels, color=GREY, linestyle=":", label="independence")
    axes.set(xscale="log", xlim=(levels[0], 0.5), ylim=(0, 1.02))
    axes.set(xlabel="tail level p", ylabel="chance that one is in its tail if the other is")
    axes.set_xticks([tick for tick in (1e-4, 1e-3, 0.01, 0.1, 0.5) if tick >= levels[0]])
    axes.xaxis.set_major_formatter(lambda level, _: f"{100 * level:g}%")
    axes.tick_params(which="minor", labelbottom=False)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, fontsize=9)
    set_title(axes, "Tail dependence, with certified bounds")
    return figure


def quantiles(pair: PairVerbs, *, column: str | None = None) -> "Figure":
    """The model's quantiles of `column` (by default the second) against the other, in the data's units."""
    axis = 1 if column is None else column_index(column, pair.columns)
    asked, given = pair.columns[axis], pair.columns[1 - axis]
    model = pair.model if axis else pair.model.transposed
    knots = pair.margin(given).coarse_knots(
        int(np.clip(np.sqrt(pair.margin(pair.columns[0]).rows) / 8, 4, 32))
    )
    if len(knots) > 16:  # A thin outermost slice spans too wide a range of values to stand at one.
        knots = knots[int(knots[1] < 0.005) : len(knots) - int(knots[-2] > 0.995)]
    at = pair.margin(given).values((knots[:-1] + knots[1:]) / 2)
    below = np.pad(np.cumsum(model.tiles(knots, model.v_knots), axis=1), ((0, 0), (1, 0)))
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    ranks = [np.interp(levels * row[-1], row, model.v_knots) for row in below]
    curves = pair.margin(asked).values(ranks)
    # Matplotlib cannot lay out an axis whose length overflows.
    shown = (np.abs(at) < 1e300) & np.all(np.abs(curves) < 1e300, axis=1)
    at, (least, low, median, high, most) = at[shown], curves[shown].T

    figure, (axes,) = new_figure(*_SIZE)
    axes.fill_between(at, least, most, color=BLUE, alpha=0.15, linewidth=0, label="5% to 95%")
    axes.fill_between(at, low, high, color=BLUE, alpha=0.35, linewidth=0, label="25% to 75%")
    axes.plot(at, median, color=BLUE, marker=".", markersize=4, label="median")
    axes.set(xlabel=plain(given), ylabel=plain(asked))
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, fontsize=9)
    set_title(axes, "Conditional quantiles")
    return figure
