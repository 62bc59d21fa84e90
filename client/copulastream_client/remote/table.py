"""`RemoteTable`: the cells of a stream, or some of them, at an aggregator."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from copulastream.cells.grouping import ROLLING, check_group_names
from copulastream.cells.selection import Group, Selection
from copulastream.cells.spec import Spec
from copulastream.estimate import Coverage
from copulastream.keys import Floats
from copulastream.table import describing
from copulastream.table.asking import Answers, Question, as_labels, as_questions
from copulastream.table.describing import Descriptions
from copulastream.table.summary import TableSummary
from copulastream.v1 import query_pb2
from copulastream.vine.arguments import as_rows
from copulastream_client.remote.declared.table import RemoteTableVerbs
from copulastream_client.remote.fetching import list_groups
from copulastream_client.remote.pair import RemoteCopula
from copulastream_client.remote.stream import Stream
from copulastream_client.remote.sums import RemoteWeightedSum
from copulastream_client.remote.vine import RemoteVine
from copulastream_wire.answers import decode_coverage
from copulastream_wire.targets import decode_selection, encode_target

R = TypeVar("R")


class RemoteTable(RemoteTableVerbs):
    """The counts and verbs of a `TableSummary`, with the same answers and the same errors.

    It is a live view: cells that arrive later and pass its selection belong to it too.
    """

    def __init__(self, stream: Stream, selection: Selection | None = None) -> None:
        whole = query_pb2.Target(stream=stream.name)
        super().__init__(
            stream, whole if selection is None else encode_target(stream.name, stream.spec, selection)
        )
        self._selection = selection or Selection()

    @property
    def spec(self) -> Spec:
        return self._selection.spec_of(self._stream.spec)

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
        return tuple(map(str, self.groups("window"))) if self.spec.windows else ()

    @property
    def coverage(self) -> Coverage:
        """Which rows would stand behind an answer now."""
        return decode_coverage(self._count().coverage)

    def fetch(self) -> Any:
        """The selected cells themselves, to keep or to merge elsewhere.

        If some of their windows have been rolled up, the `TableSummary` has the longest ones throughout.
        """
        if half_life := self._selection.half_life:
            return (
                RemoteTable(self._stream, replace(self._selection, half_life=None)).fetch().decayed(half_life)
            )
        return TableSummary.from_bytes(self._fetch(merged_pair=False))

    def pair(self, first: str | None = None, second: str | None = None) -> RemoteCopula:
        names = self.spec.find_pair(first, second)[1]
        return RemoteCopula(
            self._stream, encode_target(self._stream.name, self._stream.spec, self._selection, names)
        )

    def select(
        self, where: Mapping[str, Any] | None = None, *, since: Any = None, until: Any = None
    ) -> "RemoteTable":
        """As `TableSummary.select`. A bound such as "7d" is settled now, by this machine's clock."""
        narrower = Selection.of(self.spec, where=where, since=since, until=until)
        return RemoteTable(self._stream, self._selection & narrower)

    def groups(self, *by: str) -> dict[Group, "RemoteTable"]:
        check_group_names(by)
        targets = list_groups(self._stream, self._target, by)
        return {
            group: RemoteTable(self._stream, decode_selection(each, self._stream.spec))
            for group, each in targets.items()
        }

    def rolling(self, length: str) -> dict[Group, "RemoteTable"]:
        return self.groups(f"{ROLLING}{length}")

    def coarsened(self, window: str) -> "RemoteTable":
        self._stream.need_derived_tables("coarsened")
        return RemoteTable(self._stream, self._selection.coarsened(self._stream.spec, window))

    def decayed(self, half_life: str) -> "RemoteTable":
        self._stream.need_derived_tables("decayed")
        return RemoteTable(self._stream, self._selection.decayed(self._stream.spec, half_life))

    def vine(self, order: Sequence[str] | None = None, *, structure: str = "d-vine") -> RemoteVine:
        return RemoteVine(self._stream, self._target, order, structure)

    def weighted_sum(self, weights: Mapping[str, float]) -> RemoteWeightedSum:
        return RemoteWeightedSum(self, self.columns, weights)

    def score(self, rows: Any) -> Floats:
        """As `TableSummary.score`. Only the values of this table's columns are sent."""
        return self._ask("score", rows=as_rows(rows, self.columns))

    def describe(
        self,
        by: str | tuple[str, ...] | list[str] = (),
        *,
        confidence: float | None = None,
        resample: str = "auto",
    ) -> Descriptions:
        """As `TableSummary.describe`, in one call."""
        return describing.describe(self.ask, by, confidence, resample)

    def ask(
        self, questions: Iterable[Question[R]], *, each_pair: bool = False, by: str | Iterable[str] = ()
    ) -> Answers[R]:
        """As `TableSummary.ask`. It is one call, and all the answers come from one state of the stream."""
        return self._ask_all(as_questions(questions), each_pair=each_pair, by=as_labels(by))

    def __repr__(self) -> str:
        return f"<RemoteTable of {self._stream}>"

    def _count(self, *, with_tuples: bool = False) -> query_pb2.CountTableResponse:
        return self._stream.call("CountTable", target=self._target, with_tuples=with_tuples)
