"""Stopping long work that nobody waits for any more.

A server runs each query inside `cancellable`, and every long loop calls `check_cancelled` once a turn.
Outside such a block the check does nothing, so the library behaves the same without a server.

The block is remembered in a context variable. Work that is handed to another thread stays inside it
only if it runs through `contextvars.copy_context().run`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from copulastream.errors import CopulaStreamError


class CancelledError(CopulaStreamError):
    """The work was given up part way, because its result is no longer wanted."""


_is_wanted: ContextVar[Callable[[], bool] | None] = ContextVar("is_wanted", default=None)


@contextmanager
def cancellable(is_wanted: Callable[[], bool]) -> Iterator[None]:
    """Within the block, `check_cancelled` raises whenever `is_wanted()` is false. That call must be quick."""
    token = _is_wanted.set(is_wanted)
    try:
        yield
    finally:
        _is_wanted.reset(token)


def check_cancelled() -> None:
    """Raise CancelledError if the work under way is no longer wanted.

    The error concerns one caller. Work that several callers share must not keep it for the others.
    """
    if (is_wanted := _is_wanted.get()) is not None and not is_wanted():
        raise CancelledError("the work was stopped, since its result is no longer wanted")
