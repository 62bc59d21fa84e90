"""From a table to the edges of its vine."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from copulastream.cancellation import check_cancelled
from copulastream.errors import InvalidInputError
from copulastream.queries.verbs import PairVerbs
from copulastream.vine.copulas import PairCopula, Tiled
from copulastream.vine.estimation import Estimated, from_summary, spans_between
from copulastream.vine.growing import grow
from copulastream.vine.order import strongest_path
from copulastream.vine.source import (
    ModelledTable,
    copies_in,
    fullest_pair,
    is_summarized,
    need_rows,
    whole_rows,
)
from copulastream.vine.trees import Edge

FEW_KEPT_ROWS = 1000
_NOTABLE_GAP = 0.005
"""Two margins that are nearer in rank than this differ by less than a vine's own error."""


class Ingredients:
    """All that a vine takes from its table. The vine numbers its columns by their places in `names`."""

    def __init__(self, table: ModelledTable, order: Sequence[str] | None, regular: bool) -> None:
        need_rows(table)
        self.regular, spec = regular, table.spec
        names = spec.columns if order is None else tuple(order)
        if regular:
            names = tuple(sorted(names, key=spec.position))
        lone_pair = len(names) == 2 and (is_summarized(spec, *names) or not regular)
        self.rows = np.empty((0, 2)) if lone_pair else whole_rows(table, names, "a vine of these columns")
        if order is None and not regular:
            path = _strongest_order(table)
            names, self.rows = tuple(names[i] for i in path), self.rows[:, path]
        self.names = names
        self.copies = copies_in(self.rows)
        self.complete = len(self.rows) == table.n
        """Whether `rows` are all the rows of the table."""

        # Asking the table for a pair that it lacks raises the error that a D-vine's wrong order deserves.
        self.pairs = {
            (i, j): table.pair(names[i], names[j])
            for i, j in combinations(range(len(names)), 2)
            if is_summarized(spec, names[i], names[j]) or (j == i + 1 and not regular)
        }
        self.owners = [fullest_pair(table, name) for name in names]
        """For each column, the pair that its values and quantiles come from."""

    def edges(self) -> Iterator[Edge[Estimated]]:
        """The vine's edges, with the rows that each joins. They are the same at every call."""
        if not len(self.rows):
            # No higher tree builds on a lone pair, so its own model serves, and the two agree.
            none = np.empty((1, 0))
            copula = Tiled(self.pairs[0, 1].model, unsmoothed=True)
            return iter([Edge(0, 1, frozenset(), Estimated(copula, none, none))])
        rng = np.random.default_rng(1)
        columns = [
            spans_between(*owner.margin(name).shares(values), owner.state.n, rng)
            for name, owner, values in zip(self.names, self.owners, self.rows.T, strict=True)
        ]
        return grow(columns, regular=self.regular, copies=self.copies, summarized=self._summarized)

    def independent(self, n: int) -> float:
        """How many of n rows are not copies. If the whole rows hold copies, few others exist beside them."""
        return n if self.copies == 1 else len(self.rows) / self.copies

    def cautions(self, first_tree: Sequence[tuple[int, int]]) -> tuple[str, ...]:
        """Why a vine with this first tree may be further from the rows than usual."""
        used = [self.pairs[ends] for ends in first_tree if ends in self.pairs]
        found = []
        for name, owner in zip(self.names, self.owners, strict=True):
            gaps = (_two_margins(name, pair, owner) for pair in used if name in pair.columns)
            found += [caution for caution in gaps if caution][:1]
        if 0 < (kept := round(self.independent(len(self.rows)))) < FEW_KEPT_ROWS:
            remedy = (
                "more rows"
                if self.complete or self.copies > 1
                else "a larger keep_rows (--keep-rows), or more complete rows,"
            )
            found.append(
                f"the vine's higher trees rest on only {kept:,} kept rows; {remedy} would steady them"
            )
        return tuple(found)

    def _summarized(self, first: int, second: int) -> PairCopula | None:
        pair = self.pairs.get((first, second))
        return (
            None if pair is None else from_summary(pair, self.independent(pair.margin(pair.columns[0]).rows))
        )


def _strongest_order(table: ModelledTable) -> list[int]:
    """The path of summarized pairs through all columns with the largest sum of |tau|."""
    spec = table.spec
    strengths = np.full((len(spec.columns),) * 2, np.nan)
    has_choice = len(spec.pairs) >= len(spec.columns)
    for names, (i, j) in zip(spec.pairs, spec.pair_positions, strict=True):
        check_cancelled()
        tau = table.pair(*names).kendall_tau().value if has_choice else 0.0
        strengths[i, j] = strengths[j, i] = np.nan_to_num(abs(tau))
    if (path := strongest_path(strengths)) is None:
        raise InvalidInputError(
            "the pairs that were summarized do not chain all columns in a line, as a D-vine needs; ask for"
            " structure='regular' (--structure regular), or give an `order` of some of them"
        )
    return path


def _two_margins(column: str, one: PairVerbs, other: PairVerbs) -> str | None:
    """A vine takes a column to have one margin, but each pair has seen it only beside its partner."""
    if not (one.state.skipped or other.state.skipped):
        return None
    ours, theirs = (pair.quantile(column, np.linspace(0, 1, 201)) for pair in (one, other))
    # Two pairs can hold equally many rows and yet different ones. The certified bounds of some
    # quantile then fail to overlap.
    apart = (ours.lower > theirs.upper) | (theirs.lower > ours.upper)
    if one.state.n == other.state.n and not apart.any():
        return None
    values = np.concatenate([ours.value, theirs.value])
    gap = np.abs(one.margin(column).shares(values)[1] - other.margin(column).shares(values)[1]).max()
    if gap < _NOTABLE_GAP:
        return None
    (partner,), (other_partner,) = (set(pair.columns) - {column} for pair in (one, other))
    return (
        f"missing values have given the column {column!r} two different margins: {one.state.n:,} rows beside"
        f" {partner!r} and {other.state.n:,} beside {other_partner!r}, about {gap:.1%} apart in rank."
        " The vine treats them as one; summarize complete rows only to avoid that"
    )
