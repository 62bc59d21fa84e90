"""The checked rows of one update."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from copulastream.cells.columns import Labels, column_names, take_columns, time_parts, warn_of_other_indexes
from copulastream.cells.labels import Spellings
from copulastream.cells.spec import MAX_TEXT, Spec, check_text
from copulastream.cells.times import check_times
from copulastream.cells.values import as_counts, as_values
from copulastream.errors import InvalidInputError
from copulastream.inputs import as_weights
from copulastream.keys import Floats, Ints


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows in columns, in the order of a spec's `columns` and `by`.

    A missing value is NaN. `times` are seconds since 1970 UTC, NO_TIME where missing, and are
    given exactly when the spec has windows. The arrays may be the caller's own, so a batch is
    used up or copied before the call that made it returns.
    """

    values: tuple[Floats, ...]
    labels: tuple[Labels, ...] = ()
    times: Ints | None = None
    weights: Ints | None = None
    salt: int = 0
    """In a part of a split, a hash of its cell's key, so that cells choose their kept rows independently."""

    @staticmethod
    def of(spec: Spec, table: Any, weights: Any = None) -> "Batch":
        """The rows of any table. `weights` are whole counts, or the name of the column that has them."""
        if isinstance(table, Batch) and weights is None:
            table.check(spec)
            return table
        if isinstance(weights, str):
            weights = take_columns(table, [weights])[weights]
        clock: tuple[str, ...] = () if spec.time is None else (spec.time,)
        if spec.time and "," in spec.time and spec.time not in column_names(table):
            clock = time_parts(spec.time)
        columns = take_columns(table, dict.fromkeys((*spec.columns, *spec.by, *clock)))
        warn_of_other_indexes(columns | {"weights": weights})
        values = tuple(as_values(columns[name], name) for name in spec.columns)
        labels = tuple(Labels.of(columns[name], name) for name in spec.by)
        times = None
        if spec.windows and spec.time:
            from copulastream.cells.convert.times import times_of  # Late, since it loads Arrow.

            times = times_of([columns[name] for name in clock], spec.windows.zone, spec.time)
        Batch(values, labels, times).check(spec)
        return Batch(values, labels, times, None if weights is None else as_counts(weights, len(values[0])))

    def spelled(self, spellings: Spellings) -> "Batch":
        """The same rows with their labels as the holder of `spellings` stores them. Holders split this."""
        labels = tuple(
            label
            if _are_plain(label.names)
            else Labels.coded(label.codes, [spellings.choose(position, name) for name in label.names])
            for position, label in enumerate(self.labels)
        )
        return replace(self, labels=labels) if labels else self

    def check(self, spec: Spec) -> None:
        """Refuse a batch that does not fit `spec`. One that was built by hand must pass this before use."""
        if (len(self.values), len(self.labels)) != (len(spec.columns), len(spec.by)):
            raise InvalidInputError(
                f"the batch has {len(self.values)} columns and {len(self.labels)} labels,"
                f" but the spec names {len(spec.columns)} and {len(spec.by)}"
            )
        if (self.times is None) != (spec.windows is None):
            raise InvalidInputError("a batch must have times if the spec has windows, and only then")
        arrays: list[np.ndarray] = [*self.values, *(label.codes for label in self.labels)]
        arrays += [] if self.times is None else [self.times]
        for name, array in zip((*spec.columns, *spec.by, spec.time), arrays, strict=False):
            if len(array) != len(self):
                raise InvalidInputError(
                    f"the column {name!r} has {len(array):,} rows, but {spec.columns[0]!r} has {len(self):,}"
                )
        for name, label in zip(spec.by, self.labels, strict=True):
            _check_labels(label, name)
        if self.times is not None:
            check_times(self.times, str(spec.time))
        if self.weights is not None:
            as_weights(self.weights, len(self))

    def __len__(self) -> int:
        return len(self.values[0])

    def __getitem__(self, rows: slice | np.ndarray) -> "Batch":
        return Batch(
            tuple(column[rows] for column in self.values),
            tuple(Labels(label.codes[rows], label.names) for label in self.labels),
            None if self.times is None else self.times[rows],
            None if self.weights is None else self.weights[rows],
            self.salt,
        )

    @property
    def total(self) -> int:
        """The rows, each counted as often as its weight says."""
        return len(self) if self.weights is None else int(self.weights.sum())


def _are_plain(names: tuple[str, ...]) -> bool:
    """Whether all are ASCII text without spaces at the ends, which is stored just as it is spelled."""
    return (
        set(map(type, names)) == {str} and "".join(names).isascii() and tuple(map(str.strip, names)) == names
    )


def _check_labels(labels: Labels, name: str) -> None:
    what = f"a value of the label {name!r}"
    for text in labels.names:
        # A message can have thousands of labels, and short ASCII needs no closer look.
        if not (isinstance(text, str) and text.isascii() and len(text) <= MAX_TEXT):
            check_text(text, what, may_be_empty=True)
    if len(set(labels.names)) < len(labels.names):
        raise InvalidInputError(f"the dictionary of the label {name!r} lists a value twice")
    if len(labels.codes) and not 0 <= labels.codes.min() <= labels.codes.max() < len(labels.names):
        raise InvalidInputError(f"the label {name!r} has a code outside its {len(labels.names)} values")
