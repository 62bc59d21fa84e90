from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.windows import NO_TIME
from copulastream_server.link.erasure import Erasure

SPEC = Spec.of(by="customer", time="t", window="1h")
HOUR, DAY = 3600, 86_400


def erasure(where=(), since=None, until=None):
    return Erasure("id", "s", where, since, until, 0.0)


def keys(*starts, customer="acme"):
    return {CellKey((customer,), start) for start in starts}


def test_a_label_takes_rows_without_a_time_too_and_a_range_does_not():
    stored = keys(NO_TIME, 0, HOUR) | keys(0, customer="other")
    assert erasure((("customer", ("acme",)),)).sort(SPEC, Rolled(), stored) == (keys(NO_TIME, 0, HOUR), set())
    assert erasure(since=HOUR).sort(SPEC, Rolled(), stored) == (keys(HOUR), set())


def test_a_rolled_up_window_goes_only_if_all_of_it_is_named():
    stored, rolled = keys(0, DAY, 2 * DAY, 2 * DAY + HOUR), Rolled.of({"1d": 2 * DAY})
    assert erasure(since=HOUR, until=2 * DAY + HOUR).sort(SPEC, rolled, stored) == (
        keys(DAY, 2 * DAY),
        keys(0),
    )


def test_a_label_that_has_yet_to_be_added_here_is_empty_in_every_cell():
    assert erasure((("site", ("",)),)).sort(SPEC, Rolled(), keys(0)) == (keys(0), set())


def test_a_stream_that_only_shares_the_name_loses_nothing():
    assert erasure((("site", ("acme",)),)).sort(SPEC, Rolled(), keys(0)) == (set(), set())
    assert erasure(until=DAY).sort(Spec.of(by="customer"), Rolled(), keys(NO_TIME)) == (set(), set())
