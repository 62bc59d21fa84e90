import json
from contextlib import ExitStack, closing

import numpy as np
import pytest

from copulastream.cells.spec import Spec
from copulastream_server.kafka.partition import Partition
from copulastream_server.kafka.settings import Subscription
from copulastream_server.link import Sender, Upstream
from copulastream_server.link.partition_replicas import Attendance, PartitionReplicas
from tests.support.waiting import eventually
from tests.support.workers import Site, assert_holds, some_rows


@pytest.mark.parametrize("seed", range(3))
def test_owners_that_linger_leave_the_aggregator_true_for_its_offset(tmp_path, seed):
    rng, table, spec = np.random.default_rng(seed), some_rows(400, seed), Spec.of(by="g")
    groups = rng.integers(25, size=400)
    records = [
        json.dumps({"x": x, "y": y, "g": g}).encode()
        for x, y, g in zip(table["x"].tolist(), table["y"].tolist(), groups.tolist(), strict=True)
    ]
    wanted = Subscription(brokers="", topic="t", stream="s", spec=spec)
    with Site(tmp_path) as site, ExitStack() as stack:
        upstream = stack.enter_context(closing(Upstream(site.aggregator.address)))
        owners, furthest = [], 0
        for step in range(40):
            if step % 10 == 0:
                link = PartitionReplicas(Attendance(upstream), Sender.partition("c", "t", 0, ""), "s", spec)
                owners.append(stack.enter_context(closing(Partition(0, wanted, link))))
                assert owners[-1].offset == furthest
            owner = owners[rng.integers(len(owners))]
            for offset in range(owner.offset, owner.offset + rng.integers(1, 10)):
                owner.read(offset, records[offset])
            owner.push()
            owner.cells.release_memory()
            furthest = max(furthest, owner.offset)
            assert site.client.status().senders[0].holdings[0].rows == furthest
        eventually(lambda: site.client.copula("s").n == furthest)
        for group, summary in site.client.table("s").fetch().groups("g").items():
            rows = np.flatnonzero(groups[:furthest] == int(group))
            assert_holds(summary.pair(), table["x"][rows], table["y"][rows])


def test_owners_with_an_earlier_spec_go_on_after_an_alteration(tmp_path):
    table, old, new = some_rows(90), Spec.of(by="g"), Spec.of(("x", "y", "z"), by="g")
    records = [
        json.dumps({"x": x, "y": y, "z": -y, "g": "a"}).encode()
        for x, y in zip(table["x"].tolist(), table["y"].tolist(), strict=True)
    ]
    with Site(tmp_path) as site, ExitStack() as stack:
        upstream = stack.enter_context(closing(Upstream(site.aggregator.address)))

        def take_on(spec):
            link = PartitionReplicas(Attendance(upstream), Sender.partition("c", "t", 0, ""), "s", spec)
            wanted = Subscription(brokers="", topic="t", stream="s", spec=spec)
            return stack.enter_context(closing(Partition(0, wanted, link)))

        def read_until(owner, end):
            for offset in range(owner.offset, end):
                owner.read(offset, records[offset])
            owner.push()
            eventually(lambda: site.client.table("s").n == end)
            assert_holds(site.client.table("s").pair("x", "y"), table["x"][:end], table["y"][:end])

        read_until(first := take_on(old), 20)
        site.client.alter("s", add_columns="z")
        read_until(first, 40)
        read_until(take_on(old), 60)
        read_until(take_on(new), 90)
        assert site.client.table("s").pair("y", "z").n == 30
