"""Times as people write them, read as seconds since 1970 UTC under each convention that might apply."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from functools import cached_property, lru_cache
from math import nan

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from copulastream.cells.convert.guess import Parsed, is_null, matches
from copulastream.cells.times import as_instant, as_times
from copulastream.cells.windows import EARLIEST, LATEST
from copulastream.errors import InvalidInputError
from copulastream.keys import Floats

CONVENTIONS = {
    "dmy": "day first",
    "mdy": "month first",
    "ymd": "year first",
    "s": "epoch seconds",
    "ms": "epoch milliseconds",
    "us": "epoch microseconds",
    "ns": "epoch nanoseconds",
    "compact": "YYYYMMDD digits",
}
"""Those that are tried without being asked for."""
DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_COUNTS = ("s", "ms", "us", "ns", "compact", "excel")
NUMERAL = r"-?\d+(?:[.,]\d+)?(?:e\+?\d+)?"

_DAY = 86_400
TICKS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
# From 1973 to 2100. In this span no count fits two units, and small numbers are not taken for 1970.
_LIKELY_SECONDS = (1e8, 4.1e9)
_EXCEL_1970 = 25_569
_PARTS = r"(?i)^(?P<day>.*?)(?:[T\s,_]+(?P<clock>\d\d?:\d\d(?::\d\d)?)(?:[.,]\d+)?\s*(?P<suffix>.*))?$"
_SUFFIX = re.compile(r"(?:([ap])\.?m\.?)?\s*(z|utc|gmt)?\s*(?:([-+])([01]?\d)(?::?([0-5]\d))?)?")


def read_iso(text: pa.Array, zone: tzinfo) -> Parsed | None:
    """The quick way, for cells that are all ISO 8601, and all with a zone or all without."""
    for kind in (pa.timestamp("us", "UTC"), pa.timestamp("us")):
        with suppress(pa.ArrowInvalid):
            # A cast that fails is slow to say so, so a few cells go first.
            text[:16].cast(kind)
            return read_typed(text.cast(kind), zone)
    return None


def read_typed(times: pa.Array, zone: tzinfo) -> Parsed:
    """Timestamps or dates."""
    times = times.cast(pa.timestamp("s")) if pa.types.is_date(times.type) else times
    missing = is_null(times)
    ticks = times.cast(pa.int64()).fill_null(0).to_numpy()
    seconds = np.where(missing, nan, ticks // int(TICKS[times.type.unit]))
    return _checked(seconds if times.type.tz else _from_clock(seconds, zone), missing)


class TimeCells:
    """Trimmed text, null where missing, or numbers. The work that conventions share is done once."""

    def __init__(self, cells: pa.Array, zone: tzinfo, *, certain: bool) -> None:
        self._zone, self._certain = zone, certain
        if pa.types.is_string(cells.type):
            numeric = matches(cells, NUMERAL)
            self._missing, self._cells = is_null(cells), cells
            self._text = pc.if_else(numeric, None, cells).dictionary_encode()
            cells = pc.replace_substring(pc.if_else(numeric, cells, None), ",", ".")
            self._counts = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
        else:
            self._counts = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            self._missing, self._cells = np.isnan(self._counts), cells
            self._text = pa.nulls(len(cells), pa.string()).dictionary_encode()

    def read(self, convention: str) -> Parsed:
        if "%" in convention:
            text = self._cells.cast(pa.string())
            return _checked(_each(text, lambda cell: by_pattern(cell, convention, self._zone)), self._missing)
        if convention in DATE_ORDERS:
            return _checked(self._dates(convention), self._missing)
        seconds = np.where(np.isnan(self._counts), self._dates_in_any_order, self._from_counts(convention))
        return _checked(seconds, self._missing)

    def _from_counts(self, convention: str) -> Floats:
        if convention == "compact":
            likely = (self._counts >= 1e7) & (self._counts < 1e14)
            digits = np.where(likely, self._counts, nan)
            return _from_clock(_compact_clocks(digits), self._zone)
        if convention == "excel":
            return _from_clock(np.floor(np.round((self._counts - _EXCEL_1970) * _DAY, 3)), self._zone)
        seconds = np.floor(self._counts / TICKS[convention])
        likely = (seconds >= _LIKELY_SECONDS[0]) & (seconds < _LIKELY_SECONDS[1])
        return seconds if self._certain else np.where(likely, seconds, nan)

    @cached_property
    def _dates_in_any_order(self) -> Floats:
        return self._dates(None)

    @cached_property
    def _parts(self) -> tuple[pa.Array, Floats, Floats]:
        """For each distinct text: its date, its seconds into the day, and any offset from UTC."""
        day, clock, suffix = pc.extract_regex(self._text.dictionary, _PARTS).flatten()
        seconds, half = _each(clock, _clock), _each(suffix, lambda text: _suffix(text)[0])
        # On a twelve-hour clock, 12:30 comes before 1:30, and there is no 0:30 or 13:30.
        twelve = np.where((seconds >= 3600) & (seconds < 13 * 3600), seconds % (_DAY / 2) + half, nan)
        return day, np.where(half < 0, seconds, twelve), _each(suffix, lambda text: _suffix(text)[1])

    def _dates(self, order: str | None) -> Floats:
        day, seconds, offset = self._parts
        clocks = _each(day, lambda text: _midnight(text, order)) + seconds
        distinct = np.where(np.isnan(offset), _from_clock(clocks, self._zone), clocks - offset)
        texts = self._text.dictionary
        for index in np.flatnonzero(np.isnan(distinct) & matches(texts, r"\d{4}(-\d\d|-?[-\dW]{4,6}(T.*)?)")):
            with suppress(InvalidInputError):
                distinct[index] = as_instant(texts[int(index)].as_py(), self._zone, "")
        return _spread(distinct, self._text)


def _checked(seconds: Floats, missing: np.ndarray) -> Parsed:
    inside = (seconds >= EARLIEST) & (seconds < LATEST)
    return Parsed(np.where(inside, seconds, nan), inside | missing)


def _each(text: pa.Array, read: Callable[[str], float]) -> Floats:
    """`read` of every cell, called once for each distinct one."""
    coded = text.dictionary_encode()
    return _spread(np.array([read(cell) for cell in coded.dictionary.to_pylist()], float), coded)


def _spread(distinct: Floats, coded: pa.DictionaryArray) -> Floats:
    return np.append(distinct, nan)[coded.indices.fill_null(-1).to_numpy()]


def _from_clock(clocks: Floats, zone: tzinfo) -> Floats:
    """The instants at which the zone's clock shows these readings."""
    known = (clocks >= EARLIEST) & (clocks < LATEST)
    instants = np.full(len(clocks), nan)
    instants[known] = as_times(clocks[known].astype(np.int64).view("datetime64[s]"), zone, "")
    return instants


@lru_cache(maxsize=2**17)
def _clock(text: str) -> float:
    hours, minutes, seconds, *_ = (*map(int, (text or "0:0").split(":")), 0)
    if (hours, minutes, seconds) > (24, 0, 0) or minutes > 59 or seconds > 60:
        return nan
    return hours * 3600 + minutes * 60 + min(seconds, 59)


def _suffix(text: str) -> tuple[float, float]:
    """The start of the half day (-1 without AM or PM, NaN for other words), and the offset from UTC."""
    if not (match := _SUFFIX.fullmatch(text.lower())):
        return nan, nan
    half, utc, sign, hours, minutes = match.groups()
    offset = int(f"{sign}1") * (int(hours) * 3600 + int(minutes or 0) * 60) if sign else 0 if utc else nan
    return {None: -1, "a": 0, "p": _DAY / 2}[half], offset


@lru_cache(maxsize=2**15)
def _midnight(text: str, order: str | None) -> float:
    """The start of a date on the clock. With no order, only a date that needs none is read."""
    # `strptime` knows the names of months and weekdays by their first three letters.
    fields = [each[:3] if each.isalpha() else each for each in re.split(r"[-/.,\s]+", text)]
    if len(fields) not in (3, 4):
        return nan
    first, second, third = fields[-3:]
    if len(first) == 4 and first.isdigit():
        order = "ymd"
    elif first.isalpha():
        order = "mdy"
    elif second.isalpha():
        order = "ymd" if order == "ymd" and len(third) == 2 else "dmy"
    if order is None:
        return nan
    parts = dict(zip(order, (first, second, third), strict=True))
    codes = {
        "d": "%d",
        "m": "%b" if parts["m"].isalpha() else "%m",
        "y": "%Y" if len(parts["y"]) == 4 else "%y",
    }
    weekday = ["%a"] if len(fields) == 4 else []
    return by_pattern(" ".join(fields), " ".join(weekday + [codes[each] for each in order]), UTC)


def _compact_clocks(numbers: Floats) -> Floats:
    """YYYYMMDD from 1900 to 2099, perhaps followed by HH, MM and SS. Hour 24 ends a day."""
    length = np.floor(np.log10(numbers)) + 1
    day, clock = np.divmod(numbers * 10 ** (14 - length), 1e6)
    hours, minutes, seconds = clock // 1e4, clock // 100 % 100, clock % 100
    fits = (length % 2 == 0) & (numbers % 1 == 0) & (day >= 19e6) & (day < 21e6)
    fits &= (clock <= 240_000) & (minutes < 60) & (seconds < 60)
    text = pa.array(np.where(fits, day, 0).astype(np.int64), mask=~fits).cast(pa.string())
    midnight = _each(text, lambda digits: _midnight(f"{digits[:4]}-{digits[4:6]}-{digits[6:]}", None))
    return midnight + hours * 3600 + minutes * 60 + seconds


def by_pattern(text: str, pattern: str, zone: tzinfo) -> float:
    """The instant that a `strptime` pattern reads, or NaN."""
    try:
        return as_instant(datetime.strptime(text, pattern), zone, "")
    except (ValueError, re.error):
        return nan
