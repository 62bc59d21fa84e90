"""Connections to a server: addresses, credentials, and the gRPC settings that both sides agree on."""

import ipaddress
import os
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

import grpc

from copulastream.errors import CopulaStreamError, CopulaStreamWarning, InvalidInputError
from copulastream_wire.errors import from_status

MAX_MESSAGE_BYTES = 64 * 2**20
"""The largest request or response."""

KEEPALIVE_SECONDS = 10.0
"""How long a silent peer goes unpinged, and then how long its answer may take."""

DEFAULT_TIMEOUT = 60.0
"""The deadline of a call, in seconds."""

WINDOW_BYTES = 8 * 2**20
"""What a call may have on its way, unread. That is 80 MB/s over a round trip of 100 ms, which is plenty
for summaries. A worker, which receives rows, sets a wider window."""

_FRAME_BYTES = 4 * 2**20

TOKEN_PATTERN = re.compile(r"[!-~]{1,4096}")

FilePath = str | os.PathLike[str]


class Address(NamedTuple):
    host: str
    port: int

    @staticmethod
    def parse(text: str) -> "Address":
        """Read HOST:PORT, with an IPv6 host in brackets."""
        match = isinstance(text, str) and re.fullmatch(
            r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+)):([0-9]{1,5})", text.strip()
        )
        if not match or int(match[3]) > 65535:
            raise InvalidInputError(f"an address is HOST:PORT, such as 127.0.0.1:7100, not {text!r}")
        return Address(match[1] or match[2], int(match[3]))

    @property
    def is_loopback(self) -> bool:
        """Whether only this machine can reach it. No name but localhost is trusted to stay so."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True, kw_only=True)
class Credentials:
    """How a client checks a server and proves itself. The default is plain text without a token.

    `tls_ca` is a PEM file of the authorities to trust, and `tls=True` alone trusts the public ones.
    `tls_cert` and `tls_key` are the client's own, for mutual TLS. The bearer token is `token`, or
    the content of `token_file`, which is read again for each call, so that it can be rotated.
    """

    tls: bool = False
    tls_ca: FilePath | None = None
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    token_file: FilePath | None = None
    token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if (self.tls_cert is None) != (self.tls_key is None):
            raise InvalidInputError("a TLS certificate and its key go together; give both or neither")
        if self.token is not None and self.token_file is not None:
            raise InvalidInputError("give a token or a token file, not both")


class Connection:
    """A channel to one server. Build a stub on `channel`, and make its calls through `call`."""

    def __init__(
        self,
        address: str,
        credentials: Credentials | None = None,
        *,
        timeout: float = DEFAULT_TIMEOUT,
        name: str | None = None,
    ) -> None:
        """`name` is the HOST:PORT under which `address` was looked up, and which TLS then checks."""
        if not (isinstance(timeout, int | float) and 0 < timeout < 1e9):
            raise InvalidInputError(f"timeout must be a positive number of seconds, not {timeout!r}")
        target = Address.parse(address)
        self.address = str(target)
        self.name = name or self.address
        self.timeout = timeout
        self._credentials = credentials or Credentials()
        self._metadata = _authorization(self._credentials)
        self._stubs: dict[type, Any] = {}

        options: list[tuple[str, int | str]] = [
            *transport_options(),
            ("grpc.initial_reconnect_backoff_ms", 100),
            ("grpc.max_reconnect_backoff_ms", 1000),
            ("grpc.dns_min_time_between_resolutions_ms", 1000),
            ("grpc.enable_http_proxy", int(not target.is_loopback)),
            # Callers know which calls are safe to repeat, and gRPC would keep a copy of each message.
            ("grpc.enable_retries", 0),
            # A channel of its own, so that it does not inherit another's wait to reconnect.
            ("grpc.use_local_subchannel_pool", 1),
        ]
        if self.name != self.address:
            options.append(("grpc.default_authority", self.name))
        uri = f"dns:///{target}"
        if (tls := _tls(self._credentials)) is not None:
            self.channel = grpc.secure_channel(uri, tls, options)
            return
        if self._metadata and not target.is_loopback:
            warnings.warn(f"the token for {target} travels without TLS", CopulaStreamWarning, stacklevel=3)
        self.channel = grpc.insecure_channel(uri, options)

    @property
    def metadata(self) -> tuple[tuple[str, str], ...]:
        """The headers of a call. A token file that is being replaced, or is a pipe, keeps its last token."""
        if (path := self._credentials.token_file) is not None:
            with suppress(InvalidInputError, OSError):
                if Path(path).is_file():
                    self._metadata = _authorization(self._credentials)
        return self._metadata

    def stub(self, kind: type) -> Any:
        """The stub of a generated class on this channel, which is made only once."""
        if kind not in self._stubs:
            self._stubs[kind] = kind(self.channel)
        return self._stubs[kind]

    def call(self, method: Callable[..., Any], request: Any, *, timeout: float | None = None) -> Any:
        """Make a call with one response."""
        try:
            return method(request, timeout=timeout or self.timeout, metadata=self.metadata)
        except grpc.RpcError as failure:
            raise self.error(failure) from None

    def error(self, failure: grpc.RpcError) -> CopulaStreamError:
        """The error to raise for a call that failed. Streaming calls use this, and `metadata`."""
        return from_status(failure, self.address)

    def close(self) -> None:
        self.channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def transport_options(window_bytes: int = WINDOW_BYTES) -> list[tuple[str, int]]:
    """The settings that clients and servers must share, and the window of each call that this side reads."""
    keepalive_ms = int(KEEPALIVE_SECONDS * 1000)
    return [
        ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
        ("grpc.max_send_message_length", MAX_MESSAGE_BYTES),
        ("grpc.keepalive_time_ms", keepalive_ms),
        ("grpc.keepalive_timeout_ms", keepalive_ms),
        ("grpc.http2.ping_timeout_ms", keepalive_ms),
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.max_pings_without_data", 0),
        # Left to size its own window, gRPC lets a quick producer's whole buffer pile up in the worker.
        # That probe would also have raised the frames from their 16 kB.
        ("grpc.http2.bdp_probe", 0),
        ("grpc.http2.lookahead_bytes", window_bytes),
        ("grpc.http2.max_frame_size", _FRAME_BYTES),
    ]


def read_file(path: FilePath, what: str) -> bytes:
    """The content of a certificate, key or token file. Errors name the file, never its content."""
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InvalidInputError(f"cannot read the {what} {path}: {error.strerror}") from None


def read_pem(path: FilePath, what: str) -> bytes:
    content = read_file(path, what)
    if b"-----BEGIN " not in content:
        raise InvalidInputError(f"the {what} {path} is not in PEM form")
    return content


def _tls(credentials: Credentials) -> grpc.ChannelCredentials | None:
    files = {
        "TLS authority": credentials.tls_ca,
        "TLS key": credentials.tls_key,
        "TLS certificate": credentials.tls_cert,
    }
    contents = [None if path is None else read_pem(path, what) for what, path in files.items()]
    return grpc.ssl_channel_credentials(*contents) if credentials.tls or any(contents) else None


def _authorization(credentials: Credentials) -> tuple[tuple[str, str], ...]:
    token, origin = credentials.token, "the token"
    if credentials.token_file is not None:
        token = read_file(credentials.token_file, "token file").decode("utf-8-sig", "replace").strip()
        origin = f"the content of {credentials.token_file}"
    if token is None:
        return ()
    if not TOKEN_PATTERN.fullmatch(token):
        raise InvalidInputError(f"{origin} must be one word of printable ASCII: the token and nothing else")
    return (("authorization", f"Bearer {token}"),)
