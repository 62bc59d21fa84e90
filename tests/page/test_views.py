"""What a person can see and do on the page, checked against the rows."""

import json
import re

import numpy as np
import pytest
import scipy.stats
from playwright.sync_api import expect

from copulastream import TableSummary
from copulastream_client import Producer
from tests.support.browser import START

pytestmark = pytest.mark.slow

SAVE = "Download these numbers as CSV"


def tau(rows, first="queue", second="latency", among=slice(None)):
    return scipy.stats.kendalltau(rows[first][among], rows[second][among]).statistic


def shown(number):
    return f"{number:.3f}".replace("-", "−")


def test_shows_the_streams_their_health_and_the_tree_of_senders(tab, servers):
    page = tab.open(servers.url, view="streams")
    card = page.locator("a.stream", has_text="requests")
    expect(card).to_contain_text(re.compile("Complete.*Fresh.*2,400"))
    site = page.locator(".tree ul > li", has_text=servers.site.address)
    expect(site.locator("li")).to_contain_text(
        re.compile(f"Worker{servers.worker.address}.*2,400 rowsRunning")
    )
    card.click()
    expect(page.get_by_role("heading", level=1)).to_have_text("requests")


def test_the_matrix_opens_a_pair_with_its_density_tails_and_quantiles(tab, servers):
    page, rows = tab.open(servers.url, stream="requests"), servers.rows
    expect(page.locator(".matrix td button")).to_have_count(6)
    expect(page.locator(".tile b").first).to_have_text(shown(tau(rows)))
    page.get_by_role("button", name=re.compile("^bytes and latency")).click()
    expect(page.locator(".tile b").first).to_have_text(shown(tau(rows, "bytes", "latency")))
    expect(page.locator(".glance .lead")).to_contain_text("hardly any common trend")
    page.go_back()
    expect(page.locator(".glance .lead")).to_contain_text("rise together strongly")
    tab.settle()

    expect(tab.hover("density", 0.97, 0.03)).to_contain_text(re.compile(r"^[3-9]\.\d times the rows"))
    expect(tab.hover("tails")).to_contain_text("Both high")
    expect(tab.hover("quantiles")).to_contain_text("latency when queue is")
    u, v = (scipy.stats.rankdata(rows[name]) / 2400 for name in ("queue", "latency"))
    _, *tiles = tab.download_csv(page.locator(".density").get_by_label(SAVE))
    for left, right, bottom, top, share in np.array(tiles, float):
        exact = np.mean((left < u) & (u <= right) & (bottom < v) & (v <= top))
        assert share == pytest.approx(exact, abs=0.003)
    _, *tails = tab.download_csv(page.locator(".tails").get_by_label(SAVE))
    lower, upper = next(map(float, line[3:]) for line in tails if line[:2] == ["upper", "0.1"])
    assert lower - 1e-9 <= np.mean((u > 0.9) & (v > 0.9)) / 0.1 <= upper + 1e-9
    *_, (_, _, level, _, lower, upper) = tab.download_csv(page.locator(".quantiles").get_by_label(SAVE))
    exact = np.quantile(rows["latency"][u > 0.9], float(level), method="inverted_cdf")
    assert float(lower) <= exact <= float(upper)


def test_narrows_by_label_and_time_and_the_link_shares_that_view(tab, servers):
    page, rows = tab.open(servers.url, stream="requests"), servers.rows
    page.locator("summary", has_text="service").click()
    page.get_by_label("cart").check()
    expect(page.locator(".holds")).to_contain_text("1,200 rows")
    page.locator("summary", has_text="Time").click()
    page.get_by_label("From", exact=True).fill("2024-03-01T07:20")  # Inside a window, which is taken whole.
    page.get_by_role("button", name="Apply").click()
    last = (rows["service"] == "cart") & (rows["at"] == rows["at"].max())
    expect(page.locator(".tile b").first).to_have_text(shown(tau(rows, among=last)))
    expect(page.locator(".glance .lead")).to_contain_text("latency falls")
    saved = TableSummary.from_bytes(tab.download(page.get_by_role("button", name="Download summary")))
    assert saved.n == 150 and list(saved.groups("service")) == ["cart"]

    page.get_by_role("button", name="Copy link").click()
    expect(page.locator("#toast")).to_contain_text("Copied")
    link = page.evaluate("navigator.clipboard.readText()")
    page.get_by_role("button", name="Clear").click()
    expect(page.locator(".holds")).to_contain_text("2,400 rows")
    page.goto("about:blank")
    page.goto(link)
    expect(page.locator(".holds")).to_contain_text("150 rows")

    page.locator("summary", has_text="Time").click()
    page.get_by_role("button", name="Past hour").click()
    expect(page.locator(".density")).to_contain_text("No rows here")


def test_follows_a_pair_over_time_and_marks_the_step_that_drifted(tab, servers):
    page = tab.open(servers.url, stream="requests", view="time", **{"where.service": "cart"})
    expect(page.locator(".drifts .lead")).to_contain_text("Drift in 1 of 6 steps")
    tab.settle()
    expect(page.locator(".over-time .plot")).to_have_attribute("aria-label", re.compile("8 steps.*1 of them"))
    expect(tab.hover("over-time", 0.94)).to_contain_text(re.compile("07:00.*Driftyes"))
    _, *steps = tab.download_csv(page.locator(".over-time").get_by_label(SAVE))
    assert [step[-1] for step in steps] == ["", "", *["false"] * 5, "true"]
    for hour, (_, _, _, lower, upper, *_) in enumerate(steps):
        among = (servers.rows["service"] == "cart") & (servers.rows["at"] == START + 60 * hour)
        assert float(lower) - 1e-9 <= tau(servers.rows, among=among) <= float(upper) + 1e-9

    page.get_by_role("link", name="Compare with the baseline").click()
    expect(page.locator(".verdict h2")).to_contain_text("A differs from B")
    page.go_back()
    page.get_by_label("Step", exact=True).select_option("3h")
    expect(page.locator(".over-time .plot")).to_have_attribute("aria-label", re.compile("over 3 steps"))
    tab.settle()
    tab.hover("over-time", 0.3)
    page.mouse.down()
    tab.hover("over-time", 0.7)
    page.mouse.up()
    expect(page.locator(".holds")).to_contain_text(re.compile("600 rows.*02:00.*06:00"))


def test_compares_two_selections_and_says_where_they_differ(tab, servers):
    page = tab.open(servers.url, stream="requests", view="compare")
    page.get_by_role("link", name="cart against search").click()
    expect(page.locator(".side-by-side")).to_contain_text("Rows1,2001,200")
    sides = {"where.service": "cart", "b.where.service": "search"}
    last = dict.fromkeys(("since", "b.since"), "2024-03-01T07:00")
    tab.open(servers.url, stream="requests", view="compare", **sides, **last)
    expect(page.locator(".side-by-side")).to_contain_text("Rows150150")
    tab.settle()
    expect(page.locator(".verdict .changes li").first).to_contain_text(re.compile("queue.*latency"))
    _, *tiles = tab.download_csv(page.locator(".difference").get_by_label(SAVE))
    both_high = tiles[-1]
    assert float(both_high[4]) < 0.02 and float(both_high[5]) > 0.15
    expect(tab.hover("difference", 0.9, 0.1)).to_contain_text(f"In A0%In B{float(both_high[5]):.2%}")

    earlier = dict.fromkeys(("until", "b.until"), "2024-03-01T07:00")
    tab.open(servers.url, stream="requests", view="compare", **sides, **earlier)
    expect(page.locator(".verdict h2")).to_contain_text("No clear difference")


def test_asks_in_the_units_of_the_data_and_downloads_the_answer(tab, servers):
    page, rows = tab.open(servers.url, stream="requests", view="ask"), servers.rows
    threshold = page.get_by_label("Threshold of the condition")
    page.get_by_label("What to ask for").select_option("chance")
    page.get_by_label("Threshold of that column").fill("120")
    threshold.fill("12,5")
    threshold.press("Enter")
    expect(page.locator(".answer")).to_contain_text("Write it with a decimal point")
    threshold.fill("500")
    threshold.press("Enter")
    expect(page.locator(".answer")).to_contain_text("No row meets the condition")
    threshold.fill("12.5")
    threshold.press("Enter")
    page.get_by_label("Split by a label").select_option("service")
    expect(page.locator(".groups tr")).to_have_count(3)
    words = "The chance that latency is above 120 when queue is above 12.5"
    expect(page.locator(".answer .lead")).to_have_text(words)

    _, *lines = tab.download_csv(page.get_by_role("button", name="CSV"))
    assert [line[:3] for line in lines] == [[words, "service", group] for group in ("", "cart", "search")]
    for _, _, group, _, lower, upper, *_ in lines:
        among = (rows["queue"] > 12.5) & ((rows["service"] == group) | (not group))
        assert float(lower) - 1e-9 <= np.mean(rows["latency"][among] > 120) <= float(upper) + 1e-9
    saved = json.loads(tab.download(page.get_by_role("button", name="JSON")))
    expect(page.locator(".result")).to_have_text(f"{saved['answer']['estimate']['value'][0]:.1%}")

    page.get_by_label("What to ask for").select_option("mean")
    mean = float(rows["latency"][rows["queue"] > 12.5].mean())
    expect(page.locator(".answer .lead")).to_contain_text("The mean of")
    assert float(page.locator(".result").inner_text()) == pytest.approx(mean, rel=0.01)


def test_refreshes_by_itself_until_it_is_paused(tab, servers):
    page = tab.open(servers.url, stream="growing")
    expect(page.locator("main")).to_contain_text("No such stream")
    with Producer([servers.worker.address], "growing") as producer:
        producer.send({"x": [1, 2, 3], "y": [1, 2, 3]})
        producer.flush()
        expect(page.locator(".tile b").first).to_have_text("1.000")
        page.get_by_role("button", name="Live").click()
        producer.send({"x": [4], "y": [0]})
    page.wait_for_timeout(2500)
    expect(page.locator(".holds")).to_have_text("3 rows")
    page.get_by_role("button", name="Paused").click()
    expect(page.locator(".tile b").first).to_have_text("0.000")


def test_works_by_keyboard(tab, servers):
    page = tab.open(servers.url, stream="requests")
    tab.settle()

    def tab_to(text):
        for _ in range(40):
            page.keyboard.press("Tab")
            if page.evaluate(
                "document.activeElement.ariaLabel ?? document.activeElement.innerText"
            ).startswith(text):
                return
        raise AssertionError(f"the Tab key does not reach {text}")

    page.get_by_role("link", name="Sources").focus()
    tab_to("service")
    page.keyboard.press("Enter")
    expect(page.get_by_label("search", exact=True)).to_be_visible()
    for key in ("Tab", "Tab", "Tab", "Space", "Escape"):
        page.keyboard.press(key)
    expect(page.locator("summary:focus")).to_have_text("servicesearch")
    expect(page.locator(".holds")).to_contain_text("1,200 rows")
    tab.settle()
    tab_to("queue and latency")
    for key in ("ArrowRight", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_label("First column")).to_have_value("bytes")

    page.get_by_role("link", name="Ask", exact=True).press("Enter")
    expect(page.locator(".result")).to_be_visible()
    expect(page.get_by_role("link", name="Ask", exact=True)).to_be_focused()
    page.get_by_role("button", name="Terms").press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("Certified bounds")
    page.keyboard.press("Escape")
    expect(page.get_by_role("dialog")).to_be_hidden()


@pytest.mark.parametrize("view", ["pairs", "time", "compare", "ask", "sources"])
def test_fits_a_narrow_screen(tab, servers, view):
    tab.page.set_viewport_size({"width": 360, "height": 700})
    page = tab.open(servers.url, stream="requests", view=view, each="service", **{"b.where.service": "cart"})
    expect(page.locator("a[aria-current]")).to_have_attribute("href", re.compile(f"view={view}"))
    tab.settle()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert not page.locator(".failed").count()


def test_charts_follow_the_theme(tab, servers):
    page = tab.open(servers.url, stream="requests")
    tab.settle()
    for ink in ("rgb(155, 159, 178)", "rgb(98, 101, 121)"):
        page.get_by_label("Switch between light and dark").click()
        expect(page.locator(".tails .xtick text").first).to_have_css("fill", ink)


def test_shown_bounds_are_rounded_outwards(tab, servers):
    program = """async (cases) => {
        const format = await import("./page/format.js");
        return cases.map(([show, lower, upper]) => format.bounds({ lower, upper }, format[show]));
    }"""
    cases = {
        ("ratio", -0.12341, 0.12341): "−0.124 to 0.124",
        ("ratio", 0.29, 0.57): "0.290 to 0.570",
        ("percent", 0.000129, 0.99991): "0.012% to 100.0%",
        ("amount", 1.23459, 123456.1): "1.234 to 123,457",
        ("amount", 1.23459e-9, 1.23451e30): "1.234e-9 to 1.235e30",
        ("amount", 1700000000000, 1700000000500): "1,700,000,000,000 to 1,700,000,000,500",
        ("percent", 7e-14, 0.02): "0% to 2.0%",
        ("amount", 5, 5): "exact",
    }
    page = tab.open(servers.url, view="streams")
    assert page.evaluate(program, list(map(list, cases))) == list(cases.values())
