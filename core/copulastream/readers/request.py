"""What to read, and the options that override each guess about how."""

import codecs
import re
import unicodedata
import warnings
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from copulastream.cells.columns import time_parts
from copulastream.cells.convert.calendars import DATE_ORDERS, TIME_COUNTS
from copulastream.cells.convert.numbers import Missing
from copulastream.errors import CopulaStreamWarning, InvalidInputError

FORMATS = ("csv", "jsonl", "json", "parquet", "arrow", "xlsx")


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """A name without what people do not see or mean: letter case, spacing and Unicode form."""
    name = unicodedata.normalize("NFKC", name).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(name.split()).casefold()


@dataclass(frozen=True)
class Wanted:
    """The columns to read, by what they hold."""

    numbers: tuple[str, ...]
    labels: tuple[str, ...] = ()
    time: str | None = None
    weights: str | None = None
    timezone: str = "UTC"
    """The zone of times that do not state one."""
    parts: tuple[str, ...] = ()
    """The columns that stand in for `time`, once a file has shown that it has its time in parts."""

    def __post_init__(self) -> None:
        roles = (*self.numeric, *self.labels, self.time)
        for name in roles:
            if name is not None and roles.count(name) > 1:
                raise InvalidInputError(f"the column {name!r} is named twice; each column has one role")

    @property
    def numeric(self) -> tuple[str, ...]:
        return self.numbers if self.weights is None else (*self.numbers, self.weights)

    @property
    def names(self) -> tuple[str, ...]:
        time = () if self.time is None else (self.time,)
        return tuple(dict.fromkeys((*self.numeric, *self.labels, *time, *self.parts)))

    @property
    def possible_names(self) -> tuple[str, ...]:
        """The names, and those of the parts that the time may come in."""
        return tuple(dict.fromkeys((*self.names, *(time_parts(self.time) if self.time else ()))))

    def held_by(self, present: Container[str], constants: Container[str]) -> "Wanted":
        """What to take from a file that has the `present` columns. `constants` come from elsewhere.

        Both hold plain names.
        """

        def is_needed(name: str) -> bool:
            return plain(name) in present or plain(name) not in constants

        time, parts = self.time, self.parts
        if time and "," in time and plain(time) not in present:
            parts, time = time_parts(time), None
        return replace(
            self,
            numbers=tuple(filter(is_needed, self.numbers)) or self.numbers,
            labels=tuple(filter(is_needed, self.labels)),
            time=time if time and is_needed(time) else None,
            weights=self.weights if self.weights and is_needed(self.weights) else None,
            parts=tuple(filter(is_needed, parts)),
        )


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command line's option of that name. None leaves it to be detected.

    A job's fingerprint lists the fields that are not None, False or (), so a new one has such a default.
    """

    format: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    comment: str | None = None
    """What a comment line starts with, or "" if there are no comments."""
    header_line: int | None = None
    names: tuple[str, ...] | None = None
    """The names of all the columns of a file that has no header, or in place of that on `header_line`."""
    units_rows: int | None = None
    footer_lines: int | None = None
    missing: tuple[str, ...] = ()
    """Words and numbers for a missing value, each for all columns or, as COLUMN=TEXT, for one."""
    time_format: str | None = None
    skip_bad_rows: bool = False
    last_line: int | None = None
    join_tables: bool = False
    strip: tuple[str, ...] = ()
    """Marks such as * or $ to take off numbers."""
    sheet: str | None = None
    member: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        _check_choice("--format", self.format, FORMATS)
        _check_choice("--decimal", self.decimal, (".", ","))
        if "%" not in (self.time_format or ""):
            _check_choice("--time-format", self.time_format, (*DATE_ORDERS, *TIME_COUNTS, "%d/%m/%Y %H:%M"))
        mark = self.separator
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise InvalidInputError(f"--separator takes one ASCII character, tab or space, not {mark!r}")
        if not all(mark.strip() and not re.search(r"\d", mark) and mark.strip(" .,-") for mark in self.strip):
            raise InvalidInputError("--strip takes a mark or a word, not digits, a sign or a decimal mark")
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
                codecs.getincrementaldecoder(self.encoding)
            except (LookupError, ValueError):
                raise InvalidInputError(
                    f"--encoding takes a name such as utf-8, utf-16 or cp1252, not {self.encoding!r}"
                ) from None

    def missing_by_column(self, names: Sequence[str]) -> dict[str, Missing]:
        """What stands for a missing value in each of these columns."""
        general = [each for each in self.missing if not any(_own_text(each, name) for name in names)]
        for each in general:
            if re.fullmatch(r"[^=]+=.+", each):
                warnings.warn(
                    f"--missing {each} names none of the columns {', '.join(names)}, so it is only a word",
                    CopulaStreamWarning,
                    stacklevel=2,
                )
        return {name: Missing([*general, *self.own_missing(name)]) for name in names}

    def own_missing(self, name: str) -> list[str]:
        """The texts for a missing value that were given for this one column."""
        return [text for each in self.missing if (text := _own_text(each, name))]

    @cached_property
    def missing_words(self) -> frozenset[str]:
        """The words for a missing value in any column, in lower case."""
        return Missing([*self.missing, *(each.rpartition("=")[2] for each in self.missing)]).words

    @cached_property
    def marks(self) -> str:
        """A pattern for a cell with the marks of `strip` around it. Its three groups are what stays."""
        marks = "|".join(re.escape(mark.strip()) for mark in sorted(self.strip, key=len, reverse=True))
        return rf"^\s*([-+−(]?)(?:\s*(?:{marks}))*\s*(.*?)(?:\s*(?:{marks}))*(\)?)\s*$"

    def unmarked(self, cell: str) -> str:
        return re.sub(self.marks, r"\1\2\3", cell) if self.strip else cell


def _own_text(setting: str, name: str) -> str | None:
    """The TEXT of a `setting` COLUMN=TEXT that is about the column `name`. Either may hold an equals sign."""
    signs = (match.start() for match in re.finditer("=", setting))
    return next((setting[at + 1 :].strip() for at in signs if plain(setting[:at]) == plain(name)), None)


def _check_choice(option: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise InvalidInputError(f"{option} takes one of {', '.join(map(repr, choices))}, not {value!r}")
