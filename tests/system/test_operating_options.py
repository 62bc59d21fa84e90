"""The options for replicas and for workers that come and go, as an operator types them."""

import pytest

from copulastream_server.aggregator import run
from tests.support.certificates import TOKENS, make_secrets
from tests.support.cluster import Cluster, free_address
from tests.support.commands import attempt, fail, succeed
from tests.support.faults import FORKED
from tests.support.pushing import table_of
from tests.support.waiting import eventually
from tests.support.workers import Site


def write_rows(path, n):
    path.write_text("x,y\n" + "".join(f"{i},{i % 7}\n" for i in range(n)))
    return path


def streams(address, *options):
    """The rows of each stream, and whether its answers are complete."""
    outcome = attempt("status", address, "--json", *options)
    return not outcome.status and [(each["rows"], not each["omissions"]) for each in outcome.json["streams"]]


@pytest.mark.slow
def test_secured_replicas_fetch_from_each_other_and_say_when_a_token_falls_short(tmp_path):
    secrets, peer_token = make_secrets(tmp_path / "secrets"), tmp_path / "peer.token"
    secrets.tokens.write_text(f"{secrets.tokens.read_text()}read,write {'p' * 20}\n")
    peer_token.write_text(TOKENS["write"])
    serving = "--tls-cert", secrets.cert, "--tls-key", secrets.key, "--tokens", secrets.tokens
    fetching = "--upstream-tls-ca", secrets.ca, "--upstream-token-file", peer_token
    admin = "--tls-ca", secrets.ca, "--token-file", secrets.token_files["admin"]
    table_of(10, group=["a", "b"]).save(tmp_path / "lab.copula")
    addresses = free_address(), free_address()
    with Cluster(tmp_path) as cluster:
        a, b = (
            cluster.aggregator(*serving, *fetching, "--peer", peer, address=own, **FORKED)
            for own, peer in (addresses, addresses[::-1])
        )
        cluster.wait_until_ready()
        succeed("push", tmp_path / "lab.copula", f"grpc://{a.address}/s", "--source", "lab", *admin)
        eventually(lambda: "read role" in succeed("status", a.address, *admin).out)
        assert (streams(a.address, *admin), streams(b.address, *admin)) == ([(10, False)], [])

        peer_token.write_text("p" * 20)
        eventually(lambda: streams(a.address, *admin) == streams(b.address, *admin) == [(10, True)])
        erased = succeed("erase", f"grpc://{b.address}/s", "--where", "group=a", "--json", *admin)
        assert erased.json == {"rows": 5, "waiting_for": []}
        b.kill()
        assert succeed("describe", f"grpc://{b.address},{a.address}/s", "--json", *admin).json["n"] == 5
        assert "p" * 20 not in a.log + b.log


@pytest.mark.slow
def test_retire_after_stops_reporting_a_silent_worker(tmp_path, monkeypatch, caplog):
    def until_retired(server):
        with server as running, Cluster(tmp_path) as cluster:
            worker = cluster.worker(running.address, **FORKED).wait_until_ready()
            options = "--stream", "s", "--columns", "x,y", "--workers", worker.address
            succeed("ingest", write_rows(tmp_path / "rows.csv", 10), *options)
            assert " running " in succeed("status", running.address).out
            worker.kill()
            eventually(lambda: " running " not in succeed("status", running.address).out)
            assert streams(running.address) == [(10, True)]

    # The command runs in this process, where a minute lasts three seconds.
    monkeypatch.setattr(run, "_SECONDS_IN", {"min": 3})
    monkeypatch.setattr(run, "_RECONNECTING_SECONDS", 0)
    monkeypatch.setattr(run, "tune_process", lambda: None)
    monkeypatch.setattr("copulastream_server.logs.start_logging", lambda level: None)
    monkeypatch.setattr("copulastream_server.serving.run_until_signal", until_retired)
    command = "aggregator", "--listen", free_address(), "--state", tmp_path / "state", "--retire-after"
    assert "a length such as 30min" in fail(*command, "soon")
    succeed(*command, "1min")
    assert "retired worker/" in caplog.text


@pytest.mark.filterwarnings("ignore::copulastream.CopulaStreamWarning")
def test_lost_worker_finishes_a_job_once_that_worker_has_been_dropped(tmp_path):
    files = [write_rows(tmp_path / f"{name}.csv", 100) for name in "abcd"]
    with Site(tmp_path / "site") as site:
        gone, left = site.worker(), site.worker()
        ingest = "ingest", *files, "--stream", "s", "--columns", "x,y"
        succeed(*ingest, "--job", "load", "--workers", f"{gone.address},{left.address}")
        senders = succeed("status", site.aggregator.address, "--json").json["senders"]
        (lost,) = {each["id"].split("/")[1] for each in senders if each["address"] == gone.address}
        gone.stop()

        again = *ingest, "--workers", left.address, "--lost-worker", lost
        assert "goes with the --job" in fail(*again)
        assert f"drop --sender worker/{lost}" in fail(*again, "--job", "load")
        succeed("drop", site.aggregator.address, "--sender", f"worker/{lost}", "--stream", "s")
        assert site.rows("s") < 400
        succeed(*again, "--job", "load")
        assert streams(site.aggregator.address) == [(400, True)]
