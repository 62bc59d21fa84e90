"""The route of a worker. The rows of one request are one batch, which counts whole or not at all."""

import re
import zlib
from dataclasses import replace
from typing import Any

from grpc import StatusCode
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from copulastream.codec.table import decode_spec, encode_spec
from copulastream.errors import InvalidInputError
from copulastream.v1 import worker_pb2 as pb
from copulastream_server.limits import check_name
from copulastream_server.security import Role
from copulastream_server.web.gateway import Gateway, Refusal
from copulastream_server.web.parameters import OF_THE_BODY, read_parameters, stated_spec
from copulastream_wire.channel import MAX_MESSAGE_BYTES

RESUME, SEND = (
    pb.DESCRIPTOR.services_by_name["WorkerService"].methods_by_name[name] for name in ("Resume", "Send")
)
ROWS_PATH = "/v1/streams/{stream}/rows"
FORMATS = {
    "text/csv": "csv",
    "text/tab-separated-values": "csv",
    "application/jsonl": "jsonl",
    "application/x-ndjson": "jsonl",
    "application/x-jsonlines": "jsonl",
    "application/json": "json",
    "application/vnd.apache.arrow.stream": "arrow",
    "application/vnd.apache.arrow.file": "arrow",
    "application/vnd.apache.parquet": "parquet",
}
"""The reader's format for each content type."""

_KEY = re.compile(r"[!-~]{1,200}")


def rows_route(gateway: Gateway) -> Route:
    async def add_rows(request: Request) -> Response:
        gateway.admit(request, Role.WRITE)
        stream = check_name(request.path_params["stream"], "stream")
        parameters = read_parameters(request.query_params.multi_items())
        spec, sequence = stated_spec(parameters), _sequence(request.headers)
        options = _content(request.headers) | {k: v for k, v in parameters.items() if k in OF_THE_BODY}
        body = await gateway.body(request, MAX_MESSAGE_BYTES, "send the rows in several requests")

        # This also lets the worker hear of a drop first, which would otherwise delete the new rows.
        resume = pb.ResumeRequest(stream=stream, producer=sequence.producer if sequence else "http")
        if spec is None:
            resume.wants_spec = True
        else:
            resume.spec.CopyFrom(encode_spec(spec))
        (standing,) = await gateway.call(request, RESUME, resume)
        if spec is None:
            if not standing.HasField("spec"):
                message = f"there is no stream {stream!r} yet; to make it, add ?columns=A,B to the URL"
                raise Refusal(StatusCode.NOT_FOUND, message)
            spec = decode_spec(standing.spec)
            spec = replace(spec, time=parameters.get("time", spec.time))

        def prepare() -> tuple[pb.SendRequest, dict[str, Any]]:
            # Late, since the readers take a while to load, and an aggregator has no use for them.
            from copulastream_server.web.bodies import read_rows_in_any_form, unpacked

            content = unpacked(body, request.headers.get("content-encoding", ""))
            form, rows, account = read_rows_in_any_form(content, spec, options, parameters.get("weights"))
            if sequence is not None:
                sequence.worker_id, sequence.checksum = standing.worker_id, zlib.crc32(content)
            send = pb.SendRequest(stream=stream, spec=encode_spec(form), rows=rows, sequence=sequence)
            send.flush = parameters.get("flush", False)
            return send, account

        send, account = await run_in_threadpool(prepare)
        (sent,) = await gateway.call(request, SEND, send)
        reply = {
            "stream": stream,
            "rows": sent.rows,
            "expiredRows": sent.expired_rows,
            "repeat": not (sent.rows or sent.expired_rows),
            **account,
        }
        if send.flush:
            reply["flush"] = {name: getattr(sent.flush, name) for name in ("visible", "problem", "refused")}
        return JSONResponse(reply)

    return Route(ROWS_PATH, add_rows, methods=["POST"])


def _content(headers: Headers) -> dict[str, Any]:
    """What the content type tells the reader."""
    stated = headers.get("content-type", "")
    if (kind := stated.partition(";")[0].strip().lower()) not in FORMATS:
        message = (
            f"rows come as {', '.join(FORMATS)}, not as {kind or 'no type'!r:.60};"
            " with curl, use -H 'Content-Type: text/csv' --data-binary @FILE"
        )
        raise Refusal(StatusCode.INVALID_ARGUMENT, message, 415)
    charset = re.search(r';\s*charset="?([\w.:-]+)', stated, re.IGNORECASE)
    return {"format": FORMATS[kind], "encoding": charset and charset[1]}


def _sequence(headers: Headers) -> pb.Sequence | None:
    """The batch's place, if the request may be repeated. A key is a producer, with one batch by default."""
    key, number = headers.get("idempotency-key"), headers.get("batch-number", "1")
    if key is None:
        if "batch-number" in headers:
            raise InvalidInputError("Batch-Number goes with an Idempotency-Key that names the sender")
        return None
    if not _KEY.fullmatch(key := key.strip('"')):
        raise InvalidInputError("an Idempotency-Key has 1 to 200 printable ASCII characters, and no space")
    if not re.fullmatch(r"[1-9][0-9]{0,17}", number):
        raise InvalidInputError(f"Batch-Number counts from 1, unlike {number!r:.40}")
    return pb.Sequence(producer=f"http:{key}", number=int(number))
