"""The OpenAPI description. Its schemas are read off the protobuf messages, so they cannot fall behind."""

from collections.abc import Collection
from typing import Any

from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.descriptor_pb2 import DescriptorProto

from copulastream import __version__
from copulastream_server.web.gateway import HTTP_STATUS
from copulastream_server.web.parameters import PARAMETERS
from copulastream_server.web.queries import ASK, FETCH, GROUPS, STATUS
from copulastream_server.web.rows import FORMATS, ROWS_PATH

Json = dict[str, Any]

_TEXT, _COUNT, _TRUTH = ({"type": name} for name in ("string", "integer", "boolean"))
_LONG = {"type": ["string", "integer"], "format": "int64", "description": "Responses write it as a string."}
_FLOAT = {"oneOf": [{"type": "number"}, {"enum": ["NaN", "Infinity", "-Infinity"]}]}
_SCALARS: dict[int, Json] = {
    FieldDescriptor.CPPTYPE_STRING: _TEXT,
    FieldDescriptor.CPPTYPE_BOOL: _TRUTH,
    FieldDescriptor.CPPTYPE_INT32: _COUNT,
    FieldDescriptor.CPPTYPE_UINT32: _COUNT,
    FieldDescriptor.CPPTYPE_INT64: _LONG,
    FieldDescriptor.CPPTYPE_UINT64: _LONG,
    FieldDescriptor.CPPTYPE_DOUBLE: _FLOAT,
    FieldDescriptor.CPPTYPE_FLOAT: _FLOAT,
}


def describe(paths: Collection[str]) -> Json:
    """The description of those routes that a server has."""
    schemas = _Schemas()
    known = {
        "/v1/ask": lambda: _ask(schemas),
        "/v1/groups": lambda: _groups(schemas),
        "/v1/fetch": lambda: _fetch(schemas),
        "/v1/status": lambda: _status(schemas),
        "/v1/streams": lambda: _streams(schemas),
        ROWS_PATH: _rows,
    }
    described = {path: make() for path, make in known.items() if path in paths}
    error = _object(code={"enum": [code.name for code in HTTP_STATUS]}, message=_TEXT)
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "copulastream",
            "version": __version__,
            "description": "Messages are in protobuf's JSON form. The protos have a comment on each field.",
        },
        "paths": described,
        "components": {
            "schemas": schemas.found | {"Error": _object(error=error)},
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
        "security": [{"token": []}, {}],
    }


class _Schemas:
    """Collects a schema for each message that is referred to."""

    def __init__(self) -> None:
        self.found: dict[str, Json] = {}

    def of(self, message: Descriptor) -> Json:
        if message.full_name == "google.protobuf.Timestamp":
            return {"type": "string", "format": "date-time"}
        if (name := message.full_name.removeprefix("copulastream.v1.")) not in self.found:
            # It is listed before it is filled, since a message may hold others of its own kind.
            schema = self.found.setdefault(name, {})
            message.CopyToProto(source := DescriptorProto())
            lists = {each.name for each in source.field if each.label == each.LABEL_REPEATED}
            schema |= _object(**{f.json_name: self._field(f, f.name in lists) for f in message.fields})
            choices = [each.fields for each in message.oneofs if len(each.fields) > 1]
            if choices:
                listed = (", ".join(field.json_name for field in fields) for fields in choices)
                schema["description"] = " ".join(f"At most one of: {each}." for each in listed)
        return {"$ref": f"#/components/schemas/{name}"}

    def _field(self, field: FieldDescriptor, is_list: bool = False) -> Json:
        if (inner := field.message_type) and inner.GetOptions().map_entry:
            return {"type": "object", "additionalProperties": self._field(inner.fields_by_name["value"])}
        if is_list:
            return {"type": "array", "items": self._field(field)}
        if field.enum_type:
            return {"enum": list(field.enum_type.values_by_name)}
        return self.of(inner) if inner else _SCALARS[field.cpp_type]


def _ask(schemas: _Schemas) -> Json:
    summary = "Answer any questions from one state of a stream. Needs the read role."
    operation = _operation("ask", summary, _json(schemas.of(ASK.output_type)))
    example = {"target": {"stream": "flights"}, "questions": [{"kendallTau": {}}]}
    content = {"application/json": {"schema": schemas.of(ASK.input_type), "example": example}}
    return {"post": operation | {"requestBody": {"required": True, "content": content}}}


def _groups(schemas: _Schemas) -> Json:
    summary = "The values of labels, or the windows, among the selected cells. Needs the read role."
    operation = _operation("groups", summary, _json(schemas.of(GROUPS.output_type)))
    content = _json(schemas.of(GROUPS.input_type))
    return {"post": operation | {"requestBody": {"required": True, "content": content}}}


def _fetch(schemas: _Schemas) -> Json:
    summary = "The selected cells as a summary file. Needs the read role."
    operation = _operation("fetch", summary, {"application/octet-stream": {}})
    complete = {"description": "false if rows are known to be missing.", "schema": _TRUTH}
    operation["responses"]["200"]["headers"] = {"Copulastream-Complete": complete}
    content = _json(schemas.of(FETCH.input_type))
    return {"post": operation | {"requestBody": {"required": True, "content": content}}}


def _status(schemas: _Schemas) -> Json:
    summary = "The aggregator's streams, senders and faults. Needs the read role."
    operation = _operation("status", summary, _json(schemas.of(STATUS.output_type)))
    return {"get": operation | {"parameters": [_parameter("stream", "query", "Only this stream.")]}}


def _streams(schemas: _Schemas) -> Json:
    stream: Any = STATUS.output_type.fields_by_name["streams"].message_type
    listed = _object(streams={"type": "array", "items": schemas.of(stream)})
    operation = _operation("streams", "The aggregator's streams. Needs the read role.", _json(listed))
    return {"get": operation | {"parameters": [_parameter("stream", "query", "Only this stream.")]}}


def _rows() -> Json:
    receipt = _object(
        stream=_TEXT,
        rows=_COUNT,
        expiredRows=_COUNT,
        repeat=_TRUTH,
        missing={"type": "object", "additionalProperties": _COUNT},
        badRows=_COUNT,
        firstBadRow={"type": ["string", "null"]},
        detected=_TEXT,
        flush=_object(visible=_TRUTH, problem=_TEXT, refused=_TRUTH),
    )
    summary = "Add rows, all or none, and return when they are on the worker's disk. Needs the write role."
    parameters = [
        _parameter("stream", "path", "The name of the stream.") | {"required": True},
        _parameter("Idempotency-Key", "header", "With it, a repeat at the same worker counts nothing."),
        _parameter("Batch-Number", "header", "1, 2, 3, ... under one lasting key.", "integer"),
        *(_parameter(name, "query", each.meaning, each.json_type) for name, each in PARAMETERS.items()),
    ]
    body = {"required": True, "content": {kind: {} for kind in FORMATS}}
    operation = _operation("addRows", summary, _json(receipt))
    return {"post": operation | {"parameters": parameters, "requestBody": body}}


def _operation(name: str, summary: str, content: Json) -> Json:
    refused = {"description": "A refusal.", "content": _json({"$ref": "#/components/schemas/Error"})}
    responses = {"200": {"description": "Done.", "content": content}, "default": refused}
    return {"operationId": name, "summary": summary, "responses": responses}


def _parameter(name: str, place: str, meaning: str, json_type: str = "string") -> Json:
    return {"name": name, "in": place, "description": meaning, "schema": {"type": json_type}}


def _json(schema: Json) -> Json:
    return {"application/json": {"schema": schema}}


def _object(**properties: Json) -> Json:
    return {"type": "object", "properties": properties}
