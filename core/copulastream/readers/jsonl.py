"""JSON Lines: one object a line."""

import json
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from functools import lru_cache
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.json

from copulastream.readers.cells import Cells, Findings, quoted
from copulastream.readers.names import locate, plain
from copulastream.readers.numbers import is_plain
from copulastream.readers.request import Wanted
from copulastream.readers.text import Block, parse_ahead

_plain_key = lru_cache(maxsize=4096)(plain)


class _Number(str):
    """A JSON number, as it was written."""


_DECODER = json.JSONDecoder(parse_float=_Number, parse_int=_Number, parse_constant=_Number)


def looks_like_json(start: bytes) -> bool:
    return re.match(rb'(?:\s*+(?:#|//).*+)*+\s*(\[\s*)?\{\s*["}]', start) is not None


def read_jsonl(blocks: Iterator[Block], wanted: Wanted, findings: Findings) -> Generator[Cells, None, None]:
    findings.facts["format"] = "JSON Lines"
    first = next(blocks)
    if re.match(rb"\s*(\[|\{\s*\n)", first.data):
        raise findings.error("it is JSON, but not one object a line; `jq -c '.[]'` converts an array")
    keys, schema = _find_keys(first, wanted, findings)

    def by_arrow(block: Block) -> Cells | None:
        try:
            table = pyarrow.json.read_json(
                pa.BufferReader(block.data),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(block.data) + 1),
                pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
            )
        except pa.ArrowInvalid:
            return None
        # A null may hide a key that is spelled in another way on that line.
        spelled = all(
            not table[key].null_count or block.data.count(f'"{key}"'.encode()) == block.lines
            for key in keys.values()
        )
        numbers = all(is_plain(table[keys[name]]) for name in wanted.numeric)
        if table.num_rows != block.lines or not spelled or not numbers:
            return None
        columns = {name: table[key].combine_chunks() for name, key in keys.items()}
        return Cells(columns, range(block.first_line, block.next_line))

    with closing(parse_ahead(chain([first], blocks), by_arrow)) as parsed:
        for block, cells in parsed:
            yield cells or _by_python(block, keys, wanted)


def _records(block: Block) -> Iterator[tuple[int, dict[str, Any] | str]]:
    """Each line's number with its object or, if it has none, its text."""
    for number, line in enumerate(block.data.decode().split("\n"), block.first_line):
        if (line := line.strip("\ufeff \t\r")) and not line.startswith(("#", "//")):
            try:
                record = _DECODER.decode(line)
            except (ValueError, RecursionError):
                record = None
            yield number, record if isinstance(record, dict) else line


def _find_keys(block: Block, wanted: Wanted, findings: Findings) -> tuple[dict[str, str], pa.Schema]:
    """The key of each wanted column, and the types to try first."""
    examples: dict[str, Any] = {}
    records = (record for _, record in _records(block) if isinstance(record, dict))
    for record in records:
        examples |= {key: value for key, value in record.items() if examples.get(key) is None}
        if set(map(plain, wanted.names)) <= {
            _plain_key(key) for key in examples if examples[key] is not None
        }:
            break
    if not examples:
        raise findings.error("this is not a JSON object with keys", block.first_line)
    present = list(examples)
    keys = {name: present[i] for name, i in locate(wanted.names, present, findings).items()}

    def kind(name: str) -> pa.DataType:
        if name in wanted.numeric:
            return pa.float64()
        return pa.int64() if isinstance(examples[keys[name]], _Number) else pa.string()

    return keys, pa.schema([(key, kind(name)) for name, key in keys.items()])


def _by_python(block: Block, keys: dict[str, str], wanted: Wanted) -> Cells:
    picked: dict[str, list[str | None]] = {name: [] for name in keys}
    places: list[int] = []
    malformed: dict[int, str] = {}
    for number, record in _records(block):
        if isinstance(record, str):
            malformed[len(places)], record = f"{quoted(record)} is not a JSON object", {}
        for name, key in keys.items():
            if key not in record:
                key = next((each for each in record if _plain_key(each) == _plain_key(key)), key)
            picked[name].append(_as_text(record.get(key), numeric=name in wanted.numeric))
        places.append(number)
    return Cells({name: pa.array(each, pa.string()) for name, each in picked.items()}, places, malformed)


def _as_text(value: Any, *, numeric: bool) -> str | None:
    if value is None:
        return None
    if isinstance(value, _Number) and numeric and "." in value and "e" not in value.lower():
        # With an exponent, 1.234 cannot be taken for a thousand and more.
        return value + "e0"
    text = value if isinstance(value, str) else json.dumps(value)
    return text.encode(errors="replace").decode()
