"""A caller's values and weights, which may also be text, as they are in a file or in a Kafka record."""

from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from copulastream.cells.columns import as_arrow, plain_array, warn_of_other_indexes
from copulastream.errors import InvalidInputError
from copulastream.inputs import as_floats, as_weights
from copulastream.keys import Floats, Ints

_FLOAT64 = np.dtype(np.float64)


def as_values(values: Any, name: str) -> Floats:
    """One column as float64, with NaN for what is missing. It may share the caller's memory."""
    try:
        return as_floats(values, name)
    except InvalidInputError as error:
        refusal = error
    return _from_text(values, name, refusal)


def as_counts(weights: Any, rows: int) -> Ints:
    """How often each of `rows` rows counts. One number stands for all of them."""
    try:
        return as_weights(weights, rows)
    except InvalidInputError as error:
        refusal = error
    return as_weights(_from_text(weights, "weights", refusal), rows)


def as_pair(x: Any, y: Any, weights: Any, names: tuple[str, str]) -> tuple[Floats, Floats, Ints | None]:
    """The checked rows of a summary of one pair."""
    # For a few plain rows at a time, the checks further down would take longer than the rows themselves.
    plain = type(x) is type(y) is np.ndarray and x.dtype is y.dtype is _FLOAT64 and x.ndim == y.ndim == 1
    if plain and weights is None and len(x) == len(y):
        return x, y, None
    first, second = names
    warn_of_other_indexes({first: x, second: y, "weights": weights})
    x, y = as_values(x, first), as_values(y, second)
    if len(x) != len(y):
        raise InvalidInputError(f"column {first!r} has {len(x):,} rows, but {second!r} has {len(y):,}")
    return x, y, None if weights is None else as_counts(weights, len(x))


def _from_text(values: Any, name: str, refusal: InvalidInputError) -> Floats:
    """The numbers in a column that holds text. If it holds none, `refusal` says what is wrong with it."""
    import pyarrow as pa

    from copulastream.cells.convert.numbers import markless, numbers_from_text

    def written(value: Any) -> str | None:
        if isinstance(value, Real | Decimal | np.bool_):
            return markless(repr(float(as_floats([value], name)[0])))
        return None if value is None or type(value).__name__ == "NAType" else str(value)

    if isinstance(values, str | bytes) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) != 1:
        raise refusal
    if (array := as_arrow(values, name)) is None and any(isinstance(each, str) for each in values):
        array = as_arrow(list(map(written, values)), name)
    if (
        array is None
        or pa.types.is_binary(array.type)
        or not pa.types.is_string((text := plain_array(array)).type)
    ):
        raise refusal
    return numbers_from_text(text, name)
