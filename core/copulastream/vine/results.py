"""What a vine answers with. All of it is plain data, so it travels."""

from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from copulastream.errors import InvalidInputError
from copulastream.estimate import Coverage, Number
from copulastream.extras import require
from copulastream.queries.results import Fit


@dataclass(frozen=True, slots=True, eq=False)
class Approximation(Generic[Number]):
    """A probability under a vine, by Monte Carlo integration. It has no certified bounds.

    `error` is the standard error of the integration alone. It does not cover the gap between
    the vine and the rows. Both are floats, or arrays of one shape.
    """

    value: Number
    error: Number
    seed: int
    draws: int
    coverage: Coverage | None = None
    cautions: tuple[str, ...] = ()

    def __float__(self) -> float:
        if np.size(self.value) != 1:
            raise InvalidInputError(f"this answer holds {np.size(self.value)} values; use .value")
        return float(np.ravel(self.value)[0])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype)

    def __repr__(self) -> str:
        shown = np.frompyfunc("{:.4g} ± {:.2g}".format, 2, 1)(self.value, self.error)
        return (
            f"{np.array2string(np.asarray(shown), separator=', ', formatter={'all': str})} (no certificate)"
        )


@dataclass(frozen=True)
class VineDescription:
    """The order of a vine's columns, the whole rows that its higher trees rest on, and why it may be poor."""

    order: tuple[str, ...]
    kept_rows: int
    cautions: tuple[str, ...]


@dataclass(frozen=True)
class PairFit:
    """The best family for two columns, given those that stand between them in the vine."""

    columns: tuple[str, str]
    given: tuple[str, ...]
    fit: Fit


@dataclass(frozen=True)
class VineFit:
    """A parametric D-vine. Pair i of tree t, both counted from 0, joins order[i] and order[i + t + 1]."""

    columns: tuple[str, ...]
    order: tuple[str, ...]
    trees: tuple[tuple[PairFit, ...], ...]

    def to_pyvinecopulib(self) -> Any:
        """The same model as a `pyvinecopulib.Vinecop`, whose variables are `columns`."""
        library = require("pyvinecopulib", extra="fit")
        structure = library.DVineStructure([self.columns.index(name) + 1 for name in self.order])
        copulas = [[pair.fit.to_pyvinecopulib() for pair in tree] for tree in self.trees]
        return library.Vinecop.from_structure(structure=structure, pair_copulas=copulas)
