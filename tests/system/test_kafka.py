import json
import shutil
import subprocess

import numpy as np
import pytest

from copulastream import IncompatibleSummaryError
from copulastream.cells.spec import Spec
from copulastream_client import Producer, encode_records
from copulastream_server.kafka.settings import Subscription
from tests.support.cluster import free_address
from tests.support.forking import ForkedCluster
from tests.support.kafka import Brokers
from tests.support.waiting import eventually
from tests.support.workers import Site, assert_holds, metric, scrape, some_rows

pytestmark = pytest.mark.slow

ROW = b'{"x": 1, "y": 2}'


@pytest.fixture(scope="module")
def brokers():
    return Brokers()


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path / "site") as site:
        yield site


def consume(site, brokers, topic, folder, config_line="", **settings):
    config = brokers.config_file(folder, config_line)
    wanted = Subscription(
        brokers=brokers.address, topic=topic, stream=topic, spec=Spec.of(**settings), config=config
    )
    return site.worker(kafka=wanted, metrics="127.0.0.1:0", cache_bytes=50_000)


def holdings(site, stream):
    return [
        held for sender in site.client.status().senders for held in sender.holdings if held.stream == stream
    ]


@pytest.mark.parametrize("windows", [(), ("--time", "t", "--window", "1h")], ids=["plain", "windows"])
def test_records_count_once_when_one_consumer_is_killed_and_another_joins(site, brokers, tmp_path, windows):
    topic, table, produced = brokers.new_topic(), some_rows(60_000), 0
    hours = np.random.default_rng(1).integers(6, size=60_000)
    table["t"] = 3600 * hours

    def produce(n=40):
        nonlocal produced
        part = slice(produced, min(produced + n, 60_000))
        rows = zip(*(column[part].tolist() for column in table.values()), strict=True)
        brokers.produce(topic, [json.dumps(dict(zip(table, row, strict=True))).encode() for row in rows])
        produced = part.stop

    def owned(consumer):
        """How many partitions it has. Records keep coming while this is asked."""
        produce(12)
        return scrape(consumer.metrics_url).count("\ncopulastream_kafka_offset{")

    options = ["--kafka", brokers.address, "--topic", topic, "--stream", topic, "--columns", "x,y", *windows]
    options += ["--kafka-config", brokers.config_file(tmp_path), "--metrics", "127.0.0.1:0"]
    with ForkedCluster(tmp_path) as cluster:
        staying, dying = (cluster.worker(site.aggregator, *options, wait=False) for _ in range(2))
        cluster.wait_until_ready()
        eventually(lambda: owned(staying) == owned(dying) == 2)
        eventually(lambda: produce() or len(holdings(site, topic)) == 4)
        # It dies with records that it has read and not pushed.
        url = dying.metrics_url
        eventually(lambda: produce() or metric(url, "kafka_offset") > metric(url, "kafka_pushed_offset") > 0)
        dying.kill()
        joining = cluster.worker(site.aggregator, *options)
        eventually(lambda: owned(staying) == owned(joining) == 2)
        produce(2000)
        eventually(lambda: site.rows(topic) >= produced)
        assert staying.stop() == joining.stop() == 0
        assert "Traceback" not in staying.log + joining.log
    assert sum(held.version for held in holdings(site, topic)) == produced
    assert_holds(site.client.copula(topic), table["x"][:produced], table["y"][:produced])
    if windows:
        counts = [each.n for each in site.client.table(topic).fetch().groups("window").values()]
        assert counts == np.bincount(hours[:produced]).tolist()


def test_tombstones_batches_a_fresh_aggregator_and_producers_beside_kafka(site, brokers, tmp_path):
    topic = brokers.new_topic()
    brokers.produce(topic, [ROW, None, ROW], partition=0)
    worker = consume(site, brokers, topic, tmp_path)
    url = worker.running.metrics_url
    eventually(lambda: site.rows(topic) == 2)
    assert [held.skipped_records for held in holdings(site, topic)] == [1]

    brokers.produce(topic, [b"{not json", *encode_records(some_rows(150_000))])
    eventually(lambda: site.rows(topic) == 150_002)
    eventually(lambda: "copulastream_kafka_lag{" in scrape(url) and metric(url, "kafka_lag") == 0)
    assert metric(url, "kafka_skipped_records_total") == 2 and metric(url, "healthy") == 1
    if shutil.which("promtool"):
        subprocess.run(["promtool", "check", "metrics"], input=scrape(url), text=True, check=True)

    site.aggregator.stop()
    brokers.produce(topic, [ROW])
    site.aggregator.state = tmp_path / "fresh"
    site.aggregator.start()
    with Producer([worker.address], topic) as producer:
        producer.send(some_rows(10))
    eventually(lambda: site.rows(topic) == 150_013)


@pytest.mark.parametrize("strategy", ["cooperative-sticky", "range"])
def test_offsets_that_the_broker_has_deleted_are_reported(site, brokers, tmp_path, caplog, strategy):
    topic = brokers.new_topic()
    brokers.produce(topic, [ROW] * 5, partition=2)
    brokers.delete_oldest(topic, 2, 5)
    brokers.produce(topic, [ROW] * 3, partition=2)
    url = consume(
        site, brokers, topic, tmp_path, f"partition.assignment.strategy={strategy}"
    ).running.metrics_url
    eventually(lambda: site.rows(topic) == 3)
    (held,) = holdings(site, topic)
    assert metric(url, "kafka_lost_records_total") == held.lost_records >= 5
    assert held.rows + held.skipped_records + held.lost_records == held.version
    assert "the broker has deleted offsets 0 to" in caplog.text
    assert site.client.status().streams[0].omissions


def test_brokers_that_are_down_fail_health_without_flooding_the_log(site, caplog):
    wanted = Subscription(brokers=free_address(), topic="t", stream="s", spec=Spec.of())
    url = site.worker(kafka=wanted, metrics="127.0.0.1:0").running.metrics_url
    eventually(lambda: "cannot read t at" in caplog.text and "Connection refused" in caplog.text)
    assert metric(url, "healthy") == 0 and len(caplog.records) < 10


def test_a_stream_with_another_spec_ends_the_consumer(site, brokers, tmp_path):
    topic = brokers.new_topic()
    with Producer([site.worker().address], topic) as producer:
        producer.send(some_rows(10))
    brokers.produce(topic, [ROW])
    with pytest.raises(IncompatibleSummaryError, match="epsilon"):
        consume(site, brokers, topic, tmp_path, epsilon=0.05).running.failure.result(90)


@pytest.mark.parametrize("hold_rows", [True, False])
def test_a_new_row_in_each_of_many_cells_travels_alone_unless_rows_are_not_held(brokers, tmp_path, hold_rows):
    topic, cells = brokers.new_topic(), 20
    table = some_rows(cells * 3001) | {"g": np.arange(cells * 3001) % cells}
    parts = [{name: column[part] for name, column in table.items()} for part in np.s_[:-cells, -cells:]]
    with Site(tmp_path / "site", metrics="127.0.0.1:0") as site:
        consume(site, brokers, topic, tmp_path, by="g", hold_rows=hold_rows)
        received = []
        for part, n in zip(parts, (cells * 3000, cells * 3001), strict=True):
            brokers.produce(topic, list(encode_records(part, by="g")), partition=0)
            eventually(lambda n=n: site.rows(topic) == n)
            received.append(metric(site.aggregator.running.metrics_url, "aggregator_received_bytes_total"))
        eventually(lambda: site.client.table(topic).n == n)
        fetched = site.client.table(topic).fetch()
    assert (received[1] - received[0] < 100 * cells) == fetched.holds_rows == hold_rows
    assert_holds(fetched.pair(), table["x"], table["y"])
