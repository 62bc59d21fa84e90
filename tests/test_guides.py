"""The manual's examples run as written and print what they show, and the guides support their decisions."""

import re

import numpy as np
import pytest

from tests.support import guides

pytestmark = pytest.mark.filterwarnings("error::copulastream.CopulaStreamWarning")

NUMBER = re.compile(r"-?\d[\d,]*\.?\d*")


def follow(page, folder, shell=True):
    """Run a page. A printed number must be within 5%, 0.001 or two in the last digit of the one shown."""
    variables, printed = guides.run(page, folder, shell)
    for block, output in printed:
        shown = block["shown"] or ""
        assert NUMBER.sub("#", output).split() == NUMBER.sub("#", shown).split(), output
        for ours, theirs in zip(NUMBER.findall(output), NUMBER.findall(shown), strict=True):
            ours, theirs = ours.replace(",", ""), theirs.replace(",", "")
            digit = 10.0 ** -len(theirs.partition(".")[2])
            assert float(ours) == pytest.approx(float(theirs), rel=0.05, abs=max(2 * digit, 0.001)), output
    saved = {guides.picture_in_docs(page, picture) for picture in folder.glob("*.png")}
    assert saved == set((guides.DOCS / "images").glob(f"{page}-*"))
    return variables


@pytest.mark.slow
def test_market_risk(tmp_path):
    found = follow("guide-market-risk", tmp_path)
    decision, daily = found["decision"], np.sort(found["returns"].mean(axis=1))
    assert decision.loc["as it is", "all years"] == pytest.approx(daily[:83].mean(), abs=0.01)
    assert (decision[["all years", "since 2008"]] > -4.5).all(axis=1).tolist() == [False, False, True]


@pytest.mark.slow
def test_floods(tmp_path):
    found = follow("guide-floods", tmp_path)
    days = found["days"].dropna()
    for (season, rain), line in found["decision"].iterrows():
        floods = days[(days["season"] == season) & (days["flow"] > 120)]
        assert line["caught"] == pytest.approx((floods["rain"] > rain).mean(), abs=0.02)


@pytest.mark.slow
def test_operations(tmp_path):
    found = follow("guide-operations", tmp_path)
    assert found["very_late"].value == pytest.approx(238, abs=4)
    assert found["risks"][50].upper < 0.5 < found["risks"][70].lower


@pytest.mark.parametrize("page", guides.QUICK)
def test_the_python_examples_of_the_manual(page, tmp_path):
    follow(page, tmp_path, shell=False)


@pytest.mark.slow
@pytest.mark.parametrize("page", guides.WITH_SHELL)
def test_the_commands_of_the_manual(page, tmp_path):
    follow(page, tmp_path)
