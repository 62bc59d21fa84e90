from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from copulastream import InvalidInputError
from copulastream.readers.request import Wanted
from tests.support.reading import read

pytestmark = pytest.mark.usefixtures("any_blocks")

ZONE = ZoneInfo("America/New_York")
WANTED = Wanted(("x", "y"), time="t", timezone=ZONE.key)
# The first dozen fit day first and month first alike, and the clocks go forward among the rest.
DAYS = [datetime(2013, 1, 1, tzinfo=ZONE) + timedelta(days=day) for day in (*range(12), *range(12, 300, 19))]
MOMENTS = [day + timedelta(hours=5 * i % 24, minutes=i) for i, day in enumerate(DAYS)]


def times(file, cells, **options):
    return read(file("x;y;t\n" + "".join(f"1;2;{cell}\n" for cell in cells)), WANTED, **options)[0]["t"]


def epochs(moments):
    return [each.timestamp() for each in moments]


@pytest.mark.parametrize(
    "write",
    [
        datetime.isoformat,
        lambda t: f"{t.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}",
        lambda t: f"{t.astimezone(UTC):%Y-%m-%d %H:%M:%S.123456789 UTC}",
        lambda t: f"{t.astimezone(UTC):%Y%m%dT%H%M%SZ}",
        lambda t: t.isoformat() if t.minute % 2 else f"{t:%Y-%m-%d %H:%M}",
        lambda t: f"{t.month}/{t.day}/{t.year} {t:%I:%M %p}",
        lambda t: f"{t.month}/{t.day}/{t:%y} {t.hour}:{t:%M}",
        lambda t: f"{t.timestamp():.0f}",
        lambda t: f"{t.timestamp():.0f},25",
        lambda t: f"{t.timestamp():.0f}999",
        lambda t: f"{t.timestamp():.0f}000000000",
        *(
            f"{{:{pattern}}}".format
            for pattern in (
                "%Y-%m-%dT%H:%M:%S",
                "%Y/%m/%d %H:%M",
                "%Y-%m-%d %H:%M:%S %z",
                "%d.%m.%Y %H:%M",
                "%d/%m/%Y %H:%M:%S",
                "%a, %d %b %Y %H:%M:%S %z",
                "%B %d, %Y %H:%M",
                "%Y%m%d%H%M%S",
            )
        ),
    ],
)
def test_reads_each_form(file, write):
    assert times(file, [*map(write, MOMENTS), "NA", ""]) == [*epochs(MOMENTS), None, None]


@pytest.mark.parametrize("pattern", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m%d"])
def test_a_date_is_midnight_in_the_zone(file, pattern):
    assert times(file, [f"{day:{pattern}}" for day in DAYS]) == epochs(DAYS)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (
            ["1/1/2013", "1/2/2013"],
            r"line 3.*01 February 2013 \(--time-format dmy\) or 02 January 2013 \(.* mdy\)",
        ),
        (["01.02.2013"] * 50, r"line 2.*--time-format dmy"),
        (["13/01/31"], r"--time-format dmy.*--time-format ymd"),
        (["2013013112"], r"--time-format s.*--time-format compact"),
        (["31/1/2013", "1/31/2013"], r"line 3.*is month first, but other cells are day first"),
        (
            ["1359590400", "1359590400000"],
            r"line 3.*is epoch milliseconds, but other cells are epoch seconds",
        ),
        *(
            (["2013-01-01", cell], r"line 3, column 't': .* is not a time.*--time-format")
            for cell in (
                "41305",
                "2013-02-30",
                "2013-01-01 25:00",
                "2013-01-01 10:00 EST",
                "1/1/2013 13:00 PM",
                "9999-12-31",
            )
        ),
    ],
)
def test_never_guesses(file, cells, message):
    with pytest.raises(InvalidInputError, match=message):
        times(file, cells)


@pytest.mark.parametrize(
    ("cell", "form", "moment"),
    [
        ("1/2/2013", "dmy", datetime(2013, 2, 1, tzinfo=ZONE)),
        ("1/2/2013", "mdy", datetime(2013, 1, 2, tzinfo=ZONE)),
        ("13/01/31", "ymd", datetime(2013, 1, 31, tzinfo=ZONE)),
        ("3600", "s", datetime(1970, 1, 1, 1, tzinfo=UTC)),
        ("41305,75", "excel", datetime(2013, 1, 31, 18, tzinfo=ZONE)),
        ("2013-02-01", "%Y-%d-%m", datetime(2013, 1, 2, tzinfo=ZONE)),
    ],
)
def test_an_option_settles_the_form(file, cell, form, moment):
    assert times(file, [cell], time_format=form) == [moment.timestamp()]


def test_evidence_for_dates_and_for_numbers_may_come_far_apart(file):
    rows = ["1.234;1;1/2/2013"] * 40
    content = "\n".join(["x;y;t", *rows, "1.234;1;13/2/2013", *rows, "0,5;1;1/2/2013", *rows])
    columns, _ = read(file(content), WANTED)
    assert columns["x"] == [1234] * 81 + [0.5] + [1234] * 40
    assert columns["t"][0] == columns["t"][-1] == datetime(2013, 2, 1, tzinfo=ZONE).timestamp()
