import pytest

from tests.support.registry import StandInRegistry
from tests.support.workers import Site


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("site")) as running:
        yield running


@pytest.fixture(scope="module")
def worker(site):
    return site.worker()


@pytest.fixture(scope="module")
def registry():
    with StandInRegistry() as running:
        yield running
