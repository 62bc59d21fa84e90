"""Error against bytes: our summary, the paper's, a uniform sample and a fixed grid. Draws a chart."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure as Chart
from scipy.interpolate import RegularGridInterpolator

from benchmarks.harness import OUTPUT, Figure
from benchmarks.paper.method import PaperSummary
from copulastream.keys import Floats
from copulastream.packing.planes import pack
from copulastream.packing.rows import encode_rows
from copulastream.rows import Rows
from tests.support import flights, streams
from tests.support.exact import Exact

ROWS = 1_000_000
SEEDS = 5
LEVELS = np.linspace(0, 1, 101)[1:-1]
TAIL = 0.001
GRID_ROWS = 10_000  # The fixed grid's edges are the quantiles of this many first rows.
MEASURES = ("largest error of C", "error of tau", "error of the 0.1% tail")


class Answers(NamedTuple):
    """What one method says of a stream, and from how many bytes."""

    size: int
    cdf: Floats
    tau: float
    tail: float

    def errors(self, exact: "Answers") -> tuple[float, float, float]:
        return np.abs(self.cdf - exact.cdf).max(), abs(self.tau - exact.tau), abs(self.tail - exact.tail)


def packed_bytes(x: Floats, y: Floats) -> int:
    """The bytes of some rows when they are packed as held rows are, in their own order or sorted."""
    rows = np.array([x, y])
    return min(encode_rows(Rows(each)).ByteSize() for each in (rows, rows[:, np.lexsort((y, x))]))


def from_rows(x: Floats, y: Floats) -> Answers:
    exact = Exact(x, y)
    return Answers(
        packed_bytes(x, y), exact.grid(LEVELS, LEVELS), exact.tau(), float(exact.cdf(TAIL, TAIL)) / TAIL
    )


def from_cdf(size: int, cdf: Callable[[Floats, Floats], Floats], u: Floats, v: Floats) -> Answers:
    """The answers of a method that only gives C. Tau is 4 ∫ C dC − 1 over the tiles of u by v."""
    corners = cdf(u[:, None], v[None, :])
    middles = (corners[1:, 1:] + corners[1:, :-1] + corners[:-1, 1:] + corners[:-1, :-1]) / 4
    tau = 4 * (middles * np.diff(np.diff(corners, axis=0), axis=1)).sum() - 1
    tail = cdf(np.array([TAIL]), np.array([TAIL]))[0] / TAIL
    return Answers(size, cdf(LEVELS[:, None], LEVELS[None, :]), tau, tail)


def ours(x: Floats, y: Floats, epsilon: float = 0.01, tail_epsilon: float | None = 0.1) -> Answers:
    summary = streams.summarize(x, y, epsilon=epsilon, tail_epsilon=tail_epsilon)
    cdf = summary.cdf(LEVELS[:, None], LEVELS).value
    tail = summary.tail_dependence(TAIL, corner="lower").value
    return Answers(len(summary.to_bytes()), cdf, summary.kendall_tau().value, tail)


def papers(x: Floats, y: Floats, epsilon: float) -> Answers:
    summary = PaperSummary(epsilon)
    summary.update(x, y)
    levels = np.linspace(0, 1, 201)
    return from_cdf(summary.nbytes, summary.cdf, levels, levels)


def sample(x: Floats, y: Floats, rows: int, seed: int = 0) -> Answers:
    chosen = np.random.default_rng(seed).choice(len(x), rows, replace=False)
    return from_rows(x[chosen], y[chosen])


def fixed_grid(x: Floats, y: Floats, bins: int) -> Answers:
    """Exact counts between fixed edges, packed as ours are, and read as uniform in each tile."""
    i, j = (np.searchsorted(np.quantile(c[:GRID_ROWS], np.arange(1, bins) / bins), c) for c in (x, y))
    counts = np.bincount(i * bins + j, minlength=bins**2)
    size = len(pack([counts])[1]) + 16 * (bins - 1)
    tiles = counts.reshape(bins, bins)
    tiles = tiles[tiles.any(axis=1)][:, tiles.any(axis=0)]
    corners = np.pad(tiles.cumsum(axis=0).cumsum(axis=1), (1, 0)) / len(x)
    u, v = corners[:, -1], corners[-1]
    between = RegularGridInterpolator((u, v), corners)
    return from_cdf(size, lambda a, b: between(tuple(np.broadcast_arrays(a, b))), u, v)


METHODS: dict[str, tuple[Callable[..., Answers], list[tuple[float | None, ...]]]] = {
    "copulastream": (ours, [(0.1, 1), (0.05, 0.5), (0.02, 0.2), (0.01, 0.1), (0.005, 0.05)]),
    "copulastream, uniform accuracy": (ours, [(e, None) for e in (0.1, 0.05, 0.02, 0.01, 0.005)]),
    "the paper's method": (papers, [(0.1,), (0.05,), (0.02,), (0.01,), (0.005,)]),
    "uniform sample": (sample, [(64,), (256,), (1024,), (4096,), (16384,)]),
    "fixed grid": (fixed_grid, [(16,), (32,), (64,), (128,), (256,), (512,)]),
}


def sinking(rng: np.random.Generator, rows: int) -> tuple[Floats, Floats]:
    """Gaussian rows whose means fall by 4 and 2 deviations, so that the lower tail comes last."""
    (x, y), time = streams.gaussian(rng, rows), np.linspace(0, 1, rows)
    return x - 4 * time, y - 2 * time


def beside_sample(name: str, x: Floats, y: Floats) -> Figure:
    exact, mine = from_rows(x, y), ours(x, y)
    error = mine.errors(exact)[0]
    # The bytes of a row depend a little on how many there are, so the size is found in steps.
    rows = mine.size // 16
    for _ in range(4):
        rows = rows * mine.size // sample(x, y, rows).size
    theirs = np.median([sample(x, y, rows, seed).errors(exact)[0] for seed in range(21)])
    detail = f"{error:.5f} against a median of {theirs:.5f}, at {mine.size / 1e3:.1f} kB or {rows:,} rows"
    return Figure(
        f"largest error of C, {name}", theirs / error, "× smaller than a sample's", detail, at_least=6
    )


def curves(stream: Callable[..., tuple[Floats, Floats]]) -> dict[str, Floats]:
    """For each method, a row of bytes and errors for each setting; means over the seeds."""
    runs = defaultdict(list)
    for seed in range(SEEDS):
        x, y = stream(np.random.default_rng(seed), ROWS)
        exact = from_rows(x, y)
        for name, (method, settings) in METHODS.items():
            answers = [method(x, y, *setting) for setting in settings]
            runs[name].append([(each.size, *each.errors(exact)) for each in answers])
    return {name: np.mean(rows, axis=0) for name, rows in runs.items()}


def draw(results: dict[str, dict[str, Floats]]) -> None:
    chart = Chart(figsize=(11, 6.6), layout="constrained")
    panels = chart.subplots(len(results), len(MEASURES), sharex=True, sharey="col", squeeze=False)
    styles = [("#0b5fa5", "o-"), ("#0b5fa5", "o:"), ("#c2571a", "s-"), ("#777777", "^-"), ("#2a8a57", "D-")]
    for row, (stream, methods) in zip(panels, results.items(), strict=True):
        for column, (axes, measure) in enumerate(zip(row, MEASURES, strict=True), start=1):
            for (name, points), (colour, style) in zip(methods.items(), styles, strict=True):
                axes.loglog(points[:, 0], points[:, column], style, color=colour, markersize=4, label=name)
            axes.set_title(f"{stream}: {measure}", fontsize=10)
            axes.grid(alpha=0.25)
    for axes in panels[-1]:
        axes.set_xlabel("bytes")
    chart.legend(
        *panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    OUTPUT.mkdir(parents=True, exist_ok=True)
    chart.savefig(OUTPUT / "error-per-byte.png", dpi=100)


def run() -> Iterator[Figure]:
    yield beside_sample("Gaussian", *streams.gaussian(np.random.default_rng(0), ROWS))
    yield beside_sample("flights", *flights.delays(complete=True))

    results = {"steady": curves(streams.gaussian), "drifting": curves(sinking)}
    draw(results)
    for stream, methods in results.items():
        default = methods["copulastream"][3]
        for name, points in methods.items():
            size, cdf, tau, tail = points[np.abs(np.log(points[:, 0] / default[0])).argmin()]
            detail = f"{size / 1e3:.0f} kB; tau {tau:.5f}; tail {tail:.3f}"
            yield Figure(f"{stream}, {name}", cdf, "largest error of C", detail)
