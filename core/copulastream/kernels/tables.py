"""What the look-up tables of margins and strips share: entries that leave the slot open, and counting."""

import numpy as np

from copulastream.kernels.intrinsics import top_bits, trailing_zeros
from copulastream.kernels.jit import step
from copulastream.kernels.trees import Indexes

MIXED = 2**31
"""The mark on an entry whose keys do not all have the same slot."""


@step
def list_mixed(slots: Indexes, rows: Indexes) -> int:
    """Write the rows whose entries are mixed to `rows`, and return how many they are."""
    count, whole = np.uint64(0), len(slots) & -64
    for at in range(0, whole, 64):
        marks = top_bits(slots, at)
        while marks:
            rows[count] = at + trailing_zeros(marks)
            count += np.uint64(1)
            marks &= marks - 1
    for row in range(whole, len(slots)):
        rows[count] = row
        count += np.uint64(slots[row] >= MIXED)
    return int(np.int64(count))


@step
def count_rows(slots: Indexes, entries: Indexes) -> None:
    for row in range(len(slots)):
        entries[slots[row]] += np.uint32(1)
