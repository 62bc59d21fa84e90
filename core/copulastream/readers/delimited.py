"""CSV and its relatives.

Each block takes the quickest of three routes that reads it rightly. Arrow parses a clean block straight
to numbers. If its numbers are spelled oddly, Arrow cuts it into text. If its lines are odd (comments,
empty or ragged rows, line breaks in cells), Python's csv module cuts it.
"""

import io
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from copulastream.readers.cells import Cells, Findings, quoted
from copulastream.readers.layout import SAMPLE_LINES, find_layout, looks_like_data, split_rows
from copulastream.readers.numbers import is_plain
from copulastream.readers.request import MISSING, ReadOptions, Wanted
from copulastream.readers.text import BLOCK_BYTES, LONGEST_ROW, NEWLINE, Block, parse_ahead

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean)\s*:?", re.IGNORECASE)
# While the decimal mark is unknown, Arrow gets one that no number has, so only whole numbers pass.
_NO_MARK = "\x1f"


def read_delimited(
    blocks: Iterator[Block], wanted: Wanted, options: ReadOptions, findings: Findings
) -> Generator[Cells, None, None]:
    sample = next(blocks)
    while sample.lines < SAMPLE_LINES + (options.header_line or 0) and len(sample.data) < LONGEST_ROW:
        if (more := next(blocks, None)) is None:
            break
        sample = sample.joined(more)
    file = _Delimited(sample, wanted, options, findings)
    yield from file.read(blocks)


class _Delimited:
    def __init__(self, sample: Block, wanted: Wanted, options: ReadOptions, findings: Findings) -> None:
        self.wanted, self.options, self.findings = wanted, options, findings
        self.layout, self.body = find_layout(sample, wanted, options, findings)
        separator = self.layout.separator
        findings.point_is_usual = separator in ", "
        self.separator = separator.encode()
        self.blank = b" \t\r\n" + self.separator
        self.header = [name.strip() for name in self.layout.header]
        # Where every column is a wanted number, a line of bare separators is a row of missing values.
        self.bare_line_is_row = self.layout.least_cells == len(wanted.numeric)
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
        row = self._cut(line) if self.layout.is_comment(line) else []
        numbers = (row[self.layout.positions[name]] for name in self.wanted.numbers)
        return self.layout.fits(row) and any(map(looks_like_data, numbers))

    def _cut(self, line: str) -> list[str]:
        return next(split_rows([line.replace("\r", "")], self.layout.separator), [])

    def read(self, blocks: Iterator[Block]) -> Generator[Cells, None, None]:
        self._learn_from_other_columns()
        rows = self._whole_rows(self._without_footer(chain([self.body], blocks)))
        # The first block goes alone, since it usually settles the decimal mark for the others.
        for block in islice(rows, 1):
            yield self._by_arrow(block) or self._by_python(block)
        with closing(parse_ahead(rows, self._by_arrow)) as parsed:
            for block, cells in parsed:
                yield cells or self._by_python(block)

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

    def _without_footer(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """Lines wait until later ones show that they do not end the file."""
        held = previous = Block(b"", self.body.first_line, 0)
        for block in blocks:
            # A full block waits whole, which saves copying it. A short one may be from a slow pipe.
            if len(block.data) > BLOCK_BYTES // 2 and self._footer_start(block.data):
                ready, held = held, block
            else:
                block = held.joined(block)
                ready, held = block.split(self._footer_start(block.data))
            if ready.data:
                yield (previous := ready)
        ready, footer = held.split(self._footer_start(held.data))
        if ready.data:
            yield (previous := ready)
        if self.options.footer_lines is None and footer.data:
            self._refuse_total(footer, previous)
            yield footer

    def _footer_start(self, data: bytes) -> int:
        """Where the footer would begin if `data` ended the file. Without the option, that is its last row."""
        count, cut = self.options.footer_lines, len(data)
        for _ in range(1 if count is None else count):
            while cut and data[cut - 1] in self.blank and len(data) - cut < BLOCK_BYTES:
                cut -= 1
            cut = data.rfind(b"\n", 0, cut) + 1
        return cut

    def _refuse_total(self, last: Block, previous: Block) -> None:
        line = last.data.partition(b"\n")[0].decode()
        word = next((cell.strip() for cell in self._cut(line) if cell.strip()), "")
        if _TOTAL.fullmatch(word) and word.encode() not in previous.data:
            raise self.findings.error(
                f"the last row looks like a total ({quoted(line.strip())}); "
                "--footer-lines 1 leaves it out, and --footer-lines 0 counts it",
                last.first_line,
            )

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
        first = self._cut(data[: data.index(b"\n")].decode())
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
                if not (self.bare_line_is_row and self.layout.fits(row)):
                    continue
            elif row[0].strip() == self.header[0] and [cell.strip() for cell in row] == self.header:
                self.findings.facts["repeats"] = "repeated headers"
                continue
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
        problem = f"{quoted(self.layout.separator.join(row))} has {len(row)} cell{'s' * (len(row) > 1)}"
        problem += f" where the header has {self.layout.least_cells}"
        if len(row) > len(self.header) and self.separator == b",":
            problem += " (a number with a comma in it needs quotes)"
        return problem


def _has_open_quote(data: bytes) -> bool:
    """Whether some line has an odd number of quotes."""
    if b'"' not in data:
        return False
    codes = np.frombuffer(data, np.uint8)
    starts = np.flatnonzero(codes[:-1] == NEWLINE) + 1
    return bool(np.bitwise_xor.reduceat(codes == ord('"'), np.append(0, starts)).any())
