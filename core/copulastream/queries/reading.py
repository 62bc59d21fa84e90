"""Two ways to read the same tables, so that one formula serves arrays and single numbers.

NumPy spends a microsecond on any call, which is the whole cost of a scalar query. Lists, memory
views and `bisect` do each step twenty times faster, and give the same bits.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np


class Reading(NamedTuple):
    hold: Callable[[Any], Any]
    """Turns an array into what the formula indexes."""
    count_below: Callable[[Any, Any], Any]
    count_through: Callable[[Any, Any], Any]
    most: Callable[..., Any]
    least: Callable[..., Any]


SCALARS = Reading(
    lambda array: array.tolist() if array.ndim == 1 else memoryview(array),
    bisect_left,
    bisect_right,
    max,
    min,
)
ARRAYS = Reading(
    np.asarray,
    partial(np.searchsorted, side="left"),
    partial(np.searchsorted, side="right"),
    lambda *terms: reduce(np.maximum, terms),
    lambda *terms: reduce(np.minimum, terms),
)


def bilinear(table: Any, i: Any, f: Any, j: Any, g: Any) -> Any:
    """`table` read at row i + f and column j + g."""
    near, far = table[i, j], table[i + 1, j]
    near = near + g * (table[i, j + 1] - near)
    return near + f * (far + g * (table[i + 1, j + 1] - far) - near)
