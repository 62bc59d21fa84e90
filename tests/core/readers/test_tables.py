"""Folders that a log governs, folders that hold labels, and object storage."""

import io
import json
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
import xlsxwriter
from deltalake import DeltaTable, write_deltalake

from copulastream import CopulaStreamWarning, CopulaSummary, InvalidInputError, TableSummary
from copulastream.readers.reader import Reader
from copulastream.readers.request import Wanted
from tests.support.commands import fail, succeed
from tests.support.reading import XY, read
from tests.support.s3 import SECRET, Bucket, s3_server

LABELLED = Wanted(("x", "y"), ("g",))
ROWS = pa.table({"x": np.arange(1000), "y": np.ones(1000), "g": ["New York", "a/b"] * 500})


def parquet(table):
    pyarrow.parquet.write_table(table, sink := io.BytesIO())
    return sink.getvalue()


def changed_table(path, **settings):
    """A Delta table of 900 live rows, of which 100 have y = 2."""
    write_deltalake(path, ROWS, **settings)
    DeltaTable(path).update(new_values={"y": 2.0}, predicate="x < 100")
    DeltaTable(path).delete("x >= 900")
    return path


def check_live(columns):
    assert sorted(zip(columns["x"], columns["y"], columns["g"], strict=True)) == [
        (x, 2 if x < 100 else 1, "a/b" if x % 2 else "New York") for x in range(900)
    ]


@pytest.mark.parametrize(
    "settings",
    [{}, {"partition_by": "g"}, {"configuration": {"delta.enableDeletionVectors": "true"}}],
    ids=str,
)
def test_a_delta_table_gives_its_live_rows(tmp_path, settings):
    table = changed_table(tmp_path / "lake" / "table", **settings)
    check_live(read(table, LABELLED)[0])
    check_live(read(table.parent, LABELLED)[0])
    before = list(Reader([table], XY).digests())
    DeltaTable(table).delete("x = 0")
    assert list(Reader([table], XY).digests()) != before


def test_rows_that_a_deletion_vector_names_are_left_out(tmp_path):
    write_deltalake(tmp_path, ROWS[:40], configuration={"delta.enableDeletionVectors": "true"})
    log = (tmp_path / "_delta_log" / f"{0:020}.json").read_text().splitlines()
    [added] = [entry["add"] for entry in map(json.loads, log) if "add" in entry]
    # A bitmap of the rows 3 and 4, in the protocol's inline form.
    bitmap = bytes.fromhex("d1d33964 0100000000000000 00000000 3a300000 01000000 00000100 10000000 03000400")
    vector = {"storageType": "i", "pathOrInlineDv": z85(bitmap), "sizeInBytes": len(bitmap), "cardinality": 2}
    removed = {"path": added["path"], "dataChange": True, "deletionTimestamp": 0}
    actions = [{"remove": removed}, {"add": added | {"deletionVector": vector}}]
    (tmp_path / "_delta_log" / f"{1:020}.json").write_text("\n".join(map(json.dumps, actions)))
    assert sorted(read(tmp_path)[0]["x"]) == [x for x in range(40) if x not in (3, 4)]


def z85(data):
    digits = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"
    words = (int.from_bytes(data[at : at + 4]) for at in range(0, len(data), 4))
    return "".join(digits[word // 85**power % 85] for word in words for power in (4, 3, 2, 1, 0))


def test_a_part_of_a_delta_table_is_read_by_its_log_or_gets_a_warning(tmp_path):
    table = changed_table(tmp_path / "table", partition_by="g")
    [part] = table.glob("g=New*")
    assert sorted(read(part)[0]["x"]) == list(range(0, 900, 2))
    with pytest.warns(CopulaStreamWarning, match="may have replaced them; name its folder"):
        read(list(part.iterdir()))
    with pytest.raises(InvalidInputError, match="whose log says which rows are live"):
        read(shutil.make_archive(tmp_path / "packed", "zip", table))


def test_a_column_that_was_added_later_is_missing_in_the_older_files(tmp_path):
    write_deltalake(tmp_path, pa.table({"x": [1.0]}))
    write_deltalake(tmp_path, pa.table({"x": [2.0], "y": [3.0]}), mode="append", schema_mode="merge")
    columns, _ = read(tmp_path)
    assert dict(zip(columns["x"], columns["y"], strict=True)) == {1: None, 2: 3}


def test_a_delta_table_that_only_grew_gives_the_blocks_of_its_files(tmp_path):
    """So a job that version 0.1 began on it, as on a folder of Parquet files, can be finished."""
    for part in (ROWS[:300], ROWS[300:]):
        write_deltalake(tmp_path / "table", part, mode="append", partition_by="g")
    shutil.copytree(tmp_path / "table", tmp_path / "files", ignore=shutil.ignore_patterns("_delta_log"))
    assert read(tmp_path / "table", LABELLED)[0] == read(tmp_path / "files", LABELLED)[0]
    assert list(Reader([tmp_path / "table"], XY).digests()) == list(
        Reader([tmp_path / "files"], XY).digests()
    )


def test_a_spark_stream_s_folder_gives_only_what_was_committed(file, tmp_path):
    for name, x in (("part-0.parquet", 1), ("part-1.parquet", 2), ("part-failed.parquet", 9)):
        file(parquet(pa.table({"x": [x], "y": [0]})), name)
    for log, name in (("9.compact", "part-0"), ("10", "part-1")):
        entry = {"path": f"file:///elsewhere/{name}.parquet", "action": "add"}
        file(f"v1\n{json.dumps(entry)}", f"_spark_metadata/{log}")
    assert read(tmp_path)[0]["x"] == [1, 2]


@pytest.mark.parametrize(
    ("marker", "kind"),
    [
        ("metadata/00001-a.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("delta_0000001_0000001_0000/bucket_00000", "Hive"),
        ("snapshot/snapshot-1", "Paimon"),
    ],
)
def test_other_governed_folders_are_refused(file, tmp_path, marker, kind):
    file(parquet(ROWS), "lake/t/data/a.parquet")
    file("{}", f"lake/t/{marker}")
    for folder in ("lake", "lake/t"):
        with pytest.raises(InvalidInputError, match=f"{kind} table, whose log says which rows are live"):
            read(tmp_path / folder)


def test_folders_give_labels_and_times_in_every_format_unless_the_file_has_its_own(file, tmp_path):
    file("x,y\n1,1\n", "g=a/t=2020-01-01/1.csv")
    file('{"x": 2, "y": 1}\n', "g=b/t=2020-01-01/1.jsonl")
    file('[{"x": 3, "y": 1}]', "g=c/t=2020-01-01/1.json")
    file(parquet(pa.table({"x": [4], "y": [1]})), "g=d%20e/t=2020-01-01/1.parquet")
    file("x,y,g\n5,1,own\n", "g=e/t=2020-01-01/1.csv")
    with xlsxwriter.Workbook(file("", "g=f/t=2020-01-01/1.xlsx")) as book:
        sheet = book.add_worksheet()
        sheet.write_row("A1", ["x", "y"])
        sheet.write_row("A2", [6, 1])
    columns, _ = read(tmp_path, Wanted(("x", "y"), ("g",), "t"), member=("1.*",))
    assert (columns["g"], columns["t"]) == (["a", "b", "c", "d e", "own", "f"], [1577836800] * 6)


@pytest.fixture(scope="module")
def endpoint():
    with s3_server() as address:
        yield address


@pytest.fixture
def bucket(endpoint):
    return Bucket(endpoint)


@pytest.mark.slow
def test_objects_and_prefixes_are_read_like_files_and_folders(bucket):
    first = bucket.put("data/g=a/1.csv.gz", pa.compress(b"x,y\n1,2\n", "gzip", asbytes=True))
    bucket.put("data/g=b/1.parquet", parquet(pa.table({"x": [3], "y": [4]})))
    bucket.put("data/_temporary/2.csv", b"x,y\n9,9\n")
    assert read(first)[0] == {"x": [1], "y": [2]}
    assert read(bucket.url("data/"), LABELLED)[0] == {"x": [1, 3], "y": [2, 4], "g": ["a", "b"]}
    assert len(set(Reader([bucket.url("data")], XY).digests())) == 2


@pytest.mark.parametrize("vectors", ["false", "true"])
def test_a_delta_table_in_a_bucket(bucket, tmp_path, vectors):
    table = changed_table(tmp_path, partition_by="g", configuration={"delta.enableDeletionVectors": vectors})
    for path in table.rglob("*.*"):
        bucket.put(f"table/{path.relative_to(table)}", path.read_bytes())
    check_live(read(bucket.url("table"), LABELLED)[0])


def test_summaries_are_saved_to_and_loaded_from_a_bucket(bucket):
    (summary := CopulaSummary()).update([1, 2, 3], [1, 3, 2])
    summary.save(bucket.url("a.copula.gz"))
    assert TableSummary.load(bucket.url("a.copula.gz")).to_bytes() == summary.to_bytes()
    with pytest.raises(FileNotFoundError):
        TableSummary.load(bucket.url("absent"))


def test_commands_take_urls_and_never_show_their_keys(bucket):
    data, out, both = bucket.put("a.csv", b"x,y\n1,2\n3,4\n"), bucket.url("a.copula"), bucket.url("b.copula")
    outcomes = [
        succeed("summarize", data, "--columns", "x,y", "-o", out),
        succeed("merge", out, out, "-o", both, "--json"),
        succeed("describe", both),
    ]
    assert outcomes[1].json["n"] == 4
    refusals = [
        fail("summarize", data, "--columns", "x,y", "-o", data),
        fail("summarize", bucket.url("absent.csv"), "--columns", "x,y", "-o", out),
        fail("summarize", data, "--columns", "x,z", "-o", out),
        fail("describe", data),
    ]
    assert "is also an input" in refusals[0] and f"s3://{bucket.name}/absent.csv: No such file" in refusals[1]
    assert SECRET not in repr(outcomes) + repr(refusals)
