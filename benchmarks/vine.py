"""The vine against known copulas and the flights, weighted sums and scores, and the cost of more pairs."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy import special, stats

from benchmarks.harness import Figure, processor_seconds, ratio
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


def student_rows(correlations: Floats, n: int, seed: int = 0) -> Floats:
    """Student t rows with 4 degrees of freedom."""
    scales = np.sqrt(np.random.default_rng([seed, 1]).chisquare(4, (n, 1)) / 4)
    return gaussian_rows(correlations, n, seed) / scales


def equal_correlations(columns: int, correlation: float) -> Floats:
    return correlation + (1 - correlation) * np.eye(columns)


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
    rows = student_rows(equal_correlations(5, 0.5), n, seed)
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


def portfolio_errors(rows: Floats, drawn: Floats, most_rows: int = 12_000) -> tuple[float, float]:
    """The relative error of the 1% quantile of the equal-weighted sum, and the largest error of a pair's tau.

    Tau is taken from the first `most_rows` of each side, whose own noise counts against the draws.
    """
    ours, theirs = (np.quantile(each.mean(axis=1), 0.01) for each in (drawn, rows))
    errors = [
        stats.kendalltau(drawn[:most_rows, i], drawn[:most_rows, j]).statistic
        - stats.kendalltau(rows[:most_rows, i], rows[:most_rows, j]).statistic
        for i, j in combinations(range(rows.shape[1]), 2)
    ]
    return float(ours / theirs - 1), float(np.abs(errors).max())


def library_sample(rows: Floats, n: int) -> Floats:
    """Rows from pyvinecopulib's regular vine of Student copulas, fitted in its quickest way."""
    import pyvinecopulib as library

    controls = library.FitControlsVinecop(family_set=[library.BicopFamily.student], parametric_method="itau")
    vine = library.Vinecop.from_data(library.to_pseudo_obs(np.asfortranarray(rows)), controls=controls)
    ranks = vine.inverse_rosenblatt(np.asfortranarray(np.random.default_rng(0).random((n, rows.shape[1]))))
    return np.column_stack([np.quantile(*each) for each in zip(rows.T, ranks.T, strict=True)])


def portfolios() -> Iterator[Figure]:
    """Twenty Student t columns, of few rows and of many."""
    for n, structure in product((8000, 10**6), ("d-vine", "regular")):
        rows = student_rows(equal_correlations(20, 0.36), n)
        drawn = summarize(rows, keep_rows=8192).vine(structure=structure).sample(200_000)
        quantile, tau = portfolio_errors(rows, drawn, 100_000)
        name = f"20 Student t columns, {n:,} rows, {structure}"
        yield Figure(f"{name}: error of the sum's 1% quantile", 100 * abs(quantile), "%", at_most=5)
        yield Figure(f"{name}: largest error of tau", tau, "", at_most=0.04)

    # The peer takes over a minute for twenty columns, so the race is a smaller one. Each has one thread.
    rows = student_rows(equal_correlations(8, 0.36), 8000)
    ours, theirs = processor_seconds(
        lambda: summarize(rows, keep_rows=8192).vine(structure="regular").sample(20_000),
        partial(library_sample, rows, 20_000),
    )
    yield ratio("8 columns, from 8,000 rows to 20,000 draws", theirs, ours, "× pyvinecopulib's speed")


def sums_and_scores() -> Iterator[Figure]:
    rows = student_rows(equal_correlations(2, 0.5), 10**6)
    for parts in (1, 8):
        risk = summarize(rows, parts, keep_rows=0).weighted_sum({"a": 0.5, "b": 0.5}).quantile(0.01)
        error = 100 * abs(risk.value / np.quantile(rows.mean(axis=1), 0.01) - 1)
        name = f"sum of two Student t columns in {parts} part{'s' * (parts > 1)}, error of the 1% quantile"
        yield Figure(name, error, "%", str(risk), at_most=1)

    rows = student_rows(equal_correlations(20, 0.36), 300_000)
    share = 100 * np.mean(summarize(rows[:200_000], keep_rows=8192).score(rows[200_000:]) < 0.01)
    yield Figure("20 Student t columns, unchanged rows that score below 0.01", share, "%", at_most=1.3)


def ingest_costs(n: int = 2_000_000) -> Iterator[Figure]:
    rows = np.asfortranarray(gaussian_rows((np.eye(6) + 1) / 2, n))

    def ingest(columns: int, pairs: str, keep_rows: int) -> int:
        return summarize(rows[:, :columns], keep_rows=keep_rows, pairs=pairs).tuples

    cases = [(2, "all", 0), (6, "adjacent", 0), (6, "all", 0), (6, "adjacent", KEEP_ROWS)]
    one, five, fifteen, keeping = processor_seconds(*(partial(ingest, *case) for case in cases))
    for pairs, seconds in ((5, five), (15, fifteen)):
        yield ratio(f"ingest of a pair among {pairs}", seconds.per(pairs), one, "× a lone pair", at_most=1.1)
    yield ratio("ingest of 5 pairs with kept rows", keeping, five, "× without")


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
    yield from portfolios()
    yield from sums_and_scores()
    yield from ingest_costs()
