"""A condition as a box of ranks, with the steps through a vine that lead into it."""

from collections.abc import Sequence

import numpy as np

from copulastream.cancellation import check_cancelled
from copulastream.errors import EmptySummaryError, LimitExceededError
from copulastream.keys import Floats
from copulastream.queries.conditions import Clause, column_index
from copulastream.vine.building import Ingredients
from copulastream.vine.integration import REPLICATES, box_probabilities, draw_inside, weighted_ranks
from copulastream.vine.trees import Edges, steps_through

_TRIES_AT_ONCE = 2**14
_TRIES_A_ROW, _SPARE_TRIES = 64, 2**20


class RankBox:
    """The ranks at which all of some clauses hold. `asked` is a column to draw, though no clause names it.

    `steps` go through the whole vine. The clauses' columns come as early as the vine lets them,
    the rarest first, since draws that are confined early vary least in weight.
    """

    def __init__(
        self, parts: Ingredients, edges: Edges, clauses: Sequence[Clause], asked: int | None = None
    ) -> None:
        self._parts, self._clauses = parts, clauses
        self._tests = [self._settled(clause) for clause in clauses]
        ranges = [[(0.0, 1.0)] for _ in parts.names]
        for column, clause, threshold in self._tests:
            both = (
                (max(a, c), min(b, d))
                for a, b in ranges[column]
                for c, d in self._ranges(column, clause, threshold)
            )
            ranges[column] = [(start, end) for start, end in both if start < end]
        self._widths = [sum(end - start for start, end in each) for each in ranges]
        needed = {column for column, _, _ in self._tests} | ({asked} if asked is not None else set())
        self.steps = steps_through(edges, lambda column: self._widths[column] + (column not in needed))
        last = max((i for i, step in enumerate(self.steps) if step.column in needed), default=0)
        self._early = self.steps[: last + 1]
        self._sides = [np.ravel(ranges[step.column]) for step in self._early]

    def probability(self, seed: int, draws: int) -> Floats:
        """Independent estimates of the box's probability."""
        if sum(width < 1 for width in self._widths) < 2 or not min(self._widths):
            return np.full(REPLICATES, min(self._widths), dtype=np.float64)
        return box_probabilities(self._early, [side[None] for side in self._sides], seed, draws)[0]

    def weighted_values(self, column: int, seed: int, draws: int) -> tuple[Floats, Floats]:
        """Draws of the asked column inside the box, and their weights, as (REPLICATES, m) arrays."""
        self._need(min(self._widths) > 0)
        ranks, weights = weighted_ranks(self._early, self._sides, column, seed, draws)
        self._need(weights.sum(axis=1).min() > 0)
        return self._values(column, ranks), weights

    def chances(self, n: int, rng: np.random.Generator) -> Floats:
        """A (steps, n) array of the scores from which `draw_ranks` makes n independent rows in the box.

        Each weighted draw is kept with a chance of its weight over the largest weight seen.
        """
        self._need(min(self._widths) > 0)
        kept, bars = np.empty((len(self._early), 0)), np.empty(0)
        largest, tries = 0.0, 0
        while len(bars) < n:
            check_cancelled()
            if tries > _SPARE_TRIES + _TRIES_A_ROW * n:
                raise LimitExceededError(
                    f"the condition {self} is too rare to draw {n:,} rows under it: {tries:,} tries gave"
                    f" {len(bars):,}. Ask for fewer rows, or for a quantile or a probability"
                )
            size = max(_TRIES_AT_ONCE, min(n // 8, 2**18))
            weights, chances, ranks = draw_inside(
                self._early, self._sides, rng.random((len(self._early), size))
            )
            # Rounding can put a draw just past the edge of its side.
            for column, clause, threshold in self._tests:
                weights = weights * clause.holds(self._values(column, ranks[column]), threshold)
            largest, tries = max(largest, weights.max()), tries + size
            self._need(largest > 0)
            kept, bars = np.hstack([kept, chances]), np.append(bars, weights / (1 - rng.random(size)))
            kept, bars = kept[:, bars >= largest], bars[bars >= largest]
        return np.vstack([kept[:, :n], rng.standard_normal((len(self.steps) - len(self._early), n))])

    def __str__(self) -> str:
        return " and ".join(map(str, self._clauses))

    def _need(self, possible: bool) -> None:
        if not possible:
            raise EmptySummaryError(f"the vine gives no chance to the condition {self}")

    def _settled(self, clause: Clause) -> tuple[int, Clause, float]:
        """The clause's column, the clause, and the value that it compares with."""
        column = column_index(clause.column, self._parts.names)
        if not clause.is_level:
            return column, clause, clause.number
        return column, clause, float(self._parts.owners[column].quantile(clause.column, clause.number))

    def _ranges(self, column: int, clause: Clause, threshold: float) -> list[tuple[float, float]]:
        margin = self._parts.owners[column].margin(clause.column)
        below, up_to = (float(each[0]) for each in margin.shares(np.array([threshold])))
        return {
            "<": [(0.0, below)],
            "<=": [(0.0, up_to)],
            "==": [(below, up_to)],
            "!=": [(0.0, below), (up_to, 1.0)],
            ">=": [(below, 1.0)],
            ">": [(up_to, 1.0)],
        }[clause.operator]

    def _values(self, column: int, ranks: Floats) -> Floats:
        return self._parts.owners[column].margin(self._parts.names[column]).values(ranks)
