"""Every row that a sender has is counted, or deleted on purpose, or reported as left out."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from copulastream.v1 import aggregator_pb2 as pb
from copulastream_client import UnavailableError
from copulastream_server.limits import Limits
from copulastream_server.link import Sender
from copulastream_server.link import courier as courier_module
from tests.support.disks import fill, on_a_small_disk
from tests.support.pushing import ALL, LocalAggregator, MemoryOutbox, catch_up, courier_of, table_of

DAY = 86_400
MANY_DAYS = range(11)
"""More cells than go in one push."""


@pytest.fixture(autouse=True)
def small_pushes(monkeypatch):
    monkeypatch.setattr(courier_module, "_PUSH_CELLS", 10)


def worker(name, rows, run="1", **keywords):
    return MemoryOutbox(name, run).put(table_of(rows, **keywords))


def coverage(aggregator):
    return aggregator.view().coverage()


@contextmanager
def cut_off(aggregator, after_pushes):
    """The connection to the aggregator breaks after some pushes, which must happen within the block."""
    push, allowed = aggregator.push, iter(range(after_pushes))

    def push_until_cut(requests):
        if next(allowed, None) is None:
            raise UnavailableError("cut off")
        return push(requests)

    aggregator.push = push_until_cut
    with pytest.raises(UnavailableError, match="cut off"):
        yield
    del aggregator.push


def test_a_sender_past_the_limit_makes_answers_incomplete_until_there_is_room(start):
    aggregator = start(limits=Limits(senders=2))
    couriers = [courier_of(worker("w", 100, run), aggregator) for run in "123"]
    catch_up(*couriers)
    assert coverage(aggregator).rows == 200 and not coverage(aggregator).complete
    assert "worker/w/3" in (why := coverage(aggregator).left_out[0]) and "--limit senders=N" in why

    aggregator.drop("worker/w/1", "")
    catch_up(*couriers)
    assert coverage(aggregator).rows == 200 and coverage(aggregator).complete


def test_a_stream_that_a_site_has_no_room_for_is_incomplete_at_the_top(start):
    site, middle, top = start(limits=Limits(streams=1)), start(), start()
    site.upload(table_of(5), "lab", stream="other")
    top.upload(table_of(7), "top")
    catch_up(courier_of(worker("w", 10), site), site.as_site_of(middle), middle.as_site_of(top))
    assert coverage(top).rows == 7 and "--limit streams=N" in " ".join(coverage(top).left_out)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 1, 0), (1, 2, 0)])
def test_sites_of_different_accuracies_all_count_at_the_looser_one(start, order):
    top, tight, loose = start(), start(), start()
    tables = table_of(3000, 1), table_of(3000, 2, epsilon=0.02), table_of(3000, 3)
    tight.upload(tables[0], "one")
    loose.upload(tables[1], "two")
    couriers = tight.as_site_of(top), loose.as_site_of(top), courier_of(MemoryOutbox().put(tables[2]), top)
    catch_up(*(couriers[at] for at in order))
    assert coverage(top).rows == 9000 and coverage(top).complete
    assert top.pair().accuracy.epsilon == 0.02
    top.pair().validate()

    top.drop(loose.id, "")
    assert top.pair().n == 6000 and top.pair().accuracy.epsilon == 0.01
    top.pair().validate()


def test_a_site_with_other_labels_makes_answers_incomplete(start):
    top, one, other = start(), start(), start()
    one.upload(table_of(10), "one")
    other.upload(table_of(10, group=["a"]), "other")
    catch_up(one.as_site_of(top), other.as_site_of(top))
    assert coverage(top).rows == 10 and not coverage(top).complete
    assert other.id in (why := coverage(top).left_out[0]) and "another spec" in why


def test_an_aggregator_that_is_refilling_says_so_also_upstream_and_after_a_restart(start, tmp_path):
    site, top, outbox = start(tmp_path / "site"), start(), worker("w", 220, days=MANY_DAYS)
    with cut_off(site, after_pushes=1):
        catch_up(courier_of(outbox, site))
    site.close()
    site = start(tmp_path / "site")
    catch_up(above := site.as_site_of(top))
    for each in (site, top):
        assert coverage(each).rows == 200 and not coverage(each).complete
        assert "200 of its 220 rows" in coverage(each).left_out[0] and coverage(each).pending_rows == 20

    # The site is whole now, but the top is not until the site's last cells have arrived.
    catch_up(courier_of(outbox, site))
    with cut_off(top, after_pushes=0):
        catch_up(above)
    assert coverage(site).complete and not coverage(top).complete
    catch_up(above)
    assert (coverage(top).rows, coverage(top).complete, coverage(top).pending_rows) == (220, True, 0)


def test_a_view_from_before_the_missing_rows_arrived_is_not_called_complete(aggregator):
    courier = courier_of(worker("w", 220, days=MANY_DAYS), aggregator)
    with cut_off(aggregator, after_pushes=1):
        catch_up(courier)
    assert aggregator.view().n == 200
    catch_up(courier)
    shown = aggregator.views.read("s", ALL, lambda snapshot: snapshot.coverage())
    assert (shown.rows, shown.complete) == (200, False)


def test_rows_on_their_way_are_counted_at_every_level_and_missed_once_their_sender_has_ended(start):
    site, top, outbox = start(), start(), worker("w", 10, days=[0])
    catch_up(below := courier_of(outbox, site), above := site.as_site_of(top))
    outbox.put(table_of(220, days=MANY_DAYS))
    with cut_off(site, after_pushes=1):
        catch_up(below)
    catch_up(above)
    for each in (site, top):
        assert (coverage(each).rows, coverage(each).pending_rows, coverage(each).complete) == (
            200,
            20,
            True,
        )

    # The worker comes back from a backup that has only its first rows.
    restored = worker("w", 10, days=[0])
    restored.sender = replace(restored.sender, stopped=True)
    courier_of(restored, site).deliver()
    catch_up(above)
    assert "200 of its 220 rows" in coverage(top).left_out[0]
    site.retire("w")
    catch_up(above)
    assert (coverage(top).rows, coverage(top).pending_rows, coverage(top).complete) == (200, 0, True)


def test_rows_that_vanish_for_no_known_reason_are_missed(aggregator):
    catch_up(courier := courier_of(worker("w", 30, group=["a", "b", "c"]), aggregator))
    with aggregator.store.folder.transaction() as db:
        db.execute("DELETE FROM contributions WHERE id = 1")
    catch_up(courier)
    assert "20 of its 30 rows" in coverage(aggregator).left_out[0]


def test_windows_that_expire_are_not_missed(start):
    site, top, outbox = start(), start(), worker("w", 40, days=range(4))
    catch_up(below := courier_of(outbox, site), above := site.as_site_of(top))
    top.expire_before("s", 2 * DAY)
    for courier in (above, below, above, courier_of(outbox, site), site.as_site_of(top)):
        for step in (courier.deliver, courier.heartbeat):
            step()
            assert (coverage(top).rows, coverage(top).pending_rows, coverage(top).left_out) == (20, 0, ())
            assert coverage(site).complete


def test_the_advice_and_the_drop_say_how_many_rows_only_a_lost_site_holds(start):
    old, new, top = start(), start(), start()
    stays = worker("stays", 100)
    for outbox in (stays, worker("left", 30), worker("gone", 7)):
        catch_up(courier_of(outbox, old))
    catch_up(old.as_site_of(top), courier_of(stays.put(table_of(120)), new), new.as_site_of(top))
    (advice,) = coverage(top).left_out
    assert f"20 rows are held only by site/{new.id}, and 37 only by site/{old.id}" in advice
    assert {each.holdings[0].sole_rows for each in top.status().senders} == {20, 37}

    response = top.servicer.Drop(pb.DropRequest(sender=old.id), None)
    assert (response.rows, response.sole_rows) == (137, 37)
    assert coverage(top).rows == 120 and coverage(top).complete


def test_the_silence_of_a_worker_whose_folder_was_copied_is_reported(start, tmp_path):
    aggregator, original, copied = start(tmp_path / "state"), worker("w", 10), worker("w", 10)
    copied.sender = replace(copied.sender, address="the copy", stopped=True)
    own_run = MemoryOutbox("w", "2")
    own_run.sender = replace(own_run.sender, address="the copy")

    def start_the_copy():
        courier_of(copied, aggregator).deliver()
        catch_up(courier_of(own_run, aggregator))

    catch_up(alive := courier_of(original, aggregator))
    start_the_copy()
    catch_up(alive, alive)
    aggregator.roster.senders()[original.sender.id].heard -= 500
    assert coverage(aggregator).quietest_seconds >= 500

    aggregator.roster.save()
    aggregator.close()
    aggregator = start(tmp_path / "state")
    start_the_copy()
    assert coverage(aggregator).quietest_seconds >= 500 and coverage(aggregator).rows == 10


@pytest.mark.slow
@on_a_small_disk(megabytes=24)
def test_a_mark_of_incompleteness_outlasts_a_full_disk_and_a_restart(disk):
    top = LocalAggregator(disk / "top")
    top.upload(table_of(10), "lab")
    site = Sender.site("far", "run", "site").encode()
    list(top.sync(pb.SyncRequest(sender=site)))
    fill(disk)
    report = pb.SiteReport(omissions=["Some rows never came."])
    top.heartbeat(pb.HeartbeatRequest(sender=site, reports={"s": report}))
    top.close()
    assert coverage(LocalAggregator(disk / "top")).left_out == ("Some rows never came.",)


def test_a_run_that_began_while_its_worker_missed_a_drop_goes_with_the_stream(aggregator):
    catch_up(courier_of(worker("w", 600), aggregator))
    aggregator.drop("", "s")
    later, discarded = worker("w", 400, run="2"), []
    later.earlier_runs = lambda stream: ["worker/w/1"]
    later.discard = lambda stream: discarded.append(stream) or True
    catch_up(courier_of(later, aggregator))
    assert discarded == ["s"] and not aggregator.store.streams
    aggregator.upload(table_of(5), "lab")
    assert coverage(aggregator).rows == 5 and coverage(aggregator).complete


def test_rows_that_were_forgotten_at_their_worker_are_no_longer_expected(aggregator):
    aggregator.upload(table_of(5), "lab")
    catch_up(courier_of(worker("w", 10, group=["a"]), aggregator))
    assert not coverage(aggregator).complete
    emptied = MemoryOutbox("w")
    emptied.forgotten = lambda: ["s"]
    courier_of(emptied, aggregator).deliver()
    assert coverage(aggregator).complete and not any(each.refusals for each in aggregator.status().senders)


def test_status_shows_the_senders_below_a_site_and_a_cycle_cannot_swell_them(start):
    site, middle, top = start(), start(), start()
    links = [site.as_site_of(middle), middle.as_site_of(top)]
    catch_up(courier_of(worker("w", 10), site), *links)
    ((below,),) = [each.senders for each in top.status().senders]
    assert (below.id, [(each.id, each.holdings[0].rows) for each in below.senders]) == (
        f"site/{site.id}",
        [("worker/w/1", 10)],
    )
    catch_up(*[*links, top.as_site_of(site)] * 6)

    def depth(senders):
        return max((1 + depth(each.senders) for each in senders), default=0)

    assert depth(top.status().senders) == 9


@pytest.mark.filterwarnings("ignore:.*over a year ahead")
def test_rows_dated_far_ahead_are_counted_and_pointed_out(aggregator, caplog):
    year_2500 = int(np.datetime64("2500-01-01").astype(int))
    catch_up(courier_of(worker("w", 30, days=[0, 1, year_2500]), aggregator))
    assert "dated in the future, up to 2500-01-01" in caplog.text and coverage(aggregator).rows == 30
    assert aggregator.status().warnings[0].startswith("10 rows of s are dated in the future")
