"""The figures of the paper's experiments."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.paper.pairs import (
    CENTRED,
    EPSILON,
    EPSILONS,
    GRID,
    OURS,
    PRINTED,
    STEP,
    STREAMS,
    Series,
    Trace,
)
from benchmarks.paper.triples import N_QUERY, SLICES, PseudoObservations, Slices
from copulastream.plots.canvas import BLUE, GREY, ORANGE, RED, canvas

_COLOURS = {PRINTED: GREY, CENTRED: ORANGE, OURS: BLUE}
_BOUND: dict[str, Any] = {"color": RED, "linestyle": "--", "linewidth": 1, "label": "5ε"}


def draw_stream(trace: Trace, path: Path) -> None:
    figure, (size, error) = canvas(None, 9, 3.5, columns=2)
    for name, sizes in trace.sizes.items():
        size.plot(trace.rows / 1000, sizes / 1000, color=_COLOURS[name], label=name, linewidth=0.8)
    size.set(title=f"Stored size, ε = {EPSILON}", xlabel="thousand rows", ylabel="kB", ylim=(0, None))
    error.axhline(5 * EPSILON, **_BOUND)
    for name, errors in trace.errors.items():
        error.plot(trace.rows / 1000, errors, ".", color=_COLOURS[name], label=name, markersize=1.5)
    error.set(title="Error of C(0.7, 0.7)", xlabel="thousand rows", yscale="log", ylim=(1e-6, 1))
    _save(figure, path, legend=error)


def draw_costs(trace: Trace, path: Path) -> None:
    figure, (length, time) = canvas(None, 9, 3.5, columns=2)
    for name, lengths in trace.lengths.items():
        places = (np.arange(len(lengths)) + 0.5) / len(lengths)
        length.plot(places, lengths, "o-", color=_COLOURS[name], label=name, markersize=3, linewidth=0.8)
    length.set(title="Subsummaries at the end", xlabel="place in S(1)", ylabel="tuples", ylim=(0, None))
    for name, seconds in trace.seconds_per_row.items():
        time.plot(trace.rows / 1000, seconds * 1e9, ".", color=_COLOURS[name], markersize=1.5)
    time.set(title=f"Time per row, in updates of {STEP}", xlabel="thousand rows", ylabel="ns", yscale="log")
    _save(figure, path, legend=length)


def draw_epsilon(errors: Series, path: Path) -> None:
    figure, (axes,) = canvas(None, 5.5, 3.5)
    axes.plot(EPSILONS, 5 * np.array(EPSILONS), **_BOUND)
    for name, each in errors.items():
        axes.plot(EPSILONS, each.mean(axis=1), "o-", color=_COLOURS[name], label=name, markersize=4)
    axes.set(
        title=f"Mean error of C(0.7, 0.7) over {STREAMS} streams", xlabel="ε", xscale="log", yscale="log"
    )
    axes.set_xticks(EPSILONS, map(str, EPSILONS))
    axes.set_xticks([], minor=True)
    _save(figure, path, legend=axes)


def draw_pseudo_observations(errors: PseudoObservations, path: Path) -> None:
    figure, panels = canvas(None, 9, 3.5, columns=2)
    shares = np.linspace(0, 100, N_QUERY)
    for i, (axes, title) in enumerate(zip(panels, ("u₁ given u₂", "u₃ given u₂"), strict=True)):
        axes.axhline(5 * EPSILON, **_BOUND)
        for each, colour, label in (
            (errors.integral_from_h, PRINTED, "∫C against true h"),
            (errors.ours, OURS, "our ∂C/∂u₂ against true h"),
            (errors.integral, CENTRED, "∫C, ours against empirical"),
        ):
            axes.plot(shares, np.sort(each[i]), color=_COLOURS[colour], label=label)
        axes.set(title=f"Error of {title}", xlabel="percentile of the rows", yscale="log", ylim=(1e-6, 1.5))
    _save(figure, path, legend=panels[0])


def draw_slices(slices: Slices, path: Path) -> None:
    figure = Figure(figsize=(9, 5), layout="constrained")
    for i, row in enumerate(figure.subplots(len(SLICES), 3, sharex=True, sharey=True)):
        gap = slices.vine[i] - slices.empirical[i]
        shared = {"cmap": "viridis", "vmin": 0, "vmax": SLICES[i]}
        for axes, title, values, scale in (
            (row[0], f"Vine, u₂ = {SLICES[i]}", slices.vine[i], shared),
            (row[1], f"Empirical, u₂ = {SLICES[i]}", slices.empirical[i], shared),
            (row[2], "Difference", gap, {"cmap": "RdBu_r", "vmin": -abs(gap).max(), "vmax": abs(gap).max()}),
        ):
            figure.colorbar(axes.pcolormesh(GRID, GRID, values.T, **scale), ax=axes)
            axes.set(title=title, xlabel="u₁", ylabel="u₃")
            axes.label_outer()
    _save(figure, path)


def _save(figure: Figure, path: Path, legend: Any = None) -> None:
    if legend is not None:
        handles, labels = legend.get_legend_handles_labels()
        dots = any(handle.get_marker() == "." for handle in handles)
        figure.legend(
            handles, labels, loc="outside lower center", ncols=4, frameon=False, markerscale=1 + 5 * dots
        )
    figure.savefig(path, dpi=100)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)
