"""The committed folders of a worker and a replica that have been operated on for a while.

Their stream `orders` has merged runs, an alteration, an erasure, and the loss from another that the worker
heard of late. The stream `log` was followed by a job. After a new migration,
`python -m tests.support.operated_fixture` adds the folders of the new format. Earlier ones stay as they are.
"""

import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

from copulastream_client import Producer
from copulastream_server.aggregator.store import MIGRATIONS
from copulastream_server.link.erasure import PROMPT_SECONDS
from tests.support.cluster import COMMAND, free_address
from tests.support.histories import back_up
from tests.support.proxy import Proxy
from tests.support.pushing import table_of
from tests.support.waiting import eventually
from tests.support.worker_fixture import FIXTURES
from tests.support.workers import Site

FIRST_SPEC, LATER_SPEC = {"by": "customer"}, {"columns": ("x", "y", "z"), "by": ("customer", "region")}


def orders(begin, end, customer):
    i = np.arange(begin, end)
    labels = {"customer": [customer] * len(i), "region": ["north"] * len(i)}
    return {"x": i * 7919 % 1009, "y": i * 104_729 % 61, "z": -i} | labels


def send(worker, spec, *tables):
    with Producer([worker.address], "orders", **spec) as producer:
        for table in tables:
            producer.send(table)


def log_lines(begin, end):
    return "x,y\n" + "".join(f"{i},{i % 7}\n" for i in range(begin, end))


def follow(log, worker, until):
    options = "--follow", "--job", "tail", "--stream", "log", "--columns", "x,y", "--workers", worker.address
    with subprocess.Popen([*COMMAND, "ingest", log, *options]) as process:
        try:
            eventually(lambda: until() or process.poll() is not None, 300)
        finally:
            process.terminate()
    assert process.returncode == 0


def operate(site, worker, link, log):
    client = site.client
    for run in range(3):
        send(worker, FIRST_SPEC, *(orders(10 * run, 10 * run + 10, each) for each in ("acme", "bolt")))
        worker.restart()
    eventually(lambda: ["merged" in each.id for each in client.status().senders if each.holdings] == [True])
    client.alter("orders", add_columns="z", add_by="region")
    send(worker, LATER_SPEC, orders(30, 40, "bolt"), orders(0, 5, "zinc"))
    client.erase("orders", where={"customer": "acme"})
    send(worker, LATER_SPEC, orders(40, 42, "acme"))

    link.refuse()
    client.erase("orders", where={"customer": "zinc"})
    with warnings.catch_warnings(action="ignore"):
        send(worker, LATER_SPEC, orders(5, 8, "zinc"))
    time.sleep(PROMPT_SECONDS)
    link.heal()
    eventually(lambda: "up to 8 rows" in str(client.status().streams[0].omissions))

    client.push("uploads", table_of(5), source="mistake")
    client.drop(sender="mistake")
    log.write_text(log_lines(0, 20))
    follow(log, worker, lambda: site.rows("log") == 20)
    eventually(lambda: not client.status().warnings)


def main():
    address, target = free_address(), FIXTURES / f"operated-v{len(MIGRATIONS)}"
    with (
        tempfile.TemporaryDirectory() as scratch,
        Site(Path(scratch, "peer"), peers=[address]) as peer,
        Site(Path(scratch, "own"), address=address, peers=[peer.aggregator.address]) as site,
        Proxy(address) as link,
    ):
        operate(site, worker := site.worker(aggregator=link.address), link, Path(scratch, "log.csv"))
        for name, server in (("worker", worker), ("aggregator", site.aggregator)):
            server.stop()
            (target / name).mkdir(parents=True)
            print(back_up(server.state, target / name))


if __name__ == "__main__":
    main()
