"""A tiny service, for testing what both servers share without either of them."""

import threading
from contextlib import contextmanager

from google.protobuf import descriptor_pb2, descriptor_pool
from google.protobuf.wrappers_pb2 import StringValue

from copulastream_server.calls import Service
from copulastream_server.security import Role
from copulastream_server.serving import ServerSettings, serve

ROLES = {"Read": Role.READ, "Write": Role.WRITE, "Admin": Role.ADMIN, "Chat": Role.WRITE}


def _descriptor():
    file = descriptor_pb2.FileDescriptorProto(
        name="echo.proto", package="test", dependency=["google/protobuf/wrappers.proto"], syntax="proto3"
    )
    service, text = file.service.add(name="Echo"), ".google.protobuf.StringValue"
    for name in ROLES:
        many = name == "Chat"
        service.method.add(
            name=name, input_type=text, output_type=text, client_streaming=many, server_streaming=many
        )
    return descriptor_pool.Default().AddSerializedFile(file.SerializeToString()).services_by_name["Echo"]


DESCRIPTOR = _descriptor()


class Echo:
    """Answers with the request, or raises `error`. Writes wait while `gate` is closed."""

    def __init__(self):
        self.error = None
        self.gate = threading.Event()
        self.gate.set()

    def Read(self, request, context):
        if self.error is not None:
            raise self.error
        return request

    Admin = Read

    def Write(self, request, context):
        self.gate.wait()
        return request

    def Chat(self, requests, context):
        yield from requests


@contextmanager
def echo_server(echo=None, healthy=lambda: True, **settings):
    service = Service(DESCRIPTOR, echo or Echo(), ROLES)
    with serve(ServerSettings(**settings), [service], healthy=healthy) as running:
        yield running


def stub(connection, name):
    make = connection.channel.stream_stream if name == "Chat" else connection.channel.unary_unary
    return make(f"/test.Echo/{name}", StringValue.SerializeToString, StringValue.FromString)


def say(connection, name="Read", text="hello", **options):
    return connection.call(stub(connection, name), StringValue(value=text), **options).value
