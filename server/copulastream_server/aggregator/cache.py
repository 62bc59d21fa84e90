"""A cache of decoded and merged summaries, bounded in bytes and in idle time."""

import threading
import time
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any, NamedTuple

_ENTRY_BYTES = 4096
"""The Python objects around one summary's arrays."""


class _Entry(NamedTuple):
    stamp: int
    value: Any
    size: int
    used: float


class Cache:
    """Each slot holds one value, that of its newest stamp, so an outdated one takes up no room."""

    def __init__(self, capacity: int) -> None:
        self.size = 0
        self._capacity = capacity
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, slot: Hashable, stamp: int) -> Any:
        """The value, or None."""
        with self._lock:
            entry = self._entries.get(slot)
            if entry is None or entry.stamp != stamp:
                return None
            self._entries[slot] = entry._replace(used=time.monotonic())
            self._entries.move_to_end(slot)
            return entry.value

    def put(self, slot: Hashable, stamp: int, value: Any, size: int) -> None:
        with self._lock:
            if (earlier := self._entries.get(slot)) is not None:
                if earlier.stamp > stamp:
                    return
                self.size -= self._entries.pop(slot).size
            if (size := size + _ENTRY_BYTES) <= self._capacity:
                self._entries[slot] = _Entry(stamp, value, size, time.monotonic())
                self.size += size
            while self.size > self._capacity:
                self.size -= self._entries.popitem(last=False)[1].size

    def evict_idle(self, seconds: float) -> None:
        with self._lock:
            while self._entries and next(iter(self._entries.values())).used < time.monotonic() - seconds:
                self.size -= self._entries.popitem(last=False)[1].size
