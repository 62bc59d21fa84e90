"""A partition's records count once through alterations, erasures and the loss of a replica."""

import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from copulastream import IncompatibleSummaryError
from copulastream.cells.selection import Selection
from copulastream.cells.spec import Spec
from copulastream_client import ConflictError, UnavailableError
from copulastream_server.kafka.partition import Partition
from copulastream_server.kafka.settings import Subscription
from copulastream_server.link import Sender, erasure
from copulastream_server.link.partition import ErasedError
from copulastream_server.link.partition_replicas import PartitionReplicas
from tests.server.aggregator.test_peers import Place, rounds
from tests.support.pushing import catch_up

ONE_LABEL, TWO_LABELS = Spec.of(by="g"), Spec.of(by=("g", "h"))
ODD = Selection((("g", ("1",)),))


@pytest.fixture
def replicas(start, tmp_path):
    a, b = (Place(name, start, tmp_path / name) for name in "ab")
    a.start(b), b.start(a)
    rounds(a, b)
    return a, b


def owner(*upstreams, spec=ONE_LABEL):
    attendance = SimpleNamespace(replicas=upstreams, present=lambda: upstreams)
    link = PartitionReplicas(attendance, Sender.partition("cluster", "t", 0, "here"), "s", spec)
    return closing(Partition(0, Subscription(brokers="none", topic="t", stream="s", spec=spec), link))


def read_until(partition, end):
    for offset in range(partition.offset, end):
        partition.read(offset, b'{"x": %d, "y": 0, "g": "%d", "h": "k"}' % (offset, offset % 2))
    partition.push()


def test_a_stream_with_rows_from_kafka_gains_columns_but_no_label(start):
    site, top = start(), start()
    with owner(site) as partition:
        read_until(partition, 10)
    catch_up(site.as_site_of(top))
    for aggregator in (site, top):
        with pytest.raises(ConflictError, match="into a new stream"):
            aggregator.alterations.alter("s", add_by=["h"])
        assert aggregator.alterations.alter("s", add_columns=["z"])[0].by == ("g",)
    with owner(site, spec=Spec.of(("x", "y", "z"), by="g")) as partition:
        read_until(partition, 15)
    assert site.view().n == 15


@pytest.mark.parametrize("first", [0, 1], ids=["without the label", "with it"])
def test_the_owners_of_a_partition_cannot_read_different_labels(start, first):
    aggregator, specs = start(), (ONE_LABEL, TWO_LABELS)
    with aggregator.store.write() as writes:
        writes.create_stream("s", ONE_LABEL, aggregator.retention.horizon("s", ONE_LABEL))
    aggregator.alterations.alter("s", add_by=["h"])
    with owner(aggregator, spec=specs[first]) as one, owner(aggregator, spec=specs[1 - first]) as other:
        read_until(one, 10)
        with pytest.raises(IncompatibleSummaryError, match=f"with --by {','.join(specs[first].by)},"):
            read_until(other, 12)
        assert aggregator.view().n == 10
        with pytest.raises(IncompatibleSummaryError, match="keep that setting"):
            owner(aggregator, spec=specs[1 - first])
        read_until(one, 14)
    assert (aggregator.view().n, aggregator.view().coverage().complete) == (14, True)


def test_records_that_went_because_a_replica_erased_late_are_reported_at_both(replicas, monkeypatch):
    monkeypatch.setattr(erasure, "PROMPT_SECONDS", 0)
    a, b = replicas
    with owner(a, b) as partition:
        read_until(partition, 10)
        a.aggregator.erasures.order("odd", "s", ODD)
        with pytest.raises(ErasedError):
            read_until(partition, 10)
    a.stop()
    time.sleep(0.5)
    with owner(a, b) as partition:
        read_until(partition, 20)
    a.start(b)
    rounds(b, a)
    for each in replicas:
        assert each.answer() == (10, False)
        assert "up to 10 rows of kafka/cluster/t/0" in each.aggregator.view().coverage().left_out[0]
    a.drop(sender="kafka/cluster/t/0", retire=True)
    assert a.answer() == b.answer() == (10, True)


def test_a_rebuilt_replica_does_not_have_erased_records_read_again(replicas):
    a, b = replicas
    with owner(a, b) as partition:
        read_until(partition, 10)
    a.aggregator.erasures.order("odd", "s", ODD)
    with a.aggregator.store.read() as reads:
        b.start(a, empty=True).erasures.learn(reads.erasures_of("s"))
    with pytest.raises(UnavailableError, match="yet to fetch"):
        owner(b)
    rounds(b)
    with owner(b) as partition:
        read_until(partition, 12)
    assert b.answer() == (7, True)
