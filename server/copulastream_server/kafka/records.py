"""Kafka records as rows.

Whether a record is readable depends on that record alone, never on those fetched with it. So any
two owners of a partition count the same rows up to the same offset.
"""

import json
import math
import warnings
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from copulastream.cells.batch import Batch
from copulastream.cells.columns import Labels
from copulastream.cells.spec import Spec, check_text
from copulastream.cells.times import as_instant
from copulastream.errors import CopulaStreamWarning, InvalidInputError
from copulastream.merging import check_rows
from copulastream.v1.rows_pb2 import Rows
from copulastream_server.calls import parse
from copulastream_wire.rows import decode_rows

_JSON_STARTS = frozenset(b"{ \t\r\n\xef")
_LAST_EXACT_INTEGER = 2**53


class RecordReader:
    """Gathers the rows of records. `total` is the rows that the partition holds, by weight."""

    def __init__(self, spec: Spec, weights: str | None, total: int) -> None:
        self._spec, self._weights, self._total = spec, weights, total
        self._objects: list[list[Any]] = []
        self._batches: list[Batch] = []

    def read(self, value: bytes | None) -> None:
        """Take all rows of a record, or raise InvalidInputError and take none."""
        if not value:
            raise InvalidInputError("it is a tombstone" if value is None else "it is empty")
        if value[0] in _JSON_STARTS:
            row = self._row(value)
            self._count(row[-1])
            self._objects.append(row)
        else:
            batch = decode_rows(parse(Rows, value), self._spec, strict=False)
            self._count(batch.total)
            self._batches.append(batch)

    def take(self) -> Iterator[Batch]:
        """The rows read since the last call."""
        objects, batches, self._objects, self._batches = self._objects, self._batches, [], []
        yield from batches
        if objects:
            fields = zip(*objects, strict=True)
            values = tuple(np.array(next(fields), np.float64) for _ in self._spec.columns)
            labels = tuple(Labels.of(list(next(fields)), name) for name in self._spec.by)
            times = np.array(next(fields), np.int64) if self._spec.windows else None
            yield Batch(values, labels, times, np.array(next(fields), np.int64) if self._weights else None)

    def _count(self, rows: int) -> None:
        check_rows(self._total + rows)
        self._total += rows

    def _row(self, value: bytes) -> list[Any]:
        """The values, labels, time and weight of a JSON object."""
        spec = self._spec
        try:
            fields = json.loads(value.decode("utf-8").removeprefix("\ufeff"))
        except (ValueError, RecursionError):
            raise InvalidInputError("it is not valid JSON") from None
        if type(fields) is not dict:
            raise InvalidInputError("it is not a JSON object")
        if fields.keys().isdisjoint(spec.columns):
            raise InvalidInputError(f"it has none of the fields {', '.join(spec.columns)}")
        row: list[Any] = [_number(fields.get(name), name) for name in spec.columns]
        row += [_label(_scalar(fields, name), name) for name in spec.by]
        if spec.windows and spec.time:
            row.append(_instant(_scalar(fields, spec.time), spec.windows.zone, spec.time))
        row.append(_weight(fields.get(self._weights), self._weights) if self._weights else 1)
        return row


def _scalar(fields: dict[str, Any], name: str) -> Any:
    value = fields.get(name)
    if isinstance(value, list | dict) or (isinstance(value, str) and len(value) > 1000):
        raise InvalidInputError(f"its {name!r} is not one short value")
    return value


def _number(value: Any, name: str) -> float:
    if type(value) is float:
        return value
    if value is None or value == "":
        return math.nan
    try:
        if isinstance(value, str) and "_" in value:
            raise ValueError
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InvalidInputError(f"its {name!r} is not a number") from None
    if isinstance(value, int) and abs(value) > _LAST_EXACT_INTEGER:
        message = f"the field {name!r} has integers beyond 2**53, whose neighbours become equal as float64"
        warnings.warn(message, CopulaStreamWarning, stacklevel=1)
    return number


@lru_cache(maxsize=2**16, typed=True)
def _label(value: Any, name: str) -> str:
    text = value if isinstance(value, str) else Labels.of([value], name).names[0]
    check_text(text, f"its {name!r}", may_be_empty=True)
    return text


@lru_cache(maxsize=2**12, typed=True)
def _instant(value: Any, zone: Any, name: str) -> int:
    try:
        return as_instant(value, zone, name)
    except OverflowError:
        raise InvalidInputError(f"its {name!r} is not a time") from None


def _weight(value: Any, name: str) -> int:
    if type(value) is float and value.is_integer():
        value = int(value)
    if type(value) is not int or not 0 <= value <= _LAST_EXACT_INTEGER:
        raise InvalidInputError(f"its {name!r} is not a whole count")
    return value
