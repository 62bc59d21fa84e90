"""What a ledger needs of the worker around it."""

from typing import Protocol

from copulastream.errors import CopulaStreamError
from copulastream_server.limits import Limits
from copulastream_server.worker.store import WorkerStore


class Host(Protocol):
    """What the ledgers of one worker share."""

    store: WorkerStore
    limits: Limits
    cache_bytes: int

    def check_open(self) -> None:
        """Raise unless the worker takes rows."""

    def share_to_keep(self) -> float:
        """The share of the open cells that may stay in memory. It is 1 while the cache has room."""

    def note_step(self) -> None: ...

    def note_commit(self, stream: str, seconds: float) -> None: ...

    def note_failure(self, stream: str, error: Exception) -> CopulaStreamError:
        """Deal with a commit that failed, and return the error that producers get."""
