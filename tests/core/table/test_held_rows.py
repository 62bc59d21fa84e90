"""Cells that hold rows as they came: when they do, and that no row is lost or changed on the way."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from copulastream import CopulaSummary, InvalidInputError, TableSummary, exact
from copulastream.accuracy import Accuracy
from copulastream.cells.batch import Batch
from copulastream.cells.cell import Cell
from copulastream.cells.holding import free_rows
from copulastream.cells.spec import Spec
from copulastream.codec.table import decode_cell, encode_cell
from copulastream.invariants import check
from copulastream.packing.rows import decode_rows, encode_rows
from copulastream.rows import PairRows, Rows
from copulastream.sorting import state_of_rows
from copulastream.v1 import summary_pb2
from tests.support.exact import Exact
from tests.support.ranks import assert_true_to_rows
from tests.support.streams import STREAMS, batches_of, cuts, gaussian

ABC = ("a", "b", "c")
ODD_VALUES = [np.nan, np.inf, -np.inf, 5e-324, 1.7e308, -(2.0**53), 2.0**51 + 1, 1e-13, 0.1 + 0.2]


def version_of(data):
    return summary_pb2.Envelope.FromString(data).version


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("stream", STREAMS)
def test_a_sorted_state_keeps_the_invariant_with_exact_counts(stream, seed):
    rng = np.random.default_rng([seed, len(stream)])
    x, y = STREAMS[stream](rng, int(rng.choice([1, 2, 30, 700, 4000])))
    weights = rng.choice([1, 2, 50], len(x)) if seed % 2 else None
    accuracy = Accuracy(rng.choice([0.01, 0.05, 0.2]), [None, 0.1, 0.5][seed % 3])
    state = state_of_rows(PairRows(x, y, weights).complete(), accuracy)
    check(state)
    x, y, weights = PairRows(x, y, weights).complete()
    assert_true_to_rows(state, *(np.repeat(each, 1 if weights is None else weights) for each in (x, y)))
    assert all(np.array_equal(each.lo, each.hi) for each in (state.x, state.y, state.strips))


@pytest.mark.parametrize("size", [1, 8, 9, 300, 3000])
@pytest.mark.parametrize("seed", range(6))
def test_packed_rows_lose_nothing(seed, size):
    rng = np.random.default_rng([seed, size])
    plain = rng.normal(size=size) * 10.0 ** rng.integers(-3, 9)
    columns = [plain, *(plain.round(k) for k in (-2, 0, 2, 7)), np.sin(rng.integers(5, size=size))]
    values = np.array([*columns, plain.astype(np.float32), np.full(size, np.nan), np.zeros(size)])
    for column in values[:-2] if seed else ():
        column[rng.integers(size, size=seed % 3)] = rng.choice(ODD_VALUES if seed > 2 else [np.nan])
    weights = rng.choice([1, 3, 2**40], size) if seed % 2 else None
    decoded = decode_rows(encode_rows(Rows(values, weights)), len(values))
    np.testing.assert_array_equal(decoded.values, values)
    np.testing.assert_array_equal(decoded.weights, weights)


def test_decimals_and_repeats_take_few_bytes():
    rng = np.random.default_rng(0)
    for column in (rng.integers(200, size=5000) / 100, np.sin(rng.integers(200, size=5000))):
        assert encode_rows(Rows(column[None])).ByteSize() < 1.5 * len(column)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("stream", STREAMS)
def test_tau_and_rho_of_held_rows_are_scipys(stream, seed):
    rng = np.random.default_rng([seed, len(stream)])
    x, y = STREAMS[stream](rng, [1, 2, 5, 40, 257, 1000, 3000, 70_000][seed])
    x = np.where(rng.random(len(x)) < seed % 2 / 10, np.nan, x)
    weights = rng.integers(1, 4, len(x)) if seed % 3 == 0 else None
    ranked = exact.ranked_columns(PairRows(x, y, weights))
    x, y = (np.repeat(each, 1 if weights is None else weights) for each in (x, y))
    x, y, _ = PairRows(x, y).complete()
    for ours, theirs in ((exact.kendall_tau, stats.kendalltau), (exact.spearman_rho, stats.spearmanr)):
        answer = ours(*ranked)
        if len(x) == 0:
            assert answer is None
        elif min(len(set(x)), len(set(y))) == 1:
            assert np.isnan(answer).all()
        else:
            assert answer[1] <= theirs(x, y).statistic <= answer[2] <= answer[1] + 1e-12


@pytest.mark.parametrize("seed", range(12))
def test_bounds_hold_through_any_mix_of_held_rows_and_summaries(seed):
    """Parts of a table with gaps and weights are updated, stored, sent as increments and merged."""
    rng, size = np.random.default_rng(seed), 3000
    values = rng.normal(size=(3, size)).cumsum(axis=0).round(rng.choice([0, 1, 15]))
    values[rng.random(values.shape) < 0.05] = np.nan
    labels, weights = rng.choice(list("pqr"), size, p=[0.9, 0.09, 0.01]), rng.choice([0, 1, 1, 1, 3], size)
    parts = []
    for part in cuts(rng, size, 4):
        table = TableSummary(ABC, pairs="all", by="k", epsilon=0.2, keep_rows=8 * (seed % 2))
        for piece in cuts(rng, part.stop - part.start, 3):
            rows = dict(zip(ABC, values[:, part][:, piece], strict=True), k=labels[part][piece])
            with batches_of(400):
                table.update(rows, weights[part][piece])
            if rng.random() < 0.5:
                table = TableSummary.from_bytes(table.to_bytes())
        cells = {key: decode_cell(encode_cell(cell), table.spec) for key, cell in table.cells.items()}
        parts.append(TableSummary.from_cells(table.spec, cells))
    merged = TableSummary.merge(parts)
    merged.validate()
    assert {bool(cell.has_folded) for cell in merged.cells.values()} == {True, False}
    present = ~np.isnan(values)
    assert (merged.n, merged.n + merged.skipped) == (weights[present.sum(axis=0) >= 2].sum(), weights.sum())
    for table, chosen in ((merged, weights), (merged.select({"k": "r"}), weights * (labels == "r"))):
        for i, j in merged.spec.pair_positions:
            x, y = values[i].repeat(chosen), values[j].repeat(chosen)
            pair = table.pair(ABC[i], ABC[j])
            assert_true_to_rows(pair.state, x, y)
            assert (pair.n, pair.skipped) == (pair.state.n, pair.state.skipped)
            tau = pair.kendall_tau()
            assert tau.lower <= Exact(x, y).tau() <= tau.upper


def test_rows_are_held_only_while_they_are_the_smaller_form():
    rng = np.random.default_rng(0)
    few, many, wide = CopulaSummary(), CopulaSummary(), TableSummary(list("abcdefgh"), pairs="all")
    few.update(*gaussian(rng, 500))
    many.update(*gaussian(rng, 9000))
    wide.update(dict(zip(wide.columns, rng.normal(size=(8, 9000)), strict=True)))
    assert (few.holds_rows, many.holds_rows, wide.holds_rows) == (True, False, True)
    assert wide.rows.size == 9000 > free_rows(wide.spec) and many.rows is None
    assert not CopulaSummary.from_bytes(wide.pair("a", "b").to_bytes()).holds_rows


@pytest.mark.slow
def test_a_few_rows_at_a_time_do_not_bloat_a_stored_summary():
    x, y = gaussian(np.random.default_rng(0), 40_000)
    stored, at_once = CopulaSummary(), CopulaSummary()
    at_once.update(x, y)
    stored.update(x[:30_000], y[:30_000])
    for at in range(30_000, len(x), 100):
        stored = CopulaSummary.from_bytes(stored.to_bytes())
        stored.update(x[at : at + 100], y[at : at + 100])
    assert stored.n == len(x) and len(stored.to_bytes()) < 1.6 * len(at_once.to_bytes())


def test_a_merge_holds_rows_only_if_all_its_inputs_allow_it():
    x, y = gaussian(np.random.default_rng(0), 50)
    holding, folding = CopulaSummary(), CopulaSummary(hold_rows=False)
    for summary in holding, folding:
        summary.update(x, y)
    assert (version_of(holding.to_bytes()), version_of(folding.to_bytes())) == (2, 1)
    for kind in CopulaSummary, TableSummary:
        assert kind.merge([holding, holding]).holds_rows
        mixed = kind.from_bytes(kind.merge([holding, folding]).to_bytes())
        assert (mixed.n, mixed.holds_rows) == (100, False)
        mixed.update(*([x, y] if kind is CopulaSummary else [{"x": x, "y": y}]))
        assert not mixed.holds_rows
    with pytest.raises(InvalidInputError, match="hold_rows must be True or False"):
        TableSummary(hold_rows="no")


def test_kept_rows_count_as_rows_inside():
    table = TableSummary(keep_rows=4, hold_rows=False)
    assert not table.holds_rows
    table.update({"x": [1, 2], "y": [3, 4]})
    assert table.holds_rows and table.rows is None


def test_an_increment_adds_its_rows_and_is_small():
    spec, rng = Spec.of(ABC, pairs="all"), np.random.default_rng(0)
    base = Cell(spec)
    base.update(Batch(tuple(rng.normal(size=(3, 30_000)))))
    data = encode_cell(Cell.of_rows(spec, Batch(tuple(rng.normal(size=(3, 1))))))
    joined = Cell.merge([base, decode_cell(data, spec)])
    assert len(data) < 100 and (joined.n, joined.held) == (30_001, 1)
    assert all(ours is theirs for ours, theirs in zip(joined.summaries, base.summaries, strict=True))


@pytest.mark.slow
def test_a_small_file_is_summarized_and_described_without_the_compiler(tmp_path):
    values = np.random.default_rng(0).normal(size=(20_000, 3))
    np.savetxt(tmp_path / "a.csv", values, delimiter=",", header="a,b,c", comments="")
    program = """
import sys
from copulastream_cli.main import run
assert run(["summarize", "a.csv", "--columns", "a,b,c", "-o", "a.copula"]) == 0
assert run(["describe", "a.copula"]) == 0
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
