"""A TARGET: a summary file or a server's stream."""

from copulastream import InvalidInputError

SCHEME = "grpc://"


def parse_url(url: str) -> tuple[str, str]:
    """The address and the stream of `grpc://HOST:PORT/STREAM`."""
    address, _, stream = url.removeprefix(SCHEME).partition("/")
    if not url.startswith(SCHEME) or not address or not stream:
        raise InvalidInputError(f"{url!r} does not have the form {SCHEME}HOST:PORT/STREAM")
    return address, stream
