"""An aggregator and its workers inside the test's own process, on real sockets and files."""

import itertools
import urllib.request
from contextlib import ExitStack, suppress

import numpy as np
from grpc_health.v1 import health_pb2, health_pb2_grpc
from prometheus_client.parser import text_string_to_metric_families

from copulastream.v1.worker_pb2_grpc import WorkerServiceStub
from copulastream_client import Client, UnavailableError
from copulastream_server.aggregator.run import run_aggregator
from copulastream_server.limits import Limits
from copulastream_server.serving import ServerSettings
from copulastream_server.worker.run import run_worker
from copulastream_wire.channel import Connection
from tests.support.cluster import free_address
from tests.support.exact import Exact
from tests.support.waiting import eventually


class Local:
    """A server that can be stopped, and started again at its address."""

    def __init__(self, run, state, limits, options):
        self.address, self.state, self.options = (
            options.pop("address", None) or free_address(),
            state,
            options,
        )
        self._run, self._limits, self._stack = run, limits, ExitStack()
        self.start()

    def start(self):
        settings = ServerSettings(
            listen=self.address, limits=self._limits, metrics=self.options.get("metrics")
        )
        options = {name: value for name, value in self.options.items() if name != "metrics"}
        self.running = self._stack.enter_context(self._run(settings, self.state, **options))

    def stop(self):
        self._stack.close()

    def restart(self):
        self.stop()
        self.start()


class Site:
    def __init__(self, folder, limits=Limits(), **options):  # noqa: B008
        self._folders = (folder / f"server-{number}" for number in itertools.count())
        self._stack = ExitStack()
        self.aggregator = self._start(run_aggregator, next(self._folders), limits, options)
        self.client = self._stack.enter_context(Client(self.aggregator.address))

    def worker(self, state=None, limits=Limits(), **options):  # noqa: B008
        options = {
            "aggregator": self.aggregator.address,
            "push_interval": 0.1,
            "handover_seconds": 0.3,
        } | options
        return self._start(run_worker, state or next(self._folders), limits, options)

    def rows(self, stream):
        """The rows that the aggregator has of a stream, which need not exist."""
        return sum(each.rows for each in self.client.status().streams if each.name == stream)

    def reconnect(self):
        """Wait until the client has noticed that the aggregator is back."""

        def answers():
            with suppress(UnavailableError):
                return self.client.status()

        eventually(answers)

    def _start(self, *arguments):
        server = Local(*arguments)
        self._stack.callback(server.stop)
        return server

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()


def some_rows(n, seed=0):
    x, noise = np.random.default_rng(seed).standard_normal((2, n))
    return {"x": x, "y": x + noise}


def assert_holds(summary, x, y, weights=None):
    """The summary has exactly these rows, as far as its count and its bounds can tell."""
    exact, levels = Exact(x, y, weights), np.linspace(0.02, 0.98, 9)
    assert summary.n == (len(x) if weights is None else np.sum(weights))
    estimate, truth = summary.cdf(levels[:, None], levels[None, :]), exact.grid(levels, levels)
    assert (estimate.lower <= truth + 1e-12).all() and (truth <= estimate.upper + 1e-12).all()


def call(worker, method, request):
    with Connection(worker.address) as connection:
        return connection.call(getattr(WorkerServiceStub(connection.channel), method), request)


def is_serving(address):
    with Connection(address) as connection:
        check = health_pb2_grpc.HealthStub(connection.channel).Check
        return connection.call(check, health_pb2.HealthCheckRequest()).status == 1


def scrape(url):
    return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url).read().decode()


def metric(url, name):
    """The sum of a metric over all its labels."""
    families = text_string_to_metric_families(scrape(url))
    return sum(
        each.value for family in families for each in family.samples if each.name == f"copulastream_{name}"
    )
