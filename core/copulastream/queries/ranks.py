"""The likeliest count at each edge of a rank summary, between its certain bounds."""

import numpy as np

from copulastream.keys import Floats, Ints


def likely_counts(lo: Ints, hi: Ints) -> Floats:
    """Estimate the rows up to each edge, for one rank summary or several laid end to end.

    Doubt (hi − lo) comes from rows that were counted into a wide bin before it was split. A run
    of edges whose doubt stands above that of the edges around it marks such a bin, and its rows
    are shared out over the run as the rows of known place are. Runs nest, so each edge follows
    from the nearest edges of less doubt on its two sides.
    """
    doubt = hi - lo
    extra = np.zeros(len(lo))
    edges = np.flatnonzero(doubt > 0)
    left, right = _nearest_less(doubt, edges, -1), _nearest_less(doubt, edges, 1)

    placed = np.maximum(np.minimum(np.diff(lo), np.diff(hi)), 0)
    position = np.concatenate([[0.0], np.cumsum(placed + 0.5)])
    along = (position[edges] - position[left]) / np.maximum(position[right] - position[left], 0.5)

    settled = doubt <= 0
    while len(edges):
        ready = settled[left] & settled[right]
        at, before, after, share = edges[ready], left[ready], right[ready], along[ready]
        extra[at] = (1 - share) * extra[before] + share * (extra[after] + doubt[at] - doubt[after])
        settled[at] = True
        edges, left, right, along = (each[~ready] for each in (edges, left, right, along))
    return np.clip(lo + extra, lo, hi)


def _nearest_less(doubt: Ints, edges: Ints, step: int) -> Ints:
    """For each of `edges`, the nearest edge of less doubt in the direction `step`. End edges have none."""
    nearest = np.arange(len(doubt)) + step
    looking = edges
    while len(looking := looking[doubt[nearest[looking]] >= doubt[looking]]):
        nearest[looking] = nearest[nearest[looking]]
    return nearest[edges]
