"""Delta tables, whose log says which files hold the live rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from copulastream.errors import InvalidInputError
from copulastream.extras import require
from copulastream.readers.findings import Input, TableScan
from copulastream.storage import LocalPlace, Place

LOG = "_delta_log"

_FILES_STAY_PLAIN = {"timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"}
"""The features of a table under which each live file can be read as the Parquet file that it is."""
_S3_SETTINGS = {
    "access_key": "aws_access_key_id",
    "secret_key": "aws_secret_access_key",
    "region": "aws_region",
}


def live_inputs(root: Place, folder: Place) -> dict[str, Input]:
    """The live files of the table at `root` that lie under `folder`, by their paths in that folder.

    The files are read one by one where that is right, since their order is then fixed and a job can be
    resumed. Deletion vectors and renamed columns need the library's own scan.
    """
    deltalake = require("deltalake", extra="delta")
    with _explained(root):
        where = str(root.path.absolute()) if isinstance(root, LocalPlace) else str(root)
        table = deltalake.DeltaTable(where, storage_options=_storage_options(root))
        schema = pa.schema(table.schema().to_arrow())
        files = pa.table(table.get_add_actions(flatten=True))
        is_plain = set(table.protocol().reader_features or ()) <= _FILES_STAY_PLAIN
        is_plain &= table.metadata().configuration.get("delta.columnMapping.mode", "none") == "none"
    paths = [unquote(path) for path in files["path"].to_pylist()]
    inside = f"{folder.identity}/".removeprefix(f"{root.identity}/")

    if not is_plain or any(path.startswith("/") or "://" in path for path in paths):
        if inside:
            raise InvalidInputError(
                f"{folder} is a part of the Delta table {root}, which can only be read whole"
            )

        def scan(columns: list[str]) -> Iterator[pa.RecordBatch]:
            with _explained(root):
                yield from pa.RecordBatchReader.from_stream(table.scan(columns=columns))

        version = f"{table.metadata().id}@{table.version()}"
        return {"": Input(str(root), scan=TableScan(schema, scan, version))}

    # A file that was written before a column was added lacks it, and so has missing values there.
    absent = {field.name: pa.scalar(None, field.type) for field in schema}
    partitions = {name: files[f"partition.{name}"] for name in table.metadata().partition_columns if paths}
    return {
        path.removeprefix(inside): Input(
            str(root / path),
            root / path,
            constants=absent | {name: values[row] for name, values in partitions.items()},
            table="Delta",
        )
        for row, path in enumerate(paths)
        if path.startswith(inside)
    }


def _storage_options(root: Place) -> dict[str, Any] | None:
    """The settings in an S3 URL, under deltalake's names. It reads the environment itself."""
    if isinstance(root, LocalPlace):
        return None
    given = root.settings()
    options = {theirs: given[ours] for ours, theirs in _S3_SETTINGS.items() if ours in given}
    if endpoint := given.get("endpoint_override"):
        endpoint = endpoint if "://" in endpoint else f"{given.get('scheme', 'https')}://{endpoint}"
        options |= {"aws_endpoint_url": endpoint, "allow_http": str(endpoint.startswith("http:")).lower()}
    return options


@contextmanager
def _explained(root: Place) -> Iterator[None]:
    try:
        yield
    except (require("deltalake.exceptions", extra="delta").DeltaError, pa.ArrowException) as error:
        raise InvalidInputError(f"cannot read the Delta table {root}: {error}") from None
