"""Tests on a real file system that is small enough to fill.

    @on_a_small_disk(megabytes=40)
    def test_something(disk): ...

The test's body runs in a child process with a mount namespace of its own, in which `disk` is the path
of a tmpfs. Servers that it starts share that view. It is skipped where namespaces are not allowed.
"""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

_MOUNT = 'mount -t tmpfs -o "size=$1m" tmpfs "$2" && shift 2 && exec "$@"'
_CALL = (
    "import importlib, pathlib, sys; module, name, disk = sys.argv[1:];"
    "getattr(importlib.import_module(module), name).body(pathlib.Path(disk))"
)


def on_a_small_disk(megabytes):
    def decorate(body):
        def test(tmp_path):
            (disk := tmp_path / "disk").mkdir()
            inside = ["unshare", "--map-root-user", "--mount", "sh", "-c", _MOUNT, "sh", str(megabytes), disk]
            if sys.platform != "linux" or subprocess.run([*inside, "true"], capture_output=True).returncode:
                pytest.skip("needs Linux with user namespaces")
            call = [sys.executable, "-c", _CALL, body.__module__, body.__name__, disk]
            done = subprocess.run(
                [*inside, *call], cwd=Path(__file__).parents[2], capture_output=True, text=True
            )
            assert done.returncode == 0, done.stderr

        test.body = body
        return test

    return decorate


def fill(disk):
    """Take all the room that is left, as another program might, and give the file that holds it."""
    with suppress(OSError), (filler := disk / "filler").open("ab", buffering=0) as file:
        while True:
            file.write(bytes(2**20))
    assert os.statvfs(disk).f_bavail == 0
    return filler
