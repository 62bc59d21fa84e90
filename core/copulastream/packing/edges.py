"""Edges as sequences of small integers.

An odd edge is stored as the next key and a flag, since the left edge of an atom is its value's key
less one. A round key is then a step from the round key before it. Steps are mostly powers of two,
so each is an odd factor and a shift. Any other key is a value of the data, with a full mantissa;
those are listed once each, and named by their place in the list. All arithmetic wraps at 64 bits.
"""

import numpy as np

from copulastream.errors import CorruptSummaryError
from copulastream.keys import Ints, is_round
from copulastream.packing.planes import Unpacker, unzigzag, zigzag

_NO_STEP = 64  # Marks up to 63 are shifts.
_LISTED = 65


def split_edges(edges: Ints) -> list[Ints]:
    """The sequences that stand for `edges`."""
    odd = edges & 1
    keys = edges + odd
    rounded = is_round(edges)
    steps = _steps(keys[rounded])
    shifts = np.bitwise_count(((steps & -steps) - 1).view(np.uint64)).astype(np.int64)
    marks = np.full(len(edges), _LISTED)
    marks[rounded] = shifts
    factors = zigzag(steps >> shifts >> 1)[shifts != _NO_STEP]
    listed, places = np.unique(keys[~rounded], return_inverse=True)
    return [2 * marks + odd, factors, np.array([len(listed)]), _steps(listed >> 1), zigzag(_steps(places))]


def join_edges(sequences: Unpacker, count: int) -> Ints:
    """The `count` edges that the next sequences stand for."""
    flagged = sequences.take(count)
    if flagged.view(np.uint64).max() >> 1 > _LISTED:
        raise CorruptSummaryError("an edge has an unknown mark")
    narrow = flagged.astype(np.uint8)
    marks = narrow >> 1
    stepping, others = np.flatnonzero(marks < _NO_STEP), np.flatnonzero(marks == _LISTED)
    keys = np.zeros(count, dtype=np.int64)
    factors = sequences.take(len(stepping))
    factors ^= -(factors & 1)  # With its lowest bit set, this is twice the unzigzag, and one.
    factors |= 1
    keys[stepping] = factors
    keys <<= marks
    np.cumsum(keys, out=keys)

    length = int(sequences.take(1)[0])
    if not 0 <= length <= len(others):
        raise CorruptSummaryError("more keys are listed than are used")
    listed = 2 * np.cumsum(sequences.take(length))
    places = np.cumsum(unzigzag(sequences.take(len(others))))
    if len(places) and (places.min() < 0 or places.max() >= length):
        raise CorruptSummaryError("an edge is not among the listed keys")
    keys[others] = listed[places]
    keys -= narrow & 1
    return keys


def _steps(values: Ints) -> Ints:
    steps = values.astype(np.int64)
    steps[1:] -= values[:-1]
    return steps
