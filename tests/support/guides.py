"""Runs the Python blocks of a page of the manual in order, as a reader would.

A `text` block right after a Python block shows what that block prints. To renew those, and the pictures that
the pages save, run `python -m tests.support.guides`.
"""

import io
import re
import shutil
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"
PAGES = ("guide-market-risk", "guide-floods", "guide-operations", "vines", "models")

_BLOCK = re.compile(r"```python\n(?P<code>.*?)```\n(?:\n```text\n(?P<shown>.*?)```\n)?", re.DOTALL)


def run(page, folder):
    """The variables that the page leaves, and each of its blocks with what it printed."""
    variables, printed = {"__name__": "__main__"}, []
    with chdir(folder):
        for block in _BLOCK.finditer((DOCS / f"{page}.md").read_text("utf-8")):
            with redirect_stdout(io.StringIO()) as output:
                exec(compile(block["code"], f"{page}.md", "exec"), variables)
            printed.append((block, output.getvalue()))
    return variables, printed


def picture_in_docs(page, picture):
    return DOCS / "images" / f"{page}-{picture.name}"


def renew(page):
    with tempfile.TemporaryDirectory() as folder:
        _, printed = run(page, folder)
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, picture_in_docs(page, picture))
    text = printed[0][0].string
    for block, output in reversed(printed):
        shown = f"\n```text\n{output}```\n" * bool(output)
        text = f"{text[: block.start()]}```python\n{block['code']}```\n{shown}{text[block.end() :]}"
    (DOCS / f"{page}.md").write_text(text, "utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:] or PAGES:
        renew(name)
