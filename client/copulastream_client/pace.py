"""How far a producer may run ahead of one worker, and how quickly its batches get there."""

import time
from collections import deque
from typing import NamedTuple

from copulastream_wire.rows import LARGE_MESSAGE_BYTES, MESSAGE_BYTES

_LARGE_MESSAGE_SECONDS = 2.0
"""A link is fast if a large message crosses it in this time, which is far below the default timeout."""


class _Sent(NamedTuple):
    number: int
    size: int
    at: float
    load: int
    """The bytes that were then on their way, its own included."""


class Pace:
    """The batches of one Ingest call that the worker has not yet taken. The lane's lock guards it.

    Such batches pile up in the memory of a busy worker. So the worker gives each call a window, and the
    producer begins no batch while that many bytes are on their way. A window of 0 sets no limit.
    """

    def __init__(self, window: int = 0) -> None:
        self._window = window
        self._sent: deque[_Sent] = deque()
        self._load = 0
        self._is_fast = False

    @property
    def has_room(self) -> bool:
        return not self._window or self._load < self._window

    @property
    def suits_large_messages(self) -> bool:
        """Whether the link has proved fast, and the worker has the room."""
        return self._is_fast and not 0 < self._window < LARGE_MESSAGE_BYTES

    def note_sent(self, number: int, size: int) -> None:
        self._load += size
        self._sent.append(_Sent(number, size, time.monotonic(), self._load))

    def note_taken(self, number: int, window: int = 0) -> None:
        """The worker has the batches up to `number`. A `window` other than 0 replaces the present one."""
        self._window = window or self._window
        while self._sent and self._sent[0].number <= number:
            sent = self._sent.popleft()
            self._load -= sent.size
            # The time of a few bytes is that of the round trip, and says nothing of the rate.
            if sent.load >= MESSAGE_BYTES // 2:
                allowed = _LARGE_MESSAGE_SECONDS * sent.load / LARGE_MESSAGE_BYTES
                self._is_fast = time.monotonic() - sent.at <= allowed
