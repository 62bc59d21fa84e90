"""When the thread that commits a stream wakes, and what for."""

import threading
import time

from copulastream_server.open_cells import pause_after

COMMIT_SECONDS = 0.25


class CommitTimer:
    """Any thread may call `hurry` and `nudge`. The other methods are for the committing thread."""

    def __init__(self) -> None:
        self._woken = threading.Event()
        self._is_hurried = False
        self._due = 0.0

    def hurry(self) -> None:
        """Make a commit due at once."""
        self._is_hurried = True
        self._woken.set()

    def nudge(self) -> None:
        """Wake the thread for other work than a commit."""
        self._woken.set()

    def rest(self, worked_seconds: float = 0.0) -> None:
        """Set the time of the next commit, after one that took so long."""
        self._due = time.monotonic() + pause_after(worked_seconds, COMMIT_SECONDS)

    def wait(self) -> bool:
        """Sleep until a commit is due or a nudge comes, and say whether a commit is due."""
        is_nudged = self._woken.wait(self._due - time.monotonic())
        self._woken.clear()
        if is_nudged and not self._is_hurried and time.monotonic() < self._due:
            return False
        self._is_hurried = False
        return True
