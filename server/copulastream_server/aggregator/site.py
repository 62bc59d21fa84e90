"""A site's merged cells, as the outbox of one sender."""

import secrets
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey, Spec
from copulastream.codec.table import encode_cell
from copulastream.errors import InvalidInputError
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.aggregator import Aggregator
from copulastream_server.aggregator.index import CellEntry, StreamState
from copulastream_server.aggregator.pieces import DamagedCellError
from copulastream_server.aggregator.standing import standing_of
from copulastream_server.aggregator.status import senders_in_brief
from copulastream_server.aggregator.store import ContributionRecord, Piece, Reads
from copulastream_server.lineage import Lineage
from copulastream_server.link.erasure import Erasure
from copulastream_server.link.outbox import Change, Held, Outbox, Parcel, Place, Sender
from copulastream_wire.errors import UnknownStreamError

_NOTHING = Lineage({})
_EMPTY = _NOTHING.fingerprint(0)


class _Sent(NamedTuple):
    """The last version of a cell that was read out, and how many rows each contribution had then seen."""

    version: int
    seen: Mapping[int, int]


class SiteOutbox(Outbox):
    """Its versions are never stored. They continue above those that upstream holds on connecting,
    so a state folder that was restored from a backup cannot reuse one.

    Unless `sends_rows`, held rows are folded into summaries before they leave.
    """

    def __init__(self, aggregator: Aggregator, address: str, *, sends_rows: bool = False) -> None:
        self._aggregator, self._store, self._index = aggregator, aggregator.store, aggregator.index
        self.sender = Sender.site(self._store.folder.id, secrets.token_hex(8), address)
        self._sends_rows = sends_rows
        self._version = 0
        # For each cell, the last version given out and what it stands for.
        self._cells: dict[str, dict[CellKey, Held]] = {}
        # The stamp of each stream, or None for a dropped one, as of which `_cells` is up to date.
        self._stamps: dict[str, int | None] = {}
        self._newest: dict[str, int] = {}
        self._sent: dict[Place, _Sent] = {}
        # The spec of the cells that were read last, if they have yet to be pushed.
        self._specs_read: dict[str, Spec] = {}

    def resume(self, held: Mapping[Place, Held]) -> None:
        self._version = max([self._version, *(each.version for each in held.values())])
        self._cells, self._stamps = {}, {}
        for (stream, key), each in held.items():
            self._cells.setdefault(stream, {})[key] = each
        self._newest = dict.fromkeys(self._cells, self._version)
        self._sent = {place: sent for place, sent in self._sent.items() if place in held}

    def changed(self, since: int) -> Iterable[Change]:
        streams = self._store.streams
        for stream in sorted(streams.keys() | self._cells.keys()):
            if self._stamps.get(stream, -1) != (streams[stream].stamp if stream in streams else None):
                self._compare(stream)
        return [
            Change(stream, key, held.version, held.rows)
            for stream, cells in self._cells.items()
            if self._newest.get(stream, 0) > since
            for key, held in cells.items()
            if held.version > since
        ]

    def spec(self, stream: str) -> Spec | None:
        return self._specs_read.pop(stream, None) or self._store.spec(stream)

    def rolled(self, stream: str) -> Rolled:
        with self._store.read() as reads:  # The mirror in memory may be behind what was just read.
            info = reads.stream(stream)
        return Rolled() if info is None else info.rolled

    def roll_up(self, stream: str, rolled: Rolled) -> None:
        self._aggregator.roll_up(stream, rolled)

    def follow(self, stream: str, altered: Spec) -> None:
        self._aggregator.alterations.follow(stream, altered, with_accuracy=False)

    def parcels(self, stream: str, held: Mapping[CellKey, int]) -> Iterator[Parcel]:
        # A cell may have changed since `changed`, so each parcel gets a version of its own.
        remaining = dict(held)
        while remaining:
            try:
                with self._index.open(stream) as (state, reads):
                    self._specs_read[stream] = state.info.spec
                    for parcel in self._read(state, reads, dict(remaining)):
                        del remaining[parcel.key]
                        yield parcel
                return
            except DamagedCellError:
                continue  # The damaged contribution has been set aside, and the next state is without it.
            except UnknownStreamError:
                yield from (self._emptied(stream, key) for key in remaining)
                return

    def reports(self) -> Mapping[str, pb.SiteReport]:
        roster, reports = self._aggregator.roster, {}
        # A stream of which this site has taken nothing is reported too, since upstream may have it.
        lacking = {stream for presence in roster.senders().values() for stream in presence.lacking()}
        for stream in lacking | roster.losses.keys() | self._store.streams.keys():
            state = None
            with suppress(UnknownStreamError):
                state = self._index.state(stream)
            heard, omissions, pending = standing_of(roster, stream, state)
            quietest = None if heard is None else max(0.0, time.time() - heard)
            reports[stream] = pb.SiteReport(
                quietest_seconds=quietest, omissions=omissions, pending_rows=pending
            )
        for stream, names in self._aggregator.erasures.waiting().items():
            reports.setdefault(stream, pb.SiteReport()).erasing.extend(names)
        return reports

    def erasure_ids(self) -> Iterable[str]:
        # One that a stop has cut short must be through before any cell is read for upstream.
        self._aggregator.erasures.finish_deleting()
        return self._aggregator.erasures.ids()

    def erase(self, erasures: Sequence[Erasure]) -> None:
        self._aggregator.erasures.learn(erasures)

    def senders(self) -> Sequence[pb.SenderStatus]:
        return senders_in_brief(self._aggregator)

    def _read(self, state: StreamState, reads: Reads, held: Mapping[CellKey, int]) -> Iterator[Parcel]:
        entries = {key: state.entries[key] for key in held if key in state.entries}
        contributions = reads.contributions_to([id for entry in entries.values() for id in entry.ids])
        pieces = reads.pieces_of([id for entry in entries.values() for id in entry.contributions])
        for key, base in held.items():
            if (entry := entries.get(key)) is None:
                if not state.info.horizon.expired(key.window) and _fits(state.info.spec, key):
                    yield self._emptied(state.name, key)
                continue
            records = [record for id in entry.ids for record in contributions[id]]
            sent = self._sent.get((state.name, key))
            if sent and sent.version == base and (later := _pieces_after(sent, entry, records, pieces)):
                summary = self._aggregator.pieces.joined(reads, state.name, state.info.spec, later)
            else:
                base, summary = 0, self._whole(state, reads, key, pieces)
            version = self._renew(state.name, key, entry.fingerprint, entry.n)
            if self._sends_rows:
                seen = {each.id: each.seen for each in records if each.id in entry.contributions}
                self._sent[state.name, key] = _Sent(version, seen)
            lineage = self._index.lineage(state.info.spec, key, records)
            lineage = replace(lineage, peers=frozenset(f"site/{id}" for id in self._aggregator.peer_ids))
            yield Parcel(key, version, summary, lineage, base, entry.n)

    def _whole(
        self, state: StreamState, reads: Reads, key: CellKey, pieces: Mapping[int, list[Piece]]
    ) -> bytes:
        entry = state.entries[key]
        stored = [piece for id in entry.contributions for piece in pieces[id]]
        if not stored:
            return b""
        if len(stored) == 1 and (self._sends_rows or not entry.held):
            return self._aggregator.pieces.data(reads, state.name, state.info.spec, stored[0])
        (cell,) = self._aggregator.merger.of(state, reads).cells([key])
        return encode_cell(cell.copy() if self._sends_rows else cell.folded())

    def _emptied(self, stream: str, key: CellKey) -> Parcel:
        self._sent.pop((stream, key), None)
        return Parcel(key, self._renew(stream, key, _EMPTY, 0), b"", _NOTHING)

    def _compare(self, stream: str) -> None:
        """Give a new version to each cell that is no longer what its last one stands for."""
        cells, earlier = self._cells.setdefault(stream, {}), self._stamps.get(stream)
        entries: Mapping[CellKey, CellEntry] = {}
        try:
            state = self._index.state(stream)
        except UnknownStreamError:
            with self._store.read() as reads:
                # A backup may be older than the stream, whose senders have yet to fill it again.
                if not reads.was_dropped(stream):
                    return
            self._stamps[stream], keys = None, list(cells)
        else:
            self._stamps[stream], entries = state.info.stamp, state.entries
            if earlier is not None and state.info.thinned <= earlier:
                keys = state.changed_after(earlier)
            else:
                # Upstream may keep windows for longer, so one that expires here is not emptied there.
                for key in [key for key in cells if state.info.horizon.expired(key.window)]:
                    del cells[key]
                    self._sent.pop((stream, key), None)
                keys = list(entries.keys() | cells.keys())
        for key in sorted(keys):
            fingerprint, rows = (entries[key].fingerprint, entries[key].n) if key in entries else (_EMPTY, 0)
            if fingerprint != (cells[key].fingerprint if key in cells else _EMPTY):
                self._renew(stream, key, fingerprint, rows)

    def _renew(self, stream: str, key: CellKey, fingerprint: bytes, rows: int) -> int:
        self._version += 1
        self._cells.setdefault(stream, {})[key] = Held(self._version, fingerprint, rows)
        self._newest[stream] = self._version
        return self._version


def _fits(spec: Spec, key: CellKey) -> bool:
    """False for the key of a cell in an earlier stream of the same name, if that had other labels."""
    try:
        spec.check_key(key)
    except InvalidInputError:
        return False
    return True


def _pieces_after(
    sent: _Sent, entry: CellEntry, records: Sequence[ContributionRecord], pieces: Mapping[int, list[Piece]]
) -> list[Piece]:
    """The increments that a cell has gained since it was sent. There are none if anything else changed."""
    if sent.seen.keys() != set(entry.contributions):
        return []
    later = []
    for record in records:
        if record.id in sent.seen and record.seen > (seen := sent.seen[record.id]):
            own = [piece for piece in pieces[record.id] if piece.seen_before >= seen]
            if not own or own[0].seen_before != seen:
                return []  # Some of the new rows have been joined with older ones.
            later += own
    return later
