"""The routes of an aggregator. Requests and responses are the gRPC messages in protobuf's JSON form."""

import json
from typing import Any, TypeVar

from google.protobuf import json_format
from google.protobuf.message import Message
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from copulastream.codec.table import FORMAT_VERSION
from copulastream.errors import InvalidInputError
from copulastream.v1 import aggregator_pb2, query_pb2
from copulastream_server.security import Role
from copulastream_server.web.gateway import Gateway

M = TypeVar("M", bound=Message)

_QUERIES = query_pb2.DESCRIPTOR.services_by_name["QueryService"].methods_by_name
ASK, GROUPS, FETCH = _QUERIES["Ask"], _QUERIES["ListGroups"], _QUERIES["Fetch"]
STATUS = aggregator_pb2.DESCRIPTOR.services_by_name["AggregatorService"].methods_by_name["Status"]

MOST_JSON_BYTES = 8 * 2**20
"""Less than a gRPC message may have, since JSON is parsed far more slowly, and before any other limit."""


def query_routes(gateway: Gateway) -> list[Route]:
    async def message_in(request: Request, message: M) -> M:
        gateway.admit(request, Role.READ)
        body = await gateway.body(request, MOST_JSON_BYTES, "ask for less, or use gRPC")
        return await run_in_threadpool(_parse, body, message)

    async def status_for(request: Request) -> aggregator_pb2.StatusResponse:
        gateway.admit(request, Role.READ)
        if unknown := request.query_params.keys() - {"stream"}:
            raise InvalidInputError(f"the only parameter here is stream, not {min(unknown)!r:.60}")
        asked = aggregator_pb2.StatusRequest(stream=request.query_params.get("stream", ""))
        return (await gateway.call(request, STATUS, asked))[0]

    async def ask(request: Request) -> Response:
        (response,) = await gateway.call(request, ASK, await message_in(request, query_pb2.AskRequest()))
        return await run_in_threadpool(lambda: JSONResponse(_as_json(response)))

    async def groups(request: Request) -> Response:
        asked = await message_in(request, query_pb2.ListGroupsRequest())
        (response,) = await gateway.call(request, GROUPS, asked)
        return await run_in_threadpool(lambda: JSONResponse(_as_json(response)))

    async def fetch(request: Request) -> Response:
        asked = await message_in(request, query_pb2.FetchRequest())
        asked.format_version = asked.format_version or FORMAT_VERSION
        pieces = await gateway.call(request, FETCH, asked)
        headers = {"Copulastream-Complete": "false" if pieces[0].coverage.incomplete else "true"}
        return Response(b"".join(each.data for each in pieces), 200, headers, "application/octet-stream")

    async def status(request: Request) -> Response:
        response = await status_for(request)
        return await run_in_threadpool(lambda: JSONResponse(_as_json(response)))

    async def streams(request: Request) -> Response:
        listed = (await status_for(request)).streams
        return await run_in_threadpool(lambda: JSONResponse({"streams": list(map(_as_json, listed))}))

    return [
        Route("/v1/ask", ask, methods=["POST"]),
        Route("/v1/groups", groups, methods=["POST"]),
        Route("/v1/fetch", fetch, methods=["POST"]),
        Route("/v1/status", status),
        Route("/v1/streams", streams),
    ]


def _parse(body: bytes, message: M) -> M:
    name = message.DESCRIPTOR.name
    try:
        text = body.decode(json.detect_encoding(body))
        if not text.lstrip().startswith("{"):
            raise InvalidInputError(f"the body must be a JSON object, with the fields of {name}")
        return json_format.Parse(text, message)
    except (json_format.ParseError, UnicodeError, RecursionError) as error:
        raise InvalidInputError(f"the body is no {name} in JSON: {' '.join(str(error).split())}") from None


def _as_json(message: Message) -> dict[str, Any]:
    """Zeros, false and empty lists are written out, which spares every reader a default."""
    return json_format.MessageToDict(message, always_print_fields_with_no_presence=True)
