import base64
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from unittest import mock
from xml.etree import ElementTree

import numpy as np
import pytest

from copulastream import CopulaSummary, EmptySummaryError, TableSummary
from copulastream.estimate import Coverage
from copulastream.report import render_report
from tests.support.streams import gaussian, summarize

COLUMN, LABEL = '<b>"$a$"</b>', "<script>x</script>雨"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def table():
    a, b = gaussian(np.random.default_rng(0), 20_000)
    table = TableSummary((COLUMN, "b", "empty"), by="site", time="t", window="1d")
    rows = np.arange(20_000)
    table.update(
        {COLUMN: a, "b": b, "empty": a * np.nan, "site": np.where(rows % 2, LABEL, "east"), "t": rows * 10}
    )
    return table


@pytest.fixture(scope="module")
def html(table):
    return render_report(table, coverage=Coverage(table.n, 2, False, ("site-b overlaps site-a",)))


@pytest.mark.slow
def test_the_page_holds_the_answers(table, html):
    text, pair = Page(html).text, table.pair(COLUMN, "b")
    for answer in (
        pair.kendall_tau(),
        pair.tail_dependence(0.01),
        pair.quantile("b", 0.99),
        pair.schweizer_wolff(),
        pair.chi_bar(0.05),
        pair.expected_shortfall("b", 0.05),
        pair.fit()[0].distance,
    ):
        assert str(answer) in text
    for words in (
        "All pairs",
        "By site",
        "By window",
        "1970-01-03",
        "gaussian",
        "site-b overlaps",
        "about 20 rows",
    ):
        assert words in text


def test_the_page_stands_alone_and_names_stay_text(html):
    page = Page(html)
    assert not page.tags & {"script", "b", "link"}
    assert COLUMN in page.text
    assert LABEL in page.text
    assert len(page.links) == 8
    pictures = [
        base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"), validate=True)
        for link in page.links
    ]
    drawn = "".join(text for picture in pictures for text in ElementTree.fromstring(picture).itertext())
    assert COLUMN in drawn
    assert LABEL in drawn


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_a_browser_shows_every_picture_within_the_window(html, tmp_path):
    (tmp_path / "report.html").write_text(html, encoding="utf-8")
    (tmp_path / "probe.html").write_text(
        """<iframe src="report.html" width="420" onload="const page = this.contentDocument;
        const shown = [...page.images].filter(image => image.naturalWidth > 0).length;
        const fits = page.documentElement.scrollWidth <= page.documentElement.clientWidth;
        document.title = `${shown} ${fits}`"></iframe>"""
    )
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        "--allow-file-access-from-files",
    ]
    command = [
        "chromium",
        *flags,
        f"--user-data-dir={tmp_path}",
        "--dump-dom",
        (tmp_path / "probe.html").as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert re.findall("<title>(.*)</title>", shown) == ["8 true"]


@pytest.mark.slow
def test_a_report_says_why_it_has_no_fits():
    assert "holds a single value" in Page(render_report(summarize([1, 1, 1], [1, 2, 3]))).text
    with mock.patch.dict(sys.modules, pyvinecopulib=None):
        assert "the 'fit' extra" in Page(render_report(summarize([1, 2, 3], [1, 3, 2]))).text


def test_a_report_needs_rows():
    with pytest.raises(EmptySummaryError):
        render_report(CopulaSummary())


@pytest.mark.slow
@mock.patch("copulastream.report.page.MOST_PAIRS", 0)
def test_a_u_shape_is_ranked_above_weakly_related_columns():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1500)
    columns = {
        "x": x,
        "size": np.abs(x),
        **dict(zip("abcdef", rng.normal(size=(6, 1500)) + 0.4 * x, strict=True)),
    }
    table = TableSummary(list(columns), pairs="all")
    table.update(columns)
    assert re.search(r"<th>(\w+ and \w+)</th>", render_report(table))[1] == "x and size"


@pytest.mark.slow
def test_the_tails_of_a_month_of_daily_rows_are_marked_as_thin():
    x, y = gaussian(np.random.default_rng(0), 365)
    table = TableSummary(time="day", window="1mo")
    table.update({"x": x, "y": y, "day": np.arange("2023-01-01", "2024-01-01", dtype="datetime64[D]")})
    html = render_report(table)
    assert re.search(r"<th>2023-03-01</th>(.*?)</tr>", html, re.DOTALL)[1].count("] thin") == 4
    last_picture = base64.b64decode(Page(html).links[-1].partition(",")[2]).decode()
    assert "Hollow: thin" in last_picture
