"""Columns taken out of any table, and labels as coded text."""

from collections.abc import Iterable, Iterator, Mapping, Set
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from copulastream.cells.spec import unknown_name
from copulastream.errors import InvalidInputError


class Labels(NamedTuple):
    """A column of text: row i has names[codes[i]]. The names are distinct, and a missing label is ""."""

    codes: NDArray[np.int32]
    names: tuple[str, ...]

    @staticmethod
    def of(values: Any, name: str) -> "Labels":
        """Code a column. Numbers, dates and truth values become text, with 7 and 7.0 both "7"."""
        import pyarrow as pa

        if _holds_ranges(values):
            values = getattr(values, "array", values).astype("category").rename_categories(str)
        array = as_arrow(values, name)
        if array is not None and array.type == pa.uuid():
            array = pa.array([each and str(each) for each in array.to_pylist()], pa.string())
        if array is None:
            array = pa.array([_mixed_text(each, name) for each in values], pa.string())
        try:
            coded = array if pa.types.is_dictionary(array.type) else array.dictionary_encode()
            texts = _texts(coded.dictionary)
        except pa.ArrowException as error:
            raise InvalidInputError(f"the label {name!r} cannot be read as text: {error}") from None
        if coded.indices.null_count:
            texts.append("")
        codes = coded.indices.cast(pa.int32()).fill_null(len(texts) - 1).to_numpy()
        places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
        if len(places) < len(texts):
            codes = np.array([places[text] for text in texts], dtype=np.int32)[codes]
        return Labels(codes, tuple(places))


def take_columns(table: Any, names: Iterable[str]) -> dict[str, Any]:
    """The named columns of a mapping, a data frame, an Arrow table or a structured array."""
    if isinstance(table, Mapping):
        present = list(table)
    elif hasattr(table, "collect"):
        raise InvalidInputError(
            f"a {type(table).__name__} holds no rows yet; collect it, or pass its batches"
        )
    elif hasattr(table, "column_names"):
        present = list(table.column_names)
    elif hasattr(table, "columns") and hasattr(table, "__getitem__"):
        present = list(table.columns)
    elif isinstance(table, np.ndarray) and table.dtype.names:
        present = list(table.dtype.names)
    else:
        raise InvalidInputError(
            f"a table is a mapping of columns, a data frame or an Arrow table, not {type(table).__name__}"
        )
    columns = {}
    for name in names:
        if name not in present:
            raise unknown_name("column", name, present)
        if present.count(name) > 1:
            raise InvalidInputError(f"the table has {present.count(name)} columns called {name!r}")
        column = table[name]
        if isinstance(column, Set | Mapping | Iterator):
            raise InvalidInputError(
                f"the column {name!r} must be a list or an array, not {type(column).__name__}"
            )
        columns[name] = (
            column if hasattr(column, "__len__") and not isinstance(column, str | bytes) else [column]
        )
    return columns


def as_arrow(values: Any, name: str) -> Any:
    """A column as one Arrow array, or None if its values are of mixed types."""
    import pyarrow as pa

    if getattr(values, "ndim", 1) != 1:
        raise InvalidInputError(f"the column {name!r} must have one dimension, not {values.ndim}")
    if hasattr(values, "to_arrow"):
        values = values.to_arrow()
    if isinstance(values, np.ndarray) and values.dtype.kind == "M" and values.dtype != "datetime64[D]":
        values = values.astype("datetime64[s]")
    try:
        array = (
            values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values, from_pandas=True)
        )
    except (pa.ArrowException, OverflowError, TypeError, UnicodeError):
        return None
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _holds_ranges(values: Any) -> bool:
    """Whether a column holds pandas' periods or intervals, which Arrow cannot write as text."""
    kind = getattr(values, "dtype", None)
    if type(kind).__name__ == "CategoricalDtype":
        kind = values.dtype.categories.dtype
    return type(kind).__name__ in ("PeriodDtype", "IntervalDtype")


def _texts(array: Any) -> list[str]:
    import pyarrow as pa

    if pa.types.is_floating(array.type):
        return [
            _float_text(*each) for each in zip(array.to_pylist(), _texts(array.cast("string")), strict=True)
        ]
    return [text or "" for text in array.cast(pa.large_string()).to_pylist()]


def _float_text(value: float | None, shortest: str) -> str:
    # A data frame turns whole numbers into floats as soon as one of them is missing.
    if value is None or value != value:
        return ""
    return str(int(value)) if abs(value) <= 2**53 and value == int(value) else shortest


def _mixed_text(value: Any, name: str) -> str:
    array = as_arrow([value], name)
    if array is not None:
        return Labels.of(array, name).names[0]
    if isinstance(value, str):
        raise InvalidInputError(f"a value of the label {name!r} is not valid Unicode: {value!r}")
    return str(value)
