"""Sources that give their rows piece by piece, and what else a caller's table may have."""

import sqlite3
import warnings
from contextlib import closing

import adbc_driver_sqlite.dbapi
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet
import pytest

from copulastream import CopulaStreamWarning, CopulaSummary, InvalidInputError, TableSummary
from copulastream.cells import stream
from copulastream_client import Job, Producer
from tests.support.duckdb import offline_duckdb
from tests.support.workers import assert_holds

X = np.random.default_rng(0).standard_normal(2500)
ROWS = pa.table({"x": X, "y": X**3, "g": np.where(X > 0, "up", "down"), "w": np.arange(2500) % 3})


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(stream, "STREAM_ROWS", 1000)


def adbc_cursor(folder):
    with closing(sqlite3.connect(folder / "db")) as database:
        ROWS.to_pandas().to_sql("t", database)
    connection = adbc_driver_sqlite.dbapi.connect(str(folder / "db"))
    (cursor := connection.cursor()).execute("SELECT * FROM t")
    return cursor


def dataset(folder):
    pyarrow.parquet.write_to_dataset(ROWS, folder, partition_cols=["g"], row_group_size=300)
    return pyarrow.dataset.dataset(folder, partitioning="hive")


SOURCES = {
    "a DuckDB relation": lambda _: offline_duckdb(t=ROWS).sql("SELECT * FROM t"),
    "a DuckDB result": lambda _: offline_duckdb(t=ROWS).execute("SELECT * FROM t"),
    "a batch reader": lambda _: ROWS.to_reader(333),
    "a lazy frame": lambda _: pl.from_arrow(ROWS).lazy(),
    "an ADBC cursor": adbc_cursor,
    "a dataset": dataset,
    "a filtered dataset": lambda folder: dataset(folder).filter(pyarrow.dataset.field("w") > 0),
    "a scanner": lambda folder: dataset(folder).scanner(),
    "frames from a generator": lambda _: (ROWS[at : at + 900].to_pandas() for at in (0, 900, 1800)),
}


@pytest.mark.parametrize("source", SOURCES)
def test_update_reads_a_stream(tmp_path, source):
    table = TableSummary(by="g")
    table.update(SOURCES[source](tmp_path), "w")
    up = X > 0
    assert_holds(table.groups("g")["up"].pair(), X[up], X[up] ** 3, ROWS["w"].to_numpy()[up])
    assert table.n == sum(ROWS["w"].to_pylist())


def test_a_stream_is_read_only_as_its_batches_are_used():
    taken = []
    pieces = (taken.append(len(piece)) or piece for piece in ROWS.to_batches(100))
    batches = stream.batches(TableSummary().spec, pa.RecordBatchReader.from_batches(ROWS.schema, pieces))
    assert len(next(batches)) == sum(taken) == 1000
    assert list(map(len, batches)) == [1000, 500]


def test_a_stream_that_fails_part_way_adds_nothing():
    def failing():
        yield from ROWS.to_batches(100)
        raise ConnectionError("the warehouse went away")

    table, untouched = TableSummary(by="g"), TableSummary(by="g")
    for each in (table, untouched):
        each.update(ROWS)
    with pytest.raises(ConnectionError):
        table.update(failing())
    bad = pa.table({"x": ["1"] * 1200 + ["oops"], "y": [1] * 1201, "g": ["new"] * 1201})
    with pytest.raises(InvalidInputError, match=r"from row 1,000 of the stream: .*row 200 has 'oops'"):
        table.update(bad.to_reader())
    with pytest.raises(InvalidInputError, match="the name of their column"):
        table.update(ROWS.to_reader(), [1] * 2500)
    for each in (table, untouched):
        each.update(ROWS)
    assert table.to_bytes() == untouched.to_bytes()


def test_a_job_resumes_however_its_source_cuts_the_stream(site, worker):
    for rows, piece in ((ROWS[:2000], 77), (ROWS, 450)):
        with Producer(worker.address, "streamed", job=Job("query")) as producer:
            producer.send(rows.to_reader(piece))
    assert (producer.progress.already, site.rows("streamed")) == (2000, 2500)


@pytest.mark.parametrize("make", [lambda t: t, pl.from_arrow, pa.Table.to_pandas, pa.Table.to_reader])
def test_struct_fields_and_times_in_parts_are_columns(make):
    rows = pa.table(
        {"http": [{"ms": 1, "size": {"in": 5}}, None], "Y": [2020, 2020], "M": [2, 3], "D": [29, 1]}
    )
    table = TableSummary(("http.ms", "http.size.in"), time="Y,M,D", window="1d")
    table.update(make(rows))
    assert (table.n, table.skipped, table.windows) == (1, 1, ("2020-02-29", "2020-03-01"))


def test_the_time_and_labels_may_be_in_a_pandas_index():
    frame = pd.DataFrame({"x": [1, 2], "y": [3, 4], "g": "a", "t": pd.date_range("2020-01-01", periods=2)})
    for time, indexed in (
        ("t", frame.set_index("t")),
        ("t", frame.set_index(["g", "t"])),
        ("index", frame.set_index("t").rename_axis(None)),
    ):
        (table := TableSummary(by="g", time=time, window="1d")).update(indexed)
        assert table.windows == ("2020-01-01", "2020-01-02")
    with pytest.raises(InvalidInputError, match="there are: x, y, g, index"):
        TableSummary(time="when", window="1d").update(indexed)


def test_series_with_different_indexes_get_a_warning():
    x = pd.Series([1.0, 2.0, 3.0])
    for update in (
        lambda y: CopulaSummary().update(x, y),
        lambda y: CopulaSummary().update(x, x, y),
        lambda y: TableSummary().update({"x": x, "y": y}),
    ):
        with pytest.warns(
            CopulaStreamWarning, match="different indexes, but their rows are paired by position"
        ):
            update(x[::-1])
        with warnings.catch_warnings(action="error"):
            update(x * 2)


@pytest.mark.parametrize("make", [pd.Series, pa.array])
def test_categories_in_another_order_get_a_warning(make):
    with pytest.warns(CopulaStreamWarning, match="ordered categories that do not rise"):
        CopulaSummary().update(make(pd.Categorical([1, 2], [2, 1], ordered=True)), [1, 2])
    with warnings.catch_warnings(action="error"):
        CopulaSummary().update(make(pd.Categorical([1, 2], ordered=True)), [1, 2])


def test_times_centuries_ahead_get_a_warning():
    with pytest.warns(CopulaStreamWarning, match="t: some times are over a year ahead, in 2513"):
        TableSummary(time="t", window="1d").update({"x": [1], "y": [2], "t": ["2513-06-01"]})
