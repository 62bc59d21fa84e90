"""Sorting rows into their cells, many batches at a time.

A batch that touches thousands of cells may bring each only a few rows. Whatever is done for each cell is
then best done once for many batches, so a `Stage` gathers them, and sorts all their rows in one go.
"""

from collections.abc import Iterator
from itertools import compress, pairwise, repeat
from typing import NamedTuple

import numpy as np

from copulastream.cells.batch import Batch
from copulastream.cells.cell import Cell
from copulastream.cells.holding import unusable
from copulastream.cells.kept import salt_of
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.windows import NO_TIME
from copulastream.keys import Floats, Ints
from copulastream.rows import Rows, join_weights


class Located(NamedTuple):
    """The rows of a batch with their cells: row i belongs to keys[codes[i]], and every key has a row.

    `codes` is None if there is only one key. The arrays may be those of the batch itself.
    """

    keys: list[CellKey]
    codes: np.ndarray | None
    values: tuple[Floats, ...]
    weights: Ints | None


def locate(spec: Spec, batch: Batch) -> Located:
    """Find the cell of each row of a checked batch. Rows of weight 0 are dropped.

    Rows without a time have their values taken away, so that the cell for them counts them as skipped.
    """
    if batch.weights is not None and not batch.weights.all():
        batch = batch[batch.weights > 0]
    values, size = batch.values, len(batch)
    if not size or not (batch.labels or spec.windows):
        return Located([CellKey()] if size else [], None, values, batch.weights)

    parts: list[tuple[np.ndarray, int]] = [(label.codes, len(label.names)) for label in batch.labels]
    if spec.windows and batch.times is not None:
        starts, window_of = spec.windows.assign(batch.times)
        parts.append((window_of, len(starts)))
        if starts[0] == NO_TIME:
            values = tuple(np.where(window_of == 0, np.nan, column) for column in values)
    codes, examples = _combinations(parts)
    names = [map(label.names.__getitem__, label.codes[examples].tolist()) for label in batch.labels]
    labels = zip(*names, strict=True) if names else repeat(())
    windows = starts[window_of[examples]].tolist() if spec.windows else repeat(NO_TIME)
    keys = list(map(tuple.__new__, repeat(CellKey), zip(labels, windows, strict=False)))
    return Located(keys, codes if len(keys) > 1 else None, values, batch.weights)  # type: ignore[arg-type]


def _combinations(parts: list[tuple[np.ndarray, int]]) -> tuple[np.ndarray, Ints]:
    """Number the combinations of codes that occur. Each part is a column of codes and its count of values.

    Returns the number of each row, and for each number a row that has it.
    """
    (codes, count), *others = parts
    for more, more_count in others:
        if count * more_count >= 2**62:
            distinct, codes = np.unique(codes, return_inverse=True)
            count = len(distinct)
        codes, count = codes.astype(np.int64) * more_count + more, count * more_count
    if count > 4 * len(codes):
        _, examples, codes = np.unique(codes, return_index=True, return_inverse=True)
        return codes, examples
    example_of = np.full(count, -1)
    example_of[codes] = np.arange(len(codes))
    occurs = example_of >= 0
    return codes if occurs.all() else (np.cumsum(occurs) - 1)[codes], example_of[occurs]


class Stage:
    """Rows that wait to be sorted into their cells. Their arrays must not change while they are here."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.keys: dict[CellKey, int] = {}
        """The cells that have rows here, each with its number, in the order of their arrival."""
        self.rows = self.nbytes = 0
        self._batches: list[tuple[np.ndarray, Located]] = []

    def add(self, located: Located) -> None:
        if not located.keys:
            return
        known = self.keys
        numbers = [known.setdefault(key, len(known)) for key in located.keys]
        # The keys are not needed again, and there may be nearly as many as rows.
        self._batches.append((np.array(numbers, np.uint32), located._replace(keys=[])))
        self.rows += len(located.values[0])
        self.nbytes += 8 * len(located.values[0]) * (len(located.values) + 1)

    def split(self) -> Iterator[tuple[CellKey, Batch]]:
        """Each cell's rows, in the order in which they came. A lone batch of one cell is not copied."""
        if len(self._batches) == len(self.keys) == 1:
            (key,), located = self.keys, self._batches[0][1]
            yield key, Batch(located.values, weights=located.weights, salt=salt_of(key))
        elif self._batches:
            rows, borders = self._sorted()
            for key, (begin, end) in zip(self.keys, pairwise(borders.tolist()), strict=True):
                yield key, _batch(key, rows.between(begin, end))

    def split_large(self, least: int) -> tuple[list[tuple[CellKey, Batch]], Located]:
        """The rows of each cell that has more than `least`, and a copy of all the others."""
        rows, borders = self._sorted()
        sizes = np.diff(borders)
        is_small = sizes <= least
        places = compress(zip(self.keys, pairwise(borders.tolist()), strict=True), ~is_small)
        large = [(key, _batch(key, rows.between(*place))) for key, place in places]
        keys, left = list(compress(self.keys, is_small)), np.flatnonzero(np.repeat(is_small, sizes))
        codes = np.repeat(np.arange(len(keys)), sizes[is_small])
        weights = None if rows.weights is None else rows.weights[left]
        return large, Located(keys, codes, tuple(line[left] for line in rows.values), weights)

    def cells(self) -> dict[CellKey, Cell]:
        """For each key, a cell that holds its rows. This is quicker than `Cell.of_rows` for each."""
        return cells_of_rows(self.spec, list(self.keys), *self._sorted(), settled=False) if self.keys else {}

    def _sorted(self) -> tuple[Rows, Ints]:
        """All the rows, cell after cell, and the borders between the cells."""
        # NumPy sorts numbers of one or two bytes by radix.
        kind = np.min_scalar_type(len(self.keys) - 1)
        numbers = np.concatenate(
            [
                np.full(len(each.values[0]), known[0], kind)
                if each.codes is None
                else known.astype(kind)[each.codes]
                for known, each in self._batches
            ]
        )
        order = np.argsort(numbers, kind="stable")
        values = np.empty((len(self.spec.columns), len(order)))
        for position, line in enumerate(values):
            pieces = [each.values[position] for _, each in self._batches]
            (np.concatenate(pieces) if len(pieces) > 1 else pieces[0]).take(order, out=line, mode="clip")
        weights = join_weights([(each.weights, len(each.values[0])) for _, each in self._batches])
        borders = np.concatenate([[0], np.cumsum(np.bincount(numbers))])
        return Rows(values, None if weights is None else weights[order]), borders


def _batch(key: CellKey, rows: Rows) -> Batch:
    return Batch(tuple(rows.values), weights=rows.weights, salt=salt_of(key))


def cells_of_rows(
    spec: Spec, keys: list[CellKey], rows: Rows, borders: Ints, *, settled: bool
) -> dict[CellKey, Cell]:
    """For each key, a cell that holds the rows from its border up to the next. All are counted at once."""
    left_out = unusable(spec, rows.values)
    values, weights = rows
    if weights is None:
        seen, skipped = np.diff(borders), np.diff(np.searchsorted(left_out, borders))
    else:
        seen = np.add.reduceat(weights, borders[:-1])
        skipped = np.diff(np.append(0, np.cumsum(weights[left_out]))[np.searchsorted(left_out, borders)])
    cells = {}
    places = zip(keys, pairwise(borders.tolist()), (seen - skipped).tolist(), skipped.tolist(), strict=True)
    for key, (begin, end), n, unused in places:
        # Each cell gets a copy, since a view would keep all the others' rows alive after they are folded.
        plain = weights is None or n + unused == end - begin
        own = Rows(values[:, begin:end].copy(), None if plain else weights[begin:end].copy())  # type: ignore[index]
        cells[key] = cell = Cell(spec, None, n, unused, None, own, settled=settled)
        if spec.keep_rows:
            cell.salt = salt_of(key)
    return cells
