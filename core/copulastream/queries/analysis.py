"""What the queries derive from one state: built on first use, once, and shared by all threads."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from copulastream.errors import EmptySummaryError
from copulastream.keys import Floats
from copulastream.queries import concordance, distance
from copulastream.queries.copula import CopulaBounds
from copulastream.queries.counts import MAX_BINS, Counts
from copulastream.queries.margin import Margin
from copulastream.queries.masses import Tiles, estimate_even_tiles, estimate_tiles
from copulastream.queries.model import Model
from copulastream.state import PairState

T = TypeVar("T")

_CACHED_STATES = 256
_CACHED_TILES = 2**24
"""The oldest analyses are forgotten past either limit. A default summary has about 2¹⁷ tiles."""


class _once(Generic[T]):
    """A `cached_property` that only one thread computes, while the others wait for it."""

    def __init__(self, build: Callable[["Analysis"], T]) -> None:
        self._build = build

    def __get__(self, analysis: "Analysis", owner: type) -> T:
        name = self._build.__name__
        with analysis.lock:
            if name not in vars(analysis):
                vars(analysis)[name] = self._build(analysis)
            return vars(analysis)[name]


class Analysis:
    """The margins, tables and model of a state, with x first. It keeps no hold on the state itself."""

    def __init__(self, state: PairState) -> None:
        if state.n == 0:
            skipped = f" ({state.skipped:,} were skipped for a missing value)" if state.skipped else ""
            raise EmptySummaryError(f"no data: the summary holds no rows{skipped}")
        self.n, self.accuracy = state.n, state.accuracy
        self.margins = Margin.of(state.x, state.whole[0]), Margin.of(state.y, state.whole[1])
        if state.weighing:
            x, y = (replace(margin, weighing=state.weighing) for margin in self.margins)
            self.margins = x, y
        # Ranks and bounds go by `n`, which under decay is a weight. Whatever is about chance goes by these.
        self.rows, self.support = self.margins[0].rows, self.margins[0].support
        self.size = min(self.margins[0].bins, MAX_BINS) * min(self.margins[1].bins, MAX_BINS)
        self.lock = threading.RLock()
        self._strips = state.strips

    @_once
    def counts(self) -> Counts:
        return Counts(*self.margins, self._strips)

    @_once
    def tiles(self) -> Tiles:
        return estimate_tiles(self.counts, self.margins[1], self._strips)

    @_once
    def even_tiles(self) -> Tiles:
        """The tiles for tau and rho: 128 slices at the default epsilon, and more for a finer one."""
        slices = max(round(1.28 / self.accuracy.epsilon), 128)
        return estimate_even_tiles(self.counts, self.margins[1], self._strips, slices)

    @_once
    def model(self) -> Model:
        return Model(self.tiles.masses)

    @_once
    def density_model(self) -> Model:
        """The model with its tiles pooled, since most of its own are empty unless the rows are very many.

        A histogram in two dimensions balances noise against bias with slices in proportion to n^¼.
        """
        slices = round(2 * self.rows**0.25)
        return Model(self.model.tiles(*(margin.coarse_knots(slices) for margin in self.margins)))

    @_once
    def kendall_tau(self) -> concordance.Bracket:
        return concordance.kendall_tau(self.counts, self.even_tiles)

    @_once
    def spearman_rho(self) -> concordance.Bracket:
        return concordance.spearman_rho(self.counts, self.even_tiles)

    @_once
    def schweizer_wolff(self) -> concordance.Bracket:
        steps = int(np.clip(2.56 / self.accuracy.epsilon, 128, 1024))
        rho = concordance.rho_numerator(self.counts)
        return distance.schweizer_wolff(self.model, self.copula_bounds, rho, steps)

    @_once
    def copula_bounds(self) -> CopulaBounds:
        return CopulaBounds(self.counts)

    def copula(self, u: Floats, v: Floats) -> tuple[Floats, Floats, Floats]:
        """C(u, v), with its lower and upper bound."""
        lower, upper = self.copula_bounds(u, v)
        return np.minimum(np.maximum(self.model.cdf(u, v), lower), upper), lower, upper


_analyses: WeakKeyDictionary[PairState, Analysis] = WeakKeyDictionary()
_analyses_lock = threading.Lock()


def analysis_of(state: PairState) -> Analysis:
    """The analysis of `state`, which lasts while the state does and the cache has room."""
    analysis = _analyses.get(state)
    if analysis is None:
        analysis = Analysis(state)
        with _analyses_lock:
            analysis = _analyses.setdefault(state, analysis)
            held = list(_analyses.items())
            tiles = sum(each.size for _, each in held)
            for old_state, old in held[:-2]:
                if tiles <= _CACHED_TILES and len(_analyses) <= _CACHED_STATES:
                    break
                tiles -= old.size
                del _analyses[old_state]
    return analysis
