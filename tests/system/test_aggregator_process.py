"""The `aggregator` command as an operator runs it."""

import resource
import shutil
import signal
import subprocess
import time
import warnings

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from copulastream import CopulaStreamWarning
from copulastream_client import Client, Producer, UnavailableError
from tests.support.cluster import Cluster
from tests.support.pushing import table_of
from tests.support.waiting import eventually
from tests.support.workers import Site, assert_holds, metric, scrape, some_rows


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as cluster:
        yield cluster


def rows_at(server):
    with Client(server.address) as client:
        return sum(stream.rows for stream in client.status().streams)


def is_serving(server):
    with grpc.insecure_channel(server.address) as channel:
        response = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=60)
    return response.status == response.SERVING


@pytest.mark.slow
def test_a_site_delivers_as_it_stops_and_a_fresh_aggregator_fills_itself_again(cluster):
    top = cluster.aggregator()
    site = cluster.aggregator("--push-interval", 3600, upstream=top)
    with Client(site.address) as client:
        eventually(lambda: client.status().upstream.delivered_seconds is not None)
        client.push("s", table_of(100), source="lab")
    assert rows_at(top) == 0
    assert site.stop(signal.SIGTERM) == 0 and rows_at(top) == 100

    assert top.stop(signal.SIGINT) == 0
    shutil.rmtree(top.state)
    site.options[-1] = 0.1
    site.start(wait=False)
    top.start()
    eventually(lambda: rows_at(top) == 100)
    assert "Traceback" not in top.log + site.log


@pytest.mark.slow
def test_a_full_disk_stops_acknowledgements_and_loses_nothing(cluster, tmp_path):
    aggregator, rows = cluster.aggregator(), some_rows(50_100)
    with Site(tmp_path / "local") as local, Client(aggregator.address) as client:
        producer = Producer([local.worker(aggregator=aggregator.address).address], "s")
        producer.send({name: column[:100] for name, column in rows.items()})
        producer.flush()

        # A limit on the size of its files fails the process's writes as a full disk does.
        limit = resource.prlimit(aggregator.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(aggregator.pid, resource.RLIMIT_FSIZE, (40_000, limit[1]))
        producer.send({name: column[100:] for name, column in rows.items()})
        with pytest.warns(CopulaStreamWarning, match="cannot write to the state folder"):
            producer.close()
        with pytest.raises(UnavailableError, match="cannot write"):
            client.push("other", table_of(50_000), source="lab")
        eventually(lambda: not is_serving(aggregator))
        assert "cannot write" in client.status().fault and client.copula("s").n == 100

        resource.prlimit(aggregator.pid, resource.RLIMIT_FSIZE, limit)
        eventually(lambda: is_serving(aggregator) and rows_at(aggregator) == 50_100)
        aggregator.restart()
    with Client(aggregator.address) as client:
        assert_holds(client.copula("s"), rows["x"], rows["y"])


@pytest.mark.slow
def test_a_retention_reaches_the_workers_and_late_rows_bring_nothing_back(tmp_path):
    now = int(time.time())
    rows = some_rows(20) | {"at": np.resize([now, now - 10 * 86_400], 20).astype("datetime64[s]")}
    with Site(tmp_path) as site:
        worker = site.worker()

        def send():
            with Producer([worker.address], "s", time="at", window="1d") as producer:
                producer.send(rows)
            return producer.progress

        send()
        assert site.rows("s") == 20
        site.aggregator.options["retention"] = ["3d"]
        site.aggregator.restart()
        with warnings.catch_warnings(action="ignore", category=CopulaStreamWarning):
            send()  # Its flush makes sure that the worker has heard.
            assert send().expired == 10

        # An aggregator that knows of no retention gets only what the worker still has.
        site.aggregator.stop()
        shutil.rmtree(site.aggregator.state)
        del site.aggregator.options["retention"]
        site.aggregator.start()
        with Client(site.aggregator.address) as client:
            assert eventually(lambda: sum(stream.rows for stream in client.status().streams)) == 30


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
def test_the_metrics_of_a_site_pass_promtool(tmp_path):
    with Site(tmp_path / "top") as top:
        options = {"upstream": top.aggregator.address, "metrics": "127.0.0.1:0"}
        with Site(tmp_path / "site", **options) as site:
            with Producer([site.worker().address], "s") as producer:
                producer.send(some_rows(12))
            url = site.aggregator.running.metrics_url
            eventually(lambda: metric(url, "aggregator_upstream_connected"))
            assert metric(url, "aggregator_stream_rows") == 12
            assert metric(url, "aggregator_running_senders") == 1
            subprocess.run(["promtool", "check", "metrics"], input=scrape(url), text=True, check=True)
