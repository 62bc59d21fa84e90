import shutil

import pytest

from copulastream_client import ConflictError
from copulastream_server.aggregator.store import MIGRATIONS
from copulastream_server.link import Checkpoint, PartitionLink
from tests.support.aggregator_fixture import PARTITION, STREAM, summary
from tests.support.pushing import MemoryOutbox, catch_up, courier_of
from tests.support.worker_fixture import FIXTURES, table
from tests.support.workers import assert_holds


@pytest.mark.parametrize("version", range(1, len(MIGRATIONS) + 1))
def test_a_state_folder_of_each_format_answers_and_goes_on(start, tmp_path, version):
    aggregator = start(shutil.copytree(FIXTURES / f"aggregator-v{version}", tmp_path / "state"))
    rows = table(0, 400)
    assert_holds(aggregator.pair(stream=STREAM), rows["x"], rows["y"])
    status = aggregator.status()
    assert status.streams[0].sources == 4 and status.streams[0].HasField("horizon")
    assert [each.id.split("/")[0] for each in status.senders] == ["kafka", "site", "upload", "worker"]
    assert aggregator.store.claim_job(STREAM, "load", "second") == "first"

    if version > 1:
        assert list(aggregator.view(stream="minutes").rows_by_window().values()) == [3, 3, 1, 1, 1]

    partition = PartitionLink(aggregator, PARTITION, STREAM, aggregator.views.spec(STREAM))
    assert list(partition.restore()) and partition.checkpoint == Checkpoint(103, 3)
    for source, cause in (("mistake", "was dropped"), ("lab", "holds version 2")):
        with pytest.raises(ConflictError, match=cause):
            aggregator.upload(summary((0, 10)), source, 1, STREAM)

    # The site's cells cover this worker, so its rows do not count again.
    catch_up(courier_of(MemoryOutbox("far").put(summary((100, 200)), STREAM), aggregator))
    assert aggregator.view(stream=STREAM).n == 400
