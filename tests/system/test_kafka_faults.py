"""What a Kafka worker does when the broker fails in the ways that librdkafka documents."""

import json
import sys
import time
from contextlib import closing

import pytest
from confluent_kafka import KafkaError

from copulastream import IncompatibleSummaryError, InvalidInputError
from copulastream.cells.spec import Spec
from copulastream_client import UnavailableError
from copulastream_server.kafka.settings import Subscription
from tests.support.kafka import FaultyBroker, Request
from tests.support.waiting import eventually
from tests.support.workers import Site, assert_holds, metric

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds librdkafka through /proc")

QUICK = """
session.timeout.ms=3000
heartbeat.interval.ms=100
fetch.wait.max.ms=20
fetch.error.backoff.ms=20
"""


def rows(begin, end):
    return [json.dumps({"x": i, "y": i % 7, "odd": i % 2}).encode() for i in range(begin, end)]


class Scene:
    """A broker, an aggregator, and the worker between them."""

    def __init__(self, broker, site, folder):
        self.broker, self.site, self._config = broker, site, folder / "kafka.properties"
        self.worker, self._groups = None, iter(range(99))

    def start(self, config="", by=(), aggregator=None, **options):
        """Start a worker in place of the last. A group of its own spares it the mock's slow rebalance."""
        self.stop()
        self._config.write_text(f"{QUICK}group.id=g{next(self._groups)}\n{config}")
        settings = {"brokers": self.broker.address, "topic": "t", "stream": "s", "config": self._config}
        wanted = Subscription(spec=Spec.of(by=by), **settings, **options)
        self.worker = self.site.worker(
            kafka=wanted, metrics="127.0.0.1:0", aggregator=aggregator or self.site.aggregator.address
        )

    def stop(self):
        if self.worker is not None:
            self.worker.stop()

    def count(self, values, n, **options):
        self.broker.produce(values, **options)
        eventually(lambda: self.site.rows("s") == n)

    def metric(self, name):
        return metric(self.worker.running.metrics_url, name)

    def check_stays_unhealthy(self):
        """The brokers themselves answer all along, which must not pass for health."""
        eventually(lambda: not self.metric("healthy"))
        with pytest.raises(AssertionError):
            eventually(lambda: self.metric("healthy"), seconds=1)

    def failure(self):
        return self.worker.running.failure.exception(90)

    def left_out(self):
        return " ".join(self.site.client.copula("s").coverage.left_out)


@pytest.fixture
def scene(tmp_path):
    with closing(FaultyBroker()) as broker, Site(tmp_path / "site") as site:
        yield Scene(broker, site, tmp_path)


def test_a_fatal_error_ends_the_worker_with_its_cause(scene):
    scene.start("group.instance.id=one")
    scene.count(rows(0, 10), 10)
    scene.broker.refuse(Request.HEARTBEAT, KafkaError.FENCED_INSTANCE_ID, times=1)
    failure = scene.failure()
    assert isinstance(failure, UnavailableError) and "group.instance.id" in str(failure)


@pytest.mark.slow
def test_a_denied_group_is_unhealthy_until_it_reads(scene, caplog):
    scene.broker.refuse(Request.JOIN_GROUP, KafkaError.GROUP_AUTHORIZATION_FAILED)
    scene.start()
    eventually(lambda: "Group authorization failed" in caplog.text)
    time.sleep(0.3)  # Health is reported four times a second.
    scene.check_stays_unhealthy()
    scene.broker.allow(Request.JOIN_GROUP)
    scene.count(rows(0, 10), 10)
    eventually(lambda: scene.metric("healthy"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "logged"),
    [
        (KafkaError.TOPIC_AUTHORIZATION_FAILED, "Topic authorization failed"),
        (KafkaError.KAFKA_STORAGE_ERROR, "do not answer the fetches of partition 0"),
    ],
    ids=["reported once", "never reported"],
)
def test_failing_fetches_are_unhealthy_until_one_works_even_without_records(
    scene, caplog, monkeypatch, code, logged
):
    if code == KafkaError.KAFKA_STORAGE_ERROR:
        monkeypatch.setattr("copulastream_server.kafka.health.QUIET_SECONDS", 0.5)
    scene.start()
    scene.count(rows(0, 10), 10)
    scene.broker.refuse(Request.FETCH, code)
    eventually(lambda: logged in caplog.text)
    scene.check_stays_unhealthy()
    scene.broker.allow(Request.FETCH)
    eventually(lambda: scene.metric("healthy"))
    scene.count(rows(10, 20), 20)
    assert not scene.left_out()


@pytest.mark.slow
@pytest.mark.parametrize("is_running", [True, False], ids=["under a worker", "between two workers"])
def test_a_log_that_is_truncated_and_grows_again_makes_answers_incomplete(scene, is_running):
    # The mock cannot truncate. But without ids, a topic that is made anew looks just the same.
    scene.broker.hide_topic_ids()
    scene.start()
    scene.count(first := rows(0, 100), 100)
    if not is_running:
        scene.stop()
    scene.broker.refuse(Request.FETCH, KafkaError.NOT_LEADER_FOR_PARTITION)
    scene.broker.make_topic_anew()
    scene.broker.produce(first[:60])
    scene.broker.elect_leader()
    scene.broker.produce(rows(200, 240))
    scene.broker.allow(Request.FETCH)
    if not is_running:
        scene.start()
    eventually(lambda: "truncated or made anew after it had been read up to offset 100" in scene.left_out())

    # The worker reads on, and the mark outlasts it.
    scene.count(rows(240, 250), 110)
    scene.start()
    scene.count(rows(250, 260), 120)
    assert scene.left_out().count("truncated") == 1


@pytest.mark.parametrize("is_running", [True, False], ids=["under a worker", "between two workers"])
def test_a_topic_that_is_made_anew_is_noticed_by_its_id(scene, monkeypatch, is_running):
    if is_running:
        monkeypatch.setattr("copulastream_server.kafka.consumer.LOOK_SECONDS", 0.5)
    scene.start()
    scene.count(rows(0, 100), 100)
    if not is_running:
        scene.stop()
    scene.broker.make_topic_anew()
    scene.broker.produce(rows(100, 220))
    if not is_running:
        scene.start()
    failure = scene.failure()
    assert isinstance(failure, IncompatibleSummaryError) and "the topic's id is" in str(failure)
    assert "made anew" in scene.left_out()
    assert is_running or scene.site.rows("s") == 100


@pytest.mark.slow
def test_an_aggregator_that_lost_a_partition_is_incomplete_until_it_has_been_read_again(scene, tmp_path):
    scene.start("group.id=same")
    for begin in (0, 10):
        scene.count(rows(begin, begin + 10), begin + 10)
    eventually(lambda: scene.broker.committed("same") == 20)
    scene.stop()
    scene.site.aggregator.stop()
    scene.site.aggregator.state = tmp_path / "empty"
    scene.site.aggregator.start()
    # The first fetch brings one batch of records, and the next ones fail.
    scene.broker.refuse(Request.FETCH, KafkaError.NO_ERROR, times=1)
    scene.broker.refuse(Request.FETCH, KafkaError.KAFKA_STORAGE_ERROR)
    scene.start("group.id=same\nfetch.max.bytes=1000\nmessage.max.bytes=1000\nmax.partition.fetch.bytes=1")
    eventually(lambda: 0 < scene.site.rows("s") < 20)
    assert "catching up with offset 20" in scene.left_out()
    scene.broker.allow(Request.FETCH)
    eventually(lambda: scene.site.rows("s") == 20 and not scene.left_out())


def test_erased_cells_stay_erased_under_a_running_worker_and_the_next(scene):
    scene.start(by="odd")
    scene.count(rows(0, 100), 100)
    assert scene.site.client.erase("s", where={"odd": 1}).rows == 50
    scene.count(rows(100, 110), 60)
    scene.start(by="odd")
    scene.count(rows(110, 120), 70)
    odd = scene.site.client.table("s").select(where={"odd": 1})
    eventually(lambda: odd.n == 10 and odd.coverage.complete)
    assert odd.pair().quantile("x", 0).value == 101


@pytest.mark.slow
def test_each_replica_gets_every_record_and_a_new_owner_resumes_from_the_furthest(
    scene, tmp_path, monkeypatch
):
    monkeypatch.setattr("copulastream_server.link.partition_replicas._AWAY_SECONDS", 0.1)
    with Site(tmp_path / "other") as other:
        both = f"{other.aggregator.address},{scene.site.aggregator.address}"
        scene.start(by="odd", aggregator=both)
        scene.count(rows(0, 10), 10)
        eventually(lambda: other.rows("s") == 10)
        other.aggregator.stop()
        scene.count(rows(10, 20), 20)
        assert scene.metric("healthy")

        # Only the replica that stayed has these records now.
        scene.stop()
        scene.broker.delete_before(20)
        other.aggregator.start()
        scene.start(by="odd", aggregator=both)
        scene.count(rows(20, 21), 21)
        eventually(lambda: other.rows("s") == 21)

        scene.site.aggregator.stop()
        scene.site.aggregator.state = tmp_path / "empty"
        scene.site.aggregator.start()
        scene.count(rows(21, 30), 30)
        for client in (other.client, scene.site.client):
            pair = client.copula("s")
            eventually(lambda pair=pair: pair.n == 30 and pair.coverage.complete)
            assert_holds(pair, range(30), [i % 7 for i in range(30)])
        scene.stop()


def test_a_deleted_commit_marker_is_no_lost_record(scene):
    scene.start()
    scene.count(rows(0, 10), 10, in_a_transaction=True)
    eventually(lambda: scene.metric("kafka_pushed_offset") == 11)
    scene.stop()
    scene.broker.delete_before(11)
    scene.start()
    scene.count(rows(10, 15), 15)
    assert not scene.left_out() and scene.metric("kafka_lost_records_total") == 0


def test_a_worker_that_can_read_almost_nothing_does_not_move_on(scene):
    scene.start()
    scene.count(rows(0, 10), 10)
    scene.broker.produce([b'{"a": 1, "b": 2}'] * 400)
    eventually(lambda: "stays at offset 10, since 400 of the records" in scene.left_out())
    assert "none of the fields x, y" in scene.left_out()
    eventually(lambda: not scene.metric("healthy"))
    assert scene.metric("kafka_pushed_offset") == 10

    scene.start(skip_bad_rows=True)
    scene.count(rows(10, 11), 11)
    eventually(lambda: not scene.left_out() and scene.metric("healthy"))
    assert scene.metric("kafka_skipped_records_total") == 400


def test_a_stray_unreadable_record_holds_up_nothing_and_answers_say_so(scene):
    scene.start()
    scene.count([*rows(0, 5), b"{cut", None, *rows(5, 10)], 10)
    eventually(lambda: "1 of the records in partition 0 of t could not be read" in scene.left_out())
    eventually(lambda: scene.metric("healthy"))


@pytest.mark.parametrize("line", ["isolation.level=read_uncommitted", "topic.auto.offset.reset=latest"])
def test_settings_on_which_the_count_rests_cannot_be_changed(scene, line):
    with pytest.raises(InvalidInputError, match="cannot be changed"):
        scene.start(line)


@pytest.mark.parametrize("line", ["group.protocol=consumer", "enable.partition.eof=false"])
def test_the_newer_group_protocol_and_released_settings_work(scene, line, monkeypatch):
    monkeypatch.setitem(globals(), "QUICK", "fetch.wait.max.ms=20\n")
    scene.start(line)
    scene.count(rows(0, 10), 10)
