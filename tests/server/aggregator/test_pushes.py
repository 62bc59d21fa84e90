"""What an aggregator takes, ignores and refuses from sources."""

import itertools

import pytest

from copulastream import (
    CorruptSummaryError,
    EmptySummaryError,
    IncompatibleSummaryError,
    InvalidInputError,
    LimitExceededError,
    TableSummary,
)
from copulastream.cells.spec import CellKey, Spec
from copulastream_client import ConflictError
from copulastream_server.limits import Limits
from copulastream_server.lineage import Lineage
from copulastream_server.link import Sender
from copulastream_server.link.upstream import push_requests
from copulastream_wire import parts
from tests.support.pushing import MemoryOutbox, catch_up, courier_of, table_of


def requests_of(outbox, run, **changes):
    parcels = [each._replace(**changes) for each in outbox.wholes.values()]
    return list(push_requests(outbox.sender, run, "s", outbox.spec("s"), parcels))


@pytest.mark.slow
def test_four_contributions_give_the_same_bytes_in_all_24_orders(start):
    outboxes = [MemoryOutbox(f"w{i}").put(table_of(3000, i, epsilon=0.05)) for i in range(4)]
    answers = set()
    for order in itertools.permutations(outboxes):
        aggregator = start()
        for outbox in order:
            catch_up(courier_of(outbox, aggregator))
            pair = aggregator.pair()  # Merges made along the way must leave no trace.
        answers.add((pair.n, pair.to_bytes()))
    assert [n for n, _ in answers] == [12_000]


def test_one_row_among_six_workers_counts_wherever_it_comes_in_the_merge(start):
    skipped_only = TableSummary()
    skipped_only.update({"x": [float("nan")], "y": [1.0]})
    for place in range(6):
        aggregator = start()
        for i in range(6):
            table = table_of(1) if i == place else skipped_only if i % 2 else TableSummary()
            catch_up(courier_of(MemoryOutbox(f"w{i}").put(table), aggregator))
        assert aggregator.pair().n == 1
        assert aggregator.pair().quantile("x", 0.5).value == table_of(1).pair().quantile("x", 0.5).value


def test_no_rows_at_all_is_a_clear_error(aggregator):
    catch_up(courier_of(MemoryOutbox().put(TableSummary()), aggregator))
    with pytest.raises(EmptySummaryError, match="no data"):
        aggregator.pair()


def test_a_repeated_or_late_push_changes_nothing(aggregator):
    outbox = MemoryOutbox()
    old = requests_of(outbox.put(table_of(10)), aggregator.store.run)
    new = requests_of(outbox.put(table_of(25)), aggregator.store.run)
    for requests in (new, old, new):
        assert not aggregator.push(requests).refused
        assert aggregator.view().n == 25
    assert aggregator.stored_cells == 1


def test_a_push_for_another_run_stores_nothing_and_names_the_current_one(aggregator):
    response = aggregator.push(requests_of(MemoryOutbox().put(table_of(10)), "earlier"))
    assert response.aggregator_run == aggregator.store.run and not aggregator.store.streams


def test_what_was_acknowledged_is_there_after_a_restart(start, tmp_path):
    first = start(tmp_path / "state")
    catch_up(courier_of(MemoryOutbox().put(table_of(500, group=["a", "b"])), first))
    stored = first.pair().to_bytes()
    first.close()
    second = start(tmp_path / "state")
    assert second.pair().to_bytes() == stored
    assert second.id == first.id and second.store.run != first.store.run


def cut_short(requests):
    requests[-1].last = False


def damaged(requests):
    cell = requests[0].cells[-1]
    cell.summary = cell.summary[:-9] + bytes(9)


def repeated(requests):
    requests[0].cells.append(requests[0].cells[0])


def unversioned(requests):
    requests[0].cells[-1].version = 0


def posing_as_a_site(requests):
    requests[0].cells[-1].lineage.CopyFrom(Lineage({"worker/other/1": 9}).encode())


def posing_as_an_upload(requests):
    requests[0].sender.id = "upload/lab"


def mislabelled(requests):
    requests[0].cells[-1].key.labels.append("extra")


def of_another_spec(requests):
    requests[0].spec.accuracy.epsilon = 0.02


@pytest.mark.parametrize(
    ("spoil", "error", "cause"),
    [
        (cut_short, InvalidInputError, "ended before"),
        (damaged, CorruptSummaryError, "damaged"),
        (repeated, InvalidInputError, "repeated"),
        (unversioned, InvalidInputError, "version"),
        (posing_as_a_site, InvalidInputError, "lineage"),
        (posing_as_an_upload, InvalidInputError, "sender's id"),
        (mislabelled, InvalidInputError, "labels"),
        (of_another_spec, IncompatibleSummaryError, "epsilon: 0.01 against 0.02"),
    ],
)
def test_a_bad_push_is_refused_whole_and_harms_nobody(aggregator, spoil, error, cause):
    catch_up(courier_of(MemoryOutbox("good").put(table_of(100, group=["a", "b"])), aggregator))
    requests = requests_of(MemoryOutbox("bad").put(table_of(50, group=["a", "b"])), aggregator.store.run)
    spoil(requests)
    with pytest.raises(error, match=cause):
        aggregator.push(requests)
    assert aggregator.pair().n == 100
    # A sender whose cells are damaged or of another spec has acknowledged rows that will never arrive.
    assert aggregator.view().coverage().complete == (spoil not in (damaged, of_another_spec))


def test_past_the_limit_of_cells_old_cells_still_move_and_answers_say_so(start):
    aggregator, outbox = start(limits=Limits(cells=2)), MemoryOutbox()
    courier = courier_of(outbox.put(table_of(20, group=["a", "b"])), aggregator)
    catch_up(courier)
    outbox.put(table_of(60, group=["a", "b", "c"]))
    catch_up(courier)
    assert isinstance(courier.refusals()["s"], LimitExceededError)
    coverage = aggregator.view().coverage()
    assert coverage.rows == 40 and not coverage.complete and "--limit cells=N" in coverage.left_out[0]


@pytest.mark.parametrize("name", ["streams", "senders"])
def test_limits_on_streams_and_senders(start, name):
    aggregator = start(limits=Limits(**{name: 2}))
    for each in "ab":
        aggregator.upload(table_of(5), each, stream=each)
    with pytest.raises(LimitExceededError, match=f"--limit {name}=N"):
        aggregator.upload(table_of(5), "c", stream="c")
    assert aggregator.upload(table_of(6), "a", 2, stream="a").rows == 6


def test_no_sender_can_make_a_stream_too_large_to_merge(aggregator):
    huge = TableSummary()
    huge.update({"x": [1.0], "y": [1.0]}, weights=[2**53 - 5])
    aggregator.upload(table_of(10), "honest")
    with pytest.raises(LimitExceededError, match="rows"):
        aggregator.upload(huge, "huge")
    assert aggregator.pair().n == 10


def test_a_cell_too_large_to_travel_is_refused_once_and_reported(aggregator, monkeypatch):
    monkeypatch.setattr(parts, "MAX_CONTINUED_BYTES", 2**20)
    outbox = MemoryOutbox().put(table_of(20, group=["a", "b"]))
    place = "s", CellKey(("b",))
    outbox.wholes[place] = outbox.wholes[place]._replace(summary=bytes(2**20 + 1))
    courier = courier_of(outbox, aggregator)
    catch_up(courier, courier, courier)
    assert outbox.reads == 2 and "past the limit" in str(courier.refusals()["s"])
    assert aggregator.view().n == 10 and not aggregator.view().coverage().complete

    outbox.put(table_of(30, group=["a", "b"]))
    catch_up(courier)
    assert not courier.refusals() and aggregator.view().coverage().complete


class TestUploads:
    def test_a_higher_version_replaces_all_of_the_earlier_one(self, aggregator):
        aggregator.upload(table_of(30, group=["a", "b", "c"]), "lab")
        assert aggregator.upload(table_of(8, group=["b", "d"]), "lab", 2).rows == 8
        assert aggregator.pair().n == 8
        assert [key.labels for key in aggregator.view().keys] == [("b",), ("d",)]

    def test_the_same_content_again_is_no_news_even_after_saving_and_loading(self, aggregator):
        table = table_of(3000, keep_rows=5)
        assert aggregator.upload(table, "lab").stored
        again = aggregator.upload(TableSummary.from_bytes(table.to_bytes()), "lab")
        assert not again.stored and again.rows == aggregator.view().n == 3000

    @pytest.mark.parametrize(("version", "cause"), [(2, "other content"), (1, "cannot replace")])
    def test_a_version_is_never_reused(self, aggregator, version, cause):
        aggregator.upload(table_of(10), "lab", 2)
        with pytest.raises(ConflictError, match=f"{cause}.*version 3"):
            aggregator.upload(table_of(10, seed=1), "lab", version)

    def test_one_past_a_limit_leaves_the_earlier_version(self, start):
        aggregator = start(limits=Limits(cells=2))
        aggregator.upload(table_of(10, group=["a"]), "lab")
        with pytest.raises(LimitExceededError):
            aggregator.upload(table_of(30, group=["a", "b", "c"]), "lab", 2)
        assert aggregator.pair().n == 10 and aggregator.view().coverage().complete

    def test_an_empty_summary_makes_the_stream(self, aggregator):
        aggregator.upload(TableSummary(("a", "b")), "lab")
        assert aggregator.views.spec("s") == Spec.of(("a", "b")) and aggregator.pair().n == 0


def test_a_job_keeps_its_first_fingerprint_until_its_stream_is_dropped(aggregator):
    claim = aggregator.store.claim_job
    assert (claim("s", "job", "one"), claim("s", "job", "two"), claim("t", "job", "two")) == (
        "one",
        "one",
        "two",
    )
    aggregator.upload(table_of(5), "lab")
    aggregator.drop("", "s")
    assert claim("s", "job", "three") == "three"


def test_only_running_senders_count_as_quiet(aggregator):
    outbox = MemoryOutbox().put(table_of(10))
    courier = courier_of(outbox, aggregator)
    catch_up(courier)
    aggregator.roster.senders()[outbox.sender.id].heard -= 500
    coverage = aggregator.view().coverage()
    assert coverage.rows == 10 and coverage.quietest_seconds >= 500

    courier.heartbeat(stopped=True)
    courier.heartbeat()  # An earlier call, come late.
    assert aggregator.view().coverage().quietest_seconds is None


def test_a_run_that_its_worker_has_forgotten_is_not_taken_for_running(aggregator):
    lost = MemoryOutbox("w", "lost").put(table_of(10))
    catch_up(courier_of(lost, aggregator))
    aggregator.roster.senders()[lost.sender.id].heard -= 500
    aggregator.roster.hear(Sender.worker("w", "restored", ""))
    assert set(aggregator.roster.running()) == {"worker/w/restored"}
