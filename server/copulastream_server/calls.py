"""What happens around every call: the role check, parsing, errors as statuses, metrics and threads."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, NoReturn

import grpc
from google.protobuf.descriptor import MethodDescriptor, ServiceDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass
from prometheus_client import CollectorRegistry, Counter, Histogram

from copulastream.cancellation import CancelledError, cancellable
from copulastream.errors import CopulaStreamError, InvalidInputError, LimitExceededError
from copulastream_server.logs import Throttle
from copulastream_server.security import Role, Tokens
from copulastream_wire.channel import MAX_MESSAGE_BYTES
from copulastream_wire.errors import BusyError, ServerError, to_status

log = logging.getLogger(__name__)

_WORKING_THREADS = 32
_SECONDS = (0.0001, 0.0005, 0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10)


@dataclass(frozen=True)
class Service:
    """A gRPC service, and the role that each of its methods needs.

    `servicer` has a method `Name(request, context)` for each RPC, which refuses by raising a
    CopulaStreamError. It may return bytes that are already serialized, and the methods named in
    `unparsed` also take their requests as bytes.
    """

    descriptor: ServiceDescriptor
    servicer: object
    roles: Mapping[str, Role]
    unparsed: Collection[str] = ()


class Dispatcher(grpc.GenericRpcHandler):
    """Finds the handler of a call. Each is built once, so that a call pays for little but its work.

    Calls of one kind wait only for each other. The reads of a service share a pool of threads, and every
    other method has its own. So no number of queries holds up `status` or `drop`, and no number of
    waiting flushes holds up a new producer. Streaming reads and streaming writes are counted apart.

    A read is cancellable: it stops once its caller has left, its deadline has passed or the server stops.
    """

    def __init__(self, tokens: Tokens | None, registry: CollectorRegistry, open_calls: int) -> None:
        self._tokens = tokens
        self._handlers: dict[str, grpc.RpcMethodHandler] = {}
        self._open_calls = open_calls
        self._free_streams = {role: threading.Semaphore(open_calls) for role in Role}
        self._throttle = Throttle()
        self._pools: dict[str, ThreadPoolExecutor] = {}
        self._seconds = Histogram(
            "copulastream_call_duration_seconds",
            "Time spent on calls that succeeded, streaming calls apart.",
            ["method"],
            buckets=_SECONDS,
            registry=registry,
        )
        self._failures = Counter(
            "copulastream_call_failures", "Calls refused or failed.", ["method", "code"], registry=registry
        )

    def add(self, service: Service) -> None:
        for method in service.descriptor.methods:
            self._handlers[f"/{service.descriptor.full_name}/{method.name}"] = self._handler(service, method)

    def service(self, handler_call_details: grpc.HandlerCallDetails) -> grpc.RpcMethodHandler | None:
        return self._handlers.get(handler_call_details.method)

    def drain(self) -> None:
        """Wait until every handler has returned."""
        for pool in self._pools.values():
            pool.shutdown()

    def _pool(self, method: MethodDescriptor, role: Role) -> ThreadPoolExecutor:
        """The threads for the calls of `method`. A pool starts its threads only as calls need them."""
        if method.server_streaming:
            # The spare threads refuse the calls that are past the limit.
            name, threads = f"stream-{role.name}", self._open_calls + 4
        elif role is Role.READ:
            name, threads = method.containing_service.name, _WORKING_THREADS
        elif method.client_streaming:
            name, threads = method.name, _WORKING_THREADS
        else:
            # These spend their time waiting, for a commit or for another server.
            name, threads = method.name, max(self._open_calls, _WORKING_THREADS)
        if name not in self._pools:
            self._pools[name] = ThreadPoolExecutor(threads, name)
        return self._pools[name]

    def _handler(self, service: Service, method: MethodDescriptor) -> grpc.RpcMethodHandler:
        name, tokens = method.name, self._tokens
        work, role = getattr(service.servicer, name), service.roles[name]
        request_type = GetMessageClass(method.input_type)
        seconds = None if method.server_streaming else self._seconds.labels(name)

        def read(data: bytes) -> Any:
            return data if name in service.unparsed else parse(request_type, data)

        def begin(request: Any, context: grpc.ServicerContext) -> Any:
            if tokens is not None:
                tokens.check(context.invocation_metadata(), role)
            return work(map(read, request) if method.client_streaming else read(request), context)

        def while_wanted(context: grpc.ServicerContext) -> AbstractContextManager[None]:
            return cancellable(context.is_active) if role is Role.READ else nullcontext()

        def answer_once(request: Any, context: grpc.ServicerContext) -> bytes:
            began = time.perf_counter()
            try:
                with while_wanted(context):
                    response = _serialize(begin(request, context))
            except Exception as error:
                self._refuse(name, error, context)
            if seconds is not None:
                seconds.observe(time.perf_counter() - began)
            return response

        def answer_many(request: Any, context: grpc.ServicerContext) -> Iterator[bytes]:
            admitted = self._free_streams[role].acquire(blocking=False)
            try:
                if not admitted:
                    raise BusyError(
                        f"this server has its {self._open_calls} streaming calls open (--limit open_calls=N)"
                    )
                with while_wanted(context):
                    responses = map(_serialize, begin(request, context))
                while True:
                    # The block must not span a yield, after which gRPC may never resume this generator.
                    with while_wanted(context):
                        response = next(responses, None)
                    if response is None:
                        return
                    yield response
            except Exception as error:
                self._refuse(name, error, context)
            finally:
                if admitted:
                    self._free_streams[role].release()

        answer: Callable[..., Any] = answer_many if method.server_streaming else answer_once
        answer.experimental_thread_pool = self._pool(method, role)  # type: ignore[attr-defined]
        sides = ("stream" if many else "unary" for many in (method.client_streaming, method.server_streaming))
        return getattr(grpc, "{}_{}_rpc_method_handler".format(*sides))(answer)

    def _refuse(self, method: str, error: Exception, context: grpc.ServicerContext) -> NoReturn:
        if isinstance(error, grpc.RpcError) and not context.is_active():
            raise error  # The caller has gone, so there is nobody to tell.
        if isinstance(error, CancelledError):
            self._failures.labels(method, grpc.StatusCode.CANCELLED.name).inc()
            context.abort(grpc.StatusCode.CANCELLED, str(error))
        if not isinstance(error, CopulaStreamError):
            log.error("%s failed", method, exc_info=error)
            error = ServerError(f"{method} failed inside the server, whose log has the cause")
        code, message, metadata = to_status(error)
        self._failures.labels(method, code.name).inc()
        if self._throttle.allows((method, type(error))):
            log.info("refused %s from %s: %s", method, context.peer(), message)
        context.set_trailing_metadata(metadata)
        context.abort(code, message)
        raise error


def parse(message_type: type[Message], data: bytes) -> Any:
    try:
        return message_type.FromString(data)
    except DecodeError:
        raise InvalidInputError(f"the bytes are not a {message_type.DESCRIPTOR.name} message") from None


def _serialize(response: Message | bytes) -> bytes:
    data = response if isinstance(response, bytes) else response.SerializeToString()
    if len(data) > MAX_MESSAGE_BYTES:
        raise LimitExceededError(
            f"the answer has {len(data):,} bytes, past the limit of {MAX_MESSAGE_BYTES:,}; ask for less"
        )
    return data
