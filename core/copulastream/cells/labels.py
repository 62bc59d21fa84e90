"""When two labels are one.

A label travels as its source spelled it, and gets its tidy spelling where it enters a cell. Version
0.1 stored the source's spelling, and those cells keep it: `Spellings` leads new rows into them. A
worker does not know what other workers have stored, so questions also compare labels by `same_label`.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from functools import cached_property, lru_cache

_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?)(\.\d+)?(Z|[-+]\d\d(?::?\d\d)?)?", re.ASCII)
_CLOCK = re.compile(r"\d\d:\d\d:\d\d\.\d+", re.ASCII)
_NUMBER = re.compile(r"-?\d{1,80}(?:\.\d{1,80})?(?:[eE][-+]?\d{1,3})?", re.ASCII)
# What prints as nothing: some characters, and a terminal's colour codes.
_UNSEEN = re.compile("[\0\u00ad\u200b\u200e\u200f\u2060\ufeff]|\x1b\\[[0-9;]*m")
_FIXED_SPACES = re.compile("[\u00a0\u202f]")


class TypedLabel(str):
    """The text of a label that came as a number or a timestamp.

    Its trailing zeros and its zone are accidents of the column's type. In a label that came as text
    they are not: the versions 3.1 and 3.10 are two labels.
    """

    __slots__ = ()


def tidy_label(label: str) -> str:
    """The spelling under which a new label is stored."""
    if not isinstance(label, TypedLabel):
        return unicodedata.normalize("NFC", label.strip())
    label = label.strip()
    if _NUMBER.fullmatch(label):
        return _number_text(Decimal(label))
    return (
        _without_zeros(label)
        if _CLOCK.fullmatch(label)
        else _moment_text(unicodedata.normalize("NFC", label))
    )


@lru_cache(maxsize=2**16)
def same_label(label: str) -> str:
    """A text that is equal for labels that print alike, or that name the same moment."""
    text = tidy_label(_FIXED_SPACES.sub(" ", _UNSEEN.sub("", label)))
    return _moment_text(text).removesuffix(" 00:00:00") if _MOMENT.fullmatch(text) else text


def group_names(labels: Iterable[str]) -> dict[str, str]:
    """For each stored label, the name of its group, which it shares with those that are the same label.

    An untidy spelling is preferred, so that a group keeps the name that version 0.1 gave it.
    """
    distinct = sorted(set(labels), key=lambda label: (label == same_label(label), label))
    names: dict[str, str] = {}
    return {label: names.setdefault(same_label(label), label) for label in distinct}


class Spellings:
    """Chooses the spelling of each new label for one holder of cells.

    `stored` gives the labels of each cell that the holder has. It is called at most once, when the
    first untidy label arrives, since cells that are added later have no untidy labels of their own.
    """

    def __init__(self, stored: Callable[[], Iterable[tuple[str, ...]]]) -> None:
        self._read_stored = stored

    def choose(self, position: int, label: str) -> str:
        """The spelling for `label`, which is a value of the label at `position` in the spec's `by`."""
        tidy = tidy_label(label)
        return str(label) if tidy != label and (position, label) in self._stored else tidy

    @cached_property
    def _stored(self) -> frozenset[tuple[int, str]]:
        return frozenset(each for labels in self._read_stored() for each in enumerate(labels))


def _without_zeros(digits: str) -> str:
    return digits.rstrip("0").rstrip(".") if "." in digits else digits


def _number_text(number: Decimal) -> str:
    """The spelling that an integer or a float of this value has as a label."""
    if abs(number.adjusted()) > 100:
        return str(number)
    text = _without_zeros(f"{number:f}") if number else "0"
    # Arrow writes a float below a millionth with an exponent.
    return f"{Decimal(repr(float(number))):e}" if 0 < abs(number) < Decimal("1e-6") else text


def _moment_text(text: str) -> str:
    """A timestamp without trailing zeros, and in UTC if it has a zone. Other text stays as it is."""
    if match := _MOMENT.fullmatch(text):
        clock, fraction, zone = match.groups("")
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(clock + zone)
            moment = moment.astimezone(UTC).replace(tzinfo=None) if zone else moment
            return f"{moment}{_without_zeros(fraction)}{'Z' if zone else ''}"
    return text
