"""An update that is interrupted while it inserts, as by Ctrl-C in a notebook, adds no row."""

import numpy as np
import pytest

from copulastream import TableSummary
from copulastream.cells.accumulator import BATCH_ROWS
from copulastream.kernels import pair


def rows(size, sites, seed):
    x, y = np.random.default_rng(seed).integers(0, 30, (2, size))
    return {"x": x, "y": y, "site": np.arange(size) % sites}


@pytest.mark.parametrize(("sites", "loaded"), [(1, False), (1, True), (2, False)])
def test_an_interrupted_update_leaves_the_table_as_it_was(monkeypatch, sites, loaded):
    def started():
        table = TableSummary(by="site", keep_rows=8)
        for seed in range(3):
            table.update(rows(10, sites, seed), weights=2)
        return TableSummary.from_bytes(table.to_bytes()) if loaded else table

    table, untouched, grow = started(), started(), pair.grow
    turns = iter([True])

    def grow_once(*arguments):
        if not next(turns, False):
            raise KeyboardInterrupt
        return grow(*arguments)

    monkeypatch.setattr(pair, "grow", grow_once)
    monkeypatch.setattr("copulastream.parallel.cores", lambda: 1)
    with pytest.raises(KeyboardInterrupt):
        table.update(rows(2 * BATCH_ROWS, sites, 3), weights=3)

    assert (table.n, table.skipped) == (60, 0)
    for each in (table, untouched):
        each.update(rows(6, sites, 4))
    assert table.to_bytes() == untouched.to_bytes()
