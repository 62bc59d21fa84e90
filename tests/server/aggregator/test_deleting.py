"""Deleting needs no free space, lets other writes in, and survives being cut short."""

import logging
import shutil

import pytest

from copulastream import TableSummary
from copulastream_client import NotFoundError, UnavailableError
from copulastream_server.aggregator.retention import Retention
from tests.support.disks import fill, on_a_small_disk
from tests.support.pushing import LocalAggregator, MemoryOutbox, catch_up, courier_of, table_of

DAY = 86_400
DELETIONS = {
    "stream": lambda aggregator: aggregator.drop("", "s"),
    "sender": lambda aggregator: aggregator.drop("w", ""),
    "windows": lambda aggregator: aggregator.expire_before("s", 10_000 * DAY),
}


def rows_in(aggregator):
    return {each.name: each.rows for each in aggregator.status().streams if each.rows}


def fill_by_pushing(aggregator, disk, share):
    """Push copies of one cell to new windows until that share of the disk is used."""
    table, outbox = table_of(3000, days=[0], keep_rows=3000), MemoryOutbox()
    ((key, cell),) = table.cells.items()
    courier, day = courier_of(outbox, aggregator), 0
    while (usage := shutil.disk_usage(disk)).used < share * usage.total:
        cells = {key._replace(window=DAY * (day + each)): cell for each in range(10)}
        outbox.put(TableSummary.from_cells(table.spec, cells))
        catch_up(courier)
        day += 10


@pytest.mark.slow
@on_a_small_disk(megabytes=32)
def test_deleting_makes_room_on_a_disk_that_is_mostly_or_wholly_full(disk):
    for name, delete in DELETIONS.items():
        aggregator = LocalAggregator(disk / name)
        fill_by_pushing(aggregator, disk, 0.62)
        if name != "stream":
            fill(disk)
            aggregator.close()
            aggregator = LocalAggregator(disk / name)
        free = shutil.disk_usage(disk).free
        delete(aggregator)
        aggregator.close()
        aggregator = LocalAggregator(disk / name)
        assert rows_in(aggregator) == {} and shutil.disk_usage(disk).free > free + 2**20
        aggregator.upload(table_of(10), "lab", stream="next")
        aggregator.close()
        shutil.rmtree(disk / name)
        (disk / "filler").unlink(missing_ok=True)


@pytest.mark.parametrize("deletion", DELETIONS)
def test_a_deletion_that_is_cut_short_is_finished_by_the_next_start(start, tmp_path, deletion):
    aggregator = start(tmp_path / "state")
    catch_up(courier_of(MemoryOutbox().put(table_of(600, days=range(600))), aggregator))
    aggregator.upload(table_of(5), "lab", stream="other")
    delete_some = aggregator.store.delete_some

    def delete_and_stop():
        aggregator.stop()
        return delete_some()

    aggregator.store.delete_some = delete_and_stop
    DELETIONS[deletion](aggregator)
    assert 1 < count(aggregator, "pieces") < 600
    aggregator.close()

    aggregator = start(tmp_path / "state")
    aggregator.expire()
    assert rows_in(aggregator) == {"other": 5}
    assert [count(aggregator, table) for table in ("cells", "contributions", "pieces")] == [1, 1, 1]


def test_a_stream_that_is_being_deleted_is_gone_at_once_and_its_name_is_free_soon(aggregator):
    aggregator.upload(table_of(600, days=range(600)), "lab")
    aggregator.stopping.set()
    aggregator.drop("", "s")
    with pytest.raises(NotFoundError):
        aggregator.pair()
    with pytest.raises(UnavailableError, match="still being deleted"):
        aggregator.upload(table_of(5), "new")
    aggregator.stopping.clear()
    aggregator.expire()
    aggregator.upload(table_of(5), "new")
    assert aggregator.pair().n == 5


def test_retention_says_what_it_deletes_and_which_settings_have_no_effect(start, caplog):
    caplog.set_level(logging.INFO)
    day = [3]
    aggregator = start(retention=Retention(["sales=2d", "slaes=1d", "flat=1d"], lambda: (day[0] + 0.5) * DAY))
    aggregator.upload(table_of(30, days=range(1, 4)), "lab", stream="sales")
    aggregator.upload(table_of(5), "lab", stream="flat")
    day[0] = 5
    aggregator.expire()
    assert "deletes 20 rows of sales, in its windows before 1970-01-04" in caplog.text
    typo, flat = aggregator.status().warnings
    assert "slaes" in typo and "did you mean 'sales'" in typo and "no windows" in flat


def count(aggregator, table):
    return aggregator.store.folder.read(f"SELECT count(*) FROM {table}")[0][0]
