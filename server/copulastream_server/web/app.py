"""The application: the routes that a server's services allow, and errors as JSON."""

from functools import cache, partial
from typing import Any

from grpc import StatusCode
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from copulastream.errors import CopulaStreamError
from copulastream_server.pages import Page
from copulastream_server.web.assets import page_routes
from copulastream_server.web.gateway import Gateway, Refusal, refusal_response
from copulastream_server.web.openapi import describe
from copulastream_server.web.queries import ASK, query_routes
from copulastream_server.web.rows import SEND, rows_route


def application(gateway: Gateway, metrics: Page | None) -> Starlette:
    routes: list[Route] = []
    if gateway.offers(ASK):
        routes += [*query_routes(gateway), *page_routes()]
    if gateway.offers(SEND):
        routes.append(rows_route(gateway))
    if metrics is not None:
        routes.append(Route("/metrics", partial(_scrape, metrics)))
    description = cache(lambda: describe({route.path for route in routes}))
    routes.append(Route("/openapi.json", lambda _: JSONResponse(description())))

    def no_such_route(request: Request, error: Any) -> Response:
        listed = ", ".join(
            f"{'POST' if 'POST' in (route.methods or ()) else 'GET'} {route.path}"
            for route in routes
            if not route.path.startswith("/page/")
        )
        message = f"there is no {request.method} {request.scope['path']:.200} here; this server has {listed}"
        response = refusal_response(request, Refusal(StatusCode.NOT_FOUND, message, error.status_code))
        response.headers.update(error.headers or {})
        return response

    def failed(request: Request, _: Exception) -> Response:
        message = "the request failed inside the server, whose log has the cause"
        return refusal_response(request, Refusal(StatusCode.INTERNAL, message))

    handlers: dict[Any, Any] = {
        Refusal: refusal_response,
        CopulaStreamError: refusal_response,
        HTTPException: no_such_route,
        ClientDisconnect: lambda *_: Response(None, 400),
        Exception: failed,
    }
    return Starlette(routes=routes, exception_handlers=handlers)


def _scrape(metrics: Page, request: Request) -> Response:
    headers: Any = request.headers
    status, body, content_type = metrics(headers)
    return Response(body, status, {"Content-Type": content_type})
