"""Asking the watches in the background. A scrape only reads the newest samples, so it never waits."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from prometheus_client import CollectorRegistry, Metric

from copulastream.cancellation import CancelledError, cancellable
from copulastream.errors import CopulaStreamError, LimitExceededError
from copulastream.v1 import query_pb2 as pb
from copulastream_server.metrics import OnScrape
from copulastream_server.watches.file import Watch
from copulastream_server.watches.gauges import GAUGES, PREFIX, Sample, samples_of

log = logging.getLogger(__name__)

Ask = Callable[[pb.AskRequest], pb.AskResponse]

MOST_SERIES = 20_000
"""Of one watch. Each costs Prometheus memory, and a scrape time."""


@contextmanager
def watching(watches: Sequence[Watch], ask: Ask, registry: CollectorRegistry) -> Iterator[None]:
    """Keep the watches' gauges in `registry` up to date while the block runs."""
    watcher = _Watcher(watches, ask)
    registry.register(OnScrape(watcher.metrics))
    thread = threading.Thread(target=watcher.run, name="watches", daemon=True)
    thread.start()
    try:
        yield
    finally:
        watcher.stopping.set()
        thread.join()


class _Watcher:
    """One thread asks all watches in turn, so that they take at most one core from the queries.

    Only that thread writes `_samples`, and it replaces a watch's list as a whole.
    """

    def __init__(self, watches: Sequence[Watch], ask: Ask) -> None:
        self.stopping = threading.Event()
        self._watches, self._ask = watches, ask
        self._samples: dict[str, list[Sample]] = {watch.name: [] for watch in watches}
        self._problems: dict[str, str] = {}

    def run(self) -> None:
        due = [time.monotonic()] * len(self._watches)
        with suppress(CancelledError), cancellable(lambda: not self.stopping.is_set()):
            while due and not self.stopping.wait(min(due) - time.monotonic()):
                place = due.index(min(due))
                watch, began = self._watches[place], time.monotonic()
                self._renew(watch)
                # One that takes over half of its interval is asked less often, rather than without a pause.
                due[place] = began + max(watch.seconds, 2 * (time.monotonic() - began))

    def metrics(self) -> Iterator[Metric]:
        families = {name: Metric(PREFIX + name, meaning, "gauge") for name, meaning in GAUGES.items()}
        for samples in list(self._samples.values()):
            for gauge, labels, value in samples:
                families[gauge].add_sample(PREFIX + gauge, labels, value)
        return (family for family in families.values() if family.samples)

    def _renew(self, watch: Watch) -> None:
        asked, began, samples = time.time(), time.monotonic(), self._answer(watch)
        own = [
            Sample("ok", {}, samples is not None),
            Sample("asked_timestamp_seconds", {}, asked),
            Sample("duration_seconds", {}, time.monotonic() - began),
        ]
        common = {"watch": watch.name, "stream": watch.request.target.stream}
        self._samples[watch.name] = [
            Sample(gauge, common | labels, float(value)) for gauge, labels, value in own + (samples or [])
        ]

    def _answer(self, watch: Watch) -> list[Sample] | None:
        """The samples of a new answer, or None if there is none. A cause is logged when it changes."""
        try:
            samples = list(samples_of(watch.request, self._ask(watch.request)))
            if len(samples) > MOST_SERIES:
                raise LimitExceededError(f"it has over {MOST_SERIES:,} series; narrow its `by` or `pair`")
        except CancelledError:
            raise
        except Exception as error:
            if self._problems.get(watch.name) != str(error):
                cause = None if isinstance(error, CopulaStreamError) else error
                log.warning("the watch %s has no answer: %s", watch.name, error, exc_info=cause)
            self._problems[watch.name] = str(error)
            return None
        if self._problems.pop(watch.name, None) is not None:
            log.info("the watch %s is answered now", watch.name)
        return samples
