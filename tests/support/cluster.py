"""Real servers as child processes on loopback, started through the command line.

with Cluster(tmp_path) as cluster:
    aggregator = cluster.aggregator()
    workers = [cluster.worker(aggregator) for _ in range(3)]
    Producer([worker.address for worker in workers], ...)
"""

import itertools
import os
import random
import re
import signal
import socket
import subprocess
import sys
from contextlib import suppress

from tests.support.waiting import eventually

COMMAND = (sys.executable, "-m", "copulastream_cli")


def free_address():
    """An address on which nothing listens.

    Its port lies below those that the kernel hands to outgoing connections, one of which could
    otherwise take it while a server is down between two runs.
    """
    while True:
        with socket.socket() as trial, suppress(OSError):
            trial.bind(("127.0.0.1", port := random.SystemRandom().randrange(10_000, 32_000)))
            return f"127.0.0.1:{port}"


class Server:
    """One server, which keeps its `address` and its `state` folder from one run to the next."""

    def __init__(
        self, kind, folder, options, address, with_state=True, state=None, launch=subprocess.Popen, **popen
    ):
        self.kind, self.options, self.address = kind, list(options), address
        self.state = (state or folder / "state") if with_state else None
        self.process, self._launch = None, launch
        self._popen, self._out, self._err = popen, folder / "stdout", folder / "stderr"
        folder.mkdir(parents=True)

    def start(self, wait=True):
        assert not self.alive, f"the {self.kind} is running already"
        state = () if self.state is None else ("--state", self.state)
        arguments = [*COMMAND, self.kind, "--listen", self.address, *state, *self.options]
        environment = {name: value for name, value in os.environ.items() if "COPULASTREAM_" not in name}
        with self._out.open("wb") as out, self._err.open("ab") as err:
            settings = {"stdin": subprocess.DEVNULL, "env": environment} | self._popen
            self.process = self._launch(list(map(str, arguments)), stdout=out, stderr=err, **settings)
        return self.wait_until_ready() if wait else self

    def wait_until_ready(self):
        eventually(lambda: self.ready or not self.alive, seconds=300)
        assert self.alive, f"the {self.kind} ended with status {self.process.returncode}:\n{self.log}"
        return self

    @property
    def ready(self):
        return self.alive and f"listening on {self.address}\n" in self._out.read_text()

    @property
    def alive(self):
        return self.process is not None and self.process.poll() is None

    @property
    def pid(self):
        return self.process.pid

    @property
    def log(self):
        """The standard error of all its runs."""
        return self._err.read_text(errors="replace")

    @property
    def metrics_url(self):
        """Of a server that was given `--metrics`."""
        return re.findall(r"metrics on (\S+)", self.log)[-1]

    def stop(self, number=signal.SIGTERM):
        """Send a signal that ends it, and give its exit status."""
        self.process.send_signal(number)
        self.resume()
        return self.process.wait(120)

    def kill(self):
        return self.stop(signal.SIGKILL)

    def restart(self):
        """SIGKILL, and a new run on the same address and folder."""
        self.kill()
        return self.start()

    def pause(self):
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)


class Cluster:
    """Starts servers with their files under `folder`, and kills them all when the block ends.

    `options` go to the command line. With `wait=False` several start at once, and
    `wait_until_ready` waits for all. Other keywords go to `subprocess.Popen`.
    """

    def __init__(self, folder):
        self.servers = []
        self._folder = folder
        self._numbers = itertools.count(1)

    def aggregator(self, *options, upstream=None, **keywords):
        """An aggregator or, with a Server or an address as its `upstream`, a site."""
        pushing = () if upstream is None else ("--upstream", getattr(upstream, "address", upstream))
        return self.start("aggregator", *pushing, *options, **keywords)

    def worker(self, aggregator, *options, **keywords):
        """A worker that pushes to a Server or an address. One that reads Kafka gets no state folder."""
        pushing = "--aggregator", getattr(aggregator, "address", aggregator)
        return self.start("worker", *pushing, *options, with_state="--kafka" not in options, **keywords)

    def start(self, kind, *options, address=None, wait=True, **keywords):
        folder = self._folder / f"{kind}-{next(self._numbers)}"
        self.servers.append(server := Server(kind, folder, options, address or free_address(), **keywords))
        return server.start(wait)

    def wait_until_ready(self):
        for server in self.servers:
            if server.process.returncode is None:
                server.wait_until_ready()

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        for server in self.servers:
            if server.alive:
                server.kill()
            if kind is not None:
                print(f"--- {server.kind} at {server.address}\n{server.log[-4000:]}", file=sys.stderr)
