"""Which cells and which pair a call is about, as a message and back."""

from collections.abc import Sequence

from copulastream.cells.selection import Selection
from copulastream.cells.spec import Spec
from copulastream.cells.windows import EARLIEST, Windows
from copulastream.v1 import query_pb2

_BEFORE_ALL_TIMES = "999999y"
"""Names the very first window. That window can start before the earliest date that may be written, so
only a length, which counts back from now and stops at that window, can name it."""


def encode_target(
    stream: str, spec: Spec, selection: Selection, pair: Sequence[str] = ()
) -> query_pb2.Target:
    target = query_pb2.Target(
        stream=stream,
        pair=pair,
        coarsened=selection.window,
        decayed=selection.half_life,
        whole_windows=selection.whole_windows,
    )
    for label, values in selection.where:
        target.where.add(label=label, values=values)
    since, until = selection.since, selection.until
    if spec.windows and since is not None:
        target.since = _bound(spec.windows, since)
    if spec.windows and until is not None:
        # Narrowing twice can leave the bounds crossed, which selects nothing and is no mistake.
        target.until = _bound(spec.windows, until if since is None else max(since, until))
    return target


def _bound(windows: Windows, start: int) -> str:
    return windows.name(start) if start >= EARLIEST else _BEFORE_ALL_TIMES


def decode_selection(target: query_pb2.Target, spec: Spec) -> Selection:
    where: dict[str, set[str]] = {}
    for each in target.where:
        values = set(each.values)
        where[each.label] = where.get(each.label, values) & values
    selection = Selection.of(spec, where=where, since=target.since or None, until=target.until or None)
    selection &= Selection(whole_windows=target.whole_windows)
    if target.coarsened:
        selection = selection.coarsened(spec, target.coarsened)
    return selection.decayed(spec, target.decayed) if target.decayed else selection
