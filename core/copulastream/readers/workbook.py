"""Spreadsheet workbooks.

People lay out a sheet as they do a CSV file, with titles, units and totals. So a sheet is written as
delimited text, one line for each row, and the reader of that text finds the table in it.
"""

import csv
import io
import re
import zipfile
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import islice
from typing import IO, Any

import pyarrow.compute as pc

from copulastream.cells.convert.numbers import markless
from copulastream.errors import InvalidInputError, LimitExceededError
from copulastream.readers import layout
from copulastream.readers.delimited import read_delimited
from copulastream.readers.findings import Cells, Findings, NoColumnError, quoted
from copulastream.readers.names import plain
from copulastream.readers.request import ReadOptions, Wanted
from copulastream.readers.sources import Source
from copulastream.readers.text import Block

MAX_BYTES = 2**29
"""The most that a workbook may hold once it is unpacked. A sheet is read whole, and cannot stream."""
MAX_CELLS = 20_000_000
"""The most cells in the rectangle that a sheet uses. The library takes 32 bytes for each, even if empty."""

_ROWS_AT_ONCE = 2**14
_BREAKS = {"\n": "\u2028", "\r": "\u2029"}
"""Stand-ins for the line breaks inside a cell, which keep each row on one line."""
_ONE_LINE = str.maketrans(_BREAKS)
_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="(?:\w+:)?([A-Z]{1,3})(\d{1,7})"')
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,7})"[^>/]*>')
_ADVICE = "save the sheet as CSV, which is read at any size"


def read_workbook(
    source: Source, wanted: Wanted, options: ReadOptions, findings: Findings
) -> Generator[Cells, None, None]:
    import python_calamine as calamine

    # With semicolons, text such as 1.234 is not taken for a fraction without evidence.
    options, findings.unit = replace(options, separator=";"), "row"
    with source.seekable() as stream:
        _check_size(stream, findings)
        try:
            with calamine.CalamineWorkbook.from_filelike(stream) as book:
                sheet, found = _choose_sheet(book, wanted, options, findings)
        except calamine.PasswordError:
            raise findings.error("the workbook is encrypted; save a copy without a password") from None
        except calamine.CalamineError as error:
            raise findings.error(f"it is not a workbook that can be read ({error})") from None

    findings.name += f", sheet {quoted(sheet.name)}"
    worded = {position for name, position in found.positions.items() if name not in wanted.numeric}
    for cells in read_delimited(_blocks(sheet, found.last_line, worded), wanted, options, findings):
        for name in cells.columns.keys() & wanted.labels:
            for original, stand_in in _BREAKS.items():
                cells.columns[name] = pc.replace_substring(cells.columns[name], stand_in, original)
        yield cells
    findings.facts["format"] = f"workbook, sheet {quoted(sheet.name)}"


def _choose_sheet(
    book: Any, wanted: Wanted, options: ReadOptions, findings: Findings
) -> tuple[Any, layout.Layout]:
    """The sheet that was named, or else the only visible one that has the columns."""
    sheets = [each for each in book.sheets_metadata if str(each.typ).endswith("WorkSheet")]
    listed = ", ".join(quoted(each.name) for each in sheets)
    if options.sheet is None:
        names = [each.name for each in sheets if str(each.visible).endswith(".Visible")]
    elif not (names := [each.name for each in sheets if plain(each.name) == plain(options.sheet)]):
        raise findings.error(f"there is no sheet {options.sheet!r}; the sheets are {listed}")

    fitting: dict[str, tuple[Any, layout.Layout]] = {}
    refusals: list[InvalidInputError] = []
    for name in names:
        if (sheet := book.get_sheet_by_name(name)).start is None:
            continue
        sample = _block(list(islice(sheet.iter_rows(), layout.sample_lines(options))), 1, None)
        scratch = replace(findings, name=f"{findings.name}, sheet {quoted(name)}", facts={})
        try:
            found = layout.find_layout(sample, wanted, options, scratch)[0]
        except NoColumnError as error:
            refusals.append(error)
        else:
            # Only the first is held, so that memory does not grow with the sheets.
            fitting[name] = (None if fitting else sheet, found)
    if len(fitting) > 1:
        listed = ", ".join(map(quoted, fitting))
        raise findings.error(f"the sheets {listed} all have these columns; --sheet NAME chooses one")
    if not fitting:
        refusal = refusals[0] if refusals else findings.error("it has no rows")
        if len(sheets) > 1 and options.sheet is None:
            raise NoColumnError(
                f"{refusal} (no visible sheet has the columns; --sheet takes one of {listed})"
            )
        raise refusal
    return next(iter(fitting.values()))


def _blocks(sheet: Any, header_end: int, worded: set[int]) -> Iterator[Block]:
    """The sheet as text. `worded` are the positions of the labels and times, which merged cells fill down."""
    # The library's rows start at the sheet's first row, but at its first column that is in use.
    merged = {
        (top, left - sheet.start[1]): bottom
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ()
        if top >= header_end
    }
    filling: dict[int, tuple[int, Any]] = {}
    rows = sheet.iter_rows()
    if header_end:
        yield _block(list(islice(rows, header_end)), 1, None)
    done = header_end
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        for index, row in enumerate(some if merged else (), done):
            for position in worded:
                if (index, position) in merged:
                    filling[position] = merged[index, position], row[position]
                elif position in filling and index <= filling[position][0]:
                    row[position] = filling[position][1]
        yield _block(some, done + 1, worded)
        done += len(some)


def _block(rows: list[list[Any]], first_line: int, worded: set[int] | None) -> Block:
    """Rows as lines. Outside the `worded` positions, numbers are written so that no mark is in doubt."""
    text = io.StringIO()
    csv.writer(text, delimiter=";", lineterminator="\n").writerows(
        [_written(cell, worded is None or position in worded) for position, cell in enumerate(row)]
        for row in rows
    )
    return Block.of(text.getvalue().encode(), first_line)


def _written(cell: Any, as_word: bool) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text if as_word else markless(text)
    if isinstance(cell, bool):
        return str(cell).lower() if as_word else str(int(cell))
    return cell.translate(_ONE_LINE) if isinstance(cell, str) else str(cell)


def _check_size(stream: IO[bytes], findings: Findings) -> None:
    """Refuse, without loading it, a workbook that would not fit in memory."""
    size = stream.seek(0, io.SEEK_END)
    archive = zipfile.ZipFile(stream) if zipfile.is_zipfile(stream) else None
    if archive:
        size = sum(each.file_size for each in archive.infolist())
    if size > MAX_BYTES:
        raise LimitExceededError(
            f"{findings.name}: the workbook holds {size >> 20:,} MiB, past the limit of {MAX_BYTES >> 20};"
            f" {_ADVICE}"
        )
    for name in archive.namelist() if archive else ():
        if archive and re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            with archive.open(name) as part:
                rows, columns = _extent(part)
            if rows * columns > MAX_CELLS:
                raise LimitExceededError(
                    f"{findings.name}: a sheet uses {rows:,} rows of {columns:,} columns, past the limit of"
                    f" {MAX_CELLS:,} cells; clear any stray cells far from the table, or {_ADVICE}"
                )
    stream.seek(0)


def _extent(sheet: IO[bytes]) -> tuple[int, int]:
    """The last row and column of an xlsx sheet. What it declares may include cells with only a format."""

    def corner(places: list[tuple[bytes, bytes]]) -> tuple[int, int]:
        letters = max((each for each, _ in places), key=lambda each: (len(each), each), default=b"")
        column = sum((letter - ord("@")) * 26**power for power, letter in enumerate(reversed(letters)))
        return max((int(row) for _, row in places), default=0), column

    text = sheet.read(2**20)
    rows, columns = corner(_EXTENT.findall(text))
    if 1 < rows * columns <= MAX_CELLS:
        return rows, columns
    rows = columns = 0
    while text and rows * columns <= MAX_CELLS:
        rows, columns = map(max, (rows, columns), corner(_FILLED_CELL.findall(text)))
        text = (more := sheet.read(2**20)) and text[-256:] + more
    return rows, columns
