"""Matching the names that a user asked for with those in a file."""

import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches

from copulastream.readers.cells import Findings, quoted

_LISTED = 12


def plain(name: str) -> str:
    """A name without what people do not see or mean: letter case, spacing and Unicode form."""
    name = unicodedata.normalize("NFKC", name).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(name.split()).casefold()


def locate(wanted: Sequence[str], present: Sequence[str], findings: Findings) -> dict[str, int]:
    """The index in `present` of each wanted name. An exact match beats one in another letter case."""
    found: dict[str, int] = {}
    for name in wanted:
        matches = [i for i, each in enumerate(present) if each.strip() == name]
        matches = matches or [i for i, each in enumerate(present) if plain(each) == plain(name)]
        if not matches:
            raise findings.error(not_found(name, present))
        if len(matches) > 1:
            numbers = " and ".join(str(i + 1) for i in matches[:2])
            raise findings.error(f"columns {numbers} are both called {name!r}; rename one of them")
        if matches[0] in found.values():
            raise findings.error(f"two of the names asked for mean its one column {present[matches[0]]!r}")
        found[name] = matches[0]
    return found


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
