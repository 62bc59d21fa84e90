"""Bytes in any encoding, as blocks of UTF-8 that end where a line does."""

import codecs
import os
import re
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import chain
from typing import IO, NamedTuple, TypeVar

import numpy as np

from copulastream.errors import InvalidInputError, LimitExceededError
from copulastream.readers.ahead import ahead
from copulastream.readers.findings import Findings

BLOCK_BYTES = 2**21
"""How much is read at once. It decides where batches end, so a job can only be resumed with the same."""
LONGEST_ROW = 2**24
NEWLINE = ord("\n")

_ENCODINGS = {
    "utf_8": "UTF-8",
    "utf_16": "UTF-16",
    "utf_32": "UTF-32",
    "cp1252": "Windows-1252",
    "latin_1": "Latin-1",
    "utf_16_le": "UTF-16LE",
    "utf_16_be": "UTF-16BE",
}
"""Those that need no option, with their names in messages."""
_PARSING_THREADS = min(4, os.cpu_count() or 1)

Result = TypeVar("Result")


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


def read_text(stream: IO[bytes], encoding: str | None, findings: Findings) -> Iterator[bytes]:
    """A stream's text as pieces of UTF-8."""
    pieces: Iterator[bytes] = iter(lambda: stream.read(BLOCK_BYTES), b"")
    if encoding is None:
        sample, held = yield from _while_ascii(pieces)
        if not held:
            return
        encoding, pieces = _encoding_of(sample, findings), chain([held], pieces)
    if codecs.lookup(encoding).name != "utf-8":
        findings.facts["encoding"] = encoding
    decoder = codecs.getincrementaldecoder(encoding)()
    for piece in chain(pieces, [b""]):
        try:
            yield decoder.decode(piece, final=not piece).encode()
        except UnicodeError as error:
            raise NotTextError(error, encoding) from None


def _while_ascii(pieces: Iterator[bytes]) -> Generator[bytes, None, tuple[bytes, bytes]]:
    """Pass on plain ASCII, which says nothing of a file's encoding, since a stream cannot be read twice.

    Returns a sample of what comes next that ends between two characters, and the bytes not passed on.
    """

    def is_plain(data: bytes) -> bool:
        return data.isascii() and b"\0" not in data[:64]

    held = b""
    for piece in pieces:
        held += piece
        end = len(held) if is_plain(held) else max(map(held.rfind, b"\n\r,")) + 1
        if not is_plain(ready := held[:end]) or len(held) - end > LONGEST_ROW:
            return held[: end - end % 2] or held, held
        if ready:
            yield ready
        held = held[end:]
    return held, held


def _encoding_of(sample: bytes, findings: Findings) -> str:
    from charset_normalizer import from_bytes

    # The library's defaults are made for prose, and take a column of units or of accents for noise.
    found = from_bytes(
        sample,
        steps=64,
        chunk_size=4,
        threshold=2.4,
        cp_isolation=list(_ENCODINGS),
        preemptive_behaviour=False,
    )
    if not found:
        raise findings.error("it is not CSV, JSON Lines, Parquet or Arrow, or its text needs --encoding")
    # The first of ours that fits. The library ranks only the two byte orders of UTF-16.
    return _ENCODINGS[
        min(found, key=lambda each: list(_ENCODINGS).index(each.encoding.replace("be", "le"))).encoding
    ]


class NotTextError(InvalidInputError):
    """A piece does not fit the encoding. `lines_in` is how many lines into the piece that shows."""

    def __init__(self, error: UnicodeError, encoding: str) -> None:
        problem, self.lines_in = f"it is not {encoding} text ({error})", 0
        if isinstance(error, UnicodeDecodeError):
            problem = f"the byte {error.object[error.start]:#x} is not {encoding} text"
            self.lines_in = error.object.count(b"\n", 0, error.start)
        super().__init__(f"{problem}; correct that, or set --encoding if the whole file has another")


def whole_lines(pieces: Iterable[bytes], findings: Findings) -> Iterator[Block]:
    """The same text in blocks of lines, which end with a line feed also if the file's end with a return.

    Python's universal newlines would also change the line breaks inside quoted cells, and so the labels.
    """
    rest, line, only_returns = b"", 1, None
    try:
        for piece in pieces:
            if only_returns is None and (ending := re.search(rb"\r*\n|\r(?=[^\r\n])", rest[-1:] + piece)):
                only_returns = ending[0] == b"\r"
            if only_returns:
                piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if cut := piece.rfind(b"\n") + 1:
                data = b"".join((rest, memoryview(piece)[:cut]))
                block = Block.of(data.removeprefix(codecs.BOM_UTF8) if line == 1 else data, line)
                yield block
                rest, line = b"", block.next_line
            rest += piece[cut:]
            if len(rest) > LONGEST_ROW:
                raise LimitExceededError(
                    f"{findings.at(line)}: the line is longer than {LONGEST_ROW >> 20} MiB"
                )
    except NotTextError as error:
        raise findings.error(str(error), line + error.lines_in) from None
    # DOS ends a file with Ctrl-Z.
    if rest := rest.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a"):
        yield Block.of(rest + b"\n", line)


def parse_ahead(
    blocks: Iterable[Block], parse: Callable[[Block], Result]
) -> Generator[tuple[Block, Result], None, None]:
    """Each block with what `parse` makes of it, in order. A few are parsed at once, on threads."""
    with (
        ThreadPoolExecutor(_PARSING_THREADS, "parse") as pool,
        closing(ahead(((block, pool.submit(parse, block)) for block in blocks), _PARSING_THREADS)) as pending,
    ):
        for block, future in pending:
            yield block, future.result()
