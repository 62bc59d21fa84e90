"""Reading a log of CSV or JSON Lines as it grows and is rotated, with a bookmark after each block."""

import codecs
import re
import threading
import time
import warnings
import zlib
from collections.abc import Callable, Generator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from copulastream.errors import CopulaStreamWarning, InvalidInputError, LimitExceededError
from copulastream.readers.convert import Converted, Converter
from copulastream.readers.delimited import Delimited
from copulastream.readers.findings import Cells, Findings
from copulastream.readers.jsonl import json_cells, looks_like_json
from copulastream.readers.reader import ReadSoFar, folder_values
from copulastream.readers.request import ReadOptions, Wanted
from copulastream.readers.rotation import TAIL_BYTES, LogFile, Mark, Rotation, decode_marks, encode_marks
from copulastream.readers.sources import DAMAGE
from copulastream.readers.text import LONGEST_ROW, Block
from copulastream.storage import is_url

BLOCK_LINES = 2**14
"""With `_BLOCK_BYTES`, this keeps a block in one message, which is stored whole with its bookmark."""
_BLOCK_BYTES = 2**20
_POLL_SECONDS = 0.2
_QUIET_SECONDS = 5.0
"""How long a rotated file must be left alone before a last line without its line feed is taken as whole."""
_NUMBER_CELL = re.compile(rb'(?m)^(?!#)(?:.*[,;\t| ])?"?[-+]?\.?\d[\d.,]*(?:[eE][-+]?\d+)?"?(?:[,;\t| \r]|$)')


class Follower:
    """The rows of the log at `path`, from the start of that file or from a bookmark of an earlier run.

    Files that were rotated before the first run are not read. Later ones are read to their ends.
    """

    def __init__(self, path: str, wanted: Wanted, options: ReadOptions) -> None:
        if path == "-" or is_url(path) or (Path(path).exists() and not Path(path).is_file()):
            raise InvalidInputError("--follow reads one ordinary file on this machine")
        if options.format not in (None, "csv", "jsonl") or options.footer_lines or options.last_line:
            raise InvalidInputError("--follow reads CSV or JSON Lines that have no footer and no last line")
        self._path, self._wanted, self._options = Path(path), wanted, options
        self._lines: WeakKeyDictionary[Mark, _LineFormat] = WeakKeyDictionary()
        self.account = ReadSoFar()

    def blocks(
        self, stop: threading.Event, bookmark: str | None = None
    ) -> Generator[tuple[dict[str, Any], str], None, None]:
        """Each block of rows with the bookmark that lies after it, until `stop` is set."""
        if bookmark is None:
            self._path.stat()  # A log may be absent while it is rotated, but at first that is a typing error.
        with closing(Rotation(self._path, None if bookmark is None else decode_marks(bookmark))) as log:
            while not stop.is_set():
                files = [each for each in log.files() if each.has_news]
                for mark in log.take_lost():
                    _warn(
                        f"the file that was {self._path} has been emptied, or rotated out of sight; any rows"
                        f" that it had from line {mark.line} on are missing"
                    )
                # The files are looked at anew after each block, since it may show others to be copies.
                for file in files:
                    if block := self._next_block(file, log):
                        if block.rows:
                            yield block.rows.columns, encode_marks(log.marks)
                        break
                    # A rotated file that is still fresh may yet turn out to end without a line feed.
                    if file.is_live or _is_quiet(file, _QUIET_SECONDS + 1):
                        file.rest()
                else:
                    stop.wait(_POLL_SECONDS)

    def _next_block(self, file: LogFile, log: Rotation) -> "_Advance | None":
        """Read the file's next whole lines, if it has any, and move its mark past them."""
        if (mark := file.mark) is not None and mark.offset is None:
            return None
        try:
            lines = (mark and self._lines.get(mark)) or _LineFormat.of(file, self._wanted, self._options)
            if lines is None:
                return None
            offset, line = (mark.offset or 0, mark.line) if mark else lines.start
            tail, data = _whole_lines(file, offset)
        except DAMAGE as error:
            if file.is_packed and not _is_quiet(file, _QUIET_SECONDS):
                return None  # It is still being compressed.
            raise InvalidInputError(f"{file.name} is cut short, damaged or unreadable: {error}") from None
        # The file may have been emptied and written again since it was looked at.
        if not data or (zlib.crc32(tail) != mark.tail if mark else not file.is_unchanged()):
            return None
        cells, count = lines.cells(data, line, file.name)
        if not count:
            has_ended = not file.is_live and _is_quiet(file, _QUIET_SECONDS)
            if has_ended or len(data) >= _BLOCK_BYTES // 2 or data.count(b"\n") >= BLOCK_LINES:
                raise lines.findings.error("a quote opens here and is not closed properly", line)
            return None
        data = data[: sum(len(each) + 1 for each in data.split(b"\n")[:count])]
        rows = lines.converter.convert(cells) if cells.places else None
        if mark is None:
            head = file.head[: offset + len(data.partition(b"\n")[0])]
            file.mark = mark = Mark(file.inode, len(head), zlib.crc32(head), offset, was_live=file.is_live)
            log.marks.append(mark)
        mark.offset, mark.line = offset + len(data), line + count
        mark.tail = zlib.crc32((tail + data)[-TAIL_BYTES:])
        self._lines[mark] = lines
        if rows is not None:
            self._take_account(rows, cells, lines)
        return _Advance(rows)

    def _take_account(self, rows: Converted, cells: Cells, lines: "_LineFormat") -> None:
        if rows.first_bad and not self.account.bad:
            _warn(f"skipping bad rows; the first: {rows.first_bad}")
        for name in self._wanted.names if not self.account.rows else ():
            if name in cells.columns and cells.columns[name].null_count == rows.count:
                _warn(f"{lines.findings.name}: no line so far has a value for {name!r}")
        self.account.add(rows, lines.findings.at(cells.places[-1]))
        self.account.forms.setdefault(lines.findings.facts["format"], [str(self._path)])


class _Advance(NamedTuple):
    """Some lines were read. They have no rows if they were only comments."""

    rows: Converted | None


class _LineFormat:
    """How the lines of one file are cut into cells and converted, as its first lines show."""

    def __init__(self, name: str, sample: bytes, wanted: Wanted, options: ReadOptions) -> None:
        self.findings = findings = Findings(name, constants=folder_values(name))
        self.converter, self._encoding = Converter(wanted, options, findings), options.encoding or "utf-8"
        if b"\0" in sample[:64]:
            raise findings.error("--follow reads text in UTF-8, or in an --encoding that extends ASCII")
        self.start = (len(codecs.BOM_UTF8) if sample.startswith(codecs.BOM_UTF8) else 0, 1)
        """The offset and the number of the first line after any header."""
        self._cut: Callable[[Block], tuple[Cells, int]]
        if options.format == "jsonl" or (options.format is None and looks_like_json(sample)):
            self._cut = lambda block: (json_cells(block, wanted, findings), block.lines)
            return
        table = Delimited(self._block(sample.removeprefix(codecs.BOM_UTF8), 1), wanted, options, findings)
        self._cut = table.whole_cells
        if above := sample.split(b"\n")[: table.body.first_line - 1]:
            self.start = (sum(len(each) + 1 for each in above), table.body.first_line)

    @staticmethod
    def of(file: LogFile, wanted: Wanted, options: ReadOptions) -> "_LineFormat | None":
        """None while the file has no row yet, since its header may not be whole until then."""
        sample = _whole_lines(file, 0)[1]
        is_json = options.format == "jsonl" or looks_like_json(sample)
        if not (is_json or _NUMBER_CELL.search(sample) or b"\0" in sample or sample.count(b"\n") > 100):
            return None
        return _LineFormat(file.name, sample, wanted, options)

    def cells(self, data: bytes, line: int, name: str) -> tuple[Cells, int]:
        """The cells of the whole rows in `data`, and how many lines those take. The file is now `name`."""
        self.findings.name = name
        return self._cut(self._block(data, line))

    def _block(self, data: bytes, line: int) -> Block:
        # One stray byte must not stop a log for good.
        if "\ufffd" in (text := data.decode(self._encoding, "replace")):
            _warn(f"{self.findings.name} has bytes that are not {self._encoding}, which are read as \ufffd")
        return Block.of(text.removesuffix("\n").encode() + b"\n", line)


def _is_quiet(file: LogFile, seconds: float) -> bool:
    return time.time() - file.changed_at > seconds


def _whole_lines(file: LogFile, offset: int) -> tuple[bytes, bytes]:
    """From one read, the last bytes before `offset` and a block of the whole lines after it."""
    before = min(offset, TAIL_BYTES)
    for size in (_BLOCK_BYTES, LONGEST_ROW):
        data = file.read(offset - before, before + size)
        tail, data = data[:before], data[before:]
        if b"\n" in data or len(data) < size:
            break
    else:
        raise LimitExceededError(f"{file.name} has a line that is longer than {LONGEST_ROW >> 20} MiB")
    *whole, rest = data.split(b"\n", BLOCK_LINES if size == _BLOCK_BYTES else 1)
    if not whole and not file.is_live and _is_quiet(file, _QUIET_SECONDS):
        return tail, rest
    return tail, data[: len(data) - len(rest)]


def _warn(message: str) -> None:
    warnings.warn(message, CopulaStreamWarning, stacklevel=3)
