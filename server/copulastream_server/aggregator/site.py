"""A site's merged cells, as the outbox of one sender."""

import secrets
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress

from copulastream.cells.spec import CellKey, Spec
from copulastream.codec.table import encode_cell
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.aggregator import Aggregator
from copulastream_server.aggregator.index import StreamState
from copulastream_server.aggregator.store import Reads
from copulastream_server.lineage import Lineage
from copulastream_server.link.outbox import Change, Held, Outbox, Parcel, Place, Sender
from copulastream_wire.errors import UnknownStreamError

_NOTHING = Lineage({})
_EMPTY = _NOTHING.fingerprint(0)


class SiteOutbox(Outbox):
    """Its versions are never stored. They continue above those that upstream holds on connecting,
    so a state folder that was restored from a backup cannot reuse one.
    """

    def __init__(self, aggregator: Aggregator, address: str) -> None:
        self._store, self._index = aggregator.store, aggregator.index
        self._merger, self._roster = aggregator.merger, aggregator.roster
        self.sender = Sender.site(self._store.folder.id, secrets.token_hex(8), address)
        self._version = 0
        # For each cell, the last version given out and what it stands for.
        self._cells: dict[str, dict[CellKey, Held]] = {}
        # The stamp of each stream, or None for a dropped one, as of which `_cells` is up to date.
        self._stamps: dict[str, int | None] = {}
        self._newest: dict[str, int] = {}

    def resume(self, held: Mapping[Place, Held]) -> None:
        self._version = max([self._version, *(each.version for each in held.values())])
        self._cells, self._stamps = {}, {}
        for (stream, key), each in held.items():
            self._cells.setdefault(stream, {})[key] = each
        self._newest = dict.fromkeys(self._cells, self._version)

    def changed(self, since: int) -> Iterable[Change]:
        streams = self._store.streams
        for stream in sorted(streams.keys() | self._cells.keys()):
            if self._stamps.get(stream, -1) != (streams[stream].stamp if stream in streams else None):
                self._compare(stream)
        return [
            Change(stream, key, held.version)
            for stream, cells in self._cells.items()
            if self._newest.get(stream, 0) > since
            for key, held in cells.items()
            if held.version > since
        ]

    def spec(self, stream: str) -> Spec | None:
        return self._store.spec(stream)

    def read(self, stream: str, key: CellKey) -> Parcel | None:
        # The cell may have changed since `changed`, so it gets a version of its own.
        summary, lineage, fingerprint = b"", _NOTHING, _EMPTY
        with suppress(UnknownStreamError), self._index.open(stream) as (state, reads):
            if state.info.horizon.expired(key.window):
                return None
            if key in state.entries:
                summary, lineage = self._outgoing(state, reads, key)
                fingerprint = state.entries[key].fingerprint
        return Parcel(key, self._renew(stream, key, fingerprint), summary, lineage)

    def reports(self) -> Mapping[str, pb.SiteReport]:
        reports = {}
        for stream in self._store.streams:
            with suppress(UnknownStreamError):
                heard, omissions = self._roster.standing(self._index.state(stream))
                quietest = None if heard is None else max(0.0, time.time() - heard)
                reports[stream] = pb.SiteReport(quietest_seconds=quietest, omissions=omissions)
        return reports

    def _outgoing(self, state: StreamState, reads: Reads, key: CellKey) -> tuple[bytes, Lineage]:
        contributions = reads.contributions_to(state.entries[key].id)
        settlement = self._index.settle(contributions)
        senders = {each.sender for each in settlement.counted}
        counted = [each for each in contributions if each.sender in senders and each.seen]
        if len(counted) > 1:
            return encode_cell(self._merger.cell(state, reads, key)), settlement.lineage
        return (reads.summary(counted[0].id) if counted else b""), settlement.lineage

    def _compare(self, stream: str) -> None:
        """Give a new version to each cell that is no longer what its last one stands for."""
        cells = self._cells.setdefault(stream, {})
        try:
            state = self._index.state(stream)
            self._stamps[stream] = state.info.stamp
            now = {key: entry.fingerprint for key, entry in state.entries.items()}
            # Upstream may keep windows for longer, so one that expires here is not emptied there.
            for key in [key for key in cells if state.info.horizon.expired(key.window)]:
                del cells[key]
        except UnknownStreamError:
            with self._store.read() as reads:
                # A backup may be older than the stream, whose senders have yet to fill it again.
                if not reads.was_dropped(stream):
                    return
            self._stamps[stream], now = None, {}
        for key in sorted(now.keys() | cells.keys()):
            fingerprint = now.get(key, _EMPTY)
            if fingerprint != (cells[key].fingerprint if key in cells else _EMPTY):
                self._renew(stream, key, fingerprint)

    def _renew(self, stream: str, key: CellKey, fingerprint: bytes) -> int:
        self._version += 1
        self._cells.setdefault(stream, {})[key] = Held(self._version, fingerprint)
        self._newest[stream] = self._version
        return self._version
