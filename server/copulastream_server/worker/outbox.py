"""The runs of a worker, as the link sees them."""

import logging
import time
from collections.abc import Iterator

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily

from copulastream.cells.spec import CellKey, Spec
from copulastream_server.link import Change, Link, Outbox, Parcel, Sender, Upstream
from copulastream_server.worker.ledger import Ledger
from copulastream_server.worker.store import WorkerStore

log = logging.getLogger(__name__)


class Runs:
    """Every run in `store`, and the `link` that pushes them. It has yet to be entered."""

    def __init__(
        self, store: WorkerStore, ledger: Ledger, upstream: Upstream, address: str, interval: float
    ) -> None:
        self.store, self.address = store, address
        self._ledger = ledger
        self._began = time.monotonic()
        outboxes = [_RunOutbox(self, run, ended) for run, ended in store.runs().items()]
        self.link = Link(upstream, outboxes, interval=interval, on_horizon=ledger.expire)

    def discard(self, run: str, stream: str) -> None:
        before = self.store.run(stream)
        self._ledger.discard(run, stream)
        log.info("deleted the stream %s from the run %s, since it was dropped at the aggregator", stream, run)
        if (after := self.store.run(stream)) != before:
            self.link.add(_RunOutbox(self, after, ended=False))

    def gauges(self) -> Iterator[Metric]:
        yield GaugeMetricFamily(
            "copulastream_worker_push_age_seconds",
            "Time since the aggregator last had all that it would take.",
            time.monotonic() - (self.link.delivered_at or self._began),
        )
        yield GaugeMetricFamily(
            "copulastream_worker_refused_streams",
            "Streams that the aggregator refuses.",
            len(self.link.refusals),
        )


class _RunOutbox(Outbox):
    def __init__(self, runs: Runs, run: str, ended: bool) -> None:
        self.sender = Sender.worker(runs.store.folder.id, run, runs.address, stopped=ended)
        self._runs, self._run = runs, run

    def changed(self, since: int) -> list[Change]:
        return self._runs.store.changes(self._run, since)

    def spec(self, stream: str) -> Spec | None:
        return self._runs.store.spec(stream)

    def read(self, stream: str, key: CellKey) -> Parcel | None:
        return self._runs.store.cell(self._run, stream, key)

    def discard(self, stream: str) -> bool:
        self._runs.discard(self._run, stream)
        return True
