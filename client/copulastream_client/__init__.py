"""`Producer` sends rows to workers, and `Client` asks an aggregator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from copulastream_client.channel import Credentials
    from copulastream_client.client import Client
    from copulastream_client.errors import (
        AuthenticationError,
        ConflictError,
        NotFoundError,
        PermissionDeniedError,
        ServerError,
        UnavailableError,
    )
    from copulastream_client.jobs import Job
    from copulastream_client.producer import Producer
    from copulastream_client.progress import Progress, RowsInDoubtError
    from copulastream_client.rows import encode_records

__all__ = [
    "AuthenticationError",
    "Client",
    "ConflictError",
    "Credentials",
    "Job",
    "NotFoundError",
    "PermissionDeniedError",
    "Producer",
    "Progress",
    "RowsInDoubtError",
    "ServerError",
    "UnavailableError",
    "encode_records",
]

# Loaded on first use, so that asking a question does not wait for what sending rows needs.
_HOMES = {
    "Client": "client",
    "Credentials": "channel",
    "Job": "jobs",
    "Producer": "producer",
    "Progress": "progress",
    "RowsInDoubtError": "progress",
    "encode_records": "rows",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'errors')}"), name)


def __dir__() -> list[str]:
    return __all__
