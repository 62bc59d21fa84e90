"""Parquet, Arrow IPC and scans of tables, whose columns have types of their own."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing

import pyarrow as pa
import pyarrow.compute as pc

from copulastream.cells.stream import even_tables
from copulastream.readers.ahead import ahead
from copulastream.readers.findings import Cells, Findings, TableScan
from copulastream.readers.names import KeyPath, locate_paths
from copulastream.readers.request import Wanted
from copulastream.readers.sources import Source

MAGIC = {b"(?s)PAR1\x15|PAR[1E].{0,3}\0": "parquet", b"ARROW1\0\0": "arrow", b"\xff\xff\xff\xff": "arrow"}

_BATCH_ROWS = 2**17
_ENCRYPTED = (
    "it is encrypted Parquet; decrypt it with its keys, or pass its Arrow stream to TableSummary.update"
)


def read_parquet(source: Source, wanted: Wanted, findings: Findings) -> Generator[Cells, None, None]:
    import pyarrow.parquet

    findings.facts["format"] = "Parquet"
    if source.head.startswith(b"PARE"):
        raise findings.error(_ENCRYPTED)
    with source.seekable() as stream:
        file = pyarrow.parquet.ParquetFile(stream, buffer_size=2**20, pre_buffer=False)
        paths = _resolve(file.schema_arrow, wanted, findings)
        # Spark and Hive write times as INT96, which names no zone but is in UTC.
        leaves = (file.schema.column(i) for i in range(len(file.schema)))
        in_utc = ".".join(paths.get(wanted.time or "", ())) in (
            e.path for e in leaves if e.physical_type == "INT96"
        )
        if in_utc:
            findings.facts["times"] = "INT96 times in UTC"
            # In nanoseconds, a time after the year 2262 would wrap around.
            file = pyarrow.parquet.ParquetFile(
                stream, buffer_size=2**20, pre_buffer=False, coerce_int96_timestamp_unit="us"
            )
        # One row group at a time, since a reader of all of them holds on to what it has read.
        columns = list(dict.fromkeys(map(".".join, paths.values())))
        batches = (
            batch
            for group in range(file.num_row_groups)
            for batch in file.iter_batches(_BATCH_ROWS, [group], columns, use_threads=False)
        )
        try:
            for cells in _cells(batches, paths):
                if in_utc and wanted.time:
                    cells.columns[wanted.time] = cells.columns[wanted.time].cast(pa.timestamp("us", "UTC"))
                yield cells
        except OSError as error:
            if "crypt" in str(error):  # Only some columns are, so the file opened.
                raise findings.error(_ENCRYPTED) from None
            raise


def read_arrow(source: Source, wanted: Wanted, findings: Findings) -> Generator[Cells, None, None]:
    findings.facts["format"] = "Arrow"
    if not source.head.startswith(b"ARROW1"):
        batches = pa.ipc.open_stream(source.buffered())
        yield from _cells(batches, _resolve(batches.schema, wanted, findings))
        return
    with source.seekable() as stream:
        schema = pa.ipc.open_file(stream).schema
        paths = _resolve(schema, wanted, findings)
        only = pa.ipc.IpcReadOptions(
            included_fields=sorted({schema.names.index(p[0]) for p in paths.values()})
        )
        file = pa.ipc.open_file(stream, options=only)
        yield from _cells(map(file.get_batch, range(file.num_record_batches)), paths)


def read_scan(scan: TableScan, wanted: Wanted, findings: Findings) -> Generator[Cells, None, None]:
    findings.facts["format"] = "Delta"
    paths = _resolve(scan.schema, wanted, findings)
    tables = even_tables(scan.batches(sorted({path[0] for path in paths.values()})), _BATCH_ROWS)
    yield from _cells((batch for table in tables for batch in table.combine_chunks().to_batches()), paths)


def _resolve(schema: pa.Schema, wanted: Wanted, findings: Findings) -> dict[str, KeyPath]:
    findings.unit = "row"
    return locate_paths(wanted, list(_paths(schema, ())), findings)


def _paths(fields: Iterable[pa.Field], above: KeyPath) -> Iterator[KeyPath]:
    for field in fields:
        yield (path := (*above, field.name))
        if pa.types.is_struct(field.type):
            yield from _paths(field.type, path)


def _cells(batches: Iterable[pa.RecordBatch], paths: dict[str, KeyPath]) -> Iterator[Cells]:
    row = 1
    with closing(ahead(batches, depth=2)) as early:
        for whole in early:
            whole.validate(full=True)
            for start in range(0, whole.num_rows, _BATCH_ROWS):
                batch = whole.slice(start, _BATCH_ROWS)
                columns = {name: column_at(batch, path) for name, path in paths.items()}
                yield Cells(columns, range(row, row + batch.num_rows))
                row += batch.num_rows


def column_at(table: pa.RecordBatch | pa.Table, path: KeyPath) -> pa.Array:
    """The column at a path into structs. It is null wherever a struct on the way is."""
    column = table[path[0]]
    for key in path[1:]:
        column = pc.struct_field(column, [column.type.get_field_index(key)])
    return column
