"""Senders whose cells lie in memory, and an aggregator that can be called without a network."""

import numpy as np

from copulastream import TableSummary
from copulastream.cells.selection import Selection
from copulastream.codec.table import encode_cell
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_client.operations import upload_parts
from copulastream_server.aggregator.aggregator import Aggregator
from copulastream_server.aggregator.service import AggregatorServicer
from copulastream_server.aggregator.site import SiteOutbox
from copulastream_server.aggregator.store import MIGRATIONS
from copulastream_server.folder import StateFolder
from copulastream_server.limits import Limits
from copulastream_server.link import Change, Outbox, Parcel, Sender
from copulastream_server.link.courier import Courier

ALL = Selection()


def table_of(rows, seed=0, *, days=None, group=None, **settings):
    """A summary of correlated rows, dealt in turn to the given days of 1970 and labelled with `group`."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=rows)
    columns = {"x": x, "y": x + rng.normal(size=rows)}
    if days is not None:
        columns["time"] = np.resize(np.array(days, dtype="datetime64[D]"), rows).astype("datetime64[s]")
        settings |= {"time": "time", "window": "1d"}
    if group is not None:
        columns["group"] = np.resize(group, rows)
        settings["by"] = "group"
    table = TableSummary(**settings)
    table.update(columns)
    return table


class MemoryOutbox(Outbox):
    """One run of a worker. It counts its reads, each of which is a cell on its way upstream."""

    def __init__(self, worker="w", run="1"):
        self.sender = Sender.worker(worker, run, "memory")
        self.version = self.reads = 0
        self.specs, self.parcels = {}, {}

    def put(self, table, stream="s"):
        """Commit the table's cells as their new states."""
        self.specs[stream] = table.spec
        cells = {key: encode_cell(cell) for key, cell in table.cells.items()}
        self.version += 1
        self.parcels = self.parcels | {(stream, key): Parcel(key, self.version, cells[key]) for key in cells}
        return self

    def repeat(self):
        """Commit every cell again as it is, under a new version."""
        self.version += 1
        self.parcels = {place: each._replace(version=self.version) for place, each in self.parcels.items()}

    def changed(self, since):
        return [Change(*place, each.version) for place, each in self.parcels.items() if each.version > since]

    def spec(self, stream):
        return self.specs.get(stream)

    def read(self, stream, key):
        self.reads += 1
        return self.parcels.get((stream, key))


class LocalAggregator(Aggregator):
    """The real store and service, with the calls of an `Upstream`, and no threads."""

    address = "local"

    def __init__(self, path, limits=None, **keywords):
        super().__init__(StateFolder(path, "aggregator", MIGRATIONS), limits or Limits(), **keywords)
        self.id = self.store.folder.id
        self.servicer = AggregatorServicer(self)
        self.views.close()  # With no thread to refresh views, publishing must not wait for one.

    def sync(self, request):
        return self.servicer.Sync(request, None)

    def restore(self, request):
        return self.servicer.Restore(request, None)

    def push(self, requests):
        return self.servicer.Push(iter(requests), None)

    def heartbeat(self, request):
        return self.servicer.Heartbeat(request, None)

    def upload(self, table, source, version=1, stream="s"):
        return self.servicer.Upload(upload_parts(stream, table, source, version), None)

    def status(self, stream=""):
        return self.servicer.Status(pb.StatusRequest(stream=stream), None)

    def view(self, selection=ALL, stream="s"):
        self.views.publish(stream)
        return self.views.read(stream, selection, lambda snapshot: snapshot)

    def pair(self, selection=ALL, stream="s"):
        self.views.publish(stream)
        return self.views.read(stream, selection, lambda snapshot: snapshot.pair())

    def as_site_of(self, upstream):
        """The courier of a new run of this aggregator as a site."""
        return Courier(SiteOutbox(self, "site"), upstream, self.expire_before)

    def close(self):
        self.store.folder.close()


def courier_of(outbox, upstream, on_horizon=lambda stream, start: None):
    return Courier(outbox, upstream, on_horizon)


def catch_up(*couriers):
    """Have each courier in turn deliver until it and its aggregator agree."""
    for courier in couriers:
        for _ in range(4):
            courier.deliver()
            courier.heartbeat()
            if courier.run is not None:
                break
        else:
            raise AssertionError("the aggregator keeps changing its run")
