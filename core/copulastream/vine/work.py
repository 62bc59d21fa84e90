"""What each of the verbs that use a vine counts against a server's limits.

Each function takes the vine or the table, and the arguments of a question.
An argument that has its default is left out.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from copulastream.keys import Floats
from copulastream.vine.arguments import CDF_DRAWS, PROBABILITY_DRAWS, SUM_DRAWS

_WALKS_IN_A_FIT = 5_000_000
"""Fitting a vine takes about as long as this many walks through it."""


class _HasColumns(Protocol):
    @property
    def columns(self) -> Sequence[str]: ...


def of_cdf(vine: _HasColumns, u: Floats, draws: int = CDF_DRAWS, **_: Any) -> dict[str, int]:
    points = np.size(u) // len(vine.columns)
    return {"query_points": points} | _walks(vine, points * draws)


def of_pdf(vine: _HasColumns, u: Floats) -> dict[str, int]:
    return of_cdf(vine, u, draws=1)


def of_probability(vine: _HasColumns, draws: int = PROBABILITY_DRAWS, **_: Any) -> dict[str, int]:
    return _walks(vine, draws)


def of_sample(vine: _HasColumns, n: int, given: str | None = None, **_: Any) -> dict[str, int]:
    """Under a condition most draws are tried in vain, but only as far as the condition's columns."""
    return _walks(vine, n if given is None else 8 * n)


def of_score(table: _HasColumns, rows: Floats) -> dict[str, int]:
    return of_cdf(table, rows, draws=2)


def of_sum(table: _HasColumns, weights: Mapping[str, float]) -> dict[str, int]:
    """A sum of more than two columns may need draws from a vine, each of which visits every pair once."""
    return {"vine_steps": SUM_DRAWS * math.comb(len(weights), 2) if len(weights) > 2 else 0}


def of_fit(vine: _HasColumns, **_: Any) -> dict[str, int]:
    return _walks(vine, _WALKS_IN_A_FIT)


def _walks(vine: _HasColumns, walks: int) -> dict[str, int]:
    """One walk through a vine visits about as many pairs as the square of its columns."""
    return {"vine_steps": walks * len(vine.columns) ** 2}
