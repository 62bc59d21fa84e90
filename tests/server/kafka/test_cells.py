import numpy as np
import pytest

from copulastream import TableSummary
from copulastream.cells.batch import Batch
from copulastream.cells.cell import Cell
from copulastream.cells.spec import Spec
from copulastream.codec.table import decode_cell
from copulastream_server.kafka import cells as module
from copulastream_server.kafka.cells import PartitionCells
from tests.support.workers import assert_holds, some_rows


@pytest.mark.parametrize("pushes_rows", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_what_is_pushed_adds_up_to_the_rows_however_they_come(monkeypatch, seed, pushes_rows):
    monkeypatch.setattr(module, "BATCH_ROWS", 3000)
    monkeypatch.setattr(module, "_STAGE_BYTES", 20_000)
    rng, spec = np.random.default_rng(seed), Spec.of(by="g", hold_rows=pushes_rows)
    table = some_rows(40_000, seed) | {"g": rng.choice(list("abc"), 40_000, p=[0.9, 0.09, 0.01])}
    weights = rng.integers(1, 4, 40_000)
    cells, held, offset, pushed, kinds = PartitionCells(spec), {}, 0, 0, set()
    cells.pushes_rows = pushes_rows
    for step in range(30):
        for size in rng.choice([1, 10, 300, 2500], rng.integers(1, 3), p=[0.4, 0.3, 0.2, 0.1]):
            part, offset = slice(offset, offset + size), offset + int(size)
            rows = {name: column[part] for name, column in table.items()}
            cells.add(iter([Batch.of(spec, rows, weights[part])]), offset)
        cells.store(offset)
        if rng.random() < 0.2:
            cells.release_memory()
        if step < 29 and rng.random() < 0.3:
            continue  # The aggregator is away.
        for parcel in cells.changed(pushed, offset=offset, increments=pushes_rows and rng.random() < 0.8):
            cell = decode_cell(parcel.summary, spec)
            assert pushes_rows or not cell.held
            held[parcel.key] = Cell.merge([held[parcel.key], cell]) if parcel.base else cell
            assert parcel.base in (0, pushed) and held[parcel.key].n == parcel.rows
            kinds.add(bool(parcel.base))
        pushed = offset
    cells.close()

    assert kinds == {False, pushes_rows}
    for label, group in TableSummary.from_cells(spec, held).groups("g").items():
        rows = np.flatnonzero(table["g"][:offset] == label)
        assert_holds(group.pair(), table["x"][rows], table["y"][rows], weights[rows])
