import itertools

import pytest

from copulastream_server import room
from tests.support.pushing import LocalAggregator


@pytest.fixture(autouse=True)
def small_reserves(monkeypatch):
    """These tests make hundreds of state folders, and each would write its reserve of megabytes."""
    monkeypatch.setattr(room, "RESERVE_BYTES", 4096)


@pytest.fixture
def start(tmp_path):
    """Makes aggregators, each on a new folder unless one is named."""
    started, numbers = [], itertools.count()

    def start(folder=None, **keywords):
        started.append(LocalAggregator(folder or tmp_path / str(next(numbers)), **keywords))
        return started[-1]

    yield start
    for each in started:
        each.close()


@pytest.fixture
def aggregator(start):
    return start()
