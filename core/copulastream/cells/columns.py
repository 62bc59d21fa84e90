"""Columns taken out of any table, and labels as coded text."""

import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from copulastream.cells.labels import TypedLabel
from copulastream.cells.spec import unknown_name
from copulastream.errors import CopulaStreamWarning, InvalidInputError


class Labels(NamedTuple):
    """A column of text: row i has names[codes[i]]. The names are distinct, and a missing label is ""."""

    codes: NDArray[np.int32]
    names: tuple[str, ...]

    @staticmethod
    def of(values: Any, name: str) -> "Labels":
        """Code a column. Numbers, dates and truth values become text, with 7 and 7.0 both "7"."""
        import pyarrow as pa

        if isinstance(values, Labels):
            return values
        if _holds_ranges(values):
            values = getattr(values, "array", values).astype("category").rename_categories(str)
        array = as_arrow(values, name)
        if array is not None and array.type == pa.uuid():
            array = pa.array([each and str(each) for each in array.to_pylist()], pa.string())
        if array is None:
            return Labels.listed([_mixed_text(each, name) for each in values])
        try:
            coded = array if pa.types.is_dictionary(array.type) else array.dictionary_encode()
            texts = _texts(coded.dictionary)
        except pa.ArrowException as error:
            raise InvalidInputError(f"the label {name!r} cannot be read as text: {error}") from None
        if coded.indices.null_count:
            texts.append("")
        codes = coded.indices.cast(pa.int32()).fill_null(len(texts) - 1).to_numpy()
        return Labels.coded(codes, texts)

    @staticmethod
    def coded(codes: NDArray[np.int32], texts: Sequence[str]) -> "Labels":
        """The column in which row i has texts[codes[i]], where the texts need not be distinct."""
        places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
        if len(places) < len(texts):
            codes = np.array([places[text] for text in texts], dtype=np.int32)[codes]
        return Labels(codes, tuple(places))

    @staticmethod
    def listed(texts: Sequence[str]) -> "Labels":
        """The column with one text for each row."""
        return Labels.coded(np.arange(len(texts), dtype=np.int32), texts)


def column_names(table: Any) -> list[Any]:
    """The names in a mapping, a data frame, an Arrow table or a structured array."""
    if isinstance(table, Mapping):
        return list(table)
    if hasattr(table, "collect"):
        raise InvalidInputError(
            f"a {type(table).__name__} holds no rows yet; collect it, or pass its batches"
        )
    if hasattr(table, "column_names"):
        return list(table.column_names)
    if hasattr(table, "columns") and hasattr(table, "__getitem__"):
        return list(table.columns)
    if isinstance(table, np.ndarray) and table.dtype.names:
        return list(table.dtype.names)
    raise InvalidInputError(
        f"a table is a mapping of columns, a data frame, an Arrow table or stream, not {type(table).__name__}"
    )


def time_parts(time: str) -> tuple[str, ...]:
    """The columns of a time such as "YY,MM,DD". They are used where no column has that whole name."""
    return tuple(part.strip() for part in time.split(","))


def source_columns(names: Iterable[str], present: Collection[Any]) -> list[str]:
    """Which of the `present` columns hold `names`, which may be paths into structs or times in parts."""
    sources = []
    for name in names:
        for part in (name,) if name in present else time_parts(name):
            roots = (each for each in present if part.startswith(f"{each}."))
            if (source := part if part in present else next(roots, None)) is None:
                raise unknown_name("column", part, present)
            sources.append(source)
    return list(dict.fromkeys(sources))


def take_columns(table: Any, names: Iterable[str]) -> dict[str, Any]:
    """The named columns. A name may also be a path into a struct, or a level of a pandas index."""
    present = column_names(table)
    columns = {}
    for name in names:
        if present.count(name) > 1:
            raise InvalidInputError(f"the table has {present.count(name)} columns called {name!r}")
        column = table[name] if name in present else _inner_column(table, name, present)
        if isinstance(column, Set | Mapping | Iterator):
            raise InvalidInputError(
                f"the column {name!r} must be a list or an array, not {type(column).__name__}"
            )
        columns[name] = (
            column if hasattr(column, "__len__") and not isinstance(column, str | bytes) else [column]
        )
    return columns


def _inner_column(table: Any, name: str, present: list[Any]) -> Any:
    import pyarrow as pa

    levels = []
    if is_instance(table, "pandas", "DataFrame"):
        # An index without a name is called "index", as `reset_index` would call it.
        levels = [level or "index" for level in table.index.names]
        if levels.count(name) == 1:
            return table.index.get_level_values(levels.index(name))
        if levels == ["index"] and table.index.dtype.kind != "M":
            levels = []
    for root in (each for each in present if isinstance(each, str) and name.startswith(f"{each}.")):
        array = as_arrow(table[root], root)
        if array is not None and pa.types.is_struct(array.type):
            fields = pa.table({root: array}).flatten()
            return take_columns(fields, [name])[name]
    raise unknown_name("column", name, present + levels)


def is_instance(value: Any, module: str, *classes: str) -> bool:
    """Whether `value` is of one of these classes of a library, without importing that library."""
    return isinstance(value, tuple(getattr(sys.modules.get(module), name, ()) for name in classes))


def warn_of_other_indexes(columns: Mapping[str, Any]) -> None:
    """Warn of pandas series that pandas would pair by their indexes, where we pair by position."""
    kind = getattr(sys.modules.get("pandas"), "Series", ())
    series = [(name, each) for name, each in columns.items() if isinstance(each, kind)]
    for name, each in series[1:]:
        first_name, first = series[0]
        if len(each) == len(first) and not each.index.equals(first.index):
            warnings.warn(
                f"{first_name!r} and {name!r} have different indexes, but their rows are paired by position;"
                " to pair them by index, put them in one data frame",
                CopulaStreamWarning,
                stacklevel=4,
            )
            return


def plain_array(values: Any) -> Any:
    """An Arrow array without dictionary coding, and with any kind of text as plain strings."""
    import pyarrow as pa

    if pa.types.is_dictionary(values.type):
        # Values first, since Arrow cannot decode a dictionary of the string views that Polars writes.
        return plain_array(values.dictionary).take(values.indices)
    is_text = pa.types.is_large_string(values.type) or pa.types.is_string_view(values.type)
    return values.cast(pa.string()) if is_text or pa.types.is_binary(values.type) else values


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
    texts = [text or "" for text in array.cast(pa.large_string()).to_pylist()]
    is_typed = (
        pa.types.is_decimal(array.type) or pa.types.is_timestamp(array.type) or pa.types.is_time(array.type)
    )
    return list(map(TypedLabel, texts)) if is_typed else texts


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
