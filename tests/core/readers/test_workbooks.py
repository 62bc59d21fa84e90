"""Workbooks, written by XlsxWriter as Excel writes them."""

import gzip
import random
import zipfile
from contextlib import suppress
from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest
import xlsxwriter

from copulastream import CopulaStreamWarning, InvalidInputError, LimitExceededError
from copulastream.readers import workbook
from copulastream.readers.request import Wanted
from tests.support.reading import read

TABLE = [["x", "y"], [1.5, 2], [3, 4]]


@pytest.fixture
def book(tmp_path):
    """Writes sheets, each a list of rows or a function that fills it, and gives the workbook's path."""

    def write(*, corner=(0, 0), **sheets):
        with xlsxwriter.Workbook(tmp_path / "a.xlsx", {"default_date_format": "dd/mm/yy hh:mm"}) as file:
            for name, rows in sheets.items():
                sheet = file.add_worksheet(name)
                if callable(rows):
                    rows(sheet)
                for number, row in enumerate(() if callable(rows) else rows, corner[0]):
                    sheet.write_row(number, corner[1], row)
        return tmp_path / "a.xlsx"

    return write


def test_cells_keep_their_types_whatever_their_format(book):
    rows = [
        ["x", "y", "g", "t"],
        [1.234, True, 7, datetime(2013, 2, 1, 23, 30)],
        [-1e-7, None, 1.5, date(2013, 2, 1)],
        [0.1 + 0.2, "NA", ' a;\n"b" ', "2013-02-01"],
    ]
    columns, account = read(book(Data=rows), Wanted(("x", "y"), ("g",), "t", timezone="Asia/Tokyo"))
    midnight = datetime(2013, 2, 1, tzinfo=ZoneInfo("Asia/Tokyo")).timestamp()
    assert columns == {
        "x": [1.234, -1e-7, pytest.approx(0.3, abs=1e-15)],
        "y": [1, None, None],
        "g": ["7", "1.5", 'a;\n"b"'],
        "t": [midnight + 84_600, midnight, midnight],
    }
    assert list(account.forms) == ["workbook, sheet 'Data'"]


def test_numbers_kept_as_text_never_change_the_meaning_of_the_real_ones(book):
    assert read(book(S=[["x", "y"], [1.234, "1,5"]]))[0] == {"x": [1.234], "y": [1.5]}
    path = book(S=[["x", "y", "z"], [1.234, "1.234", 2.5]])
    with pytest.raises(InvalidInputError, match=r"sheet 'S', row 2, column 'y': '1.234' may be"):
        read(path)
    assert read(path, decimal=",")[0] == {"x": [1.234], "y": [1234]}


def test_titles_units_and_totals_are_handled_as_in_csv_with_the_sheet_s_row_numbers(book):
    rows = [
        ["Gauges"],
        [],
        ["site", "x", "y"],
        ["", "m", "mm"],
        ["a", 1, 2],
        [],
        ["b", 3, 4],
        ["Total", 4, 6],
    ]
    path = book(corner=(2, 3), S=rows)
    with pytest.raises(InvalidInputError, match="row 10: the last row looks like a total"):
        read(path)
    for options in ({"footer_lines": 1}, {"header_line": 5, "last_line": 9}):
        assert read(path, **options)[0] == {"x": [1, 3], "y": [2, 4]}


def test_a_merged_label_holds_for_all_its_rows_and_an_error_is_missing(book):
    def fill(sheet):
        sheet.write_row("B1", ["g", "x", "y"])
        sheet.merge_range("B2:B3", "north")
        sheet.write_column("C2", [1, 2, 3])
        sheet.write_formula("D2", "=1/0", None, "#DIV/0!")
        sheet.write_formula("D3", "=2*3", None, 6)

    columns, _ = read(book(S=fill), Wanted(("x", "y"), ("g",)))
    assert columns == {"g": ["north", "north", ""], "x": [1, 2, 3], "y": [None, 6, None]}


def test_the_one_sheet_with_the_columns_is_read_and_a_choice_is_never_made_in_silence(book):
    assert read(book(Notes=[["About this"]], Empty=[], Data=TABLE))[0]["x"] == [1.5, 3]
    path = book(Old=TABLE, New=[["y", "x"], [5, 6]])
    with pytest.raises(InvalidInputError, match="the sheets 'Old', 'New' all have these columns; --sheet"):
        read(path)
    assert read(path, sheet="new")[0]["x"] == [6]
    with pytest.raises(InvalidInputError, match="no sheet 'Newer'; the sheets are 'Old', 'New'"):
        read(path, sheet="Newer")
    with pytest.raises(InvalidInputError, match=r"no column 'z'.*--sheet takes one of 'Old', 'New'"):
        read(path, Wanted(("x", "z")))


def test_a_workbook_may_be_packed_but_does_not_double_the_data_beside_it(book, file, tmp_path):
    content = book(S=TABLE).read_bytes()
    assert read(tmp_path)[0]["x"] == [1.5, 3]
    file("x,y\n1.5,2\n", "a.csv")
    with pytest.warns(CopulaStreamWarning, match=r"left out a\.xlsx, --member"):
        assert read(tmp_path)[0]["x"] == [1.5]
    assert read(tmp_path, member=("*.xlsx",))[0]["x"] == [1.5, 3]
    with zipfile.ZipFile(tmp_path / "z", "w") as archive:
        archive.writestr("g=k/a.xlsx", content)
    assert read(tmp_path / "z", Wanted(("x", "y"), ("g",)))[0]["g"] == ["k", "k"]
    assert read(file(gzip.compress(content)))[0]["x"] == [1.5, 3]


def test_a_workbook_past_a_limit_is_refused_before_it_is_loaded(book, monkeypatch):
    def far_corner(sheet):
        sheet.write_row("A1", ["x", "y"])
        sheet.write("XFD1048576", 1)

    monkeypatch.setattr("python_calamine.CalamineWorkbook", None)
    with pytest.raises(LimitExceededError, match="1,048,576 rows of 16,384 columns, past the limit"):
        read(book(S=far_corner))
    monkeypatch.setattr(workbook, "MAX_BYTES", 1000)
    with pytest.raises(LimitExceededError, match=r"past the limit .* save the sheet as CSV"):
        read(book(S=TABLE))


@pytest.mark.slow
def test_a_far_cell_with_only_a_format_is_no_obstacle(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as file:
        sheet = file.add_worksheet()
        sheet.write_column("A1", ["x", 1])
        sheet.write_column("B1", ["y", 2])
        sheet.write_blank("XFD1048576", None, file.add_format({"bold": True}))
    assert read(tmp_path / "a.xlsx")[0] == {"x": [1], "y": [2]}


@pytest.mark.filterwarnings("ignore::copulastream.CopulaStreamWarning")
def test_damage_gives_a_message_and_nothing_worse(book, file):
    whole, rng, refused = book(S=TABLE).read_bytes(), random.Random(0), 60
    for _ in range(60):
        damaged = bytearray(whole)
        damaged[rng.randrange(len(whole))] ^= 1 << rng.randrange(8)
        with suppress(InvalidInputError):
            assert read(file(bytes(damaged)))[0]["x"] == [1.5, 3]
            refused -= 1
    assert 0 < refused < 60
