"""Run the experiments of the paper's "Numerical demonstration", and draw their figures."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.__main__ import line
from benchmarks.harness import OUTPUT, Figure
from benchmarks.paper import drawing, pairs, triples
from benchmarks.paper.pairs import EPSILON, EPSILONS, OURS

BOUND = 5 * EPSILON


def stream_figures(folder: Path) -> Iterator[Figure]:
    trace = pairs.along_the_stream()
    drawing.draw_stream(trace, folder / "paper-stream.png")
    drawing.draw_costs(trace, folder / "paper-costs.png")
    for name, errors in trace.errors.items():
        detail, limit = f"mean {errors.mean():.2g}", BOUND if name == OURS else None
        yield Figure(f"largest error along the stream, {name}", errors.max(), "", detail, at_most=limit)
    for name, error in trace.grid_errors.items():
        yield Figure(f"largest error over a grid, {name}", error, "", at_most=BOUND if name == OURS else None)
    yield Figure("widest certified bounds", trace.width, "", at_most=3 * EPSILON)
    yield Figure("exact answers outside their bounds", trace.escapes, f"of {len(trace.rows):,}", at_most=0)
    for name, sizes in trace.sizes.items():
        tenth = len(sizes) // 10
        detail = f"{sizes[tenth : 2 * tenth].mean():,.0f} in the second"
        yield Figure(f"mean size in the last tenth, {name}", sizes[-tenth:].mean(), "bytes", detail)
    for name, lengths in trace.lengths.items():
        yield Figure(
            f"subsummaries, {name}", len(lengths), "", f"{lengths.min()} to {lengths.max()} tuples each"
        )
    for name, seconds in trace.seconds_per_row.items():
        yield Figure(f"mean time per row, {name}", seconds.mean() * 1e9, "ns")


def epsilon_figures(folder: Path) -> Iterator[Figure]:
    by_method = pairs.against_epsilon()
    drawing.draw_epsilon(by_method, folder / "paper-epsilon.png")
    for name, errors in by_method.items():
        detail = "means " + ", ".join(f"{mean:.2g}" for mean in errors.mean(axis=1))
        worst = (errors.max(axis=1) / EPSILONS).max()
        yield Figure(
            f"largest error over all ε, {name}", worst, "ε", detail, at_most=5 if name == OURS else None
        )
    for name, error in pairs.under_ties(0.01).items():
        yield Figure(f"under ties at ε = 0.01, {name}", error, "", at_most=5 * 0.01 if name == OURS else None)


def vine_figures(folder: Path) -> Iterator[Figure]:
    pseudo, slices = triples.three_columns()
    drawing.draw_pseudo_observations(pseudo, folder / "paper-pseudo-observations.png")
    drawing.draw_slices(slices, folder / "paper-slices.png")
    yield Figure(
        "pseudo-observations, mean error against the true h", pseudo.ours.mean(axis=1).max(), "", at_most=0.02
    )
    yield Figure(
        "the paper's integral, largest error against the empirical", pseudo.integral.max(), "", at_most=BOUND
    )
    yield Figure("the paper's integral, mean error against the true h", pseudo.integral_from_h.mean(), "")
    for name, other, limit in (("empirical", slices.empirical, BOUND), ("true", slices.true, 0.01)):
        yield Figure(
            f"slices, largest error against the {name} C",
            np.abs(slices.vine - other).max(),
            "",
            at_most=limit,
        )
    yield Figure(
        "the paper's product, largest error against the true C",
        np.abs(slices.product - slices.true).max(),
        "",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=OUTPUT / "paper", help="the folder for the figures")
    folder = parser.parse_args().output
    folder.mkdir(parents=True, exist_ok=True)
    met = True
    for title, experiment in (
        ("Size, error and time along one stream", stream_figures),
        ("Error against ε", epsilon_figures),
        ("Three columns", vine_figures),
    ):
        print(title, flush=True)
        for figure in experiment(folder):
            print(line(figure), flush=True)
            met &= figure.met
    print(f"The figures are in {folder}")
    sys.exit(0 if met else "a target was missed")


if __name__ == "__main__":
    main()
