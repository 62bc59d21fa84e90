"""A worker, put together."""

import gc
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from threading import Event

from prometheus_client import CollectorRegistry

from copulastream_server.kafka.settings import Subscription
from copulastream_server.link import Upstream
from copulastream_server.metrics import OnScrape, new_registry
from copulastream_server.open_cells import load_kernels
from copulastream_server.serving import Running, ServerSettings, serve
from copulastream_server.worker.compaction import Compactor
from copulastream_server.worker.damage import Damages
from copulastream_server.worker.ingest import SHARED_WINDOW_BYTES
from copulastream_server.worker.outbox import Runs
from copulastream_server.worker.service import WorkerService
from copulastream_server.worker.store import WorkerStore
from copulastream_server.worker.streams import Streams
from copulastream_server.worker.upkeep import upkeep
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
    handover_seconds: float = 10.0,
) -> Iterator[Running]:
    """Take rows from producers, given a `state` folder, and from `kafka`, while the block runs.

    Leaving the block commits what was taken, and tries for `handover_seconds` to push it.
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
            upstream = connect()
            damages = Damages(store, upstream)
            streams = Streams(store, damages, settings.limits, cache_bytes, registry)
            runs = Runs(streams, damages, upstream, push_interval)
            no_more_chores = stack.enter_context(upkeep(runs, Compactor(runs, upstream)))
            intake = _Intake(runs, upstream, handover_seconds, no_more_chores)
        if kafka is not None:
            from copulastream_server.kafka.consumer import Consumer

            consumer = Consumer(kafka, connect(), push_interval, cache_bytes)
            registry.register(OnScrape(consumer.metrics))
        load_kernels()

        server = serve(
            settings,
            [intake.service.describe()] if intake else [],
            registry=registry,
            healthy=lambda: (not intake or intake.is_healthy) and not (consumer and consumer.problems),
            on_stop=intake.stop if intake else lambda: None,
            window_bytes=SHARED_WINDOW_BYTES,
        )
        running = stack.enter_context(server)
        if intake is not None:
            intake.start(running.name, registry)
        if consumer is not None:
            stack.enter_context(consumer.running(running.name, running.failure.set_exception))
        yield running


class _Intake:
    """The way of producers' rows: from the service through the streams' ledgers to the link."""

    def __init__(
        self, runs: Runs, upstream: Upstream, handover_seconds: float, no_more_chores: Event
    ) -> None:
        self._no_more_chores = no_more_chores
        self.service = WorkerService(runs, upstream)
        self._runs, self._upstream, self._handover_seconds = runs, upstream, handover_seconds

    @property
    def is_healthy(self) -> bool:
        return self._runs.streams.is_healthy and self._runs.lasting_problem is None

    def start(self, address: str, registry: CollectorRegistry) -> None:
        folder = self._runs.store.folder
        log.info(
            "worker %s keeps its state in %s and pushes to %s", folder.id, folder.path, self._upstream.address
        )
        self._runs.start(address)
        registry.register(OnScrape(self._runs.gauges))

    def stop(self) -> None:
        deadline = time.monotonic() + self._handover_seconds
        self._no_more_chores.set()
        self.service.stop()
        self._runs.streams.close()
        self._runs.stop(max(0.0, deadline - time.monotonic()))
