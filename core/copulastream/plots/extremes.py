"""Pictures of a pair's tails: how often its extremes come together, and whether a fit agrees."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from copulastream.errors import InvalidInputError
from copulastream.estimate import Estimate
from copulastream.keys import Floats
from copulastream.plots.canvas import BLUE, GREEN, GREY, ORANGE, RED, SIZE, canvas, local_pair, set_title
from copulastream.plots.pair import density
from copulastream.queries.cautions import FEW_ROWS
from copulastream.queries.fits import Fit
from copulastream.queries.results import CORNERS
from copulastream.queries.verbs import PairVerbs
from copulastream.vine.distributions import to_ranks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CORNER_LOOKS = {
    "lower": ("both low", BLUE),
    "upper": ("both high", RED),
    "lower-upper": ("first low, second high", GREEN),
    "upper-lower": ("first high, second low", ORANGE),
}
_CONTOURS = (0.001, 0.01, 0.1)


def tails(pair: PairVerbs, *, corners: Sequence[str] | None = None, ax: Any = None) -> "Figure":
    """Tail dependence against its level, in its certified band. Corners follow rho's sign by default."""
    pair = local_pair(pair)
    levels = _levels(pair)
    figure, (axes,) = canvas(ax, *SIZE)
    for corner in _corners(pair) if corners is None else corners:
        _band(axes, levels, pair.tail_dependence(levels, corner=corner), *_CORNER_LOOKS[corner])
    axes.plot(levels, levels, color=GREY, linestyle=":", label="independence")
    axes.set(ylim=(0, 1.02), ylabel="chance that one is in its tail if the other is")
    _finish(axes, pair, "Tail dependence, with certified bounds")
    return figure


def chi(pair: PairVerbs, *, corner: str = "upper", ax: Any = None) -> "Figure":
    """Chi, which is `tail_dependence`, and `chi_bar` against their level, in their certified bands.

    If chi-bar rises to 1 toward the left, the extremes stay dependent, and chi says how strongly.
    If it settles below 1, chi falls to 0, and chi-bar says how slowly.
    """
    pair = local_pair(pair)
    levels = _levels(pair)
    curves = pair.tail_dependence(levels, corner=corner), pair.chi_bar(levels, corner=corner)
    figure, (axes,) = canvas(ax, *SIZE)
    _band(axes, levels, curves[0], "chi", RED)
    _band(axes, levels, curves[1], "chi-bar", BLUE)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_ylim(max(min(float(np.nanmin(curves[1].value, initial=0)), 0) - 0.05, -1.02), 1.02)
    _finish(axes, pair, f"Chi and chi-bar, {_CORNER_LOOKS[corner][0]}")
    return figure


def fit(pair: PairVerbs, fit: Fit | None = None, *, ax: Any = None) -> "Figure":
    """A fit against the rows: its contours over their density, and its tails beside theirs.

    By default it is the best of `pair.fit()`. `ax` takes two axes.
    """
    pair = local_pair(pair)
    fit = pair.fit()[0] if fit is None else fit
    if not isinstance(fit, Fit):
        raise InvalidInputError(f"fit must be one fit, such as pair.fit()[0], not {type(fit).__name__}")
    copula = fit.to_pyvinecopulib()

    def at(function: Any, u: Floats, v: Floats) -> Floats:
        return function(np.asfortranarray(np.column_stack([u.ravel(), v.ravel()]))).reshape(u.shape)

    figure, (left, right) = canvas(ax, 2 * SIZE[0], SIZE[1], columns=2)
    density(pair, scores="normal", ax=left)
    a, b = np.meshgrid(*[np.linspace(-1, 1, 121) * left.get_xlim()[1]] * 2)
    heights = at(copula.pdf, to_ranks(a), to_ranks(b)) * np.exp(-(a * a + b * b) / 2) / (2 * np.pi)
    left.clabel(left.contour(a, b, heights, _CONTOURS, colors=RED, linewidths=1), fmt="%g", fontsize=8)
    set_title(left, f"The rows, and the fit ({fit.name})")

    levels = _levels(pair)
    for corner, dashes in zip(_corners(pair), ("--", ":"), strict=True):
        label, colour = _CORNER_LOOKS[corner]
        _band(right, levels, pair.tail_dependence(levels, corner=corner), label, colour)
        u_high, v_high = corner.startswith("upper"), corner.endswith("upper")
        below = at(copula.cdf, 1 - levels if u_high else levels, 1 - levels if v_high else levels)
        mass = levels - below if u_high != v_high else below + u_high * (2 * levels - 1)
        right.plot(levels, mass / levels, color=colour, linestyle=dashes, label=f"{label}, in the fit")
    right.set(ylim=(0, 1.02), ylabel="chance that one is in its tail if the other is")
    _finish(right, pair, "Tail dependence of the rows and of the fit")
    return figure


def _rows(pair: PairVerbs) -> int:
    return pair.margin(pair.columns[0]).rows


def _levels(pair: PairVerbs) -> Floats:
    return np.geomspace(np.clip(20 / max(_rows(pair), 1), 1e-4, 0.1), 0.5, 160)


def _corners(pair: PairVerbs) -> Sequence[str]:
    return CORNERS[2:] if pair.spearman_rho().value < 0 else CORNERS[:2]


def _band(axes: Any, levels: Floats, curve: Estimate[Floats], label: str, colour: str) -> None:
    axes.fill_between(levels, curve.lower, curve.upper, color=colour, alpha=0.2, linewidth=0)
    axes.plot(levels, curve.value, color=colour, label=label)


def _finish(axes: Any, pair: PairVerbs, title: str) -> None:
    """Lay out the axis of tail levels, and shade the levels whose tails hold too few rows."""
    least, firm = _levels(pair)[0], min(FEW_ROWS / _rows(pair), 0.5)
    if firm > least:
        axes.axvspan(least, firm, color=GREY, alpha=0.1, linewidth=0, label=f"thin: under {FEW_ROWS} rows")
    axes.set(xscale="log", xlabel="tail level p")
    ticks = (1e-4, 1e-3, 0.01, 0.1, 0.5) if least < 0.002 else (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
    axes.set_xticks([tick for tick in ticks if tick >= least])
    axes.set_xlim(least, 0.5)
    axes.xaxis.set_major_formatter(lambda level, _: f"{100 * level:g}%")
    axes.tick_params(which="minor", labelbottom=False)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, fontsize=9)
    set_title(axes, title)
