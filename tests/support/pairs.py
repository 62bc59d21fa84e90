"""Summaries of one pair for the queries to answer from: merged, flipped and loose."""

import numpy as np

from copulastream import CopulaSummary
from copulastream.accuracy import Accuracy
from copulastream.keys import to_keys
from copulastream.state import PairState, RankList, Ranks
from tests.support.streams import summarize


def summarize_in_parts(x, y, parts, **settings):
    """The merge of the summaries of `parts` consecutive runs of the rows."""
    runs = zip(np.array_split(x, parts), np.array_split(y, parts), strict=True)
    return CopulaSummary.merge(summarize(*run, **settings) for run in runs)


def flipped(summary):
    """The same rows with the columns in the other order."""
    return CopulaSummary.from_state(summary.state, summary.columns[::-1], transposed=not summary.transposed)


def loose_summary(rng, x, y):
    """A truthful summary that takes liberties which inserts and merges seldom do.

    Edges are arbitrary, rows are filed right of their bin by their y, so as to mislead, and counts
    are known only loosely. It ignores the capacities, on which no bound's truth may depend.
    """
    x_keys, y_keys = to_keys(x), to_keys(y)
    edges = _random_edges(rng, x_keys)
    straying = (rng.choice([-1, 1]) * (2 * y_keys.argsort().argsort() / len(y) - 1)) > rng.uniform(-0.5, 1.2)
    filed = np.minimum(np.searchsorted(edges, x_keys) - 1 + straying * rng.integers(1, 3), len(edges) - 2)
    lo = np.searchsorted(np.sort(filed), np.arange(len(edges)))
    strips = [_loose_ranks(rng, y_keys[filed == i]) for i in range(len(edges) - 1)]
    state = PairState(
        Accuracy(),
        Ranks(edges, lo, _loose_ranks(rng, x_keys, edges).hi),
        _loose_ranks(rng, y_keys),
        RankList(
            np.cumsum([0, *(len(each.edges) for each in strips)]),
            *map(np.concatenate, zip(*strips, strict=True)),
        ),
        whole=(bool(np.all(x == np.floor(x))), bool(np.all(y == np.floor(y)))),
    )
    return CopulaSummary.from_state(state, ("x", "y"))


def _random_edges(rng, keys):
    """The end edges, and some edges at and just below values, which makes some atoms."""
    share = rng.choice([0.1, 0.5, 1])
    inner = [each[rng.random(len(each)) < share] for each in (np.unique(keys), np.unique(keys) - 1)]
    return np.unique(np.concatenate([[keys.min() - 1, keys.max()], *inner]))


def _loose_ranks(rng, keys, edges=None):
    if not len(keys):
        return Ranks(keys, keys, keys)
    edges = _random_edges(rng, keys) if edges is None else edges
    counts = np.searchsorted(np.sort(keys), edges, side="right")
    below, above = rng.integers(0, rng.choice([1, 1, 4]), (2, len(edges)))
    lo = np.maximum.accumulate(np.maximum(counts - below, 0))
    hi = np.minimum.accumulate(np.minimum(counts + above, len(keys))[::-1])[::-1].copy()
    hi[0], lo[-1] = 0, len(keys)
    return Ranks(edges, lo, hi)
