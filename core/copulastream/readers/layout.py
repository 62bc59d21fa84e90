"""How a delimited file is laid out: its separator, its columns, and where its rows begin."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from copulastream.readers.findings import Findings, quoted
from copulastream.readers.header import SEPARATORS, Line, find_header, looks_like_data, row_at, split_rows
from copulastream.readers.names import locate
from copulastream.readers.request import ReadOptions, Wanted, plain
from copulastream.readers.text import Block

SAMPLE_LINES = 500

SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|#+)\s*", re.IGNORECASE)
_MOST_UNITS_ROWS = 2


@dataclass(frozen=True)
class Layout:
    line: Line
    """The header, as it was found."""
    wanted: Wanted
    """The columns that are taken from this file."""
    positions: dict[str, int]
    """The index of each of those."""
    titles: frozenset[str]
    """The lines above the header, each as its cells with spaces between them."""
    options: ReadOptions

    @property
    def separator(self) -> str:
        return self.line.separator

    @property
    def last_line(self) -> int:
        """The number of the header's last line, or 0 if there is no header."""
        return self.line.end

    @cached_property
    def header(self) -> list[str]:
        return [name.strip() for name in self.line.cells]

    @cached_property
    def comment(self) -> str:
        return "#" if self.options.comment is None else self.options.comment

    @cached_property
    def comment_is_certain(self) -> bool:
        """False if a line that starts with `comment` might also be a row."""
        return self.options.comment is not None or 0 in (self.positions[name] for name in self.wanted.numeric)

    @cached_property
    def least_cells(self) -> int:
        """A header may end with a separator that the rows lack."""
        return max(i + 1 for i, name in enumerate(self.header) if name)

    def cut(self, line: str) -> list[str]:
        return next(split_rows([line.replace("\r", "")], self.separator), [])

    def fits(self, row: list[str]) -> bool:
        """Whether a row has a cell for each column, and past those only empty cells and marks to strip."""
        extra = row[len(self.header) :]
        return len(row) >= self.least_cells and not (extra and self.options.unmarked("".join(extra)).strip())

    def numbers(self, row: list[str]) -> list[str]:
        """The cells under the wanted numbers, of a row that fits."""
        return [self.options.unmarked(row[self.positions[name]]) for name in self.wanted.numbers]

    def has_numbers(self, row: list[str]) -> bool:
        return self.fits(row) and any(map(looks_like_data, self.numbers(row)))

    def is_headed(self, row: list[str]) -> bool:
        """Whether a row that fits has a word of its own under each wanted number, as a header does."""
        words = {cell.strip().lower() for cell in self.numbers(row) if not looks_like_data(cell)}
        return len(words - self.options.missing_words) == len(self.wanted.numbers)

    def is_comment(self, line: str) -> bool:
        line = line.lstrip(" ")
        return (
            bool(self.comment)
            and line.startswith(self.comment)
            and not SPREADSHEET_ERROR.fullmatch(line.partition(self.separator)[0])
        )


def sample_lines(options: ReadOptions) -> int:
    """How many of a file's first lines are looked at."""
    return SAMPLE_LINES + (options.header_line or 0)


def find_layout(
    block: Block, wanted: Wanted, options: ReadOptions, findings: Findings
) -> tuple[Layout, Block]:
    """The layout that a file's first lines show, and what follows the header and any units."""
    raw = block.data.split(b"\n", sample_lines(options))[:-1]
    lines = [line.decode().replace("\r", "") + "\n" for line in raw]
    header = find_header(lines, wanted, options, findings)
    wanted = wanted.held_by(set(map(plain, header.cells)), findings.constants)
    _check_levels(header, lines, wanted, findings)
    above = (row_at([line], 0, header.separator).cells for line in lines[: header.start])
    titles = frozenset(" ".join(filter(None, map(str.strip, cells))) for cells in above)
    layout = Layout(header, wanted, locate(wanted.names, header.cells, findings), titles, options)
    findings.facts["format"] = f"CSV with {SEPARATORS.get(header.separator, repr(header.separator))}"
    if options.header_line is None:
        _check_above(lines[: header.start], layout, findings)
    if header.start:
        findings.facts["header"] = f"header on {findings.unit} {header.start + 1}"

    start = _pass_units(lines, layout, findings)
    offset = sum(len(line) + 1 for line in raw[:start])
    return layout, Block(block.data[offset:], start + 1, block.lines - start)


def _check_levels(header: Line, lines: list[str], wanted: Wanted, findings: Findings) -> None:
    """Refuse a name that several columns have, with their own names if a second level tells them apart."""
    below = row_at(lines, header.end, header.separator).cells
    if len(below) == len(header.cells) and not any(map(looks_like_data, below)):
        for name in wanted.names:
            paths = {
                f"{name}.{low.strip()}" for top, low in zip(header.cells, below, strict=True) if top == name
            }
            if len(paths) > 1:
                listed = " or ".join(map(repr, sorted(paths)[:3]))
                raise findings.error(f"{len(paths)} columns are called {name!r}; ask for one as {listed}")


def _check_above(lines: list[str], layout: Layout, findings: Findings) -> None:
    for start, line in enumerate(lines):
        row = layout.cut(line)
        if (
            layout.fits(row)
            and not layout.is_comment(line)
            and all(map(looks_like_data, layout.numbers(row)))
        ):
            raise findings.error(
                f"this looks like a row, but the header is on {findings.unit} {len(lines) + 1}; "
                f"--header-line {len(lines) + 1} leaves out all that is above it",
                start + 1,
            )


def _has_dash(lines: list[str], layout: Layout) -> bool:
    return any(cell.strip() == "-" for line in lines[:SAMPLE_LINES] for cell in line.split(layout.separator))


def _pass_units(lines: list[str], layout: Layout, findings: Findings) -> int:
    """The index of the line after the units. Those have words under the numbers, and no number anywhere."""
    start, wanted, options = layout.last_line, layout.wanted, layout.options
    filled = (i for i in range(start, len(lines)) if lines[i].strip() and not layout.is_comment(lines[i]))
    for index in islice(filled, _MOST_UNITS_ROWS if options.units_rows is None else options.units_rows):
        row = row_at(lines, index, layout.separator)
        under = [row.cells[i] for name in wanted.numeric if (i := layout.positions[name]) < len(row.cells)]
        words = [cell for cell in under if cell.strip().lower() not in options.missing_words]
        # A dash is the unit of a pure number, unless the rows below use it for a missing value.
        dashes = {cell.strip() for cell in row.cells} - {""} == {"-"} and not _has_dash(
            lines[index + 1 :], layout
        )
        is_units = (
            (words or dashes)
            and not any(looks_like_data(options.unmarked(cell)) for cell in row.cells)
            and row.end == index + 1
        )
        if options.units_rows is None and not is_units:
            break
        findings.facts[f"units {index}"] = (
            f"units on {findings.unit} {index + 1} ({quoted(lines[index].strip())})"
        )
        start = index + 1
    return start
