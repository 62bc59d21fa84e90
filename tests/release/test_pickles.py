"""Summaries and answers that a release pickled open whole."""

import pickle

import numpy as np
import pytest

from tests.release.pickles import X, Y, content
from tests.support.worker_fixture import FIXTURES
from tests.support.workers import assert_holds

PICKLES = pickle.loads((FIXTURES / "pickles-0.1.0.pickle").read_bytes())


def only_what_was_in(released, present):
    """`present` without the fields that have been added since the release."""
    if isinstance(released, dict):
        return {name: only_what_was_in(each, present[name]) for name, each in released.items()}
    if isinstance(released, list):
        return [only_what_was_in(*both) for both in zip(released, present, strict=True)]
    return present


@pytest.mark.parametrize("name", PICKLES)
def test_it_has_its_content_and_can_be_shown_and_pickled_again(name):
    data, released = PICKLES[name]
    opened = pickle.loads(data)
    for each in (opened, pickle.loads(pickle.dumps(opened))):
        # `content` reads every field, so it also fails on a new one that old pickles leave unset.
        np.testing.assert_equal(only_what_was_in(released, content(each)), released)
        assert repr(each) == repr(opened)


def test_summaries_hold_their_rows_and_take_more():
    pair, turned, table = (pickle.loads(PICKLES[name][0]) for name in ("pair", "transposed pair", "table"))
    assert_holds(turned, Y, X)
    assert_holds(table.pair("x", "y"), X, Y)
    pair.update(Y, X)
    assert_holds(pair, np.r_[X, Y], np.r_[Y, X])
