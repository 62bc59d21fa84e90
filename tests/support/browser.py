"""The Chromium on PATH, driven by Playwright, and a stream in which one service changes."""

import csv
import io
import shutil
from contextlib import contextmanager
from urllib.parse import urlencode

import numpy as np
from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium")
_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
_PATIENCE_MS = 90_000

COLUMNS = ("queue", "latency", "bytes")
SETTINGS = {"pairs": "all", "by": "service", "time": "at", "window": "1h"}
START = np.datetime64("2024-03-01T00:00")


@contextmanager
def chromium():
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)
        yield browser
        browser.close()


class Tab:
    """A page, with all that went wrong in it: errors, and requests to anywhere but the server."""

    def __init__(self, browser, **options):
        options = {"viewport": {"width": 1280, "height": 900}, "reduced_motion": "reduce"} | options
        self.context = browser.new_context(permissions=["clipboard-read", "clipboard-write"], **options)
        self.context.set_default_timeout(_PATIENCE_MS)
        self.page, self.problems, self.url = self.context.new_page(), [], None
        self.page.on(
            "console", lambda message: message.type == "error" and self.problems.append(message.text)
        )
        self.page.on("pageerror", lambda error: self.problems.append(str(error)))
        self.page.on("dialog", lambda dialog: self.problems.append(f"a dialog: {dialog.message}"))
        self.page.on("request", self._check_request)

    def _check_request(self, request):
        if not request.url.startswith((f"{self.url}/", "data:", "blob:")):
            self.problems.append(f"a request to {request.url}")

    def open(self, url, **state):
        """Go to a view. Within one server that needs no new load of the page."""
        if url != self.url:
            self.page.goto("about:blank")
        self.url = url
        self.page.goto(f"{url}/#{urlencode(state, doseq=True)}")
        return self.page

    def settle(self):
        """Wait until every part of the view has been loaded, and every chart drawn."""
        expect(self.page.locator("main .card").first).to_be_visible()
        waiting = ".skeleton:visible, .live[aria-busy]:visible, .plot:not(:has(svg)):visible"
        expect(self.page.locator(waiting)).to_have_count(0)

    def download(self, button):
        with self.page.expect_download() as started:
            button.click()
        return started.value.path().read_bytes()

    def download_csv(self, button):
        return list(csv.reader(io.StringIO(self.download(button).decode("utf-8-sig"), newline="")))

    def hover(self, card, across=0.6, down=0.4):
        """Point into a card's chart, and give the tooltip."""
        area = self.page.locator(f".{card} .nsewdrag").first
        area.scroll_into_view_if_needed()
        box = area.bounding_box()
        self.page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"], steps=3)
        return self.page.locator("#tooltip")


def requests_rows(hours=8, each=150, start=START, step=np.timedelta64(1, "h"), seed=0):  # noqa: B008
    """Latency follows the queue, but in the last step of the service `cart` it does the opposite."""
    rng, n = np.random.default_rng(seed), 2 * hours * each
    hour, service = np.repeat(np.arange(hours), 2 * each), np.tile(["cart", "search"], n // 2)
    queue, noise, size = rng.standard_normal((3, n))
    slope = np.where((service == "cart") & (hour == hours - 1), -0.9, 0.9)
    return {
        "queue": 10 + 2 * queue,
        "latency": 100 + 20 * (slope * queue + 0.44 * noise),
        "bytes": np.exp(size),
        "service": service,
        "at": (start + hour * step).astype("datetime64[s]"),
    }
