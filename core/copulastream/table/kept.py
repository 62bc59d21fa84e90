"""Kept rows: a uniform sample of whole rows that can be merged.

Every complete row draws an exponential priority from a hash of its values and its position, and
a cell keeps the rows of least priority. The least of a union are among the least of its parts,
so merging samples gives the very sample that one cell would have kept of the same draws.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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

    def offer(self, size: int, values: Sequence[Floats], weights: Ints | None, position: int) -> "KeptRows":
        """The sample of `size` after more rows, of which the first comes after `position` others."""
        kept = self
        for begin in range(0, len(values[0]), _BLOCK):
            block = [column[begin : begin + _BLOCK] for column in values]
            counts = np.ones(len(block[0]), np.int64) if weights is None else weights[begin : begin + _BLOCK]
            positions = position + (np.arange(1, len(counts) + 1) if weights is None else np.cumsum(counts))
            position = int(positions[-1])
            hashes = _hash(block, positions)
            # The least priority of w copies is −log(1 − U)/w ≥ U/w, so most rows need no logarithm.
            bar = min(kept.threshold(size), 1.0) * 2.0**53
            near = np.flatnonzero(
                (hashes >> np.uint64(11)).view(np.int64) < (bar if weights is None else bar * counts)
            )
            if len(near):
                rows = np.column_stack([column[near] for column in block]) + 0.0
                complete = ~np.isnan(rows).any(axis=1)
                kept = kept._admit(size, rows[complete], hashes[near][complete], counts[near][complete])
        return kept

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


def _hash(columns: Sequence[Floats], positions: Ints) -> Hashes:
    hashes = positions.view(np.uint64) * _GOLDEN
    for column in columns:
        hashes ^= (column + 0.0).view(np.uint64)
        hashes ^= hashes >> np.uint64(32)
        hashes *= _MULTIPLIER
    return _mix(hashes)


def _mix(hashes: Hashes) -> Hashes:
    for _ in range(2):
        hashes ^= hashes >> np.uint64(32)
        hashes *= _MULTIPLIER
    return hashes


def _uniform(hashes: Hashes) -> Floats:
    """The top 53 bits as a number in [0, 1)."""
    return (hashes >> np.uint64(11)) * 2.0**-53
