"""`RemoteVine`: a D-vine that an aggregator builds and evaluates."""

import warnings
from collections.abc import Sequence

from copulastream.errors import CopulaStreamWarning, LimitExceededError
from copulastream.estimate import Coverage
from copulastream.table.asking import Step
from copulastream.table.summary import TableSummary
from copulastream.v1 import query_pb2
from copulastream.vine.arguments import as_order
from copulastream.vine.dvine import Vine
from copulastream.vine.results import VineFit
from copulastream_client.remote.declared.vine import RemoteVineVerbs
from copulastream_client.remote.stream import Stream
from copulastream_wire.answers import decode_coverage


class RemoteVine(RemoteVineVerbs):
    """The verbs of a `Vine`, with the same answers and the same errors.

    Its `order`, `kept_rows` and `cautions` are settled when it is made. Its answers follow the
    stream as rows arrive; for a vine that stays as it is, use `fetch`.
    """

    def __init__(self, stream: Stream, target: query_pb2.Target, order: Sequence[str] | None) -> None:
        order = None if order is None else as_order(stream.spec, order)
        super().__init__(stream, target, (Step("vine", {"order": order}),))
        described = self.describe()
        self.order, self.kept_rows, self.cautions = described.order, described.kept_rows, described.cautions
        self.columns = tuple(name for name in stream.spec.columns if name in self.order)
        self._steps = (Step("vine", {"order": self.order}),)
        for caution in self.cautions:
            warnings.warn(caution, CopulaStreamWarning, stacklevel=3)

    @property
    def coverage(self) -> Coverage:
        """Which rows would stand behind an answer now."""
        return decode_coverage(self._stream.call("CountTable", target=self._target).coverage)

    def fetch(self) -> Vine:
        """The same vine as a local one."""
        return Vine(TableSummary.from_bytes(self._fetch(merged_pair=False)), self.order)

    def fit(self, *, families: Sequence[str] | None = None) -> VineFit:
        """As `Vine.fit`. It runs here if the server lacks the `fit` extra, or finds the vine too large."""
        try:
            return self._ask("fit", families=families)
        except LimitExceededError:
            return self.fetch().fit(families=families)

    def __repr__(self) -> str:
        return f"<RemoteVine of {' – '.join(self.order)} at {self._stream}>"
