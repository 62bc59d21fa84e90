"""Finding the line that names a delimited file's columns, and with it the separator."""

import csv
import re
import shlex
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from copulastream.readers.findings import Findings, NoColumnError
from copulastream.readers.names import nearest, not_found
from copulastream.readers.request import ReadOptions, Wanted, plain
from copulastream.readers.text import LONGEST_ROW

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}

_NUMBER_LIKE = re.compile(r"\s*[-+−]?(?:[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?|inf(?:inity)?)\s*", re.IGNORECASE)
_DATE_LIKE = re.compile(r"\s*\d{1,4}[-/.]\d{1,2}[-/.]\d")
_MOST_LEVELS = 4


class Line(NamedTuple):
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


def find_header(lines: list[str], wanted: Wanted, options: ReadOptions, findings: Findings) -> Line:
    """The header among a file's first lines, with a cell for each cell of the rows."""
    if options.names is not None:
        return _name_columns(lines, list(options.names), options, findings)
    seen: list[Line] = []
    # Any sentence can be cut at spaces, so they come last.
    tries = [options.separator] if options.separator else [",;\t|", " "]
    for separators in tries:
        if header := _nearest_the_rows(_readings(lines, separators, options), wanted, findings, seen):
            return _with_row_names(header, lines)
    for line in seen[:50]:
        if _names_all(header := _with_lower_levels(line, lines, wanted), wanted, findings):
            return header
    if "\0" in "".join(lines):
        raise NoColumnError(f"{findings.name}: it is not CSV, JSON Lines, Parquet or Arrow")
    raise NoColumnError(f"{findings.name}: {_why_no_header(seen, wanted, options, findings)}")


def renaming(line: Line, names: list[str]) -> str:
    """The options that put these names in place of those on a line."""
    listed = ",".join(f"`{name}`" if "," in name else name for name in names)
    return f"--header-line {line.start + 1} --names {shlex.quote(listed)}"


def row_at(lines: list[str], start: int, separator: str) -> Line:
    remaining = iter(lines[start:])
    cells = next(split_rows(remaining, separator), [])
    return Line(start, len(lines) - len(list(remaining)), separator, cells)


def _readings(lines: list[str], separators: str, options: ReadOptions) -> Iterator[Line]:
    """Every line that could be the header, cut at each of `separators` that it has."""
    comment = "#" if options.comment is None else options.comment
    starts = range(len(lines))
    for start in starts if options.header_line is None else starts[options.header_line - 1 :][:1]:
        for separator in [each for each in separators if each in lines[start]] or separators[0]:
            line = row_at(lines, start, separator)
            if not (comment and lines[start].lstrip().startswith(comment)):
                yield line
            elif line.cells:
                # NumPy writes its header as a comment, and a first column may be called "#" or "#id".
                first = line.cells[0].lstrip().removeprefix(comment)
                bare = line.cells[1:] if separator == " " and not first else [first, *line.cells[1:]]
                yield line._replace(cells=bare, commented=True)
                yield line._replace(commented=True)


def _names_all(line: Line, wanted: Wanted, findings: Findings) -> bool:
    present = set(map(plain, line.cells))
    return set(map(plain, wanted.held_by(present, findings.constants).names)) <= present


def _nearest_the_rows(
    lines: Iterable[Line], wanted: Wanted, findings: Findings, seen: list[Line]
) -> Line | None:
    """A title or a comment may name the columns too, so the last line that does before a row is taken."""
    names = set(map(plain, wanted.possible_names))
    matches: list[Line] = []
    for line in lines:
        if _names_all(line, wanted, findings):
            matches.append(line)
        elif any(_is_row_under(each, line, names) for each in matches):
            break
        seen.append(line)
    return max(matches, key=lambda line: (not line.commented, line.start), default=None)


def _is_row_under(header: Line, line: Line, names: set[str]) -> bool:
    cells = [cell for name, cell in zip(header.cells, line.cells, strict=False) if plain(name) in names]
    return line.separator == header.separator and not line.commented and any(map(looks_like_data, cells))


def _with_row_names(header: Line, lines: list[str]) -> Line:
    """R's `write.table` starts each row with its name, in quotes or a count, and gives that no header."""
    body = [line for line in lines[header.end :] if line.strip()][:20]
    rows = [row_at([line], 0, header.separator).cells for line in body]
    if (
        not rows
        or any(len(row) != len(header.cells) + 1 for row in rows)
        or not any(row[-1].strip() for row in rows)
    ):
        return header
    names = [row[0] for row in rows]
    are_counted = names == [str(i + 1) for i in range(len(rows))]
    are_quoted = all(line.startswith('"') for line in (lines[header.start], *body))
    if header.separator == ",":  # The extra cell could as well come from a decimal comma.
        is_sure = are_counted and are_quoted
    else:
        is_sure = (are_counted and len(rows) > 1) or (are_quoted and len(set(names)) == len(names))
    return header._replace(cells=["", *header.cells]) if is_sure else header


def _with_lower_levels(top: Line, lines: list[str], wanted: Wanted) -> Line:
    """A header of several levels, as pandas writes it. The last line may name only the index.

    A column goes by its top name, or by the names of its levels with dots between them, as Close.AAA.
    """
    levels, end, cells = [top.cells], top.end, list(top.cells)
    while end < len(lines) and len(levels) < _MOST_LEVELS:
        below = row_at(lines, end, top.separator)
        if len(below.cells) != len(cells) or any(map(looks_like_data, below.cells)):
            break
        end = below.end
        if not below.cells[-1].strip():
            cells = [own if own.strip() else above for own, above in zip(below.cells, cells, strict=True)]
            break
        levels.append(below.cells)
    names = set(map(plain, wanted.possible_names))
    paths = [".".join(filter(None, map(str.strip, column))) for column in zip(*levels, strict=True)]
    cells = [path if plain(path) in names else cell for path, cell in zip(paths, cells, strict=True)]
    return top._replace(end=end, cells=cells)


def _why_no_header(lines: list[Line], wanted: Wanted, options: ReadOptions, findings: Findings) -> str:
    def likeness(line: Line) -> tuple[int, bool, bool, int]:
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
    cells = [cell.strip() for cell in best.cells]
    present = set(map(plain, cells))
    absent = next(
        name for name in wanted.held_by(present, findings.constants).names if plain(name) not in present
    )
    if not cells[0] and all(cells[1:]) and not nearest(absent, cells):
        # This is how pandas writes an index without a name, and R the names of its rows.
        advice = renaming(best, [absent, *cells[1:]])
        return f"{not_found(absent, cells[1:])}; if it is the first, which has no name, add {advice}"
    return not_found(absent, cells)


def _name_columns(lines: list[str], names: list[str], options: ReadOptions, findings: Findings) -> Line:
    start = options.header_line or 0
    for line in _readings(
        lines[start:], options.separator or "".join(SEPARATORS), replace(options, header_line=None)
    ):
        if len(line.cells) == len(names) and not line.commented:
            return Line(max(start - 1, 0), start, line.separator, names)
    raise findings.error(f"no line has a cell for each of the {len(names)} --names")
