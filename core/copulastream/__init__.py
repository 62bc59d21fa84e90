"""Mergeable copula summaries of data streams, with bounds that always hold."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from copulastream.errors import (
    CopulaStreamError,
    CopulaStreamWarning,
    CorruptSummaryError,
    EmptySummaryError,
    IncompatibleSummaryError,
    InvalidInputError,
    LimitExceededError,
    MissingExtraError,
)

if TYPE_CHECKING:
    from copulastream.estimate import Estimate
    from copulastream.summary import CopulaSummary
    from copulastream.table.asking import Question
    from copulastream.table.summary import TableSummary

__all__ = [
    "CopulaStreamError",
    "CopulaStreamWarning",
    "CopulaSummary",
    "CorruptSummaryError",
    "EmptySummaryError",
    "Estimate",
    "IncompatibleSummaryError",
    "InvalidInputError",
    "LimitExceededError",
    "MissingExtraError",
    "Question",
    "TableSummary",
]
__version__ = "0.2.0"

# Loaded on first use, so that a command that only needs the errors starts without NumPy.
_HOMES = {
    "CopulaSummary": "summary",
    "Estimate": "estimate",
    "Question": "table.asking",
    "TableSummary": "table.summary",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
