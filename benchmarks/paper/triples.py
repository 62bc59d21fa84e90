"""The paper's experiment on three columns."""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, interpolate, special, stats

from benchmarks.paper.pairs import EPSILON, GRID, ROWS
from benchmarks.vine import PAPER_CORRELATIONS, gaussian_copula, gaussian_rows, summarize
from copulastream import TableSummary
from copulastream.cells.cell import Cell
from copulastream.cells.kept import KeptRows
from copulastream.keys import Floats

N_QUERY = 5000
SLICES = (0.1, 0.9)

_KNOTS = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class PseudoObservations:
    """Absolute errors for the last N_QUERY rows, as (2, N_QUERY) arrays: u₁ given u₂, then u₃ given u₂."""

    ours: Floats
    """∂C/∂u₂ of our summaries, against the true Gaussian h."""
    integral: Floats
    """The paper's integral of C on our summaries, against the same on the empirical copula."""
    integral_from_h: Floats
    """That integral on the empirical copula, against the true Gaussian h."""


@dataclass(frozen=True)
class Slices:
    """C(u₁, u₂, u₃) as arrays with the axes SLICES (u₂), GRID (u₁) and GRID (u₃)."""

    vine: Floats
    empirical: Floats
    true: Floats
    product: Floats
    """The paper's product of three CDFs, with each factor exact."""


def three_columns(n: int = ROWS) -> tuple[PseudoObservations, Slices]:
    rows = gaussian_rows(PAPER_CORRELATIONS, n)
    table = _with_last_rows(summarize(rows, keep_rows=N_QUERY, epsilon=EPSILON, tail_epsilon=None), rows)
    ranks = stats.rankdata(rows, axis=0) / n
    return _pseudo_observations(table, rows, ranks), _slices(table, ranks)


def _with_last_rows(table: TableSummary, rows: Floats) -> TableSummary:
    """The same summaries, with the last rows of the stream in place of a sample of it."""
    [(key, cell)] = table.cells.items()
    last = KeptRows(np.zeros(N_QUERY), rows[-N_QUERY:])
    return TableSummary.from_cells(
        table.spec, {key: Cell(table.spec, cell.states, cell.n, cell.skipped, last)}
    )


def _pseudo_observations(table: TableSummary, rows: Floats, ranks: Floats) -> PseudoObservations:
    last, found = rows[-N_QUERY:], []
    for name, column in (("a", 0), ("c", 2)):
        pair = table.pair(name, "b")
        u, v = pair.margin(name).ranks(last[:, column], 0.5), pair.margin("b").ranks(last[:, 1], 0.5)
        true = _gaussian_h(last[:, column], last[:, 1])
        exact = _integral(_empirical(ranks[:, [column, 1]], [_KNOTS] * 2), *ranks[-N_QUERY:, [column, 1]].T)
        summarized = _integral(pair.cdf(_KNOTS[:, None], _KNOTS).value, u, v)
        found.append([pair.conditional_cdf(name, u, at=v) - true, summarized - exact, exact - true])
    return PseudoObservations(*np.abs(found).swapaxes(0, 1))


def _slices(table: TableSummary, ranks: Floats) -> Slices:
    u2, u1, u3 = np.meshgrid(SLICES, GRID, GRID, indexing="ij")
    points = np.stack([u1, u2, u3], axis=-1)
    empirical = _empirical(ranks[:, [1, 0, 2]], [np.array(SLICES), GRID, GRID])

    def pair(correlation: float, u: Floats, v: Floats) -> Floats:
        return gaussian_copula(np.array([[1, correlation], [correlation, 1]]), np.stack([u, v], axis=-1))

    given = [_gaussian_h(special.ndtri(u), special.ndtri(u2)) for u in (u1, u3)]
    # The partial correlation of the outer columns is (0 − ½·½) / (1 − ¼).
    product = pair(0.5, u1, u2) * pair(0.5, u2, u3) * pair(-1 / 3, *given)
    return Slices(
        table.vine().cdf(points).value, empirical, gaussian_copula(PAPER_CORRELATIONS, points), product
    )


def _gaussian_h(score: Floats, given: Floats) -> Floats:
    return special.ndtr((score - 0.5 * given) / np.sqrt(0.75))


def _empirical(ranks: Floats, grids: list[Floats]) -> Floats:
    """The empirical copula on a grid."""
    counts, _ = np.histogramdd(ranks, [np.append(-1, grid + 1e-12) for grid in grids])
    for axis in range(len(grids)):
        counts = counts.cumsum(axis)
    return counts / len(ranks)


def _integral(copula: Floats, u: Floats, v: Floats) -> Floats:
    """The paper's ∫₀ᵘ C(t, v) dt, by the trapezoidal rule, from C on a grid of _KNOTS."""
    running = integrate.cumulative_trapezoid(copula, _KNOTS, axis=0, initial=0)
    return interpolate.interpn((_KNOTS, _KNOTS), running, np.column_stack([u, v]))
