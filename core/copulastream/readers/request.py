"""What to read, and the options that override each guess about how."""

import codecs
from dataclasses import dataclass

from copulastream.errors import InvalidInputError

FORMATS = ("csv", "jsonl", "parquet", "arrow")
MISSING = ("", "NA", "N/A", "NaN", "null", ".", "-", "#N/A")
"""What stands for a missing number or time, in any letter case."""

DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_COUNTS = ("s", "ms", "us", "ns", "compact", "excel")


@dataclass(frozen=True)
class Wanted:
    """The columns to read, by what they hold."""

    numbers: tuple[str, ...]
    labels: tuple[str, ...] = ()
    time: str | None = None
    weights: str | None = None
    timezone: str = "UTC"
    """The zone of times that do not state one."""

    def __post_init__(self) -> None:
        for name in self.names:
            if self.names.count(name) > 1:
                raise InvalidInputError(f"the column {name!r} is named twice; each column has one role")

    @property
    def numeric(self) -> tuple[str, ...]:
        return self.numbers if self.weights is None else (*self.numbers, self.weights)

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.numeric, *self.labels, *(() if self.time is None else (self.time,)))


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command line's option of that name. None leaves it to be detected."""

    format: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    comment: str | None = None
    """What a comment line starts with, or "" if there are no comments."""
    header_line: int | None = None
    names: tuple[str, ...] | None = None
    """The names of all the columns of a file that has no header."""
    units_rows: int | None = None
    footer_lines: int | None = None
    missing: tuple[str, ...] = ()
    time_format: str | None = None
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        _check_choice("--format", self.format, FORMATS)
        _check_choice("--decimal", self.decimal, (".", ","))
        if "%" not in (self.time_format or ""):
            _check_choice("--time-format", self.time_format, (*DATE_ORDERS, *TIME_COUNTS, "%d/%m/%Y %H:%M"))
        mark = self.separator
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise InvalidInputError(f"--separator takes one ASCII character, tab or space, not {mark!r}")
        if self.names is not None and self.header_line is not None:
            raise InvalidInputError(
                "--names is for a file without a header, so --header-line cannot go with it"
            )
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
                codecs.getincrementaldecoder(self.encoding)
            except (LookupError, ValueError):
                raise InvalidInputError(
                    f"--encoding takes a name such as utf-8, utf-16 or cp1252, not {self.encoding!r}"
                ) from None

    @property
    def missing_words(self) -> frozenset[str]:
        """The words for a missing value, in lower case."""
        return frozenset(word.strip().lower() for word in (*MISSING, *self.missing))


def _check_choice(option: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise InvalidInputError(f"{option} takes one of {', '.join(map(repr, choices))}, not {value!r}")
