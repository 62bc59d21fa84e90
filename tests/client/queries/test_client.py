"""What only the remote form has: coverage, fetching, limits and the wire."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from zoneinfo import ZoneInfo

import grpc
import numpy as np
import pytest

from copulastream import CopulaStreamWarning, CopulaSummary, LimitExceededError, TableSummary, plots
from copulastream.codec.table import encode_cell, encode_spec
from copulastream.v1 import query_pb2 as pb
from copulastream.v1.aggregator_pb2 import PushRequest, SyncRequest
from copulastream.v1.aggregator_pb2_grpc import AggregatorServiceStub
from copulastream.v1.query_pb2_grpc import QueryServiceStub
from copulastream_client import Client, Credentials, NotFoundError, PermissionDeniedError, UnavailableError
from copulastream_server.aggregator.run import run_aggregator
from copulastream_server.limits import Limits
from copulastream_server.security import Security
from copulastream_server.serving import ServerSettings
from tests.support.cluster import Cluster, free_address

pytestmark = pytest.mark.filterwarnings("ignore:missing values have given")


def test_an_answer_says_what_it_covers(client):
    summer = client.table("flights").select({"origin": "JFK"}, since="2013-06", until="2013-09")
    coverage, zone = summer.pair().cdf(0.5, 0.5).coverage, ZoneInfo("America/New_York")
    assert (coverage.rows, coverage.sources, coverage.complete) == (summer.n, 1, True)
    assert coverage.windows == 3
    assert (coverage.since, coverage.until) == (
        datetime(2013, 6, 1, tzinfo=zone),
        datetime(2013, 9, 1, tzinfo=zone),
    )
    assert coverage.quietest_seconds is None
    for same in (summer, summer.pair(), summer.pair().describe(), summer.kendall_tau(), summer.vine()):
        assert same.coverage == coverage


def test_a_handle_follows_its_stream(client):
    live, summary = client.copula("live"), CopulaSummary()
    with pytest.raises(NotFoundError, match="'live'"):
        live.kendall_tau()
    for version in (1, 2):
        summary.update([version, 5], [1, 7])
        client.push("live", summary, source="test", version=version)
        assert live.n == live.cdf(0.5, 0.5).coverage.rows == 2 * version


def test_what_is_fetched_is_what_was_pushed(client, tables):
    assert client.table("wide").fetch().to_bytes() == tables["wide"].to_bytes()
    june = {"since": "2013-06", "until": "2013-07"}
    assert (
        client.table("flights").select(**june).fetch().to_bytes()
        == tables["flights"].select(**june).to_bytes()
    )
    assert client.table("flights").select({"origin": "SFO"}).pair().fetch().n == 0

    turned = client.table("flights").pair("arr_delay", "dep_delay").fetch()
    assert turned.columns == ("arr_delay", "dep_delay")
    assert turned.to_bytes() == tables["flights"].pair("arr_delay", "dep_delay").to_bytes()
    vine = client.table("wide").vine()
    assert np.array_equal(vine.fetch().sample(5), vine.sample(5))


@pytest.mark.slow
def test_local_and_remote_summaries_compare_in_any_mix(client, address, tables):
    def of(table, origin):
        return table.select({"origin": origin}).pair()

    here, there = tables["flights"], client.table("flights")
    expected = repr(of(here, "EWR").compare(of(here, "JFK")))
    with Client(address) as second:
        for first, other in [(here, there), (there, here), (there, second.table("flights"))]:
            assert repr(of(first, "EWR").compare(of(other, "JFK"))) == expected


@pytest.mark.slow
def test_a_summary_of_six_megabytes_is_fetched_and_one_past_the_limit_is_refused(tmp_path):
    rng, table = np.random.default_rng(0), TableSummary(by="site", keep_rows=100_000)
    table.update({"x": rng.random(300_000), "y": rng.random(300_000), "site": np.arange(300_000) % 3})
    data = table.to_bytes()
    assert len(data) > 6e6
    with run_aggregator(ServerSettings(), tmp_path) as running, Client(running.address) as client:
        client.push("large", table, source="test")
        assert client.table("large").fetch().to_bytes() == data

    settings = ServerSettings(limits=Limits(summary_bytes=5_000_000))
    with run_aggregator(settings, tmp_path) as running, Client(running.address) as client:
        with pytest.raises(LimitExceededError, match="summary_bytes"):
            client.table("large").fetch()
        assert client.table("large").select({"site": 1}).fetch().n == 100_000
        assert client.copula("large").fetch().n == 300_000


@pytest.mark.slow
def test_a_question_at_a_limit_is_answered_and_one_past_it_is_refused(tables, tmp_path):
    settings = ServerSettings(limits=Limits(query_points=10, sample_size=20, vine_steps=16 * 1024))
    with run_aggregator(settings, tmp_path) as running, Client(running.address) as client:
        client.push("wide", tables["wide"], source="test")
        pair, vine = client.table("wide").pair("dep_delay", "distance"), client.table("wide").vine()
        for limit, most, ask in [
            ("query_points", 10, lambda n: pair.cdf([0.5] * n, 0.5)),
            ("query_points", 10, lambda n: pair.pdf([0.5] * n, 0.5)),
            ("query_points", 10, lambda n: pair.quantile("distance", [0.5] * n)),
            ("query_points", 10, lambda n: pair.tail_dependence([0.5] * n)),
            ("query_points", 10, lambda n: pair.conditional_cdf("distance", 0.5, at=[0.5] * n)),
            ("query_points", 10, lambda n: vine.pdf([[0.5] * 4] * n)),
            ("sample_size", 20, pair.sample),
            ("sample_size", 20, vine.sample),
            ("vine_steps", 2, lambda n: vine.cdf([[0.5] * 4] * n, draws=512)),
            ("vine_steps", 1024, lambda n: vine.probability("distance > 1", draws=n)),
        ]:
            ask(most)
            with pytest.raises(LimitExceededError, match=limit):
                ask(most + 1)


def test_a_huge_selection_is_refused(client):
    with pytest.raises(LimitExceededError, match="fewer values"):
        client.table("flights").select({"origin": [f"{n:200}" for n in range(6000)]}).pair().kendall_tau()


@pytest.mark.slow
def test_a_server_without_the_fit_extra_leaves_the_fitting_to_the_client(tables, tmp_path):
    (tmp_path / "pyvinecopulib.py").write_text("raise ImportError('not installed')")
    with Cluster(tmp_path) as cluster:
        aggregator = cluster.aggregator(env=os.environ | {"PYTHONPATH": str(tmp_path)})
        with Client(aggregator.address) as client:
            client.push("wide", tables["wide"], source="test")
            remote, local = (
                (table.pair("air_time", "distance").fit(families="frank"), table.vine().fit(families="frank"))
                for table in (client.table("wide"), tables["wide"])
            )
        assert "refused Fit" in aggregator.log and "refused VineFit" in aggregator.log
    assert remote == local


def test_rows_that_were_left_out_are_reported_with_every_kind_of_answer(client, address):
    table = TableSummary()
    table.update({"x": [1, 2, 3], "y": [1, 3, 2]})
    (summary,) = map(encode_cell, table.cells.values())
    with grpc.insecure_channel(address) as channel:
        stub = AggregatorServiceStub(channel)
        for site in ("east", "west"):
            sender = {"id": f"site/{site}", "site_run": "run"}
            lineage = {"coverage": {"worker/moved/run": 1, f"worker/{site}/run": 1}, "path": [site]}
            (synced,) = stub.Sync(SyncRequest(sender=sender))
            push = PushRequest(
                sender=sender,
                aggregator_run=synced.aggregator_run,
                stream="overlap",
                spec=encode_spec(table.spec),
                cells=[{"version": 1, "summary": summary, "lineage": lineage}],
                last=True,
            )
            stub.Push(iter([push]))

    overlap = client.copula("overlap")
    coverage = overlap.cdf(0.5, 0.5).coverage
    assert (coverage.rows, coverage.complete) == (3, False)
    assert "site/east" in coverage.left_out[0] and "site/west" in coverage.left_out[0]
    assert coverage.left_out[0] in client.copula("flights").compare(overlap).cautions
    for ask in (overlap.fetch, lambda: overlap.sample(1), lambda: overlap.pdf(0.5, 0.5)):
        with pytest.warns(CopulaStreamWarning, match="incomplete.*site/east") as warned:
            ask()
        assert warned[0].filename == __file__


def test_every_query_needs_the_read_role(tmp_path):
    (tmp_path / "tokens").write_text(f"write {'w' * 16}\nread {'r' * 16}\n")
    settings = ServerSettings(security=Security(tokens=tmp_path / "tokens"))
    with run_aggregator(settings, tmp_path / "state") as running:
        for token, error in [("w" * 16, PermissionDeniedError), ("r" * 16, NotFoundError)]:
            with Client(running.address, credentials=Credentials(token=token)) as client:
                for ask in (client.copula("none").kendall_tau, client.copula("none").fetch):
                    with pytest.raises(error):
                        ask()


def test_a_server_that_is_down_is_named():
    address = free_address()
    with Client(address) as client:
        for ask in (client.copula("flights").kendall_tau, client.copula("flights").fetch):
            with pytest.raises(UnavailableError, match=address):
                ask()


def test_threads_share_a_client(client):
    flights, levels = client.copula("flights"), np.linspace(0, 1, 64).tolist()
    with ThreadPoolExecutor(8) as threads:
        answers = list(threads.map(lambda u: flights.cdf(u, 0.5).value, levels))
    assert answers == flights.cdf(levels, 0.5).value.tolist()


def test_a_question_loads_neither_numba_nor_pyarrow(address):
    code = f"""
import sys
from copulastream_client import Client
with Client({address!r}) as client:
    table = client.table("flights").select({{"origin": "EWR"}}, since="2013-06-01")
    table.describe(by="window"), table.pair().fetch().cdf(0.5, 0.5), client.table("wide").vine().sample(1)
print({{"numba", "pyarrow"}} & set(sys.modules))"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


FLIGHTS = {"stream": "flights"}
LATE = {"column": "dep_delay", "operator": "OPERATOR_GT"}


@pytest.mark.parametrize(
    ("method", "fields", "code", "cause"),
    [
        ("KendallTau", {}, "INVALID_ARGUMENT", "stream name"),
        ("KendallTau", {"target": {"stream": "nope"}}, "NOT_FOUND", "nope"),
        ("KendallTau", {"target": {**FLIGHTS, "pair": ["dep_delay"]}}, "INVALID_ARGUMENT", "two columns"),
        ("KendallTau", {"target": {**FLIGHTS, "since": "7d"}}, "FAILED_PRECONDITION", "no data"),
        ("KendallTau", {"target": {**FLIGHTS, "until": "2013-06-15"}}, "INVALID_ARGUMENT", "2013-07-01"),
        ("Cdf", {"target": FLIGHTS, "u": [0.5]}, "INVALID_ARGUMENT", "v has no levels"),
        ("Quantile", {"target": FLIGHTS, "column": "dep_delay"}, "INVALID_ARGUMENT", "p has no levels"),
        ("Probability", {"target": FLIGHTS}, "INVALID_ARGUMENT", "at least one clause"),
        (
            "Probability",
            {"target": FLIGHTS, "condition": {"clauses": [LATE]}},
            "INVALID_ARGUMENT",
            "a number",
        ),
        (
            "Probability",
            {"target": FLIGHTS, "condition": {"clauses": [{}]}},
            "INVALID_ARGUMENT",
            "OPERATOR_GT",
        ),
        ("TailDependence", {"target": FLIGHTS, "p": [0.1], "corner": 9}, "INVALID_ARGUMENT", "CORNER_LOWER"),
        ("Sample", {"target": FLIGHTS, "rows": 2**64 - 1}, "RESOURCE_EXHAUSTED", "sample_size"),
        ("VinePdf", {"vine": {"target": FLIGHTS}, "u": [0.5] * 3}, "INVALID_ARGUMENT", "3 levels"),
    ],
)
def test_a_bad_request_gets_the_status_that_the_proto_promises(address, method, fields, code, cause):
    with grpc.insecure_channel(address) as channel, pytest.raises(grpc.RpcError) as failure:
        getattr(QueryServiceStub(channel), method)(getattr(pb, f"{method}Request")(**fields), timeout=60)
    assert failure.value.code().name == code
    assert cause in failure.value.details()


def test_a_servers_pair_can_be_drawn(client, tables):
    remote, local = (plots.tails(each.pair()) for each in (client.table("night"), tables["night"]))
    for ours, theirs in zip(remote.axes[0].lines, local.axes[0].lines, strict=True):
        np.testing.assert_array_equal(ours.get_xydata(), theirs.get_xydata())
    assert remote.axes[0].lines
