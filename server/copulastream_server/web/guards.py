"""What keeps the pages of other sites away from a server, and other sites' content out of its page."""

from urllib.parse import urlsplit

from grpc import StatusCode
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from copulastream_server.web.gateway import Refusal, refusal_response
from copulastream_wire.channel import Address

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
"""Each response has these, unless its route sets its own."""


class Guard:
    """Refuses what a browser sends on behalf of another site, and adds the headers above.

    A token protects a server by itself, since a browser never adds one unasked. Without tokens, any page
    that the operator has open could post to the server, so `Origin` must be the server's own. That page
    could also point its own name at 127.0.0.1 and so become the same origin. A server on loopback
    therefore answers only to the names of loopback.
    """

    def __init__(self, app: ASGIApp, *, has_tokens: bool, on_loopback: bool) -> None:
        self._app, self._has_tokens, self._on_loopback = app, has_tokens, on_loopback

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        app = self._app
        if not self._has_tokens and (objection := self._objection(Headers(scope=scope))):
            app = refusal_response(Request(scope), Refusal(StatusCode.PERMISSION_DENIED, objection))
        await app(scope, receive, send_with_headers)

    def _objection(self, headers: Headers) -> str | None:
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        if self._on_loopback and not _is_loopback(host):
            return f"without tokens, this server answers only as localhost or 127.0.0.1, not as {host!r:.80}"
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return f"without tokens, this server takes no requests from the pages of {origin!r:.80}"
        return None


def _is_loopback(host: str) -> bool:
    try:
        return Address(urlsplit(f"//{host}").hostname or "", 0).is_loopback
    except ValueError:
        return False
