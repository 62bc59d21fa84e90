"""Each streaming source at two sizes, ten times apart: its peak memory must not follow the size."""

import json
import sqlite3
import sys
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet

from benchmarks.files import peak_of
from benchmarks.harness import Figure
from copulastream import TableSummary
from copulastream.readers.reader import Reader
from copulastream.readers.request import Wanted

_SCHEMA = pa.schema({"x": pa.float64(), "y": pa.float64()})
_ROWS_AT_ONCE = 250_000


def _batches(rows: int) -> Iterator[pa.RecordBatch]:
    rng = np.random.default_rng(0)
    for _ in range(rows // _ROWS_AT_ONCE):
        yield pa.record_batch(list(rng.standard_normal((2, _ROWS_AT_ONCE))), schema=_SCHEMA)


def _write_parquet(path: Path, rows: int) -> None:
    with pyarrow.parquet.ParquetWriter(path, _SCHEMA, use_dictionary=False) as file:
        for batch in _batches(rows):
            file.write_batch(batch)


def _write_delta(path: Path, rows: int, vectors: str = "false") -> None:
    from deltalake import write_deltalake

    stream = pa.RecordBatchReader.from_batches(_SCHEMA, _batches(rows))
    write_deltalake(path, stream, configuration={"delta.enableDeletionVectors": vectors})


def _write_sqlite(path: Path, rows: int) -> None:
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE t (x REAL, y REAL)")
        for batch in _batches(rows):
            database.executemany("INSERT INTO t VALUES (?, ?)", zip(*batch.to_pydict().values(), strict=True))


def _write_json(path: Path, rows: int) -> None:
    with path.open("w") as file:
        for number, batch in enumerate(_batches(rows)):
            file.write(("," if number else "[") + json.dumps(batch.to_pylist())[1:-1])
        file.write("]")


def _duckdb(path: str) -> Any:
    import duckdb

    settings: dict[str, Any] = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    return duckdb.connect(config=settings).read_parquet(path)


def _polars(path: str) -> Any:
    import polars

    return polars.scan_parquet(path)


def _adbc(path: str) -> Any:
    from adbc_driver_sqlite import dbapi

    (cursor := dbapi.connect(path).cursor()).execute("SELECT x, y FROM t")
    return cursor


def _files(path: str) -> Any:
    return Reader([path], Wanted(("x", "y"))).blocks()


# For each source: its usual rows, how they are written, and how they are opened.
SOURCES: dict[str, tuple[int, Callable[[Path, int], None], Callable[[str], Any]]] = {
    "a DuckDB query": (5_000_000, _write_parquet, _duckdb),
    "a Polars lazy frame": (5_000_000, _write_parquet, _polars),
    "an Arrow dataset": (5_000_000, _write_parquet, pyarrow.dataset.dataset),
    "an ADBC cursor": (1_000_000, _write_sqlite, _adbc),
    "a Delta table": (5_000_000, _write_delta, _files),
    "a Delta table with deletion vectors": (5_000_000, partial(_write_delta, vectors="true"), _files),
    "a JSON array": (500_000, _write_json, _files),
}


def peak_megabytes(name: str, rows: int) -> float:
    with TemporaryDirectory() as folder:
        SOURCES[name][1](path := Path(folder, "data"), rows)
        return peak_of([sys.executable, "-m", "benchmarks.sources", name, str(path), str(rows)])


def run() -> Iterator[Figure]:
    for name, (rows, _, _) in SOURCES.items():
        usual, large = (peak_megabytes(name, count) for count in (rows, 10 * rows))
        detail = f"{large:.0f} MB for {10 * rows:,} rows, {usual:.0f} MB for {rows:,}"
        yield Figure(f"{name}, peak memory at ten times the rows", large / usual, "×", detail, at_most=1.25)


def _summarize(name: str, path: str, rows: str) -> None:
    (table := TableSummary()).update(SOURCES[name][2](path))
    if table.n != int(rows):
        raise RuntimeError(f"the summary holds {table.n:,} of {rows} rows")


if __name__ == "__main__":
    _summarize(*sys.argv[1:])
