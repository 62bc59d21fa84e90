"""What is known of a stream's cells without decoding them, kept up with the store."""

import threading
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from copulastream.cells.spec import CellKey
from copulastream_server.aggregator.overlap import Contribution, Settlement, settle
from copulastream_server.aggregator.store import (
    CellRecord,
    ContributionRecord,
    HoldingRecord,
    Reads,
    Store,
    StreamInfo,
)
from copulastream_server.lineage import distinct
from copulastream_server.link.outbox import SenderKind


class CellEntry(NamedTuple):
    """One cell, with its overlaps settled. The numbers are those of the contributions that count."""

    id: int
    stamp: int
    n: int
    seen: int
    decoded_bytes: int
    """Estimated from the largest contribution, since their merge is about that size."""
    sources: frozenset[str]
    uploads: frozenset[tuple[str, int]]
    """Those of the sources that are uploads, with their versions."""
    omissions: tuple[str, ...]
    uncounted: tuple[tuple[str, int], ...]
    """The senders whose contributions do not count, with their rows."""
    fingerprint: bytes
    """Of the cell as this aggregator would push it."""


@dataclass(frozen=True)
class StreamState:
    """One committed state of a stream. It never changes, and outlives the snapshot that it was read from."""

    name: str
    info: StreamInfo
    entries: Mapping[CellKey, CellEntry]
    holdings: Mapping[str, HoldingRecord]
    """By sender."""
    _changes: dict[int, list[CellKey]] = field(default_factory=dict, init=False)

    def changed_after(self, stamp: int) -> list[CellKey]:
        """The cells that are new or different since then. Deleted ones show only in `info.thinned`."""
        if stamp not in self._changes:
            self._changes[stamp] = [key for key, entry in self.entries.items() if entry.stamp > stamp]
        return self._changes[stamp]


class _Newest:
    """The newest state of one stream that has been read, and the lock that guards it."""

    def __init__(self) -> None:
        self.state: StreamState | None = None
        self.lock = threading.Lock()


class Index:
    """Gives the newest state of a stream, by reading only the cells that changed since the last one."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._newest: dict[str, _Newest] = {}

    @contextmanager
    def open(self, stream: str) -> Iterator[tuple[StreamState, Reads]]:
        """The stream's newest state, and a snapshot of the store that holds its summaries."""
        self._store.stream(stream)
        newest = self._newest.setdefault(stream, _Newest())
        with ExitStack() as stack:
            # The snapshot is taken under the lock, so that the state only ever moves forward.
            with newest.lock:
                reads = stack.enter_context(self._store.read())
                if (info := reads.stream(stream)) is None:
                    raise self._store.unknown(stream)
                if (state := newest.state) is None or state.info.stamp != info.stamp:
                    state = newest.state = self._read(reads, stream, info, state)
            yield state, reads

    def state(self, stream: str) -> StreamState:
        with self.open(stream) as (state, _):
            return state

    def tidy(self) -> None:
        """Let go of streams that are gone."""
        for stream in self._newest.copy().keys() - self._store.streams.keys():
            self._newest.pop(stream, None)

    def settle(self, contributions: Sequence[ContributionRecord]) -> Settlement:
        """Which contributions to a cell count, and the lineage of their merge as it leaves here."""
        own_id = self._store.folder.id
        offered = (Contribution(each.sender, each.n, each.lineage) for each in contributions)
        settlement = settle(offered, f"aggregator {own_id}")
        if not (lineage := settlement.lineage).coverage:
            return settlement
        return replace(settlement, lineage=replace(lineage, path=lineage.path | {own_id}))

    def _read(self, reads: Reads, stream: str, info: StreamInfo, earlier: StreamState | None) -> StreamState:
        entries, since = (dict(earlier.entries), earlier.info.stamp) if earlier else ({}, -1)
        changed = {cell.key: self._entry(cell) for cell in reads.cells_changed_after(stream, since)}
        if entries and info.thinned > since:
            # A deleted cell shows only by its absence, and its id may since have gone to a new one.
            unchanged = reads.cell_ids(stream) - {entry.id for entry in changed.values()}
            entries = {key: entry for key, entry in entries.items() if entry.id in unchanged}
        holdings = {each.sender: each for each in reads.holdings_in(stream)}
        return StreamState(stream, info, entries | changed, holdings)

    def _entry(self, cell: CellRecord) -> CellEntry:
        settlement = self.settle(cell.contributions)
        lineage, senders = settlement.lineage, {each.sender for each in settlement.counted}
        counted = [each for each in cell.contributions if each.sender in senders]
        uploads = (each for each in lineage.coverage.items() if SenderKind.of(each[0]) is SenderKind.UPLOAD)
        return CellEntry(
            cell.id,
            cell.stamp,
            settlement.rows,
            sum(each.seen for each in counted),
            max((each.decoded_bytes for each in counted), default=0),
            _shared(frozenset(lineage.coverage)),
            _shared(frozenset(uploads)),
            lineage.omissions,
            tuple((each.sender, each.n) for each in cell.contributions if each.sender not in senders),
            lineage.fingerprint(settlement.rows),
        )


def count_sources(entries: Iterable[CellEntry]) -> int:
    return len(frozenset().union(*{entry.sources for entry in entries}))


def omissions_of(entries: Collection[CellEntry]) -> tuple[str, ...]:
    """Why an answer over these cells may not count each row once."""
    sentences = [sentence for entry in entries for sentence in entry.omissions]
    # Overlaps are settled cell by cell, but a new version of an upload may move rows between cells.
    uploads = sorted(frozenset().union(*{entry.uploads for entry in entries}))
    sentences += [
        f"Some cells hold version {older} of {source} and others version {newer}, so rows that changed "
        "cells may count twice. Push the newest version to each aggregator that holds one."
        for (source, older), (other, newer) in pairwise(uploads)
        if source == other
    ]
    return distinct(sentences)


@lru_cache(maxsize=64)
def _shared(sources: frozenset[Any]) -> frozenset[Any]:
    """An equal set that is already in memory. Neighbouring cells mostly have the same sources."""
    return sources
