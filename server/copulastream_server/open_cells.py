"""The cells that are in memory because rows have come for them lately."""

import json
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence
from json.encoder import encode_basestring_ascii

import numpy as np

from copulastream.cells.accumulator import BATCH_ROWS
from copulastream.cells.batch import Batch
from copulastream.cells.cell import Cell
from copulastream.cells.spec import CellKey, Spec
from copulastream.codec.table import decode_cell, encode_cell

IDLE_SECONDS = 600.0
"""A cell without new rows for this long leaves memory, even if there is room."""

_WORTH_AN_INSERT = 4 * BATCH_ROWS
"""Fewer rows are copied into the cell's buffer, since each insert also goes through the whole summary."""
_OVERHEAD_BYTES = 800
_ONE = np.int64(1).tobytes()

Encoder = Callable[[], bytes]
"""Gives the bytes that a cell had at one moment. It needs no lock, however the cell has changed since."""


class OpenCell:
    """A cell's stored bytes, and the rows that have come since.

    A summary of few rows takes several times the memory of the rows, and grows if they are inserted
    a few at a time. So the bytes are not decoded for good until a whole insert has gathered.
    """

    __slots__ = ("_columns", "_decoded", "_salt", "_spec", "_stored", "_weights", "nbytes", "touched")

    def __init__(self, spec: Spec, stored: bytes | None) -> None:
        self._spec = spec
        self._stored = stored
        self._columns = [bytearray() for _ in spec.columns]
        self._weights = bytearray()
        self._salt = 0
        self._decoded: Cell | None = None
        self.nbytes = 0
        self.touched = 0.0

    def add(self, rows: Batch) -> None:
        held, self._salt = len(self._columns[0]) // 8, rows.salt
        if self._decoded is None and held + len(rows) >= BATCH_ROWS:
            self._decoded = self._rebuild(self._stored, self._columns, self._weights)
            # New buffers, since an encoder may still be reading the old ones.
            self._stored, self._columns, self._weights = None, [bytearray()], bytearray()
        if self._decoded is not None:
            self._decoded.update(rows, any_order=len(rows) >= _WORTH_AN_INSERT)
            self.nbytes = _OVERHEAD_BYTES + self._decoded.nbytes
            return
        for column, values in zip(self._columns, rows.values, strict=True):
            column += values.tobytes()
        if rows.weights is not None:
            self._weights += _ONE * (held - len(self._weights) // 8) + rows.weights.tobytes()
        elif self._weights:
            self._weights += _ONE * len(rows)
        buffered = len(self._columns) * len(self._columns[0]) + len(self._weights)
        self.nbytes = _OVERHEAD_BYTES + len(self._stored or b"") + buffered

    def encoder(self) -> Encoder:
        if self._decoded is not None:
            snapshot = self._decoded.snapshot()
            return lambda: encode_cell(snapshot())
        stored, columns, weights = self._stored, self._columns, self._weights
        # Buffers only grow at their ends, so their lengths now mark the moment.
        size, weights_size = len(columns[0]), len(weights)
        return lambda: encode_cell(
            self._rebuild(stored, [column[:size] for column in columns], weights[:weights_size])
        )

    def _rebuild(self, stored: bytes | None, columns: Sequence[bytearray], weights: bytearray) -> Cell:
        cell = Cell(self._spec) if stored is None else decode_cell(stored, self._spec)
        if columns[0]:
            values = tuple(np.frombuffer(column) for column in columns)
            counts = np.frombuffer(weights, np.int64) if weights else None
            cell.update(Batch(values, weights=counts, salt=self._salt))
        return cell


class OpenCells:
    """The open cells of one run in one stream, least lately used first."""

    def __init__(self) -> None:
        self.nbytes = 0
        self.changed: set[CellKey] = set()
        self._cells: OrderedDict[CellKey, OpenCell] = OrderedDict()

    def __len__(self) -> int:
        return len(self._cells)

    def __contains__(self, key: CellKey) -> bool:
        return key in self._cells

    def open(self, key: CellKey, cell: OpenCell) -> None:
        self._cells[key] = cell

    def close(self, keys: Iterable[CellKey]) -> None:
        """Close those of these cells that are open. All their rows must have been stored."""
        for key in keys:
            if (cell := self._cells.pop(key, None)) is not None:
                self.nbytes -= cell.nbytes

    def extend(self, key: CellKey, rows: Batch) -> None:
        """Add rows to an open cell. Unless it is marked as changed, it may be closed with them."""
        cell = self._cells[key]
        self.nbytes -= cell.nbytes
        cell.add(rows)
        self.nbytes += cell.nbytes
        cell.touched = time.monotonic()
        self._cells.move_to_end(key)

    def mark_changed(self, key: CellKey) -> None:
        """Keep a cell open until it has been taken."""
        self.changed.add(key)

    def take_change(self, key: CellKey) -> Encoder:
        """A cell as it is now, which no longer counts as changed."""
        self.changed.discard(key)
        return self._cells[key].encoder()

    def close_cold(self, share_to_keep: float = 1.0) -> None:
        """Close idle cells, and the least lately used until only a share of the bytes is left."""
        most, idle = self.nbytes * share_to_keep, time.monotonic() - IDLE_SECONDS
        cold = []
        for key, cell in self._cells.items():
            if self.nbytes <= most and cell.touched > idle:
                break
            if key not in self.changed:
                cold.append(key)
                self.nbytes -= cell.nbytes
        for key in cold:
            del self._cells[key]


def pause_after(seconds: float, least: float) -> float:
    """How long to gather rows after a write that took `seconds`, to spend at most a fifth on writing."""
    return max(least, 4 * seconds)


def key_columns(key: CellKey) -> tuple[int, str]:
    """A cell's key as the two columns that a database keeps."""
    # This is the text of `json.dumps(key.labels)`, which takes several times as long.
    return key.window, f"[{', '.join(map(encode_basestring_ascii, key.labels))}]"


def longer_labels(old: Spec, new: Spec) -> str:
    """The SQL that turns a column `labels` of one spec's keys into that of a form with more labels."""
    added = ", ".join(['""'] * (len(new.by) - len(old.by)))
    return f"substr(labels, 1, length(labels) - 1) || '{', ' if old.by else ''}{added}]'"


def read_key(window: int, labels: str) -> CellKey:
    return CellKey(tuple(json.loads(labels)), window)


def load_kernels() -> None:
    """Run what a first batch would, so that none has to wait for Numba."""
    cell, values = Cell(Spec.of()), np.arange(BATCH_ROWS + 1.0)
    cell.update(Batch((values, values)))
    encode_cell(cell)
