import numpy as np
import pytest

from copulastream import TableSummary
from copulastream_client import Client
from copulastream_server.aggregator.run import run_aggregator
from copulastream_server.serving import ServerSettings
from tests.support.commands import attempt, fail, succeed

LAST = "2024-01-01T00:29"


@pytest.fixture(scope="module", params=["file", "server"])
def target(request, tmp_path_factory):
    """Half an hour of two services. In its last minute, the latency of `web` triples."""
    rng, minute, folder = (
        np.random.default_rng(0),
        np.repeat(np.arange(30), 300),
        tmp_path_factory.mktemp("drift"),
    )
    load, service = rng.normal(size=len(minute)), np.resize(["db", "web"], len(minute))
    latency = np.exp((load + rng.normal(size=len(load))) / 3) * np.where(
        (minute == 29) & (service == "web"), 3, 1
    )
    table = TableSummary(("load", "latency"), by="service", time="at", window="1min")
    table.update({"load": load, "latency": latency, "service": service, "at": 1_704_067_200 + 60 * minute})
    if request.param == "file":
        table.save(folder / "s.copula")
        yield folder / "s.copula"
        return
    with run_aggregator(ServerSettings(), folder) as running, Client(running.address) as client:
        client.push("s", table, source="test")
        yield f"grpc://{running.address}/s"


def test_the_status_is_3_on_an_alarm_and_the_output_names_what_moved(target):
    outcome = attempt("drift", target, "--a-since", LAST, "--by", "service")
    verdict, header, *rows = outcome.out.splitlines()
    assert outcome.status == 3 and verdict.startswith("drift in 1 of") and "300 rows against 8,700" in verdict
    assert header.split()[:3] == ["group", "kind", "columns"]
    assert [row.split()[:3] for row in rows] == [["web", "margin", "latency"]]


def test_the_status_is_0_without_one(target):
    found = succeed("drift", target, target, "--where", "service=db", "--a-since", LAST, "--json").json
    assert (found["alarm"], found["n"], found["baseline_coverage"]["rows"]) == (False, 150, 4350)
    assert {each["periods"] for each in found["changes"]} == {29} and found["changes"][0]["now"]["upper"]


def test_a_baseline_is_needed(target):
    assert "name a baseline" in fail("drift", target)
    assert "the baseline holds no rows" in fail("drift", target, "--b-where", "service=nobody")


def test_derived_tables_on_the_command_line(target):
    for options, groups in (
        ("--coarsened 10min --by window", 3),
        ("--by rolling:20min --since 2024-01-01T00:27", 3),
        ("--by weekday", 1),
    ):
        assert len(succeed("describe", target, *options.split(), "--json").json) == groups
    plain, decayed = (
        succeed("quantile", target, "latency", "0.9", "--where", "service=web", *options, "--json").json
        for options in ((), ("--decayed", "1min"))
    )
    assert decayed["lower"] > 2 * plain["upper"] and decayed["coverage"]["rows"] == 4500
