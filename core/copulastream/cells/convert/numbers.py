"""Numbers as people write them: with either decimal mark, thousands separators, and words for none."""

import re
import warnings
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from copulastream.cells.convert.guess import Contradiction, Guess, Parsed, Undecided, is_null, matches
from copulastream.errors import CopulaStreamWarning, InvalidInputError
from copulastream.keys import Floats

MARKS = {".": "decimal points", ",": "decimal commas"}
LAST_EXACT_INTEGER = 2**53
MISSING = ("", "NA", "N/A", "NaN", "null", ".", "-", "#N/A")
"""What stands for a missing number or time, in any letter case."""

_GAPS = " '’_\u00a0\u2009\u202f"
_ENOUGH_GROUPED = 10


class Missing:
    """What stands for a missing value in one column: the usual words, and a user's own words and numbers."""

    def __init__(self, own: Iterable[str] = ()) -> None:
        own = [word.strip().lower() for word in own]
        self.words = frozenset([*map(str.lower, MISSING), *own])
        self.numbers: list[float] = []
        for word in own:
            with suppress(ValueError):
                self.numbers.append(float(word))

    def in_text(self, text: pa.Array) -> pa.Array:
        """Trimmed text, null where it stands for a missing value."""
        text = pc.utf8_trim_whitespace(text)
        missing = pc.is_in(pc.utf8_lower(text), pa.array(list(self.words)))
        return pc.if_else(missing, None, text) if missing.true_count else text

    def in_numbers(self, values: Floats) -> Floats:
        """The values, with NaN for those that stand for a missing one."""
        return np.where(np.isin(values, self.numbers), np.nan, values) if self.numbers else values


def markless(numeral: str) -> str:
    """A numeral of a program, such as 1.234, as 1234e-3, which means the same under either decimal mark."""
    if "." not in numeral:
        return numeral
    digits, _, exponent = numeral.lower().partition("e")
    whole, _, fraction = digits.partition(".")
    return f"{whole}{fraction}e{int(exponent[:20] or 0) - len(fraction)}"


def numbers_from_text(text: pa.Array, name: str, missing: Missing | None = None) -> Floats:
    """A column of text that has no file around it. Unless a cell shows otherwise, 1.234 is a fraction."""
    text = (missing or Missing()).in_text(text)
    try:
        parsed = Guess(MARKS).read(lambda mark: read_numbers(text, mark))
    except Contradiction as found:
        raise _refusal(text, found.index, name, ", whose decimal mark is not that of the others") from None
    except Undecided as found:
        if "." not in text[found.index].as_py():
            raise _refusal(text, found.index, name, ", whose comma may be a decimal mark or not") from None
        parsed = read_numbers(text, ".")
    if not parsed.fits.all():
        raise _refusal(text, int(parsed.fits.argmin()), name, "")
    warn_of_rounding(text, parsed, name)
    return parsed.values


def _refusal(text: pa.Array, row: int, name: str, why: str) -> InvalidInputError:
    return InvalidInputError(
        f"column {name!r} must hold numbers, but row {row} has {text[row].as_py()!r:.60}{why}"
    )


def read_numbers(text: pa.Array, mark: str) -> Parsed:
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
    return Parsed(text.cast(pa.float64()).to_numpy(zero_copy_only=False), fits | missing)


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


def is_plain(numbers: pa.Array | pa.ChunkedArray) -> bool:
    """Whether parsed numbers are small enough that no whole number among them can have been rounded."""
    sizes = np.abs(numbers.to_numpy(zero_copy_only=False))
    return bool(np.isinf(sizes[sizes >= LAST_EXACT_INTEGER]).all())


def warn_of_rounding(text: pa.Array, parsed: Parsed, name: str) -> None:
    """Warn if a whole number in `text` is too large for a float to hold exactly."""
    large = text.filter(pa.array(np.abs(parsed.values) >= LAST_EXACT_INTEGER))
    digits = large.filter(pa.array(matches(large, r"[-+]?\d{16,400}"))).to_pylist()
    if any(abs(int(each)) > LAST_EXACT_INTEGER for each in digits):
        message = f"column {name!r} has integers beyond 2**53, and neighbours among those become equal"
        warnings.warn(message, CopulaStreamWarning, stacklevel=2)
