"""Pictures of a table: its groups side by side, and its matrices."""

from collections.abc import Sequence
from datetime import UTC
from typing import TYPE_CHECKING, Any

import numpy as np

from copulastream.cells.selection import Group
from copulastream.cells.times import as_instant
from copulastream.errors import EmptySummaryError, InvalidInputError
from copulastream.estimate import Estimate
from copulastream.keys import Floats
from copulastream.plots.canvas import BLUE, GREEN, ORANGE, RED, new_figure, plain, set_title
from copulastream.table.verbs import TableVerbs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LABELS = 40
"""A picture by label shows this many groups: those with the most rows."""

_COLOURS = (GREEN, ORANGE, BLUE, RED)


def groups(
    table: TableVerbs, by: str | Sequence[str], *, pair: Sequence[str] = (), level: float = 0.05
) -> "Figure":
    """Tau, rho and both tails of one pair, with their bounds, for each value of a label or each "window"."""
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
    figure = (_over_time if over_time else _by_label)(labels, measures.transpose(1, 2, 0), titles)
    first, second = map(plain, next(iter(parts.values())).pair(*pair).columns)
    left_out = f" (the {len(shown)} largest of {len(parts):,})" if len(shown) < len(parts) else ""
    figure.suptitle(f"{first} and {second} by {', '.join(map(plain, names))}{left_out}", x=0.01, ha="left")
    return figure


def matrices(table: TableVerbs, *, level: float = 0.05) -> "Figure":
    """The matrices of Kendall's tau and of lower and upper tail dependence. Pairs not kept are grey."""
    if not isinstance(table, TableVerbs):
        raise InvalidInputError(f"matrices takes a TableSummary, not {type(table).__name__}")
    tau = table.kendall_tau()
    lower, upper = (table.tail_dependence(level, corner=corner) for corner in ("lower", "upper"))
    names = [plain(column) for column in table.columns]
    side = float(np.clip(1.8 + 0.4 * len(names), 3.4, 9))
    figure, panels = new_figure(3 * side, side + 0.5, columns=3, sharey=True)
    _draw_matrix(panels[0], tau, names, "Kendall's tau")
    for axes, estimate, title in zip(panels[1:], (lower, upper), _tail_titles(level), strict=True):
        image = _draw_matrix(axes, estimate, names, title)
    figure.colorbar(image, ax=panels, shrink=0.7, pad=0.015, ticks=[-1, 0, 1])
    return figure


def group_name(group: Group) -> str:
    return ", ".join(label or "(missing)" for label in ((group,) if isinstance(group, str) else group))


def _tail_titles(level: float) -> tuple[str, str]:
    return f"Lower tail at {100 * level:g}%", f"Upper tail at {100 * level:g}%"


def _measures(pair: Any, level: float) -> Floats:
    """Value, lower and upper bound of each of the four measures."""
    if not pair.n:
        return np.full((4, 3), np.nan)
    tails = [pair.tail_dependence(level, corner=corner) for corner in ("lower", "upper")]
    return np.array(
        [(each.value, each.lower, each.upper) for each in (pair.kendall_tau(), pair.spearman_rho(), *tails)]
    )


def _by_label(labels: list[str], measures: Floats, titles: Sequence[str]) -> "Figure":
    figure, panels = new_figure(11, 1.3 + 0.3 * max(len(labels), 3), columns=4, sharey=True)
    places = np.arange(len(labels))
    for axes, (value, lower, upper), title, colour in zip(panels, measures, titles, _COLOURS, strict=True):
        axes.hlines(places, lower, upper, color=colour, alpha=0.35, linewidth=7)
        axes.plot(value, places, "o", color=colour, markersize=5)
        axes.locator_params(axis="x", nbins=5)
        axes.grid(alpha=0.25)
        set_title(axes, title)
    panels[0].set_yticks(places, labels)
    panels[0].set_ylim(len(labels) - 0.5, -0.5)
    return figure


def _over_time(starts: list[str], measures: Floats, titles: Sequence[str]) -> "Figure":
    figure, panels = new_figure(11, 5.6, rows=2, columns=2, sharex=True)
    # Windows stand at their times, so that a stretch without rows shows.
    places = np.array([as_instant(start, UTC, "window") for start in starts])
    ticks = [0]
    for i, place in enumerate(places):
        if place - places[ticks[-1]] > (places[-1] - places[0]) / 14:
            ticks.append(i)
    for axes, (value, lower, upper), title, colour in zip(panels, measures, titles, _COLOURS, strict=True):
        axes.fill_between(places, lower, upper, color=colour, alpha=0.25, linewidth=0)
        axes.plot(places, value, color=colour, marker="." if len(starts) <= 100 else "", linewidth=1.2)
        axes.set_xticks(
            places[ticks], [starts[tick] for tick in ticks], rotation=40, ha="right", rotation_mode="anchor"
        )
        axes.grid(alpha=0.25)
        set_title(axes, title)
    return figure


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
