"""The parts of a stored cell: at most one summary, and then the rows that each later commit appended."""

import json
import struct
import zlib
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from copulastream.cells import history
from copulastream.cells.batch import Batch
from copulastream.cells.cell import Cell
from copulastream.cells.kept import salt_of
from copulastream.cells.spec import CellKey, Spec
from copulastream.codec.table import decode_cell, encode_cell
from copulastream.errors import CorruptSummaryError
from copulastream.keys import Floats, Ints

_KINDS = 4


class PartKind(IntEnum):
    """What the data of a part is. These numbers are stored."""

    SUMMARY = 0
    """The bytes of `encode_cell`, which stand for all of the cell's rows so far."""
    ROWS = 1
    """One column after the other, as little-endian float64."""
    WEIGHTED_ROWS = 2
    """The same, and then the weights as little-endian int64."""


class Part(NamedTuple):
    kind: int
    """A `PartKind`. Rows add four times their spec's number of pairs, which tells its forms apart."""
    since: int
    """The version of the cell that these rows were appended to. It is 0 for a cell's first part."""
    n: int
    """The cell's n, with this part and all before it."""
    room: int
    """How many more rows may be appended before the cell is rewritten."""
    data: bytes

    @staticmethod
    def of_rows(spec: Spec, rows: Batch, since: int, n: int, room: int) -> "Part":
        """Rows are not compressed here, since most are soon rewritten and appending should be cheap."""
        arrays = [np.ascontiguousarray(column, "<f8").data for column in rows.values]
        form = _KINDS * len(spec.pairs)
        if rows.weights is None:
            return Part(form + PartKind.ROWS, since, n, room, b"".join(arrays))
        weights = np.ascontiguousarray(rows.weights, "<i8").data
        return Part(form + PartKind.WEIGHTED_ROWS, since, n, room, b"".join([*arrays, weights]))

    @property
    def checksum(self) -> int:
        return zlib.crc32(self.data, zlib.crc32(struct.pack("<4q", *self[:4])))


def pack_sources(versions: Mapping[str, int]) -> bytes:
    """The version of each run in a merged cell, as compressed JSON, which has a checksum of its own."""
    return zlib.compress(json.dumps(versions, separators=(",", ":")).encode())


def unpack_sources(packed: Iterable[bytes | None]) -> dict[str, int]:
    """The highest version of each run in some cells. It is empty for cells that are no merges."""
    try:
        versions = [each for data in packed if data for each in json.loads(zlib.decompress(data)).items()]
    except (zlib.error, TypeError):
        raise CorruptSummaryError("the list of its runs is damaged") from None
    return dict(sorted(versions))


def read_parts(spec: Spec, key: CellKey, parts: Sequence[Part]) -> tuple[bytes | None, Batch | None]:
    """The summary that `parts` begin with, if any, and the rows that follow it, if any."""
    summary = None
    if parts and parts[0].kind == PartKind.SUMMARY:
        summary, parts = parts[0].data, parts[1:]
    if not parts:
        return summary, None
    read = [_read_rows(spec, part) for part in parts]
    values = np.concatenate([own for own, _ in read], axis=1)
    weights = None
    if any(each is not None for _, each in read):
        weights = np.concatenate(
            [np.ones(own.shape[1], np.int64) if each is None else each for own, each in read]
        )
    return summary, Batch(tuple(values), weights=weights, salt=salt_of(key))


def _read_rows(spec: Spec, part: Part) -> tuple[Floats, Ints | None]:
    """The values and any weights of a part, under `spec` even if it was written under an earlier form."""
    pairs, kind = divmod(part.kind, _KINDS)
    form = next((each for each in history.forms(spec) if len(each.pairs) == pairs), spec)
    columns, has_weights = len(form.columns), kind == PartKind.WEIGHTED_ROWS
    matrix = np.frombuffer(part.data, "<f8").reshape(columns + has_weights, -1)
    values = matrix[:columns] if form is spec else history.widen_values(matrix[:columns], form, spec)
    return values, matrix[columns].view("<i8") if has_weights else None


def encode_parts(spec: Spec, key: CellKey, parts: Sequence[Part]) -> bytes:
    """Consecutive parts as the bytes of one cell. Without a summary among them, that is an increment."""
    summary, rows = read_parts(spec, key, parts)
    if rows is None:
        return parts[0].data
    cell = Cell.of_rows(spec, rows)
    return encode_cell(cell if summary is None else Cell.merge([decode_cell(summary, spec), cell]))
