"""The manual's links lead somewhere, and its API reference is that of the code."""

import doctest
import re
import subprocess
import sys
from pathlib import Path

import pytest

import copulastream
import copulastream_client

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def links(page):
    """Each link within the project, as a path and an anchor."""
    for target in re.findall(r"\]\(([^):]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in links(page):
        assert path.exists()
        assert not anchor or anchor in anchors(path)


def test_the_readme_leads_to_every_page():
    assert {path for path, _ in links(PAGES[0])} >= {page.resolve() for page in PAGES[1:]}


def test_the_api_reference_is_up_to_date():
    subprocess.run([sys.executable, ROOT / "scripts" / "generate_reference.py", "--check"], check=True)


def test_the_api_reference_has_every_exported_name():
    reference = (ROOT / "docs" / "api.md").read_text()
    entries = re.findall(r"^(?:###|\|) `(?:[\w.]+\.)?(\w+)`", reference, flags=re.MULTILINE)
    assert {*copulastream.__all__, *copulastream_client.__all__} - set(entries) == set()


def test_each_example_of_the_api_reference_needs_only_the_imports_at_its_top():
    imports, *examples = re.findall(r"```pycon\n(.*?)```", (ROOT / "docs" / "api.md").read_text(), re.DOTALL)
    runner = doctest.DocTestRunner()
    for example in examples:
        runner.run(doctest.DocTestParser().get_doctest(imports + example, {}, "api.md", None, 0))
    assert examples and not runner.failures


def test_every_picture_is_shown():
    shown = {path for page in PAGES for path, _ in links(page)}
    assert {picture.resolve() for picture in (ROOT / "docs" / "images").iterdir()} - shown == set()
