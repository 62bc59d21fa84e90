"""The grpcurl commands of the manual, run as they stand against real servers."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from copulastream import TableSummary
from copulastream.v1 import query_pb2
from tests.support.forking import ForkedCluster

MANUAL = (Path(__file__).parents[2] / "docs" / "grpc.md").read_text()
CALLS = query_pb2.DESCRIPTOR.services_by_name["QueryService"].methods_by_name


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("grpcurl"), reason="needs grpcurl")
def test_a_person_with_only_grpcurl_sends_rows_and_asks_questions(tmp_path):
    with ForkedCluster(tmp_path) as cluster:
        aggregator = cluster.aggregator(wait=False)
        worker = cluster.worker(aggregator, wait=False)
        cluster.wait_until_ready()
        addresses = {"127.0.0.1:7100": aggregator.address, "127.0.0.1:7101": worker.address}
        sent, probability, cdf, _, batch, listing = (
            subprocess.check_output(
                re.sub("|".join(addresses), lambda match: addresses[match[0]], command),
                shell=True,
                cwd=tmp_path,
                text=True,
            )
            for command in re.findall(r"```sh\n(grpcurl .*?)```", MANUAL, re.DOTALL)
        )
    assert json.loads(sent) == {"rows": "6", "flush": {"visible": True}}
    answer = json.loads(probability)
    assert answer["estimate"]["value"] == pytest.approx([2 / 3])
    assert (answer["estimate"]["support"], answer["coverage"]["rows"]) == ("3", "6")
    assert json.loads(cdf)["estimate"]["value"] == pytest.approx([5 / 12, 0.5])
    answers = json.loads(batch)["answers"]
    assert [each["group"] for each in answers] == [["down"]] * 2 + [["up"]] * 2
    assert answers[0]["estimate"]["value"] == [20, 51]
    assert {
        gauge: each.n for gauge, each in TableSummary.load(tmp_path / "river.copula").groups("gauge").items()
    } == {"down": 3, "up": 3}
    assert all(f"rpc {name} " in listing for name in CALLS)


def test_the_manual_lists_every_call():
    assert [name for name in CALLS if f"`{name}`" not in MANUAL] == []
