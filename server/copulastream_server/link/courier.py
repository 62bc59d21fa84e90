"""One sender's side of the protocol, without threads or clocks."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace

from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.windows import NO_TIME
from copulastream.errors import (
    CopulaStreamError,
    CorruptSummaryError,
    IncompatibleSummaryError,
    InvalidInputError,
    LimitExceededError,
)
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.link.horizon import Horizon
from copulastream_server.link.outbox import Held, Outbox, Parcel, Place
from copulastream_server.link.upstream import Upstream, push_requests
from copulastream_wire.errors import ConflictError, DroppedError, StreamDroppedError

log = logging.getLogger(__name__)

REFUSALS = (InvalidInputError, IncompatibleSummaryError, CorruptSummaryError, ConflictError)
"""The errors that pushing the same again cannot cure. Any other is worth another try."""

_ERRORS = {pb.REFUSAL_REASON_LIMIT: LimitExceededError, pb.REFUSAL_REASON_DROPPED: DroppedError}
_PUSH_BYTES = 8 * 2**20
_PUSH_CELLS = 1024


class Courier:
    """Keeps an aggregator up to date with one outbox.

    `run` is the aggregator's run with which versions were last compared, or None if they must be.
    What is refused is not pushed again until that run changes or, for one cell, until the cell does.
    """

    def __init__(self, outbox: Outbox, upstream: Upstream, on_horizon: Callable[[str, int], None]) -> None:
        self.outbox = outbox
        self.run: str | None = None
        self._upstream = upstream
        self._on_horizon = on_horizon
        # Every change up to this version is held upstream, refused or expired.
        self._settled = 0
        # The versions above that which upstream is known to hold.
        self._held: dict[Place, int] = {}
        self._refused_streams: dict[str, tuple[CopulaStreamError, Spec | None]] = {}
        self._refused_cells: dict[Place, CopulaStreamError] = {}
        self._horizons: dict[str, Horizon] = {}
        # The streams in which the outbox has had cells since versions were compared.
        self._streams: set[str] = set()

    def refusals(self) -> dict[str, CopulaStreamError]:
        """For each stream of which something is refused, one of the reasons."""
        whole = {stream: error for stream, (error, _) in self._refused_streams.items()}
        return {stream: error for (stream, _), error in self._refused_cells.items()} | whole

    def deliver(self) -> None:
        """Push what the aggregator lacks. If its run turns out to have changed, `run` is None after."""
        if self.run is None:
            self._sync()
        for stream, (_, spec) in list(self._refused_streams.items()):
            if self.outbox.spec(stream) != spec:  # It was dropped here, and may have been made anew.
                del self._refused_streams[stream]
                self._settled = 0
        changes = list(self.outbox.changed(self._settled))
        self._streams.update(change.stream for change in changes)
        lacking = defaultdict(list)
        for stream, key, version in changes:
            if version > self._held.get((stream, key), 0) and not self._expired(stream, key):
                lacking[stream].append(key)
        for stream, keys in lacking.items():
            for parcels in self._batches(stream, keys):
                self._push(stream, parcels)
                if self.run is None:
                    return
        self._settled = max((change.version for change in changes), default=self._settled)
        self._held = {place: version for place, version in self._held.items() if version > self._settled}

    def heartbeat(self, publish: Collection[str] = (), *, stopped: bool = False) -> pb.HeartbeatResponse:
        """Say that the sender is alive, or has stopped, and wait until queries show the streams named."""
        sender = replace(self.outbox.sender, stopped=True) if stopped else self.outbox.sender
        request = pb.HeartbeatRequest(sender=sender.encode(), publish=publish, reports=self.outbox.reports())
        response = self._upstream.heartbeat(request)
        if response.aggregator_run != self.run:
            self.run = None
        self.note_horizons(response.horizons)
        return response

    def note_horizons(self, horizons: Mapping[str, int]) -> None:
        """Expire windows of the streams that upstream takes. One that it refuses may be a mere namesake."""
        for stream, horizon in horizons.items():
            if stream in self._streams and stream not in self._refused_streams:
                self._expire(stream, horizon)

    def _sync(self) -> None:
        request = pb.SyncRequest(sender=self.outbox.sender.encode())
        while (parts := list(self._upstream.sync(request)))[0].other_site_run:
            request.replaces_site_run = parts[0].other_site_run
        held = {
            (part.stream, _key(cell)): Held(cell.version, cell.fingerprint)
            for part in parts
            for cell in part.cells
        }
        self.outbox.resume(held)
        self._settled, self._held = 0, {place: each.version for place, each in held.items()}
        self._refused_streams, self._refused_cells, self._horizons, self._streams = {}, {}, {}, set()
        self.run = parts[0].aggregator_run

    def _batches(self, stream: str, keys: list[CellKey]) -> Iterator[list[Parcel]]:
        """The cells in pushes of a modest size, so that a weak connection still makes progress."""
        parcels: list[Parcel] = []
        size = 0
        for key in keys:
            if stream in self._refused_streams:
                return
            if (parcel := self.outbox.read(stream, key)) is not None:
                parcels.append(parcel)
                size += len(parcel.summary)
            if size >= _PUSH_BYTES or len(parcels) >= _PUSH_CELLS:
                yield parcels
                parcels, size = [], 0
        if parcels:
            yield parcels

    def _push(self, stream: str, parcels: list[Parcel]) -> None:
        sender, spec = self.outbox.sender, self.outbox.spec(stream)
        if spec is None:
            parcels = [parcel for parcel in parcels if not parcel.summary]
        try:
            response = self._upstream.push(push_requests(sender, self.run or "", stream, spec, parcels))
        except REFUSALS as error:
            if not (isinstance(error, StreamDroppedError) and self.outbox.discard(stream)):
                self._log(stream, error)
                self._refused_streams[stream] = error, spec
            return
        if response.aggregator_run != self.run:
            self.run = None
            return
        refused: dict[Place, CopulaStreamError] = {}
        for each in response.refused:
            refusal = _ERRORS.get(each.reason, ConflictError)(each.message)
            self._log(stream, refusal)
            refused |= {(stream, parcels[position].key): refusal for position in each.positions}
        for parcel in parcels:
            self._held[stream, parcel.key] = parcel.version
            self._refused_cells.pop((stream, parcel.key), None)
        self._refused_cells |= refused
        if response.HasField("horizon"):
            self._expire(stream, response.horizon)

    def _log(self, stream: str, error: CopulaStreamError) -> None:
        if stream not in self.refusals():
            log.warning(
                "%s refuses %s from %s: %s", self._upstream.address, stream, self.outbox.sender.id, error
            )

    def _expired(self, stream: str, key: CellKey) -> bool:
        return self._horizons.get(stream, Horizon()).expired(key.window)

    def _expire(self, stream: str, horizon: int) -> None:
        if Horizon(horizon) > self._horizons.get(stream, Horizon()):
            self._on_horizon(stream, horizon)
            self._horizons[stream] = Horizon(horizon)
            self._refused_cells = {p: e for p, e in self._refused_cells.items() if not self._expired(*p)}


def _key(cell: pb.HeldCell) -> CellKey:
    key = cell.key
    return CellKey(tuple(key.labels), key.window_start if key.HasField("window_start") else NO_TIME)
