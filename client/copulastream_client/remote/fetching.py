"""A stream's table whose questions are answered in this process, from summaries that it fetches."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from copulastream.cells.selection import Group
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.windows import Window
from copulastream.estimate import Coverage
from copulastream.part import Part
from copulastream.periods import Periods, gather
from copulastream.summary import CopulaSummary
from copulastream.table.summary import TableSummary
from copulastream.table.verbs import TableVerbs
from copulastream.v1 import query_pb2
from copulastream_client.remote.stream import Stream
from copulastream_wire.answers import decode_coverage


def list_groups(
    stream: Stream, target: query_pb2.Target, by: tuple[str, ...]
) -> dict[Group, query_pb2.Target]:
    groups = stream.call("ListGroups", target=target, by=by).groups
    return {each.values[0] if len(by) == 1 else tuple(each.values): each.target for each in groups}


class FetchingTable(TableVerbs):
    """It serves one batch of questions. It makes several calls, which may see different states.

    So its coverage is complete only if that of every call was. `omissions` is shared with its groups.
    """

    _warns_of_cautions = False

    def __init__(
        self, stream: Stream, target: query_pb2.Target, omissions: dict[str, None] | None = None
    ) -> None:
        self._stream, self._target = stream, target
        self._omissions = {} if omissions is None else omissions

    @property
    def spec(self) -> Spec:
        return self._stream.spec

    @property
    def n(self) -> int:
        return self._counts.rows

    @property
    def skipped(self) -> int:
        return self._counts.skipped

    def coverage(self) -> Coverage:
        coverage = decode_coverage(self._counts.coverage)
        left_out = tuple(dict.fromkeys(coverage.left_out) | self._omissions)
        return replace(coverage, complete=coverage.complete and not left_out, left_out=left_out)

    def pair(self, first: str | None = None, second: str | None = None) -> Any:
        if self._target.decayed:
            return self._table.pair(first, second)
        target = query_pb2.Target()
        target.CopyFrom(self._target)
        target.pair[:] = self.spec.find_pair(first, second)[1]
        pair = CopulaSummary.from_bytes(self._fetch(target, merged_pair=True))
        pair.periods = Periods(lambda: self._in_periods(target)) if self.spec.windows else None
        return pair

    def _in_periods(self, target: query_pb2.Target) -> list[Part]:
        """The windows' rows are not known here, so each period gets about as many windows as the next."""
        windows, parts = list(list_groups(self._stream, target, ("window",)).values()), []
        for keys in gather({CellKey((), place): 1 for place in range(len(windows))}):
            period = windows[keys[0].window]
            period.until = windows[keys[-1].window].until
            parts.append(CopulaSummary.from_bytes(self._fetch(period, merged_pair=True)).part)
        return parts

    def groups(self, *by: str) -> dict[Group, "FetchingTable"]:
        targets = list_groups(self._stream, self._target, by)
        return {group: FetchingTable(self._stream, each, self._omissions) for group, each in targets.items()}

    def rows_by_window(self) -> dict[Window, int]:
        return self._table.rows_by_window()

    def within(self, period: Window) -> TableSummary:
        return self._table.within(period)

    def table(self) -> TableSummary:
        return self._table

    def _local_table(self) -> TableSummary:
        return self._table

    @cached_property
    def _table(self) -> Any:
        target = query_pb2.Target()
        target.CopyFrom(self._target)
        target.ClearField("decayed")
        table = TableSummary.from_bytes(self._fetch(target, merged_pair=False))
        return table.decayed(self._target.decayed) if self._target.decayed else table

    @cached_property
    def _counts(self) -> query_pb2.CountTableResponse:
        return self._stream.call("CountTable", target=self._target)

    def _fetch(self, target: query_pb2.Target, *, merged_pair: bool) -> bytes:
        data, coverage = self._stream.fetch(target, merged_pair=merged_pair)
        self._omissions.update(dict.fromkeys(coverage.left_out))
        return data
