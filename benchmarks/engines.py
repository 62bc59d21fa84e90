"""Dask on two cores beside Dask on one, from Parquet files to the summary on the driver."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask.dataframe
import numpy as np
import pyarrow as pa
import pyarrow.parquet

from benchmarks.harness import Figure, median_seconds, ratio
from copulastream.engines.dask import summarize
from tests.support.engines import dask_cluster
from tests.support.streams import gaussian

FILES, FILE_ROWS = 16, 4_000_000


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, dask_cluster(1) as one, dask_cluster(2) as two:
        rng = np.random.default_rng(0)
        for number in range(FILES):
            table = pa.table([*gaussian(rng, FILE_ROWS)], names=["x", "y"])
            pyarrow.parquet.write_table(table, Path(folder, f"{number}.parquet"), use_dictionary=False)
        for client in (one, two):
            # Otherwise one worker would decode Parquet on every core.
            client.run(pa.set_cpu_count, 1)
        # The first round loads the kernels, and so is not the median.
        slow, fast = median_seconds(*(partial(_summarize, folder, client) for client in (one, two)))
    rows = FILES * FILE_ROWS
    yield ratio("Dask on two cores", slow.per(rows), fast.per(rows), "× as fast as on one", at_least=1.5)


def _summarize(folder: str, client: Any) -> None:
    with dask.config.set(scheduler=client):
        table = summarize(dask.dataframe.read_parquet(folder), ("x", "y"))
    if table.n != FILES * FILE_ROWS:
        raise RuntimeError(f"the files have {FILES * FILE_ROWS:,} rows, but {table.n:,} were counted")
