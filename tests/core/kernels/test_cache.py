"""The compiled kernels are shared between processes, and no unwritable folder stops them."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from copulastream.kernels import jit

# One small kernel stands for all: each goes through the same decorator.
PROGRAM = """
import logging, sys, tempfile, numpy
logging.basicConfig(level=logging.INFO)
if "read-only" in sys.argv:
    def refuse(*_, **__): raise PermissionError
    tempfile.TemporaryFile = refuse  # File modes do not stop root, whom tests may run as.
    from numba.core import caching
    caching._CacheLocator.ensure_cache_path = lambda self: None
from copulastream.kernels.scan import scan
print(scan(numpy.array([numpy.nan, 0.5, 1.5, 2.0])), scan.stats.cache_hits.total())
"""


def start(cache, *arguments):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", PROGRAM, *arguments]
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


@pytest.mark.slow
def test_of_processes_that_start_together_one_compiles_and_says_so(tmp_path):
    results = sorted(process.communicate() for process in [start(tmp_path) for _ in range(3)])
    assert [printed for printed, _ in results] == ["(1, 2) 0\n", "(1, 2) 1\n", "(1, 2) 1\n"]
    assert ["compiling the kernels" in logged for _, logged in results] == [True, False, False]

    assert start(tmp_path, "read-only").communicate() == ("(1, 2) 1\n", "")


@pytest.mark.slow
def test_a_cache_folder_that_cannot_be_made_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    printed, logged = start(tmp_path / "file" / "below").communicate()
    assert printed == "(1, 2) 0\n", logged


def test_a_change_to_any_file_that_kernels_import_gives_a_new_cache(tmp_path, monkeypatch):
    package = shutil.copytree(Path(jit.__file__).parents[1], tmp_path / "copulastream")
    monkeypatch.setattr(jit, "__file__", str(package / "kernels" / "jit.py"))
    monkeypatch.setattr(jit.config, "CACHE_DIR", str(tmp_path / "cache"))
    sources = "".join(each.read_text() for each in package.glob("kernels/*.py"))
    imported = set(re.findall(r"^from copulastream\.([\w.]+) import", sources, re.MULTILINE))
    assert {"keys", "state", "accuracy", "kernels.rules"} <= imported
    folders = {jit._cache_folder.__wrapped__()}
    for module in imported:
        with (package / f"{module.replace('.', '/')}.py").open("a") as file:
            file.write("CHANGED = True\n")
        folders.add(jit._cache_folder.__wrapped__())
    assert len(folders) == len(imported) + 1


def test_numba_is_left_as_it_was_found():
    before = jit.config.CACHE_DIR
    with jit._using_cache(jit._cache_folder()):
        assert before != jit.config.CACHE_DIR
    assert before == jit.config.CACHE_DIR
