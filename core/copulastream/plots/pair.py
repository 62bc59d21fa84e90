"""Pictures of the whole of one pair of columns. Those of its tails are in `extremes.py`."""

from collections.abc import Sequence
from itertools import cycle
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from copulastream.errors import InvalidInputError
from copulastream.extras import require
from copulastream.keys import Floats
from copulastream.plots.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    SIZE,
    canvas,
    local_pair,
    plain,
    set_title,
)
from copulastream.queries.conditions import column_index
from copulastream.queries.verbs import PairVerbs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCORES = ("uniform", "normal")

_MOST_DOTS = 20_000
_EXCEEDING = {"and": "exceeding both", "or": "exceeding either", "kendall": "lying beyond the line (Kendall)"}


def density(pair: PairVerbs, *, scores: str = "uniform", ax: Any = None) -> "Figure":
    """The copula's density on ranks ("uniform"), or on their "normal" scores, which opens up the tails."""
    pair = local_pair(pair)
    if scores not in SCORES:
        raise InvalidInputError(f"scores must be one of {', '.join(SCORES)}, not {scores!r}")
    model, n = pair.model, pair.margin(pair.columns[0]).rows
    steps = int(np.clip(np.sqrt(n) / 6, 8, 50))  # Enough rows in a square to show shape, not noise.
    figure, (axes,) = canvas(ax, *SIZE)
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
    axes.figure.colorbar(image, ax=axes, label=legend, ticks=ticks, format="%g", shrink=0.85).minorticks_off()
    axes.set(xlabel=f"{scale} of {plain(pair.columns[0])}", ylabel=f"{scale} of {plain(pair.columns[1])}")
    set_title(axes, f"Copula density on {scale}s")
    return figure


def quantiles(pair: PairVerbs, *, column: str | None = None, ax: Any = None) -> "Figure":
    """The model's quantiles of `column` (by default the second) against the other, in the data's units."""
    pair = local_pair(pair)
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
    at, least, low, median, high, most = _drawable(np.column_stack([at, curves])).T

    figure, (axes,) = canvas(ax, *SIZE)
    axes.fill_between(at, least, most, color=BLUE, alpha=0.15, linewidth=0, label="5% to 95%")
    axes.fill_between(at, low, high, color=BLUE, alpha=0.35, linewidth=0, label="25% to 75%")
    axes.plot(at, median, color=BLUE, marker=".", markersize=4, label="median")
    axes.set(xlabel=plain(given), ylabel=plain(asked))
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, fontsize=9)
    set_title(axes, "Conditional quantiles")
    return figure


def isolines(
    pair: PairVerbs,
    years: float | Sequence[float],
    *,
    per_year: float = 365.25,
    kind: str = "and",
    ax: Any = None,
) -> "Figure":
    """The `isoline` of each return period, in the data's units, over a cloud of rows.

    The cloud is the rows themselves if the summary holds them all, and otherwise a sample of its model.
    """
    pair = local_pair(pair)
    periods = np.ravel(years).tolist()
    lines = [pair.isoline(period, per_year=per_year, kind=kind) for period in periods]
    if (held := pair.rows) is not None:
        cloud, label = np.column_stack(held[1::-1] if pair.transposed else held[:2]), "rows"
    else:
        cloud, label = pair.sample(min(pair.margin(pair.columns[0]).rows, _MOST_DOTS)), "sample of the model"
    figure, (axes,) = canvas(ax, *SIZE)
    axes.plot(*_drawable(cloud).T, ".", color=GREY, markersize=3, alpha=0.4, label=label, rasterized=True)
    for period, line, colour in zip(periods, lines, cycle((BLUE, GREEN, ORANGE, RED))):
        axes.plot(*_drawable(line).T, color=colour, label=f"{period:g} year{'' if period == 1 else 's'}")
    axes.set(xlabel=plain(pair.columns[0]), ylabel=plain(pair.columns[1]))
    axes.grid(alpha=0.25)
    axes.legend(fontsize=9, framealpha=0.5, loc="upper right")
    set_title(axes, f"Return periods of {_EXCEEDING[kind]}")
    return figure


def _drawable(points: Floats) -> Floats:
    """Matplotlib cannot lay out an axis whose length overflows."""
    return points[np.all(np.abs(points) < 1e300, axis=1)]
