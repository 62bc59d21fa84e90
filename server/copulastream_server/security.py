"""Who may call a server: TLS, bearer tokens and their roles."""

import enum
import hashlib
import hmac
import logging
import ssl
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import grpc

from copulastream.errors import InvalidInputError
from copulastream_wire.channel import TOKEN_PATTERN, Address, read_file, read_pem
from copulastream_wire.errors import AuthenticationError, PermissionDeniedError

log = logging.getLogger(__name__)

MIN_TOKEN_LENGTH = 16


class Role(enum.Enum):
    """What a call needs. Writing does not include reading, and admin includes both."""

    READ = "read"
    WRITE = "write"
    ADMIN = "admin"
    ANY = "any"


@dataclass(frozen=True, kw_only=True)
class Security:
    """A server's certificate, the authority of its clients' certificates, and its file of tokens."""

    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_client_ca: Path | None = None
    tokens: Path | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        if (self.tls_cert is None) != (self.tls_key is None):
            raise InvalidInputError("--tls-cert and --tls-key go together; give both or neither")
        if self.tls_client_ca is not None and self.tls_cert is None:
            raise InvalidInputError("--tls-client-ca needs --tls-cert and --tls-key")

    def check_exposure(self, address: Address) -> None:
        """Refuse to offer an unprotected server to other machines, unless told to."""
        missing = []
        if self.tls_cert is None:
            missing.append("TLS (--tls-cert, --tls-key)")
        if self.tokens is None and self.tls_client_ca is None:
            missing.append("credentials (--tokens or --tls-client-ca)")
        if address.is_loopback or not missing:
            return
        exposure = f"{address} is beyond loopback and lacks {' and '.join(missing)}"
        if not self.insecure:
            raise InvalidInputError(f"refusing to listen: {exposure}; add that, or pass --insecure")
        log.warning("%s", exposure)

    def ssl_context(self) -> ssl.SSLContext | None:
        """The TLS settings for Python's sockets. Making them also proves that the files fit together."""
        if self.tls_cert is None or self.tls_key is None:
            return None
        read_pem(self.tls_cert, "TLS certificate")
        read_pem(self.tls_key, "TLS key")
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(self.tls_cert, self.tls_key, password="")
        except ssl.SSLError:
            raise InvalidInputError(
                f"{self.tls_key} is not the unencrypted key of a certificate in {self.tls_cert}"
            ) from None
        if self.tls_client_ca is not None:
            authority = read_pem(self.tls_client_ca, "TLS client authority")
            try:
                context.load_verify_locations(cadata=authority.decode("ascii", "ignore"))
            except ssl.SSLError:
                raise InvalidInputError(f"{self.tls_client_ca} holds no certificate") from None
            context.verify_mode = ssl.CERT_REQUIRED
        return context

    def grpc_credentials(self) -> grpc.ServerCredentials | None:
        if self.tls_cert is None or self.tls_key is None:
            return None
        self.ssl_context()
        identity = read_pem(self.tls_key, "TLS key"), read_pem(self.tls_cert, "TLS certificate")
        if self.tls_client_ca is None:
            return grpc.ssl_server_credentials([identity])
        authority = read_pem(self.tls_client_ca, "TLS client authority")
        return grpc.ssl_server_credentials([identity], authority, require_client_auth=True)


class Tokens:
    """The tokens of a file whose lines are `ROLE[,ROLE] TOKEN`. Only their digests are kept."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._refreshing = threading.Lock()
        content = read_file(path, "tokens file")
        self._file_digest = _digest(content)
        self._grants = self._parse(content)

    def refresh(self) -> None:
        """Take up changes to the file. One that cannot be used leaves the tokens as they were."""
        with self._refreshing:
            try:
                # A pipe can be read only once.
                content = None if self._path.is_fifo() else self._path.read_bytes()
            except OSError:
                content = b""
            if content is None or (digest := _digest(content)) == self._file_digest:
                return
            self._file_digest = digest
            try:
                self._grants = self._parse(content)
                log.info("read %d tokens from %s", len(self._grants), self._path)
            except InvalidInputError as error:
                log.error("keeping the earlier tokens: %s", error)

    def check(self, metadata: Iterable[tuple[str, str | bytes]], needed: Role) -> None:
        """Raise unless the call's authorization header holds a token with the role `needed`."""
        header = next((value for key, value in metadata if key == "authorization"), "")
        scheme, _, token = str(header).partition(" ")
        if scheme.lower() != "bearer":
            raise AuthenticationError("this server needs a bearer token (--token-file)")
        offered = _digest(token.strip().encode(errors="replace"))
        if not (matches := self._roles_of(offered)):
            self.refresh()  # The token may have been added a moment ago.
            matches = self._roles_of(offered)
        if not matches:
            raise AuthenticationError("this server does not know the token")
        if not any(needed in roles for roles in matches):
            raise PermissionDeniedError(f"this call needs a token with the {needed.value} role")

    def _roles_of(self, offered: bytes) -> list[frozenset[Role]]:
        # Digests have one length and all are compared, so the time taken tells nothing of any token.
        return [roles for digest, roles in self._grants if hmac.compare_digest(digest, offered)]

    def _parse(self, content: bytes) -> list[tuple[bytes, frozenset[Role]]]:
        grants = []
        for number, line in enumerate(content.decode("utf-8-sig", "replace").splitlines(), start=1):
            words = line.split()
            if not words or words[0].startswith("#"):
                continue
            # No message quotes the line, since a token may stand anywhere in a wrong one.
            where = f"{self._path}, line {number}"
            names = set(words[0].split(","))
            if len(words) != 2 or not names <= {"read", "write", "admin"}:
                raise InvalidInputError(f"{where}: expected read, write, read,write or admin, then a token")
            if len(words[1]) < MIN_TOKEN_LENGTH or not TOKEN_PATTERN.fullmatch(words[1]):
                raise InvalidInputError(
                    f"{where}: a token has {MIN_TOKEN_LENGTH} or more printable ASCII characters"
                )
            roles = Role if "admin" in names else (Role.ANY, *map(Role, names))
            grants.append((_digest(words[1].encode()), frozenset(roles)))
        if not grants:
            raise InvalidInputError(f"{self._path} holds no tokens")
        return grants


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()
