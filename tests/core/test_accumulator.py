"""Rows that go into a state straight from a message."""

import numpy as np
import pytest

from copulastream.accumulator import Accumulator
from copulastream.accuracy import Accuracy
from tests.support.ranks import assert_same_state, assert_true_to_rows
from tests.support.streams import STREAMS, batches_of, cuts, gaussian


def state_of(x, y, parts, weights=None, **options):
    with batches_of(200):
        accumulator = Accumulator(Accuracy(0.05))
        for part in parts:
            accumulator.add(x[part], y[part], None if weights is None else weights[part], **options)
    return accumulator.state


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("stream", STREAMS)
def test_rows_count_once_when_batches_overtake_the_buffer(stream, seed):
    rng = np.random.default_rng([seed, len(stream)])
    x, y = STREAMS[stream](rng, 6000)
    x = np.where(rng.random(len(x)) < 0.01, np.nan, x)
    weights = rng.integers(0, 4, len(x)) if seed % 2 else None
    state = state_of(x, y, cuts(rng, len(x), 20), weights, any_order=True)
    assert_true_to_rows(state, *(np.repeat(each, 1 if weights is None else weights) for each in (x, y)))


def test_a_whole_batch_goes_in_ahead_of_buffered_rows():
    x, y = gaussian(np.random.default_rng(0), 1050)
    few, whole = slice(50), slice(50, None)
    assert_same_state(state_of(x, y, [few, whole], any_order=True), state_of(x, y, [whole, few]))


@pytest.mark.parametrize("offset", range(1, 8))
def test_rows_may_start_at_any_byte(offset):
    x, y = gaussian(np.random.default_rng(offset), 5000)
    shifted = [np.frombuffer(bytes(offset) + each.tobytes(), offset=offset) for each in (x, y)]
    assert not shifted[0].flags.aligned
    assert_same_state(state_of(*shifted, [slice(None)]), state_of(x, y, [slice(None)]))
