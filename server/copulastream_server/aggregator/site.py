"""A site's merged cells, as the outbox of one sender."""

import secrets
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress

from copulastream.cells.spec import CellKey, Spec
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.drops import was_dropped
from copulastream_server.aggregator.reading import Reader
from copulastream_server.aggregator.roster import Roster
from copulastream_server.lineage import Lineage
from copulastream_server.link.outbox import Change, Held, Outbox, Parcel, Place, Sender
from copulastream_wire.errors import UnknownStreamError

_NOTHING = Lineage({})
_EMPTY = _NOTHING.fingerprint(0)


class SiteOutbox(Outbox):
    """Its versions are never stored. They continue above those that upstream holds on connecting,
    so a state folder that was restored from a backup cannot reuse one.
    """

    def __init__(self, reader: Reader, roster: Roster, address: str) -> None:
        self._reader, self._roster, self._store = reader, roster, reader.store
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
        with suppress(UnknownStreamError), self._reader.open(stream) as reading:
            if reading.info.expired(key.window):
                return None
            if key in reading.entries:
                (summary, lineage), fingerprint = reading.outgoing(key), reading.entries[key].fingerprint
        return Parcel(key, self._renew(stream, key, fingerprint), summary, lineage)

    def reports(self) -> Mapping[str, pb.SiteReport]:
        reports = {}
        for stream, (heard, omissions) in self._roster.standings(self._store.streams).items():
            quietest = None if heard is None else max(0.0, time.time() - heard)
            reports[stream] = pb.SiteReport(quietest_seconds=quietest, omissions=omissions)
        return reports

    def _compare(self, stream: str) -> None:
        """Give a new version to each cell that is no longer what its last one stands for."""
        cells = self._cells.setdefault(stream, {})
        try:
            with self._reader.open(stream) as reading:
                self._stamps[stream] = reading.info.stamp
                now = {key: entry.fingerprint for key, entry in reading.entries.items()}
            # Upstream may keep windows for longer, so one that expires here is not emptied there.
            for key in [key for key in cells if reading.info.expired(key.window)]:
                del cells[key]
        except UnknownStreamError:
            with self._store.folder.snapshot() as db:
                # A backup may be older than the stream, whose senders have yet to fill it again.
                if not was_dropped(db, stream):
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
