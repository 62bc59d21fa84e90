import shutil

import pytest

from copulastream.v1 import aggregator_pb2 as pb
from copulastream_client import ConflictError, NotFoundError
from copulastream_server.limits import Limits
from tests.support.pushing import MemoryOutbox, catch_up, courier_of, table_of


def worker(name, rows, **keywords):
    return MemoryOutbox(name).put(table_of(rows, **keywords))


def test_rows_silence_and_omissions_reach_the_top_through_any_depth(start):
    chain = [start(limits=Limits(cells=1)), start(), start(), start()]
    outbox = worker("w", 100, group=["a", "b"])
    catch_up(courier_of(outbox, chain[0]), courier_of(worker("v", 7, group=["a"]), chain[2]))
    chain[0].roster.senders()[outbox.sender.id].heard -= 500
    catch_up(*(chain[i].as_site_of(chain[i + 1]) for i in range(3)))
    coverage = chain[-1].view().coverage()
    assert (coverage.rows, coverage.sources) == (57, 2) and coverage.quietest_seconds >= 500
    assert f"aggregator {chain[0].id} refuses rows of worker/w/1" in coverage.left_out[0]


def test_a_restarted_site_pushes_only_what_differs_and_its_earlier_run_is_refused(start):
    site, top, outbox = start(), start(), worker("w", 30, group=["a", "b", "c"])
    below, earlier = courier_of(outbox, site), site.as_site_of(top)
    catch_up(below, earlier)
    outbox.put(table_of(15, group=["a"]))
    catch_up(below, site.as_site_of(top))
    assert top.view().n == 35 and top.stored_cells == 4
    with pytest.raises(ConflictError, match="a later run"):
        catch_up(earlier)
    assert "a later run" in str(earlier.refusals()["s"]) and top.stored_cells == 4


def test_a_delayed_call_of_a_dead_run_cannot_take_over(start):
    site, top = start(), start()
    dead, live = site.as_site_of(top), site.as_site_of(top)
    catch_up(live)
    (response,) = top.sync(pb.SyncRequest(sender=dead.outbox.sender.encode()))
    assert response.other_site_run == live.outbox.sender.site_run
    site.upload(table_of(5), "lab")
    catch_up(live)
    assert top.view().n == 5


def test_a_site_restored_from_a_backup_continues_above_what_upstream_holds(start, tmp_path):
    site, top, outbox = start(tmp_path / "site"), start(), worker("w", 10)
    catch_up(courier_of(outbox, site), site.as_site_of(top))
    site.close()
    shutil.copytree(tmp_path / "site", tmp_path / "backup")
    site = start(tmp_path / "site")
    below, above = courier_of(outbox, site), site.as_site_of(top)
    for rows in (20, 30, 40):
        outbox.put(table_of(rows))
        catch_up(below, above)

    restored = start(tmp_path / "backup")
    catch_up(courier_of(outbox.put(table_of(45)), restored), restored.as_site_of(top))
    assert top.view().n == 45


def test_a_rebuilt_site_stands_for_the_old_one_once_it_covers_it(start):
    old, new, top = start(), start(), start()
    one, two = worker("one", 100), worker("two", 50)
    catch_up(courier_of(one, old), courier_of(two, old), old.as_site_of(top))
    above = new.as_site_of(top)
    catch_up(courier_of(one.put(table_of(120)), new), above)
    assert top.view().n == 150 and not top.view().coverage().complete
    catch_up(courier_of(two, new), above)
    assert top.view().n == 170 and top.view().coverage().complete
    counted = {each.id: each.holdings[0].counted_rows for each in top.status().senders}
    assert counted == {f"site/{old.id}": 0, f"site/{new.id}": 170}


def test_a_moved_worker_is_reported_until_it_is_dropped_at_its_old_site(start):
    east, west, top = start(), start(), start()
    moved, links = worker("moved", 100), [east.as_site_of(top), west.as_site_of(top)]
    catch_up(courier_of(moved, east), courier_of(worker("e", 10), east), courier_of(worker("w", 20), west))
    catch_up(courier_of(moved, west), *links)
    (report,) = top.view().coverage().left_out
    assert top.view().n == 120 and list(top.status().streams[0].omissions) == [report]
    assert all(name in report for name in (east.id, west.id, "worker/moved/1"))

    with pytest.raises(NotFoundError, match="drop it there"):
        top.drop("worker/moved", "")
    east.drop("worker/moved", "")
    catch_up(*links)
    assert top.view().n == 130 and top.view().coverage().complete


@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.parametrize("drop", [("w", ""), ("", "s")])
def test_cells_that_become_empty_are_emptied_upstream(start, drop, restarted):
    site, top = start(), start()
    above = site.as_site_of(top)
    catch_up(courier_of(worker("w", 10, group=["a", "b"]), site), above)
    site.drop(*drop)
    catch_up(site.as_site_of(top) if restarted else above)
    assert top.view().n == 0 and top.view().keys == ()


def test_an_aggregator_that_is_its_own_upstream_counts_once_and_says_so(aggregator):
    aggregator.upload(table_of(10), "lab")
    catch_up(above := aggregator.as_site_of(aggregator))
    assert aggregator.view().n == 10 and "cycle" in str(above.refusals()["s"])


def test_an_upload_counts_once_by_whichever_way_it_comes(start):
    site, top = start(), start()
    above = site.as_site_of(top)
    for each in (site, top):
        each.upload(table_of(10, group=["a"]), "lab")
    catch_up(above)
    assert top.view().n == 10
    top.upload(table_of(4, group=["b"]), "lab", 2)
    assert top.view().n == 4 and top.view().coverage().complete


def test_two_versions_of_an_upload_in_different_cells_are_reported(start):
    site, top = start(), start()
    above = site.as_site_of(top)
    site.upload(table_of(10, group=["misspelt"]), "lab")
    top.upload(table_of(10, group=["right"]), "lab", 2)
    catch_up(above)
    assert "version 1 of upload/lab and others version 2" in top.view().coverage().left_out[0]
    site.upload(table_of(10, group=["right"]), "lab", 2)
    catch_up(above)
    assert top.view().n == 10 and top.view().coverage().complete


def test_a_site_whose_spec_was_refused_is_taken_once_its_stream_is_made_anew(start):
    site, top = start(), start()
    top.upload(table_of(5), "top")
    site.upload(table_of(10, group=["a"]), "wrong")
    catch_up(above := site.as_site_of(top))
    assert "by: " in top.status().senders[0].refusals["s"] and not top.view().coverage().complete
    site.drop("", "s")
    site.upload(table_of(10), "right")
    catch_up(above)
    assert top.view().n == 15 and not above.refusals() and not top.status().senders[0].refusals


def test_answers_stay_incomplete_through_a_restart_until_their_senders_are_back(start, tmp_path):
    limits = Limits(cells=1)
    site, top = start(limits=limits), start(tmp_path / "top", limits=limits)
    near, above = worker("near", 10, group=["a", "b"]), site.as_site_of(top)
    catch_up(courier_of(worker("far", 10, group=["a", "b"]), site), above, courier_of(near, top))
    left_out = top.view().coverage().left_out
    assert len(left_out) == 2
    top.close()

    top = start(tmp_path / "top")
    assert top.view().coverage().left_out == left_out
    site.drop("far", "")
    catch_up(courier_of(near, top), site.as_site_of(top))
    assert top.view().coverage().complete and top.view().n == 10
