"""State folders that have been compacted, altered, erased from and replicated keep opening."""

import shutil
from contextlib import closing

import pytest

from copulastream_client import ConflictError
from copulastream_server.aggregator.store import MIGRATIONS
from tests.support.operated_fixture import FIRST_SPEC, follow, log_lines, orders, send
from tests.support.pushing import LocalAggregator, table_of
from tests.support.waiting import eventually
from tests.support.worker_fixture import FIXTURES
from tests.support.workers import Site, assert_holds


@pytest.fixture(params=range(2, len(MIGRATIONS) + 1))
def folders(request, tmp_path):
    return shutil.copytree(FIXTURES / f"operated-v{request.param}", tmp_path / "fixture")


def check_orders(client):
    table, every, wide = client.table("orders"), orders(0, 42, ""), orders(30, 42, "")
    assert (table.columns, table.spec.by) == (("x", "y", "z"), ("customer", "region"))
    assert_holds(table.pair("x", "y"), every["x"], every["y"])
    assert_holds(table.pair("y", "z"), wide["y"], wide["z"])
    assert {name: part.n for name, part in table.groups("customer").items()} == {"acme": 2, "bolt": 40}
    assert table.select(where={"region": ""}).n == 30
    assert table.coverage.sources == 4  # Three runs are inside the merge.
    (loss,) = table.coverage.left_out
    assert "up to 8 rows of worker/" in loss


def test_the_replica_answers_and_remembers_its_peer_and_what_was_decided(folders, tmp_path):
    with closing(LocalAggregator(folders / "aggregator")) as aggregator, aggregator.store.read() as reads:
        assert len(aggregator.peer_ids) == 1 and not aggregator.erasures.waiting()
        erased = [(each.where, reads.erased_rows(each.id)) for each in reads.erasures_of("orders")]
        assert erased == [((("customer", ("acme",)),), 30), ((("customer", ("zinc",)),), 5)]

    shutil.copytree(folders / "aggregator", tmp_path / "old" / "server-0")
    with Site(tmp_path / "old") as old, Site(tmp_path / "new", peers=[old.aggregator.address]) as new:
        eventually(
            lambda: new.rows("orders") == 42 and len(new.client.table("orders").coverage.left_out) == 1
        )
        for each in (old, new):
            check_orders(each.client)
            with pytest.raises(ConflictError, match="was dropped"):
                each.client.push("uploads", table_of(5), source="mistake")

        # The worker knows of both erasures, so the rows that came after the first one stay.
        send(old.worker(folders / "worker"), FIRST_SPEC, orders(42, 43, "bolt"))
        assert old.rows("orders") == 43 and not old.client.status().warnings


@pytest.mark.slow
def test_the_worker_fills_a_new_aggregator_and_its_job_goes_on_in_a_rotated_log(folders, tmp_path):
    with Site(tmp_path / "new") as site:
        worker = site.worker(folders / "worker")
        eventually(
            lambda: site.rows("orders") == 42 and len(site.client.table("orders").coverage.left_out) == 1
        )
        check_orders(site.client)

        (tmp_path / "log.csv.1").write_text(log_lines(0, 25))
        (tmp_path / "log.csv").write_text(log_lines(25, 28))
        follow(tmp_path / "log.csv", worker, lambda: site.rows("log") >= 28)
        assert_holds(site.client.copula("log"), list(range(28)), [i % 7 for i in range(28)])
