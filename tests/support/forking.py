"""Servers as real processes that start in a moment, because they are forked from one that is ready.

Importing a server and loading its kernels takes seconds, which a thousand restarts cannot afford.
"""

import multiprocessing
import os
import sys
import threading
import time
from contextlib import suppress

from copulastream_cli.main import run
from tests.support import crashing
from tests.support.cluster import Cluster

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["pytest", "tests.support.preloaded"])
# multiprocessing lets only one thread at a time ask whether its children have ended.
_lock = threading.Lock()


class Forked:
    """As much of `subprocess.Popen` as a `Server` uses. Pass the class to one as `launch`.

    A worker is prepared to crash in the middle of a commit, as `crashing` describes.
    """

    crashes = True

    def __init__(self, arguments, stdout, stderr, **_):
        self._process = _context.Process(
            target=_serve, args=(arguments[3:], stdout.name, stderr.name, self.crashes)
        )
        with _lock:
            self._process.start()
        self.pid = self._process.pid

    @property
    def returncode(self):
        with _lock:
            return self._process.exitcode

    def poll(self):
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def wait(self, timeout):
        deadline = time.monotonic() + timeout
        while self.returncode is None:
            assert time.monotonic() < deadline, f"the process has not ended after {timeout} s"
            time.sleep(0.01)
        return self.returncode


class _Unaltered(Forked):
    crashes = False


class ForkedCluster(Cluster):
    """A cluster for tests that need real processes, but are not about how a process starts."""

    def start(self, kind, *options, **keywords):
        return super().start(kind, *options, launch=_Unaltered, **keywords)


def _serve(arguments, stdout, stderr, crashes):
    for name in [name for name in os.environ if name.startswith("COPULASTREAM_")]:
        del os.environ[name]
    for descriptor, path in ((1, stdout), (2, stderr)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), descriptor)
    if crashes and arguments[0] == "worker":
        crashing.install()
    sys.exit(run(arguments))
