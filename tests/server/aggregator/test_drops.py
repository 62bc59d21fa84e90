import pytest

from copulastream import InvalidInputError
from copulastream_client import NotFoundError
from copulastream_wire.errors import DroppedError, StreamDroppedError
from tests.support.pushing import ALL, MemoryOutbox, catch_up, courier_of, table_of


def test_a_dropped_sender_stays_out_through_a_restart_until_it_is_let_back_in(start, tmp_path):
    aggregator, outbox = start(tmp_path / "state"), MemoryOutbox("w").put(table_of(10))
    catch_up(courier_of(outbox, aggregator))
    aggregator.upload(table_of(3), "lab")
    assert aggregator.pair().n == 13
    assert aggregator.drop("worker/w/1", "") == (["worker/w/1"], 10, 10)
    assert aggregator.pair().n == 3

    aggregator.close()
    aggregator = start(tmp_path / "state")
    catch_up(courier := courier_of(outbox.put(table_of(20)), aggregator))
    assert aggregator.pair().n == 3 and isinstance(courier.refusals()["s"], DroppedError)
    assert [each.sender for each in aggregator.status().dropped] == ["worker/w/1"]

    aggregator.drop("worker/w", "", undo=True)
    catch_up(courier)
    assert aggregator.pair().n == 23 and not courier.refusals()


def test_a_worker_stands_for_its_runs_and_for_no_other_worker(aggregator):
    for name, run in (("w", "1"), ("w", "2"), ("w2", "1")):
        catch_up(courier_of(MemoryOutbox(name, run).put(table_of(10)), aggregator))
    assert aggregator.drop("w", "") == (["worker/w/1", "worker/w/2"], 20, 20)
    assert [each.id for each in aggregator.status().senders] == ["worker/w2/1"]


def test_a_sender_can_be_dropped_from_one_stream(aggregator):
    courier = courier_of(MemoryOutbox().put(table_of(10)).put(table_of(20), "t"), aggregator)
    catch_up(courier)
    aggregator.drop("w", "t")
    catch_up(courier)
    assert (aggregator.view().n, aggregator.view(stream="t").n) == (10, 0)
    assert list(courier.refusals()) == ["t"]


def test_a_dropped_stream_comes_back_by_no_route_but_its_name_can_be_used_again(start):
    site, top = start(), start()
    direct, behind = MemoryOutbox("direct").put(table_of(10)), MemoryOutbox("behind").put(table_of(10))
    couriers = courier_of(direct, top), courier_of(behind, site), site.as_site_of(top)
    catch_up(*couriers)
    assert top.pair().n == 20
    assert top.drop("", "s").senders == ["worker/behind/1", "worker/direct/1"]

    catch_up(*couriers, courier_of(behind, top))
    assert isinstance(couriers[0].refusals()["s"], StreamDroppedError)
    assert "drop the stream at the site too" in str(couriers[2].refusals()["s"])
    with pytest.raises(NotFoundError):
        top.pair()

    site.drop("", "s")
    site.upload(table_of(7, epsilon=0.05), "new")
    catch_up(*couriers)
    assert top.pair().n == 7 and top.view().coverage().complete


def test_a_source_is_asked_to_discard_a_dropped_stream(aggregator):
    outbox, discarded = MemoryOutbox().put(table_of(10)), []
    outbox.discard = lambda stream: discarded.append(stream) or True
    catch_up(courier := courier_of(outbox, aggregator))
    aggregator.drop("", "s")
    catch_up(courier)
    assert discarded == ["s"] and not courier.refusals()


@pytest.mark.parametrize(
    ("sender", "stream", "undo", "cause"),
    [
        ("nobody", "", False, "no sender"),
        ("", "t", False, "no stream 't'"),
        ("lab", "t", False, "no stream 't'"),
        ("lab", "", True, "no drop of lab"),
        ("upload", "", False, "no sender"),
    ],
)
def test_a_wrong_name_drops_nothing(aggregator, sender, stream, undo, cause):
    aggregator.upload(table_of(3), "lab")
    with pytest.raises(NotFoundError, match=cause):
        aggregator.drop(sender, stream, undo=undo)
    assert aggregator.view().n == 3 and not aggregator.status().dropped


def test_a_name_with_two_meanings_is_refused(start):
    site, top = start(), start()
    catch_up(site.as_site_of(top))
    top.upload(table_of(3), site.id)
    with pytest.raises(InvalidInputError, match="give the whole id"):
        top.drop(site.id, "")


def test_the_view_of_a_dropped_stream_is_not_shown_for_its_successor(aggregator):
    aggregator.upload(table_of(10), "lab")
    assert aggregator.view().n == 10
    aggregator.drop("", "s")
    catch_up(courier_of(MemoryOutbox().put(table_of(3)), aggregator))
    assert aggregator.views.read("s", ALL, lambda snapshot: snapshot.n) == 3


def test_letting_a_worker_back_in_does_not_bring_back_a_dropped_stream(aggregator):
    courier = courier_of(MemoryOutbox().put(table_of(10)).put(table_of(20), "t"), aggregator)
    catch_up(courier)
    aggregator.drop("", "s")
    aggregator.drop("w", "")
    aggregator.drop("w", "", undo=True)
    catch_up(courier)
    assert [(each.name, each.rows) for each in aggregator.status().streams] == [("t", 20)]
