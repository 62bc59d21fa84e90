"""When a cell holds rows as they came, and when it folds them into its summaries."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from copulastream.cells.spec import Spec
from copulastream.keys import Floats, Ints
from copulastream.packing.pair import encode_pair
from copulastream.packing.rows import encode_rows
from copulastream.rows import Rows
from copulastream.state import PairState

_FREE_VALUES_A_PAIR = 1200
"""At the default accuracy, so many values of full precision take at most 1.3 times the bytes of their
summary, and they add at most a fifth to the summary of a long stream."""
_MORE_IN_A_TABLE = 3
"""Cells by labels or time are merged for most questions. Joining their rows is then both quicker and more
exact than merging their summaries, which is worth some bytes."""
_TRIAL_ROWS = 8192


def free_rows(spec: Spec) -> int:
    """How many rows a cell holds without asking whether its summaries would be smaller.

    Rows are held once for all pairs, so the more pairs there are for each column, the more rows these are.
    """
    if not spec.hold_rows:
        return 0
    values = _FREE_VALUES_A_PAIR * (_MORE_IN_A_TABLE if spec.by or spec.window else 1) * len(spec.pairs)
    return int(values / len(spec.columns) * min(1.0, 0.01 / spec.accuracy.epsilon))


def rows_are_smaller(spec: Spec, rows: Rows, trial: PairState) -> bool:
    """Whether `rows` take fewer bytes than the states of all pairs, if those are like the state `trial`."""
    sample = rows.between(0, _TRIAL_ROWS)
    row_bytes = encode_rows(sample).ByteSize() / sample.size
    return row_bytes * rows.size < len(spec.pairs) * encode_pair(trial).ByteSize()


def unusable(spec: Spec, columns: Sequence[Floats] | Floats) -> NDArray[np.intp]:
    """The positions of the rows that are in no pair, because each pair lacks one of their values."""
    x, y = spec.pair_positions[0]
    doubtful = np.flatnonzero(np.isnan(columns[x]) | np.isnan(columns[y]))
    if len(doubtful) == 0 or len(spec.pairs) == 1:
        return doubtful
    present = ~np.isnan([column[doubtful] for column in columns])
    has_partner = spec.pair_matrix @ present.astype(np.float32) > 0
    return doubtful[~(present & has_partner).any(axis=0)]


def count_usable(spec: Spec, columns: Sequence[Floats] | Floats, weights: Ints | None) -> int:
    """The rows that are in at least one pair, each counted as often as its weight says."""
    left_out = unusable(spec, columns)
    return (
        len(columns[0]) - len(left_out) if weights is None else int(weights.sum() - weights[left_out].sum())
    )
