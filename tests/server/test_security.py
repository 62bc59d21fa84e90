import logging
import ssl
import urllib.error
import urllib.request
from contextlib import suppress

import grpc
import pytest
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

from copulastream import InvalidInputError
from copulastream.v1 import aggregator_pb2, query_pb2, worker_pb2
from copulastream_server.aggregator.run import run_aggregator
from copulastream_server.security import Security, Tokens
from copulastream_server.serving import ServerSettings
from copulastream_server.worker.run import run_worker
from copulastream_wire.channel import Address, Connection, Credentials
from copulastream_wire.errors import AuthenticationError, PermissionDeniedError, UnavailableError
from tests.support.certificates import TOKENS, make_secrets
from tests.support.echo import echo_server, say, stub
from tests.support.waiting import eventually


@pytest.fixture(scope="module")
def secrets(tmp_path_factory):
    return make_secrets(tmp_path_factory.mktemp("secrets"))


@pytest.fixture(scope="module")
def server(secrets):
    security = Security(tls_cert=secrets.cert, tls_key=secrets.key, tokens=secrets.tokens)
    with echo_server(security=security, metrics="127.0.0.1:0") as running:
        yield running


def call(server, method="Read", **credentials):
    with Connection(server.address, Credentials(**credentials)) as connection:
        return say(connection, method)


@pytest.mark.parametrize("role", TOKENS)
@pytest.mark.parametrize("method", ["Read", "Write", "Admin"])
def test_a_token_opens_the_calls_of_its_role_and_admin_opens_all(server, secrets, role, method):
    credentials = {"tls_ca": secrets.ca, "token_file": secrets.token_files[role]}
    if role in (method.lower(), "admin"):
        assert call(server, method, **credentials) == "hello"
    else:
        with pytest.raises(PermissionDeniedError, match=f"the {method.lower()} role"):
            call(server, method, **credentials)


@pytest.mark.parametrize("token", [None, "wrong", TOKENS["read"][:-1], TOKENS["read"] + "0"])
def test_a_missing_or_wrong_token_is_refused_and_never_logged(server, secrets, token, caplog):
    caplog.set_level(logging.DEBUG)
    with pytest.raises(AuthenticationError) as caught:
        call(server, tls_ca=secrets.ca, token=token)
    assert TOKENS["read"][:-1] not in caplog.text + str(caught.value) + repr(Credentials(token=token))


def test_streams_and_reflection_need_a_token_too(server, secrets):
    with Connection(server.address, Credentials(tls_ca=secrets.ca, token=TOKENS["read"])) as connection:
        reflect = reflection_pb2_grpc.ServerReflectionStub(connection.channel).ServerReflectionInfo
        ask = [reflection_pb2.ServerReflectionRequest(list_services="")]
        for method in (stub(connection, "Chat"), reflect):
            with pytest.raises(grpc.RpcError, match="UNAUTHENTICATED"):
                next(method(iter([])))
        assert "test.Echo" in str(list(reflect(iter(ask), metadata=connection.metadata)))


def test_plain_text_and_a_strange_authority_do_not_connect(server, tmp_path):
    for settings in ({}, {"tls_ca": make_secrets(tmp_path).ca}):
        with pytest.raises(UnavailableError, match="TLS"):
            call(server, token=TOKENS["read"], **settings)


def test_mutual_tls_takes_only_certificates_of_its_authority(secrets, tmp_path):
    strange = make_secrets(tmp_path)
    security = Security(tls_cert=secrets.cert, tls_key=secrets.key, tls_client_ca=secrets.ca)
    with echo_server(security=security) as server:
        assert call(server, tls_ca=secrets.ca, tls_cert=secrets.cert, tls_key=secrets.key) == "hello"
        for identity in ({}, {"tls_cert": strange.cert, "tls_key": strange.key}):
            with pytest.raises(UnavailableError):
                call(server, tls_ca=secrets.ca, **identity)


def test_metrics_are_behind_the_same_tls_and_tokens(server, secrets):
    tls = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=secrets.ca))
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), tls)

    def scrape(token):
        request = urllib.request.Request(server.metrics_url, headers={"Authorization": f"Bearer {token}"})
        return opener.open(request).read()

    assert b"copulastream_healthy 1" in scrape(TOKENS["read"])
    for token, status in (("wrong", "401"), (TOKENS["write"], "403")):
        with pytest.raises(urllib.error.HTTPError, match=status):
            scrape(token)


def test_tokens_rotate_without_a_restart_on_either_side(tmp_path, caplog):
    secrets = make_secrets(tmp_path)
    own = secrets.token_files["read"]
    caplog.set_level(logging.INFO)

    with (
        echo_server(security=Security(tokens=secrets.tokens)) as server,
        Connection(server.address, Credentials(token_file=own)) as connection,
    ):
        secrets.tokens.write_text("half-written-0123456789")
        eventually(lambda: "keeping the earlier tokens" in caplog.text)
        assert say(connection) and "half-written" not in caplog.text
        # No call fails on the way, since one refusal would end a producer.
        secrets.tokens.write_text(f"read {TOKENS['read']}\nread rotated-0123456789\n")
        own.write_text("")
        assert say(connection)
        own.write_text("rotated-0123456789\n")
        assert say(connection)
        secrets.tokens.write_text("# new\nread,write rotated-0123456789\n")
        eventually(lambda: "read 1 tokens" in caplog.text)
        assert say(connection)
        with pytest.raises(AuthenticationError):
            call(server, token=TOKENS["read"])


@pytest.mark.parametrize(
    "text", ["s3cret-0123456789", "s3cret-0123456789 read", "owner s3cret-0123456789", "read s3cret", "# x"]
)
def test_a_wrong_tokens_file_is_named_but_not_quoted(tmp_path, text):
    (path := tmp_path / "tokens").write_text(text)
    with pytest.raises(InvalidInputError, match=str(path)) as caught:
        Tokens(path)
    assert "s3cret" not in str(caught.value).replace(str(path), "")


def test_a_key_that_is_not_the_certificates_is_named(secrets, tmp_path):
    key = make_secrets(tmp_path).key
    with pytest.raises(InvalidInputError, match=f"{key} is not the unencrypted key"):
        Security(tls_cert=secrets.cert, tls_key=key).grpc_credentials()


@pytest.mark.parametrize("address", ["0.0.0.0:7100", "[::]:7100", "192.0.2.1:7100", "localhost.example:7100"])
def test_beyond_loopback_needs_tls_and_credentials_or_insecure(secrets, address):
    # Settings are checked as they are made, so nothing here opens a socket.
    tls = {"tls_cert": secrets.cert, "tls_key": secrets.key}
    for where in ("listen", "metrics"):
        for lacking in ({}, tls, {"tokens": secrets.tokens}):
            with pytest.raises(InvalidInputError, match="--insecure"):
                ServerSettings(**{where: address}, security=Security(**lacking))
        for enough in (
            {"insecure": True},
            tls | {"tokens": secrets.tokens},
            tls | {"tls_client_ca": secrets.ca},
        ):
            ServerSettings(**{where: address}, security=Security(**enough))
    with pytest.raises(InvalidInputError, match="--insecure"):
        ServerSettings(probe=address, security=Security(**tls, tokens=secrets.tokens))


@pytest.mark.parametrize("text", ["127.0.0.1:0", "127.8.0.1:80", "[::1]:7100", "LOCALHOST:7100"])
def test_loopback_addresses(text):
    assert Address.parse(text).is_loopback and str(Address.parse(text)) == text


@pytest.mark.parametrize(
    "text", ["", "host", ":7100", "host:70000", "::1:80", "unix:/tmp/x", "grpc://a:1", 7100]
)
def test_a_wrong_address_is_refused(text):
    with pytest.raises(InvalidInputError, match="HOST:PORT"):
        Connection(text)


@pytest.mark.slow
def test_every_call_of_both_servers_needs_its_own_role(secrets, tmp_path):
    def needed(method):
        if method.containing_service.name == "QueryService" or method.name in ("Status", "Inventory", "Copy"):
            return "read"
        return "admin" if method.name in ("Drop", "Erase", "Alter") else "write"

    def code(address, method, role):
        credentials = Credentials(token=TOKENS.get(role))
        with Connection(address, credentials) as connection:
            # On the wire every kind of call is a stream each way, and no bytes are an empty message.
            ask = connection.channel.stream_stream(f"/{method.containing_service.full_name}/{method.name}")
            replies = ask(iter([b""]), timeout=60, metadata=connection.metadata)
            with suppress(grpc.RpcError):
                list(replies)
            return replies.code()

    settings = ServerSettings(security=Security(tokens=secrets.tokens))
    with (
        run_aggregator(settings, tmp_path / "aggregator") as top,
        run_worker(settings, tmp_path / "worker", aggregator=top.address) as worker,
    ):
        for server, module in ((top, query_pb2), (top, aggregator_pb2), (worker, worker_pb2)):
            (service,) = module.DESCRIPTOR.services_by_name.values()
            for method in service.methods:
                assert code(server.address, method, None) is grpc.StatusCode.UNAUTHENTICATED, method.name
                for role in TOKENS:
                    denied = code(server.address, method, role) is grpc.StatusCode.PERMISSION_DENIED
                    assert denied == (role not in (needed(method), "admin")), (method.name, role)
