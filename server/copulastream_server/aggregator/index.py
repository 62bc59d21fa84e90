"""What is known of a stream's cells without decoding them, kept up with the store."""

import threading
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar, cast

from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.windows import NO_TIME
from copulastream_server.aggregator.overlap import Conflict, Contribution, Settlement, settle, shared_rows
from copulastream_server.aggregator.store import (
    CellRecord,
    ContributionRecord,
    HoldingRecord,
    Reads,
    Store,
    StreamInfo,
)
from copulastream_server.lineage import Lineage, distinct
from copulastream_server.link.outbox import SenderKind

Value = TypeVar("Value", bound=Hashable)


class Overlap(NamedTuple):
    """How the contributions to a cell overlap, in the few cells in which they do."""

    uncounted: tuple[tuple[str, int], ...]
    """The senders whose contributions do not count, with their rows."""
    shared: tuple[tuple[str, int], ...]
    """Each sender, with those of its rows that others hold too."""
    conflicts: tuple[Conflict, ...]


class CellEntry(NamedTuple):
    """One cell, with its overlaps settled. The numbers are those of the contributions that count.

    In a rolled-up window it stands for all the stored cells with its labels, whatever their lengths.
    """

    ids: tuple[int, ...]
    """Those of the stored cells."""
    stamp: int
    n: int
    seen: int
    held: int
    appended: int
    """Those of the held rows that came in increments."""
    folded: bool
    """Whether there are summaries, and not only held rows."""
    decoded_bytes: int
    senders: tuple[str, ...]
    """In order, a name for each contribution that counts and has seen rows: that of its sender, with a
    number after it if the sender has several."""
    contributions: tuple[int, ...]
    """The ids of those contributions, which stay the same while they only gain increments."""
    sources: frozenset[str]
    uploads: frozenset[tuple[str, int]]
    """Those of the sources that are uploads, with their versions."""
    omissions: tuple[str, ...]
    overlap: Overlap | None
    fingerprint: bytes
    """Of the cell as this aggregator would push it."""
    scattered: frozenset[str] = frozenset()
    """The senders that still have short cells inside this rolled-up one."""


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

    @cached_property
    def overlaps(self) -> list[Overlap]:
        return [entry.overlap for entry in self.entries.values() if entry.overlap]

    @cached_property
    def sole_rows(self) -> Mapping[str, int]:
        """For each sender, the rows that no other is known to hold, and that dropping it would lose."""
        rows = {sender: holding.n for sender, holding in self.holdings.items()}
        for overlap in self.overlaps:
            for sender, shared in overlap.shared:
                rows[sender] -= shared
        return rows

    @cached_property
    def lagging_rows(self) -> Mapping[tuple[str, str], int]:
        """For two replicas of a site, the rows that only the first has, in cells where the second counts."""
        rows: Counter[tuple[str, str]] = Counter()
        for overlap in self.overlaps:
            for each in overlap.conflicts:
                if each.is_lag:
                    held = sum(n for sender, n in overlap.uncounted if sender == each.left_out)
                    rows[each.left_out, each.counted] += held - dict(overlap.shared)[each.left_out]
        return rows

    def omissions(self, entries: Collection[CellEntry]) -> tuple[str, ...]:
        """Why an answer over these cells may not count each row once."""
        sentences = {sentence for entry in entries for sentence in entry.omissions}
        for conflict in {each for entry in entries if entry.overlap for each in entry.overlap.conflicts}:
            if conflict.is_lag:
                continue
            one, other = conflict.left_out, conflict.counted
            sentences.discard(conflict.sentence)
            sentences.add(
                f"{conflict.sentence} In {self.name}, {self.sole_rows[one]:,} rows are held only by {one}, "
                f"and {self.sole_rows[other]:,} only by {other}."
            )
        sentences.update(_mixed_uploads(frozenset().union(*{entry.uploads for entry in entries})))
        return distinct(sentences)


class _Newest:
    """The newest state of one stream that has been read, and the lock that guards it."""

    def __init__(self) -> None:
        self.state: StreamState | None = None
        self.lock = threading.Lock()


class Index:
    """Gives the newest state of a stream, by reading only the cells that changed since the last one."""

    def __init__(self, store: Store) -> None:
        self._store, self._own_path = store, frozenset([store.folder.id])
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

    def lineage(self, spec: Spec, key: CellKey, contributions: Sequence[ContributionRecord]) -> Lineage:
        """The lineage of a cell as it leaves here."""
        return self._settle(spec, key, contributions).lineage

    def _read(self, reads: Reads, stream: str, info: StreamInfo, earlier: StreamState | None) -> StreamState:
        if earlier and earlier.info.spec.by != info.spec.by:
            earlier = None  # The stream has been given a label, and so every key has changed.
        entries, since = (earlier.entries, earlier.info.stamp) if earlier else ({}, -1)
        # Expired cells may still be in the store, waiting to be deleted.
        expired = info.horizon.expired
        cells = (cell for cell in reads.cells_changed_after(stream, since) if not expired(cell.key.window))
        windows, rolled, changed, places = info.spec.windows, info.rolled, {}, set()
        watermark = rolled.end
        for cell in cells:
            if NO_TIME < cell.key.window < watermark:
                places.add(rolled.place(windows, cell.key))
            else:
                changed[cell.key] = self._entry(info.spec, cell.key, cell.stamp, [cell])
        if entries and info.thinned > since:
            # A deleted cell shows only by its absence, and its id may since have gone to a new one.
            unchanged = reads.cell_ids(stream, until_stamp=since)
            live, entries = {k: each for k, each in entries.items() if not expired(k.window)}, {}
            for key, each in live.items():
                place = rolled.place(windows, key) if earlier and rolled != earlier.info.rolled else key
                if place == key and unchanged.issuperset(each.ids):
                    entries[key] = each
                elif NO_TIME < key.window < watermark:
                    places.add(place)
            entries = {key: each for key, each in entries.items() if key not in places}
        for key, members in reads.cells_within(stream, info, places).items():
            if members:
                # Losing one of its stored cells changes it too, though none of the others has a new stamp.
                changed[key] = self._entry(info.spec, key, info.stamp, members)
        holdings = {each.sender: each for each in reads.holdings_in(stream)}
        return StreamState(stream, info, {**entries, **changed}, holdings)

    def _settle(self, spec: Spec, key: CellKey, contributions: Sequence[ContributionRecord]) -> Settlement:
        own_id = self._store.folder.id
        settlement = settle(_offered(contributions), f"aggregator {own_id}")
        lineage = settlement.lineage
        if damaged := [_damage_report(own_id, spec, key, each) for each in contributions if each.lost]:
            lineage = replace(lineage, omissions=distinct([*lineage.omissions, *damaged]))
        if lineage.coverage:
            lineage = replace(lineage, path=lineage.path | {own_id})
        return replace(settlement, lineage=lineage)

    def _entry_of_one_source(self, cell: int, stamp: int, only: ContributionRecord) -> CellEntry:
        """The same as `_entry` gives, in a third of the time. Most cells of a large table are like this."""
        senders, sources, uploads = _lone_source(only.sender, only.version)
        fingerprint = Lineage({only.sender: only.version}, self._own_path).fingerprint(only.n)
        sizes = only.n, only.seen, only.held, only.appended, bool(only.folded), only.decoded_bytes
        return CellEntry(
            (cell,), stamp, *sizes, senders, (only.id,), sources, uploads, (), None, fingerprint, _NOBODY
        )

    def _entry(self, spec: Spec, key: CellKey, stamp: int, cells: Sequence[CellRecord]) -> CellEntry:
        if len(cells) == len(cells[0].contributions) == 1 and cells[0].key == key:
            (only,) = cells[0].contributions
            if only.seen and only.encoded_lineage is None:
                return self._entry_of_one_source(cells[0].id, stamp, only)
        counted = stored = [each for cell in cells for each in cell.contributions]
        scattered = frozenset(each.sender for cell in cells if cell.key != key for each in cell.contributions)
        overlap = None
        if not scattered and all(each.encoded_lineage is None and not each.lost for each in counted):
            # Sources that push here directly cannot overlap, and most cells have no other senders.
            lineage = Lineage({each.sender: each.version for each in counted}, self._own_path)
        else:
            settlement = self._settle(spec, key, counted)
            lineage, senders = settlement.lineage, {each.sender for each in settlement.counted}
            counted = [each for each in counted if each.sender in senders]
            if uncounted := [(e.sender, e.n) for e in stored if e.seen and e.sender not in senders]:
                shared = shared_rows(_offered(stored))
                overlap = Overlap(tuple(uncounted), tuple(shared.items()), settlement.conflicts)
        counted = sorted((each for each in counted if each.seen), key=attrgetter("sender"))
        ids, names, _, ns, seens, helds, appended, folded, sizes, *_ = (
            tuple(zip(*counted, strict=True)) or _NONE
        )
        if len(set(names)) < len(names):
            names = tuple(f"{name} {place}" for place, name in enumerate(names))
        sources = _shared(frozenset(lineage.coverage))
        return CellEntry(
            tuple(cell.id for cell in cells),
            stamp,
            sum(ns),
            sum(seens),
            sum(helds),
            sum(appended),
            any(folded),
            # Held rows add up, while a merge of summaries is about the size of the largest.
            sum(sizes) if any(helds) else max(sizes, default=0),
            _shared(names),
            ids,
            sources,
            _shared(frozenset((source, lineage.coverage[source]) for source in _uploads_among(sources))),
            lineage.omissions,
            overlap,
            lineage.fingerprint(sum(ns)),
            _shared(scattered),
        )


_NOBODY: frozenset[str] = frozenset()
_NONE: tuple[tuple[Any, ...], ...] = ((),) * len(ContributionRecord._fields)


def count_sources(entries: Iterable[CellEntry]) -> int:
    return len(frozenset().union(*{entry.sources for entry in entries}))


def name_cell(spec: Spec, key: CellKey) -> str:
    """A cell as a message names it."""
    names = [f"{label}={value!r}" for label, value in zip(spec.by, key.labels, strict=True)]
    if spec.windows and key.window != NO_TIME:
        names.append(spec.windows.name(key.window))
    return f"the cell ({', '.join(names)})" if names else "the cell"


def _damage_report(aggregator: str, spec: Spec, key: CellKey, stand_in: ContributionRecord) -> str:
    sender = stand_in.sender
    is_upload = SenderKind.of(sender) is SenderKind.UPLOAD
    cure = "Push that upload again" if is_upload else "That sender pushes it again when it is next heard"
    return (
        f"aggregator {aggregator} has a damaged copy of {name_cell(spec, key)} from {sender}, with "
        f"{stand_in.lost:,} rows. {cure}; `copulastream retire --sender {sender}` gives them up instead."
    )


def _offered(records: Iterable[ContributionRecord]) -> list[Contribution]:
    """One contribution for each sender, whose short cells in a rolled-up window all count, or none."""
    by_sender = defaultdict(list)
    for record in records:
        by_sender[record.sender].append(record)
    return [
        Contribution(sender, sum(each.n for each in own), joined_lineage(own))
        for sender, own in by_sender.items()
    ]


def joined_lineage(records: Sequence[ContributionRecord]) -> Lineage:
    """The lineage of one sender's cells of different windows, taken as one cell."""
    if len(records) == 1:
        return records[0].lineage
    lineages = [each.lineage for each in records]
    versions = sorted({each for lineage in lineages for each in lineage.coverage.items()})
    rows: Counter[str] = Counter()
    for lineage in lineages:
        rows.update(lineage.rows)
    omissions = [sentence for lineage in lineages for sentence in lineage.omissions]
    omissions += _mixed_uploads(each for each in versions if SenderKind.of(each[0]) is SenderKind.UPLOAD)
    path = frozenset().union(*(lineage.path for lineage in lineages))
    return Lineage(
        dict(versions), path, distinct(omissions), dict(rows), frozenset().union(*(e.peers for e in lineages))
    )


def _mixed_uploads(versions: Iterable[tuple[str, int]]) -> list[str]:
    """Overlaps are settled cell by cell, but a new version of an upload may move rows between cells."""
    return [
        f"Some cells hold version {older} of {source} and others version {newer}, so rows that changed "
        "cells may count twice. Push the newest version to each aggregator that holds one."
        for (source, older), (other, newer) in pairwise(sorted(versions))
        if source == other
    ]


@lru_cache(maxsize=256)
def _lone_source(sender: str, version: int) -> tuple[tuple[str], frozenset[str], frozenset[tuple[str, int]]]:
    sources = _shared(frozenset([sender]))
    return (
        _shared((sender,)),
        sources,
        _shared(frozenset((each, version) for each in _uploads_among(sources))),
    )


@lru_cache(maxsize=256)
def _uploads_among(sources: frozenset[str]) -> list[str]:
    return [source for source in sources if SenderKind.of(source) is SenderKind.UPLOAD]


def _shared(value: Value) -> Value:
    """An equal value that is already in memory. Neighbouring cells mostly have the same senders."""
    return cast(Value, _remembered(value))


@lru_cache(maxsize=256)
def _remembered(value: Hashable) -> Hashable:
    return value
