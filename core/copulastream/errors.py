"""Every error and warning that the library raises on purpose."""


class CopulaStreamError(Exception):
    """The base of all errors of the library, the client and the servers."""


class InvalidInputError(CopulaStreamError, ValueError):
    """An argument, a row or a file is not acceptable. Nothing was changed."""


class LimitExceededError(InvalidInputError):
    """The input is past a stated limit."""


class EmptySummaryError(CopulaStreamError):
    """A question has no rows to rest on."""


class IncompatibleSummaryError(CopulaStreamError):
    """Summaries describe different things, so they cannot be merged or read as asked."""


class CorruptSummaryError(CopulaStreamError):
    """Stored bytes are cut, damaged or oversized, or a summary breaks an invariant."""


class MissingExtraError(CopulaStreamError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class CopulaStreamWarning(UserWarning):
    """The call worked, but its result may not be what the caller expects."""
