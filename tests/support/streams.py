"""Streams of awkward shapes, and awkward ways to summarize them."""

from itertools import pairwise
from unittest import mock

import numpy as np

import copulastream
from copulastream.cells import accumulator, holding


def gaussian(rng, n, correlation=0.7):
    x, noise = rng.normal(size=(2, n))
    return x, correlation * x + np.sqrt(1 - correlation**2) * noise


def student(rng, n):
    scale = np.sqrt(rng.chisquare(3, n) / 3)
    x, y = gaussian(rng, n, 0.5)
    return x / scale, y / scale


def heavy_tailed(rng, n):
    x = rng.standard_cauchy(n)
    return x**3, -x + rng.standard_cauchy(n)


def ascending(rng, n):
    x, y = gaussian(rng, n)
    order = np.argsort(x)
    return x[order], y[order]


def descending(rng, n):
    x, y = ascending(rng, n)
    return x[::-1].copy(), y[::-1].copy()


def drifting(rng, n):
    x, y = gaussian(rng, n)
    time = np.linspace(0, 1, n)
    return x + 10 * time, y * (1 + time) - 4 * time


def zero_inflated(rng, n):
    x, y = gaussian(rng, n)
    return np.maximum(x - 1, 0), np.minimum(y, 0.3)


def tied(rng, n):
    x, y = gaussian(rng, n)
    return np.round(8 * x), np.round(3 * y, 1)


def comonotone(rng, n):
    x = rng.normal(size=n)
    return x, np.exp(x)


def constant(rng, n):
    return np.full(n, 0.1), rng.normal(size=n)


def extreme(rng, n):
    """Infinities, both zeros, the smallest floats, and floats that are each other's neighbours."""
    special = [
        -np.inf,
        np.inf,
        0.0,
        -0.0,
        5e-324,
        -5e-324,
        1.7e308,
        -1.7e308,
        1.0,
        np.nextafter(1, 2),
        np.nextafter(1, 0),
    ]
    x, y = (np.where(rng.random(n) < 0.4, rng.choice(special, n), column) for column in gaussian(rng, n))
    return x, y


STREAMS = {
    stream.__name__: stream
    for stream in (
        gaussian,
        student,
        heavy_tailed,
        ascending,
        descending,
        drifting,
        zero_inflated,
        tied,
        comonotone,
        constant,
        extreme,
    )
}


def summarize(x, y, weights=None, **settings):
    summary = copulastream.CopulaSummary(**settings)
    summary.update(x, y, weights=weights)
    return summary


def merge_as_tree(parts):
    while len(parts) > 1:
        parts = [copulastream.CopulaSummary.merge(parts[i : i + 2]) for i in range(0, len(parts), 2)]
    return parts[0]


def batches_of(rows):
    """Insert every `rows` rows, so that a short stream meets the splits and combines of a long one."""
    return mock.patch.object(accumulator, "BATCH_ROWS", int(rows))


def cuts(rng, n, pieces):
    """`pieces` slices of random lengths, perhaps empty, that cover n rows."""
    return [slice(a, b) for a, b in pairwise([0, *np.sort(rng.integers(0, n + 1, pieces - 1)), n])]


def summarize_randomly(rng, x, y, weights=None, **settings):
    """A summary made in random parts, batches and updates, and merged through a random tree.

    It may hold all its rows, or none, or fold them so early that most parts have some of each.
    """
    free_values = rng.choice([0, 0, 60, 60, 1200])
    with mock.patch.object(holding, "_FREE_VALUES_A_PAIR", free_values):
        summary = _summarize_randomly(rng, x, y, weights, {"hold_rows": bool(free_values)} | settings)
        summary.validate()
        return summary


def _summarize_randomly(rng, x, y, weights, settings):
    parts = []
    for part in cuts(rng, len(x), rng.choice([1, 2, 5, 12])):
        summary = copulastream.CopulaSummary(**settings)
        with batches_of(max(3, (part.stop - part.start) // rng.choice([1, 3, 10, 30]))):
            for update in cuts(rng, part.stop - part.start, rng.integers(1, 5)):
                summary.update(
                    x[part][update],
                    y[part][update],
                    weights=None if weights is None else weights[part][update],
                )
        summary.validate()
        parts.append(summary)
    while len(parts) > 1:
        rng.shuffle(parts)
        taken = rng.integers(2, len(parts) + 1)
        parts = [copulastream.CopulaSummary.merge(parts[:taken]), *parts[taken:]]
        parts[0].validate()
    return parts[0]
