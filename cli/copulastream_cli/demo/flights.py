"""The flights that both demos send."""

from importlib.resources import files

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

AIRPORTS = ("EWR", "JFK", "LGA")
STREAM = "flights"


def read_flights() -> pa.Table:
    """All flights in the order of their times, with the columns that data/README.md lists."""
    return _read("flights.parquet").append_column("carrier", _read("carriers.parquet")["carrier"])


def leaving(flights: pa.Table, airport: str) -> pa.Table:
    return flights.filter(pc.equal(flights["origin"], airport))


def _read(name: str) -> pa.Table:
    with (files(__package__) / "data" / name).open("rb") as file:
        return pyarrow.parquet.ParquetFile(file).read()
