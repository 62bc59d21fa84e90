"""Summarize a Spark data frame."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, Unpack

import pyarrow as pa

from copulastream import errors
from copulastream.cells.spec import Spec
from copulastream.engines import tasks
from copulastream.extras import require
from copulastream.table.summary import TableSummary

_PARTS = "position int, summary binary"
_REFUSAL = re.compile(r"^copulastream\.errors\.(\w+Error): (.*)", re.MULTILINE)

_LEVELS = 2
"""Rounds of merging, which leave the driver one summary for each 1,024 partitions.

The depth is fixed because asking a data frame for its partitions can run its whole plan.
"""


def summarize(
    frame: Any, columns: Iterable[str], *, weights: str | None = None, **settings: Unpack[tasks.Settings]
) -> TableSummary:
    """The summary of a `pyspark.sql.DataFrame`. The executors need copulastream installed too.

    The keywords are those of `TableSummary`, and `weights` names a column of whole counts.
    """
    sql = require("pyspark.sql", extra="spark")
    if not isinstance(frame, sql.DataFrame):
        raise errors.InvalidInputError(
            f"expected a Spark data frame, not {type(frame).__name__}; for one in memory, use TableSummary"
        )
    if frame.isStreaming:
        raise errors.InvalidInputError(
            "a streaming data frame has no end; summarize its batches in foreachBatch"
        )
    spec = Spec.of(columns, **settings)
    names = tasks.needed_columns(spec, weights, frame.columns)
    # mapInArrow reads dots and backticks in a name as syntax, so the columns travel under plain ones.
    frame = frame.select(*map(_quoted, names)).toDF(*(f"c{i}" for i in range(len(names))))
    schema = frame.limit(0).toArrow().rename_columns(names).schema
    tasks.check_types(spec, weights, schema)

    def summarize_partition(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        from pyspark import TaskContext

        position = TaskContext.get().partitionId()  # type: ignore[union-attr]
        summary = tasks.summarize_batches((batch.rename_columns(names) for batch in batches), spec, weights)
        yield from _part(position, summary).to_batches()

    parts = frame.mapInArrow(summarize_partition, _PARTS)
    for _ in range(_LEVELS):
        group = sql.functions.floor(parts["position"] / tasks.FAN_IN).alias("group")
        parts = parts.select("*", group).groupBy("group").applyInArrow(_merge_group, _PARTS)
    try:
        last_parts = parts.toArrow()
    except require("pyspark.errors", extra="spark").PythonException as failure:
        # Spark hands over a task's error as the text of its traceback.
        if refusal := _REFUSAL.search(str(failure)):
            raise getattr(errors, refusal[1])(refusal[2]) from failure
        raise
    return tasks.finish(spec, _in_order(last_parts), schema)


def _merge_group(parts: pa.Table) -> pa.Table:
    return _part(parts["group"][0].as_py(), tasks.merge_parts(_in_order(parts)))


def _part(position: int, summary: bytes) -> pa.Table:
    return pa.table(
        {"position": pa.array([position], pa.int32()), "summary": pa.array([summary], pa.binary())}
    )


def _in_order(parts: pa.Table) -> list[bytes]:
    """The summaries by position, so that the result does not depend on which task finished first."""
    return parts.sort_by("position")["summary"].to_pylist()


def _quoted(name: str) -> str:
    return "`{}`".format(name.replace("`", "``"))
