"""The demo's servers, as processes that cannot outlive it. `copulastream_cli.tethered` says how."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

from copulastream import CopulaStreamError


class Servers:
    """Starts servers on free ports of loopback. Leaving the block stops them and deletes their state."""

    def __init__(self) -> None:
        self._folder = TemporaryDirectory(prefix="copulastream-demo-")
        self._processes: dict[str, subprocess.Popen[str]] = {}
        self._said: dict[tuple[str, str], str] = {}

    def start(self, name: str, *arguments: str) -> None:
        command = [sys.executable, "-P", "-m", "copulastream_cli.tethered", *arguments]
        command += ["--listen", "127.0.0.1:0", "--state", str(self._path(name))]
        # The user's own settings, such as certificates and tokens, are not meant for these servers.
        environment = {key: value for key, value in os.environ.items() if not key.startswith("COPULASTREAM_")}
        with self._path(f"{name}.log").open("wb") as log:
            self._processes[name] = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, env=environment, text=True
            )

    def address(self, name: str) -> str:
        """Wait until a server is ready, and give its address."""
        return self._told(name, "listening")

    def url(self, name: str) -> str:
        """The same for the page of a server that was given --http."""
        return self._told(name, "serving")

    def _told(self, name: str, verb: str) -> str:
        """What a server printed after "VERB on"."""
        lines = iter(self._processes[name].stdout or ())
        while (name, verb) not in self._said and (line := next(lines, "")):
            said, _, where = line.strip().partition(" on ")
            self._said[name, said] = where
        if (name, verb) in self._said:
            return self._said[name, verb]
        self._processes[name].wait()
        log = self._path(f"{name}.log").read_text(errors="replace").splitlines()
        raise CopulaStreamError(
            f"the demo's server {name!r} did not start: {log[-1] if log else 'it gave no reason'}"
        )

    def _path(self, name: str) -> Path:
        return Path(self._folder.name, name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # Their state is about to be deleted, so they have nothing to finish.
        for process in self._processes.values():
            process.kill()
        for process in self._processes.values():
            process.communicate()
        self._folder.cleanup()
