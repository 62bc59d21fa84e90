"""Released programs and servers work with today's, so that a deployment can be upgraded piece by piece."""

import json
from contextlib import closing

import pytest

from copulastream import TableSummary
from copulastream_client import Client, Producer
from tests.release import released, tour
from tests.support.cluster import Cluster
from tests.support.commands import fail, succeed
from tests.support.kafka import FaultyBroker
from tests.support.waiting import eventually
from tests.support.worker_fixture import FIXTURES, SETTINGS, table
from tests.support.workers import assert_holds

pytestmark = released.needs_release

KEYS = json.loads((FIXTURES / "json-keys-0.1.0.json").read_text())


def run_todays_commands(lines):
    return [succeed(*line).json for line in lines]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("servers")) as cluster:
        yield cluster


def start(cluster, kind, version, *arguments, **keywords):
    environment = {"env": released.environment()} if version == "released" else {}
    return getattr(cluster, kind)(*arguments, **keywords, **environment)


def test_the_released_processes_import_nothing_of_today(cluster):
    code = (
        "import copulastream_cli.main, copulastream_server.worker.run, json, sys;"
        "print(json.dumps([m.__file__ for name, m in sys.modules.items() if 'copulastream' in name]))"
    )
    files = released.run_program(code)
    assert files and all(each.startswith(released.environment()["PYTHONPATH"]) for each in files)


@pytest.mark.parametrize(
    ("client", "worker", "aggregator"),
    [
        ("released", "released", "today"),
        ("released", "today", "today"),
        ("today", "released", "released"),
        ("today", "today", "released"),
    ],
)
def test_every_command_works_across_versions(cluster, tmp_path, client, worker, aggregator):
    server = start(cluster, "aggregator", aggregator)
    address = start(cluster, "worker", worker, server).address
    run = released.run_commands if client == "released" else run_todays_commands
    steps = [*tour.MAKING_FILES, *tour.FILLING_STREAMS, *tour.ASKING_STREAMS]
    printed = tour.take(steps, run, tmp_path, server.address, address)

    for step in tour.ASKING_STREAMS:
        assert set(KEYS[step]) <= tour.keys(printed[step]), step
    x, y = tour.ROWS["x"], tour.ROWS["y"]
    for stream in ("pair", "wide"):
        described = printed[f"describe grpc://{{aggregator}}/{stream}"]
        assert (described["n"], described["coverage"]["complete"]) == (len(x), True)
    assert_holds(TableSummary.load(tmp_path / "fetched.copula").pair(), x, y)
    # The job is finished, so running it again sends nothing.
    (again,) = tour.take(tour.FILLING_STREAMS[:1], run, tmp_path, server.address, address).values()
    assert (again["sent"], again["already_sent"]) == (0, len(x))


@pytest.mark.parametrize(("site", "top"), [("released", "today"), ("today", "released")])
def test_rows_reach_the_top_through_a_site_and_workers_of_both_versions(cluster, site, top):
    quickly = "--push-interval", "0.1"
    above = start(cluster, "aggregator", top)
    between = start(cluster, "aggregator", site, *quickly, upstream=above)
    workers = [start(cluster, "worker", version, between, *quickly) for version in ("released", "today")]
    with Client(above.address) as client:
        # Later rounds change cells that have been pushed before.
        for begin in range(0, 1200, 200):
            with Producer([workers[begin // 200 % 2].address], "s", **SETTINGS) as producer:
                producer.send(table(begin, begin + 200))
            eventually(lambda end=begin + 200: [each.rows for each in client.status().streams] == [end])
        pair, rows = client.table("s").pair(), table(0, 1200)
        eventually(lambda: pair.n == 1200 and pair.coverage.complete)
        assert_holds(pair, rows["x"], rows["y"])


def test_a_released_fetch_of_held_rows_gets_format_version_1(cluster, tmp_path):
    server, rows = cluster.aggregator(), table(0, 600)
    summary = TableSummary(**SETTINGS | {"keep_rows": 0})
    summary.update(rows)
    with Client(server.address) as client:
        client.push("s", summary, source="lab")
        assert client.table("s").fetch().holds_rows
    code = """
import json, sys
from copulastream_client import Client
with Client(sys.argv[1]) as client:
    client.table("s").fetch().save(sys.argv[2])
    orly = client.table("s").select(where={"site": "Orly"})
    print(json.dumps([client.copula("s").fetch().n, orly.fetch().n]))
"""
    # The release refuses any later version, so that it reads these at all shows which they have.
    assert released.run_program(code, server.address, tmp_path / "s.copula") == [600, 400]
    assert_holds(TableSummary.load(tmp_path / "s.copula").pair(), rows["x"], rows["y"])


def test_a_stream_that_the_released_client_creates_holds_no_rows_whoever_writes_next(cluster):
    worker = cluster.worker(server := cluster.aggregator())
    code = """
import sys
from copulastream_client import Producer
with Producer([sys.argv[1]], "s") as producer:
    producer.send({"x": [1, 2], "y": [2, 1]})
print("null")
"""
    released.run_program(code, worker.address)
    with Producer([worker.address], "s") as producer:
        producer.send({"x": [3], "y": [3]})
    with Client(server.address) as client:
        fetched = client.table("s").fetch()
    assert (fetched.n, fetched.holds_rows) == (3, False)


def test_a_folder_that_a_released_server_is_using_is_refused(cluster):
    server = start(cluster, "aggregator", "released")
    assert "in use by another process" in fail(
        "aggregator", "--listen", server.address, "--state", server.state
    )


@pytest.mark.parametrize("aggregator", ["today", "released"])
def test_kafka_workers_of_both_versions_take_over_from_each_other(cluster, tmp_path, aggregator):
    server, rows = start(cluster, "aggregator", aggregator), table(0, 600)
    records = [
        json.dumps({"x": x, "y": y}).encode() for x, y in zip(rows["x"], rows["y"].tolist(), strict=True)
    ]
    with closing(FaultyBroker()) as broker, Client(server.address) as client:
        options = ["--kafka", broker.address, "--topic", "t", "--stream", "s", "--columns", "x,y"]
        for turn, version in enumerate(["today", "released", "today"]):
            worker = start(cluster, "worker", version, server, *options, "--group", f"g{turn}")
            for end in (200 * turn + 100, 200 * turn + 200):
                broker.produce(records[end - 100 : end])
                eventually(lambda end=end: [each.rows for each in client.status().streams] == [end])
            assert worker.stop() == 0
        eventually(lambda: client.copula("s").n == 600)
        assert client.copula("s").coverage.complete
        assert_holds(client.copula("s"), rows["x"], rows["y"])


def test_a_released_worker_cannot_bring_erased_rows_back(cluster):
    worker = start(cluster, "worker", "released", server := cluster.aggregator())
    with Producer([worker.address], "s", **SETTINGS) as producer:
        producer.send(table(0, 600))
    with Client(server.address, timeout=5) as client:
        result = client.erase("s", where={"site": "Orly"})
        assert result.rows == 400 and any(each.startswith("worker/") for each in result.waiting_for)
        eventually(lambda: "upgrade it" in " ".join(client.table("s").coverage.left_out))
        assert client.table("s").n == 200


def test_a_released_worker_goes_on_pushing_to_an_altered_stream(cluster):
    worker = start(cluster, "worker", "released", server := cluster.aggregator())
    with Client(server.address, timeout=20) as client:
        for turn, change in enumerate([{"add_columns": "more"}, {"add_by": "kind"}, {"epsilon": 0.02}, {}]):
            with Producer([worker.address], "s", **SETTINGS) as producer:
                producer.send(table(100 * turn, 100 * turn + 600))
            client.alter("s", **change)
        eventually(lambda: client.table("s").coverage.complete)
        assert client.table("s").n == 2400
