"""The query of a request with rows. Each parameter is the option of `ingest` that has its name."""

import csv
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from copulastream.cells.spec import Spec, unknown_name
from copulastream.errors import InvalidInputError


def _names(text: str) -> tuple[str, ...]:
    """The items of `A,B,C`. A name that holds a comma goes in backticks."""
    return tuple(name.strip() for name in next(csv.reader([text], quotechar="`", skipinitialspace=True), []))


def _truth(text: str) -> bool:
    return {"": True, "true": True, "1": True, "false": False, "0": False}[text.lower()]


def _share_or_none(text: str) -> float | None:
    return None if text.lower() == "none" else float(text)


def _mark(text: str) -> str:
    return {"tab": "\t", "space": " "}.get(text, text)


class Parameter(NamedTuple):
    read: Callable[[str], Any]
    json_type: str
    meaning: str


OF_THE_SPEC = {
    "columns": Parameter(_names, "string", "The number columns, as A,B,... Needed for a new stream."),
    "pairs": Parameter(str, "string", "Which pairs to keep: adjacent, all, or a list such as A:B,A:C."),
    "by": Parameter(_names, "string", "The labels whose values are kept apart, as A,B,..."),
    "time": Parameter(str, "string", "The column of event times."),
    "window": Parameter(str, "string", "The length of a window, such as 5min, 1h or 1d."),
    "timezone": Parameter(str, "string", "The zone of the windows, and of times without one."),
    "keep_rows": Parameter(int, "integer", "How many raw rows each cell keeps, for a vine."),
    "hold_rows": Parameter(_truth, "boolean", "Whether small cells hold their raw rows. By default they do."),
    "epsilon": Parameter(float, "number", "The rank error allowed."),
    "tail_epsilon": Parameter(_share_or_none, "string", "The relative error allowed in the tails, or none."),
    "tail_floor": Parameter(float, "number", "The level at which tails stop getting finer."),
}
OF_THE_BODY = {
    "separator": Parameter(_mark, "string", "Between the cells of CSV: one character, tab or space."),
    "decimal": Parameter(str, "string", "The decimal mark: a point or a comma."),
    "names": Parameter(_names, "string", "The names of all the columns of CSV that has no header."),
    "missing": Parameter(lambda text: (text,), "string", "Another word for a missing value. Repeatable."),
    "time_format": Parameter(str, "string", "dmy, mdy, ymd; s, ms, us, ns; or a strptime pattern."),
    "skip_bad_rows": Parameter(_truth, "boolean", "Skip and count the rows that cannot be read."),
}
PARAMETERS = {
    **OF_THE_SPEC,
    **OF_THE_BODY,
    "weights": Parameter(str, "string", "The column that says how often a row counts."),
    "flush": Parameter(_truth, "boolean", "Wait until the aggregator's answers include the rows."),
}


def read_parameters(items: Iterable[tuple[str, str]]) -> dict[str, Any]:
    """The checked parameters. Lists may be repeated, and hyphens may stand for underscores."""
    found: dict[str, Any] = {}
    for given, text in items:
        if (name := given.replace("-", "_")) not in PARAMETERS:
            raise unknown_name("parameter", given[:100], tuple(PARAMETERS))
        try:
            value = PARAMETERS[name].read(text)
        except (ValueError, KeyError, csv.Error):
            raise InvalidInputError(f"{name} cannot be {text!r:.60}. {PARAMETERS[name].meaning}") from None
        if name in found and not isinstance(value, tuple):
            raise InvalidInputError(f"the parameter {name} is given twice")
        found[name] = found[name] + value if name in found else value
    return found


def stated_spec(parameters: dict[str, Any]) -> Spec | None:
    """The spec in the query, or None if the stream's own is meant. `time` alone only says where times are."""
    settings = {name: value for name, value in parameters.items() if name in OF_THE_SPEC}
    if "columns" not in settings:
        if others := settings.keys() - {"time"}:
            raise InvalidInputError(f"{min(others)} is part of a stream's spec, so it goes with columns")
        return None
    if settings.get("pairs", "all") not in ("adjacent", "all"):
        # Looking each item up, rather than splitting it, lets a name hold a colon.
        columns = Spec.of(settings["columns"]).columns
        known = {f"{a}:{b}": (a, b) for a in columns for b in columns if a != b}
        if wrong := [item for item in _names(settings["pairs"]) if item not in known]:
            raise InvalidInputError(f"pairs takes adjacent, all, or two columns as A:B, not {wrong[0]!r:.60}")
        settings["pairs"] = [known[item] for item in _names(settings["pairs"])]
    return Spec.of(**settings)
