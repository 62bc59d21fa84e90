"""Decoding and merging a stream's cells, so that what has not changed is not merged again.

A cell here has two layers: its *base*, which is the merge of its senders' whole states, and the held
rows of the *increments* that have come since. Only bases have summaries. An increment thus leaves
every merge of summaries as it is.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from enum import Flag, auto
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

from copulastream.cancellation import check_cancelled
from copulastream.cells.cell import Cell
from copulastream.cells.plan import Tree, arrange, arrange_cells, in_merging_order
from copulastream.cells.spec import CellKey, Spec
from copulastream.merging import merge_parts
from copulastream.part import Part
from copulastream.rows import PairRows, Rows
from copulastream.state import PairState
from copulastream_server.aggregator.cache import Cache
from copulastream_server.aggregator.index import CellEntry, StreamState
from copulastream_server.aggregator.pieces import Pieces
from copulastream_server.aggregator.store import Piece, Reads

MOST_ROWS_JOINED = 2**20
"""Up to this many held rows are joined for a question, just as a local table joins them."""
ROWS_IN_A_FOLDED_BRANCH = 2**17
"""If there are more, each branch with this many is folded into a summary, which the cache keeps."""
_LEAF_BYTES = 150
"""The memory of one leaf in the tree that is the cache's key for a merge."""
_INCREMENT_BYTES = 512
_DECODED_AT_ONCE, _BYTES_DECODED_AT_ONCE = 512, 8 * 2**20


class _Layers(Flag):
    BASE = auto()
    INCREMENTS = auto()
    BOTH = BASE | INCREMENTS


class _Decoded(NamedTuple):
    """A cell as of `stamp`. `increments` are by the ids of their pieces, in order."""

    stamp: int
    contributions: tuple[int, ...]
    base: Cell
    increments: Mapping[int, Cell]


class Merger:
    """What all readers of cells share. `merges` counts the summaries that have gone into merges."""

    def __init__(self, cache: Cache, pieces: Pieces) -> None:
        self.cache, self.pieces, self.merges = cache, pieces, 0

    def offer(self, stream: str, key: CellKey, sender: str, contribution: int, cell: Cell) -> None:
        """Keep a sender's decoded whole state, which is likely to be merged soon."""
        version = contribution, cell.spec
        self.cache.put(("whole", stream, key, sender), version, cell, cell.nbytes, cheap=True)

    def of(self, state: StreamState, reads: Reads) -> "StreamCells":
        """`reads` is a snapshot of the store in which the cells to be asked for are as `state` has them."""
        return StreamCells(self, state, reads)


class StreamCells:
    """The cells of one state. They merge along the trees of `cells.plan`, whose branches are cached."""

    def __init__(self, merger: Merger, state: StreamState, reads: Reads) -> None:
        self._merger, self._cache, self._reads = merger, merger.cache, reads
        self._stream, self._entries = state.name, state.entries
        self._spec: Spec = state.info.spec

    def cells(self, keys: Sequence[CellKey]) -> Iterator[Cell]:
        """For each key, the merge of the contributions that count."""
        for _, _, base, increments in self._decode(keys):
            yield Cell.merge([base, *increments.values()], self._spec) if increments else base

    def part(self, keys: Sequence[CellKey], pair: int) -> Part:
        """One pair over these cells."""
        entries = [self._entries[key] for key in keys]
        if sum(entry.held for entry in entries) > MOST_ROWS_JOINED:
            tree = arrange_cells(keys)
            layers = [self._layer(tree, pair, layer) for layer in (_Layers.BASE, _Layers.INCREMENTS)]
            return Part(replace(Part.merge(layers, self._spec.accuracy).state))
        summary = self._spec.empty_states[pair]
        if any(entry.folded for entry in entries):
            # Queries hang their tables on a state. On a cached cell's own, the cache would not count them.
            summary = replace(self._summary(arrange_cells(keys), pair))
        return Part(summary, self._rows(in_merging_order(keys), pair, _Layers.BOTH))

    def _summary(self, tree: Tree, pair: int) -> PairState:
        """The merge of the cells' summaries, without their held rows."""
        if not any(self._entries[key].folded for key in tree.leaves):
            return self._spec.empty_states[pair]
        if not tree.parts:
            return next(self._decode(tree.leaves)).base.summaries[pair]
        return self._branch(
            ("summary", pair, tree),
            tuple(self._entries[key].contributions for key in tree.leaves),
            lambda: merge_parts([self._summary(part, pair) for part in tree.parts], self._spec.accuracy),
        )

    def _layer(self, tree: Tree, pair: int, layer: _Layers) -> Part:
        """One layer of the cells, with its held rows folded if they are many."""
        entries = [self._entries[key] for key in tree.leaves]

        def unfolded() -> Part:
            summary = self._summary(tree, pair) if layer is _Layers.BASE else self._spec.empty_states[pair]
            return Part(summary, self._rows(tree.leaves, pair, layer))

        def fold() -> PairState:
            parts = [self._layer(part, pair, layer) for part in tree.parts] or [unfolded()]
            return Part.merge(parts, self._spec.accuracy).state

        if sum(map(_HELD[layer], entries)) < ROWS_IN_A_FOLDED_BRANCH:
            return unfolded()
        version = tuple(entry.contributions if layer is _Layers.BASE else entry.stamp for entry in entries)
        return Part(self._branch((layer, pair, tree), version, fold))

    def _rows(self, keys: Sequence[CellKey], pair: int, layers: _Layers) -> tuple[PairRows, ...]:
        """A copy of the pair's held rows, which keeps no other column of the cells in memory."""
        (x, y), joined = self._spec.pair_positions[pair], []
        held = _HELD[layers]
        with_base, with_increments = _Layers.BASE in layers, _Layers.INCREMENTS in layers
        for chunk in self._chunks([key for key in keys if held(self._entries[key])]):
            cells: list[Cell] = []
            for each in self._decode_chunk(chunk):
                cells += [each.base] if with_base else []
                cells += each.increments.values() if with_increments else []
            values, weights = Rows.join([cell.rows for cell in cells])
            joined.append(PairRows(values[x].copy(), values[y].copy(), weights))
        return (PairRows.join(joined),) if joined else ()

    def _branch(self, name: tuple[Any, Any, Tree], version: Hashable, merge: Callable[[], Any]) -> Any:
        """The merge of a branch, which is made again only if `version` has changed."""
        check_cancelled()
        slot, version, tree = (self._stream, name), (version, self._spec), name[-1]
        if (merged := self._cache.get(slot, version)) is None:
            merged = merge()
            self._cache.put(slot, version, merged, merged.nbytes + _LEAF_BYTES * len(tree.leaves))
            self._merger.merges += len(tree.parts)
        return merged

    def _chunks(self, keys: Sequence[CellKey]) -> Iterator[Sequence[CellKey]]:
        begin = size = 0
        for end, key in enumerate(keys, start=1):
            size += self._entries[key].decoded_bytes
            if end == len(keys) or end - begin == _DECODED_AT_ONCE or size >= _BYTES_DECODED_AT_ONCE:
                yield keys[begin:end]
                begin, size = end, 0

    def _decode(self, keys: Sequence[CellKey]) -> Iterator[_Decoded]:
        for chunk in self._chunks(keys):
            yield from self._decode_chunk(chunk)

    def _decode_chunk(self, keys: Sequence[CellKey]) -> list[_Decoded]:
        """The cells from the cache, brought up to date by reading only the pieces that are new."""
        check_cancelled()
        entries, spec = self._entries, self._spec
        found = {key: self._cache.get(("cell", self._stream, key), spec) for key in keys}
        if stale := [key for key, each in found.items() if each is None or each.stamp != entries[key].stamp]:
            pieces = self._reads.pieces_of([id for key in stale for id in entries[key].contributions])
            ready: dict[int, Cell] = {}  # By the id of the piece.
            wanted: list[Piece] = []
            for key in stale:
                wanted += self._lacking(key, found[key], pieces, ready)
            decoded = self._merger.pieces.decode(self._reads, self._stream, self._spec, wanted)
            ready.update(zip((piece.id for piece in wanted), decoded, strict=True))
            for key in stale:
                found[key] = self._assemble(key, found[key], pieces, ready)
        return list(found.values())

    def _lacking(
        self, key: CellKey, old: _Decoded | None, pieces: Mapping[int, list[Piece]], ready: dict[int, Cell]
    ) -> list[Piece]:
        """The pieces of a cell that are to be decoded in bulk. Those already in memory go into `ready`."""
        entry = self._entries[key]
        lacking = []
        if entry.appended:
            ready.update(old.increments if old else {})
            lacking = [each for id in entry.contributions for each in pieces[id][1:] if each.id not in ready]
        if len(entry.contributions) == 1 and (old is None or old.contributions != entry.contributions):
            whole, slot = pieces[entry.contributions[0]][0], ("whole", self._stream, key, entry.senders[0])
            if (offered := self._cache.get(slot, (whole.contribution, self._spec))) is None:
                lacking.append(whole)
            else:
                ready[whole.id] = offered
                self._cache.discard(slot)
        return lacking

    def _assemble(
        self, key: CellKey, old: _Decoded | None, pieces: Mapping[int, list[Piece]], ready: dict[int, Cell]
    ) -> _Decoded:
        entry = self._entries[key]
        if old is not None and old.contributions == entry.contributions:
            base = old.base
        elif len(entry.contributions) == 1:
            base = ready[pieces[entry.contributions[0]][0].id]
        else:
            wholes = {
                name: pieces[id][0] for name, id in zip(entry.senders, entry.contributions, strict=True)
            }
            base = self._merge_senders(key, arrange(entry.senders), wholes)
        increments, size = {}, base.nbytes
        if entry.appended:
            increments = {each.id: ready[each.id] for id in entry.contributions for each in pieces[id][1:]}
            size += sum(each.nbytes + _INCREMENT_BYTES for each in increments.values())
        decoded = _Decoded(entry.stamp, entry.contributions, base, increments)
        self._cache.put(("cell", self._stream, key), self._spec, decoded, size, cheap=True)
        return decoded

    def _merge_senders(self, key: CellKey, tree: Tree, wholes: Mapping[str, Piece]) -> Cell:
        if len(tree.leaves) == 1:
            return self._whole(key, tree.leaves[0], wholes[tree.leaves[0]])

        def merge() -> Cell:
            return Cell.merge(map(partial(self._merge_senders, key, wholes=wholes), tree.parts), self._spec)

        if len(tree.leaves) == len(wholes):  # The root is cached as the cell's base.
            self._merger.merges += len(tree.parts)
            return merge()
        return self._branch(("senders", key, tree), tuple(wholes[s].contribution for s in tree.leaves), merge)

    def _whole(self, key: CellKey, sender: str, piece: Piece) -> Cell:
        cell = self._cache.get(("whole", self._stream, key, sender), (piece.contribution, self._spec))
        if cell is None:
            (cell,) = self._merger.pieces.decode(self._reads, self._stream, self._spec, [piece])
            self._merger.offer(self._stream, key, sender, piece.contribution, cell)
        return cell


_HELD: dict[_Layers, Callable[[CellEntry], int]] = {
    _Layers.BASE: lambda entry: entry.held - entry.appended,
    _Layers.INCREMENTS: attrgetter("appended"),
    _Layers.BOTH: attrgetter("held"),
}
"""How many held rows a cell has in each layer."""
