"""Errors of calls, and the way that any error crosses the wire and comes out as the same type."""

import grpc
from grpc import StatusCode

from copulastream.errors import (
    CopulaStreamError,
    CorruptSummaryError,
    EmptySummaryError,
    IncompatibleSummaryError,
    InvalidInputError,
    LimitExceededError,
    MissingExtraError,
)


class UnavailableError(CopulaStreamError):
    """The server is down, stopping, busy or too slow. Trying again later may work."""


class BusyError(UnavailableError):
    """The server is stopping or has no room for the call. It did nothing that it has not acknowledged."""


class StorageError(UnavailableError):
    """The server cannot read or write its state folder, as on a full disk."""


class AuthenticationError(CopulaStreamError):
    """The call carried no token, or one that the server does not know."""


class PermissionDeniedError(CopulaStreamError):
    """The token is known, but lacks the role that the call needs."""


class NotFoundError(CopulaStreamError):
    """The server holds no stream or sender of that name."""


class ConflictError(CopulaStreamError):
    """The call contradicts what the server holds. Repeating it will not help."""


class DroppedError(ConflictError):
    """An operator dropped this sender."""


class StreamDroppedError(DroppedError):
    """An operator dropped the whole stream, with this source in it."""


class UnknownStreamError(NotFoundError, EmptySummaryError):
    """No rows have reached the aggregator under this stream's name."""


class ServerError(CopulaStreamError):
    """The server failed for a reason of its own, which its log has, or does not offer the call."""


ERROR_TYPES_KEY = "copulastream-error"
"""The trailing metadata that lists an error's class and its bases, most specific first."""

_CODES: dict[type, StatusCode] = {
    InvalidInputError: StatusCode.INVALID_ARGUMENT,
    CorruptSummaryError: StatusCode.INVALID_ARGUMENT,
    LimitExceededError: StatusCode.RESOURCE_EXHAUSTED,
    EmptySummaryError: StatusCode.FAILED_PRECONDITION,
    IncompatibleSummaryError: StatusCode.FAILED_PRECONDITION,
    ConflictError: StatusCode.FAILED_PRECONDITION,
    MissingExtraError: StatusCode.UNIMPLEMENTED,
    UnavailableError: StatusCode.UNAVAILABLE,
    AuthenticationError: StatusCode.UNAUTHENTICATED,
    PermissionDeniedError: StatusCode.PERMISSION_DENIED,
    NotFoundError: StatusCode.NOT_FOUND,
    ServerError: StatusCode.INTERNAL,
    CopulaStreamError: StatusCode.FAILED_PRECONDITION,
}

# For a status that gRPC itself or a proxy made, which names no class.
_TYPES: dict[StatusCode, type[CopulaStreamError]] = {
    StatusCode.UNAVAILABLE: UnavailableError,
    StatusCode.DEADLINE_EXCEEDED: UnavailableError,
    StatusCode.CANCELLED: UnavailableError,
    StatusCode.RESOURCE_EXHAUSTED: LimitExceededError,
    StatusCode.INVALID_ARGUMENT: InvalidInputError,
    StatusCode.UNAUTHENTICATED: AuthenticationError,
    StatusCode.PERMISSION_DENIED: PermissionDeniedError,
}

# gRPC drops a status whose metadata passes 8 KiB, and percent-encoding can triple the bytes.
_MESSAGE_BYTES = 2000


def to_status(error: CopulaStreamError) -> tuple[StatusCode, str, tuple[tuple[str, str], ...]]:
    """The code, message and trailing metadata with which a server reports `error`."""
    lineage = [base for base in type(error).__mro__ if issubclass(base, CopulaStreamError)]
    code = next(_CODES[base] for base in lineage if base in _CODES)
    text = str(error).encode(errors="backslashreplace")
    if len(text) > _MESSAGE_BYTES:
        text = text[: _MESSAGE_BYTES // 2] + b" ... " + text[-_MESSAGE_BYTES // 2 :]
    names = ",".join(base.__name__ for base in lineage)
    return code, text.decode(errors="ignore"), ((ERROR_TYPES_KEY, names),)


def from_status(failure: grpc.RpcError, address: str) -> CopulaStreamError:
    """The error that a failed call to `address` stands for."""
    code, message = failure.code(), failure.details() or ""
    known = _family(CopulaStreamError)
    for name in error_names(failure):
        if name in known:
            return known[name](message)
    return _TYPES.get(code, ServerError)(_explain(code, message, address))


def error_names(failure: grpc.RpcError) -> list[str]:
    """The classes that the server named. There are none if gRPC or a proxy made the status."""
    names = dict(failure.trailing_metadata() or ()).get(ERROR_TYPES_KEY)
    return str(names).split(",") if names else []


def _family(base: type[CopulaStreamError]) -> dict[str, type[CopulaStreamError]]:
    family = {base.__name__: base}
    for child in base.__subclasses__():
        family |= _family(child)
    return family


def _explain(code: StatusCode, message: str, address: str) -> str:
    if code is StatusCode.DEADLINE_EXCEEDED:
        return f"{address} did not answer in time"
    if code is StatusCode.UNIMPLEMENTED:
        return f"{address} does not offer this call; are a worker and an aggregator mixed up?"
    if code is not StatusCode.UNAVAILABLE:
        return f"{address}: {message}"
    lowered = message.lower()
    if "connection refused" in lowered:
        return f"cannot reach {address}: nothing is listening there"
    if any(sign in lowered for sign in ("ssl", "tls", "handshake", "socket closed", "reset by peer")):
        return f"cannot reach {address}; if it is running, check the TLS settings on both sides ({message})"
    return f"cannot reach {address} ({message})"
