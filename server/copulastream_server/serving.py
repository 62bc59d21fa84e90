"""Running a gRPC server: its port, health, reflection and metrics, and a clean stop."""

import ctypes
import faulthandler
import logging
import os
import platform
import signal
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from http import HTTPStatus

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2
from prometheus_client import CollectorRegistry, Gauge

from copulastream.errors import InvalidInputError
from copulastream_server.calls import Dispatcher, Service
from copulastream_server.limits import Limits
from copulastream_server.metrics import metrics_page, new_registry
from copulastream_server.pages import Reply, serve_page
from copulastream_server.security import Role, Security, Tokens
from copulastream_wire.channel import WINDOW_BYTES, Address, transport_options

log = logging.getLogger(__name__)

STOP_SECONDS = 25.0
"""A server's process ends at most this long after it was told to stop."""

_GRACE_SECONDS = 5.0
_WATCH_SECONDS = 0.25
_M_ARENA_MAX = -8


@dataclass(frozen=True, kw_only=True)
class ServerSettings:
    """What both servers are told. Port 0 picks a free one."""

    listen: str = "127.0.0.1:0"
    http: str | None = None
    metrics: str | None = None
    probe: str | None = None
    security: Security = field(default_factory=Security)
    limits: Limits = field(default_factory=Limits)

    def __post_init__(self) -> None:
        for address in filter(None, (self.listen, self.http, self.metrics)):
            self.security.check_exposure(Address.parse(address))
        if self.probe and not (Address.parse(self.probe).is_loopback or self.security.insecure):
            raise InvalidInputError(f"the probe is plain HTTP, so {self.probe} needs --insecure")


@dataclass(frozen=True)
class Running:
    """Where a running server can be reached."""

    address: str
    metrics_url: str | None
    probe_url: str | None
    http_url: str | None = None
    failure: Future[None] = field(default_factory=Future)
    """A part of the server that cannot go on sets its error here, which ends the process."""

    @property
    def name(self) -> str:
        """The address as people would know it, with the machine's name for "all interfaces"."""
        address = Address.parse(self.address)
        return str(
            address._replace(host=socket.gethostname()) if address.host in ("0.0.0.0", "::") else address
        )


@contextmanager
def serve(
    settings: ServerSettings,
    services: Sequence[Service],
    *,
    registry: CollectorRegistry | None = None,
    healthy: Callable[[], bool] = lambda: True,
    on_stop: Callable[[], None] = lambda: None,
    window_bytes: int = WINDOW_BYTES,
) -> Iterator[Running]:
    """Answer calls while the block runs. When it has ended, no handler is running any more.

    `healthy` is asked a few times a second. `on_stop` runs once new calls are refused, and should
    make the long ones return; they are cancelled after a few seconds. A caller can send
    `window_bytes` ahead of what its handler has read.
    """
    registry = registry or new_registry()
    tokens = None if settings.security.tokens is None else Tokens(settings.security.tokens)
    names = [service.descriptor.full_name for service in services]
    dispatcher = Dispatcher(tokens, registry, settings.limits.open_calls)
    for service in (*services, _reflection(names)):
        dispatcher.add(service)

    options = [
        *transport_options(window_bytes),
        ("grpc.so_reuseport", 0),
        # Keepalive pings are welcome at any rate that a client may sensibly choose.
        ("grpc.http2.min_ping_interval_without_data_ms", 100),
        ("grpc.http2.max_ping_strikes", 0),
    ]
    server = grpc.server(ThreadPoolExecutor(4, "health"), [dispatcher], options=options)
    # Health needs no token, since probes often cannot send one, and it tells a single bit.
    status = health.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(status, server)
    gauge = Gauge("copulastream_healthy", "1 while the server can do its work.", registry=registry)
    stopping = threading.Event()

    def report(well: bool) -> None:
        gauge.set(well)
        response = health_pb2.HealthCheckResponse
        for name in ("", *names):
            status.set(name, response.SERVING if well else response.NOT_SERVING)

    def watch(reported: bool) -> None:
        while not stopping.wait(_WATCH_SECONDS):
            if healthy() != reported:
                report(reported := not reported)
            if tokens is not None:
                tokens.refresh()

    def probe(_headers: object) -> Reply:
        if healthy() and not stopping.is_set():
            return Reply(HTTPStatus.OK, b"serving\n")
        return Reply(HTTPStatus.SERVICE_UNAVAILABLE, b"not serving\n")

    with ExitStack() as stack:
        metrics_url = probe_url = http_url = None
        if settings.metrics:
            tls = settings.security.ssl_context()
            page = metrics_page(registry, tokens)
            metrics_url = stack.enter_context(serve_page(settings.metrics, "/metrics", page, tls))
        if settings.probe:
            probe_url = stack.enter_context(serve_page(settings.probe, "/healthz", probe))
        if settings.http:
            # Late, so that a server without --http does not wait for the framework to load.
            from copulastream_server.web.gateway import OwnHandlers
            from copulastream_server.web.server import serve_http

            handlers, page = OwnHandlers(dispatcher), metrics_page(registry, tokens)
            http = serve_http(settings.http, handlers, settings.security, tokens, stopping, metrics=page)
            http_url = stack.enter_context(http)
        address = _bind(server, Address.parse(settings.listen), settings.security)
        report(well := healthy())
        server.start()
        threading.Thread(target=watch, args=(well,), name="watch", daemon=True).start()
        try:
            yield Running(str(address), metrics_url, probe_url, http_url)
        finally:
            stopping.set()
            status.enter_graceful_shutdown()
            stopped = server.stop(_GRACE_SECONDS)
            on_stop()
            stopped.wait()
            dispatcher.drain()


def run_until_signal(server: AbstractContextManager[Running]) -> None:
    """Start `server`, say where it listens, and stop it cleanly on SIGTERM or SIGINT.

    If stopping takes more than STOP_SECONDS, the process prints where each thread is and exits with
    status 1. That is as safe as any crash: what was acknowledged is on the disk.
    """
    _share_one_heap()
    signals: list[int] = []
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    # A signal may be delivered to one of gRPC's threads. Python then writes to this socket, which wakes us.
    signal.set_wakeup_fd(writer.fileno())

    def limit_the_stop() -> None:
        # This timer runs outside the interpreter, so it also ends a process whose threads hold the GIL.
        faulthandler.dump_traceback_later(STOP_SECONDS, exit=True)

    def note(number: int, _frame: object) -> None:
        signals.append(number)
        limit_the_stop()
        signal.signal(number, signal.SIG_DFL)  # A second one ends the process at once.

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, note)
    with ExitStack() as stack:
        stack.callback(faulthandler.cancel_dump_traceback_later)
        stack.enter_context(reader)
        stack.enter_context(writer)
        running = stack.enter_context(server)
        if running.metrics_url:
            log.info("metrics on %s", running.metrics_url)
        if running.probe_url:
            log.info("probe on %s", running.probe_url)
        if running.http_url:
            print(f"serving on {running.http_url}", flush=True)
        print(f"listening on {running.address}", flush=True)
        running.failure.add_done_callback(lambda _: writer.send(b"!"))
        while not (signals or running.failure.done()):
            reader.recv(1)
        signal.set_wakeup_fd(-1)
        if running.failure.done():
            limit_the_stop()
            running.failure.result()
        log.info("stopping on %s", signal.Signals(signals[0]).name)
    log.info("stopped")


def _share_one_heap() -> None:
    """Have all threads allocate from one heap, unless the operator has chosen a number of them.

    By default glibc gives threads heaps of their own, and what is freed in one is of no use to the others.
    Calls run on many threads and need large arrays, so a server would keep far more memory than it uses.
    """
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def _reflection(names: list[str]) -> Service:
    servicer = reflection.ReflectionServicer([*names, health.SERVICE_NAME, reflection.SERVICE_NAME])
    descriptor = reflection_pb2.DESCRIPTOR.services_by_name["ServerReflection"]
    return Service(descriptor, servicer, {"ServerReflectionInfo": Role.ANY})


def _bind(server: grpc.Server, address: Address, security: Security) -> Address:
    # gRPC is content with any one address of a name, so a second server could take localhost's other one.
    target = address._replace(host="127.0.0.1") if address.host.lower() == "localhost" else address
    credentials = security.grpc_credentials()
    try:
        # gRPC does not say why a bind failed, and a plain socket does.
        with socket.socket(socket.AF_INET6 if ":" in target.host else socket.AF_INET) as trial:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            trial.bind(target)
        if credentials is None:
            return address._replace(port=server.add_insecure_port(str(target)))
        return address._replace(port=server.add_secure_port(str(target), credentials))
    except (OSError, RuntimeError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InvalidInputError(f"cannot listen on {address}: {cause}") from None
