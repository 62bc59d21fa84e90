"""Files as their publishers save them. Where one is refused, the advice is followed and must be right."""

import io
import json
import re
import shlex
import tarfile
import zipfile
from datetime import UTC, datetime

import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest

from copulastream import CopulaStreamWarning, InvalidInputError, TableSummary
from copulastream.readers.request import Wanted
from tests.support.commands import attempt, fail, succeed
from tests.support.reading import XY, read

TIMED = Wanted(("x", "y"), time="t")
DAILY = "--window 1d --time"


@pytest.fixture
def summarize(file, tmp_path):
    """Runs `summarize` on a path or on a file's content, and gives its outcome and the summary, if any."""

    def run(content, options):
        path = content if hasattr(content, "exists") else file(content)
        outcome = attempt("summarize", path, *shlex.split(options), "-o", out := tmp_path / ".out")
        return outcome.err, TableSummary.load(out) if outcome.status == 0 else None

    return run


def advice(message, option):
    """The first use of an option in a message, as it is to be typed."""
    return re.search(rf"{option} ('[^']*'|[^\s;)]*[^\s;,)])", message)[0]


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


def test_a_marker_gets_a_warning_whose_advice_removes_it(summarize):
    buoy = "wind wave\n1 0.5\n2 99.00\n3 99.00\n4 99.00\n5 1.5\n6 2\n"
    told, table = summarize(buoy, "--columns wind,wave")
    assert table.n == 6 and "warning: column 'wave' has 99 in 3 rows" in told
    told, table = summarize(buoy, f"--columns wind,wave {advice(told, '--missing')}")
    assert table.n == 3 and "warning:" not in told


@pytest.mark.usefixtures("any_blocks")
@pytest.mark.parametrize("marker", ["-9999", "999.9", "-99.99", "-32768", "1e20", "9.96921e36"])
def test_markers_of_other_forms_are_noticed(file, marker):
    path = file("x,y\n" + "".join(f"{i},{marker if i % 9 == 0 else i % 7}\n" for i in range(60)))
    with pytest.warns(CopulaStreamWarning, match="'y' has .* in 7 rows") as caught:
        read(path)
    setting = shlex.split(advice(str(caught[0].message), "--missing"))[1]
    assert read(path, missing=(setting,))[1].missing == {"y": 7}


@pytest.mark.filterwarnings("error")
def test_a_99_among_its_like_is_no_marker(file):
    assert read(file("x,y\n" + "".join(f"{i},{min(60 + i, 99)}\n" for i in range(50))))[1].rows == 50


def test_a_missing_value_may_be_for_one_column(summarize):
    content = "dir wave\n98 0.5\n99 1\n100 99.00\n999 1.2\n101 1.5\n"
    assert summarize(content, "--columns dir,wave --missing wave=99 --missing dir=999")[1].n == 3
    assert (
        "--missing wav=99 names none of the columns"
        in summarize(content, "--columns dir,wave --missing wav=99")[0]
    )


def test_a_label_and_a_time_may_have_their_own_missing_word(file):
    path = file("x,y,g,t\n1,0,?,0\n2,0,0,2020-01-01\n")
    columns, _ = read(path, Wanted(("x", "y"), ("g",), "t"), missing=("g=?", "t=0"))
    assert columns == {"x": [1, 2], "y": [0, 0], "g": [None, "0"], "t": [None, utc(2020, 1, 1)]}


FIRST_TABLE = ",a,b\n202001,1,1\n202002,2,2\n202003,3,3\n"
TWO_TABLES = FIRST_TABLE + "\n Annual\n,a,b\n2019,30,-5\n2020,40,-9\n"


@pytest.mark.parametrize("options", ["", "--skip-bad-rows"])
@pytest.mark.parametrize("gap", ["\n Annual\n", ",,\nAnnual,,\n", "Annual\n\n", "Annual,,\n\n"])
def test_a_second_table_is_named_and_the_advice_reads_either(summarize, gap, options):
    content = TWO_TABLES.replace("\n Annual\n", gap)
    told, table = summarize(content, f"--columns a,b {options}")
    assert table is None and "line 7: a second table ('Annual')" in told
    assert summarize(content, f"--columns a,b {advice(told, '--last-line')}")[1].n == 3
    assert summarize(content, f"--columns a,b {advice(told, '--header-line')}")[1].n == 2
    joined = summarize(content, "--columns a,b --join-tables")[1]
    assert (joined.n, joined.skipped) == (5, 0)


def test_a_second_table_may_have_other_columns(file):
    with pytest.raises(InvalidInputError, match=r"line 6: a second table has .*--last-line 4"):
        read(file(FIRST_TABLE + "\n,c,d\n2019,30,-5\n"), Wanted(("a", "b")), skip_bad_rows=True)


def test_pages_of_one_table_are_not_second_tables(file):
    page = "Report\nx,y\n1,2\n3,4\n\n"
    assert read(file(page * 2), skip_bad_rows=True)[0]["x"] == [1, 3, None, 1, 3]
    assert read(file("x,y\n1,2\n\nSource: us, them\n"), skip_bad_rows=True)[0]["x"] == [1, None]
    assert read(file("g,x,y\na,1,2\nb,,\n" * 2), Wanted(("x", "y"), ("g",)))[0]["g"] == list("abab")
    assert read(file("x,y\n1,2\n\nx,y\n3,4\n"))[0]["x"] == [1, 3]


@pytest.mark.parametrize("lines", [4, 5])
def test_footer_lines_are_counted_as_an_editor_does(summarize, lines):
    assert summarize(TWO_TABLES, f"--columns a,b --footer-lines {lines}")[1].n == 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lines", [2, 3])
def test_a_footer_that_was_counted_without_its_empty_lines_is_still_left_out(file, lines):
    content = "id,x,y\na,1,2\nb,3,4\nTotal,4,6\n\nSource: us\n"
    if lines == 3:
        with pytest.warns(CopulaStreamWarning, match="line 3 is the last row"):
            assert read(file(content), footer_lines=lines)[0]["x"] == [1, 3]
    else:
        assert read(file(content), footer_lines=lines)[0]["x"] == [1, 3]


def test_empty_lines_at_the_end_are_not_the_footer(file):
    assert read(file("id,x,y\na,1,2\nAll,1,2\n\n\n"), footer_lines=1)[0]["x"] == [1]


def test_a_day_that_ends_with_hour_24_is_not_taken_for_epoch_seconds(summarize):
    content = "t,x,y\n2020081323,1,1\n2020081324,2,2\n"
    told, table = summarize(content, f"--columns x,y {DAILY} t")
    assert table is None and "13 August 2020 (--time-format compact)" in told
    assert summarize(content, f"--columns x,y {DAILY} t --time-format compact")[1].windows == (
        "2020-08-13",
        "2020-08-14",
    )


@pytest.mark.parametrize("cell", ["4000000099", "4000000099000", "12/31/68"])
def test_no_guessed_time_lands_in_the_future_without_a_warning(file, cell):
    with pytest.warns(CopulaStreamWarning, match=r"t: read as .* in the future, in 20(96|68)"):
        read(file(f"x,y,t\n1,2,{cell}\n"), TIMED)


@pytest.mark.parametrize("rows", [1, 3, 3000])
@pytest.mark.parametrize("stray", [b"Z\xfcrich,1,2,\n", b"Bern,1,2,\x96\n"])
def test_a_stray_byte_never_makes_two_groups_of_one(summarize, rows, stray):
    content = b"g,x,y,note\n" + "Zürich,1,2,\n".encode() * rows + stray
    told, table = summarize(content, "--columns x,y --by g")
    assert table is None and "--encoding" in told
    assert f"line {rows + 2}: the byte" in summarize(content, "--columns x,y --by g --encoding utf-8")[0]


@pytest.mark.usefixtures("any_blocks")
def test_a_stray_byte_far_down_is_found(file):
    content = ("g,x,y\n" + "Zürich,1,2\n" * 50).encode() + b"Z\xfcrich,1,2\n"
    with pytest.raises(InvalidInputError, match=r"line 52: the byte 0xfc|'ZÃ¼rich' is garbled"):
        read(file(content), Wanted(("x", "y"), ("g",)))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("labels", ["é", "Ü Ö", "°C µg/m³ € ±", "“a” – it’s …", "Þórshöfn SÃO ÅRE", "plain"])
def test_labels_that_are_not_prose_keep_their_letters(file, encoding, labels):
    for rows in (1, 3, 40, 400):
        expected = (labels.split() * rows)[:rows]
        content = "g,x,y\n" + "".join(f"{label},{i}.25,-{i * 37}\n" for i, label in enumerate(expected))
        assert read(file(content.encode(encoding)), Wanted(("x", "y"), ("g",)))[0]["g"] == expected


@pytest.mark.slow
@pytest.mark.usefixtures("any_blocks")
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_first_accent_may_come_anywhere(file, encoding):
    for padding in range(97):
        content = "x,y,g\n" + "1,2,a\n" * 90 + f"1,2,{'a' * padding}é"
        assert read(file(content.encode(encoding)), Wanted(("x", "y"), ("g",)))[0]["g"][-1][-1] == "é"


@pytest.mark.parametrize("encoding", ["cp850", "shift-jis", "mac-roman"])
def test_another_encoding_in_columns_that_are_not_read_does_no_harm(file, encoding):
    note = "東京、大阪" if encoding == "shift-jis" else "Zürich"
    assert (
        read(file(("x,y,note\n" + f"1,2,measured by the office in {note}\n" * 3).encode(encoding)))[0]["x"]
        == [1] * 3
    )


NESTED = [
    {"attr": {"ms": 1, "bytes": 10}, "attr.id": "flat"},
    {"attr": None},
    {"attr": {"ms": 2.5, "id": "deep"}},
]


@pytest.mark.parametrize(
    "form", ["lines", "array", "pretty", "wrapped", "one after another", "parquet", "arrow"]
)
def test_paths_lead_into_objects_and_structs_and_an_exact_name_wins(file, form):
    rows = [{"attr.id": None} | row for row in NESTED]
    table, sink = pa.Table.from_pylist(rows), io.BytesIO()
    if form in ("parquet", "arrow"):
        (pyarrow.parquet.write_table if form == "parquet" else pyarrow.feather.write_feather)(table, sink)
    content = sink.getvalue() or {
        "lines": "\n".join(map(json.dumps, rows)),
        "array": json.dumps(rows),
        "pretty": json.dumps(rows, indent=2),
        "wrapped": json.dumps({"pages": [1], "result": {"data": rows}}),
        "one after another": "\n".join(json.dumps(row, indent=2) for row in rows),
    }.get(form)
    columns, _ = read(file(content), Wanted(("attr.ms", "attr.bytes"), ("attr.id",)))
    assert columns == {
        "attr.ms": [1, None, 2.5],
        "attr.bytes": [10, None, None],
        "attr.id": ["flat", None, None],
    }


def test_a_json_array_may_be_longer_than_any_line(file, monkeypatch):
    monkeypatch.setattr("copulastream.readers.text.BLOCK_BYTES", 1001)
    monkeypatch.setattr("copulastream.readers.text.LONGEST_ROW", 5000)
    rows = [{"x": i / 8, "y": i, "g": "é"} for i in range(2000)]
    assert read(file(json.dumps(rows, ensure_ascii=False)))[0]["x"] == [row["x"] for row in rows]


def test_a_json_number_is_not_misread_under_a_decimal_comma(file):
    assert read(file('{"x": 1.234, "y": "1,5"}\n'), decimal=",")[0] == {"x": [1.234], "y": [1.5]}


@pytest.mark.parametrize("notes", ["notes.txt", "about.csv"])
@pytest.mark.parametrize("container", ["zip", "folder"])
def test_notes_beside_the_data_get_advice_that_names_member(summarize, file, tmp_path, container, notes):
    members = {"data.csv": "x,y\n1,2\n3,4\n", notes: "Collected by the harbour office.\n"}
    with zipfile.ZipFile(tmp_path / "zip", "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
            file(content, f"folder/{name}")
    told, table = summarize(tmp_path / container, "--columns x,y")
    assert table is None and notes in told
    assert summarize(tmp_path / container, f"--columns x,y {advice(told, '--member')}")[1].n == 2
    assert "--member" in summarize(tmp_path / container, "--columns x,y --member '*.tsv'")[0]


def test_two_header_levels_as_pandas_writes_them(summarize):
    content = "Price,Close,Volume\nTicker,AAA,AAA\nDate,,\n2024-01-02,10.5,300\n2024-02-03,11.5,200\n"
    table = summarize(content, f"--columns Close,Volume {DAILY} Date")[1]
    assert (table.n, table.skipped, table.windows) == (2, 0, ("2024-01-02", "2024-02-03"))


def test_a_name_that_the_second_level_tells_apart(summarize):
    columns = pd.MultiIndex.from_product([["Close", "Open"], ["AAA", "BBB"]], names=["Price", "Ticker"])
    frame = pd.DataFrame([[1, 2, 3, 4]], pd.DatetimeIndex(["2024-01-02"], name="Date"), columns)
    assert "'Close.AAA' or 'Close.BBB'" in summarize(frame.to_csv(), "--columns Close,Open")[0]
    pair = summarize(frame.to_csv(), f"--columns Close.BBB,Open.AAA {DAILY} Date")[1].pair()
    assert (pair.n, pair.quantile("Close.BBB", 0.5).value, pair.quantile("Open.AAA", 0.5).value) == (1, 2, 3)


@pytest.mark.parametrize("header", [",x,y", '"","x","y"'])
def test_an_index_without_a_name_gets_advice_that_names_it(summarize, header):
    content = f"{header}\n2024-01-02,1,2\n"
    told, _ = summarize(content, f"--columns x,y {DAILY} Date")
    more = f"{advice(told, '--header-line')} {advice(told, '--names')}"
    assert summarize(content, f"--columns x,y {DAILY} Date {more}")[1].windows == ("2024-01-02",)


@pytest.mark.parametrize(
    "content",
    [
        '"x" "y"\n"1" 1.5 2\n"2" 3 NA\n',
        '"x"\t"y"\n"Mazda RX4"\t1.5\t2\n"Valiant"\t3\tNA\n',
        "x y\n1 1.5 2\n2 3 NA\n",
        '"","x","y"\n"1",1.5,2\n"2",3,NA\n',
        '"";"x";"y"\n"1";1,5;2\n"2";3;NA\n',
    ],
)
def test_what_r_writes_by_default(file, content):
    assert read(file(content))[0] == {"x": [1.5, 3], "y": [2, None]}


def test_row_names_without_quotes_get_advice(summarize):
    told, _ = summarize(content := "x y\nAnn 1 2\nBo 3 4\n", "--columns x,y")
    more = f"{advice(told, '--header-line')} {advice(told, '--names')}"
    assert summarize(content, f"--columns x,y {more}")[1].pair().quantile("y", 1).value == 4


def test_marks_and_remarks_can_be_stripped(summarize):
    content = "yyyy tmax rain\n2019 7.9* 1.5*\n2020 -8.1 2.5\n2021 9.0 3.5 Provisional\n2022 5* 4.5#\n"
    options = "--columns tmax,rain"
    for _ in range(3):
        told, table = summarize(content, options)
        assert table is None
        options += f" {advice(told, '--strip')}"
    pair = summarize(content, options)[1].pair()
    assert (pair.n, pair.quantile("tmax", 0).value, pair.quantile("rain", 1).value) == (4, -8.1, 4.5)


def test_a_spreadsheet_s_error_is_not_taken_for_a_marked_zero(summarize):
    told, _ = summarize(content := "x,y\n1,2\n3,#DIV/0!\n", "--columns x,y")
    assert "--strip" not in told
    assert summarize(content, f"--columns x,y {advice(told, '--missing')}")[1].skipped == 1


def test_a_decimal_comma_is_not_taken_for_r_s_row_names(file):
    with pytest.raises(InvalidInputError, match="needs quotes"):
        read(file('"g","x","y"\n"a",1,5,2\n"b",2,5,3\n'))


def test_currencies_and_percent_signs_can_be_stripped(file):
    content = 'x,y\n"$1,200.50",5%\n-$3,7.5 %\n($4),NA\n'
    assert read(file(content), strip=("$", "%"))[0] == {"x": [1200.5, -3, -4], "y": [5, 7.5, None]}


@pytest.mark.parametrize(
    ("header", "row", "moment"),
    [
        ("#YY MM DD", "2019 08 31", (2019, 8, 31)),
        ("#YY MM DD hh mm", "2019 8 31 5 7", (2019, 8, 31, 5, 7)),
        ("YY MM DD hh", "98 01 02 24", (1998, 1, 3)),
        ("day month year", "31 Aug 2019", (2019, 8, 31)),
        ("year month", "2019 8", (2019, 8, 1)),
        ("date clock", "31/08/2019 5:07", (2019, 8, 31, 5, 7)),
        ("date hour", "20190831 5", (2019, 8, 31, 5)),
    ],
)
def test_a_time_in_several_columns(file, header, row, moment):
    time, gaps = ",".join(header.strip("#").split()), " ".join(["NA"] * len(row.split()))
    path = file(f"{header} x y\n{row} 1.0 0.5\n{gaps} 2 3\n")
    assert read(path, Wanted(("x", "y"), time=time))[0][time] == [utc(*moment), None]


def test_parts_of_a_time_may_be_labels_or_folders_or_follow_a_pattern(file, tmp_path):
    file("m,x,y\n2,1,1\n", "all/year=2020/a.csv")
    columns, _ = read(tmp_path / "all", Wanted(("x", "y"), ("m",), "year,m"))
    assert (columns["year,m"], columns["m"]) == ([utc(2020, 2, 1)], ["2"])
    path = file("a,b,x,y\n2020,60,1,1\n")
    assert read(path, Wanted(("x", "y"), time="a,b"), time_format="%Y %j")[0]["a,b"] == [utc(2020, 2, 29)]
    path = file('"a,b",a,b,x,y\n2020-05-05,1,2,1,1\n')
    assert read(path, Wanted(("x", "y"), time="a,b"))[0]["a,b"] == [utc(2020, 5, 5)]
    with pytest.raises(InvalidInputError, match=r"--time-format dmy.*--time-format ymd"):
        read(file("a,b,c,x,y\n19,8,31,1,1\n"), Wanted(("x", "y"), time="a,b,c"))


@pytest.mark.parametrize(
    ("cell", "day"), [("41305.5", "2013-01-31"), ("2013", "2013-01-01"), ("201302", "2013-02-01")]
)
def test_a_number_that_is_no_sure_time_gets_advice(summarize, cell, day):
    told, _ = summarize(content := f"x,y,t\n1,2,{cell}\n", f"--columns x,y {DAILY} t")
    assert ("a spreadsheet's day number" in told) == (cell == "41305.5")
    assert summarize(content, f"--columns x,y {DAILY} t {advice(told, '--time-format')}")[1].windows == (day,)


def test_json_lines_in_a_code_fence(file):
    with pytest.raises(InvalidInputError, match="inside a Markdown code fence"):
        read(file('```json\n{"x": 1, "y": 2}\n```\n'))


@pytest.mark.parametrize("plaintext_footer", [False, True])
def test_encrypted_parquet(tmp_path, plaintext_footer):
    encryption = pytest.importorskip("pyarrow.parquet.encryption")

    class Keys(encryption.KmsClient):
        def wrap_key(self, key, _name):
            return key.hex()

    settings = encryption.EncryptionConfiguration(
        "k", column_keys={"k": ["x"]}, plaintext_footer=plaintext_footer
    )
    factory = encryption.CryptoFactory(lambda _: Keys())
    properties = factory.file_encryption_properties(encryption.KmsConnectionConfig(), settings)
    pyarrow.parquet.write_table(
        pa.table({"x": [1], "y": [2]}), path := tmp_path / "a", encryption_properties=properties
    )
    with pytest.raises(InvalidInputError, match="it is encrypted Parquet"):
        read(path)


def test_int96_times_are_in_utc_as_spark_means_them(tmp_path):
    times = pa.array([datetime(2013, 6, 2, 1), datetime(2500, 1, 1)])
    table, path = pa.table({"x": [1, 1], "y": [2, 2], "t": times}), tmp_path / "a"
    pyarrow.parquet.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=False)
    wanted = Wanted(("x", "y"), time="t", timezone="America/New_York")
    assert read(path, wanted)[0]["t"] == [utc(2013, 6, 2, 1), utc(2500, 1, 1)]


def test_a_tar_archive_is_refused_but_not_a_table_that_resembles_one(file, tmp_path):
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        archive.add(file("x,y\n1,2\n"), "a.csv")
    assert "is a tar archive" in fail(
        "summarize", tmp_path / "a.tar", "--columns", "x,y", "-o", tmp_path / "o"
    )
    succeed(
        "summarize", file("g,x,y\n" + "m" * 251 + "ustard,1,2\n"), "--columns", "x,y", "-o", tmp_path / "o"
    )


@pytest.mark.parametrize("content", [b"x,y\n1,2\n", b'{"x": 1, "y": 2}\n', b'[{"x": 1, "y": 2}]'])
def test_any_object_that_reads_bytes_is_an_input(content):
    class Body:
        read = io.BytesIO(content).read

    assert read([Body()], XY)[0] == read([io.BytesIO(content)], XY)[0] == {"x": [1], "y": [2]}
