"""Looking through a column, which an insert only does where the answer is in doubt."""

import numpy as np

from copulastream.kernels.jit import GIVEN_FLOATS, kernel
from copulastream.keys import Floats


@kernel(GIVEN_FLOATS)
def scan(values: Floats) -> tuple[int, int]:
    """Count the missing values, and those that are present but not whole numbers."""
    missing = broken = 0
    for row in range(len(values)):
        value = values[row]
        missing += value != value
        broken += np.floor(value) < value
    return missing, broken
