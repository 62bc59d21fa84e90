"""Parquet, Arrow and JSON Lines; folders, archives and pipes."""

import gzip
import io
import json
import os
import random
import sys
import threading
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal

import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest

from copulastream import CopulaStreamWarning, InvalidInputError
from copulastream.readers import sources, text
from copulastream.readers.reader import Reader
from copulastream.readers.request import Wanted
from tests.support.reading import XY, read
from tests.support.waiting import eventually

WANTED = Wanted(("x", "y"), ("site",), "t")
TABLE = pa.table(
    {
        "other": [[1], [], None] * 20,
        "X": [1.5, None, -3.0] * 20,
        "y": [1, 2, 3] * 20,
        "site": ["a", "é", None] * 20,
        "t": [1359590400, None, 1359590401] * 20,
    }
)
ROWS = {name.lower(): TABLE[name].to_pylist() for name in ("X", "y", "site", "t")}


def parquet(table):
    pyarrow.parquet.write_table(table, sink := io.BytesIO(), row_group_size=25)
    return sink.getvalue()


def arrow_file(table):
    pyarrow.feather.write_feather(table, sink := io.BytesIO(), chunksize=25)
    return sink.getvalue()


def arrow_stream(table):
    with pa.ipc.new_stream(sink := io.BytesIO(), table.schema) as writer:
        writer.write_table(table, max_chunksize=25)
    return sink.getvalue()


def json_lines(table):
    return "".join(json.dumps(row) + "\n" for row in table.to_pylist()).encode()


WRITERS = [parquet, arrow_file, arrow_stream, json_lines]


@pytest.fixture
def pipe(monkeypatch):
    """The writing end of a real pipe that is standard input."""
    reading, writing = os.pipe()
    with open(reading) as stdin, open(writing, "wb", buffering=0) as writer:
        monkeypatch.setattr(sys, "stdin", stdin)
        yield writer


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_content_tells_the_format(file, write, pack):
    assert read(file(pack(write(TABLE)), "misnamed.csv"), WANTED)[0] == ROWS


@pytest.mark.parametrize("write", WRITERS)
def test_reads_standard_input(pipe, write):
    pipe.write(write(TABLE))
    pipe.close()
    assert read("-", WANTED)[0] == ROWS


def test_a_pipe_that_stays_open_gives_its_rows(pipe, monkeypatch):
    monkeypatch.setattr(sources, "_PIPE_PATIENCE", 0.01)
    pipe.write(b"x,y\n" + b"1,2\n" * 600)
    blocks = Reader(["-"], XY).blocks()
    assert len(next(blocks)["x"]) == 599
    pipe.close()
    assert sum(len(block["x"]) for block in blocks) == 1


@pytest.mark.slow
@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.filterwarnings("ignore::copulastream.CopulaStreamWarning")
def test_damage_gives_a_message_and_nothing_worse(file, write):
    whole, rng = write(TABLE), random.Random(0)
    with pytest.raises(InvalidInputError, match=r"data\.csv"):
        read(file(whole[:-30]), WANTED)
    for _ in range(60):
        damaged = bytearray(whole)
        damaged[rng.randrange(len(whole))] ^= 1 << rng.randrange(8)
        with suppress(InvalidInputError):
            assert set(read(file(bytes(damaged)), WANTED)[0]) == set(ROWS)


@pytest.mark.parametrize(
    "x",
    [
        pa.array([Decimal("0.1"), None]),
        pa.array(["0.1", "NA"], pa.large_string()),
        pa.array(["0,1", None]).dictionary_encode(),
    ],
)
def test_reads_numbers_of_any_type(file, x):
    assert read(file(parquet(pa.table({"x": x, "y": [1, 2]}))))[0]["x"] == [0.1, None]


@pytest.mark.parametrize(
    "t",
    [
        pa.array([datetime(2013, 1, 31, 5, tzinfo=UTC)], pa.timestamp("ns", "Asia/Tokyo")),
        pa.array([datetime(2013, 1, 31)]),
        pa.array([date(2013, 1, 31)]),
        pa.array([1359608400000]),
        pa.array(["31.01.2013"]),
    ],
)
def test_reads_times_of_any_type(file, t):
    wanted = Wanted(("x", "y"), time="t", timezone="America/New_York")
    assert read(file(parquet(pa.table({"x": [1], "y": [1], "t": t}))), wanted)[0]["t"] == [1359608400]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (parquet(pa.table({"x": ["1", "two"], "y": [1, 2]})), r"row 2, column 'x': 'two' is not a number"),
        (parquet(pa.table({"x": [[1]], "y": [1]})), r"data.csv: column 'x' must hold numbers"),
        (parquet(pa.table({"x": [1], "y1": [1]})), r"no column 'y'; did you mean 'y1'"),
        (b'{"x": 1, "y": 2}\n\n{"x": "no", "y": 2}\n', r"line 3, column 'x': 'no' is not a number"),
        (b'{"x": 1, "y": 2}\n{"x": 1, "y"\n', r"line 2: .* is not a JSON object"),
        (b'{"x": 1, "y": 2}\n[1, 2]\n', r"line 2: .* is not a JSON object"),
        (b'{"x": 1, "z": 2}\n', r"no column 'y'"),
        (b'[{"x": 1, "y": 2}, 3]', r"record 2: '3' is not a JSON object"),
        (b'[{"x": 1, "y": 2}, {"x": NaN}]', r"not valid JSON.*null for a missing value"),
        (b'[{"x": 1, "y": 2}, {"x": 1', r"not valid JSON"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_names_the_cause(file, content, message):
    with pytest.raises(InvalidInputError, match=message):
        read(file(content))


@pytest.mark.usefixtures("any_blocks")
def test_json_may_change_its_keys_and_types_along_the_way(file):
    lines = ["// note", *['{"x": 1, "y": 2}'] * 20, '{"X": 1.234}', *['{"y": "3", "x": "NA"}'] * 20]
    columns, _ = read(file("\n".join(lines)))
    assert columns == {"x": [1] * 20 + [1.234] + [None] * 20, "y": [2] * 20 + [None] + [3] * 20}


def test_reads_a_folder_in_order_and_says_what_it_left_out(file, tmp_path):
    file("y;x\n0;2\n", "b/2.csv")
    file(parquet(pa.table({"x": [1], "y": [0]})), "a.parquet")
    for name in ("_SUCCESS", ".hidden.csv", "_temporary/3.csv", "README.txt"):
        file("x,y\n9,9\n", name)
    (tmp_path / "b" / "loop").symlink_to(tmp_path)
    with pytest.warns(CopulaStreamWarning, match=r"left out README\.txt,"):
        assert read(tmp_path)[0]["x"] == [1, 2]


def test_takes_labels_from_partition_folders(file, tmp_path):
    for site in ("New%20York", "__HIVE_DEFAULT_PARTITION__"):
        file(parquet(pa.table({"x": [1], "y": [2]})), f"site={site}/part-0.parquet")
    assert read(tmp_path, Wanted(("x", "y"), ("site",)))[0]["site"] == ["New York", None]


def test_warns_of_a_file_named_twice(file):
    path = file("x,y\n1,2\n")
    with pytest.warns(CopulaStreamWarning, match="named 2 times"):
        assert read([path, path])[0]["x"] == [1, 1]


def test_an_empty_file_is_an_error_only_if_it_is_all_there_is(file):
    with pytest.warns(CopulaStreamWarning, match="has no rows"):
        assert read([file("", "a.csv"), file("x,y\n1,2\n")])[0]["x"] == [1]
        with pytest.raises(InvalidInputError, match=r"a\.csv is empty"):
            read(file("", "a.csv"))


def test_reads_only_a_little_ahead_and_leaves_no_thread(file, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 4096)
    threads = set(threading.enumerate())
    reader = Reader([file("x,y\n" + "1.5,2.5\n" * 100_000)], XY)
    blocks = reader.blocks()
    for _ in range(3):
        next(blocks)
    blocks.close()
    eventually(lambda: set(threading.enumerate()) <= threads)
    assert reader.bytes_read < reader.total_bytes / 10


@pytest.mark.parametrize("write", ["write_ipc", "write_ipc_stream", "write_parquet"])
def test_categories_as_polars_writes_them(tmp_path, write):
    getattr(pl.DataFrame(ROWS).cast({"site": pl.Categorical}), write)(path := tmp_path / "data")
    assert read(path, WANTED)[0] == ROWS
    with pytest.raises(InvalidInputError, match="row 1, column 'site': 'a' is not a number"):
        read(path, Wanted(("x", "site")))
