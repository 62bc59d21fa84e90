"""Records that come one at a time, as from Kafka, with the meaning that they have as lines of a file.

Whether a record is readable, and what it holds, depends on that record alone.
"""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from copulastream.cells.batch import Batch
from copulastream.cells.columns import Labels, time_parts
from copulastream.cells.convert.numbers import LAST_EXACT_INTEGER, Missing, numbers_from_text
from copulastream.cells.convert.times import instant_of
from copulastream.cells.labels import tidy_label
from copulastream.cells.spec import MAX_TEXT, Spec, check_text
from copulastream.errors import CopulaStreamWarning, InvalidInputError
from copulastream.readers.names import field
from copulastream.readers.request import ReadOptions

_PLAIN_NUMBER = re.compile(r"-?\d{1,15}(\.\d+)?([eE][-+]?\d+)?", re.ASCII)
_LONGEST_TEXT = 1000
_ABSENT = object()
_instant = lru_cache(maxsize=2**12, typed=True)(instant_of)

Row = list[Any]
"""One record, converted: its values, its labels, its time or None, and last its weight."""


class RecordConverter:
    """Turns decoded records into rows. Of `options`, only `missing` and `time_format` apply."""

    def __init__(self, spec: Spec, weights: str | None = None, options: ReadOptions | None = None) -> None:
        self._spec, self._weights, options = spec, weights, options or ReadOptions()
        names = (*spec.inputs, *([weights] if weights else []))
        self._missing = options.missing_by_column(names)
        self._no_label = {name: options.own_missing(name) for name in spec.by}
        self._time_format = options.time_format

    def row(self, record: Mapping[str, Any]) -> Row:
        """The row of a record. If it is unreadable, InvalidInputError says why."""
        spec, row, absent = self._spec, [], 0
        for name in spec.columns:
            value = record[name] if name in record else field(record, name, _ABSENT)
            absent += value is _ABSENT
            row.append(self._number(value, name))
        if absent == len(row):
            raise InvalidInputError(f"it has none of the fields {', '.join(spec.columns)}")
        labels = [self._label(_scalar(record, name), name) for name in spec.by]
        return [*row, *labels, self._time(record), self._weight(record)]

    def batch(self, rows: Sequence[Row]) -> Batch:
        """Some rows, at least one, in columns."""
        *columns, times, weights = zip(*rows, strict=True)
        count = len(self._spec.columns)
        return Batch(
            tuple(np.array(column, np.float64) for column in columns[:count]),
            tuple(map(Labels.listed, columns[count:])),
            np.array(times, np.int64) if self._spec.windows else None,
            np.array(weights, np.int64) if self._weights else None,
        )

    def _number(self, value: Any, name: str) -> float:
        missing = self._missing[name]
        if type(value) is int and abs(value) <= LAST_EXACT_INTEGER:
            value = float(value)
        elif type(value) is not float:
            try:
                value = _as_float(value, name, missing)
            except (ValueError, OverflowError):
                raise InvalidInputError(
                    f"its {name!r} is not a number (--missing names words for a missing value)"
                ) from None
        return math.nan if value in missing.numbers else value

    def _label(self, value: Any, name: str) -> str:
        text = _label_text(value, name)
        return "" if self._no_label[name] and tidy_label(text) in self._no_label[name] else text

    def _time(self, record: Mapping[str, Any]) -> int | None:
        name, windows = self._spec.time, self._spec.windows
        if name is None or windows is None:
            return None
        value = _scalar(record, name)
        if value is None and "," in name:
            value = tuple(_scalar(record, part) for part in time_parts(name))
        elif isinstance(value, Decimal):
            value = float(value)
        try:
            return _instant(value, windows.zone, name, self._time_format, self._missing[name])
        except OverflowError:
            raise InvalidInputError(f"its {name!r} is not a time") from None
        except InvalidInputError as error:
            raise InvalidInputError(f"{error} (--time-format names another form)") from None

    def _weight(self, record: Mapping[str, Any]) -> int:
        if (name := self._weights) is None:
            return 1
        weight = value = _scalar(record, name)
        if type(value) is not int:
            weight = self._number(value, name)
        if not 0 <= weight <= LAST_EXACT_INTEGER or weight % 1:
            raise InvalidInputError(f"its {name!r} is not a whole count")
        return int(weight)


def _scalar(record: Mapping[str, Any], name: str) -> Any:
    value = record[name] if name in record else field(record, name)
    kind = type(value)
    if kind is list or kind is dict or (kind in (str, bytes) and len(value) > _LONGEST_TEXT):
        raise InvalidInputError(f"its {name!r} is not one short value")
    return value


def _as_float(value: Any, name: str, missing: Missing) -> float:
    if value is None or value is _ABSENT:
        return math.nan
    if isinstance(value, str) and len(value) <= _LONGEST_TEXT:
        return float(value) if _PLAIN_NUMBER.fullmatch(value) else _from_text(value, name, missing)
    if not isinstance(value, int | Decimal):
        raise ValueError
    number = float(value)
    if isinstance(value, int) and abs(value) > LAST_EXACT_INTEGER:
        message = f"the field {name!r} has integers beyond 2**53, whose neighbours become equal as float64"
        warnings.warn(message, CopulaStreamWarning, stacklevel=1)
    return number


@lru_cache(maxsize=2**14)
def _from_text(text: str, name: str, missing: Missing) -> float:
    return float(numbers_from_text(pa.array([text], pa.string()), name, missing)[0])


def _label_text(value: Any, name: str) -> str:
    text = value if isinstance(value, str) else _typed_label(value, name)
    if len(text) > MAX_TEXT or not text.isascii():
        check_text(text, f"its {name!r}", may_be_empty=True)
    return text


@lru_cache(maxsize=2**16, typed=True)
def _typed_label(value: Any, name: str) -> str:
    return Labels.of([value], name).names[0]
