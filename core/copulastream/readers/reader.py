"""The reader behind `summarize` and `ingest`."""

import hashlib
import pickle
import re
import shlex
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain
from pathlib import PurePath
from tempfile import SpooledTemporaryFile
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from copulastream.errors import CopulaStreamWarning, InvalidInputError
from copulastream.readers import columnar
from copulastream.readers.convert import AmbiguousCellError, Converted, Converter
from copulastream.readers.delimited import read_delimited
from copulastream.readers.findings import Cells, Findings, Input, NoColumnError
from copulastream.readers.inputs import Given, expand
from copulastream.readers.jsonl import looks_like_json, read_json
from copulastream.readers.markers import MarkerWatch
from copulastream.readers.request import ReadOptions, Wanted, plain
from copulastream.readers.sources import DAMAGE, Source, open_sources
from copulastream.readers.text import NotTextError, read_text, whole_lines
from copulastream.readers.workbook import read_workbook

LOOKAHEAD_BYTES = 2**29
"""How many bytes of cells may wait, on disk, for one that settles their decimal mark or date order."""
_EMPTY = "empty"
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass
class ReadSoFar:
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

    def add(self, rows: Converted, position: str) -> None:
        self.rows += rows.count
        self.missing += rows.missing
        self.bad += rows.bad
        self.first_bad = self.first_bad or rows.first_bad
        self.position = position


class Reader:
    """The wanted columns of some files, in blocks of bounded size that `TableSummary.update` takes.

    A path is a file, a folder, a URL in an object store, `-` for standard input, or an open stream of
    bytes, which needs only `read`. The same files give the same blocks.
    """

    def __init__(self, paths: Iterable[Given], wanted: Wanted, options: ReadOptions | None = None) -> None:
        self._wanted, self._options = wanted, options or ReadOptions()
        self.inputs = expand(paths, self._options.member)
        self.account = ReadSoFar()
        self.bytes_read = 0
        self._markers = {name: MarkerWatch() for name in wanted.numbers}

    @property
    def total_bytes(self) -> int | None:
        """The size of all the files, or None if that of one is not known, as for a pipe."""
        sizes = [each.size() for each in self.inputs]
        return None if None in sizes else sum(filter(None, sizes))

    def digests(self) -> Iterator[str]:
        """For each input, a text that changes whenever its content does. This reads the files."""
        for each in self.inputs:
            if each.scan:
                yield each.scan.version
            elif each.place is None or each.size() is None:
                raise InvalidInputError(
                    "--job needs files that can be read again, not standard input or a pipe"
                )
            else:
                with each.place.open() as file:
                    yield hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]

    def blocks(self) -> Generator[dict[str, Any], None, None]:
        for given in self.inputs:
            end = self.bytes_read + (given.size() or 0)
            try:
                yield from self._read_input(given)
            except DAMAGE as error:
                if isinstance(error, OSError) and error.errno and error.filename:
                    raise
                raise InvalidInputError(
                    f"{given.name} is cut short, damaged or unreadable: {error}"
                ) from None
            self.bytes_read = end
        if not (forms := self.account.forms) and self._options.member:
            raise InvalidInputError(f"no file matches --member {' or '.join(self._options.member)}")
        if forms and all(form.startswith(_EMPTY) for form in forms):
            raise InvalidInputError(f"there is nothing to read: {next(iter(forms.values()))[0]} is empty")
        for name, watch in self._markers.items():
            for message in watch.warnings(name):
                warnings.warn(message, CopulaStreamWarning, stacklevel=2)

    def _advance(self, count: int) -> None:
        self.bytes_read += count

    def _read_input(self, given: Input) -> Iterator[dict[str, Any]]:
        if given.scan:
            findings = Findings(given.name)
            yield from self._read(columnar.read_scan(given.scan, self._wanted, findings), findings, ())
            return
        with closing(open_sources(given, self._options.member, self._advance)) as sources:
            for source in sources:
                constants = folder_values(source.name) | {plain(k): v for k, v in given.constants.items()}
                findings = Findings(source.name, constants=constants)
                around = (*source.wrappers, *([f"in a {given.table} table"] if given.table else []))
                try:
                    yield from self._read(self._cells(source, findings), findings, around)
                except NoColumnError as error:
                    raise NoColumnError(f"{error}{_member_advice(source)}") from None

    def _read(
        self, blocks: Generator[Cells, None, None], findings: Findings, around: tuple[str, ...]
    ) -> Iterator[dict[str, Any]]:
        name, account, rows_before = findings.name, self.account, self.account.rows
        converter = Converter(self._wanted, self._options, findings)
        with closing(blocks):
            for cells, rows in _converted((each for each in blocks if each.places), converter.convert):
                account.add(rows, findings.at(cells.places[-1]))
                for column, watch in self._markers.items():
                    watch.add(rows.columns[column])
                yield rows.columns
        if account.rows == rows_before:
            warnings.warn(f"{name} has no rows", CopulaStreamWarning, stacklevel=2)
        facts = [findings.facts.pop("format", _EMPTY), *around, *findings.facts.values()]
        account.forms.setdefault(", ".join(facts), []).append(name)

    def _cells(self, source: Source, findings: Findings) -> Generator[Cells, None, None]:
        wanted, options = self._wanted, self._options
        marked = (name for magic, name in columnar.MAGIC.items() if re.match(magic, source.head))
        form = options.format or ("xlsx" if source.is_workbook else next(marked, None))
        if form == "parquet":
            yield from columnar.read_parquet(source, wanted, findings)
        elif form == "arrow":
            yield from columnar.read_arrow(source, wanted, findings)
        elif form == "xlsx":
            yield from read_workbook(source, wanted, options, findings)
        else:
            pieces = read_text(source.stream, options.encoding, findings)
            try:
                first = next(pieces, b"")
            except NotTextError as error:
                raise findings.error(str(error), 1 + error.lines_in) from None
            if form in ("json", "jsonl") or (form is None and looks_like_json(first)):
                yield from read_json(first, pieces, wanted, options, findings)
            else:
                yield from read_delimited(
                    whole_lines(chain([first], pieces), findings), wanted, options, findings
                )


def folder_values(path: str) -> dict[str, pa.Scalar]:
    """What the folders on a file's path, such as origin=JFK, say of its rows."""
    parts = (part.partition("=") for part in PurePath(path).parent.parts)
    return {
        plain(unquote(key)): pa.scalar(None if value == _HIVE_NULL else unquote(value), pa.string())
        for key, sign, value in parts
        if sign
    }


def _member_advice(source: Source) -> str:
    """How to leave out a file of a folder or an archive that does not have the columns."""
    own = PurePath(source.name)
    others = [PurePath(name) for name in source.siblings if PurePath(name).name != own.name]
    if not others:
        return ""
    endings = sorted({f"*{each.suffix}" for each in others if each.suffix not in (own.suffix, "")})
    if all(each.suffix not in (own.suffix, "") for each in others):
        options = " ".join(f"--member {shlex.quote(each)}" for each in endings)
    elif len(others) <= 3:
        options = " ".join(f"--member {shlex.quote(each.as_posix())}" for each in others)
    else:
        options = "--member PATTERN"
    return f"; if this file is not data, {options} reads only the others"


def _converted(
    blocks: Iterator[Cells], convert: Callable[[Cells], Converted]
) -> Iterator[tuple[Cells, Converted]]:
    """Convert in order. A block that is ambiguous waits, with those after it, for the evidence."""
    for cells in blocks:
        if isinstance(rows := _attempt(convert, cells), Converted):
            yield cells, rows
            continue
        with SpooledTemporaryFile(2**24) as waiting:
            count = 0
            for later in blocks:
                pickle.dump(later, waiting)
                count += 1
                settled = isinstance(_attempt(convert, later), Converted) and isinstance(
                    _attempt(convert, cells), Converted
                )
                if settled or waiting.tell() > LOOKAHEAD_BYTES:
                    break
            yield cells, convert(cells)
            waiting.seek(0)
            replayed = chain((pickle.load(waiting) for _ in range(count)), blocks)
            yield from _converted(replayed, convert)


def _attempt(convert: Callable[[Cells], Converted], cells: Cells) -> Converted | None:
    try:
        return convert(cells)
    except AmbiguousCellError:
        return None
