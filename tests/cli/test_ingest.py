"""`ingest` to real workers, and the same questions asked of their aggregator."""

import re

import pytest

from copulastream.readers import text
from tests.support.cluster import free_address
from tests.support.commands import check_flight_taus, fail, succeed
from tests.support.flights import FLIGHTS_FILE
from tests.support.forking import ForkedCluster


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    """The start of a stream's address, and the workers."""
    with ForkedCluster(tmp_path_factory.mktemp("cluster")) as cluster:
        aggregator = cluster.aggregator(wait=False)
        workers = [cluster.worker(aggregator, wait=False) for _ in range(2)]
        cluster.wait_until_ready()
        yield f"grpc://{aggregator.address}/", ",".join(each.address for each in workers)


@pytest.fixture(scope="module")
def flights_url(servers):
    url, workers = servers
    spec = (
        "--columns dep_delay,arr_delay --by origin --time time_hour --window 1mo --timezone America/New_York"
    )
    outcome = succeed("ingest", FLIGHTS_FILE, "--stream", "flights", "--workers", workers, *spec.split())
    assert outcome.out == "flights: sent 336,776 rows to 2 workers\n"
    return url + "flights"


@pytest.fixture
def rows(tmp_path, monkeypatch):
    """A file of many blocks, whose line 802 is bad."""
    monkeypatch.setattr(text, "BLOCK_BYTES", 1024)
    lines = [f"{i},{'oops' if i == 800 else i % 7}\n" for i in range(1000)]
    (path := tmp_path / "rows.csv").write_text("x,y\n" + "".join(lines))
    return path


def held(url):
    return succeed("describe", url, "--json").json["n"]


@pytest.mark.slow
def test_the_flights_arrive_by_airport_and_month(flights_url):
    outcome = succeed("describe", flights_url, "--json")
    assert (outcome.json["n"], outcome.json["skipped"]) == (327_346, 9_430)
    assert outcome.json["coverage"]["complete"] is True
    assert outcome.err.startswith(
        "covers 327,346 rows from 2 sources in 12 windows, from 2013-01-01 up to 2014"
    )
    check_flight_taus(flights_url)


@pytest.mark.slow
@pytest.mark.parametrize(
    "question",
    [
        ("describe",),
        ("cdf", 0.7, 0.7),
        ("pdf", 0.7, 0.7),
        ("conditional-cdf", "arr_delay", 0.9, "--at", 0.5),
        ("quantile", "arr_delay", 0.95, "--given", "dep_delay > q(0.9)"),
        ("probability", "dep_delay > 60 or arr_delay > 60"),
        ("tail",),
        ("sample", 5),
        ("compare", "--b-until", "2013-07-01"),
        ("fit", "--families", "joe"),
    ],
    ids=lambda question: question[0],
)
def test_a_stream_and_its_fetched_file_answer_alike(flights_url, tmp_path, question):
    succeed("merge", flights_url, "-o", tmp_path / "fetched")
    chosen = "--where", "origin=JFK", "--since", "2013-06-01", "--pair", "arr_delay,dep_delay"
    remote, local = (
        succeed(question[0], each, *question[1:], *chosen) for each in (flights_url, tmp_path / "fetched")
    )
    assert remote.out == local.out != ""


def test_a_stream_is_compared_with_a_file(flights_url, delays_file):
    sides = "--since", "2013-06-01", "--a-where", "origin=EWR", "--b-where", "origin=JFK", "--json"
    local = succeed("compare", delays_file, *sides).json
    for targets in ((flights_url,), (flights_url, delays_file), (delays_file, flights_url)):
        answer = succeed("compare", *targets, *sides).json
        assert answer["lower"] <= local["upper"] and local["lower"] <= answer["upper"]
        assert answer["value"] == pytest.approx(local["value"], abs=0.002)


@pytest.mark.slow
def test_a_streams_picture_is_drawn_here(flights_url, tmp_path):
    succeed("plot", flights_url, "--by", "origin", "-o", tmp_path / "a.svg")
    assert "<svg" in (tmp_path / "a.svg").read_text()


def test_a_failure_says_exactly_what_was_sent(servers, rows):
    url, workers = servers
    message = fail("ingest", rows, "--stream", "half", "--columns", "x,y", "--workers", workers)
    assert "line 802, column 'y': 'oops'" in message and "--job NAME" in message
    sent, line = map(int, re.search(r"(\d+) rows were sent .* line (\d+), and none after", message).groups())
    assert held(url + "half") == sent == line - 1 > 0


def test_a_job_finishes_without_counting_a_row_twice(servers, rows):
    url, workers = servers
    command = "ingest", rows, "--stream", "job", "--columns", "x,y", "--job", "j", "--workers"
    assert "--job j sends the rest" in fail(*command, workers)
    first = held(url + "job")
    second = succeed(*command, workers, "--skip-bad-rows", "--json").json
    assert (second["already_sent"], second["sent"]) == (first, 1000 - first)
    assert succeed(*command, workers, "--skip-bad-rows", "--json").json["sent"] == 0

    assert "workers" in fail(*command, workers.partition(",")[0], "--skip-bad-rows")
    rows.write_text(rows.read_text().replace("oops", "1"))
    assert "'j'" in fail(*command, workers, "--skip-bad-rows")
    assert held(url + "job") == 999


def test_mistakes_send_nothing(servers, rows, flights_url):
    url, workers = servers
    command = "ingest", "--workers", workers, "--stream"
    assert "no rows were sent" in fail(*command, "other", rows, "--columns", "x,z")
    assert "--job needs files" in fail(*command, "other", "-", "--columns", "x,y", "--job", "j")
    assert "other" in fail("describe", url + "other")
    assert "columns" in fail(*command, "flights", rows, "--columns", "x,y", "--skip-bad-rows")


def test_a_server_that_is_down_is_named(rows):
    address = free_address()
    assert address in fail("describe", f"grpc://{address}/flights")
    assert address in fail(
        "ingest", rows, "--stream", "s", "--columns", "x,y", "--workers", address, "--timeout", 0.2
    )
