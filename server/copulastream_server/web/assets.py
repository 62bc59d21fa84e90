"""The page's files, and the chart library from the plotly package. They hold no data, so need no token."""

import base64
import gzip
import hashlib
import re
from functools import cache
from importlib.metadata import distribution
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

_CHARTS = "plotly.min.js"
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
"""Stated here, since on some systems `mimetypes` gives JavaScript a type that browsers refuse to run."""


class _Asset(NamedTuple):
    content: bytes
    tag: str


def page_routes() -> list[Route]:
    def index(request: Request) -> Response:
        return _serve(request, "index.html", {"Content-Security-Policy": _policy()})

    def asset(request: Request) -> Response:
        if (name := request.path_params["name"]) not in _names():
            raise HTTPException(404)
        return _serve(request, name, {})

    return [Route("/", index), Route("/page/{name}", asset)]


def _serve(request: Request, name: str, headers: dict[str, str]) -> Response:
    content, tag = _load(name)
    headers |= {"ETag": tag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
    if request.headers.get("if-none-match") == tag:
        return Response(None, 304, headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        content, headers["Content-Encoding"] = _packed(name), "gzip"
    return Response(content, 200, headers, _TYPES[name.rpartition(".")[2]])


@cache
def _names() -> frozenset[str]:
    own = (each.name for each in (files(__package__) / "page").iterdir())
    return frozenset([_CHARTS, *(name for name in own if name.endswith((".css", ".js", ".svg")))])


@cache
def _load(name: str) -> _Asset:
    if name == _CHARTS:
        content = Path(str(distribution("plotly").locate_file(f"plotly/package_data/{name}"))).read_bytes()
    else:
        content = (files(__package__) / "page" / name).read_bytes()
    return _Asset(content, f'W/"{hashlib.sha256(content).hexdigest()[:32]}"')


@cache
def _packed(name: str) -> bytes:
    return gzip.compress(_load(name).content, 1)


@cache
def _policy() -> str:
    """The page's Content-Security-Policy: only this server's files, and nothing inline.

    The one exception is the style elements that plotly.js adds, each allowed by its digest. One is empty,
    and is filled through the style sheet's methods. Any other stands in the script as a literal.
    """
    styles = [b"", *re.findall(rb"\.textContent=`(\.[^`]*)`", _load(_CHARTS).content)]
    digests = (base64.b64encode(hashlib.sha256(each).digest()).decode() for each in styles)
    return "; ".join(
        [
            "default-src 'none'",
            "script-src 'self'",
            " ".join(["style-src 'self'", *(f"'sha256-{each}'" for each in digests)]),
            "img-src 'self' data:",  # A heat map is drawn as an image.
            "connect-src 'self'",
            "base-uri 'none'",
            "form-action 'none'",
            "frame-ancestors 'none'",
        ]
    )
