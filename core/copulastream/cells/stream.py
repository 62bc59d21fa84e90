"""Rows from any source as checked batches: a table in memory, or a stream that is read piece by piece."""

from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from copulastream.cells.batch import Batch
from copulastream.cells.columns import is_instance, source_columns
from copulastream.cells.spec import Spec
from copulastream.errors import InvalidInputError

STREAM_ROWS = 2**17
"""The rows in each batch of an Arrow stream but the last, however the source cuts it. Jobs rest on this."""

_READERS = ("to_arrow_reader", "fetch_record_batch", "to_reader")
"""How DuckDB's connections, ADBC's cursors and Arrow's scanners give their stream."""


def is_stream(source: Any) -> bool:
    """Whether `source` gives its rows piece by piece, so that it may fail after some have been taken."""
    if isinstance(source, Mapping | Batch | np.ndarray) or any(
        is_instance(source, *kinds)
        for kinds in (("pandas", "DataFrame"), ("polars", "DataFrame"), ("pyarrow", "Table", "RecordBatch"))
    ):
        return False
    ways = ("__arrow_c_stream__", "collect_batches", "scanner", *_READERS)
    return isinstance(source, Iterator) or any(hasattr(type(source), way) for way in ways)


def batches(spec: Spec, source: Any, weights: Any = None) -> Generator[Batch, None, None]:
    """The rows of a table as one batch, or those of a stream in batches of bounded size.

    A stream is anything with the Arrow stream interface, such as a DuckDB relation; an ADBC cursor; an
    Arrow dataset; a Polars lazy frame; or an iterator of tables. Its weights are a column, or one number.
    """
    if not is_stream(source):
        yield Batch.of(spec, source, weights)
        return
    if not isinstance(weights, str) and np.ndim(weights):
        raise InvalidInputError("the weights of a stream are the name of their column, not a list")
    names = (*spec.inputs, *([weights] if isinstance(weights, str) else []))
    first_row = 0
    with _tables(source, names) as tables:
        for table in tables:
            try:
                batch = Batch.of(spec, table, weights)
            except InvalidInputError as error:
                if not first_row:
                    raise
                raise type(error)(f"counting from row {first_row:,} of the stream: {error}") from None
            yield batch
            first_row += len(batch)


@contextmanager
def _tables(source: Any, names: tuple[str, ...]) -> Iterator[Iterable[Any]]:
    """The pieces of a stream. A source that can leave out the other columns is asked to."""
    import pyarrow as pa

    kind = type(source)
    if hasattr(kind, "collect_batches"):
        columns = source_columns(names, source.collect_schema().names())
        source = source.select(columns).collect_batches(chunk_size=STREAM_ROWS)
    elif hasattr(kind, "scanner"):
        source = _scan(source, source_columns(names, source.schema.names))
    elif not hasattr(kind, "__arrow_c_stream__"):
        if (way := next((each for each in _READERS if hasattr(kind, each)), None)) is None:
            yield source
            return
        source = getattr(source, way)()
    if is_instance(source, "pandas", "Series") or is_instance(source, "polars", "Series"):
        raise InvalidInputError("a series is one column; pass a table, or a mapping of names to columns")
    with pa.RecordBatchReader.from_stream(source) as reader:
        columns = source_columns(names, reader.schema.names)
        # By position, so that a name that the stream has twice is refused and not lost.
        positions = [i for i, name in enumerate(reader.schema.names) if name in columns]
        yield even_tables((batch.select(positions) for batch in reader), STREAM_ROWS)


def _scan(dataset: Any, columns: list[str]) -> Any:
    """An Arrow dataset's rows. Arrow's own scanner reads ahead without a bound while we are busy."""
    import pyarrow as pa
    import pyarrow.dataset

    def pieces() -> Iterator[Any]:
        for fragment in dataset.get_fragments():
            is_parquet = isinstance(fragment, pyarrow.dataset.ParquetFileFragment)
            for part in fragment.split_by_row_group() if is_parquet else [fragment]:
                yield from part.to_batches(dataset.schema, columns)

    if getattr(dataset, "_scan_options", None) or not isinstance(dataset, pyarrow.dataset.FileSystemDataset):
        # A filtered dataset does not give its fragments.
        return dataset.scanner(columns=columns, batch_readahead=1, fragment_readahead=1).to_reader()
    return pa.RecordBatchReader.from_batches(pa.schema(map(dataset.schema.field, columns)), pieces())


def even_tables(pieces: Iterable[Any], rows: int) -> Iterator[Any]:
    """The rows of Arrow record batches as tables of `rows` rows each, but for the last."""
    import pyarrow as pa

    waiting: list[Any] = []
    count = 0
    for piece in pieces:
        while count + len(piece) >= rows:
            yield pa.Table.from_batches([*waiting, piece.slice(0, rows - count)])
            piece, waiting, count = piece.slice(rows - count), [], 0
        if len(piece):
            waiting.append(piece)
            count += len(piece)
    if waiting:
        yield pa.Table.from_batches(waiting)
