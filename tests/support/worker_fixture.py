"""Makes the committed state folder of a worker: `python -m tests.support.worker_fixture`.

Run it only to add a format. The folders of released formats must stay as they are.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from copulastream_client import Job, Producer
from copulastream_server.folder import STORE_FILE
from copulastream_server.worker.store import MIGRATIONS
from tests.support.waiting import eventually
from tests.support.workers import Site

FIXTURES = Path(__file__).parent.parent / "fixtures"
SETTINGS = {"by": "site", "time": "when", "window": "1mo", "timezone": "Europe/Paris", "keep_rows": 8}
BY_MINUTE, MINUTES_START = {"time": "when", "window": "1min"}, 1_700_006_400


def minute_rows():
    """Three rows in each of three hours."""
    return {"x": range(9), "y": range(9), "when": MINUTES_START + 60 + 1200 * np.arange(9)}


def table(begin, end):
    """Rows from arithmetic alone, so that every release of NumPy gives the same."""
    i = np.arange(begin, end)
    x = i * 7919 % 1009 / 8
    return {"x": x, "y": x + i * 104_729 % 61, "site": np.where(i % 3, "Orly", "Nîmes"), "when": i * 10_000}


def run_job(worker, batches):
    with Producer([worker.address], "delays", job=Job("load", "v1"), **SETTINGS) as producer:
        for batch in range(batches):
            producer.send(table(200 * batch, 200 * batch + 200))
    return producer.progress


def send_trickle(worker):
    """A cell that ends as a summary with plain and weighted rows after it."""
    with Producer([worker.address], "trickle") as producer:
        for begin, end, weight in ((0, 60_000, None), (60_000, 60_003, None), (60_003, 60_007, [2] * 4)):
            producer.send(trickle(begin, end), weight)
            producer.flush()


def trickle(begin, end):
    i = np.arange(begin, end)
    return {"x": i * 7919 % 10_007 / 7, "y": i * 104_729 % 10_009 / 3}


def main():
    with tempfile.TemporaryDirectory() as scratch, Site(Path(scratch), rollup=["minutes=1h@1d"]) as site:
        worker = site.worker()
        run_job(worker, 1)
        worker.restart()
        run_job(worker, 2)
        send_trickle(worker)
        with Producer([worker.address], "minutes", **BY_MINUTE) as producer:
            producer.send(minute_rows())
            producer.flush()
            eventually(lambda: site.client.status("minutes").streams[0].rolled_up)
            producer.send(minute_rows())
        worker.stop()
        folder = FIXTURES / f"worker-v{len(MIGRATIONS)}"
        folder.mkdir(parents=True, exist_ok=True)
        print(shutil.copy(worker.state / STORE_FILE, folder))


if __name__ == "__main__":
    main()
