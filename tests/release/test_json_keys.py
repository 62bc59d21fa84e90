"""Every key that a released command printed is still printed, with a value of the same type."""

import json

import pytest

from tests.release import tour
from tests.support.commands import succeed
from tests.support.waiting import eventually
from tests.support.worker_fixture import FIXTURES
from tests.support.workers import Site


@pytest.mark.slow
@pytest.mark.parametrize("recorded", sorted(FIXTURES.glob("json-keys-*.json")), ids=lambda path: path.stem)
def test_no_key_is_gone(recorded, tmp_path):
    promised = json.loads(recorded.read_text())
    with Site(tmp_path / "top") as top, Site(tmp_path / "site", upstream=top.aggregator.address) as site:
        eventually(lambda: site.client.status().upstream.delivered_seconds)
        printed = tour.take(
            list(promised),
            lambda lines: [succeed(*line).json for line in lines],
            tmp_path,
            site.aggregator.address,
            site.worker().address,
        )
    gone = {step: set(keys) - tour.keys(printed[step]) for step, keys in promised.items()}
    assert {step: keys for step, keys in gone.items() if keys} == {}


def test_a_renamed_key_and_a_changed_type_would_show():
    released = tour.keys({"tails": [{"p": 0.1}], "until": None})
    assert released <= tour.keys({"tails": [{"p": 1, "new": True}], "until": "2013"})
    assert not released <= tour.keys({"tails": [{"level": 0.1}], "until": None})
    assert not released <= tour.keys({"tails": [{"p": "0.1"}], "until": None})
    assert not released <= tour.keys({"tails": [{"p": 0.1}]})
