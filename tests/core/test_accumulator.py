"""Rows that go into a state straight from a message, and snapshots of that state."""

from itertools import product

import numpy as np
import pytest

from copulastream.accuracy import Accuracy
from copulastream.cells.accumulator import BATCH_ROWS, Accumulator
from copulastream.cells.batch import Batch
from copulastream.cells.cell import Cell
from copulastream.cells.spec import Spec
from copulastream.keys import INFINITY, MAGNITUDE
from tests.support.ranks import assert_same_state, assert_true_to_rows
from tests.support.streams import STREAMS, batches_of, cuts, gaussian


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("stream", STREAMS)
def test_rows_count_once_when_some_overtake_the_buffer(stream, seed):
    rng = np.random.default_rng([seed, len(stream)])
    x, y = STREAMS[stream](rng, 6000)
    x = np.where(rng.random(len(x)) < 0.01, np.nan, x)
    with batches_of(200):
        accumulator = Accumulator(Accuracy(0.05))
    for part in cuts(rng, len(x), 30):
        if rng.random() < 0.5:
            accumulator.add(x[part], y[part])
        else:
            assert accumulator.add_at_once(x[part], y[part]) == np.isnan(x[part]).sum()
        assert accumulator.n == accumulator.state.n == np.count_nonzero(~np.isnan(x[: part.stop]))
    assert_true_to_rows(accumulator.state, x, y)


@pytest.mark.parametrize("gaps", ["", "a", "b", "ac"])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_cell_counts_the_same_in_any_order(gaps, weighted):
    rng, spec = np.random.default_rng(0), Spec.of(("a", "b", "c"))
    table = {name: rng.normal(size=BATCH_ROWS + 100) for name in spec.columns}
    for name in gaps:
        table[name][rng.random(len(table[name])) < 0.1] = np.nan
    batch = Batch.of(spec, table, rng.integers(3, size=len(table["a"])) if weighted else None)
    in_order, in_any = Cell(spec), Cell(spec)
    for part in batch[:50], batch[50:]:
        in_order.update(part)
        in_any.update(part, any_order=True)
    in_any.check_counts()
    assert (in_any.n, in_any.skipped) == (in_order.n, in_order.skipped)
    assert [state.n for state in in_any.states] == [state.n for state in in_order.states]


@pytest.mark.parametrize("offset", range(1, 8))
def test_rows_may_start_at_any_byte(offset):
    rows = gaussian(np.random.default_rng(offset), 5000)
    shifted = [np.frombuffer(bytes(offset) + column.tobytes(), offset=offset) for column in rows]
    assert not shifted[0].flags.aligned
    one, other = Accumulator(Accuracy()), Accumulator(Accuracy())
    for _ in range(2):
        one.add_at_once(*rows)
        other.add_at_once(*shifted)
    assert_same_state(one.state, other.state)


@pytest.mark.parametrize("column", [0, 1])
@pytest.mark.parametrize("stream", STREAMS)
def test_a_first_gap_is_found_among_rows_seen_before(stream, column):
    """Whatever the sign and payload of the NaN, and also when the margins reach to infinity."""
    finite = np.array(STREAMS[stream](np.random.default_rng(0), 1200))
    infinite = np.hstack([finite, [[-np.inf, np.inf], [np.inf, -np.inf]]])
    for rows, sign, key in product((finite, infinite), (0, 2**63), (INFINITY + 1, MAGNITUDE)):
        again = rows.copy()
        again[column].view(np.uint64)[700] = sign + key
        accumulator = Accumulator(Accuracy(0.05))
        assert (accumulator.add_at_once(*rows), accumulator.add_at_once(*again)) == (0, 1)
        assert_true_to_rows(accumulator.state, *np.hstack([rows, again]))


@pytest.mark.parametrize("seed", range(6))
def test_a_snapshot_keeps_its_moment_while_the_buffer_is_refilled(seed):
    rng = np.random.default_rng(seed)
    x, y = gaussian(rng, 6000)
    with batches_of(200):
        lazy, eager = Accumulator(Accuracy(0.05)), Accumulator(Accuracy(0.05))
    moments = []
    for part in cuts(rng, len(x), 60):
        weights = rng.integers(3, size=len(x[part])) if rng.random() < 0.2 else None
        for accumulator in lazy, eager:
            accumulator.add(x[part], y[part], weights)
        if rng.random() < 0.2:
            assert_same_state(lazy.state, eager.state)
        if rng.random() < 0.5:
            moments.append((lazy.snapshot(), eager.state))
    for snapshot, state in moments:
        assert_same_state(snapshot(), state)
