"""`RemoteVine`: a D-vine that an aggregator builds and evaluates."""

import secrets
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from copulastream.errors import CopulaStreamWarning, LimitExceededError, MissingExtraError
from copulastream.estimate import Coverage
from copulastream.keys import Floats
from copulastream.queries.arguments import as_count, as_seed
from copulastream.queries.conditions import Condition
from copulastream.queries.fitting import checked_families
from copulastream.table.summary import TableSummary
from copulastream.v1 import query_pb2
from copulastream.vine.arguments import as_draws, as_order, as_points
from copulastream.vine.dvine import Vine
from copulastream.vine.results import Approximation, VineFit
from copulastream_client.remote.stream import Stream
from copulastream_wire.answers import (
    Shape,
    decode_approximation,
    decode_coverage,
    decode_numbers,
    decode_tree,
)
from copulastream_wire.questions import encode_condition, encode_levels


class RemoteVine:
    """The verbs of a `Vine`, with the same answers and the same errors.

    Its `order`, `kept_rows` and `cautions` are settled when it is made. Its answers follow the
    stream as rows arrive; for a vine that stays as it is, use `fetch`.
    """

    def __init__(self, stream: Stream, target: query_pb2.Target, order: Sequence[str] | None) -> None:
        order = None if order is None else as_order(stream.spec, order)
        answer = stream.ask("DescribeVine", vine={"target": target, "order": order})
        self.order: tuple[str, ...] = tuple(answer.order)
        self.columns = tuple(name for name in stream.spec.columns if name in self.order)
        self.kept_rows: int = answer.kept_rows
        self.cautions: tuple[str, ...] = tuple(answer.cautions)
        self._stream = stream
        self._vine = query_pb2.VineTarget(target=target, order=self.order)
        for caution in self.cautions:
            warnings.warn(caution, CopulaStreamWarning, stacklevel=3)

    @property
    def coverage(self) -> Coverage:
        """Which rows would stand behind an answer now."""
        return decode_coverage(self._stream.ask("CountTable", target=self._vine.target).coverage)

    def fetch(self) -> Vine:
        """The same vine as a local one."""
        table = TableSummary.from_bytes(self._stream.fetch(self._vine.target, merged_pair=False))
        return Vine(table, self.order)

    def cdf(self, u: ArrayLike, *, seed: int = 0, draws: int | None = None) -> Approximation[Any]:
        points, shape = as_points(u, self.columns)
        return self._approximate("VineCdf", seed, draws, shape, u=encode_levels(points, len(self.columns)))

    def pdf(self, u: ArrayLike) -> Floats:
        points, shape = as_points(u, self.columns)
        answer = self._stream.ask_plainly(
            "VinePdf", vine=self._vine, u=encode_levels(points, len(self.columns))
        )
        return np.asarray(decode_numbers(answer.values, shape))

    def probability(
        self,
        condition: Condition | str,
        *,
        given: Condition | str | None = None,
        seed: int = 0,
        draws: int | None = None,
    ) -> Approximation[float]:
        event = encode_condition(Condition.of(condition))
        return self._approximate(
            "VineProbability", seed, draws, condition=event, given=encode_condition(given)
        )

    def sample(self, n: int, *, seed: int | None = 0) -> Floats:
        n, seed = as_count(n, "n"), secrets.randbits(63) if seed is None else as_seed(seed)
        answer = self._stream.ask_plainly("VineSample", vine=self._vine, rows=n, seed=seed)
        return decode_numbers(answer.values, (n, len(self.columns)))

    def fit(self, *, families: Sequence[str] | None = None) -> VineFit:
        """As `Vine.fit`. It runs here if the server lacks the `fit` extra, or finds the vine too large."""
        families = None if families is None else checked_families(families)
        try:
            answer = self._stream.ask_plainly("VineFit", vine=self._vine, families=families)
        except (MissingExtraError, LimitExceededError):
            return self.fetch().fit(families=families)
        return VineFit(self.columns, self.order, tuple(map(decode_tree, answer.trees)))

    def __repr__(self) -> str:
        return f"<RemoteVine of {' – '.join(self.order)} at {self._stream}>"

    def _approximate(
        self, method: str, seed: int, draws: int | None, shape: Shape = (), **fields: Any
    ) -> Approximation[Any]:
        seed, draws = as_seed(seed), None if draws is None else as_draws(draws, 0)
        answer = self._stream.ask(method, vine=self._vine, seed=seed, draws=draws, **fields)
        return decode_approximation(answer.approximation, decode_coverage(answer.coverage), shape)
