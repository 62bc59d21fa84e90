"""Where a delimited table stops: at a line that was named, above a footer, or where another table starts."""

import re
import warnings
from collections.abc import Iterator

from copulastream.errors import CopulaStreamWarning, InvalidInputError
from copulastream.readers import text
from copulastream.readers.findings import Findings, quoted
from copulastream.readers.header import looks_like_data
from copulastream.readers.layout import Layout
from copulastream.readers.request import ReadOptions
from copulastream.readers.text import Block

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean)\s*:?", re.IGNORECASE)


def up_to_line(blocks: Iterator[Block], last_line: int | None) -> Iterator[Block]:
    """The lines up to and including `last_line`, if there is one. The rest of the file is not read."""
    for block in blocks:
        if last_line is not None and block.next_line > last_line:
            lines = block.data.split(b"\n")[: max(last_line + 1 - block.first_line, 0)]
            yield Block(b"".join(line + b"\n" for line in lines), block.first_line, len(lines))
            return
        yield block


class Footer:
    """Leaves out the last lines of a file, or refuses a last row that looks like a total."""

    def __init__(self, layout: Layout, options: ReadOptions, findings: Findings) -> None:
        self._layout, self._count, self._findings = layout, options.footer_lines, findings
        self._blank = b" \t\r\n" + layout.separator.encode()

    def without(self, blocks: Iterator[Block], first_line: int) -> Iterator[Block]:
        """Lines wait until later ones show that they do not end the file."""
        held = previous = Block(b"", first_line, 0)
        for block in blocks:
            # A full block waits whole, which saves copying it. A short one may be from a slow pipe.
            if len(block.data) > text.BLOCK_BYTES // 2 and self._start(block.data):
                ready, held = held, block
            else:
                block = held.joined(block)
                ready, held = block.split(self._start(block.data))
            if ready.data:
                yield (previous := ready)
        ready, footer = held.split(self._start(held.data))
        if ready.data:
            yield (previous := ready)
        if self._count is None and footer.data:
            self._refuse_total(footer, previous)
            yield footer
        elif self._count and (rows := self._rows_above(footer, self._count)).data:
            yield rows

    def _start(self, data: bytes) -> int:
        """Where the last lines that are not empty begin: as many as the footer has, or else one."""
        cut = len(data)
        for _ in range(1 if self._count is None else self._count):
            while cut and data[cut - 1] in self._blank and len(data) - cut < text.BLOCK_BYTES:
                cut -= 1
            cut = data.rfind(b"\n", 0, cut) + 1
        return cut

    def _rows_above(self, tail: Block, count: int) -> Block:
        """The rows that `tail` has above its last `count` lines, which it has if some of those are empty.

        An editor counts empty lines, and version 0.1 did not. Both counts leave out what is plainly no
        row, so they differ only in these rows.
        """
        lines, above = tail.data.split(b"\n"), max(tail.lines - count, 0)
        if not b"".join(lines[above:]).strip(self._blank):
            above = 0  # Nobody names a footer of only the empty lines at the end.
        rows = []
        for line in lines[:above]:
            cells = self._layout.cut(line.decode())
            if line.strip(self._blank) and (not self._layout.has_numbers(cells) or self._total_word(cells)):
                break
            rows.append(line + b"\n")
        while rows and not rows[-1].strip(self._blank):
            rows.pop()
        if rows:
            last = self._findings.at(tail.first_line + len(rows) - 1)
            message = f"{last} is the last row that is read, since --footer-lines counts empty lines too"
            warnings.warn(message, CopulaStreamWarning, stacklevel=2)
        return Block(b"".join(rows), tail.first_line, len(rows))

    def _total_word(self, cells: list[str]) -> str | None:
        word = next((cell.strip() for cell in cells if cell.strip()), "")
        return word if _TOTAL.fullmatch(word) else None

    def _refuse_total(self, last: Block, previous: Block) -> None:
        line = last.data.partition(b"\n")[0].decode()
        if (word := self._total_word(self._layout.cut(line))) and word.encode() not in previous.data:
            raise self._findings.error(
                f"the last row looks like a total ({quoted(word)}); "
                "--footer-lines 1 leaves it out, and --footer-lines 0 counts it",
                last.first_line,
            )


class TableWatch:
    """Follows the rows of a file, and refuses a second table, whose rows must not be mixed with the first's.

    A second table shows as the header again under a title of its own, or as another header after an
    empty line. The header again without a title is only the next of several files that were joined.
    """

    def __init__(self, layout: Layout, findings: Findings) -> None:
        self._layout, self._findings = layout, findings
        self._last_row, self._title, self._after_gap = layout.last_line, "", False
        self._other_header: int | None = None
        self.is_title = False
        """Whether the last line that was seen is a lone cell between tables."""

    def saw_rows(self, last_line: int) -> None:
        if self._other_header:  # Only rows under them show that some words were a header.
            raise self._second_table(self._other_header, "")
        self._last_row, self._title, self._after_gap, self.is_title = last_line, "", False, False

    def saw_empty_line(self) -> None:
        self._after_gap = True

    def saw_header(self, line: int) -> None:
        if self._title and self._last_row > self._layout.last_line and not self._layout.options.join_tables:
            raise self._second_table(line, ", and --join-tables reads both as one")
        self._title, self._after_gap = "", False

    def saw(self, line: int, cells: list[str]) -> None:
        """Take note of a line that is neither empty nor the header."""
        layout = self._layout
        if (fits := layout.fits(cells)) and any(map(looks_like_data, cells)):
            self.saw_rows(line)
            return
        words = [cell.strip() for cell in cells if cell.strip()]
        missing = layout.options.missing_words
        numbers = [cell.strip().lower() for cell in layout.numbers(cells)] if fits else []
        is_apart = self._after_gap or not fits
        # A lone word in a label's column is a row whose values are missing.
        has_label = fits and any(cells[layout.positions[name]].strip() for name in layout.wanted.labels)
        is_word = len(words) == 1 and not looks_like_data(words[0])
        self.is_title = is_word and words[0].lower() not in missing and (is_apart or not has_label)
        is_headed = fits and layout.is_headed(cells)
        if is_headed and (self._after_gap or self._title) and self._last_row > layout.last_line:
            self._other_header = self._other_header or line
        elif self.is_title or not fits or (self._after_gap and not missing.issuperset(numbers)):
            if " ".join(words) not in layout.titles:
                self._title = self._title or " ".join(words)
        elif not self._other_header:
            self.saw_rows(line)

    def _second_table(self, line: int, more: str) -> InvalidInputError:
        title = f" ({quoted(self._title)})" if self._title else ""
        return self._findings.error(
            f"a second table{title} has its header on this {self._findings.unit}; "
            f"--last-line {self._last_row} reads only the first, --header-line {line} the second{more}",
            line,
        )
