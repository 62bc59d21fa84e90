"""A throwaway certificate authority, and the files that secure a server and its clients."""

import datetime
import ipaddress
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

TOKENS = {role: f"{role}-4f9c1e7ab2d05c38" for role in ("read", "write", "admin")}


@dataclass(frozen=True)
class Secrets:
    """`cert` and `key` serve both ends on loopback. `token_files` has a client's file for each role."""

    ca: Path
    cert: Path
    key: Path
    tokens: Path
    token_files: dict[str, Path]


def make_secrets(folder):
    folder.mkdir(parents=True, exist_ok=True)
    ca_key, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    hosts = [x509.DNSName("localhost"), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]
    contents = {
        "ca.pem": _certificate("authority", ca_key, ca_key, x509.BasicConstraints(ca=True, path_length=0)),
        "cert.pem": _certificate("localhost", key, ca_key, x509.SubjectAlternativeName(hosts)),
        "key.pem": key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        ),
        "tokens": "".join(f"{role} {token}\n" for role, token in TOKENS.items()).encode(),
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    token_files = {role: folder / f"{role}.token" for role in TOKENS}
    for role, path in token_files.items():
        path.write_text(TOKENS[role] + "\n")
    return Secrets(*(folder / name for name in contents), token_files)


def _certificate(subject, key, ca_key, extension):
    def name(text):
        return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])

    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(
        name("authority"), name(subject), key.public_key(), x509.random_serial_number(), now - day, now + day
    )
    signed = builder.add_extension(extension, critical=False).sign(ca_key, hashes.SHA256())
    return signed.public_bytes(serialization.Encoding.PEM)
