"""The commands that are generated from the verbs, and `--confidence`."""

import pytest

from copulastream import TableSummary
from tests.support.commands import fail, succeed


@pytest.fixture(scope="module")
def pair(wide_file):
    return TableSummary.load(wide_file).pair("dep_delay", "arr_delay")


@pytest.mark.parametrize(
    ("command", "call"),
    [
        (
            "mean arr_delay --given dep_delay>60",
            lambda s, **o: s.mean("arr_delay", given="dep_delay > 60", **o),
        ),
        (
            "expected-shortfall dep_delay 0.01 --tail upper",
            lambda s, **o: s.expected_shortfall("dep_delay", 0.01, tail="upper", **o),
        ),
        ("rank dep_delay -5", lambda s, **o: s.rank("dep_delay", -5, **o)),
        (
            "return-period 300<dep_delay<600 --per-year 1e5",
            lambda s, **o: s.return_period("300 < dep_delay < 600", per_year=1e5, **o),
        ),
        ("chi-bar 0.01 --corner lower", lambda s, **o: s.chi_bar(0.01, corner="lower", **o)),
        ("schweizer-wolff", lambda s, **o: s.schweizer_wolff(**o)),
        ("kendall-tau", lambda s, **o: s.kendall_tau(**o)),
        ("spearman-rho", lambda s, **o: s.spearman_rho(**o)),
        ("tail 0.05", lambda s, **o: s.tail_dependence(0.05, **o)),
        ("cdf 0.5 0.5", lambda s, **o: s.cdf(0.5, 0.5, **o)),
        ("probability dep_delay!=0", lambda s, **o: s.probability("dep_delay != 0", **o)),
    ],
)
def test_a_command_gives_the_librarys_answer_and_its_interval(wide_file, pair, command, call):
    name, *arguments = command.split()
    options = "--pair", "dep_delay,arr_delay", "--confidence", 0.9, "--json"
    answer, expected = succeed(name, wide_file, *arguments, *options).json, call(pair, confidence=0.9)
    assert [answer["value"], answer["lower"], answer["upper"], *answer["interval"]] == [
        *expected.numbers().values()
    ]
    assert (answer["confidence"], answer["resampled"]) == (0.9, "rows")


def test_a_question_that_names_no_column_goes_through_the_pairs(wide_file):
    lines = succeed("independence", wide_file).out.splitlines()
    assert [line.split()[0] for line in lines[1:]] == [
        "dep_delay,arr_delay",
        "arr_delay,air_time",
        "air_time,distance",
    ]
    assert all("p-value below" in line for line in lines[1:])


def test_an_isoline_is_csv_of_one_pair_and_warns_of_a_short_record(wide_file, pair):
    outcome = succeed("isoline", wide_file, 2, "--pair", "dep_delay,arr_delay")
    header, *rows = outcome.out.splitlines()
    assert header == "dep_delay,arr_delay" and not outcome.err
    assert [list(map(float, row.split(","))) for row in rows] == pair.isoline(2).tolist()
    assert "warning: the rows span" in succeed("isoline", wide_file, 500, "--pair", "dep_delay,arr_delay").err
    assert "--pair" in fail("isoline", wide_file, 2)


def test_the_strongest_pairs_are_a_table_or_a_list(wide_file):
    assert succeed("strongest", wide_file, 1).out.splitlines()[1].split()[:2] == ["air_time", "distance"]
    ranking = succeed("strongest", wide_file, "--measure", "upper_tail", "--p", 0.01, "--json").json
    assert ranking[0]["columns"] == ["dep_delay", "arr_delay"] and ranking[0]["estimate"]["lower"] > 0.8


def test_describe_shows_intervals_and_names_the_missing_pairs(wide_file, pair):
    outcome = succeed("describe", wide_file, "--confidence", 0.95)
    assert "({:.3f}, {:.3f})".format(*pair.kendall_tau(confidence=0.95).interval) in outcome.out
    assert "95% intervals by rows" in outcome.err and "--pairs all" in outcome.err
    assert "goes to a vine" in fail("cdf", wide_file, *[0.5] * 4, "--confidence", 0.95)


def test_compare_gives_a_p_value_and_promises_no_more_than_it_does(delays_file):
    sides = "--a-where", "origin=EWR", "--b-where", "origin=JFK"
    answer = succeed("compare", delays_file, *sides, "--resample", "rows", "--json").json
    assert answer["p_value"] < 1e-6 and answer["resampled"] == "rows"
    words = succeed("compare", "--help").out.split()
    assert "drift" in words and "false" not in words
