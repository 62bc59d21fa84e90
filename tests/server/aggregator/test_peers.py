"""Replicas that fetch from each other, without a network."""

import pytest

from copulastream.cells.rolled import Rolled
from copulastream.cells.selection import Selection
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_client import ConflictError, UnavailableError
from copulastream_server.aggregator.peers import Peers
from copulastream_server.limits import Limits
from copulastream_server.link import Sender
from tests.support.pushing import LocalUpstream, MemoryOutbox, catch_up, courier_of, table_of

DAY = 86_400


class Place(LocalUpstream):
    """An address, at which a replica may run."""

    def __init__(self, address, start, folder):
        self.address, self._start, self._folder, self.aggregator = address, start, folder, None

    def start(self, peer, *, empty=False, **keywords):
        self.stop()
        self._folder = self._folder.with_name(self._folder.name + "'" * empty)
        self.aggregator = self._start(self._folder, **keywords)
        self.peers = self.aggregator.servicer.peers = Peers(self.aggregator, [peer])
        return self.aggregator

    def stop(self):
        if self.aggregator:
            self.aggregator.close()
        self.aggregator = None

    @property
    def servicer(self):
        if self.aggregator is None:
            raise UnavailableError(f"cannot reach {self.address}")
        return self.aggregator.servicer

    def answer(self):
        coverage = self.aggregator.view().coverage()
        return coverage.rows, coverage.complete

    def drop(self, **request):
        return self.servicer.Drop(pb.DropRequest(**request), None)


@pytest.fixture
def replicas(start, tmp_path):
    a, b = (Place(name, start, tmp_path / name) for name in "ab")
    a.start(b), b.start(a)
    rounds(a, b)
    return a, b


def rounds(*places):
    for place in places * 2:
        place.peers.catch_up()


def worker(name, rows, **keywords):
    return MemoryOutbox(name).put(table_of(rows, **keywords))


def test_a_rebuilt_replica_is_incomplete_until_it_has_all_that_its_peer_has(replicas, start):
    a, b = replicas
    site, records = start(), worker("k", 1000)
    partition = Sender.partition("cluster", "topic", 0, "consumer")
    catch_up(courier_of(worker("gone", 10), a), courier_of(worker("far", 100), site), site.as_site_of(a))
    a.aggregator.upload(table_of(1), "lab", 3)
    end = pb.Checkpoint(offset=1000, topic_id="id", labels=0)
    a.push_parcels(partition, a.aggregator.store.run, "s", records.spec("s"), records.wholes.values(), end)
    a.claim_job("s", "load", "first")

    rebuilt = b.start(a, empty=True)
    catch_up(courier_of(worker("new", 5), b))
    assert b.answer() == (5, False) and "has yet to catch up" in rebuilt.view().coverage().left_out[0]
    b.peers.catch_up()
    assert b.answer() == (1116, True) and b.claim_job("s", "load", "second") == "first"
    assert [each.checkpoint for each in b.sync(pb.SyncRequest(sender=partition.encode()))][-1] == end
    assert not rebuilt.upload(table_of(1), "lab", 3).stored

    catch_up(courier_of(worker("gone", 10), b), site.as_site_of(b))
    rounds(a, b)
    assert a.answer() == b.answer() == (1116, True)
    assert a.aggregator.pair().to_bytes() == rebuilt.pair().to_bytes()


def test_a_replica_is_complete_without_its_peer_only_if_it_has_caught_up_since_its_start(replicas):
    a, b = replicas
    a.aggregator.upload(table_of(10), "lab")
    b.stop()
    a.aggregator.upload(table_of(5), "missed")
    a.peers.catch_up()
    assert a.answer() == (15, True) and "cannot reach b" in a.aggregator.status().warnings[0]

    a.stop()
    restarted = b.start(a)
    b.peers.catch_up()
    assert b.answer() == (10, False) and "take it out of --peer" in restarted.view().coverage().left_out[0]
    a.start(b)
    b.peers.catch_up()
    assert b.answer() == (15, True)

    a.stop()
    b.start(a, empty=True).upload(table_of(3), "other")
    b.peers.catch_up()
    assert b.answer() == (3, False)


def test_uploads_drops_and_their_undoing_reach_the_peer_before_the_call_returns(replicas):
    a, b = replicas
    outbox = worker("w", 100, group=["x"])
    couriers = [courier_of(outbox, each) for each in replicas]
    catch_up(*couriers)
    a.aggregator.upload(table_of(10, group=["x", "y"]), "lab")
    b.aggregator.upload(table_of(4, group=["z"]), "lab", 2)
    assert a.answer() == b.answer() == (104, True)

    a.drop(sender="w")
    catch_up(*couriers)
    assert a.answer() == b.answer() == (4, True)
    b.drop(sender="w", undo=True)
    catch_up(*couriers)
    rounds(a, b)
    assert a.answer() == b.answer() == (104, True)


@pytest.mark.parametrize("made_anew", [False, True])
def test_a_replica_that_missed_a_drop_does_not_bring_the_stream_back(replicas, start, made_anew):
    a, b = replicas
    (site := start()).upload(table_of(7), "far")
    catch_up(courier_of(worker("w", 100), b), site.as_site_of(a), site.as_site_of(b))
    b.aggregator.upload(table_of(10), "lab")
    b.claim_job("s", "load", "first")
    rounds(a, b)
    b.stop()
    a.drop(stream="s")
    if made_anew:
        a.aggregator.upload(table_of(3, group=["x"]), "new")
    b.start(a)
    rounds(a, b)
    for each in replicas:
        assert [stream.rows for stream in each.aggregator.status().streams] == [3] * made_anew
        assert each.claim_job("s", "load", "second") == "second"
        with pytest.raises(ConflictError, match="dropped"):
            each.aggregator.upload(table_of(10), "lab")


def test_a_replica_that_missed_an_erasure_does_not_bring_the_rows_back(replicas):
    a, b = replicas
    a.aggregator.upload(table_of(10, group=["x", "y"]), "lab")
    b.stop()
    a.aggregator.erasures.order("one", "s", Selection((("group", ("x",)),)))
    a.aggregator.upload(table_of(3, group=["x"]), "later")
    b.start(a)
    rounds(a, b)
    assert a.answer() == b.answer() == (8, True)


def test_a_worker_that_reaches_one_replica_for_a_while_counts_once_at_both(replicas):
    a, b = replicas
    outbox = worker("w", 40, days=range(4))
    to_a, to_b = (courier_of(outbox, each) for each in replicas)
    catch_up(to_a, to_b)
    outbox.append(table_of(2, 1, days=[0, 5]))
    catch_up(to_a)
    a.aggregator.roll_up("s", Rolled.of({"1mo": 31 * DAY}))
    rounds(a, b)
    assert b.answer() == (42, True)
    outbox.append(table_of(3, 2, days=[1, 40]))
    catch_up(to_b)
    rounds(a, b)
    assert a.answer() == b.answer() == (45, True)
    catch_up(to_a, to_b)
    assert a.answer() == b.answer() == (45, True)


def test_what_a_replica_cannot_take_or_its_peer_lacks_makes_it_incomplete(replicas):
    a, b = replicas
    a.start(b, limits=Limits(cells=2)), rounds(a)
    catch_up(courier_of(worker("w", 30, group=["x", "y", "z"]), a))
    b.start(a, empty=True), rounds(b)
    assert b.answer() == (20, False)

    a.drop(sender="w")
    b.aggregator.upload(table_of(30, group=["x", "y", "z"]), "lab")
    assert b.answer() == (30, True) and a.answer() == (0, False)
    assert "--limit cells=N" in a.aggregator.view().coverage().left_out[0]


def test_a_damaged_upload_is_fetched_from_the_peer(replicas):
    a, b = replicas
    a.aggregator.upload(table_of(10, group=["x", "y"]), "lab")
    with b.aggregator.store.folder.transaction() as db:
        db.execute("UPDATE pieces SET data = substr(data, 2) WHERE id = 1")
    b.aggregator.pieces.check_all()
    assert b.answer() == (5, False)
    rounds(a, b)
    assert a.answer() == b.answer() == (10, True)


def test_the_replicas_of_a_site_count_once_upstream_and_their_lag_is_not_a_loss(replicas, start):
    a, b = replicas
    top, one, two = start(), worker("one", 10), worker("two", 20)
    below = {(outbox, place): courier_of(outbox, place) for outbox in (one, two) for place in replicas}
    above = [each.aggregator.as_site_of(top) for each in replicas]
    catch_up(*below.values(), *above)
    one.append(table_of(3, 1)), two.append(table_of(5, 2))
    catch_up(below[one, a], below[two, b], *above)
    coverage = top.view().coverage()
    assert (coverage.rows, coverage.pending_rows, coverage.complete) == (35, 3, True)

    top.roster.senders()[f"site/{a.aggregator.id}"].heard -= 500
    assert "3 rows" in top.view().coverage().left_out[0]
    rounds(a, b)
    catch_up(*above)
    coverage = top.view().coverage()
    assert (coverage.rows, coverage.pending_rows, coverage.complete) == (38, 0, True)


def test_a_silent_sender_is_retired_but_the_rows_that_it_owes_are_still_missed(start, caplog):
    aggregator = start(limits=Limits(cells=1))
    quiet, busy = worker("quiet", 10, group=["x", "y"]), worker("busy", 5, group=["x"])
    catch_up(courier_of(quiet, aggregator), courier_of(busy, aggregator))
    aggregator.roster.senders()[quiet.sender.id].heard -= 500
    aggregator.roster.retire_silent(400)
    assert "retired worker/quiet/1" in caplog.text and set(aggregator.roster.running()) == {busy.sender.id}
    coverage = aggregator.view().coverage()
    assert (coverage.rows, coverage.complete) == (10, False) and coverage.quietest_seconds < 400


@pytest.mark.parametrize("altered", [0, 1], ids=["the holder", "the fetcher"])
def test_replicas_copy_from_each_other_when_only_one_was_altered(replicas, altered):
    a, b = replicas
    a.aggregator.upload(table_of(1), "lab")
    rounds(a, b)
    catch_up(courier_of(worker("gone", 5000), a))
    a.aggregator.upload(table_of(10), "other")
    replicas[altered].servicer.Alter(pb.AlterRequest(stream="s", add_columns=["z"], add_by=["h"]), None)
    rounds(a, b)
    assert b.answer() == (5011, True) and b.aggregator.view().spec.by == ("h",)
    rebuilt = a.start(b, empty=True)
    rounds(a, b)
    assert a.answer() == (5011, True) and rebuilt.view().pair("x", "y").n == 5011
