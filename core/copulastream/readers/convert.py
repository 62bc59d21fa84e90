"""Cells turned into numbers, labels and times, or into an error that says where and why."""

import unicodedata
import warnings
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from copulastream.cells.spec import MAX_TEXT
from copulastream.cells.windows import find_zone
from copulastream.errors import CopulaStreamWarning, InvalidInputError
from copulastream.inputs import as_floats
from copulastream.keys import Floats
from copulastream.readers import numbers, times
from copulastream.readers.cells import Cells, Findings, quoted
from copulastream.readers.guess import Contradiction, Guess, Reading, Undecided
from copulastream.readers.request import ReadOptions, Wanted


class AmbiguousCellError(InvalidInputError):
    """A cell can be read in two ways. A later cell of the file may yet settle which."""


@dataclass
class Rows:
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
        self._zone = find_zone(wanted.timezone)
        self._mark = Guess(options.decimal or numbers.MARKS)
        self._time = Guess([options.time_format] if options.time_format else times.CONVENTIONS)
        self._missing_words = pa.array(sorted(options.missing_words))
        self._missing_numbers = []
        for word in options.missing:
            with suppress(ValueError):
                self._missing_numbers.append(float(word))
        findings.decimal = options.decimal

    def convert(self, cells: Cells) -> Rows:
        columns = {name: _simplified(column) for name, column in cells.columns.items()}
        readings: dict[str, Reading] = {}
        doubt = None
        # Both steps run even if one is in doubt, since these cells may hold the other's only evidence.
        for step in (self._numbers, self._times):
            try:
                readings |= step(columns, cells)
            except AmbiguousCellError as error:
                doubt = doubt or error
        if doubt:
            raise doubt
        labels = {name: self._label(columns[name]) for name in self._wanted.labels}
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
        return Rows(values | labels, len(bad), missing, int(np.count_nonzero(bad)), first_bad)

    def _explain(self, row: int, cells: Cells, misfits: dict[str, Any]) -> str:
        if row in cells.malformed:
            return f"{self._findings.at(cells.places[row])}: {cells.malformed[row]}"
        name = next(name for name, misfit in misfits.items() if misfit[row])
        if name == self._wanted.time:
            problem = "is not a time in a form that is sure (--time-format names the form)"
        elif name == self._wanted.weights:
            problem = "is not a whole count of 0 or more"
        elif name in self._wanted.labels:
            problem = f"is longer than a label's {MAX_TEXT} characters"
        else:
            problem = "is not a number (--missing names words for a missing value)"
        return f"{self._cell(cells, name, row)} {problem}"

    def _cell(self, cells: Cells, name: str, row: int) -> str:
        text = _simplified(cells.columns[name][row : row + 1]).cast(pa.string())[0].as_py() or ""
        return f"{self._findings.at(cells.places[row])}, column {name!r}: {quoted(text.strip())}"

    def _tidy(self, text: pa.Array) -> pa.Array:
        """Trimmed text, null where it stands for a missing value."""
        text = pc.utf8_trim_whitespace(text)
        missing = pc.is_in(pc.utf8_lower(text), self._missing_words)
        return pc.if_else(missing, None, text) if missing.true_count else text

    def _label(self, column: pa.Array) -> pa.Array:
        """Labels that look alike are alike: without spaces around them, and in one Unicode form."""
        if not pa.types.is_string(column.type):
            return column
        column = pc.utf8_trim_whitespace(column)
        if not pc.string_is_ascii(column).false_count:
            return column
        coded = column.dictionary_encode()
        composed = [unicodedata.normalize("NFC", each) for each in coded.dictionary.to_pylist()]
        return pa.array(composed, pa.string()).take(coded.indices)

    def _numbers(self, columns: dict[str, pa.Array], cells: Cells) -> dict[str, Reading]:
        names = self._wanted.numeric
        texts = {name: self._tidy(columns[name]) for name in names if pa.types.is_string(columns[name].type)}
        readings = self._numbers_from_text(texts, cells) if texts else {}
        for name in names:
            values, fits = readings.get(name) or (
                self._floats(columns[name], name),
                np.ones(len(cells.places), bool),
            )
            if self._missing_numbers:
                values = np.where(np.isin(values, self._missing_numbers), np.nan, values)
            if name == self._wanted.weights:
                fits = (values >= 0) & (values <= numbers.LAST_EXACT_INTEGER) & (np.floor(values) == values)
            readings[name] = Reading(values, fits)
        return {name: readings[name] for name in names}

    def _floats(self, column: pa.Array, name: str) -> Floats:
        try:
            return as_floats(column, name)
        except InvalidInputError as error:
            raise self._findings.error(str(error)) from None

    def _numbers_from_text(self, texts: dict[str, pa.Array], cells: Cells) -> dict[str, Reading]:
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
        readings = {name: Reading(*part) for name, part in zip(names, parts, strict=True)}
        for name in names:
            if numbers.has_rounded_integer(texts[name], readings[name]):
                warnings.warn(
                    f"column {name!r} has integers beyond 2**53, and neighbours among those become equal",
                    CopulaStreamWarning,
                    stacklevel=2,
                )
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

    def _times(self, columns: dict[str, pa.Array], cells: Cells) -> dict[str, Reading]:
        if (name := self._wanted.time) is None:
            return {}
        column, kind = columns[name], columns[name].type
        if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
            return {name: times.read_typed(column, self._zone)}
        if pa.types.is_string(kind):
            column = self._tidy(column)
            patterned = "%" in (self._options.time_format or "")
            if not patterned and (reading := times.read_iso(column, self._zone)):
                return {name: reading}
        elif not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_null(kind)):
            raise self._findings.error(f"column {name!r} must hold times, not {kind}")

        written = times.TimeCells(column, self._zone, certain=self._options.time_format is not None)
        try:
            reading = self._time.read(written.read)
        except Contradiction as found:
            raise InvalidInputError(
                f"{self._cell(cells, name, found.index)} is {times.CONVENTIONS[found.convention]}, but other "
                f"cells are {times.CONVENTIONS[self._time.possible[0]]}; --time-format says which is right"
            ) from None
        except Undecided as found:
            choices = " or ".join(
                f"{datetime.fromtimestamp(value, self._zone):%d %B %Y} (--time-format {convention})"
                for convention, value in found.readings.items()
            )
            raise AmbiguousCellError(f"{self._cell(cells, name, found.index)} may be {choices}") from None
        if len(self._time.possible) == 1 and self._time.possible[0] in times.CONVENTIONS:
            self._findings.facts["times"] = f"times {times.CONVENTIONS[self._time.possible[0]]}"
        return {name: reading}


def _simplified(column: pa.Array) -> pa.Array:
    """The column without dictionary coding, and with any kind of text as plain strings."""
    if pa.types.is_dictionary(column.type):
        # Values first, since Arrow cannot decode a dictionary of the string views that Polars writes.
        return _simplified(column.dictionary).take(column.indices)
    is_text = pa.types.is_large_string(column.type) or pa.types.is_string_view(column.type)
    return column.cast(pa.string()) if is_text or pa.types.is_binary(column.type) else column


def _too_long(labels: pa.Array) -> Any:
    return pc.greater(pc.utf8_length(labels), MAX_TEXT).fill_null(False).to_numpy(zero_copy_only=False)
