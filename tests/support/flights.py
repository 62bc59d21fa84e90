"""The flights and weather of nycflights13, from the extract that ships with the demo."""

from functools import cache
from pathlib import Path

import numpy as np
import pyarrow.parquet

import copulastream_cli

FLIGHTS_FILE = Path(copulastream_cli.__file__).parent / "demo" / "data" / "flights.parquet"
WEATHER_FILE = FLIGHTS_FILE.with_name("weather.parquet")


@cache
def flights():
    """An Arrow table: dep_delay, arr_delay, air_time, distance (with nulls), origin, time_hour (UTC)."""
    return pyarrow.parquet.ParquetFile(FLIGHTS_FILE).read()


@cache
def carriers():
    """The carrier of each flight, as an Arrow column."""
    return pyarrow.parquet.ParquetFile(FLIGHTS_FILE.with_name("carriers.parquet")).read()["carrier"]


@cache
def weather():
    """An Arrow table: precip, visib."""
    return pyarrow.parquet.ParquetFile(WEATHER_FILE).read()


def floats(*names, complete=False):
    """Number columns of either table as float64 arrays. Missing values are NaN, or dropped if `complete`."""
    table = weather() if names[0] in weather().column_names else flights()
    columns = [table[name].to_numpy().astype(np.float64) for name in names]
    keep = ~np.isnan(columns).any(axis=0) if complete else slice(None)
    return tuple(column[keep] for column in columns)


def delays(*, complete=False):
    """dep_delay and arr_delay."""
    return floats("dep_delay", "arr_delay", complete=complete)
