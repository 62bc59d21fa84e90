"""Roll-ups at an aggregator, step by step. test_delivery.py mixes them with every kind of mishap."""

import pytest

from copulastream import IncompatibleSummaryError, InvalidInputError, TableSummary
from copulastream.cells.rolled import Rolled
from copulastream_server.aggregator.retention import Retention
from copulastream_server.aggregator.rollups import Rollups
from copulastream_server.limits import Limits
from copulastream_server.link import courier as couriers
from tests.support.pushing import MemoryOutbox, catch_up, courier_of

HOUR, START = 3600, 1_700_006_400
FIRST_HOUR = Rolled.of({"1h": START + HOUR})


class NeverRollsUp(MemoryOutbox):
    """As a sender of the first release does. tests/release runs a real one."""

    def rolled(self, stream):
        return None


def minutes(*numbers):
    table = TableSummary(time="at", window="1min")
    table.update({"x": numbers, "y": numbers, "at": [START + 60 * each for each in numbers]})
    return table


def finish(aggregator):
    while aggregator.roll_up_some():
        pass
    return aggregator.store.stream("s").cells


def shown(aggregator):
    """The rows of each window, by the minute at which it starts."""
    return {(window.start - START) // 60: n for window, n in aggregator.view().rows_by_window().items()}


def test_answers_change_when_the_watermark_moves_and_not_when_the_cells_are_merged(aggregator):
    catch_up(*(courier_of(MemoryOutbox(name).put(minutes(1, 2, 59, 60)), aggregator) for name in "ab"))
    aggregator.roll_up("s", FIRST_HOUR)
    assert shown(aggregator) == {0: 6, 60: 2} and aggregator.store.stream("s").cells == 4
    assert finish(aggregator) == 2 and shown(aggregator) == {0: 6, 60: 2} and aggregator.pair().n == 8
    aggregator.drop("worker/a/1", "")
    assert shown(aggregator) == {0: 3, 60: 1}


def test_a_push_that_was_cut_short_is_not_taken_for_the_whole_window(aggregator, monkeypatch):
    monkeypatch.setattr(couriers, "_PUSH_CELLS", 2)
    outbox = MemoryOutbox().put(minutes(0, 1, 2))
    (courier := courier_of(outbox, aggregator)).collect()
    courier.push_some("s")
    aggregator.roll_up("s", FIRST_HOUR)
    assert (
        finish(aggregator) == 2 and shown(aggregator) == {0: 2} and not aggregator.view().coverage().complete
    )
    # All three cells have one version, so only the cut tells that the long cell must be pushed.
    catch_up(courier_of(outbox, aggregator))
    assert finish(aggregator) == 1 and shown(aggregator) == {0: 3} and aggregator.view().coverage().complete


def test_a_sender_that_returns_with_nothing_new_pushes_nothing(aggregator):
    catch_up(courier_of(outbox := MemoryOutbox().put(minutes(1, 2)), aggregator))
    aggregator.roll_up("s", FIRST_HOUR)
    finish(aggregator)
    catch_up(courier_of(outbox, aggregator))
    assert outbox.reads == 2 and outbox.rolled("s") == FIRST_HOUR and aggregator.view().coverage().complete


def test_the_cells_of_a_sender_that_never_rolls_up_stay_apart(aggregator):
    catch_up(courier := courier_of(outbox := NeverRollsUp().put(minutes(1, 2)), aggregator))
    aggregator.roll_up("s", FIRST_HOUR)
    assert finish(aggregator) == 2
    outbox.put(minutes(2, 2, 3))
    catch_up(courier)
    assert shown(aggregator) == {0: 4} and aggregator.view().coverage().complete


def test_a_sender_that_goes_back_to_short_cells_is_refused(aggregator):
    catch_up(courier_of(MemoryOutbox().put(minutes(1, 2)), aggregator))
    aggregator.roll_up("s", FIRST_HOUR)
    finish(aggregator)
    catch_up(courier := courier_of(NeverRollsUp().put(minutes(1, 2)), aggregator))
    assert isinstance(courier.refusals()["s"], IncompatibleSummaryError)
    assert shown(aggregator) == {0: 2} and "upgrade it" in aggregator.view().coverage().left_out[0]


def test_a_source_that_comes_by_minutes_one_way_and_by_hours_another_counts_once(start):
    top, site = start(), start()
    outbox = MemoryOutbox().put(minutes(0, 1, 2))
    catch_up(courier_of(outbox, site), site.as_site_of(top))
    outbox.append(minutes(3)).roll_up("s", FIRST_HOUR)
    catch_up(courier_of(outbox, top))
    assert shown(top) == {0: 4} and top.view().coverage().complete


def test_a_stream_that_a_site_drops_is_emptied_upstream(start):
    top, site = start(), start()
    catch_up(courier_of(MemoryOutbox().put(minutes(1, 2, 61)), site), above := site.as_site_of(top))
    site.drop("", "s")
    top.roll_up("s", FIRST_HOUR)
    finish(top)
    catch_up(above)
    assert top.view().n == 0


def test_a_stream_at_its_limit_of_cells_can_still_roll_up(start):
    aggregator = start(limits=Limits(cells=2))
    catch_up(courier := courier_of(outbox := MemoryOutbox().put(minutes(1, 2)), aggregator))
    aggregator.roll_up("s", FIRST_HOUR)
    catch_up(courier)
    for late in (3, 61):
        outbox.append(minutes(late))
        catch_up(courier)
    assert shown(aggregator) == {0: 3, 61: 1}


def test_retention_keeps_a_rolled_up_window_whole(start):
    now = START + 5 * HOUR + 1800
    aggregator = start(retention=Retention(["5h"], lambda: now), rollups=Rollups(["1h@2h"], lambda: now))
    aggregator.upload(minutes(1, 45, 61), "lab")
    finish(aggregator)
    aggregator.expire()
    assert shown(aggregator) == {0: 2, 60: 1}
    now += 1800
    aggregator.expire()
    assert shown(aggregator) == {60: 1}


def test_a_window_that_retention_has_cut_is_not_rolled_up(start, tmp_path):
    now = START + 5 * HOUR + 1800
    retention = Retention(["5h"], lambda: now)
    (aggregator := start(tmp_path / "state", retention=retention)).upload(minutes(1, 45, 61, 62), "lab")
    aggregator.close()
    aggregator = start(tmp_path / "state", retention=retention, rollups=Rollups(["1h@2h"], lambda: now))
    finish(aggregator)
    assert shown(aggregator) == {45: 1, 61: 1, 62: 1} and "until its oldest" in aggregator.doubts()[0]
    now += 1800
    aggregator.expire()
    assert finish(aggregator) == 1 and shown(aggregator) == {60: 2}


def test_a_setting_that_does_nothing_is_reported(start):
    aggregator = start(rollups=Rollups(["s=5min@1d", "z=1h@1d"]))
    aggregator.upload(minutes(1).coarsened("10min"), "lab")
    assert ["windows of 10min" in each or "no stream 'z'" in each for each in aggregator.doubts()] == [
        True,
        True,
    ]


@pytest.mark.parametrize("setting", ["", "1h", "1h@", "2h@1d", "1h@0d", "1h@1d,1h@2d", "1h@2 days", "=1h@1d"])
def test_a_bad_setting_is_refused(setting):
    with pytest.raises(InvalidInputError):
        Rollups([setting])
