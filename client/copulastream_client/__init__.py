"""`Producer` sends rows to workers, and `Client` asks an aggregator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from copulastream_client.client import Client
    from copulastream_client.jobs import Job
    from copulastream_client.producer import Producer
    from copulastream_client.progress import Progress, RowsInDoubtError
    from copulastream_wire.channel import Credentials
    from copulastream_wire.errors import (
        AuthenticationError,
        ConflictError,
        NotFoundError,
        PermissionDeniedError,
        ServerError,
        UnavailableError,
    )
    from copulastream_wire.rows import encode_records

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
    "Client": "copulastream_client.client",
    "Credentials": "copulastream_wire.channel",
    "Job": "copulastream_client.jobs",
    "Producer": "copulastream_client.producer",
    "Progress": "copulastream_client.progress",
    "RowsInDoubtError": "copulastream_client.progress",
    "encode_records": "copulastream_wire.rows",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, "copulastream_wire.errors")), name)


def __dir__() -> list[str]:
    return __all__
