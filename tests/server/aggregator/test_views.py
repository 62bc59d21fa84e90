import threading
import tracemalloc
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest

from copulastream import InvalidInputError, LimitExceededError, TableSummary
from copulastream.cells.selection import Selection
from copulastream_server.aggregator import pieces, views
from copulastream_server.aggregator.snapshot import Snapshot
from copulastream_server.aggregator.supplies import Supplies
from copulastream_server.aggregator.views import Views
from copulastream_server.limits import Limits
from tests.support.pushing import ALL, MemoryOutbox, catch_up, courier_of, table_of
from tests.support.waiting import eventually

DAY = 86_400


@contextmanager
def refreshing(aggregator):
    supplies = Supplies(aggregator.index, aggregator.merger, aggregator.roster, aggregator.cache, Limits())
    aggregator.views = Views(aggregator.store, supplies, aggregator.cache)
    thread = threading.Thread(target=aggregator.views.keep_fresh)
    thread.start()
    try:
        yield aggregator.views
    finally:
        aggregator.views.close()
        thread.join()


def rows_shown(served):
    return served.read("s", ALL, lambda snapshot: snapshot.pair().n)


def test_an_answer_is_that_of_the_local_table_and_says_what_it_covers(aggregator):
    table = table_of(8000, days=range(40), group=["a", "b", "c"], epsilon=0.05)
    aggregator.upload(table, "lab")
    assert aggregator.pair().to_bytes() == table.pair().to_bytes()
    keywords = {"where": {"group": ["a", "c"]}, "since": "1970-01-11"}
    selection = Selection.of(table.spec, **keywords)
    assert aggregator.pair(selection).to_bytes() == table.select(**keywords).pair().to_bytes()
    coverage = aggregator.view(selection).coverage()
    assert (coverage.rows, coverage.sources, coverage.windows) == (table.select(**keywords).n, 1, 30)
    assert (coverage.since, coverage.until) == (
        datetime(1970, 1, 11, tzinfo=UTC),
        datetime(1970, 2, 10, tzinfo=UTC),
    )
    with pytest.raises(InvalidInputError, match="no label 'colour'"):
        aggregator.view(Selection((("colour", ("red",)),)))


@pytest.mark.slow
def test_closed_windows_are_not_merged_again(aggregator, start):
    outbox = MemoryOutbox().put(table_of(3000, days=range(300), epsilon=0.1, hold_rows=False))
    catch_up(courier := courier_of(outbox, aggregator))
    closed = Selection(until=299 * DAY)
    everything, history = aggregator.pair(), aggregator.pair(closed)

    def merged_after(table):
        before = aggregator.merger.merges
        outbox.put(table)
        catch_up(courier)
        aggregator.pair()
        return aggregator.merger.merges - before

    assert aggregator.pair().part is everything.part
    assert merged_after(table_of(11, days=[299], epsilon=0.1, hold_rows=False)) == 2
    assert aggregator.pair().n == 3001 and aggregator.pair(closed).part is history.part
    # A late row, and a new window, each remake one branch and those above it.
    assert 2 < merged_after(table_of(11, days=[100], epsilon=0.1, hold_rows=False)) < 70
    assert 2 < merged_after(table_of(10, days=[300], epsilon=0.1, hold_rows=False)) < 70
    assert aggregator.pair(closed).n == 2991
    catch_up(courier_of(outbox, fresh := start()))
    assert fresh.pair().to_bytes() == aggregator.pair().to_bytes()


@pytest.mark.slow
def test_one_push_among_many_senders_remakes_one_branch_and_leaves_no_trace(start):
    aggregator, fresh = start(), start()
    outboxes = [MemoryOutbox(f"w{i}").put(table_of(20, i)) for i in range(150)]
    catch_up(*(courier_of(outbox, aggregator) for outbox in outboxes))
    aggregator.pair()
    before = aggregator.merger.merges
    catch_up(courier_of(outboxes[70].put(table_of(25)), aggregator))
    assert aggregator.pair().n == 3005 and aggregator.merger.merges - before < 50
    catch_up(*(courier_of(outbox, fresh) for outbox in reversed(outboxes)))
    assert fresh.pair().to_bytes() == aggregator.pair().to_bytes()


def test_a_small_cache_gives_the_same_answer_and_cold_cells_leave_it(start):
    aggregator, table = start(cache_bytes=400_000), table_of(20_000, days=range(100))
    aggregator.upload(table, "lab")
    assert aggregator.pair().to_bytes() == table.pair().to_bytes()
    assert 0 < aggregator.cache.size <= 400_000
    aggregator.cache.evict_idle(0)
    assert aggregator.cache.size == 0


def test_a_whole_table_is_given_only_within_the_limit(start):
    aggregator = start(limits=Limits(summary_bytes=60_000))
    catch_up(courier_of(MemoryOutbox().put(table_of(5000, days=range(50))), aggregator))
    with pytest.raises(LimitExceededError, match="summary_bytes"):
        aggregator.views.read("s", ALL, Snapshot.table)
    assert aggregator.views.read("s", Selection(until=2 * DAY), Snapshot.table).n == 200
    assert aggregator.pair().n == 5000


def test_queries_wait_neither_for_a_write_nor_for_a_rebuild(aggregator, monkeypatch):
    outbox = MemoryOutbox().put(table_of(10))
    catch_up(courier := courier_of(outbox, aggregator))
    rebuilding, go_on, decode = threading.Event(), threading.Event(), pieces.decode_trusted_cells

    def slow_decode(*arguments, **keywords):
        rebuilding.set()
        go_on.wait()
        return decode(*arguments, **keywords)

    with refreshing(aggregator) as served:
        with aggregator.store.write():
            assert rows_shown(served) == 10
        monkeypatch.setattr(pieces, "decode_trusted_cells", slow_decode)
        outbox.put(table_of(20))
        catch_up(courier)
        try:
            assert rebuilding.wait(60)
            assert rows_shown(served) == 10
        finally:
            go_on.set()
        eventually(lambda: rows_shown(served) == 20)


def test_what_is_published_shows_at_once_while_others_query(aggregator):
    outbox = MemoryOutbox().put(table_of(1))
    catch_up(courier := courier_of(outbox, aggregator))
    done, seen = threading.Event(), []

    def query():
        while not done.wait(0.001):
            seen.append(rows_shown(served))

    with refreshing(aggregator) as served:
        (other := threading.Thread(target=query)).start()
        try:
            for rows in range(2, 40):
                outbox.put(table_of(rows))
                courier.deliver()
                courier.heartbeat(["s"])
                assert rows_shown(served) == rows
        finally:
            done.set()
            other.join()
        assert served.refreshes and seen == sorted(seen)


def test_a_view_that_nobody_keeps_fresh_is_never_shown_stale(aggregator, monkeypatch):
    outbox = MemoryOutbox().put(table_of(10))
    catch_up(courier := courier_of(outbox, aggregator))
    assert aggregator.pair().n == 10
    monkeypatch.setattr(views, "IN_USE_SECONDS", 0.0)
    outbox.put(table_of(20))
    catch_up(courier)
    assert rows_shown(aggregator.views) == 20


@pytest.mark.parametrize("cached", [True, False])
def test_all_that_one_read_sees_is_of_one_state_whatever_is_pushed_meanwhile(aggregator, cached):
    outbox, sizes = MemoryOutbox().put(table_of(10, group=["a", "b"])), iter([20, 30])
    catch_up(courier := courier_of(outbox, aggregator))
    if cached:
        aggregator.pair()

    def work(snapshot):
        whole = snapshot.pair().n
        outbox.put(table_of(next(sizes), group=["a", "b"]))
        catch_up(courier)
        groups = [group.pair("y", "x").n for group in snapshot.groups("group").values()]
        other = snapshot.other(Selection((("group", ("a",)),))).table().n
        return whole, groups, other, snapshot.coverage().rows

    # A view from the cache lacks the groups' merges, so the work starts again on the newer state.
    rows = 20 if cached else 10
    assert aggregator.views.read("s", ALL, work) == (rows, [rows // 2] * 2, rows // 2, rows)


@pytest.mark.slow
def test_describing_many_groups_leaves_no_more_in_memory_than_the_cache_may_hold(start):
    aggregator, table = start(cache_bytes=4 * 2**20), table_of(1000, group=["a"], hold_rows=False)
    ((key, cell),) = table.cells.items()
    cells = {key._replace(labels=(str(group),)): cell for group in range(12)}
    aggregator.upload(TableSummary.from_cells(table.spec, cells), "lab")
    table.describe()  # This loads the code.
    tracemalloc.start()
    try:
        assert len(aggregator.views.read("s", ALL, lambda snapshot: snapshot.describe("group"))) == 12
        assert tracemalloc.get_traced_memory()[0] < 4 * 2**20
    finally:
        tracemalloc.stop()
