"""What a vine answers with. All of it is plain data, so it travels."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from itertools import chain
from typing import Any, Generic

import numpy as np

from copulastream import display
from copulastream.errors import InvalidInputError
from copulastream.estimate import Coverage, Number
from copulastream.extras import require
from copulastream.queries.fits import CELLS, FIELDS, Fit
from copulastream.vine.trees import Edge, steps_through

_MOST_SHOWN = 20


@dataclass(frozen=True, slots=True, eq=False)
class Approximation(Generic[Number]):
    """A probability or a quantile under a vine, by Monte Carlo integration. It has no certified bounds.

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

    def to_frame(self) -> Any:
        """A pandas frame with the value and the error of each point or level."""
        return display.frame(["value", "error"], zip(np.ravel(self.value), np.ravel(self.error), strict=True))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype)

    def __repr__(self) -> str:
        shown = np.frompyfunc("{:.4g} ± {:.2g}".format, 2, 1)(self.value, self.error)
        return (
            f"{np.array2string(np.asarray(shown), separator=', ', formatter={'all': str})} (no certificate)"
        )


@dataclass(frozen=True)
class PairCheck:
    """Two columns in n rows, and in the vine's own samples. The tails are `tail_dependence` at 5%.

    All figures are measured on a grid of 100 by 100 ranks, so they are good to about 0.01.
    """

    columns: tuple[str, str]
    n: int
    tau: float
    vine_tau: float
    lower_tail: float
    vine_lower_tail: float
    upper_tail: float
    vine_upper_tail: float
    distance: float
    """The largest gap between the two copulas."""
    off: bool
    """Whether some gap is both too large to overlook and too large for chance."""


@dataclass(frozen=True)
class VineDescription:
    """The shape of a vine, the whole rows that its higher trees rest on, and how well it matches the rows."""

    order: tuple[str, ...]
    kept_rows: int
    cautions: tuple[str, ...]
    first_tree: tuple[tuple[str, str], ...] = ()
    """The pairs of columns that the vine joins directly."""
    checks: tuple[PairCheck, ...] = ()
    """One for each pair of the vine's columns, the worst first."""

    def to_frame(self) -> Any:
        """The `checks` as a pandas frame, with a line for each pair."""
        header = ["first", "second", *(field.name for field in fields(PairCheck)[1:])]
        return display.frame(
            header, [(*columns, *rest) for columns, *rest in map(astuple, self.checks)], index=2
        )

    def __str__(self) -> str:
        return f"{display.text_table([self._title()], [])}\n{display.text_table(*self._table(self.checks))}"

    def _repr_html_(self) -> str:
        hidden = len(self.checks) - _MOST_SHOWN
        notes = [f"to_frame() also has the {hidden:,} pairs that fit best."] if hidden > 0 else []
        table = display.html_table(*self._table(self.checks[:_MOST_SHOWN]), self._title())
        return table + display.html_notes([*notes, *self.cautions])

    def _title(self) -> str:
        return (
            f"A vine on {self.kept_rows:,} kept rows that joins {', '.join(map('–'.join, self.first_tree))}"
        )

    @staticmethod
    def _table(checks: Sequence[PairCheck]) -> tuple[list[str], list[list[str]]]:
        header = [
            "pair",
            "rows",
            "tau",
            "in vine",
            "lower 5%",
            "in vine",
            "upper 5%",
            "in vine",
            "distance",
            "",
        ]
        return header, [
            [", ".join(columns), f"{n:,}", *(f"{each:z.3f}" for each in figures), ("off" if off else "")]
            for columns, n, *figures, off in map(astuple, checks)
        ]


@dataclass(frozen=True)
class PairFit:
    """The best family for two columns, given those that stand between them in the vine."""

    columns: tuple[str, str]
    given: tuple[str, ...]
    fit: Fit


@dataclass(frozen=True)
class VineFit:
    """A parametric vine. In a D-vine, pair i of tree t joins order[i] and order[i + t + 1], from 0."""

    columns: tuple[str, ...]
    order: tuple[str, ...]
    trees: tuple[tuple[PairFit, ...], ...]

    def to_frame(self) -> Any:
        """A pandas frame with a line for each edge. Its trees are numbered from 1."""
        rows = [
            [len(pair.given) + 1, *pair.columns, pair.given, *(getattr(pair.fit, name) for name in FIELDS)]
            for pair in chain(*self.trees)
        ]
        return display.frame(["tree", "first", "second", "given", *FIELDS], rows, index=3)

    def __str__(self) -> str:
        return display.text_table(*self._table(), labels=3)

    def _repr_html_(self) -> str:
        header, rows = self._table()
        notes = [f"to_frame() has all {len(rows):,} edges."] if len(rows) > _MOST_SHOWN else []
        return display.html_table(header, rows[:_MOST_SHOWN], labels=2) + display.html_notes(notes)

    def _table(self) -> tuple[list[str], list[list[str]]]:
        pairs = chain(*self.trees)
        return ["pair", "given", *CELLS], [
            [", ".join(p.columns), ", ".join(p.given), *p.fit.cells()] for p in pairs
        ]

    def to_pyvinecopulib(self) -> Any:
        """The same model as a `pyvinecopulib.Vinecop`, whose variables are `columns`."""
        library, place = require("pyvinecopulib", extra="fit"), self.columns.index
        edges = [
            Edge(place(pair.columns[0]), place(pair.columns[1]), frozenset(map(place, pair.given)), pair.fit)
            for tree in self.trees
            for pair in tree
        ]
        # Each column of the library's matrix is one step, starting from the variable that it draws last.
        # That variable stands on the antidiagonal, with its partners above it, and is each copula's first.
        steps = steps_through(edges, lambda column: -self.order.index(self.columns[column]))[::-1]
        matrix = np.zeros((len(steps), len(steps)), dtype=np.uint64, order="F")
        copulas: list[list[Any]] = [[] for _ in self.trees]
        for i, (column, links) in enumerate(steps):
            matrix[len(links), i] = column + 1
            for tree, (first, second, _, fit) in enumerate(links):
                copula = fit.to_pyvinecopulib()
                matrix[tree, i] = first + second - column + 1
                copulas[tree].append(copula if first == column else copula.flip())
        structure = library.RVineStructure.from_matrix(matrix)
        return library.Vinecop.from_structure(structure=structure, pair_copulas=copulas)
