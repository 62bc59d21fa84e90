"""The vine against known copulas and the flights, and the cost of more pairs."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy import special, stats

from benchmarks.harness import Figure, best_seconds
from copulastream import TableSummary
from copulastream.keys import Floats
from tests.support.flights import flights

KEEP_ROWS = 4096
PAPER_CORRELATIONS = np.array([[1.0, 0.5, 0.0], [0.5, 1.0, 0.5], [0.0, 0.5, 1.0]])
FIVE_CORRELATIONS = np.array(
    [
        [1.0, 0.7, 0.5, 0.1, -0.2],
        [0.7, 1.0, 0.4, 0.3, 0.1],
        [0.5, 0.4, 1.0, -0.4, 0.0],
        [0.1, 0.3, -0.4, 1.0, 0.5],
        [-0.2, 0.1, 0.0, 0.5, 1.0],
    ]
)
FLIGHT_COLUMNS = ("dep_delay", "arr_delay", "air_time", "distance")


def gaussian_rows(correlations: Floats, n: int, seed: int = 0) -> Floats:
    return (
        np.random.default_rng(seed).normal(size=(n, len(correlations))) @ np.linalg.cholesky(correlations).T
    )


def gaussian_copula(correlations: Floats, points: Floats) -> Floats:
    return stats.multivariate_normal(cov=correlations, seed=0, abseps=1e-4).cdf(special.ndtri(points))


def summarize(rows: Floats, parts: int = 1, keep_rows: int = KEEP_ROWS, **settings: Any) -> TableSummary:
    """A table with columns a, b, c and so on, merged from `parts` of the rows."""
    names = [chr(ord("a") + i) for i in range(rows.shape[1])]
    tables = [TableSummary(names, keep_rows=keep_rows, **settings) for _ in range(parts)]
    for table, part in zip(tables, np.array_split(rows, parts), strict=True):
        table.update(dict(zip(names, part.T, strict=True)))
    return tables[0] if parts == 1 else TableSummary.merge(tables)


def gaussian_error(correlations: Floats, n: int, parts: int, levels: tuple[float, ...]) -> float:
    """The largest error of the vine's CDF over a grid."""
    grid = np.array(list(product(levels, repeat=len(correlations))))
    vine = summarize(gaussian_rows(correlations, n), parts).vine()
    return float(np.abs(vine.cdf(grid).value - gaussian_copula(correlations, grid)).max())


def student_tail_error(n: int, seed: int, keep_rows: int = KEEP_ROWS) -> float:
    """The relative error of the chance that five Student t columns are all in their lowest 5%."""
    scales = np.sqrt(np.random.default_rng([seed, 1]).chisquare(4, (n, 1)) / 4)
    rows = gaussian_rows((np.eye(5) + 1) / 2, n, seed) / scales
    frequency = (rows <= np.quantile(rows, 0.05, axis=0)).all(axis=1).mean()
    vine = summarize(rows, keep_rows=keep_rows).vine()
    return (
        float(vine.probability(" and ".join(f"{name} <= q(0.05)" for name in vine.columns))) / frequency - 1
    )


def flight_tau_errors(samples: int, keep_rows: int = KEEP_ROWS) -> dict[tuple[str, str], float]:
    """For each pair of the flights' four columns, tau of the vine's samples less that of the flights."""
    table = TableSummary(FLIGHT_COLUMNS, keep_rows=keep_rows)
    table.update(flights())
    drawn = table.vine(FLIGHT_COLUMNS).sample(samples).T
    rows = [column.to_numpy() for column in flights().select(FLIGHT_COLUMNS).drop_null().columns]
    return {
        (FLIGHT_COLUMNS[i], FLIGHT_COLUMNS[j]): (
            stats.kendalltau(drawn[i], drawn[j]).statistic - stats.kendalltau(rows[i], rows[j]).statistic
        )
        for i, j in combinations(range(4), 2)
    }


def ingest_costs(n: int = 2_000_000) -> Iterator[Figure]:
    rows = np.asfortranarray(gaussian_rows((np.eye(6) + 1) / 2, n))

    def ingest(columns: int, pairs: str, keep_rows: int) -> int:
        return summarize(rows[:, :columns], keep_rows=keep_rows, pairs=pairs).tuples

    cases = [(2, "all", 0), (6, "adjacent", 0), (6, "all", 0), (6, "adjacent", KEEP_ROWS)]
    one, five, fifteen, keeping = best_seconds(*(partial(ingest, *case) for case in cases), rounds=3)
    for pairs, seconds in ((5, five), (15, fifteen)):
        detail = (
            f"{seconds / pairs / n * 1e9:.1f} ns a row and pair; 1 is linear, and the limit allows for noise"
        )
        yield Figure(
            f"ingest of {pairs} pairs, time per pair",
            seconds / pairs / one,
            "× one pair",
            detail,
            at_most=1.1,
        )
    yield Figure("ingest of 5 pairs with kept rows", keeping / five, "× without")


def run() -> Iterator[Figure]:
    middle = float(summarize(gaussian_rows(np.eye(3), 10**6)).vine().cdf([0.5] * 3))
    yield Figure("three independent columns, error of C(½,½,½)", abs(middle - 0.125), "", at_most=0.005)

    nine, four = tuple(np.linspace(0.1, 0.9, 9)), (0.1, 0.4, 0.7, 0.9)
    for correlations, levels in ((PAPER_CORRELATIONS, nine), (FIVE_CORRELATIONS, four)):
        for parts in (1, 8):
            name = (
                f"{len(correlations)} Gaussian columns in {parts} part{'s' * (parts > 1)}, largest error of C"
            )
            yield Figure(name, gaussian_error(correlations, 10**6, parts, levels), "", at_most=0.01)

    errors = [100 * student_tail_error(10**6, seed) for seed in range(5)]
    detail = "worst of five streams: " + ", ".join(f"{error:+.1f}%" for error in errors)
    yield Figure(
        "five Student t columns, error of the joint 5% tail", max(map(abs, errors)), "%", detail, at_most=15
    )

    # With all correlations a half, d columns are below their medians with probability 1/(d + 1).
    for d in (10, 26):
        middle = float(
            summarize(gaussian_rows((np.eye(d) + 1) / 2, 10**6)).vine().cdf([0.5] * d, draws=32_768)
        )
        yield Figure(f"{d} Gaussian columns, error of C(½, ..., ½)", 100 * abs(middle * (d + 1) - 1), "%")

    pair, error = max(flight_tau_errors(200_000).items(), key=lambda item: abs(item[1]))
    yield Figure("flights, largest error of tau in samples", abs(error), "", " and ".join(pair), at_most=0.03)
    yield from ingest_costs()
