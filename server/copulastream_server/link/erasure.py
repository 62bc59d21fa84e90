"""An operator's order to delete some cells of a stream, as it passes from server to server."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

from copulastream.cells.labels import same_label
from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.windows import NO_TIME, Window
from copulastream.v1 import aggregator_pb2 as pb

PROMPT_SECONDS = 15.0
"""The call that orders an erasure waits this long for running servers. One that hears later was cut off."""


class Stage(IntEnum):
    """How far one server has come with an erasure. These numbers are stored."""

    DELETING = 0
    DELETED = 1
    """The cells are gone, but their bytes may still lie in unused parts of the store."""
    UNREADABLE = 2
    BLOCKED = 3
    """Some of the rows are inside a window that had been rolled up here, and cannot be taken out of it."""


@dataclass(frozen=True)
class Erasure:
    """The cells with one of the given values for each label in `where`, and a window in [since, until).

    Each server applies an erasure once, to the cells that it has when it first hears of it, and then
    remembers the `id`. So rows that reach it later count as usual.
    """

    id: str
    stream: str
    where: tuple[tuple[str, tuple[str, ...]], ...]
    since: int | None
    until: int | None
    ordered_at: float
    """By this machine's clock. It travels as an age, so that clocks need not agree."""

    @property
    def is_overdue(self) -> bool:
        """Whether the call that ordered it has ended, so that rows may have been sent as later ones."""
        return time.time() - self.ordered_at > PROMPT_SECONDS

    def encode(self) -> pb.Erasure:
        message = pb.Erasure(id=self.id, stream=self.stream, since=self.since, until=self.until)
        message.age_seconds = max(0.0, time.time() - self.ordered_at)
        for label, values in self.where:
            message.where.add(label=label, values=values)
        return message

    @staticmethod
    def decode(message: pb.Erasure, ordered_at: float | None = None) -> "Erasure":
        return Erasure(
            message.id,
            message.stream,
            tuple((each.label, tuple(each.values)) for each in message.where),
            message.since if message.HasField("since") else None,
            message.until if message.HasField("until") else None,
            time.time() - message.age_seconds if ordered_at is None else ordered_at,
        )

    def sort(self, spec: Spec, rolled: Rolled, keys: Iterable[CellKey]) -> tuple[set[CellKey], set[CellKey]]:
        """Of `keys`, those to delete, and those whose windows lie only partly in the range.

        A server may have yet to hear that a label was added, and all its rows then have the value "".
        A stream that lacks windows only shares its name with the one that was meant.
        """
        chosen = set(keys)
        for name, values in self.where:
            if name in spec.by:
                position, wanted = spec.by.index(name), set(map(same_label, values))
                chosen = {key for key in chosen if same_label(key.labels[position]) in wanted}
            elif "" not in values:
                return set(), set()
        if self.since is None and self.until is None:
            return chosen, set()
        if spec.windows is None:
            return set(), set()
        starts = {key.window for key in chosen} - {NO_TIME}
        spans = {start: rolled.around(spec.windows, start) for start in starts}
        touched = {key for key in chosen if key.window in spans and self._touches(spans[key.window])}
        inside = {key for key in touched if self._covers(spans[key.window])}
        return inside, touched - inside

    def _touches(self, window: Window) -> bool:
        begins_in_time = self.until is None or window.start < self.until
        return begins_in_time and (self.since is None or self.since < window.end)

    def _covers(self, window: Window) -> bool:
        ends_in_time = self.until is None or window.end <= self.until
        return ends_in_time and (self.since is None or self.since <= window.start)
