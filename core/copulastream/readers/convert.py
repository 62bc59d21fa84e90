"""Cells turned into numbers, labels and times, or into an error that says where and why."""

import re
import shlex
import unicodedata
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from copulastream.cells.columns import Labels, plain_array, time_parts
from copulastream.cells.convert import numbers
from copulastream.cells.convert.calendars import CONVENTIONS
from copulastream.cells.convert.guess import Contradiction, Guess, Parsed, Undecided
from copulastream.cells.convert.times import Seconds, TimeColumn
from copulastream.cells.labels import TypedLabel
from copulastream.cells.spec import MAX_TEXT
from copulastream.cells.windows import find_zone
from copulastream.errors import InvalidInputError
from copulastream.inputs import as_floats
from copulastream.keys import Floats
from copulastream.readers.findings import Cells, Findings, quoted
from copulastream.readers.layout import SPREADSHEET_ERROR
from copulastream.readers.request import ReadOptions, Wanted, plain

_MARKED_NUMBER = re.compile(r"[-+−]?([^\d.,+−-]*)[-+−]?[.,]?\d[\d.,]*(\D*)", re.ASCII)


class AmbiguousCellError(InvalidInputError):
    """A cell can be read in two ways. A later cell of the file may yet settle which."""


@dataclass
class Converted:
    """Converted cells. A bad row stays, without its numbers, so that a summary counts it as skipped."""

    columns: dict[str, Any]
    count: int
    missing: dict[str, int]
    """How many good rows lack each number or the time."""
    bad: int
    first_bad: str | None


class Converter:
    """Converts the blocks of one file, and learns its conventions from them."""

    def __init__(self, wanted: Wanted, options: ReadOptions, findings: Findings) -> None:
        self._wanted, self._options, self._findings = wanted, options, findings
        self._mark = Guess(options.decimal or numbers.MARKS)
        self._missing = options.missing_by_column(wanted.possible_names)
        if wanted.time is not None:
            zone = find_zone(wanted.timezone)
            self._time = TimeColumn(wanted.time, zone, options.time_format, self._missing[wanted.time])
        findings.decimal = options.decimal

    def convert(self, cells: Cells) -> Converted:
        cells = replace(cells, columns=self._completed(cells))
        columns = cells.columns
        readings: dict[str, Parsed] = {}
        doubt = None
        # Both steps run even if one is in doubt, since these cells may hold the other's only evidence.
        for step in (self._numbers, self._times):
            try:
                readings |= step(columns, cells)
            except AmbiguousCellError as error:
                doubt = doubt or error
        if doubt:
            raise doubt
        labels = {name: self._label(name, cells) for name in self._wanted.labels}
        misfits = {name: ~reading.fits for name, reading in readings.items()}
        misfits |= {
            name: _too_long(label) for name, label in labels.items() if pa.types.is_string(label.type)
        }

        bad = np.logical_or.reduce(list(misfits.values()))
        bad[list(cells.malformed)] = True
        values = {name: reading.values for name, reading in readings.items()}
        first_bad = self._explain(int(bad.argmax()), cells, misfits) if bad.any() else None
        if first_bad and not self._options.skip_bad_rows:
            raise InvalidInputError(f"{first_bad}; --skip-bad-rows skips such rows")
        missing = {name: int(np.count_nonzero(np.isnan(each) & ~bad)) for name, each in values.items()}
        if first_bad:
            values |= {name: np.where(bad, np.nan, values[name]) for name in self._wanted.numbers}
            labels |= {
                name: pc.if_else(misfits[name], None, labels[name]) for name in misfits.keys() & labels
            }
        if (weights := self._wanted.weights) is not None:
            values[weights] = np.where(misfits[weights], 1, values[weights])
        if (time := self._wanted.time) is not None:
            values[time] = values[time].view(Seconds)
        labels |= {name: _typed(labels[name], name, texts) for name, texts in cells.typed.items() if texts}
        return Converted(values | labels, len(bad), missing, int(np.count_nonzero(bad)), first_bad)

    def _completed(self, cells: Cells) -> dict[str, pa.Array]:
        """The file's columns with those that its folders give, and with a time in parts put together."""
        columns = {name: plain_array(column) for name, column in cells.columns.items()}
        for name in self._wanted.possible_names:
            if name not in columns and (value := self._findings.constants.get(plain(name))) is not None:
                columns[name] = plain_array(pa.repeat(value, len(cells.places)))
        if (time := self._wanted.time) is not None and time not in columns:
            parts = {name: columns[name] for name in time_parts(time)}
            try:
                columns[time] = self._time.joined(
                    list(parts.values()), [self._missing[name] for name in parts]
                )
            except InvalidInputError as error:
                raise self._findings.error(str(error)) from None
        return columns

    def _explain(self, row: int, cells: Cells, misfits: dict[str, Any]) -> str:
        if row in cells.malformed:
            return f"{self._findings.at(cells.places[row])}: {cells.malformed[row]}"
        name = next(name for name, misfit in misfits.items() if misfit[row])
        if name == self._wanted.time:
            problem = f"is not a time in a form that is sure ({_time_advice(self._text(cells, name, row))})"
        elif name == self._wanted.weights:
            problem = "is not a whole count of 0 or more"
        elif name in self._wanted.labels:
            problem = f"is longer than a label's {MAX_TEXT} characters"
        else:
            problem = (
                f"is not a number ({_number_advice(self._options.unmarked(self._text(cells, name, row)))})"
            )
        return f"{self._cell(cells, name, row)} {problem}"

    def _text(self, cells: Cells, name: str, row: int) -> str:
        return (cells.columns[name][row : row + 1].cast(pa.string())[0].as_py() or "").strip()

    def _cell(self, cells: Cells, name: str, row: int) -> str:
        return (
            f"{self._findings.at(cells.places[row])}, column {name!r}: {quoted(self._text(cells, name, row))}"
        )

    def _tidy(self, text: pa.Array, name: str) -> pa.Array:
        """Trimmed text without the marks to strip, null where it stands for a missing value."""
        text = self._missing[name].in_text(text)
        if self._options.strip:
            text = self._missing[name].in_text(
                pc.replace_substring_regex(text, self._options.marks, r"\1\2\3")
            )
        return text

    def _label(self, name: str, cells: Cells) -> pa.Array:
        """Labels that look alike are alike: without spaces around them, and in one Unicode form."""
        column = cells.columns[name]
        if no_label := self._options.own_missing(name):
            is_missing = pc.is_in(pc.utf8_trim_whitespace(column.cast(pa.string())), pa.array(no_label))
            column = pc.if_else(is_missing, None, column)
        if not pa.types.is_string(column.type):
            return column
        if pc.string_is_ascii(column).false_count and self._options.encoding is None:
            self._refuse_garbled(name, cells)
        column = pc.utf8_trim_whitespace(column)
        if not pc.string_is_ascii(column).false_count:
            return column
        coded = column.dictionary_encode()
        composed = [unicodedata.normalize("NFC", each) for each in coded.dictionary.to_pylist()]
        return pa.array(composed, pa.string()).take(coded.indices)

    def _refuse_garbled(self, name: str, cells: Cells) -> None:
        """A label such as ZÃ¼rich would make a group of its own, apart from the rows of Zürich."""
        encoding = self._findings.facts.get("encoding")
        for label in (
            cells.columns[name].unique().to_pylist() if encoding in ("Windows-1252", "Latin-1") else ()
        ):
            if label and _is_garbled(label, str(encoding)):
                cell = self._cell(cells, name, cells.columns[name].index(label).as_py())
                raise InvalidInputError(
                    f"{cell} is garbled, since the file is neither all UTF-8 nor {encoding};"
                    " --encoding utf-8 finds the line with a stray byte, and --encoding also names any other"
                )

    def _numbers(self, columns: dict[str, pa.Array], cells: Cells) -> dict[str, Parsed]:
        names = self._wanted.numeric
        texts = {
            name: self._tidy(columns[name], name) for name in names if pa.types.is_string(columns[name].type)
        }
        readings = self._numbers_from_text(texts, cells) if texts else {}
        for name in names:
            values, fits = readings.get(name) or (
                self._floats(columns[name], name),
                np.ones(len(cells.places), bool),
            )
            values = self._missing[name].in_numbers(values)
            if name == self._wanted.weights:
                fits = (values >= 0) & (values <= numbers.LAST_EXACT_INTEGER) & (np.floor(values) == values)
            readings[name] = Parsed(values, fits)
        return {name: readings[name] for name in names}

    def _floats(self, column: pa.Array, name: str) -> Floats:
        try:
            return as_floats(column, name)
        except InvalidInputError as error:
            raise self._findings.error(str(error)) from None

    def _numbers_from_text(self, texts: dict[str, pa.Array], cells: Cells) -> dict[str, Parsed]:
        """A file has one decimal mark, so its columns are read as one."""
        names, rows, joined = list(texts), len(cells.places), pa.concat_arrays(list(texts.values()))
        try:
            reading = self._mark.read(lambda mark: numbers.read_numbers(joined, mark))
        except Contradiction as found:
            column, row = divmod(found.index, rows)
            raise InvalidInputError(
                f"{self._cell(cells, names[column], row)} needs {numbers.MARKS[found.convention]}, but other "
                f"cells have {numbers.MARKS[self._mark.possible[0]]}; --decimal says which is right"
            ) from None
        except Undecided as found:
            column, row = divmod(found.index, rows)
            if mark := self._likely_mark(texts[names[column]], row):
                self._mark.choose(mark)
                return self._numbers_from_text(texts, cells)
            choices = " or ".join(
                f"{value:.15g} (--decimal {mark})" for mark, value in found.readings.items()
            )
            raise AmbiguousCellError(f"{self._cell(cells, names[column], row)} may be {choices}") from None

        if len(self._mark.possible) == 1:
            self._findings.decimal = mark = self._mark.possible[0]
            if mark == "," or not self._findings.point_is_usual:
                self._findings.facts["decimal"] = numbers.MARKS[mark]
        parts = zip(*(np.split(each, len(names)) for each in reading), strict=True)
        readings = {name: Parsed(*part) for name, part in zip(names, parts, strict=True)}
        for name in names:
            numbers.warn_of_rounding(texts[name], readings[name], name)
        return readings

    def _likely_mark(self, text: pa.Array, row: int) -> str | None:
        """The decimal mark, where a cell such as 1.234 leaves it open but the file's habits do not."""
        seen, other = (".", ",") if "." in text[row].as_py() else (",", ".")
        if seen == "." and self._findings.point_is_usual:
            return "."
        if numbers.shows_grouping(text, seen):
            self._findings.facts["thousands"] = f"{seen!r} between thousands"
            return other
        return self._findings.decimal_elsewhere

    def _times(self, columns: dict[str, pa.Array], cells: Cells) -> dict[str, Parsed]:
        if (name := self._wanted.time) is None:
            return {}
        guess = self._time.guess
        try:
            reading = self._time.read(columns[name])
        except Contradiction as found:
            raise InvalidInputError(
                f"{self._cell(cells, name, found.index)} is {CONVENTIONS[found.convention]}, but other "
                f"cells are {CONVENTIONS[guess.possible[0]]}; --time-format says which is right"
            ) from None
        except Undecided as found:
            choices = " or ".join(
                f"{day} (--time-format {form})" for form, day in self._time.choices(found).items()
            )
            raise AmbiguousCellError(f"{self._cell(cells, name, found.index)} may be {choices}") from None
        except InvalidInputError as error:
            raise self._findings.error(str(error)) from None
        if len(guess.possible) == 1 and guess.possible[0] in CONVENTIONS:
            self._findings.facts["times"] = f"times {CONVENTIONS[guess.possible[0]]}"
        return {name: reading}


def _is_garbled(label: str, encoding: str) -> bool:
    """Whether a label has control characters, or is UTF-8 of which each byte was taken for a character."""
    if label.isascii():
        return False
    return bool(re.search("[\x80-\x9f]", label)) or "\ufffd" not in label.encode(encoding).decode(
        errors="replace"
    )


def _number_advice(text: str) -> str:
    if SPREADSHEET_ERROR.fullmatch(text):
        return f"it is a spreadsheet's error, which --missing {shlex.quote(text)} takes for a missing value"
    advice = "--missing names words for a missing value"
    match = _MARKED_NUMBER.fullmatch(text)
    if marks := [mark.strip() for mark in match.groups() if mark.strip(" .,-")] if match else []:
        options = " ".join(f"--strip {shlex.quote(mark[:60])}" for mark in marks)
        return f"if its mark does not change its value, {options} keeps the number; {advice}"
    return advice


def _time_advice(text: str) -> str:
    if re.fullmatch(r"[1-7]\d{4}([.,]\d+)?", text):
        day = datetime(1899, 12, 30) + timedelta(days=int(text[:5]))
        return f"if it is a spreadsheet's day number, for {day:%d %B %Y}, add --time-format excel"
    if re.fullmatch(r"(1[6-9]|20)\d\d(0[1-9]|1[0-2])?", text):
        what, pattern = ("a year", "%Y") if len(text) == 4 else ("a year and a month", "%Y%m")
        return f"if it is {what}, add --time-format {pattern}"
    return "--time-format names the form"


def _typed(column: pa.Array, name: str, numerals: set[str]) -> Labels:
    """A column of labels, in which those that the file had as numbers are marked as such."""
    codes, texts = Labels.of(column, name)
    return Labels(codes, tuple(TypedLabel(text) if text in numerals else text for text in texts))


def _too_long(labels: pa.Array) -> Any:
    return pc.greater(pc.utf8_length(labels), MAX_TEXT).fill_null(False).to_numpy(zero_copy_only=False)
