"""`RemoteTable`: the cells of a stream, or some of them, at an aggregator."""

from collections.abc import Mapping, Sequence
from typing import Any

from copulastream.cells.selection import Group, Selection
from copulastream.cells.spec import Spec
from copulastream.estimate import Coverage
from copulastream.table.summary import TableSummary
from copulastream.table.verbs import TableVerbs
from copulastream.v1 import query_pb2
from copulastream_client.remote.pair import RemoteCopula
from copulastream_client.remote.stream import Stream
from copulastream_client.remote.vine import RemoteVine
from copulastream_wire.answers import decode_coverage
from copulastream_wire.questions import decode_selection, encode_target


class RemoteTable(TableVerbs):
    """The counts and verbs of a `TableSummary`, with the same answers and the same errors.

    It is a live view: cells that arrive later and pass its selection belong to it too.
    """

    def __init__(self, stream: Stream, selection: Selection | None = None) -> None:
        self._stream = stream
        self._selection = selection or Selection()

    @property
    def spec(self) -> Spec:
        return self._stream.spec

    @property
    def columns(self) -> tuple[str, ...]:
        return self.spec.columns

    @property
    def pairs(self) -> tuple[tuple[str, str], ...]:
        return self.spec.pairs

    @property
    def n(self) -> int:
        return self._count().rows

    @property
    def skipped(self) -> int:
        return self._count().skipped

    @property
    def tuples(self) -> int:
        return self._count(with_tuples=True).tuples

    @property
    def windows(self) -> tuple[str, ...]:
        return tuple(self.groups("window")) if self.spec.windows else ()  # type: ignore[arg-type]

    @property
    def coverage(self) -> Coverage:
        """Which rows would stand behind an answer now."""
        return decode_coverage(self._count().coverage)

    def fetch(self) -> TableSummary:
        """The selected cells themselves, to keep or to merge elsewhere."""
        return TableSummary.from_bytes(self._stream.fetch(self._target(), merged_pair=False))

    def pair(self, first: str | None = None, second: str | None = None) -> RemoteCopula:
        return RemoteCopula(self._stream, self._target(self.spec.find_pair(first, second)[1]))

    def select(
        self, where: Mapping[str, Any] | None = None, *, since: Any = None, until: Any = None
    ) -> "RemoteTable":
        """As `TableSummary.select`. A bound such as "7d" is settled now, by this machine's clock."""
        narrower = Selection.of(self.spec, where=where, since=since, until=until)
        return RemoteTable(self._stream, self._selection & narrower)

    def groups(self, *by: str) -> dict[Group, "RemoteTable"]:
        return {
            group.values[0] if len(by) == 1 else tuple(group.values): RemoteTable(
                self._stream, decode_selection(group.target, self.spec)
            )
            for group in self._stream.ask("ListGroups", target=self._target(), by=by).groups
        }

    def vine(self, order: Sequence[str] | None = None) -> RemoteVine:
        return RemoteVine(self._stream, self._target(), order)

    def __repr__(self) -> str:
        return f"<RemoteTable of {self._stream}>"

    def _count(self, *, with_tuples: bool = False) -> query_pb2.CountTableResponse:
        return self._stream.ask("CountTable", target=self._target(), with_tuples=with_tuples)

    def _target(self, pair: Sequence[str] = ()) -> query_pb2.Target:
        return encode_target(self._stream.name, self.spec, self._selection, pair)
