import numpy as np
import pytest

from copulastream import CorruptSummaryError, TableSummary
from copulastream.codec.bulk import decode_trusted_cells
from copulastream.codec.table import decode_cell, encode_cell


def test_cells_of_every_form_decode_together_as_they_do_alone():
    rng, table = np.random.default_rng(0), TableSummary(by="group")
    kinds = [
        lambda n: rng.normal(size=n),
        lambda n: rng.normal(size=n).round(2),
        lambda n: rng.choice([np.pi, np.e, np.inf], size=n),
        lambda n: np.where(rng.random(n) < 0.3, np.nan, rng.integers(1000, size=n)),
        lambda n: np.full(n, 7.0),
    ]
    for group in range(120):
        n = int(rng.choice([1, 2, 30, 200, 5000], p=[0.2, 0.2, 0.3, 0.28, 0.02]))
        x, y = (kinds[at](n) for at in rng.integers(len(kinds), size=2))
        weights = rng.integers(1, 4, size=n) if group % 10 == 0 else None
        table.update({"x": x, "y": y, "group": [f"g{group}"] * n}, weights)
    encoded = [encode_cell(cell) for cell in table.cells.values()]
    for data, cell in zip(encoded, decode_trusted_cells(encoded, table.spec), strict=True):
        assert encode_cell(cell) == data
        assert np.array_equal(cell.rows.values, decode_cell(data, table.spec).rows.values, equal_nan=True)
    with pytest.raises(CorruptSummaryError):
        decode_trusted_cells([*encoded, encoded[0][:-8] + bytes(8)], table.spec)
