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

from copulastream.cells.spec import CellKey
from copulastream.errors import CorruptSummaryError
from copulastream.keys import Floats, Ints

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

    @property
    def nbytes(self) -> int:
        return self.priorities.nbytes + self.rows.nbytes

    def check(self, most: int) -> None:
        """Raise CorruptSummaryError unless these are at most `most` complete rows, in order."""
        priorities, rows = self
        if len(rows) > most:
            raise CorruptSummaryError(f"a cell keeps {len(rows)} rows, more than it may")
        if np.isnan(rows).any() or not (
            np.isfinite(priorities).all() and (np.diff(priorities, prepend=0) >= 0).all()
        ):
            raise CorruptSummaryError("the kept rows of a cell are incomplete or out of order")


def salt_of(key: CellKey) -> int:
    """A hash of a cell's key, which goes into the draws of its rows."""
    return 0 if key == CellKey() else zlib.crc32("\0".join((*key.labels, str(key.window))).encode())


class Keeper:
    """Chooses the kept rows of a cell among those that are added, wherever their batches end.

    It changes no array in place, so a shallow copy goes on by itself.
    """

    def __init__(self, kept: KeptRows, size: int, seen: int, salt: int) -> None:
        self.kept, self._size, self._seen, self._salt = kept, size, seen, salt
        # The sample so far stands for the past of a cell that was loaded or merged.
        self._history = zlib.crc32(kept.priorities.astype("<f8").tobytes())

    def add(self, columns: Sequence[Floats], all_weights: Ints | None) -> None:
        for begin in range(0, len(columns[0]), _BLOCK):
            values = [column[begin : begin + _BLOCK] for column in columns]
            weights = None if all_weights is None else all_weights[begin : begin + _BLOCK]
            places = np.arange(1, len(values[0]) + 1) if weights is None else np.cumsum(weights)
            hashes = _running_hash(values, self._seen + places, self._history)
            self._seen, self._history = self._seen + int(places[-1]), int(hashes[-1])
            hashes = _mix(hashes ^ np.uint64(self._salt))
            # The least priority of w copies is −log(1 − U)/w ≥ U/w, so most rows need no logarithm.
            bar = min(self._threshold, 1.0) * 2.0**53 * (1 if weights is None else weights)
            near = np.flatnonzero((hashes >> np.uint64(11)).view(np.int64) < bar)
            rows = np.column_stack([column[near] for column in values]) + 0.0
            copies = np.ones(len(near), np.int64) if weights is None else weights[near]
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
            self.kept = merge_kept([self.kept, KeptRows(priorities[row, copy], rows[row])], self._size)
            drawn, reached = 2 * drawn + 1, priorities[:, -1]
            going = (copies > drawn) & (reached < self._threshold)
            rows, hashes, copies, reached = rows[going], hashes[going], copies[going], reached[going]

    @property
    def _threshold(self) -> float:
        return self.kept.threshold(self._size)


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
