"""JSON: one object a line, or a document that holds an array of objects."""

import codecs
import io
import json
import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, suppress
from decimal import Decimal
from itertools import chain, islice
from typing import Any

import pyarrow as pa
import pyarrow.json

from copulastream.cells.convert.numbers import is_plain, markless
from copulastream.errors import InvalidInputError
from copulastream.readers.columnar import column_at
from copulastream.readers.ends import up_to_line
from copulastream.readers.findings import Cells, Findings, quoted
from copulastream.readers.names import KeyPath, field, locate_paths, plain
from copulastream.readers.request import ReadOptions, Wanted
from copulastream.readers.text import Block, NotTextError, parse_ahead, whole_lines

_RECORDS_AT_ONCE = 2**14
_DEEPEST_PATH = 32
_COMMENTS = rb"(?:\s*+(?:#|//).*+)*+\s*"

Record = tuple[int, dict[str, Any] | str]
"""A record's place, with its object or, if it has none, its text."""


class _Numeral(str):
    """A JSON number, as it was written."""


_DECODER = json.JSONDecoder(parse_float=_Numeral, parse_int=_Numeral, parse_constant=_Numeral)


def looks_like_json(start: bytes) -> bool:
    start = start.removeprefix(codecs.BOM_UTF8).replace(b"\r", b"\n")
    return re.match(_COMMENTS + rb'(?:(?:```|~~~).*\s*)?(\[\s*)?\{\s*["}]', start) is not None


def read_json(
    first: bytes, later: Iterator[bytes], wanted: Wanted, options: ReadOptions, findings: Findings
) -> Iterator[Cells]:
    """The cells in some pieces of text, of which the first shows what kind of JSON they are."""
    start = first.removeprefix(codecs.BOM_UTF8).lstrip()
    if start.startswith((b"```", b"~~~")):
        raise findings.error(
            "its JSON is inside a Markdown code fence; remove the fence's first and last line"
        )
    is_document = re.match(rb"\[|\{[ \t]*[\r\n]", start) is not None
    is_one_line = not re.search(rb"[\r\n]", start.rstrip())
    prefix = _records_prefix(start, wanted) if is_document or is_one_line else None
    if is_document or prefix:
        default = "item" if start.startswith(b"[") else ""
        return _read_document(chain([start], later), prefix or default, wanted, findings)
    blocks = whole_lines(chain([first], later), findings)
    return _read_lines(up_to_line(blocks, options.last_line), wanted, findings)


def _read_lines(blocks: Iterator[Block], wanted: Wanted, findings: Findings) -> Generator[Cells, None, None]:
    findings.facts["format"] = "JSON Lines"
    if (first := next(blocks, None)) is None:
        return
    paths, examples = _find_paths(_records(first), wanted, findings)
    numeric = [name for name in wanted.numeric if name in paths]
    kinds = {
        path: pa.float64()
        if name in numeric
        else pa.int64()
        if type(examples[path]) is _Numeral
        else pa.string()
        for name, path in paths.items()
    }
    schema = pa.schema(_fields(kinds))

    def by_arrow(block: Block) -> Cells | None:
        try:
            table = pyarrow.json.read_json(
                pa.BufferReader(block.data),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(block.data) + 1),
                pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
            )
            columns = {name: column_at(table, path).combine_chunks() for name, path in paths.items()}
        except (pa.ArrowInvalid, AttributeError):
            return None
        # A null may hide a key that is spelled in another way on that line.
        spelled = all(
            not columns[name].null_count or block.data.count(f'"{key}"'.encode()) == block.lines
            for name, path in paths.items()
            for key in path
        )
        if (
            table.num_rows != block.lines
            or not spelled
            or not all(is_plain(columns[name]) for name in numeric)
        ):
            return None
        return Cells(columns, range(block.first_line, block.next_line))

    with closing(parse_ahead(chain([first], blocks), by_arrow)) as parsed:
        for block, cells in parsed:
            yield cells or _by_python(_records(block), paths, wanted, findings)


def json_cells(block: Block, wanted: Wanted, findings: Findings) -> Cells:
    """The cells of some lines of a log, in which any key may be absent for a long time."""
    findings.facts["format"] = "JSON Lines"
    records = list(_records(block))
    objects = [record for _, record in records if isinstance(record, dict)]
    doubtful = [name for name in wanted.names if "," in name or plain(name) in findings.constants]
    present = {plain(name) for name in doubtful if any(field(each, name) is not None for each in objects)}
    names = wanted.held_by(present, findings.constants).names
    return _by_python(records, {name: (name,) for name in names}, wanted, findings)


def _fields(kinds: dict[KeyPath, pa.DataType]) -> list[pa.Field]:
    """The fields, with structs on the way, that have these types at these paths."""
    return [
        pa.field(
            key, kinds.get((key,)) or pa.struct(_fields({p[1:]: k for p, k in kinds.items() if p[0] == key}))
        )
        for key in dict.fromkeys(path[0] for path in kinds)
    ]


def _records(block: Block) -> Iterator[Record]:
    for number, line in enumerate(block.data.decode().split("\n"), block.first_line):
        if (line := line.strip("\ufeff \t\r")) and not line.startswith(("#", "//")):
            try:
                record = _DECODER.decode(line)
            except (ValueError, RecursionError):
                record = None
            yield number, record if isinstance(record, dict) else line


def _records_prefix(start: bytes, wanted: Wanted) -> str | None:
    """Where a document's first objects with a wanted number are, as ijson names it: "data.item", say."""
    import ijson

    names, found = set(map(plain, wanted.numbers)), []
    # The start of a long document ends in the middle of a value.
    with suppress(ijson.JSONError, ValueError):
        for prefix, event, key in islice(ijson.parse(start, multiple_values=True), 100_000):
            if event == "map_key":
                head, item, inside = f".{prefix}.".rpartition(".item.")
                if plain(f"{inside.lstrip('.')}{key}") in names:
                    found.append(f"{head}{item}".strip("."))
    return min(found, key=len, default=None)


def _read_document(
    pieces: Iterator[bytes], prefix: str, wanted: Wanted, findings: Findings
) -> Generator[Cells, None, None]:
    import ijson

    findings.facts["format"], findings.unit = "JSON", "record"
    if "." in prefix:
        findings.facts["records"] = f"records in {quoted(prefix.removesuffix('.item'))}"
    items = ijson.items(_Pieces(pieces), prefix, multiple_values=True)
    records: Iterator[Record] = ((n, e if isinstance(e, dict) else str(e)) for n, e in enumerate(items, 1))
    paths = None
    try:
        while some := list(islice(records, _RECORDS_AT_ONCE)):
            paths = paths or _find_paths(some, wanted, findings)[0]
            yield _by_python(some, paths, wanted, findings)
    except NotTextError as error:
        raise findings.error(str(error)) from None
    except (ijson.JSONError, ValueError, ArithmeticError) as error:
        if isinstance(error, InvalidInputError):
            raise
        cause = " ".join(str(error).replace("(right here) ------^", "").split())
        hint = "; JSON has null for a missing value, and no NaN" if "NaN" in cause else ""
        raise findings.error(f"it is not valid JSON ({cause}){hint}") from None


class _Pieces(io.RawIOBase):
    """Pieces of bytes, as the file that ijson wants."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._current = filter(None, pieces), io.BytesIO()

    def readinto(self, buffer: Any) -> int:
        if not (count := self._current.readinto(buffer)) and len(buffer):
            self._current = io.BytesIO(next(self._pieces, b""))
            count = self._current.readinto(buffer)
        return count


def _find_paths(
    records: Iterable[Record], wanted: Wanted, findings: Findings
) -> tuple[dict[str, KeyPath], dict[KeyPath, Any]]:
    """The keys that lead to each wanted column, and a value that was seen at each path."""
    examples: dict[KeyPath, Any] = {}
    seen: set[str] = set()
    first_place = None
    for place, record in records:
        first_place = first_place or place
        if isinstance(record, dict):
            new = {path: value for path, value in _values(record, ()) if examples.get(path) is None}
            examples |= new
            if filled := {plain(".".join(path)) for path, value in new.items() if value is not None}:
                seen |= filled
                if set(map(plain, wanted.held_by(seen, {}).names)) <= seen:
                    break
    if not examples:
        raise findings.error("this is not a JSON object with keys", first_place)
    return locate_paths(wanted, list(examples), findings), examples


def _values(record: dict[str, Any], above: KeyPath) -> Iterator[tuple[KeyPath, Any]]:
    for key, value in record.items():
        yield (path := (*above, key)), value
        if isinstance(value, dict) and len(path) < _DEEPEST_PATH:
            yield from _values(value, path)


def _by_python(
    records: Iterable[Record], paths: dict[str, KeyPath], wanted: Wanted, findings: Findings
) -> Cells:
    places: list[int] = []
    objects: list[dict[str, Any]] = []
    malformed: dict[int, str] = {}
    for place, record in records:
        if isinstance(record, str):
            malformed[len(places)], record = f"{quoted(record)} is not a JSON object", {}
        places.append(place)
        objects.append(record)
    cells = Cells({}, places, malformed)
    for name, path in paths.items():
        key = ".".join(path)
        values = [record[key] if key in record else field(record, key) for record in objects]
        fractions = {
            str(each) for each in values if type(each) in (_Numeral, Decimal) and not str(each).isdigit()
        }
        if name in wanted.labels:
            cells.typed[name] = fractions
        elif name in wanted.numeric and any("." in each for each in fractions):
            findings.decimal_elsewhere = "."
        write = _number_text if name in wanted.numeric else _text
        cells.columns[name] = pa.array(
            [None if each is None else write(each) for each in values], pa.string()
        )
    return cells


def _number_text(value: Any) -> str:
    if isinstance(value, bool):
        return str(int(value))
    return markless(str(value)) if isinstance(value, _Numeral | Decimal) else _text(value)


def _text(value: Any) -> str:
    text = str(value) if isinstance(value, str | Decimal) else json.dumps(value, default=str)
    return text.encode(errors="replace").decode()
