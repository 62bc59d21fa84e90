"""Pictures of a table: its groups side by side, and its matrices."""

from collections.abc import Sequence
from datetime import UTC
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from copulastream.cells.selection import Group
from copulastream.cells.times import as_instant
from copulastream.errors import EmptySummaryError, InvalidInputError
from copulastream.estimate import Estimate
from copulastream.keys import Floats
from copulastream.plots.canvas import BLUE, GREEN, GREY, ORANGE, RED, canvas, plain, set_title
from copulastream.queries.cautions import FEW_ROWS
from copulastream.table.verbs import TableVerbs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LABELS = 40
"""A picture by label shows this many groups: those with the most rows."""

_COLOURS = (GREEN, ORANGE, BLUE, RED)


class _Series(NamedTuple):
    """One measure in each group: its value, certified bounds and confidence interval, and its rows."""

    value: Floats
    lower: Floats
    upper: Floats
    low: Floats
    high: Floats
    rows: Floats


def groups(
    table: TableVerbs,
    by: str | Sequence[str],
    *,
    pair: Sequence[str] = (),
    level: float = 0.05,
    ax: Any = None,
) -> "Figure":
    """Tau, rho and both tails of one pair, with their bounds, for each value of a label or each "window".

    Shading shows the certified bounds, and dotted lines the 95% confidence interval. A hollow
    mark is an answer that rests on too few rows. `ax` takes four axes.
    """
    names = (by,) if isinstance(by, str) else tuple(by)
    parts, over_time = table.groups(*names), names == ("window",)
    shown = set(parts if over_time else sorted(parts, key=lambda group: -parts[group].n)[:MOST_LABELS])
    labels = [plain(group_name(group)) for group in parts if group in shown]
    measures = np.array(
        [_measures(part.pair(*pair), level) for group, part in parts.items() if group in shown]
    )
    if np.isnan(measures).all():
        raise EmptySummaryError("no data: no group holds a row of this pair")

    titles = ("Kendall's tau", "Spearman's rho", *_tail_titles(level))
    if over_time:
        figure, panels = canvas(ax, 11, 5.8, rows=2, columns=2, sharex=True)
    else:
        figure, panels = canvas(ax, 11, 1.6 + 0.3 * max(len(labels), 3), columns=4, sharey=True)
    for axes, each, title, colour in zip(panels, measures.transpose(1, 2, 0), titles, _COLOURS, strict=True):
        (_over_time if over_time else _by_label)(axes, labels, _Series(*each), colour)
        axes.grid(alpha=0.25)
        set_title(axes, title)
    if ax is not None:
        return figure
    first, second = map(plain, next(iter(parts.values())).pair(*pair).columns)
    left_out = f" (the {len(shown)} largest of {len(parts):,})" if len(shown) < len(parts) else ""
    figure.suptitle(f"{first} and {second} by {', '.join(map(plain, names))}{left_out}", x=0.01, ha="left")
    key = "Shaded: certified bounds. Dotted: 95% confidence interval."
    if (measures[..., -1] < FEW_ROWS).any():
        key += f" Hollow: thin, as it rests on under {FEW_ROWS} rows."
    figure.supxlabel(key, x=0.01, ha="left", fontsize=9, color=GREY)
    return figure


def matrices(table: TableVerbs, *, level: float = 0.05, ax: Any = None) -> "Figure":
    """The matrices of Kendall's tau and of both tails. Pairs not kept are grey. `ax` takes three axes."""
    if not isinstance(table, TableVerbs):
        raise InvalidInputError(f"matrices takes a TableSummary, not {type(table).__name__}")
    tau = table.kendall_tau()
    lower, upper = (table.tail_dependence(level, corner=corner) for corner in ("lower", "upper"))
    names = [plain(column) for column in table.columns]
    side = float(np.clip(1.8 + 0.4 * len(names), 3.4, 9))
    figure, panels = canvas(ax, 3 * side, side + 0.5, columns=3, sharey=True)
    _draw_matrix(panels[0], tau, names, "Kendall's tau")
    for axes, estimate, title in zip(panels[1:], (lower, upper), _tail_titles(level), strict=True):
        thin = estimate.support is not None and estimate.support < FEW_ROWS
        image = _draw_matrix(
            axes, estimate, names, title + (f" (thin: {estimate.support} rows)" if thin else "")
        )
    axes.figure.colorbar(image, ax=panels, shrink=0.7, pad=0.015, ticks=[-1, 0, 1])
    return figure


def group_name(group: Group) -> str:
    return ", ".join(label or "(missing)" for label in ((group,) if isinstance(group, str) else group))


def _tail_titles(level: float) -> tuple[str, str]:
    return f"Lower tail at {100 * level:g}%", f"Upper tail at {100 * level:g}%"


def _measures(pair: Any, level: float) -> Floats:
    """For each of the four measures, the fields of `_Series`."""
    if not pair.n:
        return np.full((4, len(_Series._fields)), np.nan)
    answers = [
        pair.kendall_tau(confidence=0.95),
        pair.spearman_rho(confidence=0.95),
        *(pair.tail_dependence(level, corner=corner, confidence=0.95) for corner in ("lower", "upper")),
    ]
    rows = [pair.n if each.support is None else each.support for each in answers]
    return np.array([(a.value, a.lower, a.upper, *a.interval, n) for a, n in zip(answers, rows, strict=True)])


def _by_label(axes: Any, labels: list[str], series: _Series, colour: str) -> None:
    places, thin = np.arange(len(labels)), series.rows < FEW_ROWS
    axes.hlines(places, series.low, series.high, color=colour, linestyle=":", linewidth=1.2)
    axes.hlines(places, series.lower, series.upper, color=colour, alpha=0.4, linewidth=7)
    axes.plot(series.value, places, "o", color=colour, markersize=5)
    axes.plot(series.value[thin], places[thin], "o", color="white", markersize=3, label="_thin")
    axes.locator_params(axis="x", nbins=5)
    axes.set_yticks(places, labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)


def _over_time(axes: Any, starts: list[str], series: _Series, colour: str) -> None:
    # Windows stand at their times, so that a stretch without rows shows.
    places, thin = np.array([as_instant(start, UTC, "window") for start in starts]), series.rows < FEW_ROWS
    ticks = [0]
    for i, place in enumerate(places):
        if place - places[ticks[-1]] > (places[-1] - places[0]) / 14:
            ticks.append(i)
    axes.fill_between(places, series.lower, series.upper, color=colour, alpha=0.25, linewidth=0)
    # A line joins only the answers that are not thin, lest chance look like a trend.
    firm = np.where(thin, np.nan, series.value)
    axes.plot(places, firm, color=colour, marker="." if len(starts) <= 100 else "", linewidth=1.2)
    hollow = {"markerfacecolor": "none", "markeredgewidth": 0.7, "markersize": 3.5}
    axes.plot(places[thin], series.value[thin], "o", color=colour, label="_thin", **hollow)
    axes.plot(places, np.column_stack([series.low, series.high]), ":", color=colour, linewidth=0.9)
    axes.set_xticks(
        places[ticks], [starts[i] for i in ticks], rotation=40, ha="right", rotation_mode="anchor"
    )


def _draw_matrix(axes: Any, estimate: Estimate[Floats], names: list[str], title: str) -> Any:
    values = np.where(np.eye(len(names)), np.nan, estimate.value)
    axes.set_facecolor("#e5e7eb")
    image = axes.imshow(values, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    axes.set_xticks(range(len(names)), names, rotation=40, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(names)), names)
    axes.spines[:].set_visible(False)
    if len(names) <= 16:
        for i, j in np.argwhere(~np.isnan(values)):
            colour = "white" if abs(values[i, j]) > 0.6 else "black"
            axes.text(j, i, f"{values[i, j]:z.2f}", ha="center", va="center", color=colour, fontsize=9)
    set_title(axes, title)
    return image
