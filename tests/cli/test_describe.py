"""`describe`, `plot` and `report`, and what becomes of users' text in them."""

import csv
import io
import sys

import pytest

from copulastream import TableSummary
from tests.support.commands import fail, succeed

LABELS = ["=cmd|' /C calc'!A0", "@SUM(1)", "-1+1", "-7", "[bold red]x[/]", "a\x1b[2J\x07\nb", "a,b", ""]


@pytest.fixture(scope="module")
def odd_file(tmp_path_factory):
    table = TableSummary(("[/x]", "=y"), by="site")
    table.update({"[/x]": [1, 2] * len(LABELS), "=y": [1, 2] * len(LABELS), "site": sorted(LABELS * 2)})
    table.save(path := tmp_path_factory.mktemp("odd") / "odd.copula")
    return path


def test_describes_a_pair(delays_file):
    described = succeed("describe", delays_file, "--json").json
    assert (described["n"], described["skipped"]) == (327_346, 9_430)
    for measure, exact in (("kendall_tau", 0.472255), ("spearman_rho", 0.626361)):
        assert described[measure]["lower"] <= exact <= described[measure]["upper"]
    assert described["margins"][0]["value"][-1] == 1301
    text = succeed("describe", delays_file).out
    assert text.startswith("dep_delay and arr_delay: 327,346 rows, 9,430 skipped\n")
    assert f"Kendall's tau   {described['kendall_tau']['value']:.4f} [" in text


def test_groups_come_as_text_json_and_csv(delays_file):
    arguments = "describe", delays_file, "--by", "origin,window", "--since", "2013-12-01"
    listed = succeed(*arguments, "--json").json
    assert [each["group"] for each in listed] == [[origin, "2013-12-01"] for origin in ("EWR", "JFK", "LGA")]
    rows = csv.DictReader(io.StringIO(succeed(*arguments, "--csv").out))
    lines = succeed(*arguments).out.splitlines()[1:]
    for each, row, line in zip(listed, rows, lines, strict=True):
        tau = each["kendall_tau"]
        assert (int(row["n"]), float(row["kendall_tau_upper"])) == (each["n"], tau["upper"])
        _, _, count, _, lower, upper, *_ = line.split()
        assert count == f"{each['n']:,}"
        assert float(lower.strip("[,")) <= tau["lower"] and tau["upper"] <= float(upper.strip("]"))


def test_many_columns_give_matrices(wide_file):
    described = succeed("describe", wide_file, "--json").json
    tau = described["kendall_tau"]["value"]
    assert tau[2][3] == tau[3][2] == pytest.approx(0.898595, abs=0.005)
    assert (tau[0][0], tau[0][3], len(described["pairs"])) == (1, None, 3)
    text = succeed("describe", wide_file).out
    assert f"{tau[2][3]:.3f} [" in text and "upper tail 0.05" in text


def test_no_rows_is_an_error(tmp_path):
    TableSummary().save(tmp_path / "empty")
    assert "no data" in fail("describe", tmp_path / "empty")


def test_users_text_is_neither_markup_nor_control_codes(odd_file):
    text = succeed("describe", odd_file, "--by", "site").out
    assert "[bold red]x[/]" in text and r"a\x1b[2J\x07\nb" in text and "\x1b" not in text
    assert "[/x] and =y" in succeed("describe", odd_file).out
    assert "\x1b" not in fail("describe", odd_file, "--where", "site=absent") + fail("describe", "\x1b[2J")
    groups = [each["group"] for each in succeed("describe", odd_file, "--by", "site", "--json").json]
    assert groups == ["-7", *sorted(set(LABELS) - {"-7"})]


def test_users_text_is_no_formula(odd_file):
    rows = list(csv.DictReader(io.StringIO(succeed("describe", odd_file, "--by", "site", "--csv").out)))
    assert {"'=cmd|' /C calc'!A0", "'@SUM(1)", "'-1+1", "-7"} <= {row["site"] for row in rows}
    assert rows[0]["second"] == "'=y"
    assert succeed("sample", odd_file, 1).out.startswith("[/x],'=y\n")


@pytest.mark.parametrize("label", ["", "a,b", "-7"])
def test_any_label_can_be_selected(odd_file, label):
    assert succeed("describe", odd_file, f"--where=site={label}", "--json").json["n"] == 2


@pytest.mark.slow
def test_each_kind_of_plot_is_a_different_picture(delays_file, wide_file, tmp_path):
    pictures = set()
    kinds = ["", "--scores uniform", "--kind tails", "--column dep_delay", "--by window"]
    for target, options in [*((delays_file, kind) for kind in kinds), (wide_file, "")]:
        succeed("plot", target, "-o", tmp_path / "a.png", *options.split())
        pictures.add((tmp_path / "a.png").read_bytes())
    assert len(pictures) == 6 and all(each.startswith(b"\x89PNG") for each in pictures)
    assert ".png, .svg, .pdf" in fail("plot", delays_file, "-o", tmp_path / "a.doc")


@pytest.mark.slow
def test_the_report_is_of_the_selection(delays_file, tmp_path):
    page = tmp_path / "a.html"
    succeed(
        "report",
        delays_file,
        "--where",
        "origin=EWR",
        "--pair",
        "dep_delay,arr_delay",
        "--title",
        "<EWR>",
        "-o",
        page,
    )
    assert "117,127" in page.read_text() and "&lt;EWR&gt;" in page.read_text()


def test_a_missing_extra_is_named(delays_file, tmp_path, monkeypatch):
    for name in ["matplotlib", *(each for each in sys.modules if each.startswith("matplotlib."))]:
        monkeypatch.setitem(sys.modules, name, None)
    assert "'plot' extra" in fail("plot", delays_file, "-o", tmp_path / "a.png")


@pytest.mark.parametrize("form", [(), ("--json",), ("--csv",)])
def test_pairs_without_rows_are_named(tmp_path, form):
    table = TableSummary(("a", "b", "c"), by="site")
    table.update({"a": [1, 2, 3], "b": [1, 2, None], "c": [1, None, 3], "site": ["all", "no c", "no b"]})
    table.save(path := tmp_path / "gaps.copula")
    warned = succeed("describe", path, "--by", "site", *form).err
    assert "both values: a and b in no b; b and c in no b; b and c in no c\n" in warned
    assert "both values: b and c\n" in succeed("describe", path, "--where", "site=no c", *form).err
    assert "left out" not in succeed("describe", path, *form).err
