"""Matching the names that a user asked for with those in a file."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from copulastream.readers.findings import Findings, NoColumnError, quoted
from copulastream.readers.request import Wanted, plain

KeyPath = tuple[str, ...]
"""The keys that lead to a value inside nested objects or structs."""

_LISTED = 12


def locate(wanted: Sequence[str], present: Sequence[str], findings: Findings) -> dict[str, int]:
    """The index in `present` of each wanted name. An exact match beats one in another letter case."""
    found: dict[str, int] = {}
    for name in wanted:
        matches = [i for i, each in enumerate(present) if each.strip() == name]
        matches = matches or [i for i, each in enumerate(present) if plain(each) == plain(name)]
        if not matches:
            raise NoColumnError(f"{findings.name}: {not_found(name, present)}")
        if len(matches) > 1:
            numbers = " and ".join(str(i + 1) for i in matches[:2])
            raise findings.error(f"columns {numbers} are both called {name!r}; rename one of them")
        if matches[0] in found.values():
            raise findings.error(f"two of the names asked for mean its one column {present[matches[0]]!r}")
        found[name] = matches[0]
    return found


def locate_paths(wanted: Wanted, paths: Sequence[KeyPath], findings: Findings) -> dict[str, KeyPath]:
    """The path of each column that the file must give. A column called a.b wins over the field b of a."""
    outermost: dict[str, int] = {}
    for path in paths:
        name = ".".join(path)
        outermost[name] = min(outermost.get(name, len(path)), len(path))
    paths = [path for path in paths if len(path) == outermost[".".join(path)]]
    names = [".".join(path) for path in paths]
    held = wanted.held_by(set(map(plain, names)), findings.constants)
    return {name: paths[i] for name, i in locate(held.names, names, findings).items()}


def field(record: Mapping[str, Any], name: str, default: Any = None) -> Any:
    """The value that `name` stands for in one record, by the rules of `locate_paths`."""
    if name in record:
        return record[name]
    wanted = plain(name)
    for key, value in record.items():
        if plain(key) == wanted:
            return value
    for key, value in record.items() if "." in name else ():
        start = f"{plain(key)}."
        if wanted.startswith(start) and isinstance(value, dict | None):
            inner = name[len(key) + 1 :] if name.startswith(f"{key}.") else wanted.removeprefix(start)
            if (found := None if value is None else field(value, inner, default)) is not default:
                return found
    return default


def nearest(name: str, present: Sequence[str]) -> list[str]:
    """Up to three names that the user may have meant."""
    by_plain = {plain(each): each.strip() for each in present if each.strip()}
    longer = [each for each in by_plain if each.startswith(plain(name))]
    close = dict.fromkeys([*longer, *get_close_matches(plain(name), by_plain)])
    return [by_plain[each] for each in close][:3]


def not_found(name: str, present: Sequence[str]) -> str:
    if close := nearest(name, present):
        return f"there is no column {name!r}; did you mean {' or '.join(map(quoted, close))}?"
    more = f" and {len(present) - _LISTED} more" if len(present) > _LISTED else ""
    return f"there is no column {name!r}; the columns are {', '.join(map(quoted, present[:_LISTED]))}{more}"
