"""`summarize` and `merge`: the commands that write a summary file."""

from collections import Counter
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from copulastream import InvalidInputError
from copulastream.storage import is_url, locate, shown
from copulastream_cli import answers, output
from copulastream_cli.options import JsonFlag, SpecOptions, option
from copulastream_cli.reading import Files, blocks_with_progress, tell_account
from copulastream_cli.targets import TargetOptions, local

if TYPE_CHECKING:
    from copulastream import TableSummary

Output = Annotated[
    str, option("The summary file to write, or its URL.", "-o", "--output", metavar="OUT.copula")
]


def summarize(files: Files, spec: SpecOptions, out: Output, as_json: JsonFlag = False) -> None:
    """Read files once, in bounded memory, and save their summary."""
    from copulastream import TableSummary

    table = TableSummary(**spec.keywords())
    reader = files.reader(table.spec)
    _check_destination(out, [str(each.place or "-") for each in reader.inputs if not each.scan])
    with blocks_with_progress(reader) as blocks:
        for block in blocks:
            table.update(block, files.weights)
    _save(table, out, tell_account(reader.account), as_json)


def merge(
    targets: Annotated[list[str], Argument(metavar="TARGET...", help="Summary files or servers' streams.")],
    out: Output,
    selection: TargetOptions,
    hold_rows: Annotated[bool, option("Let the result hold raw rows, if all the inputs allow that.")] = True,
    widen: Annotated[
        bool, option("Let the inputs differ in their columns, pairs and labels.", "--widen")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Merge summaries of different rows into one file."""
    from copulastream import TableSummary

    # Merging into an input keeps a running total, but writing only a part over it loses the rest.
    _check_destination(out, map(shown, targets) if selection.narrows else ())
    names = (shown(each) if "://" in each else str(Path(each).resolve()) for each in targets)
    for target, times in Counter(names).items():
        if times > 1:
            output.warn(f"{target} is named {times} times, and counts as often")
    parts = []
    for target in targets:
        with selection.open(target, may_be_empty=len(targets) > 1) as view:
            answers.tell_coverage(view.table, subject=f"{shown(target)} covers")
            parts.append(TableSummary.from_pair(local(view.pair())) if view.chosen else local(view.table))
    merged = TableSummary.merge(parts, widen=widen)
    _save(merged if hold_rows else merged.folded(), out, {}, as_json)


def _check_destination(out: str, inputs: Iterable[str]) -> None:
    """Refuse, before the work is done, a place that cannot be written or that is being read."""
    if not is_url(out):
        output.check_destination(Path(out), inputs=map(Path, inputs))
        return
    # Asking after the object also shows whether its store can be reached.
    if (place := locate(out)).exists() and (place.is_folder() or str(place) in inputs):
        raise InvalidInputError(
            f"{place} is also an input or a folder, which would be lost; choose another name"
        )


def _written(out: str, data: bytes) -> AbstractContextManager[None]:
    if not is_url(out):
        return output.written(Path(out), data)
    from copulastream.codec.files import write_atomically

    write_atomically(out, data)
    return nullcontext()


def _save(table: "TableSummary", out: str, more: dict[str, Any], as_json: bool) -> None:
    data, cells = table.to_bytes(), len(table.cells)
    name = shown(out) if is_url(out) else str(Path(out))
    with _written(out, data):
        if not table.n:
            output.warn("the summary holds no rows")
        if as_json:
            counts = {"n": table.n, "skipped": table.skipped, "cells": cells, "holds_rows": table.holds_rows}
            output.print_json({"output": name, "bytes": len(data), **counts, **more})
        else:
            inside = "; it has raw rows inside" if table.holds_rows else ""
            rows = output.counted(table.n, "row") + (f" in {cells:,} cells" if cells > 1 else "")
            output.say(f"{name}: {rows}, {table.skipped:,} skipped, {output.byte_size(len(data))}{inside}")
