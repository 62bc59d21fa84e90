"""Runs the Python and shell blocks of a page of the manual in order, as a reader would in a clone.

A `text` block right after a block shows what that prints to standard output. A Python block that prints must
have one, and a shell block may. A comment `<!-- not run: REASON -->` above a block leaves it out.

To renew the output and the pictures that the pages show, run `python -m tests.support.guides [PAGE...]`.
"""

import io
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections import defaultdict
from contextlib import ExitStack, chdir, redirect_stdout, suppress
from pathlib import Path

from tests.support.cluster import free_address
from tests.support.waiting import eventually

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
GUIDES = ("guide-market-risk", "guide-floods", "guide-operations")
# The Python blocks of these pages are quick, and need nothing that a shell block does.
QUICK = ("README", "questions", "bounds", "sampling", "tables", "time", "drift", "vines", "models", "files")
WITH_SHELL = (
    *("README", "time", "drift", "models", "files", "pictures", "cli", "grpc", "http", "alerts"),
    *("producing", "operations", "replicas", "scaling"),
)

_BLOCK = re.compile(
    r"(?P<left_out><!-- not run: [^\n]* -->\n)?"
    r"```(?P<language>python|sh)\n(?P<code>.*?)```\n(?:\n```text\n(?P<shown>.*?)```\n)?",
    re.DOTALL,
)
_ADDRESS = re.compile(r"127\.0\.0\.1:\d+")


def path_of(page):
    return ROOT / "README.md" if page == "README" else DOCS / f"{page}.md"


def run(page, folder, shell=True):
    """The variables that the page leaves, and each block whose output it should show, with that output."""
    variables, printed = {"__name__": "__main__"}, []
    addresses = defaultdict(free_address)
    for name in ("cli", "examples"):
        Path(folder, name).symlink_to(ROOT / name)
    with chdir(folder), ExitStack() as servers:
        for block in _BLOCK.finditer(path_of(page).read_text("utf-8")):
            # tests/system/test_grpcurl.py runs the blocks that need grpcurl.
            if block["left_out"] or block["code"].startswith("grpcurl"):
                continue
            code = _ADDRESS.sub(lambda match: addresses[match[0]], block["code"])
            if block["language"] == "python":
                with redirect_stdout(io.StringIO()) as output:
                    exec(compile(code, f"{page}.md", "exec"), variables)
                printed.append((block, output.getvalue()))
            elif shell:
                text = _run_in_shell(code, servers)
                if block["shown"] is not None:
                    printed.append((block, text))
    return variables, printed


def _run_in_shell(code, servers):
    """What the commands print. Servers that they start are ready on return, and end with `servers`."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    # Servers in the background would keep a pipe open, so the output goes to a file.
    with tempfile.TemporaryFile("w+", encoding="utf-8") as output:
        shell = subprocess.Popen(
            ["bash", "-e", "-o", "pipefail", "-c", code],
            stdout=output,
            env=os.environ | {"PATH": path},
            start_new_session=True,
        )
        servers.callback(_kill_group, shell.pid)
        assert shell.wait() == 0, code
        if code.endswith("&\n"):
            for address in re.findall(r"--(?:listen|http) (\S+)", code):
                eventually(lambda address=address: _is_listening(address))
        output.seek(0)
        return output.read()


def _kill_group(leader):
    with suppress(ProcessLookupError):
        os.killpg(leader, signal.SIGKILL)


def _is_listening(address):
    host, port = address.split(":")
    with socket.socket() as probe:
        return probe.connect_ex((host, int(port))) == 0


def picture_in_docs(page, picture):
    return DOCS / "images" / f"{page}-{picture.name}"


def renew(page):
    with tempfile.TemporaryDirectory() as folder:
        _, printed = run(page, folder)
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, picture_in_docs(page, picture))
    text = path_of(page).read_text("utf-8")
    for block, output in reversed(printed):
        shown = f"\n```text\n{output.rstrip()}\n```\n" if output else ""
        text = f"{text[: block.end('code')]}```\n{shown}{text[block.end() :]}"
    path_of(page).write_text(text, "utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:] or dict.fromkeys(GUIDES + QUICK + WITH_SHELL):
        renew(name)
