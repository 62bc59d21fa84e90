"""A damaged cell is named, the rest goes on, and its sender pushes it again."""

import sqlite3
from contextlib import closing

import pytest

from copulastream.codec.table import encode_cell, encode_spec
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_client import UnavailableError
from copulastream_server.folder import STORE_FILE
from copulastream_server.link import Sender
from tests.support.pushing import MemoryOutbox, catch_up, courier_of, table_of

PAGE = 4096
TABLE = table_of(9000, group=["a", "b", "c"], keep_rows=3000)


def flip_a_byte(content, at):
    content[at] ^= 0xFF


def wipe_the_page(content, at):
    content[at - at % PAGE : at - at % PAGE + PAGE] = b"\xff" * PAGE


@pytest.fixture
def damaged(start, tmp_path):
    """Fills an aggregator, and gives it again after harming its copy of the cell b in the file."""

    def damaged(fill, harm=flip_a_byte, can_shrink=True):
        aggregator = start(tmp_path / "state")
        fill(aggregator)
        aggregator.close()
        if not can_shrink:  # As in a folder of the first release, freeing a page then means reading it.
            with closing(sqlite3.connect(tmp_path / "state" / STORE_FILE)) as db:
                db.executescript("PRAGMA auto_vacuum = NONE; VACUUM")
        cell = encode_cell(list(TABLE.cells.values())[1])
        content = bytearray((path := tmp_path / "state" / STORE_FILE).read_bytes())
        harm(
            content,
            next(at for begin in (20_000, 20_100) if (at := content.find(cell[begin : begin + 32])) > 0),
        )
        path.write_bytes(content)
        return start(tmp_path / "state")

    return damaged


@pytest.mark.parametrize("harm", [flip_a_byte, wipe_the_page])
def test_a_query_names_a_damaged_cell_and_its_worker_pushes_it_again(damaged, harm, caplog):
    outbox = MemoryOutbox().put(TABLE)
    aggregator = damaged(lambda each: catch_up(courier_of(outbox, each)), harm)
    catch_up(courier := courier_of(outbox, aggregator))
    assert aggregator.pair().n == 6000
    (why,) = aggregator.status().streams[0].omissions
    assert "(group='b') from worker/w/1, with 3,000 rows" in why and "(group='b') of s" in caplog.text

    catch_up(courier)
    assert aggregator.pair().to_bytes() == TABLE.pair().to_bytes() and aggregator.view().coverage().complete
    assert outbox.reads == 4


def test_damage_is_found_without_a_query_and_an_upload_can_be_pushed_again(damaged):
    aggregator = damaged(lambda each: each.upload(TABLE, "lab"))
    aggregator.pieces.check_some()
    assert "Push that upload again" in aggregator.status().streams[0].omissions[0]
    assert aggregator.upload(TABLE, "lab").stored
    assert aggregator.pair().n == 9000 and aggregator.view().coverage().complete


def test_a_site_pushes_again_what_is_damaged_upstream(damaged, start):
    (site := start()).upload(TABLE, "lab")
    top = damaged(lambda each: catch_up(site.as_site_of(each, sends_rows=True)))
    assert top.pair().n == 6000
    catch_up(site.as_site_of(top))
    assert top.pair().n == 9000 and top.view().coverage().complete


def test_damage_at_a_site_is_reported_upstream_until_it_is_given_up(damaged, start):
    site, top = damaged(lambda each: catch_up(courier_of(MemoryOutbox().put(TABLE), each))), start()
    catch_up(above := site.as_site_of(top))
    assert top.view().n == 6000 and "damaged copy" in " ".join(top.view().coverage().left_out)
    site.retire("w")
    catch_up(above)
    assert top.view().n == 6000 and top.view().coverage().complete


@pytest.mark.parametrize("drops", [False, True])
def test_a_page_that_cannot_even_be_freed_stops_neither_a_push_nor_a_drop(damaged, drops):
    outbox = MemoryOutbox().put(TABLE)
    aggregator = damaged(lambda each: catch_up(courier_of(outbox, each)), wipe_the_page, can_shrink=False)
    if drops:
        aggregator.drop("w", "")
    else:
        outbox.repeat()
        with pytest.raises(UnavailableError, match="damaged"):
            catch_up(courier_of(outbox, aggregator))
        catch_up(courier_of(outbox, aggregator))
    assert aggregator.pair().n == (0 if drops else 9000) and aggregator.view().coverage().complete


@pytest.mark.parametrize("owner_is_new", [False, True])
def test_a_partition_s_owner_pushes_all_again_and_a_new_owner_leaves_the_loss_on_record(
    damaged, owner_is_new
):
    sender, end = Sender.partition("cluster", "topic", 0, "consumer"), pb.Checkpoint(offset=9000)
    parcels = list(MemoryOutbox().put(TABLE).wholes.values())

    def push(aggregator):
        list(aggregator.sync(pb.SyncRequest(sender=sender.encode())))
        aggregator.push_parcels(sender, aggregator.store.run, "s", TABLE.spec, parcels, end)

    aggregator = damaged(push)
    if owner_is_new:
        request = pb.RestoreRequest(sender=sender.encode(), stream="s", spec=encode_spec(TABLE.spec))
        with pytest.raises(UnavailableError, match="damaged"):
            list(aggregator.restore(request))
        first, *cells = aggregator.restore(request)
        assert (first.checkpoint.offset, len(cells), aggregator.pair().n) == (9000, 2, 6000)
        assert "lost 3,000 rows" in aggregator.view().coverage().left_out[0]
    else:
        aggregator.pieces.check_all()
        assert not any(
            each.checkpoint.offset for each in aggregator.sync(pb.SyncRequest(sender=sender.encode()))
        )
        push(aggregator)
        assert aggregator.pair().n == 9000 and aggregator.view().coverage().complete
