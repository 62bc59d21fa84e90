"""The commands that serve the page, as processes."""

import os
import re
import signal
import subprocess
from contextlib import contextmanager

import psutil
import pytest
from playwright.sync_api import expect

from copulastream_server.security import Security
from copulastream_wire.channel import Credentials
from tests.support.certificates import TOKENS, make_secrets
from tests.support.cluster import COMMAND, free_address
from tests.support.commands import fail
from tests.support.web import request, web_aggregator

pytestmark = pytest.mark.slow


@contextmanager
def serving(folder, *arguments):
    """The URL that a command prints. On SIGTERM it must end well, and leave no file and no process."""
    (temporary := folder / "tmp").mkdir()
    environment = os.environ | {"TMPDIR": str(temporary)}
    with subprocess.Popen(
        [*COMMAND, *arguments], stdout=subprocess.PIPE, text=True, env=environment
    ) as process:
        try:
            line = process.stdout.readline()
            assert re.fullmatch(r"serving on http://127\.0\.0\.1:\d+\n", line)
            yield line.split()[-1]
            children = psutil.Process(process.pid).children()
            process.send_signal(signal.SIGTERM)
            assert process.wait(120) == 0
            assert not os.listdir(temporary) and not any(each.is_running() for each in children)
        finally:
            process.kill()


def test_explore_shows_a_file(tab, servers, tmp_path):
    servers.table.save(path := tmp_path / "März (1).copula")
    with serving(tmp_path, "explore", path) as url:
        page = tab.open(url)
        expect(page.locator(".holds")).to_contain_text("2,400 rows")
        expect(page.locator(".density .plot svg").first).to_be_visible()
        page.goto("about:blank")


def test_explore_lends_its_token_only_for_reading_the_one_stream(tab, servers, tmp_path):
    secrets, tables = make_secrets(tmp_path / "secrets"), dict.fromkeys(("open", "private"), servers.table)
    settings = {
        "security": Security(tokens=secrets.tokens),
        "credentials": Credentials(token=TOKENS["admin"]),
    }
    with web_aggregator(tmp_path / "a", tables, http=None, **settings) as (aggregator, _):
        target, token = f"grpc://{aggregator.address}/open", ("--token-file", secrets.token_files["read"])
        assert "token" in fail("explore", target)
        assert "did you mean 'open'" in fail("explore", target + "s", *token)
        assert "only on loopback" in fail("explore", target, *token, "--http", "0.0.0.0:0")
        with serving(tmp_path, "explore", target.replace("//", f"//{free_address()},"), *token) as url:
            page = tab.open(url, stream="open", view="ask")
            expect(page.locator(".result")).to_be_visible()
            page.goto("about:blank")
            assert [each["name"] for each in request(f"{url}/v1/streams").json["streams"]] == ["open"]
            assert request(f"{url}/v1/fetch", {"target": {"stream": "private"}}).status == 403
            compared = {"target": {"stream": "open"}, "other": {"stream": "private"}}
            assert (
                request(f"{url}/v1/ask", compared | {"questions": [{"pair": {"compare": {}}}]}).status == 403
            )


def test_the_live_demo_replays_the_flights_through_its_workers(tab, tmp_path):
    with serving(tmp_path, "demo", "--live") as url:
        page = tab.open(url, stream="flights", view="sources")
        expect(page.locator(".tree .worker")).to_have_count(3)
        expect(page.locator(".tree .site")).to_have_count(1)
        total = page.locator(".node-rows").first
        expect(total).not_to_have_text(total.inner_text())
        page.goto("about:blank")
