"""The examples run, and say what their data should make them say."""

import runpy
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


def run(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


def test_operations(capsys):
    assert run("operations")["very_late"].value == pytest.approx(238, abs=4)
    assert capsys.readouterr().out.count("Late departures from") == 3


def test_market_risk():
    example = run("market_risk")
    crash = example["banks"].tail_dependence(0.001, corner="lower").value
    student, gaussian = (
        fit.to_pyvinecopulib().cdf(np.full((1, 2), 0.001))[0] / 0.001 for fit in example["fits"]
    )
    assert student == pytest.approx(crash, abs=0.05)
    assert gaussian < crash / 3


def test_flood():
    example = run("flood")
    basin = example["basin"]
    assert basin.probability("rain == 0").value == pytest.approx(0.7, abs=0.005)
    assert (
        example["both"].lower
        > 20 * basin.probability("rain > 40").upper * basin.probability("flow > 150").upper
    )
