"""The flights, kept in each of the places where people keep data, give the same cells and counts."""

import os

import pyarrow.csv
import pytest
import xlsxwriter
from deltalake import write_deltalake

from copulastream import TableSummary
from tests.support.commands import succeed
from tests.support.duckdb import offline_duckdb
from tests.support.flights import flights
from tests.support.forking import ForkedCluster
from tests.support.kafka import Brokers
from tests.support.registry import avro_record
from tests.support.waiting import eventually

STEP = int(os.environ.get("COPULASTREAM_TEST_FLIGHTS_STEP", 40))
"""Every so many of the flights are taken. With 1, it is all of them."""
COLUMNS = ("dep_delay", "arr_delay")
ZONE = "America/New_York"
OPTIONS = [
    "--columns",
    ",".join(COLUMNS),
    "--by",
    "origin",
    "--time",
    "time_hour",
    "--window",
    "1mo",
    "--timezone",
    ZONE,
]


@pytest.fixture(scope="module")
def rows():
    return flights().select([*COLUMNS, "origin", "time_hour"]).take(list(range(0, len(flights()), STEP)))


def counts(table):
    return {group: (part.n, part.skipped) for group, part in table.groups("origin", "window").items()}


def counted_by_pandas(rows):
    frame = rows.to_pandas()
    month = frame.time_hour.dt.tz_convert(ZONE).dt.strftime("%Y-%m-01")
    whole = frame[list(COLUMNS)].notna().all(axis=1).groupby([frame.origin.astype(str), month])
    return {group: (each.sum(), (~each).sum()) for group, each in whole}


def summarized(path):
    succeed("summarize", path, *OPTIONS, "-o", out := path.with_name("out"))
    return counts(TableSummary.load(out))


def test_as_csv(rows, tmp_path):
    pyarrow.csv.write_csv(rows, tmp_path / "flights")
    assert summarized(tmp_path / "flights") == counted_by_pandas(rows)
    assert len(counted_by_pandas(rows)) == 36


def test_a_part_as_a_workbook(rows, tmp_path):
    part = rows.take(list(range(0, len(rows), 5)))
    frame = part.to_pandas()
    frame["time_hour"] = frame.time_hour.dt.tz_convert(ZONE).dt.tz_localize(None)
    with xlsxwriter.Workbook(tmp_path / "flights", {"default_date_format": "m/d/yy h:mm"}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, frame.columns)
        for number, row in enumerate(frame.astype(object).where(frame.notna(), None).to_numpy(), 1):
            sheet.write_row(number, 0, row)
    assert summarized(tmp_path / "flights") == counted_by_pandas(part)


def test_as_a_duckdb_query(rows):
    table = TableSummary(COLUMNS, by="origin", time="time_hour", window="1mo", timezone=ZONE)
    table.update(offline_duckdb(flights=rows).sql("SELECT * FROM flights ORDER BY arr_delay"))
    assert counts(table) == counted_by_pandas(rows)


def test_as_a_delta_table_that_was_written_over(rows, tmp_path):
    for _ in range(2):
        write_deltalake(tmp_path / "flights", rows, mode="overwrite", partition_by="origin")
    assert summarized(tmp_path / "flights") == counted_by_pandas(rows)


@pytest.mark.slow
def test_as_avro_records_in_kafka(rows, site, registry, tmp_path):
    time = {"type": "long", "logicalType": "timestamp-millis"}
    write = registry.writer(
        avro_record(dep_delay="double", arr_delay="double", origin="string", time_hour=time)
    )
    topic = (brokers := Brokers()).new_topic()
    options = [
        "--kafka",
        brokers.address,
        "--topic",
        topic,
        "--stream",
        topic,
        "--schema-registry",
        registry.url,
    ]
    with ForkedCluster(tmp_path) as cluster:
        cluster.worker(site.aggregator, *options, "--kafka-config", brokers.config_file(tmp_path), *OPTIONS)
        # In parts, since the mock cluster keeps only a few megabytes of each partition.
        for begin in range(0, len(rows), 40_000):
            brokers.produce(topic, map(write, rows.slice(begin, 40_000).to_pylist()))
            so_far = len(rows.slice(0, begin + 40_000).drop_null())
            eventually(lambda so_far=so_far: site.rows(topic) >= so_far)
        expected = counted_by_pandas(rows)
        eventually(lambda: counts(site.client.table(topic).fetch()) == expected)
