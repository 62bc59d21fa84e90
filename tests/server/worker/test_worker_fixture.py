import shutil
import sqlite3
from contextlib import closing

import pytest

from copulastream_server.worker.store import MIGRATIONS
from tests.support.waiting import eventually
from tests.support.worker_fixture import FIXTURES, run_job, table, trickle
from tests.support.workers import Site, assert_holds


@pytest.mark.parametrize("version", range(1, len(MIGRATIONS) + 1))
def test_a_state_folder_of_each_format_is_pushed_and_its_job_resumed(tmp_path, version):
    with Site(tmp_path) as site:
        worker = site.worker(shutil.copytree(FIXTURES / f"worker-v{version}", tmp_path / "state"))
        eventually(lambda: site.rows("delays") == 400)
        progress, rows = run_job(worker, 3), table(0, 600)
        assert (progress.already, progress.durable) == (400, 200)
        assert_holds(site.client.copula("delays"), rows["x"], rows["y"])
        assert site.client.table("delays").select(where={"site": "Nîmes"}).n == 200
        # A stream that the release made holds no rows, whatever today's producer would like.
        assert site.client.status().streams[0].hold_rows == (version > 1)
        if version > 1:
            assert_holds(site.client.copula("trickle"), **trickle(0, 60_007), weights=[1] * 60_003 + [2] * 4)
            eventually(lambda: site.rows("minutes") == 18)
            assert [part.n for part in site.client.table("minutes").groups("window").values()] == [6, 6, 6]


def test_a_released_folder_with_a_damaged_cell_is_migrated_and_the_rest_pushed(tmp_path, caplog):
    state = shutil.copytree(FIXTURES / "worker-v1", tmp_path / "state")
    with closing(sqlite3.connect(state / "state.sqlite")) as db, db:
        db.execute("UPDATE cells SET summary = substr(summary, 1, 50) WHERE rowid = 1")
    with Site(tmp_path) as site:
        site.worker(state)
        (stream,) = eventually(
            lambda: [s for s in site.client.status().streams if "cannot read" in str(s.omissions)]
        )
        assert 0 < stream.rows < 400 and "of the stream delays" in caplog.text
