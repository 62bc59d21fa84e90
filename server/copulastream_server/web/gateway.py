"""Making a gRPC call on behalf of an HTTP request, and telling the caller why one was refused."""

import asyncio
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from types import SimpleNamespace
from typing import Any, NoReturn, Protocol

from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass
from grpc import StatusCode
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from copulastream.errors import CopulaStreamError, LimitExceededError
from copulastream_server.calls import Dispatcher
from copulastream_server.security import Role, Tokens
from copulastream_wire.channel import DEFAULT_TIMEOUT
from copulastream_wire.errors import BusyError, to_status

HTTP_STATUS = {
    StatusCode.INVALID_ARGUMENT: 400,
    StatusCode.UNAUTHENTICATED: 401,
    StatusCode.PERMISSION_DENIED: 403,
    StatusCode.NOT_FOUND: 404,
    StatusCode.FAILED_PRECONDITION: 409,
    # Not 429, which tells clients to try again. That would not help.
    StatusCode.RESOURCE_EXHAUSTED: 413,
    StatusCode.INTERNAL: 500,
    StatusCode.UNIMPLEMENTED: 501,
    StatusCode.UNAVAILABLE: 503,
}

_SILENCE_SECONDS = 30.0
_STOPPING = "the server is stopping"


class Refusal(Exception):
    """A request that gets an error, with gRPC's code for it. `status` overrides the usual HTTP status."""

    def __init__(self, code: StatusCode, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.code, self.status = code, status or HTTP_STATUS[code]


def refusal_response(request: Request, error: Exception) -> Response:
    """The response to a request that raised a `Refusal` or one of the project's own errors."""
    refusal: Any = Refusal(*to_status(error)[:2]) if isinstance(error, CopulaStreamError) else error
    message = str(refusal).encode(errors="backslashreplace").decode()
    body = {"error": {"code": refusal.code.name, "message": message}}
    # A browser logs each failed request as an error, even a mistyped token that the page then explains.
    if "errors-in-body" in request.headers.get("prefer", ""):
        return JSONResponse(body, headers={"Preference-Applied": "errors-in-body"})
    headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(refusal.status)
    return JSONResponse(body, refusal.status, headers)


class Caller:
    """An HTTP request as a gRPC handler sees it: the part of `grpc.ServicerContext` that handlers use."""

    def __init__(self, request: Request, stopping: threading.Event) -> None:
        self.has_left = False
        self._request, self._stopping = request, stopping
        self._deadline = time.monotonic() + DEFAULT_TIMEOUT

    def invocation_metadata(self) -> list[tuple[str, str]]:
        return self._request.headers.items()

    def is_active(self) -> bool:
        return not (self.has_left or self._stopping.is_set())

    def time_remaining(self) -> float:
        """How long a handler may wait for another server. Its own work lasts as long as the caller waits."""
        return max(0.0, self._deadline - time.monotonic())

    def peer(self) -> str:
        return "http:{}:{}".format(*self._request.client or ("?", "?"))

    def set_trailing_metadata(self, metadata: object) -> None:
        """That names an error's Python class, for which an HTTP client has no use."""

    def abort(self, code: StatusCode, message: str) -> NoReturn:
        # If the caller is still there to read this, it was the server that gave the work up.
        raise BusyError(_STOPPING) if code is StatusCode.CANCELLED else Refusal(code, message)


class Backend(Protocol):
    """What answers the calls: this server's own handlers, or another server."""

    def offers(self, method: MethodDescriptor) -> bool: ...

    def submit(self, method: MethodDescriptor, request: Message, caller: Caller) -> Future[Sequence[Any]]:
        """Start a call. Its result is the list of responses, of which most calls have one."""


class OwnHandlers:
    """The handlers of this process, each run on the threads that it has under gRPC."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher

    def offers(self, method: MethodDescriptor) -> bool:
        return self._handler(method) is not None

    def submit(self, method: MethodDescriptor, request: Message, caller: Caller) -> Future[Sequence[Any]]:
        handler, response_type = self._handler(method), GetMessageClass(method.output_type)
        answer = handler.unary_stream if method.server_streaming else handler.unary_unary

        def call() -> list[Message]:
            answered = answer(request.SerializeToString(), caller)
            return list(map(response_type.FromString, answered if method.server_streaming else [answered]))

        try:
            return answer.experimental_thread_pool.submit(call)
        except RuntimeError:
            raise BusyError(_STOPPING) from None

    def _handler(self, method: MethodDescriptor) -> Any:
        details: Any = SimpleNamespace(method=f"/{method.containing_service.full_name}/{method.name}")
        return self._dispatcher.service(details)


class Gateway:
    """What every route does: check the role, read the body, and make calls."""

    def __init__(self, backend: Backend, tokens: Tokens | None, stopping: threading.Event) -> None:
        self.offers: Callable[[MethodDescriptor], bool] = backend.offers
        self._backend, self._tokens, self._stopping = backend, tokens, stopping

    def admit(self, request: Request, role: Role) -> None:
        """Refuse a caller without the role now, so that its body is never read."""
        if self._tokens is None:
            return
        if "authorization" not in request.headers:
            message = "this server needs a token, in the header 'Authorization: Bearer TOKEN'"
            raise Refusal(StatusCode.UNAUTHENTICATED, message)
        self._tokens.check(request.headers.items(), role)

    async def body(self, request: Request, most: int, remedy: str) -> bytes:
        too_large = LimitExceededError(f"the body is past the limit of {most:,} bytes; {remedy}")
        if int(request.headers.get("content-length", 0)) > most:
            raise too_large
        body, pieces = bytearray(), request.stream()
        try:
            while piece := await asyncio.wait_for(anext(pieces, b""), _SILENCE_SECONDS):
                body += piece
                if len(body) > most:
                    raise too_large
        except TimeoutError:
            message = f"the body stopped coming for {_SILENCE_SECONDS:.0f} seconds"
            raise Refusal(StatusCode.UNAVAILABLE, message, 408) from None
        return bytes(body)

    async def call(self, request: Request, method: MethodDescriptor, message: Message) -> Sequence[Any]:
        """The responses of a call. The body must have been read by now, if it is needed."""
        if self._stopping.is_set():
            raise BusyError(_STOPPING)
        caller = Caller(request, self._stopping)
        listening = asyncio.create_task(_notice_leaving(request, caller))
        try:
            return await asyncio.wrap_future(self._backend.submit(method, message, caller))
        finally:
            listening.cancel()


async def _notice_leaving(request: Request, caller: Caller) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
    caller.has_left = True
