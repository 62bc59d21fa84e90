"""A worker as an operator meets it: a process with a port, a folder, signals, a disk and a log."""

import resource
import shutil
import signal
import subprocess
import time
from itertools import pairwise

import numpy as np
import pytest

from copulastream_client import AuthenticationError, Client, Credentials, PermissionDeniedError, Producer
from tests.support.certificates import TOKENS, make_secrets
from tests.support.cluster import COMMAND, Cluster, free_address
from tests.support.commands import fail
from tests.support.waiting import eventually
from tests.support.workers import Site, assert_holds, is_serving, metric, scrape, some_rows


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("site")) as site:
        yield site


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as cluster:
        yield cluster


@pytest.mark.slow
def test_a_second_worker_on_one_port_or_folder_exits_and_names_it(site, tmp_path):
    first = site.worker()
    for address, state, name in (
        (first.address, tmp_path, first.address),
        (free_address(), first.state, first.state),
    ):
        options = ["--listen", address, "--state", state, "--aggregator", site.aggregator.address]
        second = subprocess.run([*COMMAND, "worker", *options], capture_output=True, text=True, timeout=300)
        assert second.returncode == 1 and not second.stdout
        assert second.stderr.startswith("error: ") and second.stderr.count("\n") == 1
        assert str(name) in second.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((), "--state DIR"),
        (("--state", "unused", "--topic", "t"), "--topic goes with --kafka"),
        (("--kafka", "127.0.0.1:1", "--topic", "t"), "needs --topic, --stream and --columns"),
        (("--state", "unused", "--listen", "7101"), "HOST:PORT"),
        (("--state", "unused", "--tls-cert", "c.pem"), "go together"),
        (("--state", "unused", "--push-interval", "0"), "--push-interval"),
        (("--state", "unused", "--limit", "cell=1"), "NAME=N"),
    ],
)
def test_wrong_options_are_refused_before_anything_starts(options, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cause in fail("worker", *options)
    assert not list(tmp_path.iterdir())


def test_a_variable_cannot_make_every_start_forget_a_stream(tmp_path, monkeypatch):
    monkeypatch.setenv("COPULASTREAM_FORGET", "s")
    assert "unset it" in fail("worker", "--state", tmp_path)


@pytest.mark.slow
def test_rows_count_once_through_sigkill_and_signals_stop_it_cleanly(site, cluster):
    worker, table = cluster.worker(site.aggregator, "--push-interval", "3600"), some_rows(300_000)
    parts = ({name: column[part::30] for name, column in table.items()} for part in range(30))
    with Producer([worker.address], "killed", timeout=300) as producer:
        for step, part in enumerate(parts, start=1):
            producer.send(part)
            if step == 10:
                eventually(lambda: producer.progress.durable)
            if step == 15:
                worker.restart()
        eventually(lambda: producer.progress.durable == 300_000)
        assert worker.stop(signal.SIGTERM) == 0
        assert site.rows("killed") == 300_000
        worker.start()
    assert worker.stop(signal.SIGINT) == 0
    assert_holds(site.client.copula("killed"), **table)
    assert worker.log.count("INFO stopped\n") == 2 and "Traceback" not in worker.log


@pytest.mark.slow
def test_large_messages_among_small_ones_count_once_through_sigkill(site, cluster):
    worker, table = cluster.worker(site.aggregator), some_rows(1_600_000)
    with Producer([worker.address], "large", timeout=300) as producer:
        for step, (begin, end) in enumerate(pairwise([0, 200_000, 200_050, 800_000, 1_000_000, 1_600_000])):
            producer.send({name: column[begin:end] for name, column in table.items()})
            if step == 1:
                producer.flush()
            if step == 3:
                worker.restart()
    assert_holds(site.client.copula("large"), **table)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs prlimit")
def test_a_full_disk_stops_acknowledgements_and_loses_nothing(site, cluster):
    worker, table = cluster.worker(site.aggregator), some_rows(100_100)
    table["g"] = np.arange(100_100) % 100
    with Producer([worker.address], "full", by="g", timeout=300) as producer:
        producer.send({name: column[:100] for name, column in table.items()})
        producer.flush()
        room = (worker.state / "state.sqlite-wal").stat().st_size + 20_000
        limit = resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, (room, limit[1]))
        producer.send({name: column[100:] for name, column in table.items()})
        eventually(lambda: not is_serving(worker.address))
        time.sleep(1.2)  # The worker tries its disk again meanwhile.
        assert not is_serving(worker.address) and "cannot write to the state folder" in worker.log
        assert producer.progress.durable == site.rows("full") == 100
        resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, limit)
    eventually(lambda: is_serving(worker.address))
    assert_holds(site.client.copula("full"), table["x"], table["y"])


@pytest.mark.slow
def test_rows_travel_under_mutual_tls_and_tokens_and_no_secret_is_logged(cluster, tmp_path):
    secrets = make_secrets(tmp_path / "secrets")
    serving = ["--tls-cert", secrets.cert, "--tls-key", secrets.key, "--tls-client-ca", secrets.ca]
    serving += ["--tokens", secrets.tokens, "--log-level", "debug"]
    pushing = ["--upstream-tls-ca", secrets.ca, "--upstream-token-file", secrets.token_files["write"]]
    pushing += ["--upstream-tls-cert", secrets.cert, "--upstream-tls-key", secrets.key]
    aggregator = cluster.aggregator(*serving, wait=False)
    worker = cluster.worker(aggregator, *serving, *pushing)
    cluster.wait_until_ready()

    def credentials(token):
        return Credentials(tls_ca=secrets.ca, tls_cert=secrets.cert, tls_key=secrets.key, token=token)

    for token, refusal in ((TOKENS["read"], PermissionDeniedError), ("mistyped-secret", AuthenticationError)):
        with pytest.raises(refusal):
            Producer([worker.address], "s", credentials=credentials(token))
    with Producer([worker.address], "s", credentials=credentials(TOKENS["write"])) as producer:
        producer.send(some_rows(10))
    with Client(aggregator.address, credentials=credentials(TOKENS["read"])) as client:
        assert client.copula("s").n == 10
    logs = worker.log + aggregator.log
    assert "refused Resume" in logs
    assert not any(
        each in logs for each in (*TOKENS.values(), "mistyped", secrets.key.read_text().split()[3])
    )


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
def test_the_metrics_count_rows_and_pass_promtool(site):
    worker = site.worker(metrics="127.0.0.1:0")
    with Producer([worker.address], "counted") as producer:
        producer.send(some_rows(12))
    url = worker.running.metrics_url
    assert metric(url, "worker_rows_total") == 12 and metric(url, "worker_push_age_seconds") < 60
    subprocess.run(["promtool", "check", "metrics"], input=scrape(url), text=True, check=True)
