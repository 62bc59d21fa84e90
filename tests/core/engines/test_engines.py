"""The same tests on a Dask cluster of processes and on a local Spark session."""

import ipaddress
import os
import shutil
import subprocess
import sys

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet
import pytest

from copulastream import CopulaStreamWarning, InvalidInputError, TableSummary
from copulastream.engines import dask, spark, tasks
from copulastream_client import Client, Producer
from copulastream_server.aggregator.run import run_aggregator
from copulastream_server.serving import ServerSettings
from copulastream_server.worker.run import run_worker
from tests.support.engines import dask_cluster, spark_session
from tests.support.flights import flights

DELAYS = ("dep_delay", "arr_delay")
BY_ORIGIN_AND_MONTH = {"by": "origin", "time": "time_hour", "window": "1mo", "timezone": "America/New_York"}


class Dask:
    summarize = staticmethod(dask.summarize)

    def read(self, folder):
        import dask.dataframe

        return dask.dataframe.read_parquet(folder, blocksize=None)

    def failing_once(self, frame, marker):
        """The frame, but the last partition's first reader dies, with every result that it held."""
        last = frame.npartitions - 1

        def passing(partition, partition_info):
            if partition_info["number"] == last and not os.path.exists(marker):
                open(marker, "w").close()
                os._exit(1)
            return partition

        return frame.map_partitions(passing, meta=frame._meta)


class Spark:
    summarize = staticmethod(spark.summarize)

    def __init__(self, session):
        self.session = session
        # Every file is a partition of its own, as in Dask.
        session.conf.set("spark.sql.files.openCostInBytes", str(2**30))

    def read(self, folder):
        return self.session.read.parquet(str(folder))

    def failing_once(self, frame, marker):
        """The frame, but the first task fails after it has handed on all its rows."""

        def passing(batches):
            from pyspark import TaskContext

            yield from batches
            if TaskContext.get().partitionId() == 0 and not os.path.exists(marker):
                open(marker, "w").close()
                raise RuntimeError("a fault made by the test")

        return frame.mapInArrow(passing, frame.schema)


@pytest.fixture(scope="module", params=["dask", pytest.param("spark", marks=pytest.mark.spark)])
def engine(request):
    if request.param == "dask":
        with dask_cluster():
            yield Dask()
        return
    pytest.importorskip("pyspark")
    if not shutil.which("java"):
        pytest.skip("Spark needs Java")
    with spark_session() as session:
        yield Spark(session)


@pytest.fixture
def frame_of(engine, tmp_path):
    def frame_of(table, partitions=1):
        table = pa.table(table)
        for number, rows in enumerate(np.array_split(np.arange(len(table)), partitions)):
            pyarrow.parquet.write_table(table.take(rows), tmp_path / f"part-{number:03}.parquet")
        return engine.read(tmp_path)

    return frame_of


@pytest.mark.slow
def test_the_flights_give_the_exact_count_and_tau(engine, frame_of):
    table = engine.summarize(frame_of(flights(), 4), columns=DELAYS)
    table.validate()
    assert (table.n, table.skipped) == (327_346, 9_430)
    tau = table.pair().kendall_tau()
    assert tau.value == pytest.approx(0.472255, abs=0.004)
    assert tau.lower <= 0.472255 <= tau.upper


@pytest.mark.slow
def test_labels_windows_and_accuracy_are_those_of_one_process(engine, frame_of, tmp_path):
    settings = {"epsilon": 0.02, "keep_rows": 64, "pairs": "all", **BY_ORIGIN_AND_MONTH}
    columns = (*DELAYS, "distance")
    engine.summarize(frame_of(flights(), 3), columns, **settings).save(tmp_path / "flights.copula")
    table, alone = TableSummary.load(tmp_path / "flights.copula"), TableSummary(columns, **settings)
    alone.update(flights())

    def counts(table):
        return {key: (cell.n, cell.skipped, len(cell.kept.rows)) for key, cell in table.cells.items()}

    assert table.spec == alone.spec
    assert counts(table) == counts(alone)
    june = table.groups("window")["2013-06-01"].pair(*DELAYS)
    assert june.kendall_tau().value == pytest.approx(0.548236, abs=0.004)


def test_more_partitions_than_one_task_merges_reach_the_driver_as_one(engine, frame_of, monkeypatch):
    arrived, finish = [], tasks.finish
    monkeypatch.setattr(
        tasks, "finish", lambda spec, parts, schema: arrived.extend(parts) or finish(spec, parts, schema)
    )
    x = np.arange(3400.0)
    pair = engine.summarize(frame_of({"x": x, "y": -x}, tasks.FAN_IN + 2), ("x", "y")).pair()
    assert len(arrived) == 1
    assert pair.n == 3400
    assert pair.quantile("x", [0, 1]).value.tolist() == [0, 3399]


@pytest.mark.slow
def test_a_retried_task_counts_once(engine, frame_of, tmp_path):
    frame, marker = frame_of(flights().select(DELAYS), 4), tmp_path / "_failed"
    undisturbed = engine.summarize(frame, DELAYS)
    retried = engine.summarize(engine.failing_once(frame, str(marker)), DELAYS)
    assert marker.exists()
    assert (retried.n, retried.skipped) == (327_346, 9_430)
    assert retried.to_bytes() == undisturbed.to_bytes()


@pytest.mark.slow
def test_a_backfill_and_the_live_stream_answer_as_one(engine, frame_of, tmp_path_factory):
    history, live = flights()[:250_000], flights()[250_000:]
    backfill = engine.summarize(frame_of(history, 2), DELAYS, **BY_ORIGIN_AND_MONTH)
    with (
        run_aggregator(ServerSettings(), tmp_path_factory.mktemp("aggregator")) as aggregator,
        run_worker(
            ServerSettings(), tmp_path_factory.mktemp("worker"), aggregator=aggregator.address
        ) as worker,
        Client(aggregator.address) as client,
    ):
        with Producer([worker.address], stream="flights", columns=DELAYS, **BY_ORIGIN_AND_MONTH) as producer:
            producer.send(live)
        for _ in range(2):
            client.push("flights", backfill, source="backfill")
        tau = client.copula("flights").kendall_tau()
    assert (tau.coverage.rows, tau.coverage.sources) == (327_346, 2)
    assert tau.value == pytest.approx(0.472255, abs=0.004)


@pytest.mark.slow
def test_weights_odd_names_and_whole_number_labels(engine, frame_of):
    rows = {
        "a.b": [1, 2, None, 4],
        "c `d`": [1.5, 0.5, 2.5, 3.5],
        "count": [2, 3, 5, 1],
        "site": [7, 7, None, 8],
    }
    table = engine.summarize(frame_of(rows, 2), ("a.b", "c `d`"), by="site", weights="count")
    counts = {site: (each.n, each.skipped) for site, each in table.groups("site").items()}
    assert counts == {"": (0, 5), "7": (5, 0), "8": (1, 0)}


def test_a_frame_without_rows_gives_an_empty_summary(engine, frame_of):
    table = engine.summarize(frame_of(flights()[:0]), DELAYS, **BY_ORIGIN_AND_MONTH)
    assert (table.n, table.skipped, table.columns) == (0, 0, DELAYS)


def test_integers_that_floats_cannot_tell_apart_warn_on_the_driver(engine, frame_of):
    with pytest.warns(CopulaStreamWarning, match="'id' has integers"):
        engine.summarize(frame_of({"id": [2**53, 2**53 + 1], "y": [1.0, 2.0]}), ("id", "y"))


def test_mistakes_are_refused_with_their_cause(engine, frame_of):
    frame = frame_of(flights()[:10])
    with pytest.raises(InvalidInputError, match="did you mean 'arr_delay'"):
        engine.summarize(frame, ("dep_delay", "arr_dealy"))
    with pytest.raises(InvalidInputError, match="'origin' must hold numbers"):
        engine.summarize(frame, ("dep_delay", "origin"))
    with pytest.raises(InvalidInputError, match="epsilon"):
        engine.summarize(frame, DELAYS, epsilon=3)
    with pytest.raises(InvalidInputError, match="data frame, not Table"):
        engine.summarize(flights(), DELAYS)


def test_a_bad_row_on_the_cluster_raises_the_librarys_error(engine, frame_of):
    with pytest.raises(InvalidInputError, match="weights must be whole counts"):
        engine.summarize(frame_of({"x": [1.0], "y": [2.0], "w": [-1]}), ("x", "y"), weights="w")


def test_the_test_cluster_listens_on_loopback_alone(engine):
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [each for process in processes for each in process.net_connections() if each.status == "LISTEN"]
    assert sockets
    for each in sockets:
        address = ipaddress.ip_address(each.laddr.ip)
        assert (getattr(address, "ipv4_mapped", None) or address).is_loopback, each


@pytest.mark.slow
def test_importing_the_adapters_imports_no_engine():
    code = "from copulastream.engines import dask, spark\n"
    code += "import sys; print({'dask', 'pyspark'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
