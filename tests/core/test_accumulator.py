"""Rows that go into a state straight from a message, and snapshots of that state."""

from itertools import product

import numpy as np
import pytest

from copulastream.cells.accumulator import BATCH_ROWS
from copulastream.cells.batch import Batch
from copulastream.cells.cell import Cell
from copulastream.cells.spec import Spec
from copulastream.keys import INFINITY, MAGNITUDE
from tests.support.ranks import assert_same_state, assert_true_to_rows
from tests.support.streams import STREAMS, batches_of, cuts, gaussian
from tests.support.sweeps import sweep_size


def cell_of(epsilon=0.05, hold_rows=False):
    return Cell(Spec.of(epsilon=epsilon, hold_rows=hold_rows))


@pytest.fixture
def small_batches():
    with batches_of(200):
        yield


@pytest.mark.parametrize("seed", range(sweep_size("TEST_SEEDS", quick=2, full=4)))
@pytest.mark.parametrize("stream", STREAMS)
def test_rows_count_once_when_some_overtake_the_buffer(stream, seed, small_batches):
    rng = np.random.default_rng([seed, len(stream)])
    x, y = STREAMS[stream](rng, 6000)
    x = np.where(rng.random(len(x)) < 0.01, np.nan, x)
    cell = cell_of(hold_rows=seed % 2 == 1)
    for part in cuts(rng, len(x), 30):
        cell.add((x[part], y[part]), at_once=rng.random() < 0.5)
        assert cell.n == cell.state(0).n == np.count_nonzero(~np.isnan(x[: part.stop]))
    assert_true_to_rows(cell.state(0), x, y)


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
    one, other = cell_of(0.01), cell_of(0.01)
    for _ in range(2):
        one.add(rows, at_once=True)
        other.add(shifted, at_once=True)
    assert_same_state(one.state(0), other.state(0))


@pytest.mark.parametrize("column", [0, 1])
@pytest.mark.parametrize("stream", STREAMS)
def test_a_first_gap_is_found_among_rows_seen_before(stream, column):
    """Whatever the sign and payload of the NaN, and also when the margins reach to infinity."""
    finite = np.array(STREAMS[stream](np.random.default_rng(0), 1200))
    infinite = np.hstack([finite, [[-np.inf, np.inf], [np.inf, -np.inf]]])
    for rows, sign, key in product((finite, infinite), (0, 2**63), (INFINITY + 1, MAGNITUDE)):
        again = rows.copy()
        again[column].view(np.uint64)[700] = sign + key
        cell = cell_of()
        cell.add(rows, at_once=True)
        assert cell.skipped == 0
        cell.add(again, at_once=True)
        assert cell.skipped == 1
        assert_true_to_rows(cell.state(0), *np.hstack([rows, again]))


@pytest.mark.parametrize("hold_rows", [False, True])
@pytest.mark.parametrize("seed", range(sweep_size("TEST_SEEDS", quick=2, full=6)))
def test_a_snapshot_keeps_its_moment_while_the_buffer_is_refilled(seed, hold_rows, small_batches):
    rng = np.random.default_rng(seed)
    x, y = gaussian(rng, 6000)
    lazy, eager = cell_of(hold_rows=hold_rows), cell_of(hold_rows=hold_rows)
    moments = []
    for part in cuts(rng, len(x), 60):
        weights = rng.integers(3, size=len(x[part])) if rng.random() < 0.2 else None
        if rng.random() < 0.2:
            # The original goes another way, which must not disturb the fork.
            original, lazy = lazy, lazy.fork()
            original.add(gaussian(rng, 150))
        for cell in lazy, eager:
            cell.add((x[part], y[part]), weights)
        if rng.random() < 0.2:
            assert_same_state(lazy.state(0), eager.state(0))
        if rng.random() < 0.5:
            moments.append((lazy.snapshot(), eager.state(0)))
    for snapshot, state in moments:
        assert_same_state(snapshot().state(0), state)
