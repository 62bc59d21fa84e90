"""Pushes of only the new rows, and where held rows may go."""

import numpy as np
import pytest

from copulastream import InvalidInputError, TableSummary
from copulastream.cells.spec import CellKey
from copulastream.codec.table import decode_cell, encode_spec
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator import merges, pieces
from copulastream_server.link import Sender
from copulastream_wire import parts
from tests.support.pushing import MemoryOutbox, catch_up, courier_of, table_of
from tests.support.workers import assert_holds

GROUPS = ["a", "b"]


def all_rows(tables):
    return np.concatenate([table.rows.values for table in tables], axis=1)


def push(aggregator, outbox, *parcels, checkpoint=None):
    list(aggregator.sync(pb.SyncRequest(sender=outbox.sender.encode())))
    run, spec = aggregator.store.run, outbox.spec("s")
    return aggregator.push_parcels(outbox.sender, run, "s", spec, parcels, checkpoint)


def bytes_pushed_by(courier, aggregator):
    before = aggregator.received_bytes
    catch_up(courier)
    return aggregator.received_bytes - before


@pytest.mark.slow
@pytest.mark.parametrize("folded", [False, True])
def test_only_new_rows_travel_and_answers_are_those_of_all_rows(start, tmp_path, folded):
    aggregator = start(tmp_path / "state")
    tables = [table_of(2000, group=GROUPS), *(table_of(2, seed, group=GROUPS) for seed in range(1, 60))]
    outbox = MemoryOutbox().put(tables[0])
    if folded:
        outbox.fold()
    catch_up(courier := courier_of(outbox, aggregator))
    for count, table in enumerate(tables[1:], start=1):
        outbox.append(table)
        assert bytes_pushed_by(courier, aggregator) < 200
        aggregator.pieces.join_some()
        assert aggregator.pair().n == 2000 + 2 * count
    ((stored, size),) = aggregator.store.folder.read("SELECT count(*), sum(length(data)) FROM pieces")
    (status,) = aggregator.status().streams
    assert stored <= 2 * (pieces.MOST_INCREMENTS + 1) and status.bytes == size
    assert status.held_rows == (118 if folded else 2118)

    answer = aggregator.pair().to_bytes()
    aggregator.close()
    aggregator = start(tmp_path / "state")
    assert aggregator.pair().to_bytes() == answer
    assert_holds(aggregator.pair(), *all_rows(tables))
    catch_up(courier_of(outbox, fresh := start()))
    assert fresh.pair().to_bytes() == answer


def test_an_increment_is_taken_only_on_top_of_exactly_its_base(aggregator):
    outbox = MemoryOutbox().put(table_of(10))
    catch_up(courier_of(outbox, aggregator))
    (second,) = outbox.append(table_of(3, 1)).parcels("s", {CellKey(): 1})
    (both,) = outbox.append(table_of(4, 2)).parcels("s", {CellKey(): 1})
    (third,) = outbox.parcels("s", {CellKey(): 2})
    for parcel, needs_whole, rows in (
        (third, [0], 10),
        (second._replace(rows=14), [0], 10),
        (second, [], 13),
        (second, [], 13),
        (both, [0], 13),
        (third, [], 17),
    ):
        assert push(aggregator, outbox, parcel).needs_whole == needs_whole
        assert aggregator.pair().n == rows


def test_an_increment_that_holds_a_summary_is_refused(aggregator):
    outbox = MemoryOutbox().put(table_of(10))
    catch_up(courier_of(outbox, aggregator))
    outbox.fold()
    with pytest.raises(InvalidInputError, match="held rows alone"):
        push(aggregator, outbox, outbox.wholes["s", CellKey()]._replace(base=1, rows=20))


def test_a_partition_s_increments_are_stored_all_or_not_at_all(aggregator):
    outbox = MemoryOutbox().put(table_of(10, group=GROUPS))
    outbox.sender = Sender.partition("cluster", "topic", 0, "consumer")
    push(aggregator, outbox, *outbox.wholes.values(), checkpoint=pb.Checkpoint(offset=10))
    outbox.append(table_of(4, 1, group=GROUPS))
    one, other = (each._replace(base=10) for each in outbox.parcels("s", {k: 1 for _, k in outbox.wholes}))
    end = pb.Checkpoint(offset=14, topic_id="id", omissions=["The log was cut."], labels=1)

    response = push(aggregator, outbox, one, other._replace(base=9), checkpoint=end)
    assert (response.needs_whole, response.offset, aggregator.pair().n) == ([1], 10, 10)
    assert push(aggregator, outbox, one, other, checkpoint=end).offset == aggregator.pair().n == 14
    assert aggregator.view().coverage().left_out == ("The log was cut.",)

    for hold_rows in (True, False):
        spec = outbox.spec("s").holding(hold_rows)
        request = pb.RestoreRequest(sender=outbox.sender.encode(), stream="s", spec=encode_spec(spec))
        first, *rest = aggregator.restore(request)
        cells = [decode_cell(cell.summary, spec) for part in rest for cell in part.cells]
        assert first.checkpoint == end and [(cell.n, cell.held) for cell in cells] == [(7, 7 * hold_rows)] * 2


def test_the_stream_s_own_setting_decides_whether_rows_are_held(aggregator):
    outbox, told = MemoryOutbox().put(table_of(10), "other"), []
    outbox.note_hold_rows = lambda *setting: told.append(setting)
    catch_up(courier := courier_of(outbox, aggregator))
    aggregator.upload(table_of(5, hold_rows=False), "first")
    aggregator.upload(table_of(5), "second")
    for seed in range(3):
        outbox.append(table_of(10, seed))
        catch_up(courier)
    assert [(each.rows, each.held_rows) for each in aggregator.status().streams] == [(10, 10), (40, 0)]
    assert set(told) == {("s", False)} and not aggregator.takes_rows("s")


@pytest.mark.parametrize("sends_rows", [False, True])
def test_a_site_passes_on_rows_only_if_told_to_and_then_only_the_new_ones(start, sends_rows):
    site, top, tables = start(), start(), [table_of(200, seed) for seed in range(2)]
    outboxes = [MemoryOutbox(name).put(table) for name, table in zip("vw", tables, strict=True)]
    below, above = [courier_of(each, site) for each in outboxes], site.as_site_of(top, sends_rows=sends_rows)
    catch_up(*below, above)
    for seed in range(2, 40 if sends_rows else 5):
        tables.append(table_of(1, seed))
        outboxes[seed % 5 == 0].append(tables[-1])
        catch_up(*below)
        site.pieces.join_some()
        assert (bytes_pushed_by(above, top) < 100) == sends_rows
    assert top.status().streams[0].held_rows == top.pair().n * sends_rows
    assert_holds(top.pair(), *all_rows(tables))

    outboxes[0].fold()
    catch_up(*below, above)
    assert_holds(top.pair(), *all_rows(tables))


def test_a_cell_that_no_message_can_hold_travels_in_several(aggregator, monkeypatch):
    monkeypatch.setattr(parts, "MAX_CELL_BYTES", 2000)
    monkeypatch.setattr(parts, "_PART_BYTES", 500)
    table = table_of(1000, group=GROUPS)
    outbox = MemoryOutbox().put(table)
    catch_up(courier_of(outbox, aggregator))
    aggregator.upload(table, "lab")
    assert aggregator.pair().n == 2000 and aggregator.view().coverage().complete
    for (_, key), whole in outbox.wholes.items():
        assert len(whole.summary) > 4000
        assert aggregator.fetch_cell(outbox.sender.id, "s", key, table.spec) == whole
    assert aggregator.fetch_cell(outbox.sender.id, "s", CellKey(("c",)), table.spec) is None


@pytest.mark.slow
def test_very_many_held_rows_are_folded_by_branch_and_only_changed_branches_again(aggregator, monkeypatch):
    monkeypatch.setattr(merges, "MOST_ROWS_JOINED", 2000)
    monkeypatch.setattr(merges, "ROWS_IN_A_FOLDED_BRANCH", 150)
    tables = [table_of(6000, seed, days=range(300)) for seed in range(2)]
    catch_up(courier := courier_of(outbox := MemoryOutbox().put(tables[0]), aggregator))
    outbox.append(tables[1])
    catch_up(courier)
    assert not aggregator.pair().holds_rows and (first := aggregator.merger.merges) > 500
    assert_holds(aggregator.pair(), *all_rows(tables))

    tables.append(table_of(3, 2, days=[100]))
    outbox.append(tables[-1])
    catch_up(courier)
    assert_holds(aggregator.pair(), *all_rows(tables))
    assert aggregator.merger.merges - first < 70
    aggregator.pair().validate()


def test_a_sender_learns_how_much_of_it_is_held(aggregator):
    outbox, noted = MemoryOutbox().put(table_of(10, group=GROUPS)), []
    outbox.note_delivered = lambda *figures: noted.append(figures)
    assert aggregator.held_from(outbox.sender.id, "s") == (0, 0)
    catch_up(courier := courier_of(outbox, aggregator))
    outbox.append(table_of(1, group=["a"]))
    (ahead,) = outbox.append(table_of(1, group=["b"])).parcels("s", {CellKey(("b",)): 0})
    push(aggregator, outbox, ahead)
    assert aggregator.held_from(outbox.sender.id, "s") == (1, 3) and noted[-1] == ("s", 1, 10)
    catch_up(courier)
    assert aggregator.held_from(outbox.sender.id, "s") == (3, 3) and noted[-1] == ("s", 3, 12)


def test_workers_agree_on_the_first_spec_that_is_proposed(aggregator):
    first, second, real = (TableSummary(columns).spec for columns in (("a", "b"), ("b", "a"), ("x", "y")))
    assert aggregator.claim_spec("s", None) is None
    assert aggregator.claim_spec("s", first) == aggregator.claim_spec("s", second) == first
    aggregator.upload(table_of(5), "lab")
    assert aggregator.claim_spec("s", first) == real
    aggregator.drop("", "s")
    assert aggregator.claim_spec("s", second) == second
