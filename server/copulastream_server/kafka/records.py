"""Kafka records as rows.

Whether a record is readable depends on that record alone, never on those fetched with it. So any
two owners of a partition count the same rows up to the same offset.
"""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from copulastream.cells.batch import Batch
from copulastream.cells.spec import Spec
from copulastream.errors import InvalidInputError
from copulastream.merging import check_rows
from copulastream.readers.records import RecordConverter, Row
from copulastream.readers.request import ReadOptions
from copulastream.v1.rows_pb2 import Rows
from copulastream_server.calls import parse
from copulastream_server.kafka.registry import FRAME_STARTS, Registry
from copulastream_wire.rows import decode_rows

_JSON_STARTS = frozenset(b"{ \t\r\n\xef")


class RecordForm:
    """How a topic's records are written: the options of those names. Making one checks them."""

    def __init__(
        self,
        *,
        schema_registry: str | None = None,
        missing: Sequence[str] = (),
        time_format: str | None = None,
    ) -> None:
        self.options = ReadOptions(missing=tuple(missing), time_format=time_format)
        self.registry = None if schema_registry is None else Registry(schema_registry)


class RecordReader:
    """Gathers the rows of records. `total` is the rows that the partition holds, by weight."""

    def __init__(self, spec: Spec, weights: str | None, total: int, form: RecordForm | None = None) -> None:
        form = form or RecordForm()
        self._spec, self._total, self._registry = spec, total, form.registry
        self._converter = RecordConverter(spec, weights, form.options)
        self._rows: list[Row] = []
        self._batches: list[Batch] = []

    def read(self, value: bytes | None) -> None:
        """Take all rows of a record, or raise and take none.

        InvalidInputError says why the record is unreadable. After UnavailableError, try it again.
        """
        if not value:
            raise InvalidInputError("it is a tombstone" if value is None else "it is empty")
        if value[0] in _JSON_STARTS or value[0] in FRAME_STARTS:
            if type(fields := self._decode(value)) is not dict:
                raise InvalidInputError("it is not an object with fields")
            row = self._converter.row(fields)
            self._count(row[-1])
            self._rows.append(row)
        else:
            batch = decode_rows(parse(Rows, value), self._spec, strict=False)
            self._count(batch.total)
            self._batches.append(batch)

    def take(self) -> Iterator[Batch]:
        """The rows read since the last call."""
        rows, batches, self._rows, self._batches = self._rows, self._batches, [], []
        yield from batches
        if rows:
            yield self._converter.batch(rows)

    def _count(self, rows: int) -> None:
        check_rows(self._total + rows)
        self._total += rows

    def _decode(self, value: bytes) -> Any:
        if value[0] in FRAME_STARTS:
            if self._registry is None:
                raise InvalidInputError(
                    "it looks framed for a schema registry, which --schema-registry URL names"
                )
            return self._registry.decode(value)
        try:
            return json.loads(value.decode("utf-8").removeprefix("\ufeff"))
        except (ValueError, RecursionError):
            raise InvalidInputError("it is not valid JSON") from None
