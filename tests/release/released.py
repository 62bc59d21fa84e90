"""Running the released version beside today's.

The variable TEST_RELEASE names a folder into which the release has been installed, as `.ci/run` does:

    pip install --no-deps --target build/release "git+file://$PWD@ddbab40"

A process with that folder first on its path is the release, with the dependencies that are installed now.
"""

import json
import os
import subprocess
import sys

import pytest

FOLDER = os.environ.get("TEST_RELEASE")
needs_release = [pytest.mark.release, pytest.mark.skipif(not FOLDER, reason="needs TEST_RELEASE")]

_COMMANDS = """
import contextlib, io, json, sys
from copulastream_cli.main import run
printed = []
for line in json.loads(sys.argv[1]):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert run(line) == 0, line
    printed.append(json.loads(out.getvalue()))
print(json.dumps(printed))
"""


def environment():
    """The variables under which Python imports the release."""
    assert os.path.isdir(os.path.join(FOLDER, "copulastream_cli")), f"no release is installed in {FOLDER}"
    ours = {name: value for name, value in os.environ.items() if not name.startswith("COPULASTREAM_")}
    return ours | {"PYTHONPATH": os.path.abspath(FOLDER)}


def run_program(code, *arguments):
    """Run Python code with the release, and give the JSON that it prints."""
    command = [sys.executable, "-P", "-c", code, *map(str, arguments)]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def run_commands(lines):
    """Run command lines with the release, all in one process, and give the JSON that each prints."""
    return run_program(_COMMANDS, json.dumps(lines))
