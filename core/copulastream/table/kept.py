"""Kept rows: a uniform sample of whole rows that can be merged.

Every complete row draws an exponential priority, and a cell keeps the rows of least priority.
The least of a union are among the least of its parts, so merging loses nothing.

A row's draw is a hash of its cell's key, its values and all the rows before it. Its values and
position alone would not do: on tied data, senders and cells would share their draws, and the
merged sample would take or leave equal rows in clumps.
"""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from copulastream.keys import Floats, Ints
from copulastream.table.batch import Batch

Hashes = NDArray[np.uint64]

_BLOCK = 1 << 15
_GOLDEN = np.uint64(0x9E37_79B9_7F4A_7C15)
_MULTIPLIER = np.uint64(0xD6E8_FEB8_6659_FD93)


class KeptRows(NamedTuple):
    """An (m, columns) array of rows, in rising order of their priorities. It is never changed in place."""

    priorities: Floats
    rows: Floats

    @staticmethod
    def empty(columns: int) -> "KeptRows":
        return KeptRows(np.empty(0), np.empty((0, columns)))

    def threshold(self, size: int) -> float:
        """The priority below which a sample of this size has missed no row."""
        return float(self.priorities[size - 1]) if len(self.priorities) >= size else np.inf

    def history(self) -> int:
        """A hash to stand for the past of a cell that was loaded or merged."""
        return zlib.crc32(self.priorities.astype("<f8").tobytes())

    def offer(self, size: int, batch: Batch, seen: int, history: int) -> tuple["KeptRows", int]:
        """The sample of `size` once `batch` has followed `seen` rows, and the hash of all rows so far."""
        kept = self
        for begin in range(0, len(batch), _BLOCK):
            block = batch[begin : begin + _BLOCK]
            places = np.arange(1, len(block) + 1) if block.weights is None else np.cumsum(block.weights)
            hashes = _running_hash(block.values, seen + places, history)
            seen, history = seen + int(places[-1]), int(hashes[-1])
            hashes = _mix(hashes ^ np.uint64(batch.salt))
            # The least priority of w copies is −log(1 − U)/w ≥ U/w, so most rows need no logarithm.
            bar = min(kept.threshold(size), 1.0) * 2.0**53 * (1 if block.weights is None else block.weights)
            near = np.flatnonzero((hashes >> np.uint64(11)).view(np.int64) < bar)
            if len(near):
                rows = np.column_stack([column[near] for column in block.values]) + 0.0
                copies = np.ones(len(near), np.int64) if block.weights is None else block.weights[near]
                complete = ~np.isnan(rows).any(axis=1)
                kept = kept._admit(size, rows[complete], hashes[near][complete], copies[complete])
        return kept, history

    def _admit(self, size: int, rows: Floats, hashes: Hashes, copies: Ints) -> "KeptRows":
        """Draw the priorities of each row's copies in rising order, for as long as they are kept.

        Of w exponentials, the j-th least exceeds the one before by an exponential over w − j + 1.
        Each round draws twice as many as the last, so a weight of a billion costs little.
        """
        kept, reached, drawn = self, np.zeros(len(rows)), 0
        while len(rows):
            ranks = np.arange(drawn, 2 * drawn + 1)
            left = copies[:, None] - ranks
            uniform = _uniform(
                _mix(hashes[:, None] + ranks.astype(np.uint64) * _GOLDEN) if drawn else hashes[:, None]
            )
            gaps = np.where(left > 0, -np.log1p(-uniform) / np.maximum(left, 1), np.inf)
            priorities = reached[:, None] + np.cumsum(gaps, axis=1)
            row, copy = np.nonzero(priorities < kept.threshold(size))
            kept = merge_kept([kept, KeptRows(priorities[row, copy], rows[row])], size)
            drawn, reached = 2 * drawn + 1, priorities[:, -1]
            going = (copies > drawn) & (reached < kept.threshold(size))
            rows, hashes, copies, reached = rows[going], hashes[going], copies[going], reached[going]
        return kept


def merge_kept(samples: Sequence[KeptRows], size: int) -> KeptRows:
    """The `size` rows of least priority."""
    priorities = np.concatenate([sample.priorities for sample in samples])
    least = np.argsort(priorities, kind="stable")[:size]
    return KeptRows(priorities[least], np.concatenate([sample.rows for sample in samples])[least])


def pool_kept(samples: Sequence[KeptRows], size: int, most: int) -> Floats:
    """The largest uniform sample of several cells, up to `most` rows, when each has kept `size`.

    No cell has dropped a row below the least of their thresholds, so all rows up to it qualify.
    """
    bar = min(sample.threshold(size) for sample in samples)
    counts = [min(int(sample.priorities.searchsorted(bar, side="right")), most) for sample in samples]
    parts = [KeptRows(each.priorities[:m], each.rows[:m]) for each, m in zip(samples, counts, strict=True)]
    return merge_kept(parts, most).rows


def _running_hash(columns: Sequence[Floats], positions: Ints, history: int) -> Hashes:
    """For each row, `history` plus the hashes of the rows up to it, so that batches can end anywhere."""
    hashes = positions.view(np.uint64) * _GOLDEN
    for column in columns:
        hashes ^= (column + 0.0).view(np.uint64)
        hashes ^= hashes >> np.uint64(32)
        hashes *= _MULTIPLIER
    return np.cumsum(hashes, out=hashes) + np.uint64(history)


def _mix(hashes: Hashes) -> Hashes:
    for _ in range(2):
        hashes ^= hashes >> np.uint64(32)
        hashes *= _MULTIPLIER
    return hashes


def _uniform(hashes: Hashes) -> Floats:
    """The top 53 bits as a number in [0, 1)."""
    return (hashes >> np.uint64(11)) * 2.0**-53
