"""The radix table and the search trees agree with a plain binary search."""

import numpy as np
import pytest

from copulastream.kernels.radix import find_again, find_in_margin
from copulastream.kernels.trees import find_in_strips
from copulastream.keys import INFINITY, to_keys, to_values
from copulastream.state import RankList, Ranks
from tests.support.streams import STREAMS

SIZES = [0, 2, 7, 8, 9, 127, 128, 129, 2047, 2048, 5000]
VALUES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "extreme": lambda rng, n: STREAMS["extreme"](rng, n)[0],
    "neighbours": lambda rng, n: to_values(2**62 + rng.integers(-n, n, n)),
    "whole": lambda rng, n: rng.integers(-n, n, n).astype(float),
    "subnormal": lambda rng, n: to_values(rng.integers(-n, n, n)),
    "any float": lambda rng, n: to_values(rng.integers(-INFINITY, INFINITY, n)),
    "cluster and outlier": lambda rng, n: np.append(1000 + rng.random(n) / 1e6, -9999),
}


def edges_and_probes(rng, values, size):
    edges = np.sort(rng.permutation(np.unique(to_keys(VALUES[values](rng, 2 * size + 9))))[:size])
    near = np.concatenate(
        [edges - 1, edges, edges + 1, to_keys(VALUES[values](rng, 999)), [-INFINITY, INFINITY]]
    )
    return edges, rng.permutation(np.clip(near, -INFINITY, INFINITY))


@pytest.mark.parametrize("order", [np.asarray, np.sort])
@pytest.mark.parametrize("values", VALUES)
def test_margins(values, order):
    for size in SIZES:
        edges, keys = edges_and_probes(np.random.default_rng(size), values, size)
        found = find_in_margin(Ranks(edges, edges, edges), to_values(order(keys)).view(np.int64))
        expected = np.searchsorted(edges, order(keys))
        np.testing.assert_array_equal(found.slot_of, expected)
        np.testing.assert_array_equal(found.entries, np.bincount(expected, minlength=len(found.entries)))


@pytest.mark.parametrize("values", VALUES)
def test_margins_that_gained_edges(values):
    rng = np.random.default_rng(0)
    for size, added in (2, 2), (300, 1), (300, 8), (300, 9):
        edges, keys = edges_and_probes(rng, values, size)
        old = np.sort(rng.permutation(edges)[added:])
        slots = np.searchsorted(old, keys).astype(np.uint32)
        bits = to_values(keys).view(np.int64)
        found = find_again(slots, Ranks(old, old, old), Ranks(edges, edges, edges), bits)
        np.testing.assert_array_equal(found, np.searchsorted(edges, keys))


@pytest.mark.parametrize("order", [np.asarray, np.sort])
@pytest.mark.parametrize("values", VALUES)
def test_strips(values, order):
    rng = np.random.default_rng(0)
    edges, keys = zip(*(edges_and_probes(rng, values, size) for size in SIZES), strict=True)
    keys = [order(np.tile(each, 2)) for each in keys]
    strips = RankList(np.cumsum([0, *map(len, edges)]), *[np.concatenate(edges)] * 3)
    owners = np.repeat(np.arange(len(SIZES)), list(map(len, keys)))
    found = find_in_strips(
        strips, (owners + 1).astype(np.uint32), to_values(np.concatenate(keys)).view(np.int64)
    )
    expected = np.concatenate(list(map(np.searchsorted, edges, keys)))
    np.testing.assert_array_equal(found.slot_of - found.first_slot[owners], expected)
    np.testing.assert_array_equal(found.entries, np.bincount(found.slot_of, minlength=len(found.entries)))
