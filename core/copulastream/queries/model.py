"""The checkerboard copula that every point estimate comes from."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from copulastream.keys import Floats, Ints


class Model:
    """A copula that is uniform inside each tile of a grid.

    The knots are the running sums of the rows and columns of `masses`, so the margins are uniform
    whatever the masses are. Arguments are ranks in [0, 1], unchecked, and they broadcast.
    """

    def __init__(self, masses: Floats) -> None:
        kept = masses[np.ix_(masses.any(axis=1), masses.any(axis=0))]
        self.masses = kept / kept.sum()
        self._u_widths, self._v_widths = self.masses.sum(axis=1), self.masses.sum(axis=0)
        self.u_knots, self.v_knots = _knots(self._u_widths), _knots(self._v_widths)

    @cached_property
    def transposed(self) -> "Model":
        return Model(self.masses.T)

    def cdf(self, u: ArrayLike, v: ArrayLike) -> Floats:
        u, v = np.asarray(u), np.asarray(v)
        i, j = _tile(self.u_knots, u), _tile(self.v_knots, v)
        f, g = (u - self.u_knots[i]) / self._u_widths[i], (v - self.v_knots[j]) / self._v_widths[j]
        return bilinear(self._cumulative, i, np.minimum(f, 1.0), j, np.minimum(g, 1.0))

    def pdf(self, u: ArrayLike, v: ArrayLike) -> Floats:
        i, j = _tile(self.u_knots, u), _tile(self.v_knots, v)
        return self.masses[i, j] / self._u_widths[i] / self._v_widths[j]

    def h(self, u: ArrayLike, v: ArrayLike) -> Floats:
        """P(V ≤ v | U = u), which is ∂C/∂u."""
        i, j = _tile(self.u_knots, u), _tile(self.v_knots, v)
        along = np.minimum((np.asarray(v) - self.v_knots[j]) / self._v_widths[j], 1)
        before, after = self._conditional[i, j], self._conditional[i, j + 1]
        return np.where(np.asarray(v) >= 1, 1.0, before + along * (after - before))

    def h_inverse(self, u: ArrayLike, p: ArrayLike) -> Floats:
        """The v at which h(u, v) reaches p."""
        i, p = _tile(self.u_knots, u), np.clip(p, 1e-12, 1)
        columns = len(self.v_knots)
        j = np.clip(np.searchsorted(self._stacked, 2 * i + p) - i * columns - 1, 0, columns - 2)
        before, after = self._conditional[i, j], self._conditional[i, j + 1]
        along = np.clip((p - before) / np.maximum(after - before, 1e-300), 0, 1)
        return np.minimum(self.v_knots[j] + along * self._v_widths[j], 1)

    def tiles(self, u_knots: Floats, v_knots: Floats) -> Floats:
        """The masses of the tiles of another grid."""
        return np.maximum(np.diff(np.diff(self.cdf(u_knots[:, None], v_knots), axis=0), axis=1), 0)

    def sample(
        self, size: int, rng: np.random.Generator, u_range: tuple[float, float], v_range: tuple[float, float]
    ) -> tuple[Floats, Floats]:
        """Draw ranks from the part of the copula inside a box, which must hold some mass."""
        u_knots, v_knots = np.clip(self.u_knots, *u_range), np.clip(self.v_knots, *v_range)
        u_widths, v_widths = np.diff(u_knots), np.diff(v_knots)
        running = np.cumsum(self.masses * np.outer(u_widths / self._u_widths, v_widths / self._v_widths))
        pick, along_u, along_v = 1 - rng.random((3, size))
        i, j = np.divmod(np.searchsorted(running, pick * running[-1]), len(v_widths))
        return u_knots[i] + along_u * u_widths[i], v_knots[j] + along_v * v_widths[j]

    @cached_property
    def _cumulative(self) -> Floats:
        table = np.zeros((len(self.u_knots), len(self.v_knots)))
        np.cumsum(self.masses.cumsum(axis=1), axis=0, out=table[1:, 1:])
        return table

    @cached_property
    def _conditional(self) -> Floats:
        """For each row of tiles, the distribution of V at the knots."""
        table = np.zeros((len(self.masses), len(self.v_knots)))
        np.cumsum(self.masses, axis=1, out=table[:, 1:])
        return table / table[:, -1:]

    @cached_property
    def _stacked(self) -> Floats:
        """The rows of `_conditional`, each lifted above the last, so that one search serves them all."""
        return (self._conditional + 2 * np.arange(len(self.masses))[:, None]).ravel()


def bilinear(table: NDArray[np.number], i: Ints, f: Floats, j: Ints, g: Floats) -> Floats:
    """`table` read at row i + f and column j + g."""
    near, far = table[i, j], table[i + 1, j]
    near = near + g * (table[i, j + 1] - near)
    return near + f * (far + g * (table[i + 1, j + 1] - far) - near)


def _knots(widths: Floats) -> Floats:
    return np.concatenate([[0.0], np.minimum(np.cumsum(widths[:-1]), 1), [1.0]])


def _tile(knots: Floats, ranks: ArrayLike) -> Ints:
    return knots[1:-1].searchsorted(np.asarray(ranks), "right")
