"""`RemoteCopula`: a pair of columns whose questions an aggregator answers."""

import secrets
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from copulastream.accuracy import Accuracy
from copulastream.errors import MissingExtraError
from copulastream.estimate import Coverage, Estimate
from copulastream.keys import Floats
from copulastream.queries.arguments import as_count, as_rank_pair, as_ranks, as_seed
from copulastream.queries.conditions import Condition, column_index
from copulastream.queries.fitting import checked_families
from copulastream.queries.results import Comparison, Description, Fit
from copulastream.summary import CopulaSummary
from copulastream.v1 import query_pb2
from copulastream_client.remote.stream import Stream
from copulastream_wire.answers import (
    Shape,
    decode_coverage,
    decode_description,
    decode_estimate,
    decode_fit,
    decode_numbers,
)
from copulastream_wire.questions import encode_condition, encode_corner, encode_levels


class RemoteCopula:
    """The counts and verbs of a `CopulaSummary`, with the same answers and the same errors.

    Each is one call, about the rows that the aggregator has at that moment, and each estimate
    says in its `coverage` which those were. For many answers about one moment, use `fetch`.
    """

    def __init__(self, stream: Stream, target: query_pb2.Target) -> None:
        self._stream = stream
        self._target = target

    @property
    def columns(self) -> tuple[str, str]:
        return self._stream.spec.find_pair(*self._target.pair)[1]

    @property
    def accuracy(self) -> Accuracy:
        return self._stream.spec.accuracy

    @property
    def n(self) -> int:
        return self._count().rows

    @property
    def skipped(self) -> int:
        return self._count().skipped

    @property
    def tuples(self) -> int:
        return self._count().tuples

    @property
    def coverage(self) -> Coverage:
        """Which rows would stand behind an answer now."""
        return decode_coverage(self._count().coverage)

    def fetch(self) -> CopulaSummary:
        """The merged summary itself, to keep or to merge elsewhere."""
        return CopulaSummary.from_bytes(self._stream.fetch(self._target, merged_pair=True))

    def cdf(self, u: ArrayLike, v: ArrayLike) -> Estimate[Any]:
        shape, us, vs = _points(u=u, v=v)
        return self._estimate("Cdf", shape, u=us, v=vs)

    def quantile(self, column: str, p: ArrayLike, *, given: Condition | str | None = None) -> Estimate[Any]:
        column_index(column, self.columns)
        levels = as_ranks(p, "p")
        return self._estimate(
            "Quantile", levels.shape, column=column, p=encode_levels(levels), given=encode_condition(given)
        )

    def probability(
        self, condition: Condition | str, *, given: Condition | str | None = None
    ) -> Estimate[float]:
        event = encode_condition(Condition.of(condition))
        return self._estimate("Probability", condition=event, given=encode_condition(given))

    def kendall_tau(self) -> Estimate[float]:
        return self._estimate("KendallTau")

    def spearman_rho(self) -> Estimate[float]:
        return self._estimate("SpearmanRho")

    def tail_dependence(self, p: ArrayLike, *, corner: str = "upper") -> Estimate[Any]:
        levels = as_ranks(p, "p")
        return self._estimate(
            "TailDependence", levels.shape, p=encode_levels(levels), corner=encode_corner(corner)
        )

    def compare(self, other: "RemoteCopula | CopulaSummary") -> Comparison:
        """As `CopulaSummary.compare`. Unless both come from one client, this one is fetched first."""
        if not isinstance(other, RemoteCopula) or other._stream.connection is not self._stream.connection:
            theirs = other.fetch() if isinstance(other, RemoteCopula) else other
            return replace(self.fetch().compare(theirs), coverage=self.coverage)
        answer = self._stream.ask("Compare", target=self._target, other=other._target)
        largest = decode_estimate(answer.estimate, decode_coverage(answer.coverage))
        return Comparison(
            largest.value,
            largest.lower,
            largest.upper,
            largest.support,
            largest.coverage,
            largest.cautions + tuple(answer.other_coverage.left_out),
            u=answer.u,
            v=answer.v,
            difference=answer.difference,
        )

    def pdf(self, u: ArrayLike, v: ArrayLike) -> Floats:
        shape, us, vs = _points(u=u, v=v)
        answer = self._stream.ask_plainly("Pdf", target=self._target, u=us, v=vs)
        return np.float64(decode_numbers(answer.values, shape))  # type: ignore[return-value]

    def conditional_cdf(self, column: str, p: ArrayLike, *, at: ArrayLike) -> Floats:
        column_index(column, self.columns)
        shape, ps, ats = _points(p=p, at=at)
        answer = self._stream.ask_plainly("ConditionalCdf", target=self._target, column=column, p=ps, at=ats)
        return np.float64(decode_numbers(answer.values, shape))  # type: ignore[return-value]

    def sample(self, n: int, *, seed: int | None = 0, given: Condition | str | None = None) -> Floats:
        n, seed = as_count(n, "n"), secrets.randbits(63) if seed is None else as_seed(seed)
        answer = self._stream.ask_plainly(
            "Sample", target=self._target, rows=n, seed=seed, given=encode_condition(given)
        )
        return decode_numbers(answer.values, (n, 2))

    def fit(self, *, families: Sequence[str] | None = None) -> list[Fit]:
        """As `CopulaSummary.fit`. If the server lacks the `fit` extra, the summary is fitted here."""
        families = None if families is None else checked_families(families)
        try:
            answer = self._stream.ask_plainly("Fit", target=self._target, families=families)
        except MissingExtraError:
            return self.fetch().fit(families=families)
        return list(map(decode_fit, answer.fits))

    def describe(self) -> Description:
        answer = self._stream.ask("Describe", target=self._target)
        return decode_description(answer.description, decode_coverage(answer.coverage))

    def __repr__(self) -> str:
        return f"<RemoteCopula of {self._stream}>"

    def _count(self) -> query_pb2.CountPairResponse:
        return self._stream.ask("CountPair", target=self._target)

    def _estimate(self, method: str, shape: Shape = (), **fields: Any) -> Estimate[Any]:
        answer = self._stream.ask(method, target=self._target, **fields)
        return decode_estimate(answer.estimate, decode_coverage(answer.coverage), shape)


def _points(**named: ArrayLike) -> tuple[Shape, list[float], list[float]]:
    """The shape to which two arguments broadcast, and each as a flat list."""
    first, second = named.values()
    if type(first) is float and type(second) is float:
        return (), [first], [second]
    first, second = np.broadcast_arrays(*as_rank_pair(**named))
    return first.shape, encode_levels(first), encode_levels(second)
