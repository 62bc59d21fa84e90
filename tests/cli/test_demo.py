import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pytest
import scipy.stats

from copulastream_cli.demo.exact import Exact
from tests.support import exact as reference
from tests.support.waiting import eventually


@contextmanager
def demo(folder, **variables):
    """The demo, once it has started all four servers, and their processes."""
    (folder / "tmp").mkdir()
    with subprocess.Popen(
        [sys.executable, "-m", "copulastream_cli", "demo"],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder / "tmp")} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            children = psutil.Process(process.pid).children
            eventually(lambda: process.poll() is not None or len(children()) == 4, seconds=400)
            assert process.poll() is None, process.stderr.read()
            yield process, children()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def running(processes):
    def runs(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    return list(filter(runs, processes))


@pytest.mark.slow
def test_tells_the_story_and_cleans_up(tmp_path):
    with demo(tmp_path, COPULASTREAM_TOKENS="not for the demo") as (process, servers):
        out, err = process.communicate()
        assert process.returncode == 0, err
        assert not running(servers) and not os.listdir(tmp_path / "tmp")
    assert re.search(r"worst 10% of departures +\d+ +\[\d+, \d+\] +238\n", out)
    assert re.search(r"aggregator +127.0.0.1:\d+ +336,776 +5.4 MB +[\d.]+ kB\n", out)
    assert "All 13 exact answers lie within their bounds" in out
    assert "327,346" in (tmp_path / "flights-report.html").read_text()


@pytest.mark.slow
def test_says_what_it_left_out_without_the_extras(tmp_path):
    (tmp_path / "absent").mkdir()
    for name in ("matplotlib", "pyvinecopulib"):
        (tmp_path / "absent" / f"{name}.py").write_text("raise ImportError('not installed')")
    with demo(tmp_path, PYTHONPATH=str(tmp_path / "absent")) as (process, _):
        out, err = process.communicate()
    assert process.returncode == 0 and "All 13 exact answers" in out
    assert "'fit' extra" in err and "'plot' extra" in err


@pytest.mark.slow
def test_ctrl_c_leaves_nothing_behind(tmp_path):
    with demo(tmp_path) as (process, servers):
        os.killpg(process.pid, signal.SIGINT)
        _, err = process.communicate()
        assert process.returncode == 130 and "Traceback" not in err
        eventually(lambda: not running(servers))
        assert not os.listdir(tmp_path / "tmp")


@pytest.mark.slow
def test_its_servers_do_not_outlive_a_kill(tmp_path):
    with demo(tmp_path) as (process, servers):
        process.kill()
        assert eventually(lambda: not running(servers))


def test_its_exact_answers_are_exact():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 9, 500).astype(float)
    y = x // 2 + rng.integers(0, 4, 500)
    assert Exact(x, y).kendall_tau() == pytest.approx(scipy.stats.kendalltau(x, y).statistic)
    assert Exact(x, y).cdf(0.3, 0.6) == pytest.approx(float(reference.Exact(x, y).cdf(0.3, 0.6)))
