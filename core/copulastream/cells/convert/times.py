"""Times in any form as instants: a file's column, a caller's column, or the one time of a record."""

import math
import re
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, tzinfo
from functools import lru_cache
from itertools import repeat
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from copulastream.cells.columns import as_arrow, plain_array
from copulastream.cells.convert import calendars
from copulastream.cells.convert.calendars import CONVENTIONS, NUMERAL, TICKS, TimeCells
from copulastream.cells.convert.guess import Contradiction, Guess, Parsed, Undecided
from copulastream.cells.convert.numbers import Missing
from copulastream.cells.times import as_instant, as_times
from copulastream.cells.windows import EARLIEST, LATEST, NO_TIME
from copulastream.errors import CopulaStreamWarning, InvalidInputError
from copulastream.keys import Floats, Ints

_DAY = 86_400
_BEYOND_SECONDS = 1e11
"""As seconds, this is the year 5138. Larger counts are taken for a finer unit."""
_USUAL = Missing()
_JOINT = "\x1f"


class Seconds(np.ndarray):
    """Floats that are known to be seconds since 1970, so that nothing is guessed about them again."""


class TimeColumn:
    """Reads one column of times, block by block, and learns its convention from them.

    `form` is a convention or a `strptime` pattern, if the user has named one.
    """

    def __init__(self, name: str, zone: tzinfo, form: str | None = None, missing: Missing = _USUAL) -> None:
        self._name, self._zone, self._form, self._missing = name, zone, form, missing
        self.guess = Guess([form] if form else CONVENTIONS)

    def read(self, column: pa.Array) -> Parsed:
        """Seconds since 1970. It raises what `Guess.read` does if the cells leave a doubt."""
        kind = column.type
        if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
            return calendars.read_typed(column, self._zone)
        if pa.types.is_string(kind):
            column = self._missing.in_text(column)
            if "%" not in (self._form or "") and (parsed := calendars.read_iso(column, self._zone)):
                return parsed
        elif pa.types.is_decimal(kind):
            return self.read(column.cast(pa.string()))
        elif not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_null(kind)):
            raise InvalidInputError(f"column {self._name!r} must hold times, not {kind}")
        elif self._missing.numbers:
            counts = column.cast(pa.float64(), safe=False)
            column = pc.if_else(pc.is_in(counts, pa.array(self._missing.numbers)), None, column)
        parsed = self.guess.read(TimeCells(column, self._zone, certain=self._form is not None).read)
        if (ahead := parsed.values > time.time() + _DAY).any():
            self._doubt_future(column[int(ahead.argmax())].as_py(), parsed.values[ahead.argmax()])
        return parsed

    def joined(self, parts: Sequence[pa.Array], missing: Sequence[Missing] = ()) -> pa.Array:
        """One text for each row of a time in several columns, or null if the row lacks a part.

        `missing` says what stands for a missing value in each part, if that differs between them.
        """
        try:
            texts = [
                each.in_text(_part_text(part))
                for part, each in zip(parts, missing or repeat(self._missing), strict=False)
            ]
            coded = pc.binary_join_element_wise(*texts, _JOINT).dictionary_encode()
        except pa.ArrowException as error:
            raise InvalidInputError(f"the columns {self._name} do not make a time: {error}") from None
        join = " ".join if "%" in (self._form or "") else _date_and_clock
        whole = [join(text.split(_JOINT)) for text in coded.dictionary.to_pylist()]
        return pa.array(whole, pa.string()).take(coded.indices)

    def choices(self, doubt: Undecided) -> dict[str, str]:
        """The day that a cell stands for under each convention that fits it."""
        return {
            convention: f"{datetime.fromtimestamp(value, self._zone):%d %B %Y}"
            for convention, value in doubt.readings.items()
        }

    def _doubt_future(self, cell: Any, seconds: float) -> None:
        year = datetime.fromtimestamp(seconds, self._zone).year
        if not isinstance(cell, str) or re.fullmatch(NUMERAL, cell, re.IGNORECASE):
            if self._form is None:
                _warn_of_future(self._name, CONVENTIONS[self.guess.possible[0]], year)
        elif not re.search(r"\d{4}", cell):
            _warn_of_future(self._name, "having a year of two digits, which lies in 1969 to 2068", year)


def times_of(columns: Sequence[Any], zone: tzinfo, name: str) -> Ints:
    """A caller's column of times, or the columns of a time in parts. A missing time becomes NO_TIME."""
    values = columns[0]
    if len(columns) > 1:
        reader = TimeColumn(name, zone)
        return _all_or_none(reader, reader.joined([_part_array(each, name) for each in columns]), name)
    if isinstance(values, Seconds):
        return _whole(np.asarray(values))
    if (array := None if _is_mixed(values) else as_arrow(values, name)) is None:
        return np.array([instant_of(each, zone, name) for each in values], dtype=np.int64)
    if pa.types.is_dictionary(array.type):
        codes = array.indices.cast(pa.int64()).fill_null(-1).to_numpy()
        return np.append(times_of([array.dictionary], zone, name), NO_TIME)[codes]
    if pa.types.is_integer(array.type) or pa.types.is_floating(array.type) or pa.types.is_decimal(array.type):
        return _from_numbers(array, zone, name)
    try:
        return as_times(array, zone, name)
    except InvalidInputError:
        if not pa.types.is_string((text := plain_array(array)).type):
            raise
    return _all_or_none(TimeColumn(name, zone), text, name)


def instant_of(
    value: Any, zone: tzinfo, name: str, form: str | None = None, missing: Missing = _USUAL
) -> int:
    """One time on its own, or a tuple of its parts. It is read as a column with only that row would be.

    The usual forms are read here at once, since a column of one row takes a hundred times as long.
    """
    if isinstance(value, str):
        value = value.strip()
        if value.lower() in missing.words:
            return NO_TIME
        if form and "%" in form:
            if not math.isnan(seconds := calendars.by_pattern(value, form, zone)):
                return int(seconds)
        elif value.isascii() and value.isdigit():
            if len(value) < 20 and (instant := _usual_count(int(value), form)) is not None:
                return instant
            if form is None and len(value) == 4:
                return as_instant(value, zone, name)
        else:
            with suppress(InvalidInputError):
                return as_instant(value, zone, name)
    elif type(value) in (int, float) or (isinstance(value, Real) and not isinstance(value, bool)):
        if value in missing.numbers:
            return NO_TIME
        if (instant := _usual_count(value, form)) is not None:
            return instant
    elif not isinstance(value, tuple):
        return as_instant(value, zone, name)
    return _as_a_column(value, zone, name, form, missing)


def _usual_count(count: Any, form: str | None) -> int | None:
    """The instant of a count since 1970 whose unit is named, or is plain from its size."""
    if form in TICKS:
        return (
            math.floor(count / TICKS[form])
            if EARLIEST * TICKS[form] <= count < LATEST * TICKS[form]
            else None
        )
    now = time.time()
    for ticks in () if form else TICKS.values():
        if 1e9 * ticks <= count < now * ticks:
            return math.floor(count / ticks)
    return None


@lru_cache(maxsize=2**14, typed=True)
def _as_a_column(value: Any, zone: tzinfo, name: str, form: str | None, missing: Missing) -> int:
    reader = TimeColumn(name, zone, form, missing)
    if isinstance(value, tuple):
        column = reader.joined([_part_array([part], name) for part in value])
    elif (column := as_arrow([value], name)) is None:
        return as_instant(value, zone, name)
    elif form is None and not isinstance(value, str):
        return int(_from_numbers(column, zone, name)[0])
    return int(_all_or_none(reader, column, name)[0])


def _from_numbers(array: pa.Array, zone: tzinfo, name: str) -> Ints:
    """A program's numbers are seconds since 1970, unless they are too large for that or are all dates."""
    if pa.types.is_decimal(array.type):
        array = array.cast(pa.string()).cast(pa.float64())
    if array.null_count == len(array):
        return np.full(len(array), NO_TIME)
    least, most = (each.as_py() for each in pc.min_max(array).values())
    if _BEYOND_SECONDS <= most < math.inf:
        return _all_or_none(TimeColumn(name, zone), array, name)
    if 19e6 <= least <= most < 21e6:
        dates = TimeCells(array, zone, certain=False).read("compact")
        if dates.fits.all():
            return _whole(dates.values)
    is_whole = array.type == pa.int64() and not array.null_count and least >= EARLIEST
    seconds = array.to_numpy() if is_whole else as_times(array, zone, name)
    if 1900 <= least <= most <= 2100:
        message = f"numbers are read as seconds since 1970; if {least:.0f} is a year, pass it as text"
        warnings.warn(f"{name}: {message}", CopulaStreamWarning, stacklevel=5)
    return seconds


def _all_or_none(reader: TimeColumn, column: pa.Array, name: str) -> Ints:
    try:
        parsed = reader.read(column)
    except Contradiction as found:
        others = CONVENTIONS[reader.guess.possible[0]]
        row, problem = found.index, f"is {CONVENTIONS[found.convention]}, but other rows are {others}"
    except Undecided as found:
        row, problem = found.index, f"may be {' or '.join(reader.choices(found).values())}"
    else:
        if parsed.fits.all():
            return _whole(parsed.values)
        row, problem = int(parsed.fits.argmin()), "is not a time in a form that is sure"
    raise InvalidInputError(
        f"{name}: {column[row].as_py()!r:.60} {problem}; "
        "ISO 8601, such as 2013-06-01T09:00-04:00, leaves no doubt"
    )


def _whole(seconds: Floats) -> Ints:
    present = ~np.isnan(seconds)
    return np.where(present, np.where(present, seconds, 0).astype(np.int64), NO_TIME)


def _is_mixed(values: Any) -> bool:
    """Whether a column of Python objects holds more than only text or only numbers.

    Arrow would read a list of times with and without a zone as if all were of one kind.
    """
    if not (isinstance(values, list | tuple) or str(getattr(values, "dtype", "")) == "object"):
        return False
    kinds = set(map(type, values)) - {type(None)}
    return not (kinds <= {str} or kinds <= {int, float})


def _part_array(values: Any, name: str) -> pa.Array:
    if (array := as_arrow(values, name)) is None:
        raise InvalidInputError(f"the columns {name} do not make a time: one of them mixes types")
    return plain_array(array)


def _part_text(part: pa.Array) -> pa.Array:
    """A part as text. A data frame keeps a date as a timestamp at midnight, whose clock is left out."""
    text = part.cast(pa.string())
    return (
        pc.replace_substring_regex(text, r" 00:00:00(\.0+)?$", "")
        if pa.types.is_timestamp(part.type)
        else text
    )


def _date_and_clock(parts: list[str]) -> str:
    """The parts of a time as one text. The first is a whole date, or the first three make one."""
    first, *clock = parts
    if re.fullmatch(r"\d{8}", first):
        day = f"{first[:4]}-{first[4:6]}-{first[6:]}"
    elif not first.isalnum():
        day = first
    elif len(parts) == 2:
        day, clock = f"{first}-{parts[1]}-1" if len(first) == 4 else "-".join(parts), []
    else:
        # A year such as 05 has lost its zero in a column of numbers.
        day, clock = "-".join(part.zfill(2) for part in parts[:3]), parts[3:]
    if clock and clock[0].isdigit():
        clock = [":".join(part.zfill(2) for part in [*clock, "0"][: max(2, len(clock))])]
    return " ".join([day, *clock])


def _warn_of_future(name: str, reading: str, year: int) -> None:
    message = f"{name}: read as {reading}, some times lie in the future, in {year}"
    warnings.warn(message, CopulaStreamWarning, stacklevel=2)
