import os
from functools import cache
from pathlib import Path

import pytest

from copulastream import TableSummary
from tests.support.commands import succeed
from tests.support.flights import FLIGHTS_FILE


@pytest.fixture(autouse=True)
def no_settings(monkeypatch):
    """Options that the developer has set in variables must not reach the commands."""
    for name in list(os.environ):
        if name.startswith("COPULASTREAM_"):
            monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    """Holds the summary files that many tests ask about, and that none changes."""
    return tmp_path_factory.mktemp("summaries")


_load, _load_once = TableSummary.load, cache(TableSummary.load)


@pytest.fixture(autouse=True)
def shared_files_are_read_once(shared_folder, monkeypatch):
    """Commands then share a table's merged pairs and its vine, which take far longer than the questions."""

    def load(path, **options):
        return (_load_once if Path(path).parent == shared_folder else _load)(path, **options)

    monkeypatch.setattr(TableSummary, "load", load)


@pytest.fixture(scope="session")
def delays_file(shared_folder):
    """The flights' two delays, by airport and local month."""
    path = shared_folder / "delays.copula"
    months = ["--time", "time_hour", "--window", "1mo", "--timezone", "America/New_York"]
    succeed(
        "summarize", FLIGHTS_FILE, "--columns", "dep_delay,arr_delay", "--by", "origin", *months, "-o", path
    )
    return path


@pytest.fixture(scope="session")
def wide_file(shared_folder):
    """Four columns of the flights, with kept rows."""
    path = shared_folder / "wide.copula"
    columns = "dep_delay,arr_delay,air_time,distance"
    succeed("summarize", FLIGHTS_FILE, "--columns", columns, "--keep-rows", 4096, "-o", path)
    return path
