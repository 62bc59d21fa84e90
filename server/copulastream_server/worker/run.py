"""A worker, put together."""

import gc
import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from prometheus_client import CollectorRegistry

from copulastream_server.kafka.settings import Subscription
from copulastream_server.link import Link, Upstream
from copulastream_server.metrics import OnScrape, new_registry
from copulastream_server.open_cells import load_kernels
from copulastream_server.serving import Running, ServerSettings, serve
from copulastream_server.worker.ledger import Ledger
from copulastream_server.worker.outbox import Runs
from copulastream_server.worker.service import WorkerService
from copulastream_server.worker.store import WorkerStore
from copulastream_wire.channel import Credentials

log = logging.getLogger(__name__)


def tune_process() -> None:
    """Settings for a process that is nothing but a worker.

    A batch over many cells makes thousands of short-lived objects. At its default pace the garbage
    collector would answer by walking all of Numba's objects again and again, and double the work.

    glibc returns free memory to the kernel once it passes twice the largest block freed so far (of those
    under 32 MiB). Allocating and freeing one large block raises that threshold, so that large messages
    reuse each other's pages rather than fault in new ones.
    """
    gc.set_threshold(100_000)
    bytes(31 * 2**20)


@contextmanager
def run_worker(
    settings: ServerSettings,
    state: Path | None,
    *,
    aggregator: str,
    credentials: Credentials | None = None,
    push_interval: float = 1.0,
    cache_bytes: int = 512 * 2**20,
    forget: Sequence[str] = (),
    kafka: Subscription | None = None,
) -> Iterator[Running]:
    """Take rows from producers, given a `state` folder, and from `kafka`, while the block runs.

    Leaving the block commits and pushes what was taken.
    """
    registry = new_registry()
    with ExitStack() as stack:

        def connect() -> Upstream:
            return stack.enter_context(closing(Upstream(aggregator, credentials)))

        intake = consumer = None
        if state is not None:
            store = WorkerStore(state)
            stack.enter_context(store.folder)
            for stream in forget:
                log.info("forgot the stream %s" if store.forget_stream(stream) else "no stream %s", stream)
            ledger = stack.enter_context(Ledger(store, settings.limits, cache_bytes, registry))
            intake = _Intake(store, ledger, connect())
        if kafka is not None:
            from copulastream_server.kafka.consumer import Consumer

            consumer = Consumer(kafka, connect(), push_interval, cache_bytes)
            registry.register(OnScrape(consumer.metrics))
        load_kernels()

        server = serve(
            settings,
            [intake.service.describe()] if intake else [],
            registry=registry,
            healthy=lambda: not (intake and intake.ledger.fault) and not (consumer and consumer.problems),
            on_stop=intake.stop if intake else lambda: None,
        )
        running = stack.enter_context(server)
        if intake is not None:
            intake.start(running.name, push_interval, registry)
        if consumer is not None:
            stack.enter_context(consumer.running(running.name, running.failure.set_exception))
        yield running


class _Intake:
    """The way of producers' rows: from the service through the ledger to the link."""

    def __init__(self, store: WorkerStore, ledger: Ledger, upstream: Upstream) -> None:
        self.ledger = ledger
        self._store, self._upstream = store, upstream
        self._link: Future[Link] = Future()
        self._pushing = ExitStack()
        self.service = WorkerService(store, ledger, upstream, self._link)

    def start(self, address: str, push_interval: float, registry: CollectorRegistry) -> None:
        folder = self._store.folder
        log.info(
            "worker %s keeps its state in %s and pushes to %s", folder.id, folder.path, self._upstream.address
        )
        runs = Runs(self._store, self.ledger, self._upstream, address, push_interval)
        self._link.set_result(self._pushing.enter_context(runs.link))
        registry.register(OnScrape(runs.gauges))

    def stop(self) -> None:
        self._link.cancel()
        self.service.stop()
        self.ledger.close()
        self._pushing.close()
