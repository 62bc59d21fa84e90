"""`ingest --follow` as a process, and the bookmarks that let it resume."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

from copulastream import InvalidInputError
from copulastream_client import ConflictError, Job, Producer
from tests.support.logs import Log
from tests.support.waiting import eventually
from tests.support.workers import assert_holds

ROW = {"x": [1], "y": [2]}


def test_a_log_that_is_rotated_twice_with_ingest_killed_in_between_gives_the_exact_n(site, worker, tmp_path):
    log, workers = Log(tmp_path / "app.log", "csv"), f"{worker.address},{site.worker().address}"

    @contextmanager
    def following():
        options = ["--follow", "--job", "app", "--stream", "log", "--columns", "x,y", "--workers", workers]
        command = [sys.executable, "-m", "copulastream_cli", "ingest", log.path, *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                yield process
            finally:
                process.kill()

    def rows_while_writing(process):
        assert process.poll() is None
        log.write(20)
        return site.rows("log")

    log.write(1000)
    with following() as process:
        eventually(lambda: rows_while_writing(process))
        log.rename()
        rotated_at = log.rows
        # It is killed with rows on their way, of which some are durable and some are not.
        eventually(lambda: rows_while_writing(process) > rotated_at)
    log.write(500)
    log.rename()
    log.compress()
    log.write(300)
    with following() as process:
        eventually(lambda: process.poll() is not None or site.rows("log") >= log.rows)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0 and process.stdout.read().startswith("log: sent ")
    x = np.arange(log.rows)
    assert_holds(site.client.table("log").pair(), x, x % 7 + 0.5)


def test_a_bookmark_is_stored_with_its_rows_and_outlasts_the_worker(site):
    worker, job, seen = site.worker(), Job("queue", bookmarks=True), []
    for run in range(3):
        with Producer(worker.address, "marked", job=job) as producer:
            seen.append(producer.bookmark)
            for step in range(2):
                producer.send(ROW, bookmark=f"{run}.{step}")
        worker.restart()
    assert (seen, site.rows("marked")) == ([None, "0.1", "1.1"], 6)


def test_two_runs_at_once_cannot_both_count(site, worker):
    first, second = (Producer(worker.address, "raced", job=Job("j", bookmarks=True)) for _ in range(2))
    with first:
        first.send(ROW, bookmark="a")
    with pytest.raises(ConflictError), second:
        second.send(ROW, bookmark="b")
    assert site.rows("raced") == 1


def test_bookmarks_go_with_their_kind_of_job(worker):
    with Producer(worker.address, "kinds", job=Job("j", bookmarks=True)) as producer:
        for keywords in ({}, {"bookmark": 7}, {"bookmark": "b" * 70_000}, {"bookmark": "a", "worker": 0}):
            with pytest.raises(InvalidInputError, match="bookmark"):
                producer.send(ROW, **keywords)
        with pytest.raises(InvalidInputError, match="more than 16 MiB"):
            producer.send(dict.fromkeys("xy", np.zeros(2**21)), bookmark="a")
    with Producer(worker.address, "kinds") as producer, pytest.raises(InvalidInputError, match="bookmark"):
        producer.send(ROW, bookmark="a")
    with pytest.raises(ConflictError):
        Producer(worker.address, "kinds", job="j")
