"""`RemoteWeightedSum`: a weighted sum of columns whose questions an aggregator answers."""

from collections.abc import Mapping, Sequence

from copulastream.queries.summing import as_sum_weights
from copulastream.table.asking import Step
from copulastream_client.remote.declared.weightedsum import RemoteWeightedSumVerbs
from copulastream_client.remote.handle import Handle


class RemoteWeightedSum(RemoteWeightedSumVerbs):
    """The verbs of a `WeightedSum`, with the same answers. They follow the stream as rows arrive."""

    def __init__(self, of: Handle, columns: Sequence[str], weights: Mapping[str, float]) -> None:
        self.weights = as_sum_weights(weights, columns)
        super().__init__(
            of._stream, of._target, (*of._steps, Step("weighted_sum", {"weights": self.weights}))
        )

    def __repr__(self) -> str:
        return f"<RemoteWeightedSum of {', '.join(self.weights)} at {self._stream}>"
