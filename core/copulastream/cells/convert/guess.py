"""Choosing between conventions that may both fit, such as day or month first, by evidence alone."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from copulastream.keys import Floats

Mask = NDArray[np.bool_]


class Parsed(NamedTuple):
    """Cells under one convention. A value is NaN where the cell is missing or does not fit."""

    values: Floats
    fits: Mask


class Undecided(Exception):
    """The cell at `index` has several readings, and no cell so far tells which is meant."""

    def __init__(self, index: int, readings: dict[str, float]) -> None:
        self.index, self.readings = index, readings


class Contradiction(Exception):
    """The cell at `index` fits only a convention that another cell of the file has ruled out."""

    def __init__(self, index: int, convention: str) -> None:
        self.index, self.convention = index, convention


class Guess:
    """The conventions that a file may still follow."""

    def __init__(self, conventions: Iterable[str]) -> None:
        self.possible = list(conventions)
        self._ruled_out: list[str] = []

    def choose(self, convention: str) -> None:
        self._keep([convention])

    def read(self, read: Callable[[str], Parsed]) -> Parsed:
        """The reading on which all possible conventions agree, once the cells have ruled some out."""
        readings = {each: read(each) for each in self.possible}
        while len(self.possible) > 1:
            fits = np.array([readings[each].fits for each in self.possible])
            telling = fits.any(axis=0) & ~fits.all(axis=0)
            if not telling.any():
                break
            self._keep([each for each in self.possible if readings[each].fits[telling.argmax()]])

        first, *others = (readings[each] for each in self.possible)
        for convention in () if first.fits.all() else self._ruled_out:
            if (contrary := read(convention).fits & ~first.fits).any():
                raise Contradiction(int(contrary.argmax()), convention)
        for other in others:
            if (differs := (other.values != first.values) & ~np.isnan(first.values)).any():
                index = int(differs.argmax())
                raise Undecided(index, {each: readings[each].values[index] for each in self.possible})
        return first

    def _keep(self, conventions: list[str]) -> None:
        self._ruled_out += [each for each in self.possible if each not in conventions]
        self.possible = conventions


def matches(text: pa.Array, pattern: str) -> Mask:
    """Which cells match the whole of `pattern`, in any letter case."""
    found = pc.match_substring_regex(text, f"^(?:{pattern})$", ignore_case=True)
    return found.fill_null(False).to_numpy(zero_copy_only=False)


def is_null(cells: pa.Array) -> Mask:
    return cells.is_null().to_numpy(zero_copy_only=False)
