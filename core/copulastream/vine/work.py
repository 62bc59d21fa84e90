"""What each of a vine's verbs counts against a server's limits.

Each function takes the vine and the arguments of a question. An argument that has its default is left out.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from copulastream.keys import Floats
from copulastream.vine.arguments import CDF_DRAWS, PROBABILITY_DRAWS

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


def of_sample(vine: _HasColumns, n: int, **_: Any) -> dict[str, int]:
    return _walks(vine, n)


def of_fit(vine: _HasColumns, **_: Any) -> dict[str, int]:
    return _walks(vine, _WALKS_IN_A_FIT)


def _walks(vine: _HasColumns, walks: int) -> dict[str, int]:
    """One walk through a vine visits about as many pairs as the square of its columns."""
    return {"vine_steps": walks * len(vine.columns) ** 2}
