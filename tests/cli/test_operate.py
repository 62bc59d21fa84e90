import re
from contextlib import closing

import pytest

from copulastream import IncompatibleSummaryError
from copulastream_client import Client, Producer
from copulastream_server.link import Upstream
from tests.support.cluster import free_address
from tests.support.commands import fail, succeed
from tests.support.pushing import MemoryOutbox, catch_up, courier_of, table_of
from tests.support.waiting import eventually
from tests.support.workers import Site, some_rows


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site


@pytest.fixture
def push(site, tmp_path):
    def push(table, *options, run=succeed):
        table.save(file := tmp_path / "summary.copula")
        return run("push", file, f"grpc://{site.aggregator.address}/s", "--source", "lab", *options)

    return push


def test_push_says_what_it_did(push):
    assert push(table_of(1200)).out == "s now holds 1,200 rows from lab, version 1\n"
    assert "already held" in push(table_of(1200)).out
    assert "push version 2" in push(table_of(5), run=fail)
    assert "epsilon: 0.01 against 0.05" in push(table_of(5, epsilon=0.05), "--version", 2, run=fail)
    assert push(table_of(5), "--version", 2, "--json").json == {"stored": True, "rows": 5, "expired_rows": 0}


def test_push_warns_of_expired_windows(site, push):
    site.aggregator.options["retention"] = ["1d"]
    site.aggregator.restart()
    assert "left out 10 rows in windows that have expired" in push(table_of(10, days=[0])).err
    assert "expired: the windows of s before" in succeed("status", site.aggregator.address).out


def test_status_shows_streams_senders_and_refusals(site, push):
    assert "no streams" in succeed("status", site.aggregator.address).out
    push(table_of(1200))
    worker = site.worker()
    with Producer([worker.address], "live") as producer:
        producer.send(some_rows(30))
    with pytest.raises(IncompatibleSummaryError), Producer([worker.address], "s", epsilon=0.05) as producer:
        producer.send(some_rows(1))

    out = succeed("status", site.aggregator.address).out
    assert re.search(r"^s +x,y +1,200 +1 +[\d.]+ kB +1 +INCOMPLETE$", out, re.MULTILINE)
    assert re.search(rf"^worker/\S+ +{worker.address} +running +live +30 +30 .* s ago$", out, re.MULTILINE)
    assert "raw rows: live holds 30 rows as they came" in out
    assert re.search(r"^refused: s from worker/\S+: .*epsilon", out, re.MULTILINE)

    status = succeed("status", site.aggregator.address, "--stream", "live", "--json").json
    assert [(each["name"], each["rows"]) for each in status["streams"]] == [("live", 30)]
    assert [each["holdings"][0]["counted_rows"] for each in status["senders"]] == [30]
    assert "did you mean 'live'" in fail("status", site.aggregator.address, "--stream", "lives")


def test_status_of_a_site_tells_how_its_link_is(tmp_path):
    with Site(tmp_path, upstream=(upstream := free_address())) as site:
        eventually(lambda: site.client.status().upstream.problem)
        out = succeed("status", site.aggregator.address).out
    assert f"a site of {upstream} (not reached yet)" in out and "upstream: cannot reach" in out


def test_drop_and_undo(site, push):
    address = site.aggregator.address
    push(table_of(10))
    assert succeed("drop", address, "--sender", "lab").out == "dropped upload/lab, with 10 rows\n"
    assert "dropped: upload/lab" in succeed("status", address).out
    assert "--undo --sender upload/lab" in push(table_of(10), run=fail)
    assert succeed("drop", address, "--undo", "--sender", "lab").out == "let back in: upload/lab\n"
    push(table_of(10))
    assert succeed("drop", address, "--stream", "s").out == "dropped the stream s, with 10 rows\n"
    assert "no data" in fail("cdf", f"grpc://{address}/s", 0.5, 0.5)


def test_no_variable_decides_what_is_dropped(site, push, monkeypatch):
    push(table_of(10))
    monkeypatch.setenv("COPULASTREAM_STREAM", "s")
    assert "say what to drop" in fail("drop", site.aggregator.address)
    assert site.rows("s") == 10


def test_a_retired_sender_keeps_its_rows_and_is_not_missed_until_it_is_heard_again(site):
    address = site.aggregator.address
    with closing(Upstream(address)) as upstream:
        catch_up(courier := courier_of(MemoryOutbox("gone").put(table_of(10)), upstream))
        assert site.client.copula("s").coverage.quietest_seconds is not None
        assert succeed("retire", address, "--sender", "worker/gone").out == "retired worker/gone/1\n"
        assert "no sender" in fail("retire", address, "--sender", "other")
        site.aggregator.restart()
        with Client(address) as client:
            coverage = client.copula("s").coverage
            assert (coverage.rows, coverage.quietest_seconds) == (10, None)
            with closing(Upstream(address)) as again:
                catch_up(courier_of(courier.outbox, again))
            assert client.status().senders[0].running
