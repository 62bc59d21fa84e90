"""Numbers written with either decimal mark, and with or without thousands separators."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from copulastream.readers.guess import Reading, is_null, matches

MARKS = {".": "decimal points", ",": "decimal commas"}
LAST_EXACT_INTEGER = 2**53

_GAPS = " '’_\u00a0\u2009\u202f"
_ENOUGH_GROUPED = 10


def read_numbers(text: pa.Array, mark: str) -> Reading:
    """Trimmed cells, null where missing, with `mark` as the decimal mark and the other between thousands."""
    other = "," if mark == "." else "."
    thousands = f"[{other}{_GAPS}]"
    # In India, groups above the first thousand have two digits.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+|[1-9]\d?(?:{thousands}\d\d)+{thousands}\d{{3}}"
    point = re.escape(mark)
    number = rf"(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:e[-+]?\d+)?"
    present = text.buffers()[2].to_pybytes() if text.buffers()[2] else b""
    if b"(" in present or pc.ends_with(text, "-").true_count:
        # Accountants write a loss as (12.5) or 12.5-.
        text = pc.replace_substring_regex(text, r"^(?:\((\d.*)\)|(\d.*)-)$", r"-\1\2")
    fits = matches(text, rf"[-+−]?(?:{number}|inf|infinity|nan)")

    missing = is_null(text)
    text = text if (fits | missing).all() else pc.if_else(fits, text, None)
    for old, new in (*((each, "") for each in other + _GAPS), (",", "."), ("−", "-")):
        if old.encode() in present:
            text = pc.replace_substring(text, old, new)
    return Reading(text.cast(pa.float64()).to_numpy(zero_copy_only=False), fits | missing)


def shows_grouping(text: pa.Array, mark: str) -> bool:
    """Whether a column's `mark` stands between thousands, though each cell such as 1.400 could be a fraction.

    A writer that pads 1.4 to 1.400 would also pad 227, so a column that has both is one of whole numbers.
    """
    grouped = rf"[-+−]?\d+{re.escape(mark)}"
    return bool(
        matches(text, grouped + r"\d{3}").sum() >= _ENOUGH_GROUPED
        and matches(text, grouped + r"\d\d0").any()
        and matches(text, r"[-+−]?[1-9]\d\d").any()
    )


def is_plain(numbers: pa.ChunkedArray) -> bool:
    """Whether parsed numbers are small enough that no whole number among them can have been rounded."""
    sizes = np.abs(numbers.to_numpy())
    return bool(np.isinf(sizes[sizes >= LAST_EXACT_INTEGER]).all())


def has_rounded_integer(text: pa.Array, reading: Reading) -> bool:
    large = text.filter(pa.array(np.abs(reading.values) >= LAST_EXACT_INTEGER))
    digits = large.filter(pa.array(matches(large, r"[-+]?\d{16,400}"))).to_pylist()
    return any(abs(int(each)) > LAST_EXACT_INTEGER for each in digits)
