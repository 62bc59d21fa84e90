"""Decoding many cells at once. For small ones, NumPy's cost for each call outweighs its work."""

from collections import defaultdict
from collections.abc import Sequence

from copulastream.cells.cell import Cell
from copulastream.cells.spec import Spec
from copulastream.codec.table import parse_cell, read_cell
from copulastream.packing.rows import decode_alike, plain_layout

_NO_LIMIT = 2**62
_MOST_ROWS = 2000
"""A larger cell gains nothing by being decoded with others."""


def decode_trusted_cells(encoded: Sequence[bytes], spec: Spec) -> list[Cell]:
    """The same cells as `decode_cell` gives, for bytes that have passed it before.

    Checksums are checked again, and a mismatch raises CorruptSummaryError. Sizes and counts may not be.
    """
    messages = list(map(parse_cell, encoded))
    cells: dict[int, Cell] = {}
    alike = defaultdict(list)
    for place, message in enumerate(messages):
        is_small = not (spec.earlier or message.pairs) and message.held.rows <= _MOST_ROWS
        if is_small and (layout := plain_layout(message.held)):
            alike[layout].append(place)
        else:
            cells[place] = read_cell(message, spec, limit=_NO_LIMIT)
    for layout, places in alike.items():
        decoded = decode_alike([messages[place].held for place in places], layout)
        for place, rows in zip(places, decoded, strict=True):
            n, skipped = messages[place].rows, messages[place].skipped
            cells[place] = Cell(spec, None, n, skipped, None, rows, settled=spec.hold_rows)
    return [cells[place] for place in range(len(messages))]
