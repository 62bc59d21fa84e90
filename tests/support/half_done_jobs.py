"""Four jobs that the release left half done, and the program that made their workers' folders.

Each job ran until a worker refused a batch for its limit on cells, or until it was cut short. Today's
code can finish one only if it cuts the same input into the same messages, byte for byte.

The folders were made by running this module with the Python of the release. Never make them again.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from copulastream_client import Job, Producer
from tests.support.cluster import Cluster
from tests.support.commands import attempt

ROOT = Path(__file__).parent.parent.parent
FOLDERS = [ROOT / "tests" / "fixtures" / "half-done-jobs-v1" / f"worker-{number}" for number in (1, 2)]
FLIGHTS = ROOT / "cli" / "copulastream_cli" / "demo" / "data" / "flights.parquet"
COARSE = {"epsilon": 0.2, "tail_epsilon": None}
LABELLED_ROWS, PLAIN_ROWS, CSV_ROWS = 130_000, 2**21 + 7, 600_000


def labelled_rows(send):
    """Rows from arithmetic alone, so that every release of NumPy gives the same.

    They fill three messages, and have more labels than a message lists without dropping the unused.
    """
    i = np.arange(LABELLED_ROWS)
    x = np.where(i % 1000 == 5, np.nan, i * 7919 % 3)
    site = np.char.add("é", np.where(i < 300, i, i % 2).astype(str))
    return {"x": x, "y": i % 5 / 4, "site": site, "when": i * 10 + send * 1000, "copies": 1 + i % 3}


def labelled_job(workers, sends):
    settings = {"by": "site", "time": "when", "window": "1mo", "timezone": "Europe/Paris", **COARSE}
    with Producer(workers, "labelled", job=Job("load", "v1"), **settings) as producer:
        for send in range(sends):
            producer.send(labelled_rows(send), "copies")
    return producer.progress


def plain_job(workers, sends):
    """Each send is two full messages and a small one."""
    i = np.arange(PLAIN_ROWS)
    with Producer(workers, "plain", job="load", **COARSE) as producer:
        for send in range(sends):
            producer.send({"x": i * 7919 % 1009 / 8, "y": i % 61 + send})
    return producer.progress


def csv_job(workers, folder):
    path = folder / "rows.csv"
    lines = (f"{i * 7919 % 1009}.5,{i % 61},site {i % 3},{1_700_000_000 + 50 * i}\n" for i in range(CSV_ROWS))
    path.write_text("x,y,site,when\n" + "".join(lines))
    return _ingest(workers, "csv", path, "--columns", "x,y", "--by", "site", "--time", "when", "--missing", 7)


def parquet_job(workers):
    options = ("--columns", "dep_delay,arr_delay", "--by", "origin", "--time", "time_hour")
    return _ingest(workers, "parquet", FLIGHTS, *options, "--timezone", "America/New_York")


def _ingest(workers, stream, path, *options):
    where = ("--workers", ",".join(workers), "--stream", stream, "--job", "load", "--json")
    settings = ("--window", "1mo", "--epsilon", 0.2, "--tail-epsilon", "none")
    return attempt("ingest", path, *where, *settings, *options)


def main():
    with tempfile.TemporaryDirectory() as scratch, Cluster(Path(scratch)) as cluster:
        aggregator = cluster.aggregator()
        servers = [cluster.worker(aggregator) for _ in FOLDERS]
        workers = [server.address for server in servers]
        print(labelled_job(workers, 1), plain_job(workers, 1), sep="\n")
        for server in servers:
            server.options += ["--limit", "cells=15"]
            server.restart()
        print(csv_job(workers, Path(scratch)).err, parquet_job(workers).err, sep="\n")
        for server, folder in zip(servers, FOLDERS, strict=True):
            server.stop()
            folder.mkdir(parents=True)
            shutil.copy(server.state / "state.sqlite", folder)


if __name__ == "__main__":
    main()
