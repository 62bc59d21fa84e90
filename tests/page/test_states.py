"""The page when things are unusual: hostile names, no data, mistakes, tokens, and a server that goes away."""

import re
import shlex

import numpy as np
import pytest
from playwright.sync_api import expect

from copulastream import TableSummary
from copulastream_server.limits import Limits
from copulastream_server.security import Security
from copulastream_wire.channel import Credentials
from tests.support.browser import requests_rows
from tests.support.certificates import TOKENS, make_secrets
from tests.support.cluster import free_address
from tests.support.web import request, web_aggregator, web_worker

pytestmark = pytest.mark.slow


def test_names_and_labels_stay_text_everywhere(tab, servers):
    x, y, label = '<img src=x onerror="alert(1)">', "=<b>`it's`</b> %{x} $a$", "<a href='//x.example'>&amp;"
    values = {"cart": "@SUM(A1)<script>alert(2)</script>", "search": '-2+3,"x"&since=1d#'}
    rows = requests_rows()
    table = TableSummary((x, y, "__proto__"), by=label, time="at", window="1h")
    labels = [values[each] for each in rows["service"]]
    table.update(
        {x: rows["queue"], y: rows["latency"], "__proto__": rows["bytes"], label: labels, "at": rows["at"]}
    )
    servers.client.push("odd", table, source="test")

    def check():
        tab.settle()
        assert not page.locator("main :is(img, script, a[href*='//']), #tooltip img, .failed").count()

    page = tab.open(servers.url, stream="odd")
    expect(page.locator(".density .x-title")).to_have_text(f"Rank of {x}")
    check()
    expect(tab.hover("quantiles")).to_contain_text(f"{y} when {x} is")
    expect(tab.hover("density")).to_contain_text(y)
    assert tab.download_csv(page.locator(".matrix header button"))[1][:2] == [x, f"'{y}"]
    page.locator("summary", has_text=label).click()
    page.get_by_label(values["search"]).check()
    expect(page.locator(".holds")).to_contain_text("1,200 rows")

    tab.open(servers.url, stream="odd", view="time", **{f"where.{label}": values["cart"]})
    expect(page.locator(".changes").first).to_contain_text(x)
    check()
    tab.open(servers.url, stream="odd", view="compare")
    page.get_by_role("link", name=values["cart"]).click()
    expect(page.locator(".side-by-side")).to_contain_text(f"Median of {y}")
    check()

    tab.open(servers.url, stream="odd", view="ask", each=label)
    expect(page.locator("table.groups")).to_contain_text(values["cart"])
    check()
    groups = [line[2] for line in tab.download_csv(page.get_by_role("button", name="CSV"))[2:]]
    assert groups == [f"'{each}" for each in sorted(values.values())]
    page.get_by_role("button", name="Copy as curl").click()
    expect(page.locator("#toast")).to_have_text("Copied the command.")
    _, url, *_, body = shlex.split(page.evaluate("navigator.clipboard.readText()"))
    assert [each["values"][0] for each in request(url, body).json["groups"]] == sorted(values.values())


def test_tiny_constant_and_infinite_columns_are_shown_without_an_error(tab, servers):
    table = TableSummary(("flat", "wild", "none", "few"), pairs="all")
    table.update(
        {"flat": [1, 1, 1], "wild": [-np.inf, 1e300, np.inf], "none": [np.nan] * 3, "few": [1, 2, 3]}
    )
    servers.client.push("edges", table, source="test")
    page = tab.open(servers.url, stream="edges")
    expect(page.locator(".glance")).to_contain_text("never changes")
    tab.settle()
    tab.open(servers.url, stream="edges", x="wild", y="few")
    expect(page.locator(".glance .notice").first).to_contain_text("rows")
    tab.settle()
    assert not page.locator(".failed").count()
    tab.open(servers.url, stream="edges", x="none", y="few")
    expect(page.locator(".tails")).to_contain_text("No rows here")
    tab.open(servers.url, stream="edges", view="time")
    expect(page.locator("main")).to_contain_text("keeps no windows")


def test_shows_that_it_is_loading_and_explains_a_refusal(tab, servers):
    held = []
    page = tab.open(servers.url, view="streams")
    page.route("**/v1/ask", lambda route: held.append(route))
    tab.open(servers.url, stream="requests", since="yesterday")
    expect(page.locator(".density").get_by_label("Loading")).to_be_visible()
    page.unroute("**/v1/ask")
    expect(page.locator(".density [role=alert]")).to_contain_text(re.compile("'yesterday'.*Try again"))
    page.get_by_role("button", name="Clear").click()
    expect(page.locator(".density .plot svg").first).to_be_visible()


def test_a_token_is_asked_for_and_an_outage_and_missing_rows_are_told(tab, tmp_path):
    secrets, address = make_secrets(tmp_path / "secrets"), free_address()
    settings = {"security": Security(tokens=secrets.tokens), "limits": Limits(cells=1), "http": address}
    with web_aggregator(tmp_path / "a", **settings) as (aggregator, _):
        page = tab.open(aggregator.http_url, view="streams")
        for token, words in {"wrong": "does not know", TOKENS["write"]: "may not read"}.items():
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.locator(".problem")).to_contain_text(words)
        page.get_by_label("Token").fill(TOKENS["read"])
        page.keyboard.press("Enter")
        expect(page.locator("main")).to_contain_text("No streams yet")

        with web_worker(tmp_path / "w", aggregator, credentials=Credentials(token=TOKENS["write"])) as worker:
            url = f"{worker.http_url}/v1/streams/full/rows?columns=x,y&by=g&flush"
            assert request(url, "x,y,g\n1,2,a\n2,3,b\n", content_type="text/csv").json["flush"]["refused"]
            expect(page.locator("a.stream")).to_contain_text("Lacks rows")
            page.locator("a.stream").click()
            expect(page.locator(".filters .notice").first).to_contain_text("These answers lack rows")
            assert (
                TableSummary.from_bytes(tab.download(page.get_by_role("button", name="Download summary"))).n
                == 1
            )
            expect(page.locator("#toast")).to_contain_text("lacks rows")
            tab.settle()
        assert TOKENS["read"] not in page.url and not tab.problems

    expect(page.locator("#outage")).to_contain_text("The page keeps trying")
    expect(page.locator(".holds")).to_have_text(re.compile("^1 row"))
    with web_aggregator(tmp_path / "a", **settings):
        expect(page.locator("#outage")).to_be_hidden()
        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
        page.goto("about:blank")
    # The browser itself logs each request that found no server. Nothing else may have been logged.
    tab.problems[:] = [each for each in tab.problems if not each.startswith("Failed to load resource: net::")]
