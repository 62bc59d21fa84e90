"""The link's thread against a real aggregator over gRPC."""

from contextlib import contextmanager
from dataclasses import replace

import pytest

from copulastream import IncompatibleSummaryError
from copulastream_client import Client
from copulastream_server.aggregator.run import run_aggregator
from copulastream_server.link import Delivery, Link, Upstream
from copulastream_server.serving import ServerSettings
from tests.support.cluster import free_address
from tests.support.pushing import MemoryOutbox, table_of
from tests.support.waiting import eventually

NEVER = 3600


@pytest.fixture
def address():
    return free_address()


@pytest.fixture
def serving(address, tmp_path):
    @contextmanager
    def serving(folder="state"):
        with run_aggregator(ServerSettings(listen=address), tmp_path / folder), Client(address) as client:
            yield client

    return serving


def test_push_now_returns_once_queries_show_the_rows(address, serving):
    outbox = MemoryOutbox()
    with serving() as client, Link(Upstream(address), [outbox], interval=NEVER) as link:
        for rows in (10, 20, 30):
            outbox.put(table_of(rows))
            assert link.push_now("s", 60) == Delivery()
            assert client.copula("s").n == rows


@pytest.mark.slow
def test_an_aggregator_that_was_down_or_is_new_gets_what_it_lacks(address, serving):
    frozen, running = MemoryOutbox(run="1").put(table_of(10)), MemoryOutbox(run="2").put(table_of(5))
    frozen.sender = replace(frozen.sender, stopped=True)
    with Link(Upstream(address), [frozen, running], interval=0.05) as link:
        assert "cannot reach" in link.push_now("s", 0.3).problem
        for folder, reads in (("first", 1), ("first", 1), ("fresh", 2)):
            with serving(folder) as client:
                eventually(lambda: [each.rows for each in client.status().streams] == [15])
                eventually(lambda: link.push_now("s", 60) == Delivery())
                assert (frozen.reads, running.reads) == (reads, reads)


def test_a_refusal_is_reported_and_not_retried_until_an_operator_acts(address, serving):
    outbox = MemoryOutbox().put(table_of(10, epsilon=0.05)).put(table_of(3), "other")
    with serving() as client:
        client.push("s", table_of(5), source="lab")
        with Link(Upstream(address), [outbox], interval=NEVER) as link:
            for rows in (11, 12, 13):
                refusal = link.push_now("s", 60).refusal
                assert isinstance(refusal, IncompatibleSummaryError) and "epsilon" in str(refusal)
                outbox.put(table_of(rows, epsilon=0.05))
            assert outbox.reads == 2 and link.push_now("other", 60) == Delivery()

            client.drop(stream="s")
            assert link.push_now("s", 60) == Delivery()
            assert client.copula("s").n == 13


def test_closing_pushes_once_more_and_says_goodbye(address, serving):
    outbox = MemoryOutbox()
    with serving() as client:
        with Link(Upstream(address), [outbox], interval=NEVER) as link:
            link.push_now("s", 60)
            outbox.put(table_of(10))
        (sender,) = client.status().senders
        assert not sender.running and sender.holdings[0].rows == 10


def test_many_cells_go_in_several_pushes(address, serving):
    outbox = MemoryOutbox().put(table_of(2100, days=range(2100)))
    with serving() as client:
        for _ in range(2):
            with Link(Upstream(address), [outbox], interval=NEVER) as link:
                assert link.push_now("s", 120) == Delivery()
        assert client.table("s").n == outbox.reads == 2100
