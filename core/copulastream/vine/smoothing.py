"""A smooth copula from the counts of rows in the tiles of a grid.

A vine of d columns chains up to d − 1 copulas between two of them, so a little noise in each, or a
little blur, wears the dependence away. Each copula therefore starts as the Student t copula with
the rows' own tau, which has neither. A kernel then corrects it, but only if the correction predicts
left-out rows better (Hjort and Glad's estimator with a parametric start, cross-validated).
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from copulastream.keys import Floats
from copulastream.queries.model import Model
from copulastream.vine.copulas import Gaussian, PairCopula, Student, Tiled
from copulastream.vine.distributions import to_ranks, to_scores

_GRID_REACH = 4.0
_DEGREES = (2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 10, 12, 15, 20, 30, 50, math.inf)
_STRONGEST_TAU = 0.995
_BANDWIDTHS = (0.7, 0.45, 0.3, 0.2, 0.125, 0.0625)
"""In normal scores. Those below a grid's step are not tried on it."""
_STRENGTHS = np.array([0.4, 0.7, 0.9, 0.99])
"""The shares of the corrected copula that are tried in a mixture with the uncorrected one."""
_EVIDENCE = 4.0
"""How much log-likelihood a correction must gain on left-out rows."""


class Axis:
    """One side of a grid. Its slices are equal in normal scores, so they shrink toward the tails.

    Rows that share a value have no order among themselves. So for each of `ties`, a range of ranks,
    the rows are only counted as a whole. `knots` are the edges of the slices in which they are counted.
    """

    def __init__(self, slices: int, ties: Sequence[tuple[float, float]] = ()) -> None:
        self.step = 2 * _GRID_REACH / slices
        self.inner_scores = np.linspace(-_GRID_REACH, _GRID_REACH, slices + 1)[1:-1]
        even = np.concatenate([[0.0], to_ranks(self.inner_scores), [1.0]])
        self.widths = np.diff(even)
        self.middles = to_scores(even[:-1] + self.widths / 2)
        self.knots, self.tied = even, len(ties) > 0
        for start, end in ties:
            self.knots = np.union1d(self.knots[(self.knots < start) | (self.knots > end)], [start, end])
        # Entry [k, i] is the share of the even slice i that lies between the knots k and k + 1.
        self.pooling = np.diff(np.clip((self.knots[:, None] - even[:-1]) / self.widths, 0, 1), axis=0)


class Smoothed(NamedTuple):
    copula: PairCopula
    sharp: bool
    """Whether the narrowest kernel did best, so that the rows may hold detail which the grid cannot."""


def smooth(counts: Floats, u: Axis, v: Axis) -> Smoothed:
    """The copula of rows of which counts[i, j] lie after knot i of `u` and knot j of `v`."""
    start = _best_elliptical(counts, u, v)
    masses = _masses(start, u, v)
    # Where rows are counted in pooled slices, they are shared out as the first estimate expects.
    spread = masses * (u.pooling.T @ (counts / np.maximum(_pooled(masses, u, v), 1e-300)) @ v.pooling)
    corrected, bandwidth = _corrected(masses, spread, start.correlation, u.step)
    if bandwidth is None and not (u.tied or v.tied):
        return Smoothed(start, sharp=False)
    balanced = _balanced(_pooled(corrected, u, v), np.diff(u.knots), np.diff(v.knots))
    return Smoothed(Tiled(Model(balanced)), sharp=bandwidth == _BANDWIDTHS[-1])


def concordance(masses: Floats) -> float:
    """The chance that two rows lie in concordant tiles, less the chance that they lie in discordant ones."""
    earlier = np.cumsum(masses, axis=0) - masses
    through = np.cumsum(earlier, axis=1)
    return float(2 * np.sum(masses * (2 * through - earlier - through[:, -1:])) / masses.sum() ** 2)


def _best_elliptical(counts: Floats, u: Axis, v: Axis) -> Gaussian | Student:
    """The copula whose tiles have the rows' concordance, with the likeliest degrees of freedom."""
    target = concordance(counts)

    def copula(tau: float, degrees: float) -> Gaussian | Student:
        correlation = math.sin(math.pi / 2 * tau)
        return Gaussian(correlation) if degrees == math.inf else Student(correlation, degrees)

    def matched(tau: float, degrees: float) -> float:
        """Tiles and ties hide a part of a copula's tau. Raise it until they show the rows' concordance."""
        for _ in range(8):
            shown = concordance(_pooled(_masses(copula(tau, degrees), u, v), u, v))
            if abs(shown - target) <= 1e-3 * abs(target) or abs(shown) < 1e-12:
                break
            tau = float(np.clip(tau * abs(target / shown), -_STRONGEST_TAU, _STRONGEST_TAU))
        return tau

    tau = matched(float(np.clip(target, -_STRONGEST_TAU, _STRONGEST_TAU)), math.inf)

    @cache
    def likelihood(place: int) -> float:
        masses = _pooled(_masses(copula(tau, _DEGREES[place]), u, v), u, v)
        return float(np.sum(counts * np.log(masses + 1e-300)))

    # The likelihood has one peak, which bisection on its slope finds.
    low, high = 0, len(_DEGREES) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if likelihood(middle) > likelihood(middle + 1) else (middle + 1, high)
    return copula(matched(tau, _DEGREES[low]), _DEGREES[low])


def _masses(copula: PairCopula, u: Axis, v: Axis) -> Floats:
    """The copula's mass in each even tile. A trace of independence keeps every tile possible."""
    below = to_ranks(copula.h(u.middles[:, None], v.inner_scores))
    return u.widths[:, None] * (np.diff(below, axis=1, prepend=0, append=1) + 1e-5 * v.widths)


def _pooled(masses: Floats, u: Axis, v: Axis) -> Floats:
    return u.pooling @ masses @ v.pooling.T if u.tied or v.tied else masses


def _corrected(
    masses: Floats, counts: Floats, correlation: float, step: float
) -> tuple[Floats, float | None]:
    """`masses` times the ratio of the rows seen near each tile to those expected, and the bandwidth.

    If no bandwidth predicts left-out rows better than `masses` do, they come back unchanged with None.
    """
    size, n, held = len(counts), counts.sum(), counts > 1e-9
    offsets, lean = np.fft.fftfreq(2 * size, 1 / (2 * size * step)), np.clip(correlation, -0.95, 0.95)
    a, b = offsets[:, None], offsets[None, :]
    distances = (a * a - 2 * lean * a * b + b * b) / (2 * (1 - lean**2))

    def spectrum(rows: Floats) -> Any:
        return np.fft.rfft2(rows, distances.shape, axes=(0, 1))

    def nearby(rows: Any, kernel: Any) -> Floats:
        return np.maximum(np.fft.irfft2(rows * kernel)[:size, :size], 1e-13 * n)

    real, modelled = spectrum(counts), spectrum(n * masses)
    best, best_gain = None, _EVIDENCE
    for bandwidth in (each for each in _BANDWIDTHS if each >= step):
        # The kernel's peak is 1, so a row adds exactly 1 to what is seen at its own tile.
        kernel = spectrum(np.exp(-np.minimum(distances / bandwidth**2, 50)))
        seen, expected = nearby(real, kernel), nearby(modelled, kernel)
        corrected = masses * seen / expected
        without_itself = np.maximum(seen[held] - 1, 0) / expected[held] / corrected.sum()
        gains = np.log1p(_STRENGTHS[:, None] * (without_itself - 1)) @ counts[held]
        if gains.max() > best_gain:
            best_gain, strength = gains.max(), _STRENGTHS[gains.argmax()]
            best = strength * corrected / corrected.sum() + (1 - strength) * masses, bandwidth, kernel, seen
    if best is None:
        return masses, None

    # The kernel blurs its correction, which would weaken the dependence. Correcting the result again
    # restores most of that. One row is added to both sides, so that places with few rows stay as they are.
    corrected, bandwidth, kernel, seen = best
    for _ in range(2):
        corrected = corrected * (seen + 1) / (nearby(spectrum(n * corrected), kernel) + 1)
    return corrected, bandwidth


def _balanced(masses: Floats, u_widths: Floats, v_widths: Floats) -> Floats:
    """`masses` with their rows and columns scaled in turns, until they add up to these widths."""
    rows = np.ones(len(masses))
    for _ in range(2000):
        columns = v_widths / (rows @ masses)
        rows, before = u_widths / (masses @ columns), rows
        if np.abs(rows / before - 1).max() < 1e-6:
            break
    return rows[:, None] * masses * columns
