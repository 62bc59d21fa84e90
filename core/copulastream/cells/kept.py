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

from copulastream.cells.batch import Batch
from copulastream.keys import Floats, Ints

Hashes = NDArray[np.uint64]

_BLOCK = 1 << 15
# Hashing has a fixed cost, so batches of few rows wait for each other.
_FEW_ROWS, _MOST_WAITING = 1024, 32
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

    @property
    def nbytes(self) -> int:
        return self.priorities.nbytes + self.rows.nbytes


class Keeper:
    """The kept rows of a cell that is being updated. The result does not depend on where batches end."""

    def __init__(self, kept: KeptRows, size: int, seen: int) -> None:
        self._kept, self._size, self._seen = kept, size, seen
        # The sample so far stands for the past of a cell that was loaded or merged.
        self._history = zlib.crc32(kept.priorities.astype("<f8").tobytes())
        self._salt = 0
        self._waiting: list[tuple[Floats, Ints]] = []

    def add(self, batch: Batch) -> None:
        self._salt = batch.salt
        if len(batch) >= _FEW_ROWS:
            self._flush()
            self._offer(batch)
            return
        weights = np.ones(len(batch), np.int64) if batch.weights is None else batch.weights.copy()
        self._waiting.append((np.array(batch.values), weights))
        if len(self._waiting) == _MOST_WAITING:
            self._flush()

    @property
    def kept(self) -> KeptRows:
        self._flush()
        return self._kept

    @property
    def nbytes(self) -> int:
        return self._kept.nbytes + sum(values.nbytes + weights.nbytes for values, weights in self._waiting)

    def _flush(self) -> None:
        if self._waiting:
            values, weights = zip(*self._waiting, strict=True)
            self._waiting = []
            self._offer(Batch(tuple(np.hstack(values)), weights=np.concatenate(weights)))

    def _offer(self, batch: Batch) -> None:
        for begin in range(0, len(batch), _BLOCK):
            block = batch[begin : begin + _BLOCK]
            places = np.arange(1, len(block) + 1) if block.weights is None else np.cumsum(block.weights)
            hashes = _running_hash(block.values, self._seen + places, self._history)
            self._seen, self._history = self._seen + int(places[-1]), int(hashes[-1])
            hashes = _mix(hashes ^ np.uint64(self._salt))
            # The least priority of w copies is −log(1 − U)/w ≥ U/w, so most rows need no logarithm.
            bar = min(self._threshold, 1.0) * 2.0**53 * (1 if block.weights is None else block.weights)
            near = np.flatnonzero((hashes >> np.uint64(11)).view(np.int64) < bar)
            rows = np.column_stack([column[near] for column in block.values]) + 0.0
            copies = np.ones(len(near), np.int64) if block.weights is None else block.weights[near]
            complete = ~np.isnan(rows).any(axis=1)
            self._admit(rows[complete], hashes[near][complete], copies[complete])

    def _admit(self, rows: Floats, hashes: Hashes, copies: Ints) -> None:
        """Draw the priorities of each row's copies in rising order, for as long as they are kept.

        Of w exponentials, the j-th least exceeds the one before by an exponential over w − j + 1.
        Each round draws twice as many as the last, so a weight of a billion costs little.
        """
        reached, drawn = np.zeros(len(rows)), 0
        while len(rows):
            ranks = np.arange(drawn, 2 * drawn + 1)
            left = copies[:, None] - ranks
            draws = _mix(hashes[:, None] + ranks.astype(np.uint64) * _GOLDEN) if drawn else hashes[:, None]
            gaps = np.where(left > 0, -np.log1p(-_uniform(draws)) / np.maximum(left, 1), np.inf)
            priorities = reached[:, None] + np.cumsum(gaps, axis=1)
            row, copy = np.nonzero(priorities < self._threshold)
            self._kept = merge_kept([self._kept, KeptRows(priorities[row, copy], rows[row])], self._size)
            drawn, reached = 2 * drawn + 1, priorities[:, -1]
            going = (copies > drawn) & (reached < self._threshold)
            rows, hashes, copies, reached = rows[going], hashes[going], copies[going], reached[going]

    @property
    def _threshold(self) -> float:
        return self._kept.threshold(self._size)


def merge_kept(samples: Sequence[KeptRows], size: int) -> KeptRows:
    """The `size` rows of least priority."""
    priorities = np.concatenate([sample.priorities for sample in samples])
    least = np.argsort(priorities, kind="stable")[:size]
    return KeptRows(
        priorities[least], np.concatenate([sample.rows for sample in samples]).take(least, axis=0)
    )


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
