"""The weighted sum of a table's columns, from the best source that the table has for it."""

from collections.abc import Callable, Mapping

import numpy as np

from copulastream.keys import Floats
from copulastream.queries.summing import Steps, check_finite, floor_from_margins
from copulastream.queries.sums import WeightedSum, sum_of_pair, sum_of_rows, sum_with_model
from copulastream.vine.arguments import SUM_DRAWS
from copulastream.vine.dvine import Vine
from copulastream.vine.source import (
    ModelledTable,
    fullest_pair,
    held_rows,
    is_summarized,
    need_rows,
    whole_rows,
)


def sum_of_table(
    table: ModelledTable, weights: Mapping[str, float], vine_of: Callable[[tuple[str, ...]], Vine]
) -> WeightedSum:
    """From the rows if all are held, else from a pair's summary if one has the columns, else from a vine.

    `weights` are those of `as_sum_weights`, so they stand in the order of the table and of a vine's samples.
    """
    names = tuple(weights)
    need_rows(table)
    if (held := held_rows(table, names)) is not None:
        return sum_of_rows(weights, *held)
    if len(names) == 1:
        return sum_of_pair(weights, fullest_pair(table, names[0]), only_its_rows=False)
    if len(names) == 2 and is_summarized(table.spec, *names):
        return sum_of_pair(weights, table.pair(*names))

    factors = np.array(list(weights.values()))
    owners = [fullest_pair(table, name) for name in names]
    margins = [owner.margin(name) for name, owner in zip(names, owners, strict=True)]
    check_finite(weights, margins)
    kept = whole_rows(table, names, "a sum of columns that no summarized pair has") @ factors
    vine = vine_of(names)
    drawn = vine.sample(SUM_DRAWS, seed=1) @ factors
    n = min(owner.state.n for owner in owners)
    likely = Steps(np.sort(drawn), np.linspace(n / SUM_DRAWS, n, SUM_DRAWS))
    note = (
        f"this value comes from {SUM_DRAWS:,} draws of a vine, which is a model and certifies nothing;"
        " the bounds use only what is known of each column alone"
    )
    floors = floor_from_margins(factors, margins), floor_from_margins(-factors, margins)
    return sum_with_model(
        weights, owners, likely, floors, (note, *vine.cautions, *_misfit(likely.values, kept))
    )


def _misfit(drawn: Floats, kept: Floats) -> tuple[str, ...]:
    """A caution if the kept rows' own sums fall in the vine's tails far too often or too seldom."""
    for side, sign in (("below", 1), ("above", -1)):
        for level in (0.01, 0.05):
            edge = np.quantile(sign * drawn, level)
            expected, seen = np.mean(sign * drawn < edge), np.mean(sign * kept < edge)
            noise = np.sqrt(level * (1 / len(kept) + 1 / len(drawn)))
            if abs(seen - expected) > max(4 * noise, 0.2 * level) + 1 / len(kept):
                return (
                    f"the vine is off for this sum: it puts {expected:.1%} of the rows {side}"
                    f" {sign * edge:.4g}, where {seen:.1%} of the {len(kept):,} kept rows lie",
                )
    return ()
