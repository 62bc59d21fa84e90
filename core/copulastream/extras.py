"""Imports of optional dependencies."""

from importlib import import_module
from types import ModuleType

from copulastream.errors import MissingExtraError


def require(module: str, *, extra: str) -> ModuleType:
    """Import `module`, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs the '{extra}' extra ({error}); in the project's folder: pip install '.[{extra}]'"
        ) from error
