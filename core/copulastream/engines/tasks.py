"""What the engines share: the tasks that run on the cluster, and the driver's checks around them."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any, TypedDict

import numpy as np
import pyarrow as pa

from copulastream.cells.batch import Batch
from copulastream.cells.columns import source_columns
from copulastream.cells.spec import Pairs, Spec
from copulastream.errors import CopulaStreamWarning
from copulastream.keys import to_values
from copulastream.table.summary import TableSummary

FAN_IN = 32
"""How many summaries one task merges. Merging many at once loses less than merging them in twos."""


class Settings(TypedDict, total=False):
    """The keywords of `TableSummary`."""

    pairs: Pairs
    epsilon: float
    tail_epsilon: float | None
    tail_floor: float
    by: str | Iterable[str] | None
    time: str | None
    window: str | None
    timezone: str
    keep_rows: int
    hold_rows: bool


def needed_columns(spec: Spec, weights: str | None, available: Sequence[Any]) -> list[str]:
    """The columns to read, so that the engine reads no others."""
    return source_columns([*spec.inputs, *([] if weights is None else [weights])], available)


def check_types(spec: Spec, weights: str | None, schema: pa.Schema) -> None:
    """Refuse a column of the wrong type before any task starts. Text is only judged by the tasks."""
    Batch.of(spec, schema.empty_table(), weights)


def summarize_batches(batches: Iterable[Any], spec: Spec, weights: str | None) -> bytes:
    table = TableSummary.from_cells(spec)
    for batch in batches:
        table.update(batch, weights)
    return table.to_bytes()


def merge_parts(parts: Sequence[bytes]) -> bytes:
    return parts[0] if len(parts) == 1 else TableSummary.merge(map(TableSummary.from_bytes, parts)).to_bytes()


def finish(spec: Spec, parts: Sequence[bytes], schema: pa.Schema) -> TableSummary:
    """The summary of the last few parts, on the driver."""
    table = TableSummary.from_bytes(merge_parts(parts)) if parts else TableSummary.from_cells(spec)
    # A task's own warning stays in the log of a machine that the user does not watch.
    for name in spec.columns:
        is_integer = name in schema.names and pa.types.is_integer(schema.field(name).type)
        if is_integer and _largest_magnitude(table, name) >= 2**53:
            warnings.warn(
                f"column {name!r} has integers from 2**53 on, and neighbours among those become equal as"
                " float64; subtract an offset to keep them apart",
                CopulaStreamWarning,
                stacklevel=3,
            )
    return table


def _largest_magnitude(table: TableSummary, column: str) -> float:
    # The first edge of a margin is one below its minimum's key, and the last is its maximum's.
    cells = table.cells.values()
    keys = [
        key
        for cell in cells
        if cell.has_folded
        for pair, state in zip(table.pairs, cell.summaries, strict=True)
        for name, margin in zip(pair, (state.x, state.y), strict=True)
        if name == column and state.n
        for key in (margin.edges[0] + 1, margin.edges[-1])
    ]
    held = [cell.rows.values[table.spec.position(column)] for cell in cells]
    values = np.concatenate([to_values(np.array(keys, dtype=np.int64)), *held])
    return float(np.fmax.reduce(np.abs(values), initial=0))
