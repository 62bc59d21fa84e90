"""A vine checks itself: each pair of columns in its own samples, against the same pair in the rows.

The rows' side comes from the pair's summary where there is one, and otherwise from the kept rows.
Both sides are counted in the tiles of one grid, with tied rows spread evenly over their ranks.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from copulastream.cancellation import check_cancelled
from copulastream.keys import Floats, Ints
from copulastream.vine.building import Ingredients
from copulastream.vine.estimation import slices_of, tile_counts
from copulastream.vine.results import PairCheck
from copulastream.vine.smoothing import concordance

CHECK_DRAWS = 2**15

_SLICES, _TAIL_SLICES = 100, 5
_KNOTS = np.linspace(0, 1, _SLICES + 1)
_TAIL = _TAIL_SLICES / _SLICES


class _Gap(NamedTuple):
    """One way in which a pair can be off."""

    size: float
    matters_from: float
    chance_reaches: float
    """About four standard errors, since a vine has many pairs."""
    words: str

    @property
    def excess(self) -> float:
        """Above 1 if the gap is both too large to overlook and too large for chance."""
        return self.size / max(self.matters_from, self.chance_reaches)


def check_pairs(parts: Ingredients, drawn: Floats) -> tuple[tuple[PairCheck, ...], tuple[str, ...]]:
    """The check of each pair, worst first, and a caution if any is off. `drawn` is like `parts.rows`."""
    rng = np.random.default_rng(2)
    ours, theirs = ([_slices(column, rng) for column in rows.T] for rows in (drawn, parts.rows))
    # Tau-b divides by the chance that two rows differ in each column.
    untied = [_untied(column) for column in drawn.T]
    found = []
    for i, j in combinations(range(len(parts.names)), 2):
        check_cancelled()
        if (i, j) in parts.pairs and not parts.complete:
            n, real = (
                parts.pairs[i, j].margin(parts.names[i]).rows,
                parts.pairs[i, j].model.tiles(_KNOTS, _KNOTS),
            )
        else:
            n, real = len(parts.rows), tile_counts(theirs[i], theirs[j], _SLICES) / len(parts.rows)
        model = tile_counts(ours[i], ours[j], _SLICES) / len(drawn)
        scale = max(np.sqrt(untied[i] * untied[j]), 1e-9)
        found.append(_check((parts.names[i], parts.names[j]), n, parts.independent(n), real, model, scale))

    found.sort(key=lambda each: -each[1].excess)
    checks, (worst, gap) = tuple(check for check, _ in found), found[0]
    if not worst.off:
        return checks, ()
    return checks, (
        f"the vine is off for {sum(check.off for check in checks):,} of its {len(checks):,} pairs,"
        f" most of all for {worst.columns[0]!r} and {worst.columns[1]!r}: {gap.words}."
        " Its checks list them all; another order or structure, or fewer columns, may do better",
    )


def _check(
    columns: tuple[str, str], n: int, independent: float, real: Floats, model: Floats, scale: float
) -> tuple[PairCheck, _Gap]:
    noise = np.sqrt(1 / independent + 1 / CHECK_DRAWS)
    tau, vine_tau = (float(np.clip(concordance(each) / scale, -1, 1)) for each in (real, model))
    lower, vine_lower = (float(each[:_TAIL_SLICES, :_TAIL_SLICES].sum() / _TAIL) for each in (real, model))
    upper, vine_upper = (float(each[-_TAIL_SLICES:, -_TAIL_SLICES:].sum() / _TAIL) for each in (real, model))
    distance = float(np.abs((real - model).cumsum(axis=0).cumsum(axis=1)).max())

    def differing(name: str, ours: float, theirs: float, matters_from: float, chance: float) -> _Gap:
        words = f"their {name} is {ours:.2f} in its samples and {theirs:.2f} in the rows"
        return _Gap(abs(ours - theirs), matters_from, chance * noise, words)

    gaps = [
        differing("tau", vine_tau, tau, 0.03, 3 / scale),
        *(
            differing(f"{name} tail at 5%", ours, theirs, 0.05, 4 * np.sqrt(max(ours, theirs, _TAIL) / _TAIL))
            for name, ours, theirs in (("lower", vine_lower, lower), ("upper", vine_upper, upper))
        ),
        _Gap(distance, 0.02, 1.3 * noise, f"its copula of them is {distance:.3f} away from the rows'"),
    ]
    worst = max(gaps, key=lambda gap: gap.excess)
    off = bool(worst.excess > 1)
    return PairCheck(columns, n, tau, vine_tau, lower, vine_lower, upper, vine_upper, distance, off), worst


def _slices(values: Floats, rng: np.random.Generator) -> Ints:
    """Each value's slice of ranks. Ties fall in an order of their own in each column."""
    _, places = np.unique(values, return_inverse=True)
    return slices_of(places + rng.random(len(values)), _KNOTS)


def _untied(values: Floats) -> float:
    return float(1 - np.sum((np.unique(values, return_counts=True)[1] / len(values)) ** 2))
