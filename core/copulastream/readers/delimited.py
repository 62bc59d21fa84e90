"""CSV and its relatives.

Each block takes the quickest of three routes that reads it rightly. Arrow parses a clean block straight
to numbers. If its numbers are spelled oddly, Arrow cuts it into text. If its lines are odd (comments,
empty or ragged rows, line breaks in cells), Python's csv module cuts it.
"""

import io
import re
import shlex
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from copulastream.cells.convert.numbers import MISSING, is_plain
from copulastream.readers.ends import Footer, TableWatch, up_to_line
from copulastream.readers.findings import Cells, Findings, quoted
from copulastream.readers.header import renaming, split_rows
from copulastream.readers.layout import SAMPLE_LINES, find_layout, sample_lines
from copulastream.readers.request import ReadOptions, Wanted
from copulastream.readers.text import LONGEST_ROW, NEWLINE, Block, parse_ahead

# While the decimal mark is unknown, Arrow gets one that no number has, so only whole numbers pass.
_NO_MARK = "\x1f"


def read_delimited(
    blocks: Iterator[Block], wanted: Wanted, options: ReadOptions, findings: Findings
) -> Generator[Cells, None, None]:
    blocks = up_to_line(blocks, options.last_line)
    if (sample := next(blocks, None)) is None:
        return
    while sample.lines < sample_lines(options) and len(sample.data) < LONGEST_ROW:
        if (more := next(blocks, None)) is None:
            break
        sample = sample.joined(more)
    file = Delimited(sample, wanted, options, findings)
    yield from file.read(blocks)


class Delimited:
    """Cuts the blocks of one file into cells, by the layout that its first lines show."""

    def __init__(self, sample: Block, wanted: Wanted, options: ReadOptions, findings: Findings) -> None:
        self.layout, self.body = find_layout(sample, wanted, options, findings)
        self.wanted, self.options, self.findings = self.layout.wanted, options, findings
        self.tables = TableWatch(self.layout, findings)
        separator = self.layout.separator
        findings.point_is_usual = separator in ", "
        self.separator = separator.encode()
        self.header = self.layout.header
        # Where every column is a wanted number, a line of bare separators is a row of missing values.
        self.bare_line_is_row = self.layout.least_cells == len(self.wanted.numeric)
        self.missing = [
            each for word in MISSING + options.missing for each in (word, word.lower(), word.upper())
        ]
        self.comment = self._comment_mark()
        self.padded_quote = re.compile(b'(?<![^\n%s]) +"' % re.escape(self.separator))

        # A quote opens a cell only at its start. A cell with a line break must end at its closing quote.
        mark = re.escape(self.separator)
        cell = rb' *+"(?:[^"\n]++|"")*+"[^%s\n]*+| *+"(?:[^"]++|"")*+"[ \r]*+|(?! *")[^%s\n]*+' % (mark, mark)
        row = b"(?>%s)(?:%s(?>%s))*+" % (cell, mark, cell)
        comment = b" *%s[^\n]*+|" % re.escape(self.comment) if self.comment else b""
        self.whole_rows = re.compile(b"(?:(?:%s%s)\n)*+" % (comment, row))

    def _comment_mark(self) -> bytes:
        """There are no comments if every row starts with the mark, as a column of colours or tickets may."""
        lines = [line.decode() for line in self.body.data.split(b"\n", SAMPLE_LINES)[:-1] if line.strip()]
        if not self.layout.comment_is_certain and lines and all(map(self._is_marked_row, lines)):
            return b""
        return self.layout.comment.encode()

    def _is_marked_row(self, line: str) -> bool:
        return self.layout.is_comment(line) and self.layout.has_numbers(self.layout.cut(line))

    def read(self, blocks: Iterator[Block]) -> Generator[Cells, None, None]:
        self._learn_from_other_columns()
        footer = Footer(self.layout, self.options, self.findings)
        rows = self._whole_rows(footer.without(chain([self.body], blocks), self.body.first_line))
        # The first block goes alone, since it usually settles the decimal mark for the others.
        for block in islice(rows, 1):
            yield self._cells(block, self._by_arrow(block))
        with closing(parse_ahead(rows, self._by_arrow)) as parsed:
            for block, cells in parsed:
                yield self._cells(block, cells)

    def whole_cells(self, block: Block) -> tuple[Cells, int]:
        """The cells of a block up to any quoted cell that it leaves open, and how many lines those take."""
        if _has_open_quote(block.data):
            whole = self.whole_rows.match(block.data)
            block = block.split(whole.end() if whole else 0)[0]
        return self._cells(block, self._by_arrow(block) if block.data else None), block.lines

    def _cells(self, block: Block, by_arrow: Cells | None) -> Cells:
        if by_arrow is None:
            return self._by_python(block)
        self.tables.saw_rows(block.next_line - 1)
        return by_arrow

    def _learn_from_other_columns(self) -> None:
        """A 2.5 in any column shows that this file's 1.234 is a fraction."""
        mark = re.escape(self.separator)
        sample = self.body.data[: 2**16]
        point, comma = (
            re.search(rb"(?m)(?:^|%s) *-?(?:0%s\d+|\d+%s\d) *(?:%s|\r?$)" % (mark, each, each, mark), sample)
            for each in (rb"\.", b"," if self.separator != b"," else b"(?!)")
        )
        if bool(point) != bool(comma):
            self.findings.decimal_elsewhere = "." if point else ","

    def _whole_rows(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """The same lines, regrouped so that no block ends inside a quoted cell."""
        unfinished = None
        for block in blocks:
            if unfinished is None and not _has_open_quote(block.data):
                yield block
                continue
            block = unfinished.joined(block) if unfinished else block
            whole = self.whole_rows.match(block.data)
            ready, rest = block.split(whole.end() if whole else 0)
            unfinished = rest if rest.data else None
            if ready.data:
                yield ready
            if len(rest.data) > LONGEST_ROW:
                break
        if unfinished:
            raise self.findings.error("a quote opens here and is not closed properly", unfinished.first_line)

    def _by_arrow(self, block: Block) -> Cells | None:
        """The cells of a block in which each line is one plain row, or None."""
        data = block.data
        if (
            self.separator == b" "
            or (self.comment and self.comment[:1] in data and self._has_comment(data))
            or (b'"' in data and b' "' in data and self.padded_quote.search(data))
        ):
            return None
        first = self.layout.cut(data[: data.index(b"\n")].decode())
        width = len(first)
        # Cells past the header must be empty, so they are read too.
        extra = [str(i) for i in range(len(self.header), width)]
        if width < self.layout.least_cells:
            return None

        table = self._parse(block, width, extra, pa.float64())
        if table is None or not all(is_plain(table[self._key(name)]) for name in self.wanted.numeric):
            table = self._parse(block, width, extra, pa.string())
        if table is None or table.num_rows != block.lines:
            return None
        if any(table[key].unique().to_pylist() != [""] for key in extra):
            return None
        columns = {name: table[self._key(name)].chunk(0) for name in self.wanted.names}
        if self._has_bare_line_or_header(data, columns[self.wanted.numbers[0]]):
            return None
        return Cells(columns, range(block.first_line, block.next_line))

    def _key(self, name: str) -> str:
        return str(self.layout.positions[name])

    def _has_comment(self, data: bytes) -> bool:
        return re.search(b"\n *" + re.escape(self.comment), b"\n" + data) is not None

    def _has_bare_line_or_header(self, data: bytes, numbers: pa.Array) -> bool:
        if pa.types.is_string(numbers.type):
            if self.header[self.layout.positions[self.wanted.numbers[0]]].encode() in data:
                return True
        elif not numbers.null_count:
            return False
        bare = self.separator * (self.layout.least_cells - 1)
        return not self.bare_line_is_row and (data.startswith(bare) or b"\n" + bare in data)

    def _parse(self, block: Block, width: int, extra: list[str], number: pa.DataType) -> pa.Table | None:
        types = dict.fromkeys([*map(self._key, self.wanted.names), *extra], pa.string())
        types |= dict.fromkeys(map(self._key, self.wanted.numeric), number)
        try:
            return pyarrow.csv.read_csv(
                pa.BufferReader(block.data),
                pyarrow.csv.ReadOptions(
                    column_names=list(map(str, range(width))),
                    use_threads=False,
                    block_size=len(block.data) + 1,
                ),
                pyarrow.csv.ParseOptions(delimiter=self.layout.separator),
                pyarrow.csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=self.missing,
                    decimal_point=self.findings.decimal or _NO_MARK,
                    check_utf8=False,
                ),
            ).combine_chunks()
        except pa.ArrowInvalid:
            return None

    def _by_python(self, block: Block) -> Cells:
        positions = self.layout.positions
        picked: list[list[str | None]] = [[] for _ in positions]
        places: list[int] = []
        malformed: dict[int, str] = {}
        for line, row in self._rows(block):
            fits = self.layout.fits(row)
            if not fits:
                malformed[len(places)] = self._misfit(row)
            for column, position in zip(picked, positions.values(), strict=True):
                column.append(row[position] if fits else None)
            places.append(line)
        columns = {name: pa.array(each, pa.string()) for name, each in zip(positions, picked, strict=True)}
        return Cells(columns, places, malformed)

    def _rows(self, block: Block) -> Iterator[tuple[int, list[str]]]:
        """Each row with its first line, without comments, empty rows and repeats of the header."""
        start = None

        def lines() -> Iterator[str]:
            nonlocal start
            text = io.StringIO(block.data.decode().replace("\ufeff", ""), newline="")
            number = block.first_line
            for line in text:
                if start is not None or not self._is_comment(line, number):
                    start = start or number
                    yield line
                number += line.endswith("\n")

        for row in split_rows(lines(), self.layout.separator):
            line, start = start or block.first_line, None
            if not "".join(row).strip():
                self.tables.saw_empty_line()
                if self.bare_line_is_row and self.layout.fits(row):
                    yield line, row
                continue
            if row[0].strip() == self.header[0] and [cell.strip() for cell in row] == self.header:
                self.tables.saw_header(line)
                self.findings.facts["repeats"] = "repeated headers"
                continue
            self.tables.saw(line, row)
            if not (self.options.join_tables and self.tables.is_title):
                yield line, row

    def _is_comment(self, line: str, number: int) -> bool:
        if not self.comment or not self.layout.is_comment(line):
            return False
        if not self.layout.comment_is_certain and self._is_marked_row(line):
            raise self.findings.error(
                f"{quoted(line.strip())} may be a comment or a row; "
                "--comment '#' leaves such lines out, and --comment none counts them",
                number,
            )
        self.findings.facts["comments"] = "comments"
        return True

    def _misfit(self, row: list[str]) -> str:
        if row[0].strip() in ("```", "~~~"):
            return "this ends a Markdown code fence (--footer-lines 1 leaves it out)"
        problem = (
            f"{quoted(self.layout.separator.join(row))} has {len(row)} cell{'s' if len(row) > 1 else ''}"
        )
        problem += f" where the header has {self.layout.least_cells}"
        extra = [cell.strip() for cell in row[len(self.header) :] if cell.strip()]
        if (
            len(extra) == 1
            and not re.search(r"\d", extra[0])
            and self.layout.has_numbers(row[: len(self.header)])
        ):
            advice = f"--strip {shlex.quote(extra[0][:60])} keeps the row"
            problem += f" (if {quoted(extra[0])} is only a remark, {advice})"
        elif len(row) == len(self.header) + 1 and self.separator != b"," and all(self.header):
            advice = renaming(self.layout.line, ["row", *self.header])
            problem += f" (if each row starts with its name, as R's do, add {advice})"
        elif extra and self.separator == b",":
            problem += " (a number with a comma in it needs quotes)"
        return problem


def _has_open_quote(data: bytes) -> bool:
    """Whether some line has an odd number of quotes."""
    if b'"' not in data:
        return False
    codes = np.frombuffer(data, np.uint8)
    starts = np.flatnonzero(codes[:-1] == NEWLINE) + 1
    return bool(np.bitwise_xor.reduceat(codes == ord('"'), np.append(0, starts)).any())
