"""How long the page takes to draw in Chromium, and what HTTP costs beside gRPC."""

import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from benchmarks.harness import Figure, Seconds, median_seconds, ratio
from copulastream import TableSummary
from copulastream_cli.demo.flights import read_flights
from copulastream_cli.demo.live import COLUMNS, ZONE
from copulastream_client import Client
from tests.support.browser import CHROMIUM, Tab, chromium
from tests.support.cluster import Cluster, free_address
from tests.support.web import connect

# Resolves in the frame after the last part of the view was drawn. A test's own waiting would poll too slowly.
DRAWN = """() => new Promise((resolve) => {
    const waiting = ".skeleton, .live[aria-busy], .plot:not(:has(svg))";
    const isDrawn = () => document.querySelector("main .card") &&
        ![...document.querySelectorAll(waiting)].some((each) => each.checkVisibility());
    const look = () => requestAnimationFrame(isDrawn() ? resolve : look);
    setTimeout(look);
})"""


def drawing(tab: Tab, url: str, **state: Any) -> float:
    began = time.perf_counter()
    tab.open(url, stream="flights", **state).evaluate(DRAWN)
    seconds = time.perf_counter() - began
    if tab.problems or tab.page.locator(".failed").count():
        raise RuntimeError(f"the page did not draw {state}: {tab.problems}")
    return seconds


def page(url: str) -> Iterator[Figure]:
    def figure(name: str, times: list[float]) -> Figure:
        return Figure(name, Seconds(times), "s", f"{min(times):.2f} to {max(times):.2f}", timed=True)

    with chromium() as browser:
        visits = []
        for _ in range(6):
            with closing((tab := Tab(browser)).context):
                time.sleep(3)  # A new window keeps the browser itself busy for a while.
                visits.append(drawing(tab, url))
        yield Figure("the first visit of all, with nothing merged at the server", visits[0], "s", timed=True)
        yield figure("a new visitor's first view: the matrix and three charts", visits[1:])

        drawing(tab := Tab(browser), url)
        pairs = [(x, y) for place, x in enumerate(COLUMNS) for y in COLUMNS[place + 1 :]][1:]
        yield figure("opening another pair", [drawing(tab, url, x=x, y=y) for x, y in pairs])
        carriers = ("UA", "B6", "EV", "DL", "AA")
        for name, state in {
            "narrowing to a carrier": {},
            "its 53 weeks, with drift": {"view": "time"},
            "comparing it with another": {"view": "compare", "b.where.carrier": "MQ"},
        }.items():
            yield figure(name, [drawing(tab, url, **state, **{"where.carrier": each}) for each in carriers])


def question(client: Client, address: str) -> Figure:
    pair, calls = client.table("flights").pair(*COLUMNS[:2]), range(200)
    asked = {"first": COLUMNS[0], "second": COLUMNS[1], "cdf": {"u": [0.7], "v": [0.7]}}
    body = json.dumps({"target": {"stream": "flights"}, "questions": [{"pair": asked}]})
    with closing(connect(f"http://{address}")) as connection:

        def over_http() -> Any:
            connection.request("POST", "/v1/ask", body.encode())
            return json.load(connection.getresponse())["answers"]

        over_http()
        times = median_seconds(
            lambda: [over_http() for _ in calls], lambda: [pair.cdf(0.7, 0.7) for _ in calls]
        )
    http, grpc = (each.per(len(calls)) for each in times)
    return ratio("one cdf over HTTP", http, grpc, "× the time over gRPC")


def run() -> Iterator[Figure]:
    by = ("origin", "carrier")
    table = TableSummary(COLUMNS, pairs="all", by=by, time="time_hour", window="1d", timezone=ZONE)
    table.update(read_flights())
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        aggregator = cluster.aggregator("--http", http := free_address())
        with Client(aggregator.address) as client:
            client.push("flights", table, source="benchmark")
            yield Figure("the flights by airport, carrier and day", len(table.cells), "cells")
            if CHROMIUM:
                yield from page(f"http://{http}")
            yield question(client, http)
