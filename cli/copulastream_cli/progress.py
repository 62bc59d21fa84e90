"""A line on the terminal that follows the library's long work on many pairs or cells."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from copulastream.parallel import watching

_QUIET_SECONDS = 1.0
_REDRAW_SECONDS = 0.2


class _Line:
    """Shows nothing until one piece of work has taken a second, and wipes itself when that is done."""

    def __init__(self) -> None:
        self._due: float | None = None
        self._width = 0

    def __call__(self, what: str, done: int, count: int) -> None:
        if threading.current_thread() is not threading.main_thread():
            return
        now = time.monotonic()
        if done == count:
            self._due = None
            if self._width:
                self._draw("")
        elif self._due is None:
            self._due = now + _QUIET_SECONDS
        elif now >= self._due:
            self._due = now + _REDRAW_SECONDS
            self._draw(f"{what}: {done:,} of {count:,}")

    def _draw(self, text: str) -> None:
        print(f"\r{text:{self._width}}\r", end="", file=sys.stderr, flush=True)
        self._width = len(text)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Within the block, long work shows its progress if standard error is a terminal."""
    with watching(_Line() if sys.stderr.isatty() else lambda *_: None):
        yield
