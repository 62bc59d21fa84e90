"""The committed state folder of an aggregator, with one of everything that it can store.

After a new migration, `python -m tests.support.aggregator_fixture` adds the folder of the new format.
Those of earlier formats stay as they are.
"""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from copulastream import TableSummary
from copulastream.cells.rolled import Rolled
from copulastream.codec.table import encode_cell
from copulastream_server.aggregator.store import MIGRATIONS
from copulastream_server.folder import STORE_FILE
from copulastream_server.link import Checkpoint, Parcel, PartitionLink, Sender
from tests.support.pushing import LocalAggregator, MemoryOutbox, catch_up, courier_of
from tests.support.worker_fixture import BY_MINUTE, FIXTURES, MINUTES_START, SETTINGS, minute_rows, table

STREAM = "delays"
PARTITION = Sender.partition("cluster", "topic", 0, "consumer")
WORKER_ROWS, SITE_ROWS, KAFKA_ROWS, UPLOAD_ROWS = (0, 100), (100, 200), (200, 300), (300, 400)


def summary(rows):
    made = TableSummary(**SETTINGS)
    made.update(table(*rows))
    return made


def minutes():
    made = TableSummary(**BY_MINUTE)
    made.update(minute_rows())
    return made


def fill(top, site):
    # The near worker's cells have summaries, and increments on top of them.
    near, last = MemoryOutbox("near"), WORKER_ROWS[1] - 10
    near.put(summary((WORKER_ROWS[0], last)), STREAM).fold()
    catch_up(courier := courier_of(near, top))
    near.append(summary((last, WORKER_ROWS[1])), STREAM)
    catch_up(courier, courier_of(MemoryOutbox("far").put(summary(SITE_ROWS), STREAM), site))
    catch_up(site.as_site_of(top))
    # Of two hours that are rolled up, only the first has been merged on the disk.
    near.put(minutes(), "minutes")
    catch_up(courier)
    top.roll_up("minutes", Rolled.of({"1h": MINUTES_START + 3600}))
    while top.roll_up_some():
        pass
    top.roll_up("minutes", Rolled.of({"1h": MINUTES_START + 7200}))
    records = summary(KAFKA_ROWS)
    cells = [Parcel(key, 103, encode_cell(cell)) for key, cell in records.cells.items()]
    PartitionLink(top, PARTITION, STREAM, records.spec).push(Checkpoint(103, 3), lambda *_, **__: cells)
    top.upload(summary(UPLOAD_ROWS), "lab", 2, STREAM)
    top.upload(summary((400, 410)), "mistake", 1, STREAM)
    top.drop("mistake", "")
    top.expire_before(STREAM, min(key.window for key in summary(WORKER_ROWS).cells))
    top.store.claim_job(STREAM, "load", "first")
    top.roster.save()


def main():
    (folder := FIXTURES / f"aggregator-v{len(MIGRATIONS)}").mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        top, site = (LocalAggregator(Path(scratch, name)) for name in ("top", "site"))
        with closing(top), closing(site):
            fill(top, site)
        with closing(sqlite3.connect(Path(scratch, "top", STORE_FILE))) as db:
            db.execute("VACUUM INTO ?", (str(folder / STORE_FILE),))
    print(folder)


if __name__ == "__main__":
    main()
