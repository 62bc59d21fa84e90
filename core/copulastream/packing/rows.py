"""Rows as a protobuf message, without loss.

Each column becomes a sequence of small whole numbers in one of three ways, and those are stored as byte
planes. Values with few decimals become their digits. Other values become places in a list if they
repeat, and else stay as their 64 bits.
"""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import zstandard

from copulastream.errors import CorruptSummaryError
from copulastream.keys import Floats, Ints
from copulastream.rows import Rows
from copulastream.state import MAX_ROWS
from copulastream.v1 import pair_pb2

_MOST_DECIMALS = 12
_SCALES = 10.0 ** np.arange(_MOST_DECIMALS + 1)
_FEW_ROWS = 8
"""So few rows are stored as their bits, since describing another form would take as many bytes."""
_SAMPLE = 256
_WORTH_A_BLOCK = 1024
_LEVEL = 1


class _Zstandard(threading.local):
    """Setting these up takes longer than packing a small cell, so each thread keeps its own."""

    def __init__(self) -> None:
        self.compressor = zstandard.ZstdCompressor(level=_LEVEL)
        self.decompressor = zstandard.ZstdDecompressor()


_zstandard = _Zstandard()


def encode_rows(rows: Rows) -> pair_pb2.PackedRows:
    message = pair_pb2.PackedRows(rows=rows.size, weighted=rows.weights is not None)
    columns = [*rows.values] if rows.weights is None else [*rows.values, rows.weights.astype(np.float64)]
    planes: list[bytes] = []
    with np.errstate(invalid="ignore", over="ignore"):
        for values in columns:
            planes += _pack_column(np.ascontiguousarray(values, "<f8"), message.columns.add())
    if rows.size < _WORTH_A_BLOCK:
        message.packed = _zstandard.compressor.compress(b"".join(planes))
        return message
    # The bytes of one plane are alike, so each is compressed as a block of its own.
    stream = _zstandard.compressor.compressobj(size=sum(map(len, planes)))
    blocks = [stream.compress(plane) + stream.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK) for plane in planes]
    message.packed = b"".join([*blocks, stream.flush()])
    return message


def _pack_column(values: Floats, form: pair_pb2.PackedColumn) -> list[bytes]:
    """The byte planes of a column. `form` is filled in to say how they are read."""
    bits = values.view("<i8")
    if len(values) > _FEW_ROWS:
        if (found := _digits(values)) is not None:
            form.decimals, digits = found
            # Numbers count from 1, since 0 stands for a missing value.
            form.least = least = int(np.fmin.reduce(digits, initial=2.0**52))
            digits -= least - 1
            numbers = np.fmax(digits, 0, out=digits).astype("<i8")
            form.planes = (int(numbers.max()).bit_length() + 7) // 8
            return _planes(numbers, form.planes)
        if (listed := _repeated(bits)) is not None:
            form.listed, form.planes = len(listed), (len(listed).bit_length() + 7) // 8
            return _planes(listed, 8) + _planes(np.searchsorted(listed, bits).astype("<i8"), form.planes)
    form.planes = 8
    return _planes(bits, 8)


def _digits(values: Floats) -> tuple[int, Floats] | None:
    """The fewest decimals with which all `values` can be written exactly, and their digits, if any do."""
    first = float(values[0])
    if abs(round(first, _MOST_DECIMALS) - first) > 0:  # One value rules out most columns of full precision.
        return None
    sample, fewest = values[:_FEW_ROWS, None], 0
    while fewest <= _MOST_DECIMALS:
        scales = _SCALES[fewest:]
        fails = _is_inexact(sample, np.rint(sample * scales), scales).any(axis=0)
        if fails.all():
            break
        decimals = fewest + int(fails.argmin())
        digits = np.rint(values * _SCALES[decimals])
        inexact = _is_inexact(values, digits, _SCALES[decimals])
        if not inexact.any():
            return decimals, digits
        sample, fewest = values[inexact][:_FEW_ROWS, None], decimals + 1
    return None


def _is_inexact(values: Floats, digits: Floats, scale: Any) -> np.ndarray:
    """Whether digits / scale, which is what a reader computes, is another number. NaN is exact."""
    return (np.abs(digits / scale - values) > 0) | (np.abs(digits) > 2.0**51)


def _repeated(bits: Ints) -> Ints | None:
    """The distinct ones of `bits`, if they are at most half as many. A sample rules out most columns."""
    for part in (bits[:: 1 + len(bits) // _SAMPLE], bits):
        ordered = np.sort(part)
        is_new = ordered[1:] != ordered[:-1]
        if is_new.all():
            return None
    listed = ordered[np.append(True, is_new)]
    return listed if 2 * len(listed) <= len(bits) else None


def _planes(numbers: Ints, count: int) -> list[bytes]:
    planes = numbers.view(np.uint8).reshape(-1, 8).T[:count]
    return [planes.tobytes()] if len(numbers) < _WORTH_A_BLOCK else [plane.tobytes() for plane in planes]


def unpacked_bytes(message: pair_pb2.PackedRows) -> int:
    """The memory that the rows take once they are decoded."""
    return 8 * len(message.columns) * message.rows


def decode_rows(message: pair_pb2.PackedRows, columns: int) -> Rows:
    """The rows of `message`, which must have so many columns. The caller has checked `unpacked_bytes`."""
    size, forms, weighted = message.rows, message.columns[:], message.weighted
    if len(forms) != columns + weighted:
        raise CorruptSummaryError(f"the held rows have {len(forms) - weighted} columns, not {columns}")
    layout = [(form.planes, form.listed) for form in forms]
    if any(planes > 8 or listed > size for planes, listed in layout):
        raise CorruptSummaryError("a column of the held rows is larger than its rows can be")
    data = _decompress(message.packed, sum(planes * size + 8 * listed for planes, listed in layout))

    values, at = np.zeros((len(forms), size), "<f8"), 0
    for column, form, (planes, listed) in zip(values, forms, layout, strict=True):
        if listed:
            known = np.empty(listed, "<f8")
            at = _read_planes(data, at, 8, known)
        at = _read_planes(data, at, planes, column)
        if form.HasField("decimals"):
            _from_digits(column, form)
        elif listed:
            if (places := column.view("<u8")).max() >= listed:
                raise CorruptSummaryError("a held value is not among those listed")
            column[:] = known[places]
    return Rows(values[:-1], _as_weights(values[-1])) if weighted else Rows(values)


def plain_layout(message: pair_pb2.PackedRows) -> tuple[int, ...] | None:
    """The number of planes in each column, unless there are weights or a column lists its values."""
    planes = tuple([-1 if form.listed else form.planes for form in message.columns])
    return None if message.weighted or -1 in planes else planes


def decode_alike(messages: Sequence[pair_pb2.PackedRows], layout: tuple[int, ...]) -> list[Rows]:
    """What `decode_rows` gives for each of several messages that it has passed, all of one `plain_layout`."""
    count = sum(layout)
    blocks = [_decompress(each.packed, count * each.rows).reshape(count, each.rows) for each in messages]
    lines = iter(np.concatenate(blocks, axis=1))
    values = np.zeros((len(layout), sum(block.shape[1] for block in blocks)), "<f8")
    for column, used in zip(values, layout, strict=True):
        places = column.view(np.uint8).reshape(-1, 8)
        for plane in range(used):
            places[:, plane] = next(lines)
    decoded, end = [], 0
    for message in messages:
        begin, end = end, end + message.rows
        own = values[:, begin:end].copy()  # A view would keep the rows of all the messages alive.
        for at, form in enumerate(message.columns):
            if form.HasField("decimals"):
                _from_digits(own[at], form)
        decoded.append(Rows(own))
    return decoded


def _decompress(frame: bytes, size: int) -> np.ndarray:
    try:
        # The frame's own size decides what is allocated, so it is checked first.
        if zstandard.frame_content_size(frame) != size:
            raise CorruptSummaryError("the held rows are not of the stated size")
        return np.frombuffer(_zstandard.decompressor.decompress(frame, allow_extra_data=False), np.uint8)
    except zstandard.ZstdError as error:
        raise CorruptSummaryError(f"the held rows are damaged ({error})") from None


def _read_planes(data: np.ndarray, at: int, count: int, out: Floats) -> int:
    """Write `count` planes from data[at:] into the low bytes of `out`, and return where they end."""
    planes = data[at : at + count * len(out)].reshape(count, len(out))
    places = out.view(np.uint8).reshape(-1, 8)
    if len(out) < _WORTH_A_BLOCK:
        places[:, :count] = planes.T
    else:
        for plane in range(count):
            places[:, plane] = planes[plane]
    return at + planes.size


def _from_digits(column: Floats, form: pair_pb2.PackedColumn) -> None:
    """Turn the whole numbers that are in the place of `column` into its values."""
    if form.decimals > _MOST_DECIMALS:
        raise CorruptSummaryError(f"a column of the held rows has {form.decimals} decimals")
    numbers = column.view("<u8")
    missing = numbers == 0
    column[:] = (numbers + float(form.least - 1)) / _SCALES[form.decimals]
    column[missing] = np.nan


def _as_weights(column: Floats) -> Ints:
    with np.errstate(invalid="ignore", over="ignore"):
        if not ((column >= 1) & (np.floor(column) == column)).all() or column.sum() > MAX_ROWS:
            raise CorruptSummaryError("the weights of the held rows are not counts that a summary can hold")
    return column.astype(np.int64)
