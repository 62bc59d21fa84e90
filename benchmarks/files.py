"""`summarize` on a clean CSV file: its time beside PyArrow's streaming reader, and its peak memory."""

import io
import subprocess
import sys
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.harness import Figure, median_seconds, ratio
from copulastream import TableSummary
from copulastream_cli.main import run as run_command

SIZE = 500_000_000
COLUMNS = ("x", "y")
_ROWS_AT_ONCE = 500_000

# A child that is forked from a large process starts with its parent's peak, so a small one starts it.
_PEAK = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def write_csv(path: Path) -> int:
    """Write about SIZE bytes of an id, a label and two correlated numbers, and give the count of rows."""
    rng, rows = np.random.default_rng(0), 0
    with path.open("wb") as file:
        file.write(b"id,site,x,y\n")
        while file.tell() < SIZE:
            x, noise = rng.standard_normal((2, _ROWS_AT_ONCE))
            table = pa.table(
                {
                    "id": np.arange(rows, rows + _ROWS_AT_ONCE),
                    "site": rng.choice(["north", "south", "east"], _ROWS_AT_ONCE),
                    "x": x.round(6),
                    "y": (0.7 * x + 0.7 * noise).round(6),
                }
            )
            pyarrow.csv.write_csv(
                table, file, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            )
            rows += _ROWS_AT_ONCE
    return rows


def repeat_rows(source: Path, target: Path, times: int) -> None:
    with source.open("rb") as original, target.open("wb") as copy:
        copy.write(original.readline())
        start = original.tell()
        for _ in range(times):
            original.seek(start)
            copy.writelines(iter(lambda: original.read(2**24), b""))


def parse_only(path: Path) -> None:
    options = pyarrow.csv.ConvertOptions(
        column_types=dict.fromkeys(COLUMNS, pa.float64()), include_columns=COLUMNS
    )
    for _ in pyarrow.csv.open_csv(path, convert_options=options):
        pass


def arguments(path: Path) -> list[str]:
    return ["summarize", str(path), "--columns", ",".join(COLUMNS), "-o", str(path.with_suffix(".copula"))]


def summarize(path: Path) -> None:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as messages:
        if run_command(arguments(path)):
            raise RuntimeError(messages.getvalue())


def peak_of(command: list[str]) -> float:
    """The most memory that a command takes, in megabytes."""
    peak = int(
        subprocess.run([sys.executable, "-c", _PEAK, *command], check=True, capture_output=True).stdout
    )
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def peak_megabytes(path: Path, rows: int) -> float:
    peak = peak_of([sys.executable, "-m", "copulastream_cli", *arguments(path)])
    if (held := TableSummary.load(path.with_suffix(".copula")).n) != rows:
        raise RuntimeError(f"the summary holds {held:,} of {rows:,} rows")
    return peak


def run() -> Iterator[Figure]:
    with TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        rows = write_csv(small)
        ours, theirs = median_seconds(lambda: summarize(small), lambda: parse_only(small))
        yield ratio(
            f"summarize a 500 MB CSV of {rows:,} rows", ours, theirs, "× PyArrow's parsing", at_most=1.5
        )
        yield Figure("summarize a 500 MB CSV, peak memory", peak_megabytes(small, rows), "MB", at_most=600)
        repeat_rows(small, large, 10)
        yield Figure("summarize a 5 GB CSV, peak memory", peak_megabytes(large, 10 * rows), "MB", at_most=600)
