"""Summaries that differ in columns, pairs, labels or accuracy, brought under one spec."""

import numpy as np
import pytest

from copulastream import IncompatibleSummaryError, InvalidInputError, TableSummary
from copulastream.cells.batch import Batch
from copulastream.cells.spec import Spec
from copulastream.cells.widening import altered, extends, widen_batch, widen_cell, widen_key
from copulastream.v1 import summary_pb2
from tests.support.commands import succeed
from tests.support.ranks import assert_true_to_rows


def rows_of(rng, size):
    values = rng.normal(size=(3, size)).cumsum(axis=0)
    values[rng.random(values.shape) < 0.1] = np.nan
    return dict(zip("abc", values, strict=True), k=rng.choice(["p", "q"], size))


def table_of(rows, columns, **settings):
    table = TableSummary(tuple(columns), **settings)
    table.update(rows)
    return table


@pytest.mark.parametrize("size", [50, 5000])
@pytest.mark.parametrize("hold_rows", [False, True])
def test_history_answers_for_the_pairs_that_it_has(size, hold_rows):
    rng, settings = np.random.default_rng(size), {"keep_rows": 8, "hold_rows": hold_rows}
    early, late = rows_of(rng, size), rows_of(rng, 300)
    parts = [table_of(early, "ab", **settings), table_of(late, "abc", pairs="all", by="k", **settings)]
    with pytest.raises(IncompatibleSummaryError, match=r"columns.*widen=True"):
        TableSummary.merge(parts)
    merged = TableSummary.from_bytes(TableSummary.merge(parts, widen=True).to_bytes())
    assert merged.spec == parts[1].spec
    assert {group: each.n for group, each in merged.groups("k").items()}[""] == parts[0].n
    both = {name: np.concatenate([early[name], late[name]]) for name in "ab"}
    assert_true_to_rows(merged.pair("a", "b").state, both["a"], both["b"])
    assert_true_to_rows(merged.pair("a", "c").state, both["a"], np.append(np.full(size, np.nan), late["c"]))


def test_a_new_pair_gets_the_rows_that_are_still_held():
    rows = rows_of(np.random.default_rng(0), 200)
    table = table_of(rows, "abc", keep_rows=8)
    wide = altered(table.spec, add_pairs=[("c", "a")])
    for source, seen in (table, rows["a"]), (table.folded(), np.full(200, np.nan)):
        [cell] = (widen_cell(each, wide) for each in source.cells.values())
        cell.check_counts()
        assert_true_to_rows(cell.state(wide.find_pair("a", "c")[0]), seen, rows["c"])
        assert len(cell.kept.rows) == 8 and (cell.n > table.n) == (source is table)


def test_earlier_summaries_keep_their_looser_accuracy():
    rng = np.random.default_rng(0)
    early, late = rows_of(rng, 4000), rows_of(rng, 4000) | {"k": ["r"] * 4000}
    table = table_of(early, "ab", by="k", epsilon=0.1, hold_rows=False)
    tight = altered(table.spec, epsilon=0.01)
    table = TableSummary.from_cells(tight, {key: widen_cell(c, tight) for key, c in table.cells.items()})
    table.update(late)
    loaded = TableSummary.from_bytes(table.to_bytes())
    assert [each.pair().accuracy.epsilon for each in (loaded, loaded.select({"k": "r"}))] == [0.1, 0.01]
    assert_true_to_rows(loaded.pair().state, *(np.append(early[name], late[name]) for name in "ab"))
    versions = [summary_pb2.Envelope.FromString(each.to_bytes()).version for each in (table, table.folded())]
    assert (versions, table.folded().spec.accuracy.epsilon) == ([2, 1], 0.1)


@pytest.mark.parametrize(("pairs", "columns"), [("adjacent", "ab"), ("adjacent", "abc"), ("all", "abc")])
def test_new_columns_are_paired_as_the_others_are(pairs, columns):
    spec = Spec.of(tuple(columns), pairs=pairs)
    wide = altered(spec, add_columns=["y", "z"], add_by=["k"])
    assert wide == Spec.of((*columns, "y", "z"), pairs=pairs, by="k") == altered(wide, add_columns=["z"])
    assert extends(wide, spec) and not extends(spec, wide)
    batch = widen_batch(Batch.of(spec, dict.fromkeys(columns, (1.0, 2.0))), spec, wide)
    batch.check(wide)
    assert np.isnan(batch.values[-1]).all() and batch.labels[0].names == ("",)
    assert widen_key(next(iter(table_of({"a": [1], "b": [1]}, "ab").cells)), spec, wide).labels == ("",)


def test_what_cannot_be_widened_is_named():
    rows = rows_of(np.random.default_rng(0), 10) | {"t": np.full(10, np.datetime64("2024-01-01"))}
    plain = table_of(rows, "ab")
    for other, cause in (
        (table_of(rows, "ba"), "same order"),
        (table_of(rows, "ab", time="t", window="1d"), "window"),
    ):
        with pytest.raises(IncompatibleSummaryError, match=cause):
            TableSummary.merge([plain, other], widen=True)
    with pytest.raises(InvalidInputError, match="no column 'z'"):
        altered(plain.spec, add_pairs=[("a", "z")])


def test_the_command_widens_on_request(tmp_path):
    rows = rows_of(np.random.default_rng(0), 100)
    for columns in "ab", "bc":
        table_of(rows, columns).save(tmp_path / columns)
    succeed("merge", tmp_path / "ab", tmp_path / "bc", "--widen", "-o", tmp_path / "both")
    assert TableSummary.load(tmp_path / "both").pairs == (("a", "b"), ("b", "c"))
