"""Workers come and go under a producer, and a job outlives one of its workers."""

import shutil
import socket
import threading

import pytest

from copulastream import InvalidInputError
from copulastream.v1.worker_pb2 import ResumeRequest
from copulastream_client import ConflictError, Credentials, Job, Producer, RowsInDoubtError, lanes
from copulastream_server.security import Security
from copulastream_server.serving import ServerSettings
from copulastream_server.worker.run import run_worker
from tests.support.certificates import make_secrets
from tests.support.cluster import free_address
from tests.support.proxy import Proxy
from tests.support.waiting import eventually
from tests.support.workers import Site, assert_holds, call, some_rows

pytestmark = pytest.mark.filterwarnings("error::copulastream.CopulaStreamWarning")


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site


@pytest.fixture
def hosts(monkeypatch):
    """The addresses of `localhost`, as the producer's look-ups find them."""
    hosts, getaddrinfo = [], socket.getaddrinfo

    def look_up(host, *rest, **keywords):
        if host == "localhost" and not hosts:
            raise socket.gaierror
        return [
            each
            for one in (hosts if host == "localhost" else [host])
            for each in getaddrinfo(one, *rest, **keywords)
        ]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setattr(lanes, "_LOOKUP_SECONDS", 0.02)
    return hosts


def rows_by_address(site):
    senders = site.client.status().senders
    return {sender.address: sum(held.rows for held in sender.holdings) for sender in senders}


def send_until(producer, condition):
    def step():
        producer.send(some_rows(10))
        producer.flush()
        return condition()

    eventually(step)


@pytest.mark.slow
def test_a_producer_follows_the_addresses_of_a_name(site, hosts):
    port, workers = free_address().rpartition(":")[2], []
    for number in (1, 2, 3):
        workers.append(site.worker(address=f"127.0.0.{number}:{port}"))
    hosts[:] = ["127.0.0.1", "127.0.0.2"]
    with Producer(f"localhost:{port}", "s") as producer:
        assert producer.workers == (workers[0].address, workers[1].address)
        send_until(producer, lambda: rows_by_address(site).get(workers[0].address))
        hosts[:] = ["127.0.0.3", "127.0.0.2"]
        send_until(producer, lambda: rows_by_address(site).get(workers[2].address))
        workers[0].stop()
        hosts.clear()
        before = rows_by_address(site)[workers[1].address]
        send_until(producer, lambda: rows_by_address(site)[workers[1].address] > before + 50)
        assert producer.workers == (workers[1].address, workers[2].address)
    assert site.rows("s") == producer.progress.durable


def test_tls_checks_the_name_and_not_the_address_that_was_found(site, hosts, tmp_path):
    secrets, port = make_secrets(tmp_path / "secrets"), free_address().rpartition(":")[2]
    security = Security(tls_cert=secrets.cert, tls_key=secrets.key)
    hosts[:] = ["127.0.0.2", "127.0.0.3"]
    first, second = (
        run_worker(
            ServerSettings(listen=f"{host}:{port}", security=security),
            tmp_path / host,
            aggregator=site.aggregator.address,
        )
        for host in hosts
    )
    with (
        first,
        second,
        Producer(f"localhost:{port}", "s", credentials=Credentials(tls_ca=secrets.ca), job="j") as producer,
    ):
        for _ in range(4):
            producer.send(some_rows(5))
    assert sorted(rows_by_address(site).values()) == [10, 10]


@pytest.mark.slow
def test_a_removed_worker_settles_its_batches_and_its_clean_stop_needs_no_warning(site):
    old, new = site.worker(push_interval=3600), site.worker()
    with Proxy(old.address) as proxy, Producer([proxy.address], "s", buffer_bytes=1, timeout=300) as producer:
        producer.send(some_rows(1))
        producer.flush()
        proxy.mute()
        producer.send(some_rows(20))
        eventually(lambda: producer.progress.in_doubt)
        (blocked := threading.Thread(target=producer.send, args=(some_rows(300),))).start()
        producer.set_workers([new.address])
        blocked.join()
        proxy.heal()
        eventually(lambda: producer.progress.durable == 321)
        old.stop()
    assert rows_by_address(site) == {old.address: 21, new.address: 300}
    assert producer.workers == (new.address,) and producer.progress.durable == 321


def run_job(workers, batches, lost=()):
    job = Job("load", "v1", lost_workers=lost)
    with Producer([worker.address for worker in workers], "s", job=job) as producer:
        for batch in range(batches):
            producer.send(
                {name: column[10 * batch : 10 * batch + 10] for name, column in some_rows(120).items()}
            )
    return producer.progress.already, producer.progress.durable


def test_a_job_that_lost_a_worker_names_the_rows_in_doubt_and_is_finished_after_a_drop(site):
    workers = {
        call(each, "Resume", ResumeRequest(stream="s", producer="p")).worker_id: each
        for each in (site.worker() for _ in range(3))
    }
    assert run_job(workers.values(), 4) == (0, 40)
    lost = min(workers)
    gone, others = workers.pop(lost), list(workers.values())
    gone.stop()
    shutil.rmtree(gone.state)
    with pytest.raises(ConflictError, match="lost for good"):
        run_job(others, 9)
    with pytest.raises(
        RowsInDoubtError, match=f"drop --sender worker/{lost}.* 40 rows are durable"
    ) as caught:
        run_job(others, 9, lost)
    assert caught.value.rows == (range(10), range(30, 40), range(60, 70)) and site.rows("s") == 80

    assert site.client.drop(sender=f"worker/{lost}", stream="s").rows == 20
    assert run_job(others, 9, lost) == (60, 30)
    assert run_job(others[::-1], 12, [f"worker/{lost}"]) == (90, 30)
    assert_holds(site.client.copula("s"), **some_rows(120))
    with pytest.raises(InvalidInputError, match="is not lost"):
        run_job(others, 12, max(workers))
