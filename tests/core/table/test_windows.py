from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from copulastream import InvalidInputError
from copulastream.cells.times import as_times, count_back
from copulastream.cells.windows import EARLIEST, LATEST, NO_TIME, Windows

NEW_YORK = ZoneInfo("America/New_York")


def instant(text):
    return int(datetime.fromisoformat(text).timestamp())


@pytest.mark.parametrize(
    ("length", "zone", "time", "start", "hours"),
    [
        ("1d", "America/New_York", "2013-03-10T12:00-04:00", "2013-03-10T00:00-05:00", 23),
        ("1d", "America/New_York", "2013-11-03T23:59-05:00", "2013-11-03T00:00-04:00", 25),
        ("1h", "America/New_York", "2013-11-03T01:30-04:00", "2013-11-03T01:00-04:00", 1),
        ("1h", "America/New_York", "2013-11-03T01:30-05:00", "2013-11-03T01:00-05:00", 1),
        ("15min", "America/New_York", "2013-11-03T01:31-04:00", "2013-11-03T01:30-04:00", 0.25),
        ("15min", "America/New_York", "2013-11-03T01:31-05:00", "2013-11-03T01:30-05:00", 0.25),
        ("30min", "Asia/Kathmandu", "2020-01-01T10:59+05:45", "2020-01-01T10:30+05:45", 0.5),
        ("6h", "America/New_York", "2013-11-03T01:30-05:00", "2013-11-03T00:00-04:00", 7),
        ("1h", "Asia/Kathmandu", "2020-01-01T10:20+05:45", "2020-01-01T10:00+05:45", 1),
        ("1d", "America/Sao_Paulo", "2013-10-20T09:00-02:00", "2013-10-20T01:00-02:00", 23),
        ("1d", "America/Havana", "2013-11-03T00:30-05:00", "2013-11-03T00:00-04:00", 25),
        ("1d", "Pacific/Apia", "2011-12-29T23:00-10:00", "2011-12-29T00:00-10:00", 24),
        ("7d", "UTC", "2013-06-02T12:00Z", "2013-05-27T00:00Z", 168),
        ("1mo", "America/New_York", "2013-07-01T03:59Z", "2013-06-01T00:00-04:00", 720),
        ("1mo", "UTC", "2024-02-29T23:59Z", "2024-02-01T00:00Z", 29 * 24),
        ("3mo", "UTC", "2013-06-30T00:00Z", "2013-04-01T00:00Z", 91 * 24),
        ("1y", "Asia/Tokyo", "1968-12-31T15:00Z", "1969-01-01T00:00+09:00", 365 * 24),
    ],
)
def test_windows_follow_the_calendar(length, zone, time, start, hours):
    assert Windows.of(length, zone).around(instant(time)) == (instant(start), instant(start) + 3600 * hours)


@pytest.mark.parametrize("length", ["1min", "20min", "1h", "2h", "12h", "1d", "7d"])
@pytest.mark.parametrize(
    ("zone", "jump"),
    [
        ("Europe/Berlin", "2013-10-27"),
        ("Australia/Lord_Howe", "2013-04-06"),
        ("Australia/Lord_Howe", "2013-10-05"),
        ("Pacific/Chatham", "2013-09-28"),
        ("Pacific/Apia", "2011-12-30"),
        ("America/St_Johns", "2005-10-30"),
        ("Antarctica/Troll", "2013-10-27"),
    ],
)
def test_windows_tile_time_across_odd_jumps_of_the_clock(length, zone, jump):
    windows = Windows.of(length, zone)
    times = instant(f"{jump}T00:00Z") + np.arange(-86_400, 2 * 86_400, 1700)
    starts, index = windows.assign(times)
    for time, assigned in zip(times, starts[index], strict=True):
        start, end = windows.around(time)
        assert assigned == start <= time < end
        assert windows.around(start) == windows.around(end - 1) == (start, end)
    assert len({windows.name(int(start)) for start in starts}) == len(starts)


@pytest.mark.parametrize("length", ["1min", "1h", "366d", "120mo", "100y"])
def test_the_first_and_last_times_have_windows(length):
    windows = Windows.of(length, "America/New_York")
    for time in (EARLIEST, LATEST - 1):
        assert windows.is_start(windows.around(time)[0])


@pytest.mark.parametrize(
    "length", ["", "1", "0d", "5h", "24h", "1m", "7min", "60min", "1w", "-1d", "1.5h", "367d", 1]
)
def test_other_lengths_are_refused(length):
    with pytest.raises(InvalidInputError, match="1h, 1d, 1mo, 1y"):
        Windows.of(length, "UTC")


@pytest.mark.parametrize("zone", ["Mars/Olympus", "", "localtime", "America", "America/../UTC", None])
def test_unknown_zones_are_refused(zone):
    with pytest.raises(InvalidInputError, match="IANA"):
        Windows.of("1d", zone)


NOON = instant("2013-06-01T12:00-04:00")


@pytest.mark.parametrize(
    "column",
    [
        ["2013-06-01T12:00:00", None],
        ["2013-06-01 12:00", ""],
        ["2013-06-01T16:00:00Z", None],
        ["2013-06-01T18:00:00.999+02:00", " "],
        [datetime(2013, 6, 1, 12), None],
        [datetime(2013, 6, 1, 16, tzinfo=UTC), pd.NaT],
        [NOON, pd.NA],
        np.array([NOON + 0.5, np.nan]),
        np.array(["2013-06-01T12:00", "NaT"], dtype="datetime64[m]"),
        np.array(["2013-06-01T12:00", "NaT"], dtype="datetime64[ns]"),
        pd.Series(pd.to_datetime(["2013-06-01 12:00", None])),
        pd.Series(pd.to_datetime(["2013-06-02 01:00", None])).dt.tz_localize("Asia/Tokyo"),
        pd.Series(["2013-06-01T12:00", None], dtype="category"),
        pl.Series([datetime(2013, 6, 1, 12), None]),
        pl.Series(["2013-06-01T16:00:00Z", None]),
        pa.chunked_array([[NOON * 1000], [None]], pa.timestamp("ms", "UTC")),
        pa.array([NOON, None]),
    ],
)
def test_times_in_every_form(column):
    assert as_times(column, NEW_YORK, "t").tolist() == [NOON, NO_TIME]


@pytest.mark.parametrize(
    "column",
    [
        ["2013-06-01"],
        [date(2013, 6, 1)],
        pa.array([date(2013, 6, 1)]),
        np.array(["2013-06-01"], "datetime64[D]"),
    ],
)
def test_a_date_is_midnight_in_the_zone(column):
    assert as_times(column, NEW_YORK, "t").tolist() == [NOON - 12 * 3600]


def test_times_with_and_without_a_zone_can_be_mixed():
    mixed = [datetime(2013, 6, 1, 12), datetime(2013, 6, 1, 16, tzinfo=UTC)]
    assert as_times(mixed, NEW_YORK, "t").tolist() == [NOON, NOON]
    assert as_times([each.isoformat() for each in mixed], NEW_YORK, "t").tolist() == [NOON, NOON]


@pytest.mark.parametrize(
    "day", [datetime(2013, 3, 9), datetime(2013, 11, 2), datetime(2063, 11, 3), datetime(1969, 4, 26)]
)
def test_clock_readings_agree_with_the_standard_library_around_a_jump(day):
    clocks = [day + timedelta(minutes=17 * step) for step in range(260)]
    expected = [clock.replace(tzinfo=NEW_YORK).timestamp() for clock in clocks]
    assert as_times(np.array(clocks, dtype="datetime64[us]"), NEW_YORK, "t").tolist() == expected


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (["01/02/2013"], "ISO 8601"),
        (["2013-02-30"], "ISO 8601"),
        (["1301011212000"], "ISO 8601"),
        ([NOON * 1000], "milliseconds"),
        (np.array([NOON * 1000]), "milliseconds"),
        (np.array([np.inf]), "outside the years"),
        (pd.period_range("2020-01", periods=2, freq="M").to_series(), "not a time"),
        ([10**400], "outside the years"),
        (np.array([True]), "not a time"),
        (np.array([1], dtype="timedelta64[s]"), "not a time"),
    ],
)
def test_what_is_not_a_time_is_refused(column, cause):
    with pytest.raises(InvalidInputError, match=f"when: .*{cause}"):
        as_times(column, NEW_YORK, "when")


def test_counting_back_follows_the_calendar():
    now = instant("2013-03-31T00:30-04:00")
    assert count_back(now, 30, "d", NEW_YORK) == instant("2013-03-01T00:30-05:00")
    assert count_back(now, 1, "mo", NEW_YORK) == instant("2013-02-28T00:30-05:00")
    assert count_back(now, 90, "min", NEW_YORK) == now - 5400
    assert count_back(now, 5, "h", NEW_YORK) == now - 5 * 3600
    assert count_back(now, 999_999, "y", NEW_YORK) == EARLIEST
