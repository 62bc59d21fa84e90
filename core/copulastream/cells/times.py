"""Times as people give them, turned into whole seconds since 1970 UTC."""

import calendar
import math
import re
import time
import warnings
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo
from numbers import Real
from typing import Any

import numpy as np

from copulastream.cells.columns import as_arrow
from copulastream.cells.windows import EARLIEST, LATEST, NO_TIME
from copulastream.errors import CopulaStreamWarning, InvalidInputError
from copulastream.keys import Ints

_DAY = 86_400
_EPOCH, _SECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(seconds=1)
_LONG_NUMERAL = re.compile(r"\d{9,}(?:[.,]\d*)?")
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def as_instant(value: Any, zone: tzinfo, name: str) -> int:
    """One ISO 8601 text, date, datetime or number of epoch seconds. A time without a zone is in `zone`."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[s]").item()
    if isinstance(value, str):
        value = _parse(value.strip(), name) if value.strip() else None
    if value is None or type(value).__name__ == "NAType" or value != value:
        return NO_TIME
    if type(value) is datetime and value.tzinfo is not None and 1000 < value.year < 8999:
        return (value - _EPOCH) // _SECOND
    if isinstance(value, date):
        clock = datetime(*value.timetuple()[:6], fold=getattr(value, "fold", 0))
        offset = value.utcoffset() if isinstance(value, datetime) else None
        if offset is None:
            offset = clock.replace(tzinfo=zone).utcoffset() or timedelta()
        value = calendar.timegm(clock.timetuple()) - offset.total_seconds()
    if not isinstance(value, Real) or isinstance(value, bool):
        raise InvalidInputError(f"{name}: {value!r} is not a time")
    if value < EARLIEST or not value < LATEST:
        raise _out_of_range(value, name)
    return math.floor(float(value))


def as_times(values: Any, zone: tzinfo, name: str) -> Ints:
    """A column of what `as_instant` takes, or of timestamps. A missing time becomes NO_TIME.

    This takes only the forms that need no guess. Rows come through `convert.times`, which knows more.
    """
    import pyarrow as pa

    # Arrow would read a list that mixes times with and without a zone as if all were of one kind.
    mixed = isinstance(values, list | tuple) or str(getattr(values, "dtype", "")) == "object"
    if mixed:
        mixed = not (all(isinstance(each, str) for each in values) or {*map(type, values)} <= {int, float})
    array = None if mixed else as_arrow(values, name)
    if array is None:
        return _one_by_one(values, zone, name)
    if isinstance(array.type, pa.BaseExtensionType):  # Such as pandas' periods, which hide plain integers.
        raise InvalidInputError(
            f"{name}: {array.type.extension_name} is not a time; convert it to timestamps"
        )
    if pa.types.is_dictionary(array.type):
        codes = array.indices.cast(pa.int64()).fill_null(-1).to_numpy()
        return np.append(as_times(array.dictionary, zone, name), NO_TIME)[codes]
    if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
        seconds = np.floor(array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        present = ~np.isnan(seconds)
        _check_range(seconds[present], name)
        return np.where(present, np.nan_to_num(seconds).astype(np.int64), NO_TIME)
    for kind in (array.type, pa.timestamp("us", "UTC"), pa.timestamp("us")):
        if pa.types.is_timestamp(kind):
            if pa.types.is_date(array.type) and kind.tz:
                continue
            try:
                array[:16].cast(kind)  # A cast that fails is slow to say so, so a few rows go first.
                return _from_timestamps(array.cast(kind), zone, name)
            except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
                continue
    return _one_by_one(array.to_pylist(), zone, name)


def check_times(times: Ints, name: str) -> None:
    """Refuse instants outside the years that windows cover, and warn of those that are far ahead."""
    _check_range(times[times != NO_TIME] if times.min(initial=0) == NO_TIME else times, name)
    if (latest := int(times.max(initial=0))) > time.time() + 366 * _DAY:
        year = datetime.fromtimestamp(latest, UTC).year
        warnings.warn(
            f"{name}: some times are over a year ahead, in {year}", CopulaStreamWarning, stacklevel=5
        )


def count_back(instant: int, count: int, unit: str, zone: tzinfo) -> int:
    """The instant `count` units earlier. Days, months and years follow the zone's calendar."""
    if unit in ("min", "h"):
        return max(instant - (60 if unit == "min" else 3600) * count, EARLIEST)
    clock = datetime.fromtimestamp(instant, zone)
    try:
        if unit == "d":
            clock -= timedelta(days=count)
        else:
            year, month = divmod(clock.year * 12 + clock.month - 1 - count * (12 if unit == "y" else 1), 12)
            clock = clock.replace(year, month + 1, min(clock.day, calendar.monthrange(year, month + 1)[1]))
    except (OverflowError, ValueError):
        return EARLIEST
    return max(int(clock.timestamp()), EARLIEST)


def _parse(text: str, name: str) -> datetime:
    ending = {4: "-01-01", 7: "-01"}.get(len(text), "")
    # Python would read some long runs of digits, such as epoch milliseconds, as a date and a time.
    if not _LONG_NUMERAL.fullmatch(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text + ending)
    raise InvalidInputError(
        f"{name}: {text[:60]!r} is not an ISO 8601 time such as 2013-06-01 or 2013-06-01T09:00-04:00"
    )


def _one_by_one(values: Any, zone: tzinfo, name: str) -> Ints:
    return np.array([as_instant(each, zone, name) for each in values], dtype=np.int64)


def _from_timestamps(array: Any, zone: tzinfo, name: str) -> Ints:
    seconds = array.cast("int64").fill_null(0).to_numpy() // _TICKS[array.type.unit]
    _check_range(seconds, name)
    if array.type.tz is None:
        seconds = seconds - _offsets(seconds, zone)
    if array.null_count:
        seconds[array.is_null().to_numpy(zero_copy_only=False)] = NO_TIME
    return seconds


def _offsets(clocks: Ints, zone: tzinfo) -> Ints:
    """The zone's offset at each reading of its clock, the first one if the reading comes twice."""
    if (fixed := zone.utcoffset(None)) is not None:
        return np.full(len(clocks), int(fixed.total_seconds()))

    def look_up(readings: Ints) -> Ints:
        epoch = datetime(1970, 1, 1, tzinfo=zone)
        found = [(epoch + timedelta(seconds=each)).utcoffset() or timedelta() for each in readings.tolist()]
        return np.array([each.total_seconds() for each in found], dtype=np.int64)

    days, day_of = np.unique(clocks // _DAY * _DAY, return_inverse=True)
    at_dawn = look_up(days)
    offsets = at_dawn[day_of]
    changing = (at_dawn != look_up(days + _DAY - 1))[day_of]
    readings, reading_of = np.unique(clocks[changing], return_inverse=True)
    offsets[changing] = look_up(readings)[reading_of]
    return offsets


def _check_range(seconds: np.ndarray, name: str) -> None:
    for extreme in (seconds.min(), seconds.max()) if len(seconds) else ():
        if not EARLIEST <= extreme < LATEST:
            raise _out_of_range(extreme.item(), name)


def _out_of_range(seconds: object, name: str) -> InvalidInputError:
    return InvalidInputError(
        f"{name}: {seconds} seconds since 1970 is outside the years 1000 to 8999;"
        " if these are milliseconds, divide them by 1000"
    )
