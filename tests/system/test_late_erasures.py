"""A server that hears of an erasure late spares the rows that came after it, or answers say what went."""

import shutil
import time

import pytest

from copulastream_server.link import erasure
from tests.support.commands import succeed
from tests.support.histories import back_up
from tests.support.proxy import Proxy
from tests.support.waiting import eventually
from tests.support.workers import Site
from tests.system.test_erase import rows, send, settles_at, summary

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::copulastream.CopulaStreamWarning")]


@pytest.fixture
def top(tmp_path, monkeypatch):
    monkeypatch.setattr("copulastream_server.aggregator.service._ERASING_SECONDS", 0)
    monkeypatch.setattr(erasure, "PROMPT_SECONDS", 0)
    with Site(tmp_path / "top") as top:
        yield top


def erase(top):
    top.client.erase("s", where={"customer": "acme"})
    time.sleep(0.5)  # A server dates an erasure by its age, and so a little late.


def omissions(top):
    return top.client.status().streams[0].omissions


@pytest.mark.parametrize("restarts", [False, True])
def test_a_worker_that_is_cut_off_spares_the_cells_that_it_begins_meanwhile(top, restarts):
    with Proxy(top.aggregator.address) as link:
        send(worker := top.worker(aggregator=link.address), rows("acme", 20), rows("other", 10))
        link.refuse()
        erase(top)
        if restarts:
            worker.restart()
        send(worker, rows("acme", 5, hour=0 if restarts else 1), rows("other", 1))
        link.heal()
        settles_at(top, 16)


def test_later_rows_that_share_a_cell_with_erased_ones_are_missed_until_they_are_given_up(top):
    with Proxy(top.aggregator.address) as link:
        send(
            worker := top.worker(aggregator=link.address), rows("acme", 20), rows("acme", 7, 1), rows("b", 3)
        )
        link.refuse()
        erase(top)
        send(worker, rows("acme", 5))
        link.heal()
        (sentence,) = eventually(lambda: [each for each in omissions(top) if "up to 25 rows" in each])

        # The worker remembers the loss, and tells an aggregator that does not.
        worker.restart()
        top.aggregator.stop()
        shutil.rmtree(top.aggregator.state)
        top.aggregator.start()
        top.reconnect()
        eventually(lambda: top.rows("s") == 3 and "up to 25 rows" in str(omissions(top)))

        _, command, *arguments = sentence.split("`")[1].split()
        succeed(command, top.aggregator.address, *arguments)
        send(worker, rows("acme", 1))
        settles_at(top, 4)


def test_an_upload_to_a_site_that_is_cut_off_is_missed_at_the_top(top, tmp_path):
    with (
        Proxy(top.aggregator.address) as link,
        Site(tmp_path / "site", upstream=link.address, push_interval=0.1) as site,
    ):
        site.client.push("s", summary(rows("acme", 20), rows("other", 10)), source="early")
        settles_at(top, 30)
        link.refuse()
        erase(top)
        site.client.push("s", summary(rows("acme", 5)), source="late")
        link.heal()
        (sentence,) = eventually(lambda: omissions(top))
        assert "up to 5 rows of upload/late" in sentence
        site.client.push("s", summary(rows("acme", 5)), source="late", version=2)
        site.client.retire("late")
        settles_at(top, 15)


@pytest.mark.parametrize("restored", [False, True])
def test_a_site_that_is_cut_off_misses_later_rows_only_if_their_worker_may_lack_them(top, tmp_path, restored):
    with (
        Proxy(top.aggregator.address) as link,
        Site(tmp_path / "site", upstream=link.address, push_interval=0.1) as site,
    ):
        send(worker := site.worker(), rows("acme", 20), rows("other", 10))
        settles_at(top, 30)
        link.refuse()
        erase(top)
        (backup := tmp_path / "backup").mkdir()
        back_up(worker.state, backup)
        send(worker, rows("acme", 5, hour=1))
        if restored:
            worker.stop()
            shutil.rmtree(worker.state)
            shutil.copytree(backup, worker.state)
            worker.start()
        link.heal()
        if restored:
            (sentence,) = eventually(
                lambda: [s for s in omissions(top) if "up to 5 rows" in s and "again" not in s]
            )
            site.client.retire(sentence.split("`")[1].split()[-1])
        settles_at(top, 10 if restored else 15)
