"""The verbs of a pair that ask about ranks alone, and so about the copula. The examples use this pair:

>>> from copulastream import CopulaSummary
>>> s = CopulaSummary(("rain", "flow"))
>>> s.update([0, 0, 0, 0, 2, 5, 9, 14, 30, 45], [3, 4, 2, 5, 8, 6, 20, 24, 64, 51])
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from copulastream import exact
from copulastream.errors import InvalidInputError
from copulastream.estimate import Estimate, plain
from copulastream.keys import Floats
from copulastream.queries import cautions, comparison
from copulastream.queries.analysis import analysis_of
from copulastream.queries.arguments import as_rank_pair, as_tail_sizes, check_corner
from copulastream.queries.base import PairBase, mapped
from copulastream.queries.chance import ranks as intervals
from copulastream.queries.chance.tiles import Sample, difference_p_value, independence_p_value
from copulastream.queries.concordance import Bracket
from copulastream.queries.copula import ROUNDING
from copulastream.queries.declaration import verb
from copulastream.queries.kinds import Confidence, Corner, Levels, OtherPair, Resample, TailSizes
from copulastream.queries.results import Comparison, Independence


class DependenceVerbs(PairBase):
    @verb(command=False)
    def cdf(
        self, u: Levels, v: Levels, *, confidence: Confidence = None, resample: Resample = "auto"
    ) -> Estimate[Any]:
        """The copula C(u, v): the share of the rows whose ranks are at most u and v.

        u is a rank of the first column. Tied rows share their ranks evenly. Arrays broadcast.

        >>> s.cdf(0.5, 0.5)
        0.4000 [0.4000, 0.4000]
        """
        us, vs = as_rank_pair(u=u, v=v)
        value, lower, upper = self._copula(us, vs)

        def by_rows(z: float) -> intervals.Ends:
            # Fréchet's bounds leave the copula this much room, of which it takes a share as a count would.
            n, floor = self._analysis.rows, np.maximum(us + vs - 1, 0)
            room = np.maximum(np.minimum(us, vs) - floor, 1e-100)
            variance = intervals.copula_variance(self.model, n, us, vs, value)
            low, high = intervals.share_interval(
                np.clip((value - floor) / room, 0, 1), variance / room**2, n * room, z
            )
            return floor + room * low, floor + room * high

        found = Estimate(value, lower, upper)
        return self._with_interval(
            found, confidence, resample, by_rows, lambda pair: pair.cdf(us, vs), (0, 1)
        )

    @verb()
    def kendall_tau(self, *, confidence: Confidence = None, resample: Resample = "auto") -> Estimate[float]:
        """Kendall's tau-b: how much more often two rows agree in their order than disagree.

        It runs from −1 to 1, and is NaN if a column is constant.

        >>> s.kendall_tau()
        0.8355 [0.8354, 0.8355]
        """
        tau = self._exactly(exact.kendall_tau) or self._analysis.kendall_tau
        return self._measure(
            tau,
            confidence,
            resample,
            lambda z: intervals.tau_interval(self._analysis, tau[0], z),
            lambda pair: pair.kendall_tau(),
        )

    @verb()
    def spearman_rho(self, *, confidence: Confidence = None, resample: Resample = "auto") -> Estimate[float]:
        """Spearman's rho: the correlation of the ranks, with midranks for ties.

        It runs from −1 to 1, and is NaN if a column is constant.

        >>> s.spearman_rho()
        0.9442 [0.9442, 0.9443]
        """
        rho = self._exactly(exact.spearman_rho) or self._analysis.spearman_rho
        return self._measure(
            rho,
            confidence,
            resample,
            lambda z: intervals.rho_interval(self._analysis, rho[0], z),
            lambda pair: pair.spearman_rho(),
        )

    @verb()
    def schweizer_wolff(
        self, *, confidence: Confidence = None, resample: Resample = "auto"
    ) -> Estimate[float]:
        """Schweizer and Wolff's measure of dependence of any shape, such as a U.

        It is 12 times the mean distance of the copula from that of independence. That is 0 only under
        independence, and 1 if one column is a rising or falling function of the other. Ties pull it toward 0,
        and by chance n independent rows give about 1.5 / √n.

        >>> round(s.schweizer_wolff().value, 1)
        0.9
        """
        analysis = self._analysis
        sigma = analysis.schweizer_wolff
        return self._measure(
            sigma,
            confidence,
            resample,
            lambda z: intervals.distance_interval(analysis.model, analysis.rows, sigma[0], z),
            lambda pair: pair.schweizer_wolff(),
            least=0,
        )

    @verb(command=False)
    def tail_dependence(
        self,
        p: TailSizes,
        *,
        corner: Corner = "upper",
        confidence: Confidence = None,
        resample: Resample = "auto",
    ) -> Estimate[Any]:
        """The chance that one column is in its tail of size p if the other is.

        It is the copula's mass in a p-by-p corner, over p. In "lower-upper" the first column is low.
        Under independence it is p. `support` is the rows in one tail.

        >>> s.tail_dependence(0.2)
        1.0000 [1.0000, 1.0000]
        """
        check_corner(corner)
        levels = as_tail_sizes(p)
        u_high, v_high = corner.startswith("upper"), corner.endswith("upper")
        u, v = 1 - levels if u_high else levels, 1 - levels if v_high else levels
        copula = value, lower, upper = self._copula(u, v)
        # The margins are uniform, so the corner holds C, p − C or 2p − 1 + C.
        if u_high != v_high:
            value, lower, upper = levels - value, levels - upper, levels - lower
        elif u_high:
            value, lower, upper = (each + (2 * levels - 1) for each in (value, lower, upper))
        value, lower, upper = (
            np.clip(each, 0, levels) / levels for each in (value, lower - ROUNDING, upper + ROUNDING)
        )

        analysis, depth = self._analysis, float(np.min(levels, initial=1))
        support = analysis.support(depth)
        notes = cautions.thin(support) + cautions.not_a_tail(depth if levels.size else 0)
        if cautions.is_wide(lower, upper):
            notes += cautions.wide(analysis.accuracy, depth)
        for column, high in zip(self.columns, (u_high, v_high), strict=True):
            notes += cautions.split_tie(column, self.margin(column), levels, high=high)

        def by_rows(z: float) -> intervals.Ends:
            variance = intervals.copula_variance(self.model, analysis.rows, u, v, copula[0])
            return intervals.share_interval(value, variance / levels / levels, levels * analysis.rows, z)

        found = Estimate(value, lower, upper, support, cautions=notes)
        return self._with_interval(
            found,
            confidence,
            resample,
            by_rows,
            lambda pair: pair.tail_dependence(levels, corner=corner),
            (0, 1),
        )

    @verb()
    def chi_bar(
        self,
        p: TailSizes,
        *,
        corner: Corner = "upper",
        confidence: Confidence = None,
        resample: Resample = "auto",
    ) -> Estimate[Any]:
        """Chi-bar: how fast the dependence in a corner fades as the tail shrinks.

        It is 2 log p / log(the mass of the p-by-p corner) − 1, from −1 to 1. As p falls, it tends to 1 if
        extremes go on coinciding, and to less if they part: to the correlation, for a Gaussian copula.

        >>> s.chi_bar(0.2)
        1.0000 [1.0000, 1.0000]
        """
        levels = as_tail_sizes(p)
        if np.any(levels == 1):
            raise InvalidInputError("p must be below 1: chi-bar of the whole square is undefined")
        chi = self.tail_dependence(levels, corner=corner, confidence=confidence, resample=resample)
        # An empty corner may be given a mass that is only rounding, which the logarithm would magnify.
        chi = replace(chi, value=np.where(chi.value * levels < ROUNDING, chi.lower, chi.value))
        logs = np.log(levels)
        # The mass is p times the tail dependence, and chi-bar rises with it. Each step below is exact to a
        # few roundings of its own result, since the two logarithms that are added have one sign.
        found = mapped(chi, lambda each: 2 * logs / (logs + np.log(each)) - 1, rising=True, slack=ROUNDING)
        return replace(
            found, lower=plain(np.maximum(found.lower, -1)), upper=plain(np.minimum(found.upper, 1))
        )

    @verb()
    def independence(self, *, resample: Resample = "auto") -> Independence:
        """A test of whether the columns are independent, which sees dependence of any shape.

        A small `p_value` says that they are not. It does not say that the dependence is strong.

        >>> s.independence().p_value < 0.05
        True
        """
        sample = self._sample(resample)
        resampled = "windows" if sample.periods else "rows"
        return Independence(
            independence_p_value(sample), resampled, cautions=cautions.thin(self._analysis.support())
        )

    @verb(command=False)
    def compare(self, other: OtherPair, *, resample: Resample = "auto") -> Comparison:
        """The largest difference between this copula and `other`'s, and a test of whether they differ.

        Columns pair up by position. The certified difference hardly notices the tails, and two samples of
        one population differ by about 1 / √n. So `p_value` comes from tiles that are finest in the tails.

        >>> s.compare(s).value, s.compare(s).p_value
        (0.0, 1.0)
        """
        if fetch := getattr(other, "fetch", None):  # A server's summary.
            other = fetch()
        if not isinstance(other, DependenceVerbs):
            raise InvalidInputError(
                f"compare takes one pair, such as table.pair(), not {type(other).__name__}"
            )
        theirs = other._sample(resample, needed=False)
        ours = self._sample(resample, needed=not theirs.periods)
        found = comparison.compare(ours.whole, theirs.whole)
        if set(self.columns) & set(other.columns) - {
            a for a, b in zip(self.columns, other.columns, strict=True) if a == b
        }:
            cautions.warn(crossed := cautions.crossed_columns(self.columns, other.columns))
            found = replace(found, cautions=(crossed, *found.cautions))
        resampled = "windows" if ours.periods or theirs.periods else "rows"
        return replace(found, p_value=difference_p_value(ours, theirs), resampled=resampled)

    def _copula(self, u: Floats, v: Floats) -> tuple[Floats, Floats, Floats]:
        return self._analysis.copula(*((v, u) if self.transposed else (u, v)))

    def _measure(
        self,
        bracket: Bracket,
        confidence: float | None,
        resample: str,
        by_rows: Callable[[float], intervals.Ends],
        again: Callable[[Self], Estimate[float]],
        least: float = -1,
    ) -> Estimate[float]:
        notes = cautions.wide(self.state.accuracy) if bracket[2] - bracket[1] > cautions.WIDE else ()
        return self._with_interval(
            Estimate(*bracket, cautions=notes), confidence, resample, by_rows, again, (least, 1)
        )

    def _sample(self, resample: str, *, needed: bool = True) -> Sample:
        whole, periods = (
            comparison.Side(self._analysis, self.transposed),
            self._periods(resample, needed=needed),
        )
        parts = periods.parts if periods else []
        return Sample(whole, [comparison.Side(analysis_of(part.state), self.transposed) for part in parts])
