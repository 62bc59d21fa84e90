"""Decoding many cells at once. For small ones, NumPy's cost for each call outweighs its work."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from copulastream.cells.cell import Cell
from copulastream.cells.spec import Spec
from copulastream.codec.table import _CELL, _open, _read_cell, decode_cell
from copulastream.packing.rows import _decompress, _from_digits
from copulastream.rows import Rows
from copulastream.v1 import summary_pb2

_NO_LIMIT = 2**62
_MOST_ROWS = 2000
"""A larger cell gains nothing by being decoded with others."""


def decode_trusted_cells(encoded: Sequence[bytes], spec: Spec) -> list[Cell]:
    """The same cells as `decode_cell` gives, for bytes that have passed it before.

    Checksums are checked again, and a mismatch raises CorruptSummaryError. Sizes and counts may not be.
    """
    if spec.earlier:
        return [decode_cell(data, spec, limit=_NO_LIMIT) for data in encoded]
    messages = [_open(_CELL, data, summary_pb2.Cell()) for data in encoded]
    cells: dict[int, Cell] = {}
    alike = defaultdict(list)
    for place, message in enumerate(messages):
        held = message.held
        # The planes of each column, or -1 for one that lists its values, which is laid out otherwise.
        planes = tuple([-1 if form.listed else form.planes for form in held.columns])
        if message.pairs or held.weighted or held.rows > _MOST_ROWS or -1 in planes or not planes:
            cells[place] = _read_cell(message, spec)
        else:
            alike[planes].append(place)
    for planes, places in alike.items():
        cells.update(zip(places, _read_alike([messages[at] for at in places], planes, spec), strict=True))
    return [cells[place] for place in range(len(messages))]


def _read_alike(messages: list[summary_pb2.Cell], planes: tuple[int, ...], spec: Spec) -> list[Cell]:
    """Cells of nothing but held rows, whose columns have the same numbers of planes."""
    count, helds = sum(planes), [message.held for message in messages]
    blocks = [_decompress(held.packed, count * held.rows).reshape(count, held.rows) for held in helds]
    lines = iter(np.concatenate(blocks, axis=1))
    values = np.zeros((len(planes), sum(block.shape[1] for block in blocks)), "<f8")
    for column, used in zip(values, planes, strict=True):
        places = column.view(np.uint8).reshape(-1, 8)
        for plane in range(used):
            places[:, plane] = next(lines)
    cells, end = [], 0
    for message, held in zip(messages, helds, strict=True):
        begin, end = end, end + held.rows
        own = values[:, begin:end].copy()  # A view would keep the rows of all the cells alive.
        for at, form in enumerate(held.columns):
            if form.HasField("decimals"):
                _from_digits(own[at], form)
        cells.append(Cell(spec, None, message.rows, message.skipped, None, Rows(own), settled=spec.hold_rows))
    return cells
