"""Reading files to the end, for the tests of the reader."""

import numpy as np
import pyarrow as pa

from copulastream.readers.reader import Reader
from copulastream.readers.request import ReadOptions, Wanted

XY = Wanted(("x", "y"))


def read(paths, wanted=XY, **options):
    """Each column as a list, with None for NaN, and the reader's account."""
    reader = Reader(paths if isinstance(paths, list) else [paths], wanted, ReadOptions(**options))
    columns = {name: [] for name in wanted.names}
    for block in reader.blocks():
        for name, values in block.items():
            if isinstance(values, pa.Array):
                columns[name] += values.to_pylist()
            else:
                columns[name] += [None if np.isnan(each) else each for each in values.tolist()]
    return columns, reader.account
