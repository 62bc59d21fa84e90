"""The checker finds each kind of broken state."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from copulastream import CorruptSummaryError
from copulastream.accuracy import Accuracy
from copulastream.invariants import check
from tests.support.streams import gaussian, summarize


@pytest.fixture(scope="module")
def sound():
    return summarize(*gaussian(np.random.default_rng(0), 50_000), epsilon=0.05).state


@pytest.mark.parametrize(
    ("part", "array", "at", "change", "fault"),
    [
        ("x", "edges", 5, 2**62, "do not rise"),
        ("y", "edges", -1, 2**62 - 3 * 2**51, "no value"),
        ("y", "hi", 0, 1, "rows below"),
        ("y", "hi", -1, 1, "does not count its rows"),
        ("y", "lo", 100, -(10**6), "counts fall"),
        ("y", "lo", 100, 1, "lo above hi"),
        ("x", "lo", 100, -1, "a strip .* does not count its rows"),
        ("strips", "start", -1, 1, "differ in length"),
    ],
)
def test_one_changed_number_is_found(sound, part, array, at, change, fault):
    state = deepcopy(sound)
    check(state)
    getattr(getattr(state, part), array)[at] += change
    with pytest.raises(CorruptSummaryError, match=fault):
        check(state)


@pytest.mark.parametrize("claimed", [Accuracy(0.02), Accuracy(0.05, 0.05)])
def test_a_state_cannot_claim_more_accuracy_than_it_has(sound, claimed):
    with pytest.raises(CorruptSummaryError, match="over its capacity"):
        check(replace(sound, accuracy=claimed))


def test_one_margin_cannot_lend_counts_to_the_other(sound):
    x, y = sound.x, sound.y
    longer, shorter = x._replace(hi=np.append(x.hi, y.hi[0])), y._replace(hi=y.hi[1:])
    with pytest.raises(CorruptSummaryError, match="differ in length"):
        check(replace(sound, x=longer, y=shorter))


def test_a_strip_cannot_reach_past_the_y_margin():
    with pytest.raises(CorruptSummaryError, match="past the y margin"):
        check(replace(summarize(1, 2).state, y=summarize(1, 3).state.y))


def test_an_edge_between_atoms_must_have_a_certain_enough_rank():
    state = deepcopy(summarize([1.0] * 10 + [np.nextafter(1, 2)] * 10, [0] * 20).state)
    state.x.hi[1] += 1
    with pytest.raises(CorruptSummaryError, match="less certain"):
        check(state)
