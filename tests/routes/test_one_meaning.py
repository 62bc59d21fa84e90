"""One table of records, each sent by every route that can carry it. All must put it in the same cell."""

import csv
import itertools
import json
from datetime import UTC, date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import dask.dataframe
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest
import xlsxwriter

from copulastream import InvalidInputError, TableSummary
from copulastream.cells.spec import Spec
from copulastream.engines import dask as dask_engine
from copulastream.engines import spark as spark_engine
from copulastream.readers.reader import Reader
from copulastream.readers.request import Wanted
from copulastream_client import Producer, encode_records
from copulastream_server.kafka.records import RecordForm, RecordReader
from tests.support.engines import spark_session
from tests.support.registry import avro_record

SETTINGS = {"columns": ("x", "y"), "by": "g", "time": "t", "window": "1h", "timezone": "America/New_York"}
PLAIN = {"x": 1.5, "y": 2, "g": "JFK", "t": "2013-01-31T05:30", "w": 1}
HOUR, MIDNIGHT = "2013-01-31T05:00-05:00", "2013-01-31T00:00-05:00"
MOMENT = datetime(2013, 1, 31, 10, 30, tzinfo=UTC)
SKIPPED, REFUSED = "skipped", "refused"

# A field, what it holds, and what that means.
CASES = [
    *(("x", each, 1.5) for each in ("1.5", " 1.5 ", "1,5", "15e-1", Decimal("1.50"))),
    *(("x", each, SKIPPED) for each in (None, "", "NA", "n/a", "null", "-")),
    *(("x", each, REFUSED) for each in ("late", "1,234", "12%", "1 2")),
    ("x", "1.234", 1.234),
    ("x", "1,234.5", 1234.5),
    ("x", "−5", -5),
    ("x", True, 1),
    *(("g", each, "JFK") for each in ("JFK ", "\tJFK")),
    *(("g", each, "7") for each in (7, 7.0, "7", Decimal("7.00"))),
    *(("g", each, "1.5") for each in (1.5, Decimal("1.50"), Decimal("1.50000"))),
    *(("g", each, each) for each in ("3.10", "007", "NA")),
    *(("g", each, "2013-01-31 10:30:00Z") for each in (MOMENT, MOMENT.astimezone(ZoneInfo("Asia/Tokyo")))),
    ("g", datetime(2013, 1, 31, 5, 30), "2013-01-31 05:30:00"),
    ("g", date(2013, 1, 31), "2013-01-31"),
    ("g", "Zu\u0308rich", "Zürich"),
    ("g", True, "true"),
    ("g", None, ""),
    ("g", "g" * 300, REFUSED),
    *(("t", int(MOMENT.timestamp()) * 1000**power, HOUR) for power in range(4)),
    *(
        ("t", each, HOUR)
        for each in (
            MOMENT,
            datetime(2013, 1, 31, 5, 30),
            MOMENT.timestamp() + 0.5,
            "1359628200000",
            "2013-01-31T10:30:00Z",
            " 2013-01-31 19:30:00.123456789+09:00",
            "2013/1/31 5:30 AM",
            "Thu, 31 Jan 2013 10:30:00 GMT",
            "31.01.2013 05:30",
            20130131053000,
        )
    ),
    *(
        ("t", each, MIDNIGHT)
        for each in (date(2013, 1, 31), "2013-01-31", "20130131", 20130131, "Jan 31, 2013")
    ),
    *(("t", each, SKIPPED) for each in (None, "", "NA")),
    *(("t", each, REFUSED) for each in ("01/02/2013", "2013-02-30", "soon", "2013-01-31 05:30 EST")),
    *(("w", each, 3) for each in (3, 3.0, "3")),
    *(("w", each, REFUSED) for each in (1.5, -1, None)),
]
JSON_TYPES = (str, int, float, bool, type(None))
AVRO_TYPES = {
    str: "string",
    int: "long",
    float: "double",
    bool: "boolean",
    type(None): "string",
    Decimal: {"type": "bytes", "logicalType": "decimal", "precision": 20, "scale": 6},
    date: {"type": "int", "logicalType": "date"},
}


class Routes:
    """Each method gives the summary of one record, or None if its route cannot carry that record's types."""

    def __init__(self, request):
        self._fixture, self._path = request.getfixturevalue, request.getfixturevalue("tmp_path") / "data"
        self._streams = (f"{request.node.callspec.id}-{number}" for number in itertools.count())

    def csv(self, record):
        if all(type(each) in (str, int) or str(each) in ("None", "1.5") for each in record.values()):
            with self._path.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows([record, record.values()])
            return self._file()

    def json_lines(self, record):
        return self._json(record, lambda text: f"{text}\n")

    def json_array(self, record):
        return self._json(record, lambda text: f"[{text}]")

    def parquet(self, record):
        pyarrow.parquet.write_table(pa.Table.from_pylist([record]), self._path)
        return self._file()

    def workbook(self, record):
        # A sheet has no zones and only 15 digits, and leaves 1.234 in doubt if it is text.
        if not any(
            getattr(e, "tzinfo", None) or e == "1.234" or (type(e) is int and e > 1e15)
            for e in record.values()
        ):
            with xlsxwriter.Workbook(
                self._path, {"default_date_format": "yyyy-mm-dd", "in_memory": True}
            ) as book:
                sheet = book.add_worksheet()
                sheet.write_row(0, 0, record)
                sheet.write_row(1, 0, record.values())
            return self._file()

    def kafka_json(self, record):
        if all(type(each) in JSON_TYPES for each in record.values()):
            return self._kafka([json.dumps(record).encode()])

    def kafka_avro(self, record):
        def kind(value):
            if type(value) is not datetime:
                return AVRO_TYPES[type(value)]
            return {"type": "long", "logicalType": f"{'' if value.tzinfo else 'local-'}timestamp-millis"}

        registry = self._fixture("registry")
        value = registry.writer(avro_record(**{name: kind(each) for name, each in record.items()}))(record)
        return self._kafka([value], self._fixture("form"))

    def kafka_batch(self, record):
        return self._kafka(encode_records(pa.Table.from_pylist([record]), weights="w", **SETTINGS))

    def lists(self, record):
        return self._update([{name: [value] for name, value in record.items()}])

    def pandas(self, record):
        return self._update([pd.DataFrame([record])])

    def lazy_polars(self, record):
        return self._update([pl.LazyFrame([record])])

    def producer(self, record):
        with Producer(self._fixture("worker").address, stream := next(self._streams), **SETTINGS) as producer:
            producer.send(pa.Table.from_pylist([record]), "w")
        return self._fixture("site").client.table(stream).fetch()

    def dask(self, record):
        with dask.config.set({"scheduler": "synchronous", "dataframe.convert-string": False}):
            frame = pa.Table.from_pylist([record]).to_pandas(types_mapper=pd.ArrowDtype)
            return dask_engine.summarize(dask.dataframe.from_pandas(frame, 1), weights="w", **SETTINGS)

    def spark(self, record):
        # Spark reads no column that has no type.
        if None not in record.values():
            frame = self._fixture("spark").createDataFrame(pa.Table.from_pylist([record]))
            return spark_engine.summarize(frame, weights="w", **SETTINGS)

    def _json(self, record, around):
        if all(type(each) in JSON_TYPES for each in record.values()):
            self._path.write_text(around(json.dumps(record)))
            return self._file()

    def _file(self):
        return self._update(
            Reader([self._path], Wanted(("x", "y"), ("g",), "t", "w", SETTINGS["timezone"])).blocks()
        )

    def _kafka(self, values, form=None):
        reader = RecordReader(Spec.of(**SETTINGS), "w", 0, form)
        for value in values:
            reader.read(value)
        return self._update(reader.take(), weights=None)

    def _update(self, tables, weights="w"):
        summary = TableSummary(**SETTINGS)
        for table in tables:
            summary.update(table, weights)
        return summary


@pytest.fixture(scope="module")
def form(registry):
    return RecordForm(schema_registry=registry.url)


@pytest.fixture(scope="module")
def spark():
    pytest.importorskip("pyspark")
    with spark_session() as session:
        yield session


def meaning(route, record, field):
    """What a route makes of a field, or None if it cannot carry the record."""
    try:
        if (summary := route(record)) is None:
            return None
    except InvalidInputError:
        return REFUSED
    if not summary.n:
        return SKIPPED if summary.skipped == 1 else "lost"
    [(label, window)] = summary.groups("g", "window")
    found = {"x": summary.pair().quantile("x", 0.5).value, "g": label, "t": window, "w": summary.n}
    others = {"x": 1.5, "g": "JFK", "t": HOUR, "w": 1} | {field: found[field]}
    return found[field] if found == others else found


NAMES = [name for name in vars(Routes) if not name.startswith("_")]


@pytest.mark.slow
@pytest.mark.parametrize("name", [pytest.param(e, marks=[pytest.mark.spark] * (e == "spark")) for e in NAMES])
def test_a_record_means_the_same_by_every_route(request, name):
    route = getattr(Routes(request), name)
    # Spark takes a second for each, and shares all but its types with Dask, so it gets each type once.
    cases = (
        list({(case[0], type(case[1])): case for case in CASES[::-1]}.values()) if name == "spark" else CASES
    )
    found = [
        (field, value, meant, meaning(route, PLAIN | {field: value}, field)) for field, value, meant in cases
    ]
    carried = [each for each in found if each[3] is not None]
    assert [each for each in carried if each[2] != each[3]] == []
    assert len(carried) > 0.7 * len(cases)


@pytest.mark.spark
def test_what_spark_has_written_means_in_a_file_what_it_does_in_spark(spark, tmp_path):
    """Spark writes times as INT96 by default, and lists what a stream has committed in a log."""
    plain, streamed = tmp_path / "plain", tmp_path / "streamed"
    frame = spark.createDataFrame(pa.Table.from_pylist([PLAIN | {"t": MOMENT}]))
    frame.write.partitionBy("g").parquet(str(plain))
    writer = spark.readStream.schema(frame.schema).parquet(str(plain)).writeStream.trigger(availableNow=True)
    writer.start(str(streamed), checkpointLocation=str(tmp_path / "checkpoint")).awaitTermination()
    [part] = streamed.glob("*.parquet")
    assert pyarrow.parquet.ParquetFile(part).schema.column(2).physical_type == "INT96"
    part.with_name("part-of-a-failed-task.parquet").write_bytes(part.read_bytes())
    for folder in (plain, streamed):
        ours = TableSummary(**SETTINGS)
        ours.update(Reader([folder], Wanted(("x", "y"), ("g",), "t", timezone=SETTINGS["timezone"])).blocks())
        theirs = spark_engine.summarize(spark.read.parquet(str(folder)), **SETTINGS)
        assert (ours.n, ours.windows) == (theirs.n, theirs.windows) == (1, (HOUR,))
