"""Parquet and Arrow IPC, whose columns have types of their own."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from pathlib import PurePath
from urllib.parse import unquote

import pyarrow as pa

from copulastream.readers.ahead import ahead
from copulastream.readers.cells import Cells, Findings
from copulastream.readers.names import locate, plain
from copulastream.readers.request import Wanted
from copulastream.readers.sources import Source

MAGIC = {b"PAR1\x15": "parquet", b"ARROW1\0\0": "arrow", b"\xff\xff\xff\xff": "arrow"}

_BATCH_ROWS = 2**17
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def read_parquet(source: Source, wanted: Wanted, findings: Findings) -> Generator[Cells, None, None]:
    import pyarrow.parquet

    findings.facts["format"] = "Parquet"
    with source.seekable() as stream:
        file = pyarrow.parquet.ParquetFile(stream, buffer_size=2**20, pre_buffer=False)
        keys, constants = _resolve(file.schema_arrow.names, source, wanted, findings)
        # One row group at a time, since a reader of all of them holds on to what it has read.
        batches = (
            batch
            for group in range(file.num_row_groups)
            for batch in file.iter_batches(_BATCH_ROWS, [group], list(keys.values()), use_threads=False)
        )
        yield from _cells(batches, keys, constants)


def read_arrow(source: Source, wanted: Wanted, findings: Findings) -> Generator[Cells, None, None]:
    findings.facts["format"] = "Arrow"
    if not source.head.startswith(b"ARROW1"):
        batches = pa.ipc.open_stream(source.buffered())
        yield from _cells(batches, *_resolve(batches.schema.names, source, wanted, findings))
        return
    with source.seekable() as stream:
        names = pa.ipc.open_file(stream).schema.names
        keys, constants = _resolve(names, source, wanted, findings)
        only = pa.ipc.IpcReadOptions(included_fields=sorted(map(names.index, keys.values())))
        file = pa.ipc.open_file(stream, options=only)
        yield from _cells(map(file.get_batch, range(file.num_record_batches)), keys, constants)


def _resolve(
    names: list[str], source: Source, wanted: Wanted, findings: Findings
) -> tuple[dict[str, str], dict[str, str | None]]:
    """The file's name for each wanted column, and the values that folders such as origin=JFK hold."""
    findings.unit = "row"
    parts = (part.partition("=") for part in PurePath(source.name).parent.parts)
    folders = {plain(unquote(key)): unquote(value) for key, sign, value in parts if sign}
    constants = {
        name: None if folders[plain(name)] == _HIVE_NULL else folders[plain(name)]
        for name in wanted.names
        if plain(name) in folders and plain(name) not in map(plain, names) and name not in wanted.numbers
    }
    found = locate([name for name in wanted.names if name not in constants], names, findings)
    return {name: names[i] for name, i in found.items()}, constants


def _cells(
    batches: Iterable[pa.RecordBatch], keys: dict[str, str], constants: dict[str, str | None]
) -> Iterator[Cells]:
    row = 1
    with closing(ahead(batches, depth=2)) as early:
        for whole in early:
            whole.validate(full=True)
            for start in range(0, whole.num_rows, _BATCH_ROWS):
                batch = whole.slice(start, _BATCH_ROWS)
                columns = {name: batch[key] for name, key in keys.items()}
                for name, value in constants.items():
                    columns[name] = pa.repeat(pa.scalar(value, pa.string()), batch.num_rows)
                yield Cells(columns, range(row, row + batch.num_rows))
                row += batch.num_rows
