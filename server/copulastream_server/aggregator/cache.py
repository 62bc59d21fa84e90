"""The one cache of an aggregator: decoded cells, merges and views, within one bound on their bytes."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

from copulastream.cancellation import check_cancelled

Value = TypeVar("Value")

_ENTRY_BYTES = 2048
"""About the memory of the Python objects around a value's arrays."""
_WAIT_SECONDS = 0.05


@dataclass(slots=True)
class _Entry:
    version: Hashable
    value: Any
    size: int
    used: float


class _Queue:
    """Entries from the least to the most recently used."""

    def __init__(self) -> None:
        self.entries: OrderedDict[Hashable, _Entry] = OrderedDict()
        self.size = 0

    def remove(self, slot: Hashable) -> None:
        if (entry := self.entries.pop(slot, None)) is not None:
            self.size -= entry.size

    def remove_oldest(self) -> None:
        self.size -= self.entries.popitem(last=False)[1].size


class Cache:
    """Each slot holds one version of its value, so an outdated one takes up no room.

    A value that is `cheap` to make again, such as a decoded cell, leaves first while such values fill
    more than a quarter of the cache. Decoding many cells once thus cannot push out their merges.
    The lock guards all fields, and is never held while a value is made.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._cheap, self._dear = _Queue(), _Queue()
        self._being_made: dict[tuple[Hashable, Hashable], threading.Event] = {}
        self._lock = threading.Lock()

    @property
    def size(self) -> int:
        return self._cheap.size + self._dear.size

    def get(self, slot: Hashable, version: Hashable = None) -> Any:
        """The slot's value if it is of this version, or else None."""
        with self._lock:
            for queue in (self._dear, self._cheap):
                if (entry := queue.entries.get(slot)) is not None and entry.version == version:
                    entry.used = time.monotonic()
                    queue.entries.move_to_end(slot)
                    return entry.value
        return None

    def put(self, slot: Hashable, version: Hashable, value: Any, size: int, *, cheap: bool = False) -> None:
        queue, size = self._cheap if cheap else self._dear, size + _ENTRY_BYTES
        with self._lock:
            queue.remove(slot)
            if size > self.capacity:
                return
            queue.entries[slot] = _Entry(version, value, size, time.monotonic())
            queue.size += size
            while self.size > self.capacity:
                (self._cheap if self._cheap.size > self.capacity // 4 else self._dear).remove_oldest()

    def get_or_make(self, slot: Hashable, version: Hashable, make: Callable[[], tuple[Value, int]]) -> Value:
        """The value, which `make` gives with its size if need be. Threads that need it take turns."""
        while (value := self.get(slot, version)) is None:
            own_turn = threading.Event()
            with self._lock:
                turn = self._being_made.setdefault((slot, version), own_turn)
            if turn is not own_turn:
                while not turn.wait(_WAIT_SECONDS):
                    check_cancelled()
                continue
            try:
                value, size = make()
                self.put(slot, version, value, size)
                return value
            finally:
                with self._lock:
                    del self._being_made[slot, version]
                own_turn.set()
        return value

    def discard(self, slot: Hashable) -> None:
        with self._lock:
            self._cheap.remove(slot)
            self._dear.remove(slot)

    def evict_idle(self, seconds: float) -> None:
        long_ago = time.monotonic() - seconds
        with self._lock:
            for queue in (self._cheap, self._dear):
                while queue.entries and next(iter(queue.entries.values())).used < long_ago:
                    queue.remove_oldest()
