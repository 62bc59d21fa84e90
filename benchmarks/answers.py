"""How close and how tightly bounded the answers are with the defaults, and how long they take."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pyvinecopulib

from benchmarks.harness import Figure, median_seconds
from copulastream import CopulaSummary, Estimate
from copulastream.keys import Floats
from copulastream.queries.results import CORNERS
from tests.support import flights
from tests.support.exact import Exact
from tests.support.pairs import summarize_in_parts
from tests.support.streams import gaussian, student, summarize

ROWS = 1_000_000
PARTS = 64
GRID = np.linspace(0, 1, 101)
LEVELS = np.array([0.05, 0.01, 0.001])
COPULA_TARGETS = {"Gaussian": 0.001, "flights": 0.002}
FAMILIES = {"gaussian": [0.7], "student": [0.5, 4], "clayton": [2], "gumbel": [2], "frank": [5], "joe": [2.5]}


def run() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    data = {
        "Gaussian": gaussian(rng, ROWS),
        "Student t": student(rng, ROWS),
        "flights": flights.delays(complete=True),
        "weather": flights.floats("precip", "visib", complete=True),
    }
    for name, (x, y) in data.items():
        yield from accuracy(name, x, y)
    late = summarize(*data["flights"]).quantile("y", 0.95, given="x > q(0.9)")
    yield Figure(
        "flights: error of the conditional 95% quantile",
        abs(late.value - 238),
        "minutes",
        str(late),
        at_most=4,
    )
    yield from fits()
    yield from speed(summarize(*data["Gaussian"]))


def accuracy(name: str, x: Floats, y: Floats) -> Iterator[Figure]:
    """The worse of one summary and of a merge of many."""
    summaries, exact = [summarize(x, y), summarize_in_parts(x, y, PARTS)], Exact(x, y)
    copula, tau, rho = exact.grid(GRID, GRID), exact.tau(), exact.rho()
    tails = [
        Exact(-x if corner.startswith("upper") else x, -y if corner.endswith("upper") else y).cdf(
            LEVELS, LEVELS
        )
        / LEVELS
        for corner in CORNERS
    ]
    answers = [(each.cdf(GRID[:, None], GRID), copula) for each in summaries]
    yield from judge(f"{name}: C", answers, error=COPULA_TARGETS.get(name), width=0.03)
    yield from judge(
        f"{name}: tau", [(each.kendall_tau(), tau) for each in summaries], error=0.005, width=0.12
    )
    yield from judge(
        f"{name}: rho", [(each.spearman_rho(), rho) for each in summaries], error=0.005, width=0.12
    )
    answers = [
        (each.tail_dependence(LEVELS, corner=corner), tail)
        for each in summaries
        for corner, tail in zip(CORNERS, tails, strict=True)
    ]
    yield from judge(f"{name}: tail dependence", answers, error=0.025, width=0.25)


def judge(
    name: str, answers: list[tuple[Estimate, Floats]], *, error: float | None, width: float
) -> Iterator[Figure]:
    if any(np.any((exact < each.lower - 1e-12) | (each.upper + 1e-12 < exact)) for each, exact in answers):
        raise AssertionError(f"{name}: an exact answer lies outside its bounds")
    errors = [float(np.max(np.abs(each.value - exact))) for each, exact in answers]
    yield Figure(f"{name}, largest error", max(errors), "", at_most=error)
    yield Figure(
        f"{name}, widest bounds",
        max(float(np.max(each.upper - each.lower)) for each, _ in answers),
        "",
        at_most=width,
    )


def fits() -> Iterator[Figure]:
    found, errors = 0, []
    for family, parameters in FAMILIES.items():
        truth = pyvinecopulib.Bicop(
            getattr(pyvinecopulib.BicopFamily, family), 0, np.array(parameters, float)[:, None]
        )
        best = summarize(*truth.sample(ROWS, seeds=[1]).T).fit()[0]
        found += (best.family, best.rotation) == (family, 0)
        errors.append(abs(best.tau - truth.tau))
    yield Figure("fit: families ranked first on their own rows", found, "of 6", at_least=len(FAMILIES))
    yield Figure("fit: largest error of tau", max(errors), "", at_most=0.01)


def speed(summary: CopulaSummary) -> Iterator[Figure]:
    def first_answer() -> None:
        CopulaSummary.from_state(replace(summary.state), summary.columns).cdf(0.3, 0.6)

    points = np.random.default_rng(0).random((10_000, 2)).tolist()
    (scalars,) = median_seconds(lambda: [summary.cdf(u, v).value for u, v in points])
    yield Figure("one cdf", scalars / len(points) * 1e6, "µs")
    works: dict[str, Callable[[], object]] = {
        "first cdf of a state, with its tables and model": first_answer,
        "conditional probability": lambda: summary.probability("y > 1", given="x > q(0.9)"),
        "conditional quantile": lambda: summary.quantile("y", 0.95, given="x > q(0.9)"),
        "compare": lambda: summary.compare(summary),
        "fit": summary.fit,
    }
    for name, seconds in zip(works, median_seconds(*works.values()), strict=True):
        yield Figure(name, seconds * 1e3, "ms")
