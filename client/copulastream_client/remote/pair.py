"""`RemoteCopula`: a pair of columns whose questions an aggregator answers."""

from collections.abc import Mapping
from typing import Any

from copulastream.accuracy import Accuracy
from copulastream.estimate import Coverage
from copulastream.summary import CopulaSummary
from copulastream.table.asking import COUNTS
from copulastream.v1 import query_pb2
from copulastream_client.remote.declared.pair import RemotePairVerbs
from copulastream_client.remote.fetching import FetchingTable
from copulastream_client.remote.handle import warn_if_incomplete
from copulastream_client.remote.stream import Stream
from copulastream_client.remote.sums import RemoteWeightedSum
from copulastream_wire.answers import decode_coverage


class RemoteCopula(RemotePairVerbs):
    """The counts and verbs of a `CopulaSummary`, with the same answers and the same errors.

    Each is one call, about the rows that the aggregator has at that moment, and each estimate says in
    its `coverage` which those were. For many answers about one moment, use a table's `ask`, or `fetch`.
    """

    def __init__(self, stream: Stream, target: query_pb2.Target) -> None:
        super().__init__(stream, target, COUNTS.steps)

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

    def fetch(self) -> Any:
        """The merged `CopulaSummary` itself, to keep or to merge elsewhere. A decayed one is only to ask."""
        if self._target.decayed:
            table = FetchingTable(self._stream, self._target)
            pair = table.pair(*self._target.pair)
            warn_if_incomplete(table.coverage(), stacklevel=3)
            return pair
        return CopulaSummary.from_bytes(self._fetch(merged_pair=True))

    def weighted_sum(self, weights: Mapping[str, float]) -> RemoteWeightedSum:
        return RemoteWeightedSum(self, self.columns, weights)

    def __repr__(self) -> str:
        return f"<RemoteCopula of {self._stream}>"

    def _count(self) -> query_pb2.CountPairResponse:
        return self._stream.call("CountPair", target=self._target)
