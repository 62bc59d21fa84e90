"""The commands that rest on a model of several columns, on the flights."""

import csv
import io

import numpy as np
import pytest

from tests.support.commands import fail, succeed
from tests.support.flights import flights


def ask(*arguments):
    return succeed(*arguments, "--json").json


@pytest.fixture(scope="module")
def made_up():
    """The minutes that each flight gained in the air."""
    rows = flights().select(["dep_delay", "arr_delay"]).drop_null()
    return np.sort(rows["dep_delay"].to_numpy() - rows["arr_delay"].to_numpy())


def test_a_weighted_sum_has_its_mean_quantile_and_shortfall(delays_file, made_up):
    mean, quantile, shortfall = ask(
        "weighted-sum", delays_file, "dep_delay=1,arr_delay=-1", 0.1, "--tail", "upper"
    )
    assert [each["measure"] for each in (mean, quantile, shortfall)] == [
        "mean",
        "quantile",
        "expected_shortfall",
    ]
    exact = made_up.mean(), np.quantile(made_up, 0.9), made_up[-len(made_up) // 10 :].mean()
    for answer, value in zip((mean, quantile, shortfall), exact, strict=True):
        assert answer["lower"] <= value <= answer["upper"]
        assert answer["value"] == pytest.approx(value, abs=1)
    assert succeed("weighted-sum", delays_file, "equal").out.count("expected_shortfall") == 2


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ("0.5,0.5", "COLUMN=NUMBER"),
        ("dep_delay=60%", "COLUMN=NUMBER"),
        ("delay=1", "no column 'delay'"),
        ("a=1,a=2", "two weights"),
    ],
)
def test_bad_weights_are_refused_with_their_cause(delays_file, weights, cause):
    assert cause in fail("weighted-sum", delays_file, weights)


@pytest.mark.slow
def test_score_finds_the_flight_that_is_too_fast_for_its_distance(wide_file, tmp_path):
    (tmp_path / "new.csv").write_text(
        "distance;air_time;arr_delay;dep_delay\n1070;150;-5;-2\n2475;150;-5;-2\n200;;0;0\n"
    )
    usual, fast, missing = csv.DictReader(io.StringIO(succeed("score", wide_file, tmp_path / "new.csv").out))
    assert float(fast["score"]) < 0.01 < 0.1 < float(usual["score"])
    assert (missing["row"], missing["score"], missing["distance"]) == ("3", "", "200")
    (only,) = ask("score", wide_file, tmp_path / "new.csv", "--below", 0.01)["rows"]
    assert (only["row"], only["values"]["distance"]) == (2, 2475)
    succeed("score", wide_file, tmp_path / "new.csv", "-o", tmp_path / "scores.csv")
    assert len((tmp_path / "scores.csv").read_text().splitlines()) == 4
    assert "new.csv" in fail("score", wide_file, tmp_path / "new.csv", "-o", tmp_path / "new.csv")


@pytest.mark.slow
def test_a_regular_vine_lists_its_checks_and_samples_under_a_condition(wide_file):
    described = ask("vine", wide_file, "--structure", "regular")
    assert ["air_time", "distance"] in described["first_tree"]
    assert len(described["checks"]) == 6
    assert "air_time, distance" in succeed("vine", wide_file).out
    rows = ask("sample", wide_file, 50, "--given", "dep_delay > 60 and distance > 2000")
    assert all(row["dep_delay"] > 60 and row["distance"] > 2000 for row in rows)
    assert np.median([row["air_time"] for row in rows]) > 280


def test_a_fit_shows_its_distance_and_can_be_sampled(delays_file):
    pytest.importorskip("pyvinecopulib")
    best, worst = ask("fit", delays_file, "--families", "indep,gumbel")
    assert best["distance"]["upper"] < worst["distance"]["lower"]
    assert "does not describe them fully" in best["cautions"][0]
    drawn = succeed("sample", delays_file, 3, "--families", "indep,gumbel")
    assert "fitted copula: gumbel" in drawn.err
    assert len(drawn.out.splitlines()) == 4


def test_a_quantile_goes_to_the_vine_only_if_no_pair_can_answer(wide_file):
    assert "lower" in ask("quantile", wide_file, "air_time", 0.5, "--given", "distance > 2000")
    median, high = ask(
        "quantile", wide_file, "air_time", 0.5, 0.9, "--given", "distance > 2000 and dep_delay > 60"
    )
    rows = flights().select(["air_time", "distance", "dep_delay"]).drop_null().to_pandas()
    exact = rows.query("distance > 2000 and dep_delay > 60")["air_time"].quantile([0.5, 0.9])
    assert [median["value"], high["value"]] == pytest.approx(exact.tolist(), rel=0.03)
    assert "error" in high and "lower" not in high


@pytest.mark.parametrize(
    "options", [("--kind", "chi", "--corner", "lower"), ("--years", "0.01,0.1"), ("--families", "gumbel")]
)
def test_the_pictures_of_chi_isolines_and_a_fit(delays_file, tmp_path, options):
    succeed("plot", delays_file, "-o", tmp_path / "picture.svg", *options)
    title = {"--kind": "Chi and chi-bar, both low", "--years": "0.1 years", "--families": "(gumbel)"}[
        options[0]
    ]
    assert title in (tmp_path / "picture.svg").read_text("utf-8")
