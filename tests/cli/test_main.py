"""What all commands share: start-up, variables, and failing with one message."""

import os
import subprocess
import sys

import pytest

from copulastream import TableSummary, __version__
from copulastream_cli import main
from tests.support.commands import attempt, fail, succeed
from tests.support.worker_fixture import FIXTURES

NAMES = [each.__name__.replace("_", "-") for group in main.COMMANDS.values() for each in group]


def loaded_by(*arguments):
    """The heavy libraries that a command line imports, in a new process."""
    code = (
        "import sys; from copulastream_cli.main import run; assert run(sys.argv[1:]) == 0;"
        "heavy = {'numba', 'numpy', 'grpc', 'pyarrow', 'matplotlib'};"
        "print(*sorted(heavy & set(sys.modules)), file=sys.stderr)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, check=True
    )
    return done.stderr.splitlines()[-1].split()


def test_help_loads_no_heavy_library():
    assert loaded_by("--help") == []


def test_a_question_about_a_saved_pair_loads_only_numpy(wide_file):
    assert loaded_by("describe", wide_file, "--pair", "dep_delay,arr_delay") == ["numpy"]


@pytest.mark.parametrize("name", NAMES)
def test_each_command_has_help(name):
    assert f"copulastream {name}" in succeed(name, "--help").out


def test_no_arguments_list_the_commands():
    listing = succeed().out
    assert all(name in listing for name in NAMES)
    assert succeed("--version").out == f"copulastream {__version__}\n"


def test_options_come_from_variables_unless_given(wide_file, monkeypatch):
    monkeypatch.setenv("COPULASTREAM_JSON", "1")
    monkeypatch.setenv("COPULASTREAM_PAIR", "air_time,distance")
    assert succeed("describe", wide_file).json["columns"] == ["air_time", "distance"]
    assert succeed("describe", wide_file, "--pair", "arr_delay,air_time").json["columns"][0] == "arr_delay"


def test_a_usage_error_has_status_2():
    outcome = attempt("cdf", "a.copula", "--jsn")
    assert outcome.status == 2
    assert outcome.err.count("\n") == 1 and "--json" in outcome.err


def test_a_target_that_is_no_summary_is_named(tmp_path, wide_file):
    (text := tmp_path / "rows.csv").write_text("x,y\n1,2\n")
    (cut := tmp_path / "cut.copula").write_bytes(wide_file.read_bytes()[:-9])
    for path in (text, cut, tmp_path / "absent.copula", tmp_path):
        assert str(path) in fail("describe", path)
    assert "grpc://HOST:PORT/STREAM" in fail("describe", "grpc://127.0.0.1:1")


def test_a_bug_gives_no_traceback_unless_asked(monkeypatch, capsys):
    monkeypatch.setattr(TableSummary, "load", lambda path: 1 / 0)
    assert main.run(["describe", "a.copula"]) == 1
    assert capsys.readouterr().err.startswith("error: this is a bug: ZeroDivisionError")
    monkeypatch.setenv("COPULASTREAM_DEBUG", "1")
    with pytest.raises(ZeroDivisionError):
        main.run(["describe", "a.copula"])


@pytest.mark.slow
def test_the_compilation_announces_itself_once(tmp_path):
    # All the kernels take long to compile, so this command is made to need only the smallest.
    code = (
        "import importlib, copulastream, copulastream_cli.main as cli;"
        "load = copulastream.TableSummary.load;"
        "copulastream.TableSummary.load = lambda path: importlib.import_module('copulastream.kernels.scan')"
        " and load(path); cli.main()"
    )
    command = [sys.executable, "-c", code, "cdf", FIXTURES / "pair-v1.copula", "0.5", "0.5"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True) for _ in range(2)
    )
    assert first.stderr.startswith("compiling the kernels for this machine")
    assert "compiling" not in first.stdout + second.stderr


def test_a_closed_pipe_ends_a_command_quietly(wide_file):
    command = [
        sys.executable,
        "-m",
        "copulastream_cli",
        "sample",
        wide_file,
        "100000",
        "--pair",
        "air_time,distance",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"air_time,distance\n"
        process.stdout.close()
        assert process.stderr.read() == b""
