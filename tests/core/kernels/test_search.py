"""The look-up tables and the search trees agree with a plain binary search."""

import numpy as np
import pytest

from copulastream.kernels.radix import find_again, find_in_margin
from copulastream.kernels.strips import Slots, find_in_strips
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
    owners = np.repeat(np.arange(len(SIZES)), list(map(len, keys)))
    assert_found_in_strips(edges, edges[3], owners, np.concatenate(keys))


@pytest.mark.parametrize("own_edges", [0, 2, 100])
@pytest.mark.parametrize("values", VALUES)
def test_strips_that_share_edges_with_the_margin(values, own_edges):
    """The strips take from many rows to none, so that some get a line of the table and some do not."""
    rng = np.random.default_rng(own_edges)
    pool, probes = edges_and_probes(rng, values, 200)
    margin, others = np.split(rng.permutation(pool), [100])
    chosen = [(rng.choice(margin, rng.integers(80)), rng.choice(others, own_edges)) for _ in range(30)]
    for rows in 1, 64, 101, 20_000:
        owners = np.minimum(rng.geometric(0.3, rows) - 1, len(chosen) - 1)
        edges = [np.union1d(*each) for each in chosen]
        assert_found_in_strips(edges, np.sort(margin), owners, rng.choice(probes, rows))


def assert_found_in_strips(edges, margin, owners, keys):
    strips = RankList(np.cumsum([0, *map(len, edges)]), *[np.concatenate(edges)] * 3)
    slots = Slots((owners + 1).astype(np.uint32), np.searchsorted(margin, keys).astype(np.uint32))
    found = find_in_strips(strips, Ranks(margin, margin, margin), slots, to_values(keys).view(np.int64))
    for owner, own in enumerate(edges):
        rows = owners == owner
        expected = found.first_slot[owner] + np.searchsorted(own, keys[rows])
        np.testing.assert_array_equal(found.slot_of[rows], expected)
    np.testing.assert_array_equal(found.entries, np.bincount(found.slot_of, minlength=len(found.entries)))
