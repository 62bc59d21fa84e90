"""Keys: float64 values as int64 in the same order.

A key is the float's bits read as sign and magnitude. Neighbouring floats have neighbouring
keys, −0.0 and 0.0 share the key 0, and short binary fractions have keys that end in zeros.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

MAGNITUDE = 0x7FFF_FFFF_FFFF_FFFF
INFINITY = 0x7FF0_0000_0000_0000
"""The key of +inf. Every value's key lies in [−INFINITY, INFINITY]."""
ROUND_BITS = 16
"""A key that ends in so many zeros is stored in about a byte. Any other is taken for a value of the data."""


def to_keys(values: ArrayLike) -> Ints:
    """The keys of `values`, none of which may be NaN."""
    bits = np.asarray(values, dtype=np.float64).view(np.int64)
    return np.where(bits < 0, -(bits & MAGNITUDE), bits)


def to_values(keys: ArrayLike) -> Floats:
    """The values of `keys`. The edge just below the key of −inf also gives −inf."""
    keys = np.asarray(keys, dtype=np.int64)
    return np.copysign(np.asarray(np.minimum(np.abs(keys), INFINITY)).view(np.float64), keys)


def is_round(edges: Ints) -> NDArray[np.bool_]:
    """Which edges are round keys, or lie just below one as the left edge of its atom does."""
    return (edges + (edges & 1)) & (2**ROUND_BITS - 1) == 0
