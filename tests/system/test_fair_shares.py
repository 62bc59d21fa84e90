"""Real servers go on serving their operators under abandoned queries, and on a full disk."""

import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
import pytest

from copulastream import TableSummary
from copulastream_client import Client, UnavailableError
from tests.support.cluster import Cluster
from tests.support.disks import fill, on_a_small_disk
from tests.support.waiting import eventually
from tests.support.workers import some_rows

pytestmark = pytest.mark.slow


def is_idle(server):
    """Whether its processor time stands almost still. Queries at work would use all that they can get."""
    process = psutil.Process(server.pid)
    before = sum(process.cpu_times()[:2])
    time.sleep(0.5)
    return sum(process.cpu_times()[:2]) - before < 0.05


@pytest.mark.filterwarnings("ignore::copulastream.CopulaStreamWarning")
def test_vine_queries_end_with_their_callers_and_the_server_stops_cleanly(tmp_path):
    rng, names = np.random.default_rng(0), list("abcde")
    wide = TableSummary(columns=names, keep_rows=1024)
    wide.update(dict(zip(names, rng.standard_normal((5, 2000)).cumsum(axis=0), strict=True)))
    points = rng.uniform(0.3, 1, (100_000, 5))
    with Cluster(tmp_path) as cluster:
        # Each query has minutes of work.
        server = cluster.aggregator("--limit", f"vine_steps={10**12}")
        with Client(server.address) as client, Client(server.address, timeout=1.5) as impatient:
            client.push("wide", wide, source="lab")
            client.table("wide").vine().cdf(points[0])
            vine = impatient.table("wide").vine()
            with ThreadPoolExecutor(49) as pool:
                queries = [pool.submit(vine.cdf, points, draws=16_384) for _ in range(49)]
                assert client.status().streams[0].rows == 2000
            assert all(isinstance(each.exception(), UnavailableError) for each in queries)
            assert client.table("wide").pair("a", "b").cdf(1, 1).value == 1
            eventually(lambda: is_idle(server))
            assert client.drop(stream="wide").rows == 2000
        assert server.stop() == 0


@on_a_small_disk(megabytes=32)
def test_an_aggregator_starts_answers_and_drops_on_a_full_disk(disk):
    small, large = TableSummary(), TableSummary(keep_rows=100_000)
    small.update(some_rows(100))
    large.update(some_rows(100_000))
    # Their logs lie on another disk, as they should.
    with TemporaryDirectory() as logs, Cluster(Path(logs)) as cluster:
        server = cluster.aggregator(state=disk / "state")
        with Client(server.address) as client:
            client.push("small", small, source="lab")
            uploads = 0
            with pytest.raises(UnavailableError, match="cannot write"):
                while True:
                    client.push("large", large, source=f"lab-{uploads}")
                    uploads += 1
        assert server.stop() == 0
        fill(disk)
        with Client(server.start().address) as client:
            assert client.copula("small").n == 100
            assert client.drop(stream="large").rows == uploads * 100_000
            eventually(lambda: shutil.disk_usage(disk).free > 10 * 2**20)
            client.push("later", large, source="lab")
            assert client.status().fault is None
