import shutil

import pytest

from copulastream_server.worker.store import MIGRATIONS
from tests.support.waiting import eventually
from tests.support.worker_fixture import FIXTURES, run_job, table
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
