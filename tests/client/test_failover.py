"""A client that knows several replicas works while any one does."""

import psutil
import pytest
from google.protobuf.wrappers_pb2 import StringValue

from copulastream import CopulaSummary, InvalidInputError
from copulastream.v1.answers_pb2 import Coverage
from copulastream_client import Client, NotFoundError, UnavailableError
from copulastream_wire import replicas as module
from copulastream_wire.replicas import Replicas
from tests.support.cluster import free_address
from tests.support.commands import succeed
from tests.support.echo import Echo, echo_server, say
from tests.support.forking import ForkedCluster
from tests.support.waiting import eventually
from tests.support.workers import Site, some_rows


def summary(n):
    made = CopulaSummary()
    made.update(*some_rows(n).values())
    return made


def test_a_call_goes_to_whichever_replica_is_up_and_has_the_stream(tmp_path):
    with Site(tmp_path / "a") as a, Site(tmp_path / "b") as b:
        both = f"{a.aggregator.address},{b.aggregator.address}"
        with Client(both) as client:
            client.push("s", summary(10), source="lab")
            assert (a.rows("s"), b.rows("s")) == (10, 0)
            b.client.push("only", summary(20), source="lab")
            assert client.copula("only").n == client.copula("only").fetch().n == 20
            assert succeed("describe", f"grpc://{both}/only", "--json").json["n"] == 20
            with pytest.raises(NotFoundError):
                client.copula("absent").kendall_tau()

            b.aggregator.stop()
            assert client.copula("s").n == 10 and client.status().streams[0].rows == 10
            assert client.drop(stream="s").rows == 10
            a.aggregator.stop()
            with pytest.raises(UnavailableError) as caught:
                client.status()
            assert all(address in str(caught.value) for address in both.split(","))


def test_a_replica_that_has_just_returned_answers_when_the_other_is_lost(tmp_path):
    with Site(tmp_path / "a") as a, Site(tmp_path / "b") as b:
        for site in (a, b):
            site.client.push("s", summary(10), source="lab")
        b.aggregator.stop()
        with Client(f"{b.aggregator.address},{a.aggregator.address}") as client:
            assert client.copula("s").n == 10
            b.aggregator.start()
            a.aggregator.stop()
            assert client.copula("s").n == 10


@pytest.mark.slow
def test_a_paused_replica_is_left_long_before_the_deadline(tmp_path):
    with ForkedCluster(tmp_path) as cluster, Site(tmp_path / "b") as b:
        a = cluster.aggregator()
        # Waiting for this deadline would outlast the test's own.
        with Client(f"{a.address},{b.aggregator.address}", timeout=10_000) as client:
            client.push("s", summary(10), source="lab")
            b.client.push("s", summary(10), source="lab")
            a.pause()
            eventually(lambda: psutil.Process(a.pid).status() == psutil.STATUS_STOPPED)
            assert client.copula("s").n == 10
            with pytest.raises(NotFoundError):
                client.copula("absent").kendall_tau()
            client.push("s", summary(5), source="more")
            assert b.rows("s") == 15


def test_a_slow_call_at_a_live_replica_is_not_doubled(monkeypatch):
    slow, other, signs, is_alive = Echo(), Echo(), [], module._is_alive
    slow.gate.clear()
    other.Write = lambda request, context: StringValue(value="doubled")

    def open_at_the_third_sign(connection, seconds):
        signs.append(is_alive(connection, 60))
        if len(signs) == 3:
            slow.gate.set()
        return signs[-1]

    monkeypatch.setattr(module, "_PATIENCE_SECONDS", 0.01)
    monkeypatch.setattr(module, "_is_alive", open_at_the_third_sign)
    with echo_server(slow) as first, echo_server(other) as second:
        replicas = Replicas(f"{first.address},{second.address}")
        assert replicas.first(lambda connection, timeout: say(connection, "Write")) == "hello"
        replicas.close()


@pytest.mark.parametrize(
    ("first", "second", "taken"),
    [
        ((5, False), (9, False), 0),
        ((5, True), (9, False), 1),
        ((5, True), (5, False), 0),
        ((5, True), (9, True), 1),
    ],
)
def test_an_incomplete_answer_gives_way_only_to_one_with_more_rows(first, second, taken):
    answers = {free_address(): Coverage(rows=n, incomplete=lacks) for n, lacks in (first, second)}
    replicas = Replicas(",".join(answers))
    answer = replicas.first(lambda connection, _: answers[connection.address], lambda each: each)
    assert answer is list(answers.values())[taken]
    replicas.close()


@pytest.mark.parametrize("addresses", ["127.0.0.1:1,", "127.0.0.1:1,7100", None, ["127.0.0.1:1"]])
def test_a_wrong_list_is_refused(addresses):
    with pytest.raises(InvalidInputError, match="HOST:PORT"):
        Client(addresses)
