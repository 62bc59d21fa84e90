"""Finding a delimited file's separator and header, and where its rows begin."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from copulastream.readers.cells import Findings, quoted
from copulastream.readers.names import locate, nearest, not_found, plain
from copulastream.readers.request import ReadOptions, Wanted
from copulastream.readers.text import LONGEST_ROW, Block

SAMPLE_LINES = 500
SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}

_NUMBER_LIKE = re.compile(r"\s*[-+−]?(?:[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?|inf(?:inity)?)\s*", re.IGNORECASE)
_DATE_LIKE = re.compile(r"\s*\d{1,4}[-/.]\d{1,2}[-/.]\d")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|#+)\s*", re.IGNORECASE)
_MOST_UNITS_ROWS = 2


@dataclass(frozen=True)
class Layout:
    separator: str
    header: list[str]
    positions: dict[str, int]
    """The index of each wanted column."""
    comment: str
    comment_is_certain: bool
    """False if a line that starts with `comment` might also be a row."""

    @property
    def least_cells(self) -> int:
        """A header may end with a separator that the rows lack."""
        return max(i + 1 for i, name in enumerate(self.header) if name.strip())

    def fits(self, row: list[str]) -> bool:
        return len(row) >= self.least_cells and not "".join(row[len(self.header) :]).strip()

    def is_comment(self, line: str) -> bool:
        line = line.lstrip(" ")
        return (
            bool(self.comment)
            and line.startswith(self.comment)
            and not _SPREADSHEET_ERROR.fullmatch(line.partition(self.separator)[0])
        )


class _Line(NamedTuple):
    """One way to read the row that begins at a line of the sample."""

    start: int
    end: int
    separator: str
    cells: list[str]
    commented: bool = False


def split_rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_ROW))
    if separator == " ":
        lines = (line.strip(" \r\n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def looks_like_data(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(cell) or _DATE_LIKE.match(cell))


def find_layout(
    block: Block, wanted: Wanted, options: ReadOptions, findings: Findings
) -> tuple[Layout, Block]:
    """The layout that a file's first lines show, and what follows the header and any units."""
    raw = block.data.split(b"\n", SAMPLE_LINES + (options.header_line or 0))[:-1]
    lines = [line.decode().replace("\r", "") + "\n" for line in raw]
    if options.names is None:
        header = _find_header(lines, wanted, options, findings)
    else:
        header = _name_columns(lines, list(options.names), options, findings)

    positions = locate(wanted.names, header.cells, findings)
    comment = "#" if options.comment is None else options.comment
    certain = options.comment is not None or 0 in (positions[name] for name in wanted.numeric)
    layout = Layout(header.separator, header.cells, positions, comment, certain)
    findings.facts["format"] = f"CSV with {SEPARATORS.get(header.separator, repr(header.separator))}"
    if options.header_line is None:
        _check_above(lines[: header.start], layout, wanted, findings)
    if header.start:
        findings.facts["header"] = f"header on line {header.start + 1}"

    start = _pass_units(lines, header.end, layout, wanted, options, findings)
    offset = sum(len(line) + 1 for line in raw[:start])
    return layout, Block(block.data[offset:], start + 1, block.lines - start)


def _row_at(lines: list[str], start: int, separator: str) -> _Line:
    remaining = iter(lines[start:])
    cells = next(split_rows(remaining, separator), [])
    return _Line(start, len(lines) - len(list(remaining)), separator, cells)


def _readings(lines: list[str], separators: str, options: ReadOptions) -> Iterator[_Line]:
    """Every line that could be the header, cut at each of `separators` that it has."""
    comment = "#" if options.comment is None else options.comment
    starts = range(len(lines))
    for start in starts if options.header_line is None else starts[options.header_line - 1 :][:1]:
        for separator in [each for each in separators if each in lines[start]] or separators[0]:
            line = _row_at(lines, start, separator)
            if not (comment and lines[start].lstrip().startswith(comment)):
                yield line
            elif line.cells:
                # NumPy writes its header as a comment, and a first column may be called "#" or "#id".
                first = line.cells[0].lstrip().removeprefix(comment)
                bare = line.cells[1:] if separator == " " and not first else [first, *line.cells[1:]]
                yield line._replace(cells=bare, commented=True)
                yield line._replace(commented=True)


def _find_header(lines: list[str], wanted: Wanted, options: ReadOptions, findings: Findings) -> _Line:
    """A title or a comment may name the columns too, so the line nearest the rows is preferred."""
    names = set(map(plain, wanted.names))
    seen: list[_Line] = []
    # Any sentence can be cut at spaces, so they come last.
    for separators in [options.separator] if options.separator else [",;\t|", " "]:
        matches: list[_Line] = []
        for line in _readings(lines, separators, options):
            if names <= set(map(plain, line.cells)):
                matches.append(line)
            elif any(_is_row_under(each, line, names) for each in matches):
                break
            seen.append(line)
        if matches:
            return max(matches, key=lambda line: (not line.commented, line.start))
    if "\0" in "".join(lines):
        raise findings.error("it is not CSV, JSON Lines, Parquet or Arrow")
    raise findings.error(_why_no_header(seen, wanted, options))


def _is_row_under(header: _Line, line: _Line, names: set[str]) -> bool:
    cells = [cell for name, cell in zip(header.cells, line.cells, strict=False) if plain(name) in names]
    return line.separator == header.separator and not line.commented and any(map(looks_like_data, cells))


def _why_no_header(lines: list[_Line], wanted: Wanted, options: ReadOptions) -> str:
    def likeness(line: _Line) -> tuple[int, bool, bool, int]:
        present = set(map(plain, line.cells))
        close = sum(2 if plain(name) in present else bool(nearest(name, line.cells)) for name in wanted.names)
        return close, line.separator != " ", not line.commented, len(line.cells)

    rows = {line.start for line in lines if any(map(looks_like_data, line.cells))}
    worded = [line for line in lines if len(line.cells) > 1 and line.start not in rows]
    # A header of years or of numbered sensors is no less a header.
    named = [
        line for line in lines[:50] if any(plain(cell) in map(plain, wanted.names) for cell in line.cells)
    ]
    if not worded and not named:
        where = f"line {options.header_line} does not name" if options.header_line else "no line names"
        return (
            f"{where} the columns {', '.join(wanted.names)}; "
            "set --separator or --header-line, or give --names if the file has no header"
        )
    best = max([*worded[:50], *named], key=likeness)
    absent = next(name for name in wanted.names if plain(name) not in map(plain, best.cells))
    return not_found(absent, [cell.strip() for cell in best.cells])


def _name_columns(lines: list[str], names: list[str], options: ReadOptions, findings: Findings) -> _Line:
    for line in _readings(lines, options.separator or "".join(SEPARATORS), options):
        if len(line.cells) == len(names) and not line.commented:
            return _Line(0, 0, line.separator, names)
    raise findings.error(f"no line has a cell for each of the {len(names)} --names")


def _check_above(lines: list[str], layout: Layout, wanted: Wanted, findings: Findings) -> None:
    for start, line in enumerate(lines):
        row = _row_at([line], 0, layout.separator).cells
        fits = layout.fits(row) and not layout.is_comment(line)
        if fits and all(looks_like_data(row[layout.positions[name]]) for name in wanted.numbers):
            raise findings.error(
                f"this looks like a row, but the header is on line {len(lines) + 1}; "
                f"--header-line {len(lines) + 1} leaves out all that is above it",
                start + 1,
            )


def _has_dash(lines: list[str], layout: Layout) -> bool:
    return any(cell.strip() == "-" for line in lines[:SAMPLE_LINES] for cell in line.split(layout.separator))


def _pass_units(
    lines: list[str], start: int, layout: Layout, wanted: Wanted, options: ReadOptions, findings: Findings
) -> int:
    """The index of the line after the units. Those have words under the numbers, and no number anywhere."""
    filled = (i for i in range(start, len(lines)) if lines[i].strip() and not layout.is_comment(lines[i]))
    for index in islice(filled, _MOST_UNITS_ROWS if options.units_rows is None else options.units_rows):
        row = _row_at(lines, index, layout.separator)
        under = [row.cells[i] for name in wanted.numeric if (i := layout.positions[name]) < len(row.cells)]
        words = [cell for cell in under if cell.strip().lower() not in options.missing_words]
        # A dash is the unit of a pure number, unless the rows below use it for a missing value.
        dashes = {cell.strip() for cell in row.cells} - {""} == {"-"} and not _has_dash(
            lines[index + 1 :], layout
        )
        is_units = (words or dashes) and not any(map(looks_like_data, row.cells)) and row.end == index + 1
        if options.units_rows is None and not is_units:
            break
        findings.facts[f"units {index}"] = f"units on line {index + 1} ({quoted(lines[index].strip())})"
        start = index + 1
    return start
