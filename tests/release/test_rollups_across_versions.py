"""Released workers and sites never roll up, and still count once under an aggregator that does."""

import pytest

from copulastream_client import Client, Producer
from tests.release import released
from tests.support.cluster import Cluster
from tests.support.waiting import eventually

pytestmark = released.needs_release

START = 1_700_006_400


@pytest.mark.parametrize("through_a_site", [False, True])
def test_late_rows_of_a_released_sender_count_once(tmp_path, through_a_site):
    quickly, old = ("--push-interval", "0.1"), {"env": released.environment()}
    with Cluster(tmp_path) as cluster:
        top = cluster.aggregator("--rollup", "1d@2d")
        below = cluster.aggregator(*quickly, upstream=top, **old) if through_a_site else top
        workers = [cluster.worker(below, *quickly, **old), cluster.worker(below, *quickly)]
        with Client(top.address) as client:
            for turn in range(4):
                with Producer([workers[turn % 2].address], "s", time="at", window="1h") as producer:
                    hours = [1, 2, 3 + turn]
                    producer.send({"x": hours, "y": hours, "at": [START + 3600 * each for each in hours]})
                eventually(lambda: [each for each in client.status().streams if each.rolled_up])
                eventually(lambda rows=3 * turn + 3: client.table("s").n == rows)
            table = client.table("s")
            eventually(lambda: table.coverage.complete)
            assert {name: part.n for name, part in table.groups("window").items()} == {"2023-11-15": 12}
