"""One sender's side of the protocol, without threads or clocks."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from copulastream.cells.history import with_labels
from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.windows import NO_TIME
from copulastream.codec.table import decode_spec
from copulastream.errors import CopulaStreamError, InvalidInputError, LimitExceededError
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.lineage import distinct
from copulastream_server.link.backlog import Backlog, rolled_up
from copulastream_server.link.erasure import Erasure
from copulastream_server.link.horizon import Horizon
from copulastream_server.link.outbox import Change, Damage, Held, Outbox, Parcel
from copulastream_server.link.upstream import REFUSALS, Upstream
from copulastream_wire.errors import ConflictError, DroppedError, StreamDroppedError, UnavailableError

__all__ = ["REFUSALS", "Courier"]

log = logging.getLogger(__name__)

_ERRORS = {pb.REFUSAL_REASON_LIMIT: LimitExceededError, pb.REFUSAL_REASON_DROPPED: DroppedError}
# Pushes are modest, so that a weak connection still makes progress, and other streams get their turn.
_PUSH_BYTES = 8 * 2**20
_PUSH_CELLS = 1024


class Courier:
    """Keeps an aggregator up to date with one outbox.

    `run` is the aggregator's run with which versions were last compared, or None if they must be.
    What is refused is not pushed again until that run changes or, for one cell, until the cell does.
    `on_discard(stream)` is called when the outbox has deleted a stream that was dropped.
    """

    def __init__(
        self,
        outbox: Outbox,
        upstream: Upstream,
        on_horizon: Callable[[str, int], None],
        on_discard: Callable[[str], None] = lambda stream: None,
    ) -> None:
        self.outbox = outbox
        self.run: str | None = None
        self.version = 0
        """The outbox's version up to which its changes have been listed."""
        self.backlogs: dict[str, Backlog] = {}
        self._upstream, self._on_horizon, self._on_discard = upstream, on_horizon, on_discard
        self._reports: Mapping[str, pb.SiteReport] = {}
        self._has_news = False
        self._is_listed = False
        self._erasures = 0  # How many the outbox had applied when versions were last compared.
        self._newest: dict[str, int] = {}  # The highest version that each stream has had.
        self._rolled: dict[str, Rolled | None] = {}  # The watermarks that each backlog's keys are under.
        self._labels: dict[str, int] = {}  # And the number of labels that they have.
        self._noted: dict[str, tuple[int, int]] = {}

    def deliver(self) -> None:
        """Push all that the aggregator lacks. If its run turns out to have changed, `run` is None after."""
        self.collect()
        self.announce()
        for stream in list(self.backlogs):
            while self.run is not None and self.backlogs[stream]:
                self.push_some(stream)
        self.announce()

    def collect(self) -> None:
        """Compare versions if need be, and queue the cells that have changed."""
        if self.run is None:
            self._sync()
        elif self._is_listed and self.outbox.sender.stopped:
            return
        # Reports come first. If they say that nothing is lacking, the cells listed after them are whole.
        lacked, self._reports = _lacking(self._reports), self.outbox.reports()
        self._has_news |= lacked != _lacking(self._reports)
        changes = self._changes()
        # A new stream is listed again once its watermarks are known, in case they moved in between.
        new = {stream: self.outbox.rolled(stream) for stream in changes.keys() - self._rolled.keys()}
        self._rolled |= new
        altered = [self._note_labels(stream) for stream in changes.keys() - self._labels.keys()]
        if any(new.values()) or any(altered):
            changes = self._changes()
        if not all(map(self._has_same_cells, changes.keys() | self.backlogs.keys())):
            return
        listed = max((each.version for part in changes.values() for each in part), default=self.version)
        for stream, part in changes.items():
            self.backlogs.setdefault(stream, Backlog({}, self.version))
            self._newest[stream] = max(self._newest.get(stream, 0), *(each.version for each in part))
        for stream, backlog in self.backlogs.items():
            backlog.add(changes.get(stream, ()), listed)
            if not self._is_listed or stream in lacked:
                backlog.catch_up()
            if backlog.refusal and self.outbox.spec(stream) != backlog.refusal[1]:
                backlog.refusal = None  # The stream was dropped here, and may have been made anew.
            self._note_delivered(stream, backlog)
        self.version, self._is_listed = listed, True

    def announce(self) -> None:
        """Send a heartbeat now if it would change whether answers are complete."""
        # A response can bring a horizon, and that changes the tallies once more.
        for _ in range(2):
            if self._has_news and self.run is not None:
                self.heartbeat()

    def push_some(self, stream: str) -> None:
        """Push the next few of a stream's queued cells."""
        try:
            self._push_some(stream)
        except Exception as error:
            # Unless the connection failed, the aggregator can be told that these rows are overdue.
            if type(error) is not UnavailableError:
                self.backlogs[stream].catch_up()
                self._has_news = True
            raise

    def _push_some(self, stream: str) -> None:
        backlog = self.backlogs[stream]
        parcels = self._read(stream, backlog)
        if (spec := self.outbox.spec(stream)) is None:
            for parcel in parcels:
                if parcel.summary:
                    backlog.remove(parcel.key)
            parcels = [parcel for parcel in parcels if not parcel.summary]
        if not (parcels and self._has_same_cells(stream)):
            return
        completes = len(parcels) == len(backlog) and not backlog.is_stuck
        try:
            response = self._upstream.push_parcels(
                self.outbox.sender,
                self.run or "",
                stream,
                spec,
                parcels,
                tally=self._tally(stream, parcels),
                completes_version=self.version if completes else 0,
                rolled=self._rolled[stream],
            )
        except REFUSALS as error:
            if isinstance(error, StreamDroppedError) and self.outbox.discard(stream):
                self.forget(stream)
                self._on_discard(stream)
            else:
                self._log(stream, error)
                backlog.refusal = error, spec
            self._has_news = True
            return
        if response.rolled:
            self._roll_up(stream, response.rolled)
            self.run = None
        elif response.aggregator_run == self.run:
            self._note_response(stream, spec, parcels, response)
        else:
            self.run = None

    def heartbeat(self, publish: Collection[str] = (), *, stopped: bool = False) -> pb.HeartbeatResponse:
        """Say that the sender is alive, or has stopped, and wait until queries show the streams named."""
        sender = replace(self.outbox.sender, stopped=True) if stopped else self.outbox.sender
        request = pb.HeartbeatRequest(
            sender=sender.encode(),
            publish=publish,
            synced_run=self.run,
            reports=self._reports,
            tallies={stream: self._tally(stream) for stream in self.backlogs if self._is_listed},
            forgotten=self.outbox.forgotten(),
            senders=self.outbox.senders(),
        )
        for stream, backlog in self.backlogs.items():
            if backlog.damaged:
                omissions = request.reports[stream].omissions
                omissions[:] = distinct([*omissions, _damage_report(sender.id, backlog.damaged)])
        response = self._upstream.heartbeat(request)
        self._has_news = False
        if response.aggregator_run != self.run:
            self.run = None
        self.note_horizons(response.horizons)
        self.note_roll_ups(response.rolled)
        return response

    def note_roll_ups(self, watermarks: Mapping[str, str]) -> None:
        """Roll up the streams that upstream takes as far as it has, and then compare versions again."""
        for stream, text in watermarks.items():
            backlog = self.backlogs.get(stream)
            if backlog is not None and backlog.is_taken and not backlog.refusal:
                self._roll_up(stream, text)
                self._has_same_cells(stream)

    def note_horizons(self, horizons: Mapping[str, int]) -> None:
        """Expire windows of the streams that upstream takes. One that it refuses may only share a name."""
        for stream, start in horizons.items():
            backlog = self.backlogs.get(stream)
            if backlog is None or not backlog.is_taken or backlog.refusal:
                continue
            if Horizon(start) > backlog.horizon:
                if backlog.has_cells:
                    self._on_horizon(stream, start)
                backlog.expire(Horizon(start))
                self._has_news = True

    def forget(self, stream: str) -> None:
        """Drop all that is known of a stream which the outbox has deleted."""
        if stream in self.backlogs:
            self.backlogs[stream] = Backlog({}, self.version)
            self._labels.pop(stream, None)
            self._has_news = True

    def has_pushed(self, version: int, stream: str | None = None) -> bool:
        """Whether nothing up to `version` still waits to be pushed, in one stream or in any."""
        names = self.backlogs.keys() if stream is None else self.backlogs.keys() & {stream}
        waiting = filter(None, map(self.backlogs.__getitem__, names))
        return self.run is not None and all(backlog.pushed_version >= version for backlog in waiting)

    def refusals(self) -> dict[str, CopulaStreamError]:
        """For each stream of which something is refused, one of the reasons."""
        return {
            stream: backlog.refusal[0] if backlog.refusal else next(iter(backlog.refused.values()))
            for stream, backlog in self.backlogs.items()
            if backlog.refusal or backlog.refused
        }

    def _sync(self) -> None:
        applied = pb.ErasureIds(ids=self.outbox.erasure_ids())
        request = pb.SyncRequest(sender=self.outbox.sender.encode(), erasures=applied)
        while (parts := list(self._upstream.sync(request)))[0].other_site_run:
            request.replaces_site_run = parts[0].other_site_run
        for stream, told in {part.stream: part.altered for part in parts if part.HasField("altered")}.items():
            self.outbox.follow(stream, decode_spec(told))
        if erasures := [Erasure.decode(part.erasure) for part in parts if part.HasField("erasure")]:
            self.outbox.erase(erasures)
        # A stream that is gone on both sides keeps an empty backlog, whose tally withdraws the last one.
        held: dict[str, dict[CellKey, Held]] = {s: {} for s in (*self.backlogs, *self.outbox.erased_from())}
        for part in parts:
            for cell in part.cells:
                held.setdefault(part.stream, {})[_key(cell)] = Held(cell.version, cell.fingerprint, cell.rows)
        self._rolled, self._labels = {}, {}
        for stream, part in {part.stream: part for part in parts if part.cells}.items():
            if self._note_labels(stream) or (part.HasField("altered") and stream in self._labels):
                held[stream] = {with_labels(k, self._labels[stream]): v for k, v in held[stream].items()}
            self._roll_up(stream, part.rolled)
            rolled = self._rolled[stream] = self.outbox.rolled(stream)
            if rolled and (spec := self.outbox.spec(stream)):
                complete = None if self.outbox.sender.site_run else part.complete_version
                held[stream] = rolled_up(held[stream], spec, rolled, complete)
        self.outbox.resume({(s, key): each for s, cells in held.items() for key, each in cells.items()})
        self.backlogs = {stream: Backlog(cells) for stream, cells in held.items()}
        self._erasures = len(applied.ids) + len(erasures)
        self.run, self.version, self._is_listed, self._has_news = parts[0].aggregator_run, 0, False, True

    def _changes(self) -> dict[str, list[Change]]:
        changes = defaultdict(list)
        for change in self.outbox.changed(self.version):
            changes[change.stream].append(change)
        return changes

    def _roll_up(self, stream: str, watermarks: str) -> None:
        if not watermarks or (own := self.outbox.rolled(stream)) is None:
            return
        if (rolled := own | Rolled.parse(watermarks)) != own and (spec := self.outbox.spec(stream)):
            try:
                rolled.check(spec.windows)
            except InvalidInputError:
                return  # The two streams only share a name, and a push will be refused for its spec.
            self.outbox.roll_up(stream, rolled)

    def _note_labels(self, stream: str) -> bool:
        """Remember how many labels a stream's keys have now, and say whether it has ever been altered."""
        if (spec := self.outbox.spec(stream)) is None:
            return False
        self._labels[stream] = len(spec.by)
        return bool(spec.earlier)

    def _has_same_cells(self, stream: str) -> bool:
        """Whether the outbox's keys are as when versions were compared. If not, they must be again.

        Watermarks and labels only grow, so asking after cells have been read covers the reading too.
        """
        rolled = self.outbox.rolled(stream)
        is_same = self._rolled.setdefault(stream, rolled) == rolled
        if (spec := self.outbox.spec(stream)) and spec.earlier:
            is_same &= self._labels.setdefault(stream, len(spec.by)) == len(spec.by)
        if not is_same:
            self.run = None
        return is_same

    def _read(self, stream: str, backlog: Backlog) -> list[Parcel]:
        wanted = backlog.next_cells(_PUSH_CELLS, increments=self._upstream.takes_rows(stream))
        parcels, size = [], 0
        for each in self.outbox.parcels(stream, dict(wanted)):
            del wanted[each.key]
            if isinstance(each, Damage):
                backlog.note_damaged(*each)
                self._has_news = True
                continue
            parcels.append(each)
            if (size := size + len(each.summary)) >= _PUSH_BYTES:
                return parcels
        for key in wanted:  # These have gone from the outbox since they were listed.
            backlog.remove(key)
            self._has_news = True
        return parcels

    def _tally(self, stream: str, pushing: Collection[Parcel] = ()) -> pb.Tally:
        backlog = self.backlogs[stream]
        tally = backlog.tally(pushing)
        tally.version, tally.erasures = self._newest.get(stream, 0), self._erasures
        if backlog and not backlog.is_taken:
            tally.earlier_runs.extend(self.outbox.earlier_runs(stream))
        return tally

    def _note_response(
        self, stream: str, spec: Spec | None, parcels: list[Parcel], response: pb.PushResponse
    ) -> None:
        backlog, answered = self.backlogs[stream], dict(enumerate(parcels))
        was_stuck = bool(backlog.refused or backlog.damaged)
        for position in response.needs_whole:
            backlog.note_needs_whole(answered.pop(position).key)
        for each in response.refused:
            refusal = _ERRORS.get(each.reason, ConflictError)(each.message)
            self._log(stream, refusal)
            for position in each.positions:
                backlog.note_refused(answered.pop(position), refusal)
        for parcel in answered.values():
            backlog.note_stored(parcel)
        backlog.is_taken = True
        self._has_news |= was_stuck or backlog.is_stuck
        if response.HasField("horizon"):
            self.note_horizons({stream: response.horizon})
        if spec is not None and response.HasField("hold_rows") and response.hold_rows != spec.hold_rows:
            self.outbox.note_hold_rows(stream, response.hold_rows)
        self._note_delivered(stream, backlog)
        if response.HasField("altered"):
            self.outbox.follow(stream, decode_spec(response.altered))
            self._has_same_cells(stream)

    def _note_delivered(self, stream: str, backlog: Backlog) -> None:
        if backlog.has_cells and not backlog.is_stuck:
            figures = backlog.pushed_version, backlog.held_rows
            if self._noted.get(stream) != figures:
                self.outbox.note_delivered(stream, *figures)
                self._noted[stream] = figures

    def _log(self, stream: str, error: CopulaStreamError) -> None:
        if stream not in self.refusals():
            log.warning(
                "%s refuses %s from %s: %s", self._upstream.address, stream, self.outbox.sender.id, error
            )


def _lacking(reports: Mapping[str, pb.SiteReport]) -> set[str]:
    return {stream for stream, report in reports.items() if report.omissions}


def _damage_report(sender: str, damaged: Mapping[CellKey, str]) -> str:
    cause = next(iter(damaged.values()))
    return f"{sender} cannot read {len(damaged):,} of its cells, so their newest rows are missing: {cause}."


def _key(cell: pb.HeldCell) -> CellKey:
    key = cell.key
    return CellKey(tuple(key.labels), key.window_start if key.HasField("window_start") else NO_TIME)
