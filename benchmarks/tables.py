"""Tables with labels, windows and many pairs, beside keeping their rows in Parquet and asking SciPy."""

import io
import json
import subprocess
import sys
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from scipy.stats import kendalltau

from benchmarks.harness import Figure, processor_seconds, ratio
from copulastream import CopulaSummary, TableSummary
from copulastream.keys import Floats
from tests.support import flights, streams

DAY = 86_400
FLIGHT_COLUMNS = ("dep_delay", "arr_delay", "air_time", "distance")

WIDE = """
import numpy
from copulastream import TableSummary
rng = numpy.random.default_rng(0)
rows = {f"c{i}": each for i, each in enumerate(rng.normal(size=(100, 20_000)) + rng.normal(size=20_000))}
table = TableSummary(rows, pairs="all")
table.update(rows)
assert numpy.isfinite(TableSummary.from_bytes(table.to_bytes()).kendall_tau().value).all()
# getrusage would give the peak of the process that started this one, if that was higher.
print(1024 * int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]))
"""


def flights_by_carrier_and_day() -> tuple[pa.Table, dict[str, Any]]:
    rows = (
        flights.flights().select([*FLIGHT_COLUMNS, "time_hour"]).append_column("carrier", flights.carriers())
    )
    settings = {"by": "carrier", "time": "time_hour", "window": "1d", "timezone": "America/New_York"}
    return rows, {"columns": FLIGHT_COLUMNS, "pairs": "all", **settings}


def stocks_by_year() -> tuple[pa.Table, dict[str, Any]]:
    """Daily returns of 20 stocks over 33 years, with a common factor and all the digits of a float64."""
    rng = np.random.default_rng(0)
    returns = (0.6 * rng.normal(size=8000) + 0.8 * rng.normal(size=(20, 8000))) / 100
    columns = {f"stock{i}": each for i, each in enumerate(returns)}
    days = np.datetime64("1990-01-01") + np.arange(8000) * 3 // 2
    return pa.table(columns | {"day": days}), {
        "columns": columns,
        "pairs": "all",
        "time": "day",
        "window": "1y",
    }


def as_parquet(rows: pa.Table) -> bytes:
    file = io.BytesIO()
    pyarrow.parquet.write_table(rows, file, compression="zstd")
    return file.getvalue()


def as_summary(rows: pa.Table, settings: dict[str, Any]) -> bytes:
    table = TableSummary(**settings)
    table.update(rows)
    return table.to_bytes()


def scipy_matrix(columns: Floats) -> list[float]:
    present = ~np.isnan(columns)
    both = ((i, j, present[i] & present[j]) for i, j in combinations(range(len(columns)), 2))
    return [kendalltau(columns[i][rows], columns[j][rows]).statistic for i, j, rows in both]


def one_table(name: str, rows: pa.Table, settings: dict[str, Any], most_bytes: float) -> Iterator[Figure]:
    data, parquet = as_summary(rows, settings), as_parquet(rows)
    detail = f"{len(data) / 1e6:.2f} MB against {len(parquet) / 1e6:.2f}"
    yield Figure(f"{name}: bytes", len(data) / len(parquet), "× Parquet", detail, at_most=most_bytes)
    ours, theirs = processor_seconds(lambda: as_summary(rows, settings), lambda: as_parquet(rows))
    yield ratio(f"{name}: building and saving", ours, theirs, "× writing Parquet", at_most=15)

    # Each round asks a table that has answered nothing yet.
    columns = np.array([rows[each].to_numpy() for each in settings["columns"]], dtype=np.float64)
    fresh = [TableSummary.from_bytes(data) for _ in range(6)]
    answer = fresh.pop().kendall_tau().value[np.triu_indices(len(columns), 1)]
    np.testing.assert_allclose(answer, scipy_matrix(columns), atol=1e-12)
    ours, theirs = processor_seconds(lambda: fresh.pop().kendall_tau(), lambda: scipy_matrix(columns))
    yield ratio(f"{name}: the matrix of tau", ours, theirs, "× SciPy", at_most=2)


def tau_for_each_day(rows: pa.Table, settings: dict[str, Any]) -> Figure:
    data = as_summary(rows, settings)
    fresh = [TableSummary.from_bytes(data) for _ in range(5)]
    columns = np.array([rows[each].to_numpy() for each in FLIGHT_COLUMNS], dtype=np.float64)
    # No flight leaves in the hour by which summer time moves midnight.
    day = (rows["time_hour"].to_numpy().astype("M8[s]").astype(np.int64) - 5 * 3600) // DAY
    days = np.split(columns, np.flatnonzero(np.diff(day)) + 1, axis=1)
    assert len(days) == len(fresh[0].windows)
    ours, theirs = processor_seconds(
        lambda: [each.kendall_tau() for each in fresh.pop().groups("window").values()],
        lambda: [scipy_matrix(each) for each in days],
    )
    return ratio("flights: the matrix of tau for each day", ours, theirs, "× SciPy", at_most=2)


def one_pair_at_any_count() -> Iterator[Figure]:
    """The bytes of a pair, beside the smaller of its rows and a summary that holds none.

    `released_sizes.json` has the bytes of release 0.1's summary of these same rows, at each count.
    """
    released = json.loads(Path(__file__).with_name("released_sizes.json").read_text())
    x, y = streams.gaussian(np.random.default_rng(0), 10_000_000)
    for name, columns in (("Gaussian", (x, y)), ("with two decimals", (x.round(2), y.round(2)))):
        counts, ratios = [int(count) for count in released[name]], []
        for count in counts:
            rows = {"x": columns[0][:count], "y": columns[1][:count]}
            ours, folded = (CopulaSummary(hold_rows=each) for each in (True, False))
            ours.update(**rows)
            folded.update(**rows)
            # Past 200,000 rows the summary is smaller by far, so Parquet is not written.
            raw = min(16 * count, len(as_parquet(pa.table(rows))) if count < 200_000 else np.inf)
            summaries = released[name][str(count)], len(folded.to_bytes())
            ratios.append([len(ours.to_bytes()) / min(size, raw) for size in summaries])
        peers = ("release 0.1's summary", 1.3), ("hold_rows=False", None)
        for (peer, most), each in zip(peers, np.array(ratios).T, strict=True):
            detail = f"at {counts[each.argmax()]:,} rows; the median is {np.median(each):.2f}"
            unit = f"× the smaller of its rows and {peer}"
            yield Figure(f"one pair, {name}: most bytes", each.max(), unit, detail, at_most=most)


def run() -> Iterator[Figure]:
    yield from one_table("flights", *flights_by_carrier_and_day(), most_bytes=2)
    yield tau_for_each_day(*flights_by_carrier_and_day())
    yield from one_table("stocks", *stocks_by_year(), most_bytes=1.2)
    yield from one_pair_at_any_count()
    peak = int(subprocess.run([sys.executable, "-c", WIDE], check=True, capture_output=True).stdout)
    yield Figure("100 columns of 20,000 rows and their matrix of tau", peak / 1e6, "MB at most", at_most=1000)
