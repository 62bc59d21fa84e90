import numpy as np
import pytest
from scipy import stats

from copulastream import TableSummary
from copulastream.cells.kept import pool_kept


def table_of(x, y=None, weights=None, size=2000, **more):
    table = TableSummary(epsilon=0.2, tail_epsilon=None, keep_rows=size, by=tuple(more))
    table.update({"x": x, "y": x if y is None else y, **more}, weights)
    return table


def kept(table):
    [cell] = table.cells.values()
    return cell.kept.rows


def test_no_row_is_kept_unless_asked_for():
    assert len(kept(table_of([1, 2, 3], size=0))) == 0


def test_all_complete_rows_are_kept_while_they_fit_each_as_often_as_it_counts():
    rows = kept(table_of([1, 2, np.nan, 4, 5], [6, 7, 8, 9, np.inf], weights=[1, 40, 5, 0, 2]))
    assert sorted(map(tuple, rows)) == [(1, 6)] + [(2, 7)] * 40 + [(5, np.inf)] * 2


def test_the_sample_of_a_sorted_stream_is_uniform_and_ignores_the_batches():
    x = np.arange(100_000.0)
    whole, pieces = table_of(x), table_of(x[:7])
    for part in np.split(x[7:], [*range(0, 5000, 50), 40_000, 40_001]):
        pieces.update({"x": part, "y": part})
        if len(part) != 50:
            pieces.to_bytes()
    assert np.array_equal(kept(whole), kept(pieces))
    assert len(np.unique(kept(whole))) == 2000
    assert stats.kstest(kept(whole)[:, 0] / len(x), "uniform").pvalue > 0.001


def test_unequal_parts_merge_to_a_uniform_sample_in_any_order():
    parts = [table_of(part) for part in np.split(np.arange(60_000.0), [10, 900, 5000, 45_000])]
    at_once = TableSummary.merge(parts)
    in_steps = TableSummary.merge(
        [TableSummary.merge(parts[:1:-1]), TableSummary.from_bytes(parts[0].to_bytes()), parts[1]]
    )
    assert np.array_equal(kept(at_once), kept(in_steps))
    assert stats.kstest(kept(at_once)[:, 0] / 60_000, "uniform").pvalue > 0.001


@pytest.mark.parametrize("scale", [500, 10**12])
def test_a_weight_is_as_good_as_that_many_copies(scale):
    weights = np.array([1, 2, 3, 4, 90]) * scale
    counts = np.bincount(kept(table_of(np.arange(5), weights=weights))[:, 0].astype(int))
    assert stats.chisquare(counts, 2000 * weights / weights.sum()).pvalue > 0.001


def test_equal_rows_of_different_senders_and_cells_are_drawn_independently():
    rng = np.random.default_rng(0)
    senders = TableSummary.merge(table_of(rng.random(1000) < 0.5) for _ in range(20))
    [cell] = senders.cells.values()
    assert len(np.unique(cell.kept.priorities)) > 1950
    cells = table_of(np.zeros(2000), site=np.arange(2000) % 20).cells.values()
    assert len(np.unique([cell.kept.priorities for cell in cells])) == 2000


def test_a_loaded_table_goes_on_with_fresh_draws():
    table = TableSummary.from_bytes(table_of(np.zeros(500)).to_bytes())
    table.update({"x": np.zeros(500), "y": np.zeros(500)})
    [cell] = table.cells.values()
    assert len(np.unique(cell.kept.priorities)) == 1000


def test_pooled_cells_weigh_as_their_rows_do_and_give_more_than_one_cell_keeps():
    site = np.repeat([0, 1, 2], [40_000, 20_000, 1000])
    cells = table_of(site, site=site).cells.values()
    rows = pool_kept([cell.kept for cell in cells], 2000, 10**6)
    assert len(rows) > 2800
    assert (
        stats.chisquare(np.bincount(rows[:, 0].astype(int)), len(rows) * np.bincount(site) / len(site)).pvalue
        > 0.001
    )
