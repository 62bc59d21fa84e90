import pytest

from copulastream import InvalidInputError
from copulastream.cells.spec import Spec
from copulastream_server.aggregator.retention import Retention
from copulastream_server.limits import Limits
from copulastream_server.link.horizon import Horizon
from tests.support.pushing import MemoryOutbox, catch_up, courier_of, table_of

DAY = 86_400


class Clock:
    def __init__(self, day):
        self.day = day

    def __call__(self):
        return (self.day + 0.5) * DAY


def days_in(aggregator):
    return [key.window // DAY for key in aggregator.view().keys]


def test_an_expired_window_never_comes_back(start, tmp_path):
    clock = Clock(3)
    aggregator = start(tmp_path / "state", retention=Retention(["2d"], clock))
    assert aggregator.upload(table_of(40, days=range(4)), "lab").expired_rows == 10
    assert days_in(aggregator) == [1, 2, 3] and aggregator.pair().n == 30
    clock.day = 4
    aggregator.expire()
    assert days_in(aggregator) == [2, 3] and aggregator.pair().n == 20

    clock.day = 0
    aggregator.expire()
    aggregator.close()
    aggregator = start(tmp_path / "state")
    catch_up(courier_of(MemoryOutbox().put(table_of(40, days=range(4))), aggregator))
    assert days_in(aggregator) == [2, 3] and aggregator.pair().n == 40
    assert [each.holdings[0].rows for each in aggregator.status().senders] == [20, 20]


def test_the_horizon_flows_down_through_sites_to_workers(start):
    site, top, told = start(), start(retention=Retention(["1d"], Clock(3))), []
    outbox = MemoryOutbox().put(table_of(40, days=range(4)))
    below = courier_of(outbox, site, lambda *horizon: told.append(horizon))
    catch_up(below, site.as_site_of(top), below)
    assert days_in(top) == days_in(site) == [2, 3] and told == [("s", 2 * DAY)]


def test_a_site_may_keep_less_than_its_upstream(start):
    clock = Clock(1)
    site, top = start(retention=Retention(["1d"], clock)), start()
    site.upload(table_of(20, days=range(2)), "lab")
    catch_up(above := site.as_site_of(top))
    clock.day = 2
    site.expire()
    catch_up(above, site.as_site_of(top))
    assert days_in(site) == [1] and days_in(top) == [0, 1]


def test_a_worker_whose_spec_is_refused_is_not_told_to_delete_anything(start):
    aggregator, told = start(retention=Retention(["1d"], Clock(9))), []
    aggregator.upload(table_of(5, days=[9]), "lab")
    outbox = MemoryOutbox().put(table_of(5, days=[0], epsilon=0.05))
    catch_up(courier := courier_of(outbox, aggregator, lambda *horizon: told.append(horizon)))
    assert courier.refusals() and not told


def test_cells_refused_for_want_of_room_are_taken_when_others_expire(start):
    clock = Clock(1)
    aggregator = start(limits=Limits(cells=2), retention=Retention(["1d"], clock))
    catch_up(courier := courier_of(MemoryOutbox().put(table_of(30, days=range(3))), aggregator))
    assert days_in(aggregator) == [0, 1]
    clock.day = 2
    aggregator.expire()
    catch_up(courier)
    assert days_in(aggregator) == [1, 2] and aggregator.view().coverage().complete


def test_a_stream_may_have_its_own_retention_and_one_without_windows_has_none():
    retention = Retention(["10d", "short=1d"], Clock(20))
    daily, monthly = (Spec.of(time="t", window=length) for length in ("1d", "1mo"))
    assert retention.horizon("short", daily) == Horizon(19 * DAY)
    assert retention.horizon("other", daily) == Horizon(10 * DAY)
    assert retention.horizon("other", monthly) == Horizon(0)
    assert retention.horizon("short", Spec.of()) == Horizon()


@pytest.mark.parametrize("settings", [["30"], ["0d"], ["1w"], ["=1d"], ["s=forever"], ["1d", "2d"]])
def test_a_wrong_retention_is_refused(settings):
    with pytest.raises(InvalidInputError):
        Retention(settings)
