import csv
import io

import numpy as np
import pytest

from copulastream import CopulaSummary, TableSummary
from tests.support.commands import attempt, fail, succeed
from tests.support.flights import floats


def ask(*arguments):
    return succeed(*arguments, "--json").json


def table_of(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize(
    ("question", "exact"),
    [
        (("quantile", "dep_delay", 0.9), 49),
        (("quantile", "arr_delay", 0.95, "--given", "dep_delay > q(0.9)"), 238),
        (("probability", "arr_delay > 15", "--given", "dep_delay <= 0"), 11_317 / 199_601),
        (("tail", 0.01), 0.847407),
        (("tail", 0.05, "--corner", "lower"), 0.125643),
        (("cdf", 0.3, 1), 0.3),
    ],
)
def test_the_exact_answer_lies_within_the_bounds(delays_file, question, exact):
    answer = ask(question[0], delays_file, *question[1:])
    assert answer["lower"] - 1e-6 <= exact <= answer["upper"] + 1e-6
    assert answer["value"] == pytest.approx(exact, rel=0.05)


def test_answers_are_the_librarys(delays_file):
    table = TableSummary.load(delays_file).select(
        {"origin": ["EWR", "LGA"]}, since="2013-06-01", until="2013-08-01"
    )
    pair = table.pair("arr_delay", "dep_delay")
    chosen = "--where origin=EWR --where origin=LGA --since 2013-06-01 --until 2013-08-01"
    chosen += " --pair arr_delay,dep_delay"
    outcome = succeed("cdf", delays_file, 0.2, 0.7, *chosen.split())
    assert outcome.out == f"{pair.cdf(0.2, 0.7)}\n"
    assert outcome.err == f"covers {pair.n:,} rows in 2 windows, from 2013-06-01 up to 2013-08-01\n"
    assert ask("pdf", delays_file, 0.2, 0.7, *chosen.split())["value"] == pair.pdf(0.2, 0.7)
    h = ask("conditional-cdf", delays_file, "arr_delay", 0.95, "--at", 0.9, *chosen.split())
    assert h["value"] == pair.conditional_cdf("arr_delay", 0.95, at=0.9)
    assert (h["coverage"]["since"], h["coverage"]["windows"]) == ("2013-06-01T00:00:00-04:00", 2)


def test_several_levels_give_a_table_or_a_list(delays_file):
    assert [each["value"] for each in ask("quantile", delays_file, "dep_delay", 0, 1)] == [-43, 1301]
    lines = succeed("tail", delays_file).out.splitlines()
    assert [line.split()[0] for line in lines] == ["p", "0.05", "0.01", "0.001"]
    assert lines[-1].endswith("on 327 rows")


def test_thin_and_wide_answers_warn_and_name_the_setting(delays_file, tmp_path):
    assert "warning: this answer rests on about 33 rows" in succeed("tail", delays_file, 0.0001).err
    coarse = CopulaSummary(epsilon=0.1, tail_epsilon=None)
    x, noise = np.random.default_rng(0).normal(size=(2, 300_000))
    coarse.update(x, x + noise / 3)
    coarse.save(path := tmp_path / "coarse")
    outcome = succeed("tail", path, 0.01, "--json")
    assert "tail_epsilon" in outcome.err and "tail_epsilon" in outcome.json["cautions"][0]


def test_json_spells_out_what_is_no_number(tmp_path):
    summary = CopulaSummary()
    summary.update([1, 1, 1], [-np.inf, 0, np.inf])
    summary.save(path := tmp_path / "odd")
    assert [each["value"] for each in ask("quantile", path, "y", 0, 1)] == ["-Infinity", "Infinity"]
    assert ask("describe", path)["kendall_tau"]["value"] is None
    assert "nan" in succeed("describe", path).out


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (("cdf", 0.5), "one level for each column"),
        (("cdf", 0.5, 0.5, 0.5), "one level for each column"),
        (("cdf", -0.1, 0.5), "cannot be negative"),
        (("cdf", "nan", 0.5), "from 0 to 1"),
        (("quantile", "arr_dealy", 0.5), "did you mean 'arr_delay'"),
        (("probability", "__import__('os')"), "cannot read the condition"),
        (("probability", "arr_delay > 0", "--given", "dep_delay > 9999"), "no row"),
        (("tail", "--corner", "top"), "lower-upper"),
        (("tail", "--where", "origin=XYZ"), "no data in this selection; origin is one of: EWR, JFK, LGA"),
        (("tail", "--where", "origin"), "LABEL=VALUE"),
        (("tail", "--where", "orign=EWR"), "did you mean 'origin'"),
        (("tail", "--since", "2013-06-15"), "2013-06-01 and 2013-07-01"),
        (("tail", "--since", "7d"), "no data in this selection"),
        (("tail", "--pair", "dep_delay"), "--pair takes two columns"),
        (("sample", 10**11), "10000000"),
        (("fit", "--families", "normal"), "gaussian"),
    ],
)
def test_a_mistake_gets_one_message(delays_file, question, message):
    assert message in fail(question[0], delays_file, *question[1:])


def test_samples_are_seeded_csv_that_meets_the_condition(delays_file, tmp_path):
    arguments = "sample", delays_file, 50, "--given", "dep_delay > 60"
    text = succeed(*arguments).out
    assert [int(row["dep_delay"]) > 60 for row in table_of(text)] == [True] * 50
    assert succeed(*arguments, "--seed", 1).out != text
    assert succeed(*arguments, "-o", tmp_path / "rows.csv").out == ""
    assert (tmp_path / "rows.csv").read_text() == text
    assert ask(*arguments)[0] == {name: float(cell) for name, cell in table_of(text)[0].items()}


def test_fits_are_listed_best_first(delays_file):
    arguments = "fit", delays_file, "--families", "gaussian,joe"
    fits = ask(*arguments)
    assert [each["family"] for each in fits] == ["joe", "gaussian"]
    assert float(table_of(succeed(*arguments, "--csv").out)[0]["bic"]) == fits[0]["bic"]
    assert succeed(*arguments).out.splitlines()[1].startswith("joe ")


class TestManyColumns:
    def test_a_question_finds_its_pair(self, wide_file):
        answer = ask("quantile", wide_file, "distance", 0.5, "--given", "air_time > 100")
        time, distance = floats("air_time", "distance", complete=True)
        assert answer["lower"] <= np.median(distance[time > 100]) <= answer["upper"]
        assert answer["columns"] == ["air_time", "distance"]
        assert len(ask("tail", wide_file, 0.05)) == 3
        assert "choose a pair with --pair" in fail("cdf", wide_file, 0.5, 0.5)
        assert "no pair that was summarized" in fail(
            "mean", wide_file, "distance", "--given", "dep_delay > 0"
        )

    def test_the_vine_answers_with_its_error_and_no_certificate(self, wide_file):
        condition = "dep_delay > 0 and arr_delay > 0 and distance > 1000"
        answer = ask("probability", wide_file, condition, "--seed", 3)
        a, b, c = floats("dep_delay", "arr_delay", "distance", complete=True)
        assert answer["value"] == pytest.approx(np.mean((a > 0) & (b > 0) & (c > 1000)), abs=0.01)
        assert (answer["seed"], "lower" in answer) == (3, False) and 0 < answer["error"] < 0.01
        assert "no certificate" in succeed("probability", wide_file, condition).out

    def test_the_vines_copula_density_samples_and_fit(self, wide_file):
        assert ask("cdf", wide_file, 0.3, 1, 1, 1)["value"] == pytest.approx(0.3, abs=0.01)
        assert ask("pdf", wide_file, *[0.5] * 4)["value"] > 0
        assert succeed("sample", wide_file, 2).out.startswith("dep_delay,arr_delay,air_time,distance\n")
        trees = ask("fit", wide_file, "--order", "dep_delay,arr_delay,air_time", "--families", "gaussian")
        assert [(each["tree"], each["given"]) for each in trees] == [(1, []), (1, []), (2, ["arr_delay"])]

    def test_without_kept_rows_it_names_the_option(self, tmp_path):
        table = TableSummary(("a", "b", "c"), hold_rows=False)
        table.update({"a": [1, 2], "b": [1, 2], "c": [1, 2]})
        table.save(tmp_path / "t")
        assert "--keep-rows" in fail("cdf", tmp_path / "t", 0.5, 0.5, 0.5)


class TestCompare:
    SIDES = ("--a-where", "origin=EWR", "--b-where", "origin=JFK")

    @pytest.mark.slow
    def test_gives_the_librarys_answer(self, delays_file):
        groups = TableSummary.load(delays_file).groups("origin")
        expected = groups["EWR"].pair().compare(groups["JFK"].pair())
        answer = ask("compare", delays_file, *self.SIDES)
        assert [answer[key] for key in ("value", "lower", "upper", "u", "v")] == [
            expected.value,
            expected.lower,
            expected.upper,
            expected.u,
            expected.v,
        ]
        assert answer["coverage_a"]["rows"] == 117_127

    @pytest.mark.slow
    def test_a_threshold_sets_the_exit_status(self, delays_file):
        # The threshold is on the bounds alone, and resampling windows for the p-value would take longest.
        compare = "compare", delays_file, *self.SIDES, "--resample", "rows"
        bounds = ask(*compare)
        inside = (bounds["lower"] + bounds["upper"]) / 2

        def alarm(threshold, *more):
            return attempt(*compare, "--threshold", threshold, *more)

        assert (alarm(0.01).status, alarm(0.1).status) == (3, 0)
        assert (alarm(inside).status, alarm(inside, "--judge", "upper").status) == (0, 3)
        assert "within the bounds" in alarm(inside).err
        assert alarm(0.01, "--json").json["exceeded"] is True

    def test_two_targets_meet_on_the_pairs_that_they_share(self, delays_file, wide_file):
        assert ask("compare", delays_file, wide_file)["lower"] == 0
        assert len(ask("compare", wide_file, wide_file)) == 3
        assert "name a second target" in fail("compare", delays_file)
        assert "no data on side B" in fail("compare", delays_file, "--b-since", "2020")


@pytest.mark.parametrize("where", ["--where origin=EWR,JKF", "--where origin=EWR --where origin=JKF"])
def test_a_mistyped_label_among_several_gets_a_warning(delays_file, where):
    assert "warning: no row has origin=JKF\n" in succeed("cdf", delays_file, 0.5, 0.5, *where.split()).err
    assert "warning" not in succeed("cdf", delays_file, 0.5, 0.5, *where.replace("JKF", "JFK").split()).err


def test_rows_given_in_place_of_a_summary_are_sent_to_summarize(tmp_path):
    (tmp_path / "rows.csv").write_text("x,y\n1,2\n")
    assert "`copulastream summarize` makes one" in fail("describe", tmp_path / "rows.csv")
