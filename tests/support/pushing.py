"""Senders whose cells lie in memory, and an aggregator that can be called without a network."""

import numpy as np

from copulastream import TableSummary
from copulastream.cells.cell import Cell
from copulastream.cells.rolled import Rolled
from copulastream.cells.selection import Selection
from copulastream.codec.table import decode_cell, encode_cell
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_client.operations import upload_parts
from copulastream_server.aggregator.aggregator import Aggregator
from copulastream_server.aggregator.service import AggregatorServicer
from copulastream_server.aggregator.site import SiteOutbox
from copulastream_server.aggregator.store import MIGRATIONS
from copulastream_server.folder import StateFolder
from copulastream_server.limits import Limits
from copulastream_server.link import Change, Outbox, Parcel, Sender, Upstream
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
        self.specs, self.wholes = {}, {}
        self.watermarks = {}
        self.erased = set()
        self.logs = {}
        """For each cell, the increments since it was last put, each with the version before it."""

    def put(self, table, stream="s"):
        """Commit the table's cells as their new states."""
        self.specs[stream] = table.spec
        self.version += 1
        cells = self._placed(stream, table)
        self.wholes = self.wholes | {(stream, key): self._parcel(key, cell) for key, cell in cells.items()}
        for key in cells:
            self.logs.pop((stream, key), None)
        return self

    def append(self, table, stream="s"):
        """Commit the rows that the table holds as increments of its cells."""
        spec = self.specs.setdefault(stream, table.spec)
        self.version += 1
        for key, cell in self._placed(stream, table).items():
            if earlier := self.wholes.get((stream, key)):
                self.logs.setdefault((stream, key), []).append((earlier.version, encode_cell(cell)))
                cell = Cell.merge([decode_cell(earlier.summary, spec), cell], spec)
            self.wholes[stream, key] = self._parcel(key, cell)
        return self

    def fold(self):
        """Commit every cell again with its rows in its summaries."""
        for stream, spec in self.specs.items():
            stored = {key: each.summary for (name, key), each in self.wholes.items() if name == stream}
            cells = {key: decode_cell(summary, spec).folded() for key, summary in stored.items()}
            self.put(TableSummary.from_cells(spec, cells), stream)

    def repeat(self):
        """Commit every cell again as it is, under a new version."""
        self.version += 1
        self.wholes = {place: each._replace(version=self.version) for place, each in self.wholes.items()}
        self.logs = {}

    def changed(self, since):
        return [
            Change(*at, each.version, each.rows) for at, each in self.wholes.items() if each.version > since
        ]

    def spec(self, stream):
        return self.specs.get(stream)

    def rolled(self, stream):
        return self.watermarks.get(stream, Rolled())

    def roll_up(self, stream, rolled):
        if (spec := self.specs.get(stream)) is None:
            return
        self.watermarks[stream] = rolled = rolled | self.rolled(stream)
        keys = [key for name, key in self.wholes if name == stream]
        for place, members in rolled.moves(spec.windows, keys).items():
            parts = [self.wholes.pop((stream, key)) for key in members]
            cell = Cell.merge([decode_cell(each.summary, spec) for each in parts], spec)
            version = max(each.version for each in parts)
            self.wholes[stream, place] = self._parcel(place, cell)._replace(version=version)
            for key in members:
                self.logs.pop((stream, key), None)

    def erasure_ids(self):
        return self.erased

    def erase(self, erasures):
        for erasure in (each for each in erasures if each.id not in self.erased):
            self.erased = self.erased | {erasure.id}
            if spec := self.specs.get(stream := erasure.stream):
                keys = [key for name, key in self.wholes if name == stream]
                gone = {(stream, key) for key in erasure.sort(spec, self.rolled(stream), keys)[0]}
                self.wholes = {at: each for at, each in self.wholes.items() if at not in gone}
                self.logs = {at: each for at, each in self.logs.items() if at not in gone}

    def _placed(self, stream, table):
        cells = table.cells
        for place, members in self.watermarks.get(stream, Rolled()).moves(table.spec.windows, cells).items():
            cells[place] = Cell.merge([cells.pop(key) for key in members], table.spec)
        return cells

    def parcels(self, stream, held):
        for key, version in held.items():
            if (whole := self.wholes.get((stream, key))) is None:
                continue
            self.reads += 1
            log, spec = self.logs.get((stream, key), []), self.specs[stream]
            if any(before == version for before, _ in log):
                later = [decode_cell(data, spec) for before, data in log if before >= version]
                yield whole._replace(summary=encode_cell(Cell.merge(later, spec)), base=version)
            else:
                yield whole

    def _parcel(self, key, cell):
        return Parcel(key, self.version, encode_cell(cell), rows=cell.n)


class LocalUpstream(Upstream):
    """The calls of an `Upstream`, made straight to `self.servicer`."""

    address = "local"

    def _call(self, method, request, timeout=None):
        return getattr(self.servicer, method)(request, None)

    def _call_with_parts(self, method, requests):
        return self._call(method, iter(requests))

    def _call_for_parts(self, method, request):
        return self._call(method, request)


class LocalAggregator(Aggregator, LocalUpstream):
    """The real store and service, with the calls of an `Upstream`, and no threads."""

    def __init__(self, path, limits=None, **keywords):
        super().__init__(StateFolder(path, "aggregator", MIGRATIONS), limits or Limits(), **keywords)
        self.id = self.store.folder.id
        self.servicer = AggregatorServicer(self)
        self.views.close()  # With no thread to refresh views, publishing must not wait for one.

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

    def as_site_of(self, upstream, **keywords):
        """The courier of a new run of this aggregator as a site."""
        return Courier(SiteOutbox(self, "site", **keywords), upstream, self.expire_before)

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
