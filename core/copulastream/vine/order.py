"""The order of a D-vine's columns: the path through them whose pairs depend most strongly."""

from itertools import combinations

import numpy as np

from copulastream.keys import Floats

MOST_COLUMNS_EXACT = 12


def strongest_path(strengths: Floats) -> list[int] | None:
    """The path through all nodes with the largest sum of `strengths`, which are in [0, 1] or NaN.

    A path may not use a NaN; None says that no such path was found. The search is exhaustive up
    to MOST_COLUMNS_EXACT nodes, and local beyond. The path starts at its lower end.
    """
    nodes = len(strengths)
    gains = np.nan_to_num(strengths, nan=-float(nodes))
    if nodes <= MOST_COLUMNS_EXACT:
        path = _exact(gains)
    else:
        paths = [_untangle(_greedy(gains, start), gains) for start in range(nodes)]
        path = max(paths, key=lambda each: gains[each[:-1], each[1:]].sum())
    if np.isnan(strengths[path[:-1], path[1:]]).any():
        return None
    return path if path[0] < path[-1] else path[::-1]


def _exact(gains: Floats) -> list[int]:
    """Held and Karp: best[visited, last] is the best path through a set of nodes that ends at `last`."""
    nodes = np.arange(len(gains))
    bits = 1 << nodes
    best = np.full((1 << len(gains), len(gains)), -np.inf)
    best[bits, nodes] = 0.0
    for visited in range(1, len(best)):
        free = nodes[visited & bits == 0]
        best[visited | bits[free], free] = (best[visited, :, None] + gains[:, free]).max(axis=0)
    visited = len(best) - 1
    path = [int(best[visited].argmax())]
    while visited := visited ^ (1 << path[-1]):
        path.append(int((best[visited] + gains[:, path[-1]]).argmax()))
    return path


def _greedy(gains: Floats, start: int) -> list[int]:
    path, free = [start], [node for node in range(len(gains)) if node != start]
    while free:
        path.append(free.pop(int(gains[path[-1], free].argmax())))
    return path


def _untangle(path: list[int], gains: Floats) -> list[int]:
    """Reverse stretches of the path for as long as that gains anything."""
    # One more node, with no gain to any other, closes the path into a tour.
    gain, tour = np.pad(gains, (0, 1)).tolist(), [len(path), *path, len(path)]
    improved = True
    while improved:
        improved = False
        for i, j in combinations(range(1, len(path) + 1), 2):
            before, first, last, after = tour[i - 1], tour[i], tour[j], tour[j + 1]
            if gain[before][last] + gain[first][after] > gain[before][first] + gain[last][after] + 1e-12:
                tour[i : j + 1] = tour[j : i - 1 : -1]
                improved = True
    return tour[1:-1]
