"""The reader behind `summarize` and `ingest`."""

import os
import pickle
import re
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain
from tempfile import SpooledTemporaryFile
from typing import Any

from copulastream.errors import CopulaStreamWarning, InvalidInputError
from copulastream.readers import columnar
from copulastream.readers.cells import Cells, Findings
from copulastream.readers.convert import AmbiguousCellError, Converter, Rows
from copulastream.readers.delimited import read_delimited
from copulastream.readers.jsonl import looks_like_json, read_jsonl
from copulastream.readers.request import ReadOptions, Wanted
from copulastream.readers.sources import DAMAGE, Source, expand, open_sources, size_of
from copulastream.readers.text import read_blocks

LOOKAHEAD_BYTES = 2**29
"""How many bytes of cells may wait, on disk, for one that settles their decimal mark or date order."""
_EMPTY = "empty"


@dataclass
class Account:
    """What has been read so far."""

    rows: int = 0
    missing: Counter[str] = field(default_factory=Counter)
    """How many rows lack each column."""
    bad: int = 0
    first_bad: str | None = None
    forms: dict[str, list[str]] = field(default_factory=dict)
    """The names of the files, under a description of each form that was detected."""
    position: str | None = None
    """The last row handed on, as in `a.csv, line 7`."""


class Reader:
    """The wanted columns of some files, in blocks of bounded size that `TableSummary.update` takes.

    A path is a file, a folder, or `-` for standard input. The same files give the same blocks.
    """

    def __init__(
        self, paths: Iterable[str | os.PathLike[str]], wanted: Wanted, options: ReadOptions | None = None
    ) -> None:
        self.files = expand(paths)
        self.account = Account()
        self.bytes_read = 0
        self._wanted, self._options = wanted, options or ReadOptions()

    @property
    def total_bytes(self) -> int | None:
        """The size of all the files, or None if one is a pipe."""
        sizes = [size_of(path) for path in self.files]
        return None if None in sizes else sum(filter(None, sizes))

    def blocks(self) -> Generator[dict[str, Any], None, None]:
        for path in self.files:
            end = self.bytes_read + (size_of(path) or 0)
            try:
                with closing(open_sources(path, self._advance)) as sources:
                    for source in sources:
                        yield from self._read(source)
            except DAMAGE as error:
                if isinstance(error, OSError) and error.errno and error.filename:
                    raise
                raise InvalidInputError(f"{path} is cut short, damaged or unreadable: {error}") from None
            self.bytes_read = end
        if (forms := self.account.forms) and all(form.startswith(_EMPTY) for form in forms):
            raise InvalidInputError(f"there is nothing to read: {next(iter(forms.values()))[0]} is empty")

    def _advance(self, count: int) -> None:
        self.bytes_read += count

    def _read(self, source: Source) -> Iterator[dict[str, Any]]:
        findings, account = Findings(source.name), self.account
        converter = Converter(self._wanted, self._options, findings)
        rows_before = account.rows
        with closing(self._cells(source, findings)) as blocks:
            for cells, rows in _converted((each for each in blocks if each.places), converter.convert):
                account.rows += rows.count
                account.missing += rows.missing
                account.bad += rows.bad
                account.first_bad = account.first_bad or rows.first_bad
                account.position = findings.at(cells.places[-1])
                yield rows.columns
        if account.rows == rows_before:
            warnings.warn(f"{source.name} has no rows", CopulaStreamWarning, stacklevel=2)
        facts = [findings.facts.pop("format", _EMPTY), *source.wrappers, *findings.facts.values()]
        account.forms.setdefault(", ".join(facts), []).append(source.name)

    def _cells(self, source: Source, findings: Findings) -> Generator[Cells, None, None]:
        wanted, options = self._wanted, self._options
        marked = (name for magic, name in columnar.MAGIC.items() if re.match(magic, source.head))
        form = options.format or next(marked, None)
        if form == "parquet":
            yield from columnar.read_parquet(source, wanted, findings)
        elif form == "arrow":
            yield from columnar.read_arrow(source, wanted, findings)
        else:
            blocks = read_blocks(source, options.encoding, findings)
            if (first := next(blocks, None)) is None:
                return
            if form == "jsonl" or (form is None and looks_like_json(first.data)):
                yield from read_jsonl(chain([first], blocks), wanted, findings)
            else:
                yield from read_delimited(chain([first], blocks), wanted, options, findings)


def _converted(blocks: Iterator[Cells], convert: Callable[[Cells], Rows]) -> Iterator[tuple[Cells, Rows]]:
    """Convert in order. A block that is ambiguous waits, with those after it, for the evidence."""
    for cells in blocks:
        if isinstance(rows := _attempt(convert, cells), Rows):
            yield cells, rows
            continue
        with SpooledTemporaryFile(2**24) as waiting:
            count = 0
            for later in blocks:
                pickle.dump(later, waiting)
                count += 1
                settled = isinstance(_attempt(convert, later), Rows) and isinstance(
                    _attempt(convert, cells), Rows
                )
                if settled or waiting.tell() > LOOKAHEAD_BYTES:
                    break
            yield cells, convert(cells)
            waiting.seek(0)
            replayed = chain((pickle.load(waiting) for _ in range(count)), blocks)
            yield from _converted(replayed, convert)


def _attempt(convert: Callable[[Cells], Rows], cells: Cells) -> Rows | None:
    try:
        return convert(cells)
    except AmbiguousCellError:
        return None
