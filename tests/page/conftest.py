"""One browser for all tests of the page. Each test fails on any error in the browser's console."""

from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from copulastream import TableSummary
from copulastream_client import Producer
from tests.support.browser import CHROMIUM, COLUMNS, SETTINGS, Tab, chromium, requests_rows
from tests.support.waiting import eventually
from tests.support.web import web_aggregator, web_worker


@pytest.fixture(scope="package")
def shared_tab():
    if not CHROMIUM:
        pytest.skip("needs chromium")
    with chromium() as browser:
        yield Tab(browser)


@pytest.fixture
def tab(shared_tab):
    shared_tab.problems.clear()
    shared_tab.page.set_viewport_size({"width": 1280, "height": 900})
    yield shared_tab
    assert not shared_tab.problems


@pytest.fixture(scope="package")
def servers(tmp_path_factory):
    """The stream `requests` comes from a worker through a site. `table` holds the same rows."""
    folder, rows, table = tmp_path_factory.mktemp("page"), requests_rows(), TableSummary(COLUMNS, **SETTINGS)
    table.update(rows)
    with ExitStack() as stack:
        top, client = stack.enter_context(web_aggregator(folder / "top"))
        pushing = {"upstream": top.address, "upstream_rows": True, "push_interval": 0.1}
        site, _ = stack.enter_context(web_aggregator(folder / "site", options=pushing, http=None))
        worker = stack.enter_context(web_worker(folder / "worker", site))
        with Producer([worker.address], "requests", columns=COLUMNS, **SETTINGS) as producer:
            producer.send(rows)
        eventually(lambda: sum(each.rows for each in client.status().streams) == table.n)
        yield SimpleNamespace(
            url=top.http_url, client=client, site=site, worker=worker, rows=rows, table=table
        )
