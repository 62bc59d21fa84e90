"""A caller's columns, in whatever form, as checked NumPy arrays."""

import sys
import warnings
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from copulastream.errors import CopulaStreamWarning, InvalidInputError, LimitExceededError
from copulastream.keys import Floats, Ints
from copulastream.state import MAX_ROWS

_FLOAT64 = np.dtype(np.float64)
_LAST_EXACT_INTEGER = 2**53


def as_floats(values: Any, name: str) -> Floats:
    """One column as float64, with NaN for what is missing. It may share the caller's memory."""
    if type(values) is np.ndarray and values.dtype is _FLOAT64 and values.ndim == 1:
        return values
    what = f"column {name!r}"
    array, missing = _unwrap(values, what)
    if _has_another_order(values):
        warnings.warn(
            f"{what} has ordered categories that do not rise, but its rows are ranked by value;"
            " to rank them in the categories' order, pass their codes",
            CopulaStreamWarning,
            stacklevel=3,
        )
    if _has_inexact_integers(array):
        warnings.warn(
            f"{what} has integers beyond 2**53, and neighbours among those become equal as float64; "
            "subtract an offset to keep them apart",
            CopulaStreamWarning,
            stacklevel=3,
        )
    try:
        floats = array.astype(np.float64, copy=False)
    except (OverflowError, ValueError) as error:
        raise InvalidInputError(f"{what} has a number that is no float64: {error}") from None
    return floats if missing is None else np.where(missing, np.nan, floats)


def as_weights(weights: Any, rows: int) -> Ints:
    """How often each of `rows` rows counts. One number stands for all of them."""
    array, missing = _unwrap(weights, "weights")
    if len(array) != rows and np.ndim(weights) != 0:
        raise InvalidInputError(f"there are {len(array):,} weights for {rows:,} rows")
    if missing is not None:
        raise InvalidInputError(f"the weight of row {int(np.argmax(missing))} is missing")
    if array.dtype == object:
        array = np.array(
            [min(max(each, -1), 2 * MAX_ROWS) if each == each else np.nan for each in array], float
        )
    counts = (array >= 0) & (np.floor(array) == array) if array.dtype.kind == "f" else array >= 0
    if not counts.all():
        row = int(np.argmin(counts))
        raise InvalidInputError(f"weights must be whole counts of 0 or more, but row {row} has {array[row]}")
    array = np.broadcast_to(array, rows)
    if array.sum(dtype=np.float64) > MAX_ROWS:
        raise LimitExceededError("the weights add up to more than 2**53, the most rows that a summary holds")
    return array.astype(np.int64)


def _unwrap(values: Any, what: str) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    """A flat array of numbers of any type, and where it only holds a filler for a missing one."""
    library = type(values).__module__.partition(".")[0]
    if library == "polars" and hasattr(values, "null_count") and hasattr(values, "dtype"):
        too_wide = str(values.dtype).endswith("Int128")  # Arrow has no such type.
        values, library = (values.to_list(), "builtins") if too_wide else (values.to_arrow(), "pyarrow")
    missing = None
    if library == "pyarrow" and hasattr(values, "null_count"):
        values, missing = _from_arrow(values, what)
    elif isinstance(values, np.ma.MaskedArray):
        values, missing = values.filled(0), np.ma.getmaskarray(values).ravel()
    elif library == "pandas" and getattr(getattr(values, "dtype", None), "kind", "O") in "iub":
        # NumPy would turn nullable integers into floats, and hide those that lose digits.
        missing = np.asarray(values.isna())
        kind = getattr(values.dtype, "numpy_dtype", None)
        values = values.to_numpy(dtype=kind, na_value=False if values.dtype.kind == "b" else 0)

    try:
        array = np.atleast_1d(values)
    except ValueError:
        raise InvalidInputError(f"{what} must be one flat sequence of numbers") from None
    if array.ndim != 1:
        raise InvalidInputError(f"{what} must be one flat sequence of numbers, not of shape {array.shape}")
    if isinstance(values, list | tuple) and (array.dtype.kind in "US" or _may_have_rounded(array)):
        array = np.array(values, dtype=object)
    if array.dtype == object:
        array, missing = _from_objects(array, what)
    elif array.dtype.kind not in "fiub" and len(array):
        raise InvalidInputError(f"{what} must hold numbers, not {array.dtype} such as {str(array[0])!r}")
    return array, missing if missing is not None and missing.any() else None


def _from_arrow(values: Any, what: str) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    import pyarrow as pa

    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    kind = values.type
    if pa.types.is_decimal(kind):
        # Through text, which rounds once; the direct cast can miss the nearest float.
        return values.cast(pa.string()).cast(pa.float64()).to_numpy(zero_copy_only=False), None
    if pa.types.is_null(kind) or pa.types.is_boolean(kind):
        values = values.cast(pa.float64())
    elif pa.types.is_integer(kind) and values.null_count:
        missing = values.is_null().to_numpy(zero_copy_only=False)
        return values.fill_null(0).to_numpy(zero_copy_only=False), missing
    elif not (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        raise InvalidInputError(f"{what} must hold numbers, not {kind}")
    return values.to_numpy(zero_copy_only=False), None


def _from_objects(array: NDArray[Any], what: str) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    not_available = getattr(sys.modules.get("pandas"), "NA", None)
    missing = np.array([each is None or each is not_available for each in array], dtype=bool)
    array = np.where(missing, 0, array)
    for row, each in enumerate(array):
        if not isinstance(each, Real | Decimal | np.bool_):
            raise InvalidInputError(f"{what} must hold numbers, but row {row} has {each!r:.60}")
    return array, missing


def _has_another_order(values: Any) -> bool:
    """Whether a column of numbers is an ordered categorical whose order is not that of the numbers."""
    if getattr(getattr(values, "dtype", None), "ordered", False):
        orders = [values.dtype.categories.tolist()]
    elif getattr(getattr(values, "type", None), "ordered", False):
        orders = [chunk.dictionary.drop_null().to_pylist() for chunk in getattr(values, "chunks", [values])]
    else:
        return False
    numbers = ([each for each in order if isinstance(each, Real | Decimal)] for order in orders)
    return any(order != sorted(order) for order in numbers)  # type: ignore[type-var]


def _may_have_rounded(array: NDArray[Any]) -> bool:
    """Whether NumPy may have rounded large integers in making floats of a mixed list."""
    return array.dtype.kind == "f" and bool((np.abs(array, dtype=np.float64) >= _LAST_EXACT_INTEGER).any())


def _has_inexact_integers(array: NDArray[Any]) -> bool:
    if array.dtype == object:
        return any(isinstance(each, Integral) and abs(int(each)) > _LAST_EXACT_INTEGER for each in array)
    if array.dtype.kind in "iu" and array.itemsize == 8 and len(array):
        return max(int(array.max()), -int(array.min())) > _LAST_EXACT_INTEGER
    return False
