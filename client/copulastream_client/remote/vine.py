"""`RemoteVine`: a vine that an aggregator builds and evaluates."""

import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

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

    Its `order`, `first_tree`, `kept_rows`, `checks` and `cautions` are those of the moment when it is
    made. Its answers follow the stream as rows arrive; for a vine that stays as it is, use `fetch`.
    """

    def __init__(
        self, stream: Stream, target: query_pb2.Target, order: Sequence[str] | None, structure: str
    ) -> None:
        order = None if order is None else as_order(stream.spec, order)
        super().__init__(stream, target, (Step("vine", {"order": order, "structure": structure}),))
        self._described = described = self.describe()
        self.order, self.kept_rows, self.cautions = described.order, described.kept_rows, described.cautions
        self.structure, self.checks = structure, described.checks
        # An older server has only D-vines, and does not list their first tree.
        self.first_tree = described.first_tree or tuple(pairwise(self.order))
        self.columns = tuple(name for name in stream.spec.columns if name in self.order)
        self._steps = (Step("vine", {"order": self.order, "structure": structure}),)
        for caution in self.cautions:
            warnings.warn(caution, CopulaStreamWarning, stacklevel=3)

    @property
    def coverage(self) -> Coverage:
        """Which rows would stand behind an answer now."""
        return decode_coverage(self._stream.call("CountTable", target=self._target).coverage)

    def fetch(self) -> Vine:
        """The same vine as a local one."""
        return Vine(TableSummary.from_bytes(self._fetch(merged_pair=False)), self.order, self.structure)

    def fit(self, *, families: Sequence[str] | None = None) -> VineFit:
        """As `Vine.fit`. It runs here if the server lacks the `fit` extra, or finds the vine too large."""
        try:
            return self._ask("fit", families=families)
        except LimitExceededError:
            return self.fetch().fit(families=families)

    def to_frame(self) -> Any:
        """The `checks` as a pandas frame, with a line for each pair."""
        return self._described.to_frame()

    def _repr_html_(self) -> str:
        return self._described._repr_html_()

    def __repr__(self) -> str:
        names = (" – " if self.structure == "d-vine" else ", ").join(self.order)
        return f"<RemoteVine of {names} at {self._stream}>"
