"""The history of a stream whose spec has been altered, and how what was made earlier is read now.

An altered spec lists its `earlier` forms. Columns and labels are only ever appended, and pairs only added,
so the forms make one line. A stored cell or key is not rewritten when the spec moves on. It is widened
whenever it is read.

That never changes a cell's counts, since servers check each other by them. A row that was in no pair
stays skipped, even if a new pair could have used it.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from copulastream.cells.cell import Cell
from copulastream.cells.holding import unusable
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.widening import extends, widen_cell
from copulastream.keys import Floats
from copulastream.rows import Rows

MAX_EARLIER = 64


def layout(spec: Spec) -> Hashable:
    """All of a spec but its accuracy and `hold_rows`."""
    return spec.columns, spec.pairs, spec.by, spec.window, spec.timezone, spec.keep_rows


def forms(spec: Spec) -> tuple[Spec, ...]:
    """The spec as it is, and then as it was, from the newest."""
    return (spec, *spec.earlier[::-1])


def has_had(spec: Spec, other: Spec) -> bool:
    """Whether `spec` has the layout of `other`, or once had it."""
    return layout(other) in map(layout, forms(spec))


def grew_from(spec: Spec, old: Spec) -> bool:
    """Whether `spec` could be a later form of `old`."""
    appends = spec.columns[: len(old.columns)] == old.columns and spec.by[: len(old.by)] == old.by
    return appends and spec.keep_rows == old.keep_rows and extends(spec, old)


def without_history(spec: Spec) -> Spec:
    return replace(spec, earlier=()) if spec.earlier else spec


def stands_for(spec: Spec, other: Spec) -> bool:
    """Whether rows that were sent under `other` belong in a stream of `spec`."""
    return spec == other or (
        has_had(spec, other) and any(other.accuracy == each.accuracy for each in forms(spec))
    )


def reconciled(own: Spec, told: Spec, *, with_accuracy: bool) -> Spec:
    """`own` with the alterations that `told` has been through. It is `own` itself if none is news.

    The later layout wins, and the histories are joined. With `with_accuracy`, so does an accuracy that
    `told` was given after it had that of `own`. `hold_rows` is each server's own setting.
    """
    is_behind = has_had(told, own)
    if not told.earlier or not (is_behind or has_had(own, told)):
        return own
    is_longer = len(told.earlier) > len(own.earlier)
    # A history can arrive without its last change of accuracy, as through a site, so its length may mislead.
    is_news = is_longer or all(told.accuracy != each.accuracy for each in forms(own))
    follows = (
        with_accuracy
        and is_behind
        and is_news
        and any(own.accuracy == each.accuracy for each in told.earlier)
    )
    accuracy = told.accuracy if follows else own.accuracy
    now = replace(
        told if is_behind else own, accuracy=accuracy, time=own.time, hold_rows=own.hold_rows, earlier=()
    )
    earlier = list(told.earlier if is_longer else own.earlier)
    for each in (*told.earlier, *map(without_history, forms(own)[::-1])):
        if each not in earlier and each != now:
            earlier.append(each)
    if (now, tuple(earlier)) == (own, own.earlier):
        return own
    if len(earlier) > MAX_EARLIER or not all(grew_from(now, each) for each in earlier):
        return own  # Two streams that only share a name, or that were altered apart.
    return replace(now, earlier=tuple(earlier))


def readings(spec: Spec) -> Iterator[Spec]:
    """Each spec that the bytes of a stored cell may have been written under, the likeliest first.

    The bytes do not name it, but fit only some: they state their columns, pairs and counts, and their
    summaries must meet the accuracy. Any that they fit reads them rightly.
    """
    layouts: dict[int, Spec] = {}
    for each in forms(spec):
        layouts.setdefault(len(each.pairs), each)
    for accuracy in dict.fromkeys(each.accuracy for each in forms(spec)):
        for each in layouts.values():
            yield each if each.accuracy == accuracy else replace(each, accuracy=accuracy)


def widen_stored(cell: Cell, new: Spec) -> Cell:
    """A decoded cell of an earlier form under `new`, with the same counts and its held rows still held."""
    old, rows = cell.spec, cell.rows
    if cell.held:
        rows = Rows(_without_skipped(rows.values, old, new), rows.weights)
    kept = cell.folded_kept if cell.has_folded else None
    cell = Cell(old, cell.summaries, cell.n, cell.skipped, kept, rows, settled=False)
    wide = widen_cell(cell, new.holding(True))
    if not wide.has_folded:
        return Cell(new, None, wide.n, wide.skipped, rows=wide.rows, settled=new.hold_rows or not wide.held)
    settled = new.hold_rows or not wide.held
    return Cell(new, wide.summaries, wide.n, wide.skipped, wide.folded_kept, wide.rows, settled=settled)


def widen_values(values: Floats, old: Spec, new: Spec) -> Floats:
    """Stored rows of an earlier form, with a line for each column, under `new`."""
    lacking = np.full((len(new.columns) - len(old.columns), values.shape[1]), np.nan)
    return np.vstack([_without_skipped(values, old, new), lacking])


def with_labels(key: CellKey, count: int) -> CellKey:
    """The key with so many labels. Those that a later form adds are "" for earlier rows."""
    return key if len(key.labels) == count else key._replace(labels=(key.labels + ("",) * count)[:count])


def _without_skipped(values: Floats, old: Spec, new: Spec) -> Floats:
    if len(old.pairs) < len(new.pairs) and len(skipped := unusable(old, values)):
        values = values.copy()
        values[:, skipped] = np.nan
    return values
