"""How much a producer sends ahead of a worker, and in messages of what size."""

import threading
from contextlib import ExitStack

import pytest

from copulastream.v1.rows_pb2 import NumberColumn, Rows
from copulastream.v1.worker_pb2 import IngestRequest, ResumeRequest, Sequence
from copulastream.v1.worker_pb2_grpc import WorkerServiceStub
from copulastream_client import ConflictError, Job, Producer, RowsInDoubtError, UnavailableError, jobs, pace
from copulastream_server.worker import ingest
from copulastream_server.worker.store import Draft
from copulastream_server.worker.streams import Streams
from copulastream_wire.channel import Connection
from tests.support.waiting import eventually
from tests.support.workers import Site, call, some_rows

MIB = 2**20
ROWS_IN_A_MIB = MIB // 16


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site


@pytest.fixture
def sizes(monkeypatch):
    """The mebibytes of each batch that reaches a worker."""
    seen, add = [], Streams.add

    def note(self, name, spec, batch, *rest):
        seen.append(len(batch) / ROWS_IN_A_MIB)
        return add(self, name, spec, batch, *rest)

    monkeypatch.setattr(Streams, "add", note)
    return seen


@pytest.mark.parametrize(("seconds", "later"), [(1e6, [16, 4]), (0.0, [2] * 10)])
def test_messages_are_small_until_the_link_has_proved_fast(site, sizes, monkeypatch, seconds, later):
    monkeypatch.setattr(pace, "_LARGE_MESSAGE_SECONDS", seconds)
    with Producer([site.worker().address], "s", timeout=300) as producer:
        for mebibytes in (6, 20):
            producer.send(some_rows(mebibytes * ROWS_IN_A_MIB))
            producer.flush()
    assert sizes == [2, 2, 2, *later] and site.rows("s") == 26 * ROWS_IN_A_MIB


@pytest.mark.slow
def test_producers_share_the_window_of_a_worker_that_does_not_keep_up(site, monkeypatch):
    monkeypatch.setattr("copulastream_client.lane._IDLE_SECONDS", 600)
    monkeypatch.setattr(ingest, "SHARED_WINDOW_BYTES", 24 * MIB)
    keeping_up, handle = threading.Event(), ingest.IngestCall._handle
    monkeypatch.setattr(ingest.IngestCall, "_handle", lambda *both: keeping_up.wait() and handle(*both))
    address, rows = site.worker().address, some_rows(2 * ROWS_IN_A_MIB)
    with ExitStack() as stack:
        producers = [stack.enter_context(Producer([address], "s", timeout=300)) for _ in range(3)]
        stack.callback(keeping_up.set)
        keeping_up.set()
        for producer in producers * 2:
            producer.send(rows)
            producer.flush()
        keeping_up.clear()
        for producer in producers * 10:
            producer.send(rows)

        def mebibytes_sent():
            return [sum(map(len, each.progress.in_doubt)) / ROWS_IN_A_MIB for each in producers]

        eventually(lambda: min(mebibytes_sent()) >= 8)
        keeping_up.wait(0.5)
        assert mebibytes_sent() == [8, 8, 8]
    assert site.rows("s") == 72 * ROWS_IN_A_MIB


@pytest.mark.slow
def test_a_worker_that_takes_batches_but_never_commits_them_is_given_up(site, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(Draft, "publish", fail)
    producer = Producer([site.worker().address], "s", by="g")
    producer.send(some_rows(ROWS_IN_A_MIB) | {"g": ["a"] * ROWS_IN_A_MIB})
    producer._timeout = 3
    with pytest.raises((RowsInDoubtError, UnavailableError), match="gave up"):
        producer.flush()


@pytest.mark.parametrize("paced", [False, True])
def test_only_a_paced_call_hears_of_batches_that_are_not_yet_durable(site, paced):
    worker = site.worker()
    worker_id = call(worker, "Resume", ResumeRequest(stream="s", producer="p")).worker_id
    rows = Rows(columns=[NumberColumn(name=name, packed_values=bytes(MIB)) for name in "xy"])
    sequence, responses = Sequence(producer="p", worker_id=worker_id, number=1), []

    def requests():
        yield IngestRequest(stream="s", rows=rows, sequence=sequence, paced=paced)
        eventually(lambda: any(each.number for each in responses))

    with Connection(worker.address) as connection:
        for response in WorkerServiceStub(connection.channel).Ingest(requests()):
            responses.append(response)
    told = [(each.taken, each.window_bytes) for each in responses if each.taken]
    assert told == ([(1, 64 * MIB)] if paced else [])


def test_a_job_keeps_its_size_of_message_when_the_default_changes(site, sizes, monkeypatch):
    address = site.worker().address

    def run(job, sends):
        with Producer([address], "s", job=job, timeout=300) as producer:
            for seed in range(sends):
                producer.send(some_rows(3 * ROWS_IN_A_MIB, seed))
        return producer.progress.already / ROWS_IN_A_MIB

    run("begun", 1)
    monkeypatch.setattr(jobs, "_MESSAGE_SIZES", (MIB, *jobs._MESSAGE_SIZES))
    assert (run("begun", 2), run("new", 1)) == (3, 0)
    assert sizes == [2, 1, 2, 1, 1, 1, 1] and site.rows("s") == 9 * ROWS_IN_A_MIB
    with pytest.raises(ConflictError, match="began with other files or options;"):
        run(Job("begun", "other input"), 2)
