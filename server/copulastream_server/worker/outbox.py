"""The runs of a worker, as the link sees them."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily

from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey, Spec
from copulastream.codec.table import encode_cell
from copulastream.v1.aggregator_pb2 import SiteReport
from copulastream_server.lineage import Lineage
from copulastream_server.link import Change, Damage, Links, Outbox, Parcel, Sender, Upstream
from copulastream_server.link.erasure import Erasure
from copulastream_server.link.outbox import MERGE_PREFIX
from copulastream_server.worker.damage import Damages
from copulastream_server.worker.erasures import Erasures
from copulastream_server.worker.rollups import members_of, merged
from copulastream_server.worker.store import DAMAGE, CellReader, encode_parts
from copulastream_server.worker.streams import Streams
from copulastream_wire.errors import StorageError

log = logging.getLogger(__name__)


class Runs:
    """Every run of a worker, and the link that pushes them from `start` until `stop`.

    `_lock` guards the runs that the link has been given, and the counts of delivered rows.
    """

    def __init__(self, streams: Streams, damages: Damages, upstream: Upstream, interval: float) -> None:
        self.streams, self.store, self.damages = streams, streams.store, damages
        self.erasures = Erasures(streams)
        self.link: Future[Links] = Future()
        """It arrives once the server has its address, which the link reports upstream."""
        self._upstream, self._interval = upstream, interval
        self._address = ""
        self._began = time.monotonic()
        self._lock = threading.Lock()
        self._linked: set[str] = set()
        self.merged_away: frozenset[tuple[str, str]] = frozenset()
        """Each stream and run whose cells this process has merged into another run."""
        self._delivered: dict[tuple[str, str], int] = {}
        self._unsaved: set[tuple[str, str]] = set()
        streams.on_new_run = self._link_new_runs

    @property
    def lasting_problem(self) -> str | None:
        """Why nothing can be pushed until an operator acts, if that is so."""
        return self.link.result().lasting_problem if self.has_link else None

    def sender_id(self, run: str) -> str:
        return Sender.worker(self.store.folder.id, run, "").id

    def start(self, address: str) -> None:
        with self._lock:
            self._address = address
            link = Links(
                self._upstream, self._new_outboxes(), interval=self._interval, on_horizon=self._expire
            )
            self.link.set_result(link.__enter__())

    def stop(self, seconds: float) -> None:
        """Try for `seconds` to push all that is committed, and log what could not be."""
        if self.link.cancel():
            return
        link, deadline = self.link.result(), time.monotonic() + seconds
        for stream in self._undelivered():
            has_told = False
            while (left := deadline - time.monotonic()) > 0 and link.push_now(stream, left).problem:
                if link.lasting_problem:
                    break
                if not has_told:
                    log.info(
                        "trying for %.0f s more to push the last rows of %s",
                        deadline - time.monotonic(),
                        stream,
                    )
                    has_told = True
        link.__exit__()
        for stream, rows in self._undelivered().items():
            log.warning(
                "up to %s rows of the stream %s are only in %s, since %s has not confirmed them; keep that"
                " folder, and they are pushed when a worker starts on it",
                f"{rows:,}",
                stream,
                self.store.folder.path,
                link.address,
            )
        with suppress(StorageError):
            self.save_delivered()

    def note_delivered(self, stream: str, run: str, rows: int) -> None:
        with self._lock:
            self._delivered[stream, run] = rows
            self._unsaved.add((stream, run))

    def note_merged(self, stream: str, merge: str, runs: Iterable[str]) -> None:
        with self._lock:
            self.merged_away |= {(stream, run) for run in runs}
            self._linked.add(merge)
            sender = Sender.worker(self.store.folder.id, merge, self._address, stopped=True)
            self.link.result().add(_RunOutbox(self, merge, sender))

    def save_delivered(self) -> None:
        """Store the counts of delivered rows, which a restart without the aggregator could not learn."""
        with self._lock:
            counts, self._unsaved = {place: self._delivered[place] for place in self._unsaved}, set()
        try:
            if counts:
                self.store.note_delivered(counts)
        except StorageError:
            with self._lock:
                self._unsaved.update(counts)
            raise

    def discard(self, stream: str, run: str) -> None:
        """Delete a stream whose drop `run` has heard of.

        All of the stream's runs here go with it. The worker has not heard of the drop before, so their
        rows were sent to the old stream, even if the aggregator never learnt of them.
        """
        # A run that has no share in the stream any more brings old news, and the stream may be a new one.
        if run in self.store.runs_of(stream):
            unconfirmed = self._undelivered().get(stream, 0)
            self.streams.drop(stream)
            also = f"; up to {unconfirmed:,} of its rows may never have reached it" if unconfirmed else ""
            log.info("deleted the stream %s, since it was dropped at the aggregator%s", stream, also)

    def gauges(self) -> Iterator[Metric]:
        link = self.link.result()
        for name, meaning, value in (
            (
                "push_age_seconds",
                "Time since the aggregator last had all that it would take.",
                time.monotonic() - (link.delivered_at or self._began),
            ),
            ("refused_streams", "Streams that the aggregator refuses.", len(link.refusals)),
            ("damaged_cells", "Cells that are damaged and not yet mended.", len(self.damages)),
        ):
            yield GaugeMetricFamily(f"copulastream_worker_{name}", meaning, value)

    @property
    def has_link(self) -> bool:
        return self.link.done() and not self.link.cancelled()

    def _undelivered(self) -> dict[str, int]:
        """For each stream that has some, the rows that the aggregator has not confirmed."""
        counts = {}
        for ledger in self.streams.ledgers():
            with suppress(StorageError):
                counts[ledger.name] = sum(
                    max(0, rows - self._delivered.get((ledger.name, run), delivered))
                    for run, (rows, delivered) in self.store.count_rows(ledger.name).items()
                )
        return {stream: rows for stream, rows in counts.items() if rows}

    def _new_outboxes(self) -> list[Outbox]:
        runs = [run for run in self.store.runs() if run not in self._linked]
        self._linked.update(runs)
        folder, live = self.store.folder.id, self.store.live_runs
        return [
            _RunOutbox(self, run, Sender.worker(folder, run, self._address, stopped=run not in live))
            for run in runs
        ]

    def _link_new_runs(self) -> None:
        with self._lock:
            if self.has_link:
                for run in set(self.store.live_runs) - self._linked:
                    self._linked.add(run)
                    sender = Sender.worker(self.store.folder.id, run, self._address)
                    self.link.result().add(_RunOutbox(self, run, sender))

    def _expire(self, stream: str, horizon: int) -> None:
        if (ledger := self.streams.get(stream)) is not None:
            ledger.expire(horizon)


class _RunOutbox(Outbox):
    def __init__(self, runs: Runs, run: str, sender: Sender) -> None:
        self.sender = sender
        self._runs, self._store, self._run = runs, runs.store, run
        self._forgotten = {stream for stream, each in self._store.forgotten_runs() if each == run}
        self._unlisted: set[str] = (
            set()
        )  # The streams that have cells on a damaged page of the list of cells.

    def changed(self, since: int) -> list[Change]:
        changes, damaged = self._store.cells.changes(self._run, since)
        for stream in damaged.keys() - self._unlisted:
            self._unlisted.add(stream)
            log.error(
                "some cells of the stream %s (run %s) are lost to a damaged page in %s: %s",
                *(stream, self._run, self._store.folder.path, damaged[stream]),
            )
        by_stream = defaultdict(list)
        for change in changes:
            by_stream[change.stream].append(change)
        return [each for stream, own in by_stream.items() for each in self._rolled_up(stream, own)]

    def _rolled_up(self, stream: str, changes: list[Change]) -> list[Change]:
        """The changes with those of each rolled-up window as one.

        That one keeps the listed version, though its cells are read again: a later version would make
        the link believe that it has been told of all changes up to there.
        """
        if (ledger := self._runs.streams.get(stream)) is None or not (record := ledger.record).rolled:
            return changes
        versions: dict[CellKey, int] = defaultdict(int)
        rows = {}
        for _, key, version, n in changes:
            place = record.rolled.place(record.spec.windows, key)
            versions[place], rows[place] = max(versions[place], version), n
        with suppress(*DAMAGE), self._store.cells.reading(stream, self._run) as stored:
            for place, members in members_of(stored, record, list(versions)).items():
                rows[place] = sum(head.n for head in members.values())
                if not members:
                    del versions[place]
        return [Change(stream, key, version, rows[key]) for key, version in versions.items()]

    def rolled(self, stream: str) -> Rolled:
        ledger = self._runs.streams.get(stream)
        return Rolled() if ledger is None else ledger.record.rolled

    def roll_up(self, stream: str, rolled: Rolled) -> None:
        if (ledger := self._runs.streams.get(stream)) is not None:
            ledger.roll_up(rolled)

    def spec(self, stream: str) -> Spec | None:
        ledger = self._runs.streams.get(stream)
        return None if ledger is None else ledger.stored_spec

    def follow(self, stream: str, altered: Spec) -> None:
        self._runs.streams.follow(stream, altered)

    def parcels(self, stream: str, held: Mapping[CellKey, int]) -> Iterator[Parcel | Damage]:
        if (ledger := self._runs.streams.get(stream)) is None:
            return
        with self._store.cells.reading(stream, self._run) as stored:
            record = ledger.record
            long_cells = members_of(stored, record, held)
            for key, version in held.items():
                parcel: Parcel | Damage | None = None
                try:
                    if list(members := long_cells.get(key, {key: None})) == [key]:
                        parcel = _read(stored, record.spec, key, version)
                    elif members:
                        cell = merged(stored, record, key, long_cells[key])
                        newest = max(head.version for head in long_cells[key].values())
                        parcel = Parcel(key, newest, encode_cell(cell), rows=cell.n)
                    if isinstance(parcel, Parcel) and self.sender.is_merge:
                        heads = long_cells[key].values() if key in long_cells else [stored.head(key)]
                        runs = stored.sources(*filter(None, heads))
                        versions = {self._runs.sender_id(run): version for run, version in runs.items()}
                        parcel = parcel._replace(lineage=Lineage(versions))
                except DAMAGE as error:
                    self._runs.damages.note(stream, self._run, key, str(error))
                    parcel = Damage(key, str(error))
                if parcel is not None:
                    yield parcel

    def earlier_runs(self, stream: str) -> Collection[str]:
        runs = self._store.runs_of(stream)
        earlier = runs[: runs.index(self._run)] if self._run in runs else []
        # A merge has a later place than runs that began while it was made, and stands for its own runs too.
        earlier += [run for run in runs if run.startswith(MERGE_PREFIX) and run != self._run]
        merged = [each for run in (*earlier, self._run) for each in self._store.merged_from(stream, run)]
        return [self._runs.sender_id(run) for run in dict.fromkeys((*earlier, *merged))]

    def forgotten(self) -> Collection[str]:
        return self._forgotten | {stream for stream, run in self._runs.merged_away if run == self._run}

    def discard(self, stream: str) -> bool:
        self._runs.discard(stream, self._run)
        return True

    def note_hold_rows(self, stream: str, holds: bool) -> None:
        if (ledger := self._runs.streams.get(stream)) is not None:
            ledger.hold_rows(holds)

    def note_delivered(self, stream: str, version: int, rows: int) -> None:
        self._runs.note_delivered(stream, self._run, rows)

    def reports(self) -> Mapping[str, SiteReport]:
        lost = f"A damaged page hides some cells of {self.sender.id}, so their newest rows may be missing."
        streams = [stream for stream in self._unlisted if self._run in self._store.runs_of(stream)]
        reports = {stream: SiteReport(omissions=[lost]) for stream in streams}
        for stream in self._runs.erasures.unfinished():
            reports.setdefault(stream, SiteReport()).erasing.append(self.sender.process)
        for erasure, stream, rows in self._runs.erasures.losses():
            reports.setdefault(stream, SiteReport()).erased_late[erasure] = rows
        return reports

    def erased_from(self) -> Collection[str]:
        return self._store.erased_from(self._run)

    def erasure_ids(self) -> Iterable[str]:
        return self._runs.erasures.ids()

    def erase(self, erasures: Sequence[Erasure]) -> None:
        self._runs.erasures.apply(erasures)


def _read(stored: CellReader, spec: Spec, key: CellKey, held: int) -> Parcel | None:
    """The rows of a cell after the version `held` if they are still apart, and else the whole cell."""
    if (head := stored.head(key)) is None:
        return None
    parts = stored.parts(head, held)
    return Parcel(key, head.version, encode_parts(spec, key, parts), base=parts[0].since, rows=parts[-1].n)
