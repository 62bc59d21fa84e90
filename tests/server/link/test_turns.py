"""The link against a real aggregator, when streams compete or something in between misbehaves."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import grpc
import pytest

from copulastream import LimitExceededError
from copulastream_server.aggregator.run import run_aggregator
from copulastream_server.limits import Limits
from copulastream_server.link import Delivery, Link, Upstream, courier
from copulastream_server.serving import ServerSettings
from tests.support.cluster import free_address
from tests.support.pushing import MemoryOutbox, table_of
from tests.support.waiting import eventually
from tests.support.workers import Site

NEVER = 3600


class WatchedUpstream(Upstream):
    """Calls `before_push(stream)` on the link's thread."""

    def push(self, requests):
        requests = list(requests)
        self.before_push(requests[0].stream)
        return super().push(requests)


@contextmanager
def proxy_that_refuses_one_push(address, code):
    """A gRPC proxy, which answers the first push with a status of its own. Gives its address."""
    refusals = [code]

    class Forwarder(grpc.GenericRpcHandler):
        def service(self, details):
            def forward(requests, context):
                if details.method.endswith("/Push") and refusals:
                    context.abort(refusals.pop(), "the proxy has no room")
                yield from channel.stream_stream(details.method)(requests)

            return grpc.stream_stream_rpc_method_handler(forward)

    with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
        server = grpc.server(ThreadPoolExecutor(4), [Forwarder()])
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        try:
            yield f"127.0.0.1:{port}"
        finally:
            server.stop(None).wait()
    assert not refusals


@pytest.mark.parametrize("code", [grpc.StatusCode.RESOURCE_EXHAUSTED, grpc.StatusCode.INVALID_ARGUMENT])
def test_only_the_aggregator_s_own_refusals_are_final(tmp_path, code):
    with (
        Site(tmp_path) as site,
        proxy_that_refuses_one_push(site.aggregator.address, code) as address,
        Link(Upstream(address), [MemoryOutbox().put(table_of(10))], interval=NEVER) as link,
    ):
        outcome = eventually(lambda: (each := link.push_now("s", 60)).problem is None and each)
        assert outcome == Delivery() and site.rows("s") == 10


def test_a_flush_waits_for_one_push_of_another_stream_and_not_for_all(tmp_path, monkeypatch):
    monkeypatch.setattr(courier, "_PUSH_CELLS", 10)
    outbox, pushed, begun = (
        MemoryOutbox().put(table_of(60, days=range(60)), "large"),
        [],
        threading.Event(),
    )
    with Site(tmp_path) as site:
        upstream = WatchedUpstream(site.aggregator.address)

        def before_push(stream):
            if not pushed:
                outbox.put(table_of(10))
                begun.set()
                eventually(lambda: link._wishes)
            pushed.append(stream)

        upstream.before_push = before_push
        with (link := Link(upstream, [outbox], interval=NEVER)):
            assert begun.wait(60) and link.push_now("s", 60) == Delivery()
            assert link.push_now("large", 60) == Delivery() and site.rows("large") == 60
    assert pushed == ["large", "s", *["large"] * 5]


def test_all_runs_say_what_they_have_before_any_is_pushed(tmp_path):
    ended, running = MemoryOutbox(run="1").put(table_of(10)), MemoryOutbox(run="2").put(table_of(5))
    ended.sender, seen = replace(ended.sender, stopped=True), []
    with Site(tmp_path) as site:
        upstream = WatchedUpstream(site.aggregator.address)
        upstream.before_push = lambda stream: seen.extend(site.client.status().streams)
        with Link(upstream, [ended, running], interval=NEVER) as link:
            assert link.push_now("s", 60) == Delivery()
        assert [(each.rows, bool(each.omissions)) for each in seen] == [(10, True)]
        assert site.client.copula("s").kendall_tau().coverage.complete


def test_a_refused_cell_is_told_apart_from_a_refused_stream(tmp_path):
    outbox = MemoryOutbox().put(table_of(10, group=["a", "b"]))
    settings = ServerSettings(listen=free_address(), limits=Limits(cells=1))
    with run_aggregator(settings, tmp_path), Link(Upstream(settings.listen), [outbox]) as link:
        delivery = link.push_now("s", 60)
    ((key, error),) = delivery.refused_cells.items()
    assert delivery.refusal is None and key.labels == ("b",) and isinstance(error, LimitExceededError)


def test_an_outbox_that_fails_on_one_stream_still_pushes_the_others(tmp_path):
    outbox = MemoryOutbox().put(table_of(10), "bad").put(table_of(5))
    parcels = outbox.parcels
    outbox.parcels = lambda stream, held: 1 / 0 if stream == "bad" else parcels(stream, held)
    with Site(tmp_path) as site, Link(Upstream(site.aggregator.address), [outbox], interval=NEVER) as link:
        assert link.push_now("s", 60) == Delivery() and site.rows("s") == 5
        assert "division by zero" in link.push_now("bad", 0.5).problem
        assert "division by zero" in link.lasting_problem
