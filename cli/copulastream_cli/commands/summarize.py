"""`summarize` and `merge`: the commands that write a summary file."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from copulastream_cli import answers, output
from copulastream_cli.options import JsonFlag, SpecOptions, option
from copulastream_cli.reading import Files, blocks_with_progress, tell_account
from copulastream_cli.targets import TargetOptions, local

if TYPE_CHECKING:
    from copulastream import TableSummary

Output = Annotated[Path, option("The summary file to write.", "-o", "--output", metavar="OUT.copula")]


def summarize(files: Files, spec: SpecOptions, out: Output, as_json: JsonFlag = False) -> None:
    """Read files once, in bounded memory, and save their summary."""
    from copulastream import TableSummary

    table = TableSummary(**spec.keywords())
    reader = files.reader(table.spec)
    output.check_destination(out, inputs=reader.files)
    with blocks_with_progress(reader) as blocks:
        for block in blocks:
            table.update(block, files.weights)
    _save(table, out, tell_account(reader.account), as_json)


def merge(
    targets: Annotated[list[str], Argument(metavar="TARGET...", help="Summary files or servers' streams.")],
    out: Output,
    selection: TargetOptions,
    hold_rows: Annotated[bool, option("Let the result hold raw rows, if all the inputs allow that.")] = True,
    as_json: JsonFlag = False,
) -> None:
    """Merge summaries of different rows into one file."""
    from copulastream import TableSummary

    # Merging into an input keeps a running total, but writing only a part over it loses the rest.
    output.check_destination(out, inputs=map(Path, targets) if selection.narrows else ())
    for target, times in Counter(each if "://" in each else Path(each).resolve() for each in targets).items():
        if times > 1:
            output.warn(f"{target} is named {times} times, and counts as often")
    parts = []
    for target in targets:
        with selection.open(target, may_be_empty=len(targets) > 1) as view:
            answers.tell_coverage(view.table, subject=f"{target} covers")
            parts.append(TableSummary.from_pair(local(view.pair())) if view.chosen else local(view.table))
    merged = TableSummary.merge(parts)
    _save(merged if hold_rows else merged.folded(), out, {}, as_json)


def _save(table: "TableSummary", out: Path, more: dict[str, Any], as_json: bool) -> None:
    data, cells = table.to_bytes(), len(table.cells)
    with output.written(out, data):
        if not table.n:
            output.warn("the summary holds no rows")
        if as_json:
            counts = {"n": table.n, "skipped": table.skipped, "cells": cells, "holds_rows": table.holds_rows}
            output.print_json({"output": str(out), "bytes": len(data), **counts, **more})
        else:
            inside = "; it has raw rows inside" if table.holds_rows else ""
            rows = output.counted(table.n, "row") + f" in {cells:,} cells" * (cells > 1)
            output.say(f"{out}: {rows}, {table.skipped:,} skipped, {output.byte_size(len(data))}{inside}")
