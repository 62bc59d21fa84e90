"""Summaries and answers that a release pickled open whole."""

import pickle

import numpy as np
import pytest

from tests.release.pickles import X, Y, content
from tests.support.worker_fixture import FIXTURES
from tests.support.workers import assert_holds

PICKLES = {
    version: pickle.loads((FIXTURES / f"pickles-{version}.pickle").read_bytes())
    for version in ("0.1.0", "0.2.0")
}


def only_what_was_in(released, present):
    """`present` without the fields that have been added since the release."""
    if isinstance(released, dict):
        return {name: only_what_was_in(each, present[name]) for name, each in released.items()}
    if isinstance(released, list):
        return [only_what_was_in(*both) for both in zip(released, present, strict=True)]
    return present


@pytest.mark.parametrize(("version", "name"), [(each, name) for each in PICKLES for name in PICKLES[each]])
def test_it_has_its_content_and_can_be_shown_and_pickled_again(version, name):
    data, released = PICKLES[version][name]
    first = pickle.loads(data)
    for each in (first, pickle.loads(pickle.dumps(first))):
        # `content` reads every field, so it also fails on a new one that old pickles leave unset.
        np.testing.assert_equal(only_what_was_in(released, content(each)), released)
        assert repr(each) == repr(first)


def opened(version, *names):
    return (pickle.loads(PICKLES[version][name][0]) for name in names)


@pytest.mark.parametrize("version", PICKLES)
def test_summaries_hold_their_rows_and_take_more(version):
    pair, turned, table = opened(version, "pair", "transposed pair", "table")
    assert_holds(turned, Y, X)
    assert_holds(table.pair("x", "y"), X, Y)
    pair.update(Y, X)
    assert_holds(pair, np.r_[X, Y], np.r_[Y, X])


def test_a_question_can_still_be_asked():
    table, question = opened("0.2.0", "table", "question")
    late = np.sort(Y[X > 60])
    answer = table.ask([question])[0].value
    assert answer.lower <= late[int(np.ceil(0.9 * len(late))) - 1] <= answer.upper
