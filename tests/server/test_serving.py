import logging
import queue
import subprocess
import sys
import time
import urllib.error
import urllib.request

import grpc
import pytest
from google.protobuf.wrappers_pb2 import StringValue
from grpc_health.v1 import health_pb2, health_pb2_grpc

from copulastream import errors as library
from copulastream.cancellation import check_cancelled
from copulastream_server.limits import Limits, check_name
from copulastream_server.logs import _Lines
from copulastream_wire import channel
from copulastream_wire import errors as remote
from copulastream_wire.channel import Connection
from tests.support.echo import Echo, echo_server, say, stub
from tests.support.waiting import eventually

ERRORS = {
    each
    for module in (library, remote)
    for each in vars(module).values()
    if isinstance(each, type) and issubclass(each, library.CopulaStreamError)
}


@pytest.fixture
def echo():
    return Echo()


@pytest.fixture
def connection(echo):
    with echo_server(echo) as server, Connection(server.address) as connection:
        yield connection


def is_serving(connection):
    check = health_pb2_grpc.HealthStub(connection.channel).Check
    status = connection.call(check, health_pb2.HealthCheckRequest()).status
    return status == health_pb2.HealthCheckResponse.SERVING


def open_chat(connection):
    lines = queue.SimpleQueue()
    lines.put(StringValue(value="hello"))
    return lines, stub(connection, "Chat")(iter(lines.get, None))


def test_every_error_comes_out_as_the_type_that_went_in(echo, connection):
    for kind in ERRORS:
        echo.error = kind("Zürich, 100%")
        with pytest.raises(kind, match=r"^Zürich, 100%$") as caught:
            say(connection)
        assert type(caught.value) is kind


def test_a_huge_message_keeps_its_type_and_both_ends(echo, connection):
    echo.error = library.InvalidInputError("begin " + "語" * 100_000 + " end")
    with pytest.raises(library.InvalidInputError, match=r"^begin .* end$"):
        say(connection)


def test_a_bug_goes_to_the_log_and_not_to_the_caller(echo, connection, caplog):
    echo.error = KeyError("private detail")
    with pytest.raises(remote.ServerError) as caught:
        say(connection)
    assert "private detail" not in str(caught.value)
    assert "private detail" in caplog.text


def test_bytes_that_are_no_message_are_invalid_input(connection):
    with pytest.raises(library.InvalidInputError, match="not a StringValue"):
        connection.call(connection.channel.unary_unary("/test.Echo/Read"), b"\xff\xff")


def test_messages_may_pass_4_mib_but_not_the_limit(connection):
    assert len(say(connection, text="x" * 6_000_000)) == 6_000_000
    with pytest.raises(library.LimitExceededError):
        say(connection, text="x" * channel.MAX_MESSAGE_BYTES)


def test_a_call_has_a_deadline(echo, connection):
    echo.gate.clear()
    with pytest.raises(remote.UnavailableError, match="did not answer in time"):
        say(connection, "Write", timeout=0.05)
    echo.gate.set()


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_a_second_server_cannot_share_the_port(host):
    with echo_server(listen=f"{host}:0") as first:
        refusal = pytest.raises(library.InvalidInputError, match=f"{first.address}: Address already in use")
        with refusal, echo_server(listen=first.address):
            pass


def test_a_client_finds_a_restarted_server():
    with echo_server() as server:
        connection = Connection(server.address)
        say(connection)
    with connection:
        with pytest.raises(remote.UnavailableError, match=server.address):
            say(connection)
        with echo_server(listen=server.address):
            read = stub(connection, "Read")
            assert read(StringValue(value="hello"), timeout=60, wait_for_ready=True).value == "hello"


def test_open_streams_and_slow_writes_leave_threads_for_reads(echo):
    with echo_server(echo, limits=Limits(open_calls=50)) as server, Connection(server.address) as connection:
        chats = [open_chat(connection) for _ in range(50)]
        assert all(next(answers).value == "hello" for _, answers in chats)
        echo.gate.clear()
        writes = [stub(connection, "Write").future(StringValue()) for _ in range(100)]
        try:
            assert say(connection) == "hello" and is_serving(connection)
            chats.append(open_chat(connection))
            with pytest.raises(grpc.RpcError, match="open_calls"):
                next(chats[-1][1])
        finally:
            echo.gate.set()
            for lines, _ in chats:
                lines.put(None)
        assert [write.exception() for write in writes] == [None] * 100


def spin(request, context):
    """Work that ends only by being cancelled."""
    while True:
        check_cancelled()
        time.sleep(0.005)


@pytest.mark.parametrize("ending", ["the caller leaves", "the deadline passes"])
def test_reads_that_nobody_waits_for_stop_and_never_hold_up_an_operator(echo, ending):
    begun = []
    echo.Read = lambda request, context: request if request.value else spin(begun.append(1), context)
    with echo_server(echo) as server, Connection(server.address) as connection:
        timeout = 1 if ending == "the deadline passes" else None
        reads = [stub(connection, "Read").future(StringValue(), timeout=timeout) for _ in range(50)]
        if timeout is None:
            eventually(lambda: len(begun) >= 32)
            assert say(connection, "Admin") == "hello" and is_serving(connection)
            assert all([read.cancel() for read in reads])  # noqa: C419
        assert say(connection) == "hello"


def test_a_write_is_not_cancelled_with_its_caller(echo):
    steps = []

    def write(request, context):
        steps.append("begun")
        eventually(lambda: not context.is_active())
        check_cancelled()
        steps.append("done")
        return request

    echo.Write = write
    with echo_server(echo) as server, Connection(server.address) as connection:
        call = stub(connection, "Write").future(StringValue())
        eventually(lambda: steps)
        call.cancel()
    assert steps == ["begun", "done"]


def test_a_server_that_cannot_stop_cleanly_still_ends():
    code = """
import contextlib, re
from copulastream_server import serving
@contextlib.contextmanager
def stuck():
    yield serving.Running("127.0.0.1:1", None, None)
    re.fullmatch("(a+)+b", "a" * 99)
serving.STOP_SECONDS = 0.3
serving.run_until_signal(stuck())
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as process:
        try:
            assert process.stdout.readline().startswith("listening on")
            process.terminate()
            assert process.wait(60) == 1 and "in stuck" in process.stderr.read()
        finally:
            process.kill()


@pytest.mark.slow
def test_a_stream_survives_several_idle_keepalive_periods(monkeypatch):
    monkeypatch.setattr(channel, "KEEPALIVE_SECONDS", 1.0)
    with echo_server() as server, Connection(server.address) as connection:
        lines, answers = open_chat(connection)
        next(answers)
        time.sleep(4.5)  # By default, a gRPC server hangs up at the third ping.
        lines.put(StringValue(value="again"))
        lines.put(None)
        assert [answer.value for answer in answers] == ["again"]


def test_health_and_the_probe_follow_the_truth():
    faults = []
    serving = echo_server(healthy=lambda: not faults, probe="127.0.0.1:0")
    with serving as server, Connection(server.address) as connection:
        get = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
        assert is_serving(connection) and get(server.probe_url).status == 200
        faults.append("disk")
        eventually(lambda: not is_serving(connection))
        with pytest.raises(urllib.error.HTTPError, match="503"):
            get(server.probe_url)
        faults.clear()
        eventually(lambda: is_serving(connection))


def test_limits_name_the_option_that_moves_them():
    limits = Limits.parse(["streams=2"])
    limits.check("streams", 2)
    with pytest.raises(library.LimitExceededError, match=r"3 streams .* 2 \(--limit streams=N\)"):
        limits.check("streams", 3)


@pytest.mark.parametrize("setting", ["streams", "streams=0", "streams=-1", "streams=1e3", "stream=1"])
def test_a_wrong_limit_is_refused(setting):
    with pytest.raises(library.InvalidInputError, match="one of streams, cells"):
        Limits.parse([setting])


@pytest.mark.parametrize("name", ["", "a b", "a/b", "..", "-a", "a\n", "é", "a" * 201])
def test_a_wrong_name_is_refused(name):
    with pytest.raises(library.InvalidInputError, match="stream name"):
        check_name(name, "stream")


def test_text_from_a_client_stays_on_its_line_of_the_log():
    record = logging.makeLogRecord({"msg": "refused %s", "args": ("a\nERROR \x1b[2J",)})
    assert _Lines().format(record) == r"refused a\x0aERROR \x1b[2J"
