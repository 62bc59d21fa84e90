"""The file of watches. Each becomes a request of `Ask`, so it can ask whatever that call can."""

import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from google.protobuf.descriptor import FieldDescriptor

from copulastream.cells.selection import Selection
from copulastream.cells.spec import Spec, unknown_name
from copulastream.cells.windows import parse_length
from copulastream.errors import CopulaStreamError, InvalidInputError
from copulastream.queries.declaration import REQUIRED, Verb, verbs_of
from copulastream.queries.verbs import PairVerbs
from copulastream.table.asking import OTHER
from copulastream.table.verbs import TableVerbs
from copulastream.v1 import query_pb2 as pb
from copulastream_server.limits import check_name
from copulastream_server.watches.gauges import RESULTS, label_names
from copulastream_wire.channel import read_file
from copulastream_wire.questions import decode_question
from copulastream_wire.records import field_for

_SELECTION = ("stream", "where", "since", "until", "decayed")
_KEYS = ("name", "ask", "pair", "by", "baseline", "every", *_SELECTION)
_SECONDS = {"s": 1, "min": 60, "h": 3600}


@dataclass(frozen=True)
class Watch:
    name: str
    request: pb.AskRequest
    seconds: float
    """The time from one answer to the next."""


def read_watches(path: Path) -> list[Watch]:
    """The watches of a file, with everything checked that can be without their streams."""
    content = read_file(path, "watch file")
    try:
        encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        document = tomllib.loads(content.decode(encoding))
    except UnicodeError:
        raise InvalidInputError(f"{path} is not text in UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InvalidInputError(f"{path} is not valid TOML: {error}") from None
    tables = document.pop("watch", None)
    if document or not (tables and isinstance(tables, list) and all(isinstance(t, dict) for t in tables)):
        stray = f", and has no place for {min(document)!r}" if document else ""
        raise InvalidInputError(f"{path} must hold one or more tables that each start with [[watch]]{stray}")
    watches: dict[str, Watch] = {}
    for number, table in enumerate(tables, start=1):
        try:
            watch = _watch(table)
            if watches.setdefault(watch.name, watch) is not watch:
                raise InvalidInputError("an earlier watch has the same name")
        except CopulaStreamError as error:
            called = f" ({table['name']!s:.60})" if "name" in table else ""
            raise InvalidInputError(f"{path}, watch {number}{called}: {error}") from None
    return list(watches.values())


def _watchable() -> dict[str, Verb]:
    """The verbs of a pair that give one number with bounds, and a table's `drift`."""
    verbs = {**verbs_of(PairVerbs), "drift": verbs_of(TableVerbs)["drift"]}
    return {name: verb for name, verb in verbs.items() if field_for(verb.returns) in RESULTS}


def _watch(table: Mapping[str, Any]) -> Watch:
    verbs = _watchable()
    if "ask" not in table:
        raise InvalidInputError(f"it needs `ask`, one of {', '.join(verbs)}")
    if (asked := _text(table, "ask").replace("-", "_")) not in verbs:
        raise unknown_name("question", asked, tuple(verbs))
    parameters = verbs[asked].parameters
    arguments = [name for name in parameters if name not in (OTHER, *_KEYS)]
    _check_keys(table, (*_KEYS, *arguments))
    needed = ["name", "stream", *(name for name in arguments if parameters[name].default is REQUIRED)]
    for key in (*needed, *(["baseline"] if OTHER in parameters else [])):
        if key not in table:
            raise InvalidInputError(f"it needs `{key}`")

    request = pb.AskRequest(target=_target(table), by=_texts(table, "by"), each_pair=True)
    if "window" in request.by:
        raise InvalidInputError("`by` cannot have window, which would make new series for ever; use `since`")
    label_names(request.by)
    if OTHER in parameters:
        request.other.CopyFrom(_baseline(table))
    elif "baseline" in table:
        raise InvalidInputError(f"{asked} takes no `baseline`; drift and compare do")

    question = request.questions.add()
    message = question.drift if asked == "drift" else getattr(question.pair, asked)
    message.SetInParent()
    for name in filter(table.__contains__, arguments):
        _set_argument(message, name, table)
    if "pair" in table:
        if len(pair := _texts(table, "pair")) != 2 or pair[0] == pair[1]:
            raise InvalidInputError(f'`pair` is two columns, as ["a", "b"], not {table["pair"]!r:.80}')
        if asked == "drift":
            message.columns.extend(pair)
        else:
            question.pair.first, question.pair.second = pair
            _check_columns(decode_question(question).columns, pair)
    steps = decode_question(question).steps
    verbs[asked].checked({name: value for name, value in steps[-1].arguments.items() if name != OTHER})
    return Watch(check_name(_text(table, "name"), "watch"), request, _seconds(table.get("every", "30s")))


def _check_keys(table: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for key in table:
        if key not in known:
            raise unknown_name("key", key, known)


def _check_columns(named: Collection[str], pair: list[str]) -> None:
    for column in named:
        if column not in pair:
            raise unknown_name("column", column, tuple(pair))


def _set_argument(message: Any, name: str, table: Mapping[str, Any]) -> None:
    kind, value = message.DESCRIPTOR.fields_by_name[name].cpp_type, table[name]
    is_list = hasattr(getattr(message, name), "extend")
    if kind == FieldDescriptor.CPPTYPE_STRING:
        value = _texts(table, name) if is_list else _text(table, name)
    elif type(value) not in (int, float):
        raise InvalidInputError(f"`{name}` is one number, without quotes or brackets, not {value!r:.60}")
    if is_list:
        getattr(message, name).extend(value if isinstance(value, list) else [value])
    else:
        setattr(message, name, value)


def _baseline(table: Mapping[str, Any]) -> pb.Target:
    """The baseline has the watch's own stream and labels, unless it names others."""
    if not isinstance(baseline := table["baseline"], dict) or not baseline:
        raise InvalidInputError('`baseline` is a selection, such as { since = "1d", until = "15min" }')
    try:
        _check_keys(baseline, _SELECTION)
        return _target({key: table[key] for key in ("stream", "where") if key in table} | baseline)
    except CopulaStreamError as error:
        raise InvalidInputError(f"in its baseline: {error}") from None


def _target(table: Mapping[str, Any]) -> pb.Target:
    target = pb.Target(stream=check_name(_text(table, "stream"), "stream"), whole_windows=True)
    if not isinstance(where := table.get("where", {}), dict):
        raise InvalidInputError('`where` maps labels to values, as { region = "eu" }')
    for label in where:
        target.where.add(label=label, values=_texts(where, label))
    for key in filter(table.__contains__, ("since", "until", "decayed")):
        # TOML has dates and times of its own, which people write without quotes.
        setattr(target, key, table[key].isoformat() if isinstance(table[key], date) else _text(table, key))
    if "decayed" in table and not parse_length(target.decayed):
        raise InvalidInputError(f"`decayed` is a half-life such as 1h or 7d, not {target.decayed!r:.60}")
    # The stream's own windows are not known yet, and any edge of theirs is also that of a minute.
    by_minute = Spec.of(time="time", window="1min")
    Selection.of(by_minute, since=target.since or None, until=target.until or None)
    return target


def _text(table: Mapping[str, Any], key: str) -> str:
    if not isinstance(table[key], str):
        raise InvalidInputError(f"`{key}` is text in quotes, not {table[key]!r:.60}")
    return table[key]


def _texts(table: Mapping[str, Any], key: str) -> list[str]:
    """One text or a list of them. A whole number stands for its digits, as it does in a label."""
    given = table.get(key, [])
    values = given if isinstance(given, list) else [given]
    if not all(type(value) in (str, int) for value in values):
        raise InvalidInputError(f"`{key}` is text in quotes, or a list of such, not {given!r:.60}")
    return list(map(str, values))


def _seconds(given: Any) -> float:
    match = re.fullmatch(r"([0-9]{1,6}(?:\.[0-9]+)?) ?(s|min|h)", str(given))
    if not match or not 0.1 <= (seconds := float(match[1]) * _SECONDS[match[2]]) <= 86_400:
        raise InvalidInputError(
            f'`every` is from "0.1s" to "24h", such as "30s" or "5min", not {given!r:.60}'
        )
    return seconds
