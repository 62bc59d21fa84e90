"""Rows as they came, which a summary holds until it folds them in. Like states, they are values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from copulastream.keys import Floats, Ints


class Rows(NamedTuple):
    """`values` has one line for each column, with NaN for what is missing.

    `weights` says how often each row counts, at least once. None means once each.
    """

    values: Floats
    weights: Ints | None = None

    @staticmethod
    def empty(columns: int) -> "Rows":
        return Rows(np.empty((columns, 0)))

    @staticmethod
    def join(parts: Sequence["Rows"]) -> "Rows":
        """The rows of one or more parts, in their order."""
        if len(parts) == 1:
            return parts[0]
        values = np.concatenate([part.values for part in parts], axis=1)
        return Rows(values, join_weights([(part.weights, part.size) for part in parts]))

    @staticmethod
    def copy_of(rows: "Rows") -> "Rows":
        return Rows(rows.values.copy(), None if rows.weights is None else rows.weights.copy())

    @property
    def size(self) -> int:
        """How many rows there are, whatever their weights."""
        return self.values.shape[1]

    @property
    def total(self) -> int:
        """The rows, each counted as often as its weight says."""
        return self.values.shape[1] if self.weights is None else int(self.weights.sum())

    @property
    def nbytes(self) -> int:
        return self.values.nbytes + (0 if self.weights is None else self.weights.nbytes)

    def between(self, begin: int, end: int) -> "Rows":
        """A view of some consecutive rows."""
        return Rows(self.values[:, begin:end], None if self.weights is None else self.weights[begin:end])


class PairRows(NamedTuple):
    """Two columns of some rows, and their weights as `Rows` has them."""

    x: Floats
    y: Floats
    weights: Ints | None = None

    @staticmethod
    def join(parts: Sequence["PairRows"]) -> "PairRows":
        """The rows of any number of parts, in their order."""
        if len(parts) == 1:
            return parts[0]
        if not parts:
            return PairRows(np.empty(0), np.empty(0))
        x, y = np.concatenate([part.x for part in parts]), np.concatenate([part.y for part in parts])
        return PairRows(x, y, join_weights([(part.weights, len(part.x)) for part in parts]))

    @property
    def total(self) -> int:
        """The rows, each counted as often as its weight says."""
        return len(self.x) if self.weights is None else int(self.weights.sum())

    def take(self, which: slice | np.ndarray) -> "PairRows":
        return PairRows(self.x[which], self.y[which], None if self.weights is None else self.weights[which])

    def complete(self) -> "PairRows":
        """The rows that have both values."""
        missing = np.isnan(self.x) | np.isnan(self.y)
        return self.take(~missing) if np.count_nonzero(missing) else self


def join_weights(parts: Sequence[tuple[Ints | None, int]]) -> Ints | None:
    """The weights of parts that are laid end to end. Each part gives its weights and its size."""
    if all(weights is None for weights, _ in parts):
        return None
    return np.concatenate(
        [np.ones(size, np.int64) if weights is None else weights for weights, size in parts]
    )
