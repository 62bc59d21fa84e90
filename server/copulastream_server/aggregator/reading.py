"""One committed state of a stream: its cells with their overlaps settled, and merges of them."""

import sqlite3
import threading
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

from copulastream.cells.cell import TUPLE_BYTES, Cell
from copulastream.cells.plan import Tree, arrange, arrange_cells, merge_parts
from copulastream.cells.spec import CellKey
from copulastream.codec.table import decode_cell, encode_cell
from copulastream.state import PairState
from copulastream_server.aggregator.cache import Cache
from copulastream_server.aggregator.overlap import Contribution, settle
from copulastream_server.aggregator.schema import stored_key, stored_lineage
from copulastream_server.aggregator.store import Store, StreamInfo, stream_info
from copulastream_server.lineage import Lineage, distinct

_LEAF_BYTES = 150
"""The memory of one leaf of a tree that names a kept merge."""


class CellEntry(NamedTuple):
    """What is known of a cell without decoding it. The counts are of the contributions that count."""

    id: int
    stamp: int
    n: int
    seen: int
    decoded_bytes: int
    """Of the largest of them, which their merge is much like."""
    sources: frozenset[str]
    uploads: frozenset[tuple[str, int]]
    """Those of the sources that are uploads, with their versions."""
    omissions: tuple[str, ...]
    uncounted: tuple[tuple[str, int], ...]
    """The other senders, with their rows."""
    fingerprint: bytes
    """Of the cell as this aggregator would push it."""


class _Stored(NamedTuple):
    id: int
    n: int
    seen: int
    decoded_bytes: int


@dataclass
class _Index:
    """The entries of a stream as of `stamp`. The mapping is replaced, never changed."""

    stamp: int = -1
    entries: Mapping[CellKey, CellEntry] = field(default_factory=dict)
    lock: threading.Lock = field(default_factory=threading.Lock)


class Reader:
    """Opens readings, which never wait for a write, and keeps what they decode and merge."""

    def __init__(self, store: Store, cache_bytes: int) -> None:
        self.store = store
        # Apart, so that decoding many cells once cannot push out the merges that spare doing it again.
        self.decoded, self.merged = Cache(cache_bytes // 2), Cache(cache_bytes // 2)
        self.merges = 0
        """How many summaries have gone into merges so far."""
        self._indexes: dict[str, _Index] = {}

    @contextmanager
    def open(self, stream: str) -> Iterator["Reading"]:
        self.store.stream(stream)
        index = self._indexes.setdefault(stream, _Index())
        with ExitStack() as stack:
            # The snapshot is taken under the lock, so that the index only ever moves forward.
            with index.lock:
                db = stack.enter_context(self.store.folder.snapshot())
                if (info := stream_info(db, stream)) is None:
                    raise self.store.unknown(stream)
                (thinned,) = db.execute("SELECT thinned FROM streams WHERE name = ?", (stream,)).fetchone()
                reading = Reading(self, db, stream, info, thinned)
                if info.stamp != index.stamp:
                    index.entries, index.stamp = reading.catch_up(index.entries, index.stamp), info.stamp
                reading.entries = index.entries
            yield reading

    def offer(self, stream: str, key: CellKey, sender: str, contribution: int, cell: Cell) -> None:
        """Keep a cell that was decoded to be checked, as it is about to be merged."""
        self.decoded.put((stream, key, sender), contribution, cell, cell.nbytes)

    def tidy(self, idle_seconds: float) -> None:
        """Let go of cold cells, and of streams that are gone."""
        self.decoded.evict_idle(idle_seconds)
        self.merged.evict_idle(idle_seconds)
        for stream in list(self._indexes):
            if stream not in self.store.streams:
                self._indexes.pop(stream, None)


class Reading:
    """A stream in one snapshot of the store. `thinned` is the last stamp at which it lost cells."""

    def __init__(
        self, reader: Reader, db: sqlite3.Connection, stream: str, info: StreamInfo, thinned: int
    ) -> None:
        self.db, self.stream, self.info, self.thinned = db, stream, info, thinned
        self.entries: Mapping[CellKey, CellEntry] = {}
        self._reader, self._spec = reader, info.spec
        self._changed: dict[int, list[CellKey]] = {}
        self._last_settled: tuple[int, dict[str, _Stored], set[str], Lineage] | None = None

    def catch_up(self, entries: Mapping[CellKey, CellEntry], stamp: int) -> dict[CellKey, CellEntry]:
        """The entries of this snapshot, given those as of an earlier stamp."""
        query = "SELECT id, labels, start, stamp FROM cells WHERE stream = ? AND stamp > ?"
        # Cells that were deleted show only by their absence.
        current, since = ({}, -1) if self.thinned > stamp else (dict(entries), stamp)
        for id, labels, start, changed in self.db.execute(query, (self.stream, since)).fetchall():
            key = stored_key(labels, start)
            current[key] = entries[key] if changed <= stamp else self._entry(id, changed)
        return current

    def changed_since(self, stamp: int) -> list[CellKey]:
        if stamp not in self._changed:
            self._changed[stamp] = [key for key, entry in self.entries.items() if entry.stamp > stamp]
        return self._changed[stamp]

    def cell(self, key: CellKey) -> Cell:
        """The merge of the contributions that count."""
        counted = self._counted(key)

        def decode(sender: str) -> Cell:
            stored = counted[sender]
            cell = self._reader.decoded.get((self.stream, key, sender), stored.id)
            if cell is None:
                cell = decode_cell(self._summary(stored), self._spec, limit=stored.decoded_bytes)
                self._reader.offer(self.stream, key, sender, stored.id, cell)
            return cell

        ids = {sender: stored.id for sender, stored in counted.items()}
        return self._fold(
            arrange(list(counted)), key, ids, decode, lambda cells: Cell.merge(cells, self._spec)
        )

    def pair(self, keys: Sequence[CellKey], pair: int) -> PairState:
        """The state of one pair over these cells."""
        stamps = {key: self.entries[key].stamp for key in keys}
        return self._fold(
            arrange_cells(keys),
            pair,
            stamps,
            lambda key: self.cell(key).state(pair),
            lambda states: merge_parts(states, self._spec.accuracy),
        )

    def outgoing(self, key: CellKey) -> tuple[bytes, Lineage]:
        """The cell as a site pushes it."""
        counted = list(self._counted(key).values())
        lineage = self._settle(self.entries[key].id)[2]
        if len(counted) > 1:
            return encode_cell(self.cell(key)), lineage
        return (self._summary(counted[0]) if counted else b""), lineage

    def _fold(
        self,
        tree: Tree,
        scope: Hashable,
        stamps: Mapping[Any, int],
        leaf: Callable[[Any], Any],
        merge: Callable[[list[Any]], Any],
    ) -> Any:
        """`tree.fold`, reusing each branch under which nothing has changed.

        Whatever changes takes a stamp above all before it, so the highest among given leaves names
        their whole state.
        """
        if not tree.parts:
            return leaf(tree.leaves[0]) if tree.leaves else merge([])
        slot, stamp = (self.stream, scope, tree), max(map(stamps.__getitem__, tree.leaves))
        if (merged := self._reader.merged.get(slot, stamp)) is None:
            merged = merge([self._fold(part, scope, stamps, leaf, merge) for part in tree.parts])
            size = merged.nbytes if isinstance(merged, Cell) else TUPLE_BYTES * merged.tuples
            self._reader.merged.put(slot, stamp, merged, size + _LEAF_BYTES * len(tree.leaves))
            self._reader.merges += len(tree.parts)
        return merged

    def _summary(self, stored: _Stored) -> bytes:
        return self.db.execute("SELECT summary FROM contributions WHERE id = ?", (stored.id,)).fetchone()[0]

    def _counted(self, key: CellKey) -> dict[str, _Stored]:
        """The contributions that count and have seen rows, in the order of their senders."""
        stored, counted, _ = self._settle(self.entries[key].id)
        return {sender: stored[sender] for sender in sorted(counted) if stored[sender].seen}

    def _settle(self, cell: int) -> tuple[dict[str, _Stored], set[str], Lineage]:
        """A cell's contributions by sender, the senders that count, and the lineage of their merge."""
        if self._last_settled is None or self._last_settled[0] != cell:
            columns = "sender, version, lineage, id, n, seen, decoded_bytes"
            query = f"SELECT {columns} FROM contributions WHERE cell = ?"
            rows = self.db.execute(query, (cell,)).fetchall()
            stored = {row[0]: _Stored(*row[3:]) for row in rows}
            own_id = self._reader.store.folder.id
            offered = (Contribution(row[0], stored[row[0]].n, stored_lineage(*row[:3])) for row in rows)
            settlement = settle(offered, f"aggregator {own_id}")
            lineage = settlement.lineage
            if lineage.coverage:
                lineage = replace(lineage, path=lineage.path | {own_id})
            self._last_settled = cell, stored, {each.sender for each in settlement.counted}, lineage
        return self._last_settled[1:]

    def _entry(self, cell: int, stamp: int) -> CellEntry:
        stored, senders, lineage = self._settle(cell)
        counted = [stored[sender] for sender in senders]
        n = sum(each.n for each in counted)
        return CellEntry(
            cell,
            stamp,
            n,
            sum(each.seen for each in counted),
            max((each.decoded_bytes for each in counted), default=0),
            _shared(frozenset(lineage.coverage)),
            _shared(frozenset(each for each in lineage.coverage.items() if each[0].startswith("upload/"))),
            lineage.omissions,
            tuple((sender, each.n) for sender, each in stored.items() if sender not in senders and each.n),
            lineage.fingerprint(n),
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
