from contextlib import closing

import pytest

from copulastream import IncompatibleSummaryError, LimitExceededError, TableSummary
from copulastream.cells.spec import Spec
from copulastream.codec.table import decode_cell, encode_cell
from copulastream_client import Client
from copulastream_server.aggregator.run import run_aggregator
from copulastream_server.limits import Limits
from copulastream_server.link import Checkpoint, Parcel, PartitionLink, Sender, Upstream
from copulastream_server.serving import ServerSettings
from copulastream_wire import parts
from tests.support.pushing import LocalAggregator

SPEC = Spec.of(by="group")
SENDER = Sender.partition("cluster", "topic", 0, "here")
RECORDS = "aabbacdadbccaeeb"
"""The label of the record at each offset."""


def advance(link, offset, **records):
    """Push the state at `offset`, and give the labels of the cells that were asked for."""
    table, asked = TableSummary.from_cells(SPEC), []
    table.update({"x": range(offset), "y": range(offset), "group": list(RECORDS[:offset])})

    def changed(since, increments):
        for key, cell in table.cells.items():
            if key.labels[0] in RECORDS[since:offset]:
                asked.append(key.labels[0])
                yield Parcel(key, offset, encode_cell(cell))

    link.push(Checkpoint(offset, **records), changed)
    return "".join(sorted(asked))


def owner(upstream, spec=SPEC):
    link = PartitionLink(upstream, SENDER, "s", spec)
    return link, sum(decode_cell(parcel.summary, spec).n for parcel in link.restore())


@pytest.fixture
def aggregator(tmp_path):
    with closing(LocalAggregator(tmp_path / "state", Limits(cells=4))) as aggregator:
        yield aggregator


def test_a_new_owner_resumes_and_a_lingering_one_pushes_only_true_states(aggregator):
    old, rows = owner(aggregator)
    assert (old.checkpoint, rows) == (None, 0)
    advance(old, 4, skipped_records=1)
    new, rows = owner(aggregator)
    assert (new.checkpoint, rows) == (Checkpoint(4, 1, 0), 4)
    for link, offset, held in ((old, 7, 7), (new, 5, 7), (new, 10, 10), (old, 8, 10), (old, 12, 12)):
        advance(link, offset)
        assert aggregator.pair().n == link.held_offset == held


def test_only_changed_cells_travel_until_the_aggregator_is_replaced(aggregator, tmp_path):
    link, _ = owner(aggregator)
    assert [advance(link, 6), advance(link, 8), advance(link, 8)] == ["abc", "ad", ""]
    with closing(LocalAggregator(tmp_path / "fresh")) as fresh:
        aggregator.servicer = fresh.servicer
        assert advance(link, 8) == "abcd" and fresh.pair().n == 8


def test_a_refused_push_stores_nothing_and_is_not_sent_again(aggregator):
    link, _ = owner(aggregator)
    advance(link, 4)
    with pytest.raises(LimitExceededError):
        advance(link, 16)
    with pytest.raises(LimitExceededError):
        link.push(Checkpoint(17), lambda *_, **__: pytest.fail("asked for cells again"))
    successor, rows = owner(aggregator)
    assert rows == successor.checkpoint.offset == 4 and not aggregator.view().coverage().complete


def test_another_spec_is_refused_before_anything_is_read(aggregator):
    advance(owner(aggregator)[0], 4)
    with pytest.raises(IncompatibleSummaryError, match="by"):
        owner(aggregator, Spec.of())


def test_lost_offsets_mark_the_answers(aggregator):
    advance(owner(aggregator)[0], 6, lost_records=2)
    assert "deleted 2 offsets of kafka/cluster/topic/0" in aggregator.view().coverage().left_out[0]


def test_a_push_in_many_parts_is_stored_whole_or_not_at_all(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "_PART_BYTES", 1)
    with (
        run_aggregator(ServerSettings(), tmp_path) as running,
        closing(Upstream(running.address)) as upstream,
    ):
        link, _ = owner(upstream)
        advance(link, 12)

        def failing(since, increments):
            yield from parcels
            raise OSError("no more cells")

        parcels = list(link.restore())
        with pytest.raises(OSError, match="no more cells"):
            link.push(Checkpoint(99), failing)
        successor, rows = owner(upstream)
        with Client(running.address) as client:
            assert rows == successor.checkpoint.offset == client.table("s").n == 12
