"""The servers of a history with replicas. They are the real ones, but for their threads and the network."""

import json
from collections import Counter
from contextlib import suppress

from prometheus_client import CollectorRegistry

from copulastream import CopulaStreamError
from copulastream.codec.table import encode_spec
from copulastream.v1 import rows_pb2, worker_pb2
from copulastream_client import UnavailableError
from copulastream_server.aggregator.peers import Peers
from copulastream_server.aggregator.site import SiteOutbox
from copulastream_server.kafka.partition import Partition
from copulastream_server.kafka.settings import Subscription
from copulastream_server.limits import Limits
from copulastream_server.link import Links, Sender
from copulastream_server.link.partition import ErasedError
from copulastream_server.link.partition_replicas import PartitionReplicas
from copulastream_server.worker.compaction import Compactor
from copulastream_server.worker.damage import Damages
from copulastream_server.worker.outbox import Runs
from copulastream_server.worker.service import WorkerService
from copulastream_server.worker.store import WorkerStore
from copulastream_server.worker.streams import Streams
from tests.support.histories import CALLER, Wire, rows_in
from tests.support.pushing import LocalAggregator


class Replicated(Wire):
    """The calls to both replicas of one level, "top" or "site"."""

    def __init__(self, world, level):
        self.world, self.address = world, level
        self._each = [Wire(world, level + name) for name in "12"]

    def _send(self, call):
        first, second = self.world.rng.sample(self._each, 2)
        with suppress(UnavailableError):
            return first._send(call)
        return second._send(call)

    def close(self):
        pass


class Server:
    """It has a state folder at `path`, perhaps a `backup` of it, and a link to each replica above it."""

    links = ()
    backup = None

    def restart(self, path=None):
        self.close()
        self.path = path or self.path
        self.start()

    def push(self):
        if self.links:
            link = self.world.rng.choice(self.links)
            link._heartbeat_due = 0.0
            link.take_turn(collect=True)


class Replica(Server):
    def __init__(self, world, name):
        self.world, self.name, self.path = world, name, world.new_folder()
        self.level, self.peer_name = name[:-1], name[:-1] + "21"[name[-1] == "2"]
        self.start()

    def start(self):
        self.aggregator = aggregator = LocalAggregator(self.path)
        self.peers = aggregator.servicer.peers = Peers(aggregator, [Wire(self.world, self.peer_name)])
        if self.level == "site":
            sends_rows, above = self.world.rng.random() < 0.5, Replicated(self.world, "top")
            self.links = Links(
                above, lambda: [SiteOutbox(aggregator, self.name, sends_rows=sends_rows)]
            ).links

    def close(self):
        self.aggregator.close()

    def fetch(self):
        self.peers.catch_up()

    def do_chores(self):
        self.aggregator.erasures.do_chores()
        self.aggregator.merged_runs.free_some()
        while self.aggregator.roll_up_some():
            pass
        self.aggregator.roster.save()

    @property
    def has_stream(self):
        return "s" in self.aggregator.store.streams

    def answer(self):
        """The rows that a query counts, and the reasons that it gives for being incomplete."""
        if not self.has_stream:
            return Counter(), ("there is no such stream",)
        self.aggregator.views.publish("s")
        return self.aggregator.views.read(
            "s", self.world.everything, lambda view: (rows_in(view.pair("x", "y")), view.coverage().left_out)
        )


class Worker(Server):
    """`rows` are the acknowledged rows that have been written to its folder."""

    def __init__(self, world, name, level, path, rows=()):
        self.world, self.name, self.level, self.path, self.rows = world, name, level, path, set(rows)
        self.start()

    def start(self):
        self.store, wire = WorkerStore(self.path), Replicated(self.world, self.level)
        damages = Damages(self.store, wire)
        self.streams = Streams(self.store, damages, Limits(), 2**26, CollectorRegistry())
        self.runs = Runs(self.streams, damages, wire, 0)
        self.runs.start(self.name)
        self.service, self.links = WorkerService(self.runs, wire), self.runs.link.result().links

    def close(self):
        self.streams.close()
        self.store.folder.close()

    def send(self, rows, spec):
        columns = [{"name": name, "values": [row["x"] for row in rows]} for name in spec.columns]
        labels = [{"name": name, "values": [row[name] for row in rows]} for name in spec.by]
        message = rows_pb2.Rows(columns=columns, labels=labels, times=[str(row["at"]) for row in rows])
        self.service.Send(worker_pb2.SendRequest(stream="s", spec=encode_spec(spec), rows=message), CALLER)

    def do_chores(self):
        Compactor(self.runs, Replicated(self.world, self.level)).compact_if_due(lambda: False)
        self.store.sweep_if_due(lambda: False)
        self.runs.erasures.scrub_if_due()

    def rest(self):
        """Wait for the commits that a link's turn has begun, so that the seed alone decides what follows."""
        for ledger in self.streams.ledgers():
            ledger.finish()


class Consumer:
    """An owner of the one Kafka partition, whose records are `world.records`. Several may linger at once."""

    def __init__(self, world, level):
        self.world, self.partition = world, None
        self.replicas = Replicated(world, level).replicas()

    def present(self):
        return self.replicas

    def take_over(self, spec):
        self.close()
        link = PartitionReplicas(self, Sender.partition("cluster", "topic", 0, "consumer"), "s", spec)
        with suppress(CopulaStreamError):
            self.partition = Partition(
                0, Subscription(brokers="none", topic="topic", stream="s", spec=spec), link
            )

    def read_and_push(self):
        """Gives the rows that it has read."""
        if (partition := self.partition) is None:
            return []
        records = self.world.records[partition.offset :]
        for offset, record in enumerate(records, partition.offset):
            partition.read(offset, json.dumps(record).encode())
        try:
            partition.push()
        except ErasedError:
            self.close()
        except CopulaStreamError:
            pass
        return [record["x"] for record in records]

    def close(self):
        if self.partition is not None:
            self.partition.close()
        self.partition = None
