"""`demo --live`: the year's flights replayed day by day, for watching in the browser."""

import time
from contextlib import suppress
from importlib import import_module
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from copulastream_cli import output
from copulastream_cli.demo.flights import AIRPORTS, STREAM, leaving, read_flights
from copulastream_cli.demo.servers import Servers
from copulastream_cli.foreground import announce, wait_for_ctrl_c
from copulastream_client import Producer

COLUMNS = ("dep_delay", "arr_delay", "air_time", "distance")
ZONE = "America/New_York"

_DAYS_AT_ONCE = 31
"""January is there from the start, so that the page has something to show and drift has a baseline."""
_IN_THE_CITY = ("JFK", "LGA")
"""Their workers push to a site, so that the page has a tree to show. Newark's pushes straight to the top."""


def replay(http: str, days_a_second: float, open_browser: bool) -> None:
    """Serve the page until Ctrl-C, also once the year is over."""
    days = _by_day(read_flights())
    # Compiled here if need be, where the wait can be explained, rather than in a server.
    import_module("copulastream.kernels.pair")
    output.note("starting an aggregator, a site, and a worker for each of New York's three airports")
    with Servers() as servers:
        servers.start("top", "aggregator", "--http", http)
        servers.start("city", "aggregator", "--upstream", servers.address("top"), "--upstream-rows")
        for airport in AIRPORTS:
            above = servers.address("city" if airport in _IN_THE_CITY else "top")
            servers.start(airport, "worker", "--aggregator", above)
        workers = {airport: servers.address(airport) for airport in AIRPORTS}
        producer = Producer(
            list(workers.values()),
            STREAM,
            columns=COLUMNS,
            pairs="all",
            by=("origin", "carrier"),
            time="time_hour",
            window="1d",
            timezone=ZONE,
        )

        def send(flights: pa.Table) -> None:
            for airport, worker in workers.items():
                producer.send(leaving(flights, airport), worker=worker)

        with suppress(KeyboardInterrupt), producer:
            send(pa.concat_tables(days[:_DAYS_AT_ONCE]))
            producer.flush()
            output.note(f"January 2013 is in, and the rest of the year follows at {_pace(days_a_second)}")
            announce(servers.url("top"), open_browser)
            began = time.monotonic()
            for number, day in enumerate(days[_DAYS_AT_ONCE:], start=1):
                time.sleep(max(0.0, began + number / days_a_second - time.monotonic()))
                send(day)
            producer.flush()
            output.note(f"all {sum(map(len, days)):,} flights are in; the page stays up until Ctrl-C")
            wait_for_ctrl_c()


def _pace(days_a_second: float) -> str:
    return "a day each second" if days_a_second == 1 else f"{days_a_second:g} days each second"


def _by_day(flights: pa.Table) -> list[pa.Table]:
    """The flights of each day in New York. They are in the order of their times already."""
    local = flights["time_hour"].cast(pa.timestamp("s", ZONE))
    _, starts = np.unique(pc.day_of_year(local).to_numpy(), return_index=True)
    return [flights.slice(start, end - start) for start, end in pairwise([*starts, len(flights)])]
