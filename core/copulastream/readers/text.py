"""Bytes in any encoding, as blocks of UTF-8 that end where a line does."""

import codecs
import os
import re
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import NamedTuple, TypeVar

import numpy as np

from copulastream.errors import LimitExceededError
from copulastream.readers.ahead import ahead
from copulastream.readers.cells import Findings
from copulastream.readers.sources import Source

BLOCK_BYTES = 2**21
LONGEST_ROW = 2**24
NEWLINE = ord("\n")

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_PARSING_THREADS = min(4, os.cpu_count() or 1)

Parsed = TypeVar("Parsed")


class Block(NamedTuple):
    """Whole lines, the last with its line feed."""

    data: bytes
    first_line: int
    lines: int

    @property
    def next_line(self) -> int:
        return self.first_line + self.lines

    @staticmethod
    def of(data: bytes, first_line: int) -> "Block":
        return Block(data, first_line, int(np.count_nonzero(np.frombuffer(data, np.uint8) == NEWLINE)))

    def split(self, offset: int) -> tuple["Block", "Block"]:
        """The lines before `offset` and those from it. It is quick when the second part is short."""
        lines = self.lines - self.data.count(b"\n", offset)
        return (
            Block(self.data[:offset], self.first_line, lines),
            Block(self.data[offset:], self.first_line + lines, self.lines - lines),
        )

    def joined(self, later: "Block") -> "Block":
        return Block(self.data + later.data, self.first_line, self.lines + later.lines)


def read_blocks(source: Source, encoding: str | None, findings: Findings) -> Iterator[Block]:
    """The text of a file. Without a mark or an option it is UTF-8, or else Windows-1252."""
    encoding = encoding or _marked_encoding(source.head)
    if encoding is None or codecs.lookup(encoding).name in ("utf-8", "utf-8-sig"):
        pieces = iter(lambda: source.stream.read(BLOCK_BYTES), b"")
        yield from _as_utf8(_whole_lines(pieces, findings), findings, certain=encoding is not None)
    else:
        findings.facts["encoding"] = encoding
        yield from _whole_lines(_transcoded(source, encoding, findings), findings)


def parse_ahead(
    blocks: Iterable[Block], parse: Callable[[Block], Parsed]
) -> Generator[tuple[Block, Parsed], None, None]:
    """Each block with what `parse` makes of it, in order. A few are parsed at once, on threads."""
    with (
        ThreadPoolExecutor(_PARSING_THREADS, "parse") as pool,
        closing(ahead(((block, pool.submit(parse, block)) for block in blocks), _PARSING_THREADS)) as pending,
    ):
        for block, future in pending:
            yield block, future.result()


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # Digits and separators have a zero as their high byte.
    for high, encoding in ((1, "UTF-16LE"), (0, "UTF-16BE")):
        if head[high::2].count(0) > len(head) / 4 > 4 * head[1 - high :: 2].count(0):
            return encoding
    return None


def _transcoded(source: Source, encoding: str, findings: Findings) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        while piece := source.stream.read(BLOCK_BYTES):
            yield decoder.decode(piece).encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        reason = getattr(error, "reason", error)
        raise findings.error(f"it is not {encoding} text ({reason}); set --encoding") from None


def _whole_lines(pieces: Iterable[bytes], findings: Findings) -> Iterator[Block]:
    rest, line, old_mac = b"", 1, None
    for piece in pieces:
        if old_mac is None and (ending := re.search(rb"\r*\n|\r(?=[^\r\n])", rest[-1:] + piece)):
            old_mac = ending[0] == b"\r"
        if old_mac:
            piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if cut := piece.rfind(b"\n") + 1:
            data = b"".join((rest, memoryview(piece)[:cut]))
            block = Block.of(data.removeprefix(codecs.BOM_UTF8) if line == 1 else data, line)
            yield block
            rest, line = b"", block.next_line
        rest += piece[cut:]
        if len(rest) > LONGEST_ROW:
            raise LimitExceededError(f"{findings.at(line)}: the line is longer than {LONGEST_ROW >> 20} MiB")
    # DOS ends a file with Ctrl-Z.
    if rest := rest.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a"):
        yield Block.of(rest + b"\n", line)


def _as_utf8(blocks: Iterable[Block], findings: Findings, *, certain: bool) -> Iterator[Block]:
    """ASCII fits both encodings, so the first block with any other byte decides."""
    windows = False
    for block in blocks:
        if not block.data.isascii() and not windows:
            try:
                block.data.decode()
                certain = True
            except UnicodeDecodeError as error:
                if certain:
                    line = block.first_line + block.data.count(b"\n", 0, error.start)
                    byte = block.data[error.start]
                    raise findings.error(f"the byte {byte:#x} is not UTF-8; set --encoding", line) from None
                windows, findings.facts["encoding"] = True, "Windows-1252"
        yield block._replace(data=_from_windows(block.data)) if windows else block


# Windows passes its five unassigned bytes through, where Python's codec refuses them.
_WINDOWS_1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def _from_windows(data: bytes) -> bytes:
    return codecs.charmap_decode(data, "strict", _WINDOWS_1252)[0].encode()  # type: ignore[arg-type]
