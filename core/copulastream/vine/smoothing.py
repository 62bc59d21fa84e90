"""A copula estimated from a few thousand rows, for the higher trees.

Equal tiles would put the whole of a 5% tail in one of them. These are equal in normal scores,
so they shrink toward the corners, and a kernel shares each row among them. The kernel has the
rows' own correlation, so it leans toward a Gaussian copula and not toward independence.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from copulastream.keys import Floats, Ints
from copulastream.queries.model import Model

_TILES = 56
_STEP = 0.125
_CENTRES = (np.arange(_TILES) - (_TILES - 1) / 2) * _STEP
_KNOTS = np.array([0.0, *(NormalDist().cdf(z + _STEP / 2) for z in _CENTRES[:-1]), 1.0])
_FINE_SCORES = np.linspace(-4.5, 4.5, 901)
_FINE_RANKS = np.array([NormalDist().cdf(z) for z in _FINE_SCORES])
_STRONGEST = 0.99
_NARROW = 0.02
_ROUNDS = 8

Spans = Floats
"""A (3, rows) array of ranks: the LOW and HIGH ends of each row's span, and a POINT between them."""
LOW, POINT, HIGH = range(3)


class Estimated(NamedTuple):
    """A copula, and the rows that it rests on."""

    model: Model
    u: Spans
    v: Spans


def estimate_copula(u: Spans, v: Spans, rng: np.random.Generator) -> Estimated:
    """The copula of rows whose ranks, where values are tied, are only known to lie in a span.

    A place drawn evenly in the span is independent of the other rank, and so weakens the
    dependence. Stochastic EM mends that: it draws the places again under the last estimate.
    """
    model = _smooth(u[POINT], v[POINT])
    if max(np.mean(each[HIGH] - each[LOW]) for each in (u, v)) > _NARROW:
        for _ in range(_ROUNDS):
            v = _redraw(model, u[POINT], v, rng)
            u = _redraw(model.transposed, v[POINT], u, rng)
            model = _smooth(u[POINT], v[POINT])
    return Estimated(model, u, v)


def _redraw(model: Model, given: Floats, spans: Spans, rng: np.random.Generator) -> Spans:
    low, high = model.h(given, spans[[LOW, HIGH]])
    point = model.h_inverse(given, low + rng.random(len(given)) * (high - low))
    return np.array([spans[LOW], np.clip(point, spans[LOW], spans[HIGH]), spans[HIGH]])


def _smooth(u: Floats, v: Floats) -> Model:
    """The checkerboard copula of rows (u, v), of which only the order matters."""
    a, b = (np.interp(midranks(each), _FINE_RANKS, _FINE_SCORES) for each in (u, v))
    correlation = float(np.clip(a @ b / max(float(a @ a), 1e-9), -_STRONGEST, _STRONGEST))
    # Scott's rule. The rows are drawn in by as much as the kernel spreads them, so the covariance stays.
    bandwidth = len(u) ** (-1 / 6)
    i, j = (_tiles(each * np.sqrt(1 - bandwidth**2)) for each in (a, b))
    counts = np.bincount(i * _TILES + j, minlength=_TILES**2).reshape(_TILES, _TILES)
    offsets = np.fft.fftfreq(2 * _TILES, 1 / (2 * _TILES * _STEP))
    kernel = _bell(offsets / bandwidth, correlation)
    spectrum = np.fft.rfft2(counts, kernel.shape, axes=(0, 1)) * np.fft.rfft2(kernel)
    masses = np.maximum(np.fft.irfft2(spectrum)[:_TILES, :_TILES], 0.0)
    # One more row, spread as a Gaussian copula, fills the tails that no kept row has reached.
    masses += _bell(_CENTRES, correlation) + 1e-12

    widths = np.diff(_KNOTS)
    for _ in range(1000):
        masses *= (widths / masses.sum(axis=0))[None, :]
        scales = widths / masses.sum(axis=1)
        masses *= scales[:, None]
        if np.abs(scales - 1).max() < 1e-6:
            break
    return Model(masses)


def midranks(values: Floats) -> Floats:
    """Ranks in (0, 1), with ties in the order of the rows, which for kept rows is random."""
    ranks = np.empty(len(values))
    ranks[np.argsort(values, kind="stable")] = (np.arange(len(values)) + 0.5) / len(values)
    return ranks


def _tiles(scores: Floats) -> Ints:
    return np.clip(np.floor(scores / _STEP).astype(np.int64) + _TILES // 2, 0, _TILES - 1)


def _bell(scores: Floats, correlation: float) -> Floats:
    """A bivariate normal density on a square grid, scaled to sum to one."""
    a, b = scores[:, None], scores[None, :]
    bell = np.exp(-(a * a - 2 * correlation * a * b + b * b) / (2 * (1 - correlation**2)))
    return bell / bell.sum()
