"""Specs that grow, and the rows of an earlier spec as they are under a later one.

A later spec may have more columns, pairs and labels, and another accuracy. An earlier row lacks the new
columns, and its new labels are "", as for any row that came without them. A new pair gets the earlier
rows that are still held. Those that were folded are skipped by it, and stay in the pairs that have them.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from copulastream.accuracy import Accuracy
from copulastream.cells.batch import Batch
from copulastream.cells.cell import Cell
from copulastream.cells.columns import Labels
from copulastream.cells.holding import count_usable
from copulastream.cells.kept import KeptRows, merge_kept
from copulastream.cells.spec import CellKey, Spec, unknown_name
from copulastream.errors import IncompatibleSummaryError, InvalidInputError
from copulastream.keys import Floats
from copulastream.merging import merge_parts
from copulastream.rows import Rows
from copulastream.state import PairState


def extends(new: Spec, old: Spec) -> bool:
    """Whether all that `old` describes can be widened to `new`."""
    return (
        set(old.pairs) <= set(new.pairs)
        and set(old.by) <= set(new.by)
        and (old.window, old.timezone) == (new.window, new.timezone)
        and old.keep_rows >= new.keep_rows
    )


def widest(specs: Iterable[Spec]) -> Spec:
    """The spec that has the columns, pairs and labels of all, and is otherwise that of their merge."""
    specs = list({id(spec): spec for spec in specs}.values())
    columns = tuple(dict.fromkeys(name for spec in specs for name in spec.columns))
    by = tuple(dict.fromkeys(name for spec in specs for name in spec.by))
    pairs = {pair for spec in specs for pair in spec.pairs}
    for x, y in sorted(pairs):
        if (y, x) in pairs:
            raise IncompatibleSummaryError(
                f"one summary has {x!r} before {y!r} and another has it after; only pairs that were built"
                " in the same order merge"
            )
    wide = {"columns": columns, "pairs": _in_order(pairs, columns), "by": by}
    return Spec.loosest(replace(spec, **wide) for spec in specs)  # type: ignore[arg-type]


def altered(
    spec: Spec,
    *,
    add_columns: Sequence[str] = (),
    add_pairs: Iterable[Sequence[str]] = (),
    add_by: Sequence[str] = (),
    hold_rows: bool | None = None,
    **accuracy: Any,
) -> Spec:
    """`spec` with these additions, and with any of `epsilon`, `tail_epsilon` and `tail_floor` changed.

    What it has already is not added again, so repeating a change gives the same spec. A new column that
    `add_pairs` does not name is paired with the column before it or, if `spec` has all pairs of three or
    more columns, with every other.
    """
    columns = tuple(dict.fromkeys((*spec.columns, *add_columns)))
    wanted = set()
    for pair in add_pairs:
        if isinstance(pair, str) or len(pair) != 2:
            raise InvalidInputError(f"a pair is the names of two columns, not {pair!r}")
        for name in pair:
            if name not in columns:
                raise unknown_name("column", name, columns)
        wanted.add(tuple(sorted(pair, key=columns.index)))
    named = {name for pair in wanted for name in pair}
    has_all = len(spec.columns) > 2 and len(spec.pairs) == len(list(combinations(spec.columns, 2)))
    for position in range(len(spec.columns), len(columns)):
        if columns[position] not in named:
            wanted |= {
                (other, columns[position]) for other in columns[0 if has_all else position - 1 : position]
            }
    pairs = set(spec.pairs) | {(x, y) for x, y in wanted if (y, x) not in spec.pairs}
    return replace(
        spec,
        columns=columns,
        pairs=spec.pairs if len(pairs) == len(spec.pairs) else _in_order(pairs, columns),
        by=tuple(dict.fromkeys((*spec.by, *add_by))),
        accuracy=replace(spec.accuracy, **accuracy),
        hold_rows=spec.hold_rows if hold_rows is None else hold_rows,
    )


def _in_order(pairs: Iterable[tuple[str, str]], columns: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    """The pairs in the order that `Spec.of` gives them, so that the same choice makes an equal spec."""
    position = {name: place for place, name in enumerate(columns)}
    return tuple(sorted(pairs, key=lambda pair: (position[pair[0]], position[pair[1]])))


def widen_key(key: CellKey, old: Spec, new: Spec) -> CellKey:
    if old.by == new.by:
        return key
    labels = dict(zip(old.by, key.labels, strict=True))
    return key._replace(labels=tuple(labels.get(name, "") for name in new.by))


def widen_batch(batch: Batch, old: Spec, new: Spec) -> Batch:
    """A checked batch of `old` as one of `new`. Its own columns are not copied."""
    labels, blank = (
        dict(zip(old.by, batch.labels, strict=True)),
        Labels(np.zeros(len(batch), np.int32), ("",)),
    )
    values = _widen_columns(batch.values, old, new)
    return replace(batch, values=values, labels=tuple(labels.get(name, blank) for name in new.by))


def widen_cell(cell: Cell, new: Spec) -> Cell:
    """A cell under a spec that extends its own. It has seen the same rows, and more may be in a pair.

    A summary cannot become more accurate, so each keeps the looser of its own accuracy and the new one.
    If `new` holds no rows, the cell's held rows are folded.
    """
    cell = cell.readable
    old, rows = cell.spec, cell.rows
    if not extends(new, old):
        raise IncompatibleSummaryError(f"the summaries differ in {'; '.join(new.differences(old))}")
    n = cell.n
    if cell.held and (old.columns, old.pairs) != (new.columns, new.pairs):
        rows = Rows(np.array(_widen_columns(list(rows.values), old, new)), rows.weights)
        n += count_usable(new, *rows) - count_usable(old, *cell.rows)
    summaries = kept = None
    if cell.has_folded:
        states = dict(zip(old.pairs, cell.summaries, strict=True))
        nothing = PairState.empty(new.accuracy, cell.seen - rows.total)
        summaries = [merge_parts([states.get(pair, nothing)], new.accuracy) for pair in new.pairs]
        # Only complete rows are kept, and with a new column none of the earlier ones is complete.
        if len(old.columns) == len(new.columns):
            priorities, values = merge_kept([cell.folded_kept], new.keep_rows)
            kept = KeptRows(priorities, values[:, [old.position(name) for name in new.columns]])
    widened = Cell(new, summaries, n, cell.seen - n, kept, rows if cell.held else None, settled=False)
    widened.salt = cell.salt
    return widened if new.hold_rows else widened.folded()


def loosest_accuracy(spec: Spec, cells: Iterable[Cell]) -> Accuracy:
    """The accuracy that all the summaries of `cells` have. It is looser than a spec that was tightened."""
    own = {state.accuracy for cell in cells if cell.has_folded for state in cell.summaries if state.n}
    return Accuracy.loosest({spec.accuracy, *own})


def _widen_columns(values: Sequence[Floats], old: Spec, new: Spec) -> tuple[Floats, ...]:
    known = dict(zip(old.columns, values, strict=True))
    return tuple(known[name] if name in known else np.full(len(values[0]), np.nan) for name in new.columns)
