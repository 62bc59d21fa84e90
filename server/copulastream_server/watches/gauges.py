"""The gauges, and the samples that the answers to one watch give."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from copulastream.errors import InvalidInputError
from copulastream.v1 import query_pb2 as pb

PREFIX = "copulastream_watch_"
GAUGES = {
    "value": "The best estimate of a watch's answer.",
    "lower": "The certified lower bound of the answer.",
    "upper": "The certified upper bound of the answer.",
    "interval_low": "The low end of the answer's confidence interval.",
    "interval_high": "The high end of the answer's confidence interval.",
    "rows": "The rows in the selection or group.",
    "support": "The rows that a conditional or tail answer rests on.",
    "drift_alarm": "1 while the selection has drifted from its baseline.",
    "drift_p_value": "The chance of so large a drift if nothing had changed.",
    "drift_moved": "1 for each column, pair or tail that has moved, and 0 for the others.",
    "incomplete": "1 while a watch's answers are known to lack rows.",
    "ok": "1 if a watch was answered the last time that it was asked.",
    "asked_timestamp_seconds": "When a watch was last asked, in seconds since 1970.",
    "duration_seconds": "How long that took.",
}
RESULTS = ("estimate", "comparison", "drift")
"""The fields of an Answer that can be shown as gauges."""

_OUR_LABELS = ("watch", "stream", "first", "second", "kind")
_TAKEN = (*_OUR_LABELS, "job", "instance", "alertname", "le", "quantile")


class Sample(NamedTuple):
    gauge: str
    labels: dict[str, str]
    value: float


def label_names(by: Sequence[str]) -> list[str]:
    """What Prometheus calls each label: its own name, as far as that is allowed there and not taken."""
    plain = (re.sub(r"[^A-Za-z0-9_]", "_", label) for label in by)
    names = [f"label_{name}" if name in _TAKEN or not name[:1].isalpha() else name for name in plain]
    for place, name in enumerate(names):
        if (earlier := names.index(name)) < place:
            raise InvalidInputError(f"{by[earlier]!r} and {by[place]!r} would both be the label {name}")
    return names


def samples_of(request: pb.AskRequest, response: pb.AskResponse) -> Iterator[Sample]:
    """An answer without data gives only its rows, so that no alert can rest on a stale or made-up value."""
    names = label_names(request.by)
    yield Sample("incomplete", {}, response.coverage.incomplete or response.other_coverage.incomplete)
    for answer in response.answers:
        labels = dict(zip(names, answer.group, strict=True)) | _columns(answer.pair)
        yield Sample("rows", labels, answer.rows)
        match answer.WhichOneof("result"):
            case "estimate":
                yield from _estimate(answer.estimate, labels)
            case "comparison":
                for name in ("value", "lower", "upper"):
                    yield Sample(name, labels, getattr(answer.comparison, name))
            case "drift":
                yield from _drift(answer.drift, labels)


def _columns(columns: Sequence[str]) -> dict[str, str]:
    return dict(zip(("first", "second"), columns, strict=False))


def _estimate(estimate: Any, labels: dict[str, str]) -> Iterator[Sample]:
    for name in ("value", "lower", "upper"):
        yield Sample(name, labels, getattr(estimate, name)[0])
    if estimate.HasField("support"):
        yield Sample("support", labels, estimate.support)
    if estimate.HasField("interval"):
        yield Sample("interval_low", labels, estimate.interval.low[0])
        yield Sample("interval_high", labels, estimate.interval.high[0])


def _drift(drift: Any, labels: dict[str, str]) -> Iterator[Sample]:
    yield Sample("drift_alarm", labels, drift.alarm)
    yield Sample("drift_p_value", labels, drift.p_value)
    # A pair has several tails. They share one series, since their levels change with the number of rows.
    moved: dict[tuple[str, ...], bool] = {}
    for change in drift.changes:
        key = (change.kind, *change.columns)
        moved[key] = moved.get(key, False) or change.moved
    for (kind, *columns), has_moved in sorted(moved.items()):
        yield Sample("drift_moved", labels | {"kind": kind} | _columns(columns), has_moved)
