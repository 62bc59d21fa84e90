"""One aggregator that holds the same tables as the tests do."""

import numpy as np
import pytest

from copulastream import TableSummary
from copulastream_client import Client
from copulastream_server.aggregator.run import run_aggregator
from copulastream_server.serving import ServerSettings
from tests.support.flights import flights


def summarize(rows, columns, **settings):
    table = TableSummary(columns, **settings)
    table.update(rows)
    return table


@pytest.fixture(scope="session")
def tables():
    delays, some = ("dep_delay", "arr_delay"), flights().take(np.arange(0, len(flights()), 16))
    months = {"by": "origin", "time": "time_hour", "window": "1mo", "timezone": "America/New_York"}
    # Four hours in which New York's clocks go back, so that two windows start at 01:00.
    night = {"x": [1, 2, 3, 4, 5], "y": [2, 2, 2, 2, 2], "at": [*(1383451200 + 3600 * np.arange(4)), None]}
    return {
        "flights": summarize(flights(), delays, **months),
        "wide": summarize(
            some, (*delays, "air_time", "distance"), pairs="all", by="origin", keep_rows=512, hold_rows=False
        ),
        "night": summarize(night, ("x", "y"), time="at", window="1h", timezone="America/New_York"),
        "odd": summarize(
            {"a `b`": [1, np.inf, -np.inf], "é": [3, 1, 2], "c": [np.nan] * 3}, ("a `b`", "é", "c")
        ),
    }


@pytest.fixture(scope="session")
def address(tables, tmp_path_factory):
    with run_aggregator(ServerSettings(), tmp_path_factory.mktemp("aggregator")) as running:
        with Client(running.address) as client:
            for name, table in tables.items():
                client.push(name, table, source="test")
        yield running.address


@pytest.fixture(scope="session")
def client(address):
    with Client(address) as client:
        yield client
