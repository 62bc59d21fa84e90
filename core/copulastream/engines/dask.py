"""Summarize a Dask data frame."""

from collections.abc import Iterable
from typing import Any, Unpack

import pyarrow as pa

from copulastream.cells.spec import Spec
from copulastream.engines import tasks
from copulastream.errors import InvalidInputError
from copulastream.extras import require
from copulastream.table.summary import TableSummary


def summarize(
    frame: Any, columns: Iterable[str], *, weights: str | None = None, **settings: Unpack[tasks.Settings]
) -> TableSummary:
    """The summary of a `dask.dataframe.DataFrame`, computed by the current Dask client or scheduler.

    The keywords are those of `TableSummary`, and `weights` names a column of whole counts.
    """
    dask = require("dask", extra="dask")
    if not isinstance(frame, require("dask.dataframe", extra="dask").DataFrame):
        raise InvalidInputError(
            f"expected a Dask data frame, not {type(frame).__name__}; for one in memory, use TableSummary"
        )
    spec = Spec.of(columns, **settings)
    frame = frame[tasks.needed_columns(spec, weights, list(frame.columns))]
    schema = pa.Schema.from_pandas(frame._meta, preserve_index=False)
    tasks.check_types(spec, weights, schema)

    summarize_part, merge = dask.delayed(tasks.summarize_batches), dask.delayed(tasks.merge_parts)
    # Dask would take a dataclass among the arguments apart, and build it again in every task.
    whole_spec = dask.delayed(spec, traverse=False)
    parts = [summarize_part([partition], whole_spec, weights) for partition in frame.to_delayed()]
    while len(parts) > 1:
        parts = [merge(parts[at : at + tasks.FAN_IN]) for at in range(0, len(parts), tasks.FAN_IN)]
    return tasks.finish(spec, dask.compute(*parts), schema)
