import os
import pty
import subprocess
import sys
import zipfile
from contextlib import suppress

import numpy as np
import pyarrow.csv
import pytest

from copulastream import TableSummary
from tests.support.commands import check_flight_taus, fail, succeed
from tests.support.flights import flights


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("x,y,w,site\n1,1,2,a\n2,3,1,a\n3,2,4,b\n4,NA,1,b\n")
    return tmp_path


@pytest.mark.slow
def test_a_zipped_csv_gives_the_flights_by_airport_and_month(folder):
    with zipfile.ZipFile("flights.zip", "w") as archive, archive.open("flights.csv", "w") as member:
        pyarrow.csv.write_csv(flights(), member)
    months = ["--time", "time_hour", "--window", "1mo", "--timezone", "America/New_York"]
    outcome = succeed(
        "summarize", "flights.zip", "--columns", "dep_delay,arr_delay", "--by", "origin", *months, "-o", "f"
    )
    assert outcome.out.startswith("f: 327,346 rows in 36 cells, 9,430 skipped")
    assert "CSV with commas, zip" in outcome.err and "arr_delay in 9,430 rows" in outcome.err

    check_flight_taus("f")


def test_weights_count_rows():
    told = succeed("summarize", "a.csv", "--columns", "x,y", "--weights", "w", "-o", "a", "--json").json
    assert (told["n"], told["skipped"], told["rows_read"], told["missing"]) == (7, 1, 4, {"y": 1})
    assert succeed("probability", "a", "x == 3", "--json").json["value"] == pytest.approx(4 / 7)


def test_settings_reach_the_summary():
    settings = [
        "--pairs",
        "w:x,x:y",
        "--by",
        "site",
        "--keep-rows",
        "9",
        "--epsilon",
        "0.05",
        "--tail-epsilon",
        "none",
    ]
    succeed("summarize", "a.csv", "--columns", "x, y,w", *settings, "-o", "a")
    same = TableSummary(
        ("x", "y", "w"),
        pairs=[("w", "x"), ("x", "y")],
        by="site",
        keep_rows=9,
        epsilon=0.05,
        tail_epsilon=None,
    )
    assert TableSummary.load("a").spec == same.spec


def test_file_options_reach_the_reader(folder):
    (folder / "b.txt").write_text("1.234\t?\n1.234\t2\n5\toops\nthe end\n")
    options = [
        "--separator",
        "tab",
        "--decimal",
        ",",
        "--missing",
        "?",
        "--footer-lines",
        "1",
        "--skip-bad-rows",
    ]
    outcome = succeed(
        "summarize", "b.txt", "--names", "`a, b`,c", "--columns", "`a, b`,c", *options, "-o", "b"
    )
    assert "warning: skipped 1 bad row; the first: b.txt, line 3, column 'c': 'oops'" in outcome.err
    assert succeed("quantile", "b", "a, b", 0.5).out == "1234 [1234, 1234]\n"


def test_a_file_that_fails_halfway_leaves_the_output_as_it_was(folder):
    (folder / "b.csv").write_text("x,y\n1,2\n3,four\n")
    (folder / "out").write_text("before")
    for out in ("out", "new"):
        message = fail("summarize", "a.csv", "b.csv", "--columns", "x,y", "-o", out)
        assert "b.csv, line 3, column 'y': 'four'" in message
    assert sorted(os.listdir()) == ["a.csv", "b.csv", "out"]
    assert (folder / "out").read_text() == "before"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--columns x,sites", "did you mean 'site'"),
        ("--columns x", "at least two columns"),
        ("--columns x,,y", "an empty name"),
        ("--columns x,y --weights x", "named twice"),
        ("--columns x,y --window 1d", "--time and --window go together"),
        ("--columns x,y --time w --window 1d --timezone Mars", "unknown time zone 'Mars'"),
        ("--columns x,y --epsilon 5", "from 0.001 to 0.2"),
        ("--columns x,y --tail-epsilon off", "a number or 'none'"),
        ("--columns x,y --pairs x:w", "pairs of --columns such as x:y"),
        ("--columns x,y --encoding rot13", "--encoding takes"),
        ("--columns x,y --separator ::", "--separator takes"),
        ("--columns x,y --format parquet", "a.csv is cut short, damaged or unreadable"),
        ("--columns x,y absent.csv", "absent.csv: No such file"),
        ("--columns x,y -o a.csv", "a.csv is also an input"),
        ("--columns x,y -o no/out", "there is no folder no"),
    ],
)
def test_a_mistake_gets_one_message(options, message):
    assert message in fail("summarize", "a.csv", "-o", "out", *options.split())


def test_merge_adds_up_selections(delays_file):
    for origin in ("EWR", "JFK,LGA"):
        succeed("merge", delays_file, "--where", f"origin={origin}", "-o", origin)
    assert succeed("merge", "EWR", "JFK,LGA", "-o", "all", "--json").json["cells"] == 36
    whole, merged = (TableSummary.load(each).pair() for each in (delays_file, "all"))
    assert (merged.n, merged.skipped) == (whole.n, whole.skipped)
    assert np.isclose(merged.kendall_tau().value, whole.kendall_tau().value, atol=1e-3)
    assert "named 2 times" in succeed("merge", "EWR", "./EWR", "-o", "twice").err


def test_merge_takes_one_pair_and_names_a_difference(delays_file, wide_file):
    assert "columns" in fail("merge", delays_file, wide_file, "-o", "out")
    assert (
        succeed("merge", delays_file, wide_file, "--pair", "dep_delay,arr_delay", "-o", "out", "--json").json[
            "n"
        ]
        == 2 * 327_346
    )


@pytest.mark.slow
def test_reads_a_pipe_and_shows_progress_on_a_terminal(folder):
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "copulastream_cli", "summarize", "-", "--columns", "x,y", "-o", "out"]
    rows = (folder / "a.csv").read_bytes()
    done = subprocess.run(
        command, input=rows, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    )
    os.close(terminal)
    shown = b""
    with open(screen, "rb", buffering=0) as file, suppress(OSError):
        while more := file.read(4096):
            shown += more
    assert done.stdout.startswith(b"out: 3 rows, 1 skipped")
    assert b"4 rows" in shown and b"standard input: CSV" in shown


def summarize_in_a_process(*arguments, **streams):
    command = [sys.executable, "-m", "copulastream_cli", "summarize", "--columns", "x,y", *arguments]
    return subprocess.run(command, capture_output=True, check=False, **streams)


@pytest.mark.slow
def test_a_summary_can_go_down_a_pipe():
    done = summarize_in_a_process("a.csv", "-o", "/dev/stdout")
    assert TableSummary.from_bytes(done.stdout).n == 3
    assert b"3 rows, 1 skipped" in done.stderr
    assert "/dev/stdout" in fail("summarize", "a.csv", "--columns", "x,y", "-o", "-")


@pytest.mark.slow
def test_a_file_on_standard_input_is_not_overwritten(folder):
    with open("a.csv") as rows:
        assert b"is also an input" in summarize_in_a_process("-", "-o", "a.csv", stdin=rows).stderr
    assert (folder / "a.csv").read_text().startswith("x,y")


def test_a_part_of_a_summary_is_not_merged_over_the_whole():
    for name in ("total", "new"):
        succeed("summarize", "a.csv", "--columns", "x,y", "--by", "site", "-o", name)
    assert "is also an input" in fail("merge", "total", "--where", "site=a", "-o", "total")
    succeed("merge", "total", "new", "-o", "total")
    assert TableSummary.load("total").n == 6


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder_is_refused_before_the_rows_are_read(folder):
    (folder / "locked").mkdir(mode=0o555)
    (folder / "b.csv").write_text("x,y\n1,2\n3,four\n")
    assert "read-only" in fail("summarize", "b.csv", "--columns", "x,y", "-o", "locked/out")
