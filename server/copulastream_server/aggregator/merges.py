"""Decoding and merging a stream's cells, so that what has not changed is not merged again."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

from copulastream.cancellation import check_cancelled
from copulastream.cells.cell import Cell
from copulastream.cells.plan import Tree, arrange, arrange_cells
from copulastream.cells.spec import CellKey
from copulastream.codec.table import decode_cell
from copulastream.part import Part
from copulastream_server.aggregator.cache import Cache
from copulastream_server.aggregator.index import StreamState
from copulastream_server.aggregator.store import ContributionRecord, Reads

_LEAF_BYTES = 150
"""The memory of one leaf in the tree that is the cache's key for a merge."""


class Merger:
    """Merges along the trees of `cells.plan`, and keeps each branch in the cache.

    Its methods take a state of a stream, and a snapshot of the store in which the cells asked for are
    as that state has them.
    """

    def __init__(self, cache: Cache) -> None:
        self.merges = 0
        """How many summaries have gone into merges so far."""
        self._cache = cache

    def offer(self, stream: str, key: CellKey, sender: str, contribution: int, cell: Cell) -> None:
        """Keep a decoded contribution, which is likely to be merged soon."""
        self._cache.put((stream, key, sender), contribution, cell, cell.nbytes, cheap=True)

    def cell(self, state: StreamState, reads: Reads, key: CellKey) -> Cell:
        """The merge of the contributions that count."""
        entry, spec = state.entries[key], state.info.spec
        uncounted = dict(entry.uncounted)
        counted = {
            each.sender: each
            for each in reads.contributions_to(entry.id)
            if each.seen and each.sender not in uncounted
        }
        return self._fold(
            arrange(list(counted)),
            (state.name, key),
            {sender: each.id for sender, each in counted.items()},
            lambda sender: self._decode(state, reads, key, counted[sender]),
            lambda cells: Cell.merge(cells, spec),
        )

    def pair(self, state: StreamState, reads: Reads, keys: Sequence[CellKey], pair: int) -> Part:
        """One pair over these cells."""
        return self._fold(
            arrange_cells(keys),
            (state.name, pair),
            {key: state.entries[key].stamp for key in keys},
            lambda key: self.cell(state, reads, key).part(pair),
            lambda parts: Part.merge(parts, state.info.spec.accuracy),
        )

    def _decode(self, state: StreamState, reads: Reads, key: CellKey, stored: ContributionRecord) -> Cell:
        cell = self._cache.get((state.name, key, stored.sender), stored.id)
        if cell is None:
            cell = decode_cell(reads.summary(stored.id), state.info.spec, limit=stored.decoded_bytes)
            self.offer(state.name, key, stored.sender, stored.id, cell)
        return cell

    def _fold(
        self,
        tree: Tree,
        scope: Hashable,
        stamps: Mapping[Any, int],
        leaf: Callable[[Any], Any],
        merge: Callable[[list[Any]], Any],
    ) -> Any:
        """`tree.fold`, reusing each branch under which nothing has changed.

        A leaf that changes gets a stamp above all earlier ones. So the highest stamp among a branch's
        leaves changes whenever any of them does, and can serve as the version of their merge.
        """
        check_cancelled()
        if not tree.parts:
            return leaf(tree.leaves[0]) if tree.leaves else merge([])
        slot, stamp = (scope, tree), max(map(stamps.__getitem__, tree.leaves))
        if (merged := self._cache.get(slot, stamp)) is None:
            merged = merge([self._fold(part, scope, stamps, leaf, merge) for part in tree.parts])
            self._cache.put(slot, stamp, merged, merged.nbytes + _LEAF_BYTES * len(tree.leaves))
            self.merges += len(tree.parts)
        return merged
