"""Every way to save a table gives the clean file's rows, or a message that names the cause."""

import bz2
import csv
import gzip
import io
import lzma
import random
import zipfile
from contextlib import suppress

import pyarrow as pa
import pytest

from copulastream import CopulaStreamWarning, InvalidInputError, LimitExceededError
from copulastream.readers import text
from copulastream.readers.request import Wanted
from tests.support.reading import read
from tests.support.sweeps import sweep_size

pytestmark = pytest.mark.usefixtures("any_blocks")

MUTATIONS = sweep_size("COPULASTREAM_TEST_MUTATIONS", quick=20, full=60)
WANTED = Wanted(("x", "y"), ("site",))
SITES = ("Zürich", "New York", "NA")
ROWS = [(SITES[i % 3], round((i - 7) * 731.25, 2), None if i % 11 == 5 else i * i * 37) for i in range(30)]
CLEAN = dict(zip(("site", "x", "y"), map(list, zip(*ROWS, strict=True)), strict=True))


def saved(separator=",", number=str, missing="", end="\n", cell=str, header=("site", "x", "y")):
    rows = [header, *((site, number(x), missing if y is None else number(y)) for site, x, y in ROWS)]
    return "".join(separator.join(map(cell, row)) + end for row in rows)


def inserted(line, at):
    lines = saved().splitlines(keepends=True)
    return "".join([*lines[:at], line, *lines[at:]])


def grouped(thousands, point):
    return lambda number: f"{number:,}".translate({ord(","): thousands, ord("."): point})


def in_quotes(cell):
    return f'"{cell}"'


def zipped(members):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return archive.getvalue()


FORMS = {
    "clean": saved(),
    "semicolons": saved(";"),
    "tabs": saved("\t"),
    "bars": saved("|"),
    "aligned with spaces": saved(
        "   ", missing="NA", cell=lambda cell: in_quotes(cell) if " " in cell else cell
    ),
    "decimal commas": saved(";", grouped("", ",")),
    "decimal commas in quotes": saved(",", grouped("", ","), cell=in_quotes),
    "commas between thousands": saved(",", grouped(",", "."), cell=in_quotes),
    "points between thousands": saved(";", grouped(".", ",")),
    "narrow spaces between thousands": saved(";", grouped("\u202f", ",")),
    "apostrophes between thousands": saved(";", grouped("'", ".")),
    "exponents": saved(number="{:.8E}".format),
    "a minus sign": saved().replace("-", "−"),
    "losses in brackets": saved(number=lambda each: f"({-each})" if each < 0 else str(each)),
    "a trailing minus": saved(number=lambda each: f"{-each}-" if each < 0 else str(each)),
    "quotes": saved(cell=in_quotes),
    "spaces around cells": saved(cell=" {} ".format),
    "spaces around quotes": saved(cell=' "{}" '.format),
    "CRLF": saved(end="\r\n"),
    "CR": saved(end="\r"),
    "CR CR LF": saved(end="\r\r\n"),
    "no last line feed": saved().rstrip(),
    "Ctrl-Z": saved() + "\x1a",
    "a separator ends each line": saved(end=",\n"),
    "a separator ends each row": saved(end=",\n").replace(",\n", "\n", 1),
    "a separator ends the header": saved().replace("\n", ",\n", 1),
    "a byte order mark": saved().encode("utf-8-sig"),
    "UTF-16": saved("\t", end="\r\n").encode("utf-16"),
    "UTF-16BE without a mark": saved().encode("utf-16-be"),
    "UTF-32": saved().encode("utf-32"),
    "Windows-1252": saved().encode("cp1252"),
    "accents apart": saved().replace("ü", "u\u0308"),
    "gzip": gzip.compress(saved().encode()),
    "bzip2": bz2.compress(saved().encode()),
    "xz": lzma.compress(saved().encode()),
    "zstd": pa.compress(saved().encode(), "zstd", asbytes=True),
    "zip": zipped({"a.csv": saved(), "__MACOSX/._a.csv": "\0"}),
    "UTF-16 in gzip in zip": zipped({"a.csv.gz": gzip.compress(saved().encode("utf-16"))}),
    "a title": 'The "big" export, 2013\n\n' + saved(),
    "a title that opens a quote": '"Export\n' + saved(),
    "a title that names the columns": "y,x,site\n" + saved(),
    "a sentence that names the columns": "x and y by site\n2013 to 2014\n" + saved(),
    "Excel's separator line": "sep=;\n" + saved(";"),
    "comments before the header": "# site,y,x\n# made today\n" + saved(),
    "comments after the header": inserted("# made, today, by me\n", 1),
    "a comment with a quote": inserted('# a 5" pipe, "broken\n', 20),
    "a comment at the end": saved() + "# end\n",
    "the header as a comment": "# " + saved(),
    "units": inserted(",m³/s,mm\n", 1),
    "dashes for units": inserted(",-,-\n", 1),
    "empty lines": saved(end="\n\n"),
    "a line of spaces": inserted("  \n", 20),
    "an empty row": inserted(",,\n", 20),
    "a repeated header": inserted("\ufeffsite,x,y\n", 20),
    "another letter case": saved(header=("SITE", " X", "Y")),
    **{
        f"missing as {word}": saved(missing=word)
        for word in ("NA", "N/A", "nan", "null", "Null", ".", "-", "#N/A")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_gives_the_clean_rows(file, form):
    columns, account = read(file(FORMS[form]), WANTED)
    assert columns == CLEAN
    assert (account.rows, account.missing, account.bad) == (30, {"y": 3}, 0)


def test_says_what_it_detected(file):
    content = "Title\n" + saved(";", grouped("", ",")).replace("\n", "\n;m;mm\n", 1)
    [form] = read(file(gzip.compress(content.encode("cp1252"))), WANTED)[1].forms
    for fact in (
        "semicolons",
        "gzip",
        "Windows-1252",
        "header on line 2",
        "units on line 3",
        "decimal commas",
    ):
        assert fact in form


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (inserted("a,1,oops\n", 25), r"data.csv, line 26, column 'y': 'oops' is not a number"),
        (inserted("a,oops,1\n", 1), r"line 2, column 'x': 'oops'"),
        (inserted("a,1,12%\n", 25), r"line 26, column 'y': '12%'"),
        (inserted("a,0x10,1\n", 25), r"line 26, column 'x': '0x10'"),
        (inserted("a,1 2,1\n", 25), r"line 26, column 'x': '1 2'"),
        (inserted('\n# c\n"a\nb",1,2\na,1,?\n', 20), r"line 25, column 'y'"),
        (inserted("a,1\n", 25), r"line 26: 'a,1' has 2 cells where the header has 3"),
        (inserted("a,1,234,5\n", 25), r"line 26: .* has 4 cells .* needs quotes"),
        (inserted('"a,1,2\n', 25), r"line 26: a quote opens here"),
        (inserted('"a,1,2\nb,3,4\n"c",5,6\n', 25), r"line 26: a quote opens here"),
        (inserted('a,"1,5",2\n', 25), r"line 26, column 'x': '1,5' needs decimal commas.*--decimal"),
        (inserted("#7,1,2\n", 25), r"line 26: '#7,1,2' may be a comment or a row.*--comment"),
        (inserted("a,1,2\n", 0), r"line 1: this looks like a row.*--header-line 2"),
        (inserted("a" * 300 + ",1,2\n", 25), r"line 26, column 'site': .* is longer than"),
        (saved() + "Total,10,20\n,,\n", r"line 32: the last row looks like a total.*--footer-lines 1"),
        (saved(header=("site", "x", "yy")), r"no column 'y'; did you mean 'yy'"),
        (saved(header=("site", "x", "rain")), r"no column 'y'; the columns are 'site', 'x', 'rain'"),
        ("x\n1\n", r"no column 'y'; the columns are 'x'"),
        ("site,x,y,x\na,1,2,3\n", r"columns 2 and 4 are both called 'x'"),
        (saved().partition("\n")[2], r"no line names the columns.*--names"),
        (
            "site;x;y\na;1.234;5\n",
            r"line 2, column 'x': '1.234' may be 1.234 \(--decimal \.\) or 1234 \(--decimal ,\)",
        ),
        ('site,x,y\na,"1,234",5\n', r"'1,234' may be 1234 \(--decimal \.\) or 1.234"),
        (bytes(range(255, -1, -1)), r"not CSV, JSON Lines, Parquet or Arrow"),
        (gzip.compress(saved().encode())[:-30], r"data.csv is cut short"),
        (zipped({"a.csv": saved()})[:-30], r"data.csv is cut short"),
        (zipped({"[Content_Types].xml": ""}), r"not a workbook that can be read"),
        (saved().encode("utf-16")[:-1], r"not UTF-16 text"),
        (
            b"\xef\xbb\xbf" + saved().encode("cp1252"),
            r"did you mean 'ï»¿site'|line 2: the byte 0xfc is not UTF-8",
        ),
    ],
    ids=lambda each: each[:40] if isinstance(each, str) and "\n" not in each else "",
)
def test_names_the_cause(file, content, message):
    with pytest.raises(InvalidInputError, match=message):
        read(file(content), WANTED)


@pytest.mark.parametrize(
    ("content", "options", "x"),
    [
        ("x;y\n1.234;5\n", {"decimal": "."}, [1.234]),
        ("x;y\n1.234;5\n", {"decimal": ","}, [1234]),
        ("x:y\n1:2\n", {"separator": ":"}, [1]),
        ("1,2\n3,4\n", {"names": ("y", "x")}, [2, 4]),
        ("1,2\nx,y\n3,4\n", {"header_line": 2}, [3]),
        ("x,y\n1,m\n3,4\n", {"units_rows": 1}, [3]),
        ("id,x,y\n#1,2,3\n4,5,6\n", {"comment": ""}, [2, 5]),
        ("id,x,y\n#1,2,3\n4,5,6\n", {"comment": "#"}, [5]),
        ("x,y\n% note\n1,2\n", {"comment": "%"}, [1]),
        ("id,x,y\na,1,2\nTotal,1,2\nSource: us\n\n", {"footer_lines": 2}, [1]),
        ("id,x,y\na,1,2\nTotal,3,4\n", {"footer_lines": 0}, [1, 3]),
        ("x,y\n1,1\n-999.0,2\n?,3\n", {"missing": ("-999", "?")}, [1, None, None]),
        ("x,y,名\n1,2,値\n".encode("shift-jis"), {"encoding": "shift-jis"}, [1]),
        # No option is needed where the file itself settles the matter.
        ("x,y\n1.234,5\n", {}, [1.234]),
        ("x;y;z\n1.234;5;2.5\n", {}, [1.234]),
        ("x;y;z\n1.234;5;2,5\n", {}, [1234]),
        ("x;y\n" + "1.234;5\n" * 200 + "1;0,5\n", {}, [1234] * 200 + [1]),
        ("x;y\n" + "1,234;5\n" * 200 + "1;0,5\n", {}, [1.234] * 200 + [1]),
        ("x;y\n227;1\n" + "1.400;\n" * 12, {}, [227] + [1400] * 12),
        ('x,y\n"12,34,567.5",1\n', {}, [1234567.5]),
        ("id,x,y\n#1,2,3\n#4,5,6\n", {}, [2, 5]),
        ("#,x,y\n1,2,3\n", {}, [2]),
        ("x,y\n#1,2\n#N/A,3\n4,5\n,\n", {}, [None, 4, None]),
        ("x,X,y\n1,2,3\n", {}, [1]),
        ("x,y\ninf,1\n-Infinity,2\n", {}, [float("inf"), float("-inf")]),
        ('note,x,y\n5" pipe,1,2\n"a\n#b,\n",3,4\n6" pipe,5,6\n', {}, [1, 3, 5]),
        ("x,y\n" + "1,2\n" * 300 + "1.5,2\n", {}, [1] * 300 + [1.5]),
    ],
    ids=lambda each: "",
)
def test_reads_what_options_or_evidence_settle(file, content, options, x):
    assert read(file(content), **options)[0]["x"] == x


def test_skips_bad_rows_on_request_and_counts_them(file):
    columns, account = read(file("x,y\n1,2\n3,oops\n4\n5,6\n"), skip_bad_rows=True)
    assert columns == {"x": [1, None, None, 5], "y": [2, None, None, 6]}
    assert (account.bad, account.missing) == (2, {})
    assert "line 3, column 'y': 'oops'" in account.first_bad


@pytest.mark.parametrize("weight", ["1.5", "-1", ""])
def test_a_weight_is_a_whole_count(file, weight):
    with pytest.raises(InvalidInputError, match=r"line 3, column 'w'.* is not a whole count"):
        read(file(f"x,y,w\n1,2,3\n1,2,{weight}\n"), Wanted(("x", "y"), weights="w"))


def test_warns_of_integers_that_become_equal(file):
    with pytest.warns(CopulaStreamWarning, match=r"'y' has integers beyond 2\*\*53"):
        read(file("x,y\n" + "0.5,1\n" * 100 + f"1,{2**53 + 1}\n"))


@pytest.mark.parametrize("content", ["x,y\n1," + "1" * 9000, 'x,y\n1,"' + "1\n" * 9000])
def test_refuses_an_endless_row(file, monkeypatch, content):
    monkeypatch.setattr(text, "LONGEST_ROW", 1000)
    with pytest.raises(
        (LimitExceededError, InvalidInputError), match=r"line 2: (the line is longer|a quote opens)"
    ):
        read(file(content))


@pytest.mark.parametrize("seed", range(12))
def test_reads_back_whatever_the_csv_module_writes(file, seed):
    rng = random.Random(seed)

    def words():
        return (
            "a"
            + "".join(
                rng.choices(['"', ",", ";", "\n", "\r\n", "#", " ", "é", "\t", "1"], k=rng.randrange(5))
            )
            + "z"
        )

    rows = [(words(), rng.uniform(-1e4, 1e4), words(), rng.randrange(10**6)) for _ in range(60)]
    content = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])
    csv.writer(content, delimiter=rng.choice(",;\t|"), quoting=quoting).writerows(
        [("site", "x", "note", "y"), *rows]
    )
    columns, _ = read(file(content.getvalue()), WANTED)
    assert list(zip(columns["site"], columns["x"], columns["y"], strict=True)) == [
        (s, x, y) for s, x, _, y in rows
    ]


@pytest.mark.filterwarnings("ignore::copulastream.CopulaStreamWarning")
def test_damage_gives_a_message_and_nothing_worse(file):
    rng, texts = random.Random(0), [each for each in FORMS.values() if isinstance(each, str)]
    for _ in range(MUTATIONS):
        damaged = bytearray(rng.choice(texts).encode())
        for _ in range(3):
            at = rng.randrange(rng.choice([30, len(damaged)]))
            damaged[at : at + rng.randrange(4)] = rng.choices(b'",;\t\r\n\0#.-e 19\xff(', k=rng.randrange(3))
        with suppress(InvalidInputError):
            columns, account = read(file(bytes(damaged)), WANTED, skip_bad_rows=True)
            assert len(columns["x"]) == len(columns["site"]) == account.rows
