"""What a state claims about its rows, held against the rows themselves."""

import numpy as np

from copulastream.keys import to_keys


def assert_true_to_rows(state, x, y):
    """Every count in `state` brackets the true one, in both margins and across the strips."""
    present = ~(np.isnan(x) | np.isnan(y))
    x, y = to_keys(x[present]), to_keys(y[present])
    assert (state.n, state.skipped) == (len(x), (~present).sum())
    if len(x) == 0:
        return
    for margin, keys in (state.x, x), (state.y, y):
        ranks = np.searchsorted(np.sort(keys), margin.edges, side="right")
        assert (margin.lo <= ranks).all() and (ranks <= margin.hi).all()
        assert (margin.edges[0], margin.edges[-1]) == (keys.min() - 1, keys.max())

    # The strips up to an edge hold rows with x up to it, all but at most hi − lo of them.
    probes = np.unique(np.concatenate([state.y.edges, y[:50]]))
    lo, hi, true = np.zeros((3, len(probes)), dtype=np.int64)
    order = np.argsort(x)
    ends = np.searchsorted(x[order], state.x.edges, side="right")
    for i in range(len(ends) - 1):
        strip = state.strips.at(i)
        lo += np.concatenate([[0], strip.lo])[np.searchsorted(strip.edges, probes, side="right")]
        hi += np.concatenate([strip.hi, [strip.n]])[np.searchsorted(strip.edges, probes, side="left")]
        true += np.searchsorted(np.sort(y[order[ends[i] : ends[i + 1]]]), probes, side="right")
        filed_later = ends[i + 1] - state.x.lo[i + 1]
        assert (lo <= true).all() and (true <= hi + filed_later).all(), f"strips up to {i}"


def assert_same_state(one, other):
    assert (one.accuracy, one.skipped, one.whole) == (other.accuracy, other.skipped, other.whole)
    for a, b in zip((*one.x, *one.y, *one.strips), (*other.x, *other.y, *other.strips), strict=True):
        np.testing.assert_array_equal(a, b)
