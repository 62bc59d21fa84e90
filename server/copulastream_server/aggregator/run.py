"""Running an aggregator: its state folder, services, background threads and link upstream."""

import gc
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib import import_module
from pathlib import Path

from copulastream.cells.windows import parse_length
from copulastream.errors import InvalidInputError
from copulastream_server.aggregator.aggregator import DEFAULT_CACHE_BYTES, Aggregator
from copulastream_server.aggregator.asking import Answerer
from copulastream_server.aggregator.peers import Peers
from copulastream_server.aggregator.queries import query_service
from copulastream_server.aggregator.retention import Retention
from copulastream_server.aggregator.rollups import Rollups
from copulastream_server.aggregator.service import aggregator_service
from copulastream_server.aggregator.site import SiteOutbox
from copulastream_server.aggregator.status import metrics
from copulastream_server.aggregator.store import MIGRATIONS
from copulastream_server.folder import StateFolder
from copulastream_server.link import Links, Upstream
from copulastream_server.metrics import OnScrape, new_registry
from copulastream_server.serving import Running, ServerSettings, serve
from copulastream_server.watches.file import Watch
from copulastream_server.watches.watcher import watching
from copulastream_wire.channel import Credentials
from copulastream_wire.errors import StorageError
from copulastream_wire.replicas import split_addresses

log = logging.getLogger(__name__)

_CHORE_SECONDS = 0.5
_SAVE_SECONDS = 30.0
_RECONNECTING_SECONDS = 45.0
_SECONDS_IN = {"min": 60, "h": 3600, "d": 86_400}


def tune_process() -> None:
    """Settings for a process that is nothing but an aggregator.

    A query needs the GIL several times, and by default may wait 5 ms for it each time while a push
    is checked or a view is rebuilt.

    Reading many cells makes many small objects. At its default pace, the garbage collector would
    answer by walking all the others again and again.
    """
    sys.setswitchinterval(0.0002)
    gc.set_threshold(50_000)


@contextmanager
def run_aggregator(
    settings: ServerSettings,
    state: Path,
    *,
    upstream: str | None = None,
    credentials: Credentials | None = None,
    push_interval: float = 1.0,
    retention: Sequence[str] = (),
    cache_bytes: int = DEFAULT_CACHE_BYTES,
    upstream_rows: bool = False,
    peers: Sequence[str] = (),
    retire_after: str | None = None,
    rollup: Sequence[str] = (),
    watches: Sequence[Watch] = (),
) -> Iterator[Running]:
    """Serve while the block runs. With `upstream` this is a site, which connects with `credentials`.

    A site passes on summaries only, unless `upstream_rows` lets held rows go as they came.
    A replica names the others as its `peers`. Senders that are silent for `retire_after` are retired.
    """
    if upstream_rows and upstream is None:
        raise InvalidInputError("--upstream-rows is for a site, and needs --upstream")
    if rollup and upstream is not None:
        raise InvalidInputError("give --rollup to the top aggregator, and not to a site: its sites follow it")
    keeping, rollups = Retention(retention), Rollups(rollup)
    patience = None if retire_after is None else _seconds(retire_after)
    with ExitStack() as stack:
        addresses = split_addresses(",".join(peers)) if peers else ()
        others = [stack.enter_context(closing(Upstream(each, credentials))) for each in addresses]
        connection = None
        if upstream is not None:
            connection = Upstream(upstream, credentials)
            stack.callback(connection.close)
        folder = stack.enter_context(StateFolder(state, "aggregator", MIGRATIONS))
        aggregator = Aggregator(folder, settings.limits, keeping, cache_bytes, rollups)
        aggregator.sends_rows = upstream_rows
        stack.enter_context(_background("refresh", aggregator.views.keep_fresh, aggregator.views.close))
        stack.enter_context(
            _background("chores", lambda: _do_chores(aggregator, patience), aggregator.stopping.set)
        )
        replicas = Peers(aggregator, others)

        def stop_fetching() -> None:
            aggregator.stopping.set()
            for each in others:
                each.close()

        stack.enter_context(_background("peers", replicas.keep_up, stop_fetching))
        # The link needs the server's address, but must outlive it, to push what the last calls brought.
        after_serving = stack.enter_context(ExitStack())

        registry = new_registry()
        registry.register(OnScrape(lambda: metrics(aggregator)))
        if watches:
            stack.enter_context(watching(watches, Answerer(aggregator.views, settings.limits).ask, registry))
        services = [
            aggregator_service(aggregator, replicas),
            query_service(aggregator.views, settings.limits),
        ]
        running = stack.enter_context(
            serve(
                settings,
                services,
                registry=registry,
                healthy=lambda: folder.fault is None,
                on_stop=aggregator.stop,
            )
        )
        log.info("aggregator %s holds %d streams in %s", folder.id, len(aggregator.store.streams), state)
        for doubt in aggregator.doubts():
            log.warning("%s", doubt)
        if connection is not None:
            link = Links(
                connection,
                lambda: [SiteOutbox(aggregator, running.name, sends_rows=upstream_rows)],
                interval=push_interval,
                on_horizon=aggregator.expire_before,
            )
            aggregator.link = after_serving.enter_context(link)
        yield running


def _seconds(length: str) -> float:
    count, unit = parse_length(length) or (0, "")
    if not count or unit not in _SECONDS_IN:
        raise InvalidInputError(f"--retire-after is a length such as 30min, 12h or 7d, not {length!r}")
    return count * _SECONDS_IN[unit]


def _do_chores(aggregator: Aggregator, retire_after: float | None) -> None:
    began = time.monotonic()
    saved, warm = time.monotonic(), False

    def save_the_roster() -> None:
        nonlocal saved
        if aggregator.roster.has_news or time.monotonic() - saved > _SAVE_SECONDS:
            saved = time.monotonic()
            aggregator.roster.save()

    def probe_a_faulty_disk() -> None:
        if aggregator.store.folder.fault is not None:
            aggregator.store.probe()

    def retire_the_silent() -> None:
        # After a long stop every sender seems silent, until it has had time to call again.
        if retire_after is not None and time.monotonic() - began > _RECONNECTING_SECONDS:
            aggregator.roster.retire_silent(retire_after)

    def join_increments() -> None:
        until = time.monotonic() + _CHORE_SECONDS
        while aggregator.pieces.join_some() and time.monotonic() < until:
            pass

    def roll_up() -> None:
        until = time.monotonic() + _CHORE_SECONDS
        while aggregator.roll_up_some() and time.monotonic() < until:
            pass

    chores = aggregator.tidy, aggregator.expire, probe_a_faulty_disk, save_the_roster, join_increments
    while not aggregator.stopping.wait(_CHORE_SECONDS):
        freeing = aggregator.erasures.do_chores, roll_up, aggregator.merged_runs.free_some
        for chore in (*chores, retire_the_silent, *freeing, aggregator.pieces.check_some):
            try:
                chore()
            except StorageError:
                pass  # The folder has logged it, and health shows it.
            except Exception:
                log.exception("a chore failed")
        if aggregator.store.streams and not warm:
            # Loading the kernels takes a while, which the first query that merges need not wait for.
            warm = True
            threading.Thread(target=import_module, args=("copulastream.kernels.pair",), daemon=True).start()
    with suppress(StorageError):
        aggregator.roster.save()


@contextmanager
def _background(name: str, work: Callable[[], None], stop: Callable[[], None]) -> Iterator[None]:
    thread = threading.Thread(target=work, name=name, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop()
        thread.join()
