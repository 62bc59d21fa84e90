"""The held rows of all the cells of a table as one message, with their keys packed as columns too."""

from collections.abc import Mapping
from itertools import pairwise, repeat

import numpy as np

from copulastream.cells.cell import Cell
from copulastream.cells.spec import CellKey, Spec, check_text
from copulastream.cells.staging import cells_of_rows
from copulastream.cells.windows import NO_TIME
from copulastream.errors import CorruptSummaryError
from copulastream.packing.rows import decode_rows, encode_rows
from copulastream.rows import Rows
from copulastream.v1 import summary_pb2


def encode_held(spec: Spec, held: Mapping[CellKey, Rows]) -> summary_pb2.HeldCells:
    """The message for the rows of one or more cells, which are in rising order of their keys."""
    message = summary_pb2.HeldCells(rows=encode_rows(Rows.join(list(held.values()))))
    index: list[list[float]] = []
    for position in range(len(spec.by)):
        places: dict[str, int] = {}
        index.append([places.setdefault(key.labels[position], len(places)) for key in held])
        message.labels.add(values=places)
    index.append([np.nan if key.window == NO_TIME else key.window for key in held])
    index.append([rows.size for rows in held.values()])
    message.index.CopyFrom(encode_rows(Rows(np.array(index, dtype=np.float64))))
    return message


def decode_held(message: summary_pb2.HeldCells, spec: Spec) -> dict[CellKey, Cell]:
    """A cell of held rows for each key. A label or a window that `spec` refuses raises InvalidInputError."""
    index, rows = decode_rows(message.index, len(spec.by) + 2), decode_rows(message.rows, len(spec.columns))
    if len(message.labels) != len(spec.by) or index.weights is not None or not index.size:
        raise CorruptSummaryError("the list of the cells that hold rows does not fit the spec")
    *codes, starts, sizes = index.values
    names = []
    for name, label, column in zip(spec.by, message.labels, codes, strict=True):
        values = label.values[:]
        for value in values:
            check_text(value, f"a value of the label {name!r}", may_be_empty=True)
        names.append(map(values.__getitem__, _whole(column, 0, len(values) - 1).tolist()))

    timeless = np.isnan(starts)
    windows = np.where(timeless, NO_TIME, _whole(np.where(timeless, 0, starts), -(2**40), 2**40)).tolist()
    for window in set(windows):
        # Zones change their rules, and a file must outlive that.
        spec.check_key(CellKey(("",) * len(spec.by), window), other_rules=True)
    keys = list(map(CellKey, zip(*names, strict=True) if names else repeat(()), windows))
    if any(earlier >= later for earlier, later in pairwise(keys)):
        raise CorruptSummaryError("the cells that hold rows are repeated or out of order")

    borders = np.append(0, np.cumsum(_whole(sizes, 1, rows.size)))
    if borders[-1] != rows.size:
        raise CorruptSummaryError(f"the cells hold {borders[-1]:,} rows, but {rows.size:,} are stored")
    return cells_of_rows(spec, keys, rows, borders, settled=True)


def _whole(column: np.ndarray, least: int, most: int) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        if not ((column >= least) & (column <= most) & (np.floor(column) == column)).all():
            raise CorruptSummaryError("the list of the cells that hold rows has a number out of range")
    return column.astype(np.int64)
