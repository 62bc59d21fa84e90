"""What has become of the rows given to a producer."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from copulastream.errors import CopulaStreamError

_SHOWN = 6


@dataclass(frozen=True)
class Progress:
    """Rows are numbered from 0 in the order in which they were given, whatever their weights.

    Each is `durable` at a worker, or was so `already` from an earlier run of the job, or is
    `in_doubt` (sent, and not acknowledged), or is `unsent` (certainly not counted). Of the durable
    rows, `expired` were left out as older than the aggregator's retention. Rows are `lost`, and no
    longer durable, if their worker has lost them and its aggregator is not known to have them.
    """

    durable: int = 0
    already: int = 0
    in_doubt: tuple[range, ...] = ()
    unsent: tuple[range, ...] = ()
    expired: int = 0
    lost: int = 0

    @staticmethod
    def total(parts: Sequence["Progress"]) -> "Progress":
        return Progress(
            durable=sum(each.durable for each in parts),
            already=sum(each.already for each in parts),
            in_doubt=join_ranges(rows for each in parts for rows in each.in_doubt),
            unsent=join_ranges(rows for each in parts for rows in each.unsent),
            expired=sum(each.expired for each in parts),
            lost=sum(each.lost for each in parts),
        )

    def __str__(self) -> str:
        parts = [f"{self.durable:,} rows are durable"]
        if self.already:
            parts.append(f"{self.already:,} were so already")
        if self.lost:
            parts.append(f"{self.lost:,} were acknowledged, but are gone from their worker")
        if self.in_doubt:
            parts.append(_describe(self.in_doubt, "are in doubt"))
        if self.unsent:
            parts.append(_describe(self.unsent, "were not counted"))
        return "; ".join(parts)


class RowsInDoubtError(CopulaStreamError):
    """A worker may or may not have counted some rows. `rows` has them, numbered as in `Progress`."""

    def __init__(self, message: str, rows: tuple[range, ...] = ()) -> None:
        super().__init__(message)
        self.rows = rows


def join_ranges(ranges: Iterable[range]) -> tuple[range, ...]:
    """Disjoint ranges in order, with those that touch as one."""
    joined: list[range] = []
    for each in sorted(filter(None, ranges), key=lambda rows: rows.start):
        if joined and joined[-1].stop == each.start:
            joined[-1] = range(joined[-1].start, each.stop)
        else:
            joined.append(each)
    return tuple(joined)


def _describe(ranges: tuple[range, ...], fate: str) -> str:
    spans = [f"{rows[0]:,} to {rows[-1]:,}" for rows in ranges[:_SHOWN]]
    if len(ranges) > _SHOWN:
        spans.append(f"{len(ranges) - _SHOWN:,} more ranges")
    return f"{sum(map(len, ranges)):,} {fate} (rows {' and '.join(spans)}, counted from 0)"
