"""Answers as text and as JSON, with their cautions and what they cover."""

import dataclasses
import warnings
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from copulastream import CopulaStreamWarning
from copulastream_cli import output

_ASIDES = ("coverage", "cautions")


def fields(answer: Any, **more: Any) -> dict[str, Any]:
    """An estimate, a comparison or a fit as a JSON object."""
    own = {each.name: getattr(answer, each.name) for each in dataclasses.fields(answer)}
    return {name: value for name, value in own.items() if value is not None and name not in _ASIDES} | more


def coverage_of(table: Any, answer: Any = None) -> dict[str, Any] | None:
    """What a server says that an answer covers or, for a file, which windows it holds."""
    coverage = getattr(answer, "coverage", None) or getattr(table, "coverage", None)
    if coverage is not None:
        return dataclasses.asdict(coverage)
    windows = table.spec.windows
    if windows is None or not table.windows:
        return None
    last = max(key.window for key in table.cells)
    first = min(key.window for key in table.cells if windows.is_start(key.window))
    since, until = (datetime.fromtimestamp(each, windows.zone) for each in (first, windows.around(last)[1]))
    return {"rows": table.n, "windows": len(table.windows), "since": since, "until": until}


def tell_coverage(table: Any, answer: Any = None, *, subject: str = "covers") -> dict[str, Any]:
    """Say on standard error what an answer covers, and give the same as the keys of a JSON object."""
    coverage = coverage_of(table, answer)
    if coverage is None:
        return {}
    line = f"{subject} {output.counted(coverage['rows'], 'row')}"
    if "sources" in coverage:
        line += f" from {output.counted(coverage['sources'], 'source')}"
    if coverage["windows"] and (windows := table.spec.windows):
        since, until = (windows.name(int(coverage[each].timestamp())) for each in ("since", "until"))
        line += f" in {output.counted(coverage['windows'], 'window')}, from {since} up to {until}"
    if coverage.get("quietest_seconds") is not None:
        line += f"; the quietest sender was heard {coverage['quietest_seconds']:,.0f} s ago"
    output.note(line)
    return {"coverage": coverage}


def tell_cautions(answers: Iterable[Any]) -> None:
    for answer in answers:
        for caution in answer.cautions:
            warnings.warn(caution, CopulaStreamWarning, stacklevel=1)


def show(table: Any, rows: list[tuple[dict[str, Any], Any]], *, as_json: bool) -> None:
    """Print answers, each with the keys that tell it from the others. One alone is printed bare."""
    covered = tell_coverage(table, rows[0][1])
    tell_cautions(answer for _, answer in rows)
    if as_json:
        objects = [fields(answer, **keys, cautions=answer.cautions, **covered) for keys, answer in rows]
        output.print_json(objects[0] if len(rows) == 1 else objects)
    elif len(rows) == 1:
        output.say(f"{rows[0][1]}{_support(rows[0][1])}")
    else:
        varying = [key for key in rows[0][0] if any(keys[key] != rows[0][0][key] for keys, _ in rows)]
        lines = [
            [*(_label(keys[key]) for key in varying), str(answer), _support(answer).strip()]
            for keys, answer in rows
        ]
        output.print_table([*varying, "estimate [bounds]", ""], lines, left=range(len(varying) + 2))


def _support(answer: Any) -> str:
    support = getattr(answer, "support", None)
    return "" if support is None else f" on {output.counted(support, 'row')}"


def _label(value: object) -> str:
    return ",".join(value) if isinstance(value, tuple) else str(value)
