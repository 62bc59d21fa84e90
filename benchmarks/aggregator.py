"""An aggregator under a thousand senders, and under queries over many windows, cells or groups."""

import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.harness import Figure, Seconds, ratio
from copulastream import CopulaSummary, TableSummary
from copulastream_client import Client
from copulastream_server.link import Upstream
from copulastream_server.link.courier import Courier
from tests.support.cluster import Cluster, Server
from tests.support.pushing import MemoryOutbox, catch_up, courier_of, table_of
from tests.support.workers import metric

SENDERS, SENDER_ROWS = 1000, 100_000
WINDOWS, WINDOW_ROWS = 1000, 5000
SMALL_CELLS, SMALL_CELL_ROWS = 30_000, 200
GROUPS, GROUP_ROWS, SMALL_CACHE_MB = 200, 20_000, 32


def run() -> Iterator[Figure]:
    for scenario in (_many_senders, _many_windows, _many_small_cells):
        with TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
            server = cluster.aggregator("--metrics", "127.0.0.1:0")
            with Client(server.address, timeout=600) as client:
                yield from scenario(server, client)
    with TemporaryDirectory() as folder:
        yield from _many_groups(Path(folder))


def _many_senders(server: Server, client: Client) -> Iterator[Figure]:
    """Each sender has its own connection and rows, and pushes through the link that workers use."""
    outboxes = [MemoryOutbox(f"w{seed}").put(table_of(SENDER_ROWS, seed)) for seed in range(SENDERS)]
    size = statistics.mean(len(parcel.summary) for each in outboxes for parcel in each.wholes.values())
    upstreams = [Upstream(server.address) for _ in outboxes]
    couriers = [courier_of(*each) for each in zip(outboxes, upstreams, strict=True)]
    process, copula = psutil.Process(server.pid), client.copula("s")

    def push_all() -> None:
        with ThreadPoolExecutor(16) as pool:
            list(pool.map(catch_up, couriers))

    try:
        busy = sum(process.cpu_times()[:2])
        seconds = _seconds(push_all)
        busy = sum(process.cpu_times()[:2]) - busy
        detail = f"{size / 1e3:.0f} kB each; {busy / SENDERS * 1e3:.1f} ms of the aggregator's CPU each"
        yield Figure("1,000 senders: connecting and pushing", SENDERS / seconds, "pushes/s", detail)
        yield Figure("1,000 senders: first query", _seconds(lambda: copula.cdf(0.7, 0.7)), "s", "merges all")
        yield Figure("1,000 senders: cdf call, median", _median_ms(lambda: copula.cdf(0.7, 0.7)), "ms")

        refreshes = [
            _publish(couriers[i], outboxes[i], table_of(SENDER_ROWS + 1, i)) for i in range(0, SENDERS, 100)
        ]
        detail = "from the start of its push until queries show it"
        yield Figure("1,000 senders: refresh after one pushes", statistics.median(refreshes), "s", detail)

        expected = SENDERS * SENDER_ROWS + len(refreshes)
        for outbox in outboxes:
            outbox.repeat()
        with ThreadPoolExecutor(1) as pool:
            began, pushing, latencies = time.perf_counter(), pool.submit(push_all), []
            while not pushing.done():
                latencies.append(1e3 * _seconds(lambda: copula.cdf(0.7, 0.7)))
                time.sleep(0.005)
            pushing.result()
        couriers[0].heartbeat(["s"])
        rows = copula.n
        yield Figure(
            "1,000 senders: refresh after all push", time.perf_counter() - began, "s", "pushes included"
        )
        detail = f"99th percentile {statistics.quantiles(latencies, n=100)[-1]:.1f} ms"
        yield Figure("1,000 senders: cdf call meanwhile, median", statistics.median(latencies), "ms", detail)
        yield Figure(
            "1,000 senders: rows miscounted", abs(rows - expected), "rows", f"n = {rows:,}", at_most=0
        )
        yield Figure("1,000 senders: memory", process.memory_info().rss / 1e6, "MB", "resident, at the end")
    finally:
        for upstream in upstreams:
            upstream.close()


def _many_windows(server: Server, client: Client) -> Iterator[Figure]:
    outbox = MemoryOutbox().put(table_of(WINDOWS * WINDOW_ROWS, days=range(WINDOWS)))
    with closing(Upstream(server.address)) as upstream:
        courier, copula = courier_of(outbox, upstream), client.copula("s")
        catch_up(courier)
        yield Figure("1,000 windows: first query", _seconds(lambda: copula.cdf(0.7, 0.7)), "s", "merges all")
        merged = _merged_summaries(server)
        yield Figure("1,000 windows: repeated query, median", _median_ms(lambda: copula.cdf(0.7, 0.7)), "ms")
        yield Figure(
            "1,000 windows: summaries merged again", _merged_summaries(server) - merged, "", at_most=0
        )

        tables = [table_of(WINDOW_ROWS + more, days=[WINDOWS - 1]) for more in range(1, 11)]
        seconds = statistics.median(_publish(courier, outbox, table) for table in tables)
        yield Figure("1,000 windows: refresh after the open one changes", seconds, "s")
        each = (_merged_summaries(server) - merged) / len(tables)
        detail = "the open window, and the kept merge of all closed ones"
        yield Figure("1,000 windows: summaries merged for that", each, "", detail, at_most=2)
        miscounted = abs(copula.n - WINDOWS * WINDOW_ROWS - len(tables))
        yield Figure("1,000 windows: rows miscounted", miscounted, "rows", at_most=0)


def _many_small_cells(server: Server, client: Client) -> Iterator[Figure]:
    """The first question after a restart, beside one `update` with all the rows. Both are processor time."""
    rows, names = SMALL_CELLS * SMALL_CELL_ROWS, [f"g{each}" for each in range(100)]
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, rows))
    y, place = x + noise, np.arange(rows) // SMALL_CELL_ROWS
    table = TableSummary(by="group", time="time", window="1d")
    table.update({"x": x, "y": y, "group": np.array(names)[place % 100], "time": place // 100 * 86_400})

    def update() -> float:
        began, summary = time.process_time(), CopulaSummary()
        summary.update(x, y)
        summary.cdf(0.7, 0.7)
        return time.process_time() - began

    def first_question() -> float:
        server.restart()
        with Client(server.address, timeout=600) as fresh:
            fresh.copula("warm").cdf(0.7, 0.7)  # This loads the kernels, as `update` has them loaded.
            began = _busy_seconds(server)
            answer = fresh.copula("s").cdf(0.7, 0.7)
        assert answer.coverage is not None and answer.coverage.rows == rows
        return _busy_seconds(server) - began

    for source in ("one", "other"):
        client.push("warm", table_of(300_000), source=source)
    began = time.process_time(), _busy_seconds(server)
    client.push("s", table, source="lab")
    own, servers = time.process_time() - began[0], _busy_seconds(server) - began[1]
    detail = f"processor time: {own:.1f} s at the client, {servers:.1f} s at the aggregator"
    yield Figure("30,000 cells of 200 rows: Client.push", own + servers, "s", detail)

    update()
    rounds = [(first_question(), update()) for _ in range(3)]
    asking, updating = map(Seconds, zip(*rounds, strict=True))
    yield ratio("30,000 cells of 200 rows: first question", asking, updating, "× one update", at_most=20)


def _many_groups(folder: Path) -> Iterator[Figure]:
    """How much an aggregator with a small cache grows while it describes 200 groups of summaries."""
    table = table_of(GROUPS * GROUP_ROWS, group=[f"g{each}" for each in range(GROUPS)])
    with Cluster(folder) as cluster:
        server = cluster.aggregator("--cache-mb", str(SMALL_CACHE_MB))
        with Client(server.address, timeout=600) as client:
            client.push("s", table, source="lab")
            client.table("s").select({"group": ["g0", "g1"]}).describe()  # This loads the code.
            process, peak = psutil.Process(server.pid), 0
            before = process.memory_info().rss
            with ThreadPoolExecutor(1) as pool:
                describing = pool.submit(client.table("s").describe, "group")
                while not wait([describing], 0.02).done:
                    peak = max(peak, process.memory_info().rss)
            assert len(describing.result()) == GROUPS
    name, detail = (
        "200 groups: growth in memory during describe",
        f"at its peak, with --cache-mb {SMALL_CACHE_MB}",
    )
    yield Figure(name, (peak - before) / 2**20, "MiB", detail, at_most=1.5 * SMALL_CACHE_MB)


def _busy_seconds(server: Server) -> float:
    return sum(psutil.Process(server.pid).cpu_times()[:2])


def _publish(courier: Courier, outbox: MemoryOutbox, table: TableSummary) -> float:
    """The seconds from the start of a push until queries show it."""
    outbox.put(table)
    return _seconds(courier.deliver) + _seconds(lambda: courier.heartbeat(["s"]))


def _merged_summaries(server: Server) -> float:
    return metric(server.metrics_url, "aggregator_merged_summaries_total")


def _median_ms(call: Callable[[], object]) -> float:
    return 1e3 * statistics.median(_seconds(call) for _ in range(500))


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
