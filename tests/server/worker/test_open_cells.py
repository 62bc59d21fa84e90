import numpy as np
import pytest

from copulastream.cells.batch import Batch
from copulastream.cells.cell import Cell
from copulastream.cells.spec import Spec
from copulastream.codec.table import encode_cell
from copulastream_server.open_cells import OpenCell

SPEC = Spec.of(keep_rows=16)


@pytest.mark.parametrize("weighted", [(), (0,), (1, 3)])
def test_an_encoder_gives_the_bytes_of_its_moment_as_one_summary_would(weighted):
    rng = np.random.default_rng(1)
    open_cell, plain, moments = OpenCell(SPEC, None), Cell(SPEC), []
    for step, n in enumerate([3, 500, 70_000, 70_000, 10]):
        weights = rng.integers(1, 4, n) if step in weighted else None
        batch = Batch(tuple(rng.normal(size=(2, n))), weights=weights, salt=5)
        open_cell.add(batch)
        plain.update(batch)
        moments.append((open_cell.encoder(), encode_cell(plain)))
    assert [encode() == expected for encode, expected in moments] == [True] * 5


def test_a_small_cell_takes_little_more_than_its_rows():
    cell = OpenCell(SPEC, None)
    cell.add(Batch(tuple(np.random.default_rng(2).normal(size=(2, 1000)))))
    cell.encoder()()
    assert 16_000 < cell.nbytes < 18_000
