import os

import pytest

from tests.support.commands import succeed
from tests.support.flights import FLIGHTS_FILE


@pytest.fixture(autouse=True)
def no_settings(monkeypatch):
    """Options that the developer has set in variables must not reach the commands."""
    for name in list(os.environ):
        if name.startswith("COPULASTREAM_"):
            monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def delays_file(tmp_path_factory):
    """The flights' two delays, by airport and local month."""
    path = tmp_path_factory.mktemp("summaries") / "delays.copula"
    months = ["--time", "time_hour", "--window", "1mo", "--timezone", "America/New_York"]
    succeed(
        "summarize", FLIGHTS_FILE, "--columns", "dep_delay,arr_delay", "--by", "origin", *months, "-o", path
    )
    return path


@pytest.fixture(scope="session")
def wide_file(tmp_path_factory):
    """Four columns of the flights, with kept rows."""
    path = tmp_path_factory.mktemp("summaries") / "wide.copula"
    columns = "dep_delay,arr_delay,air_time,distance"
    succeed("summarize", FLIGHTS_FILE, "--columns", columns, "--keep-rows", 4096, "-o", path)
    return path
