import json
import socket
import ssl
import threading
import time
from contextlib import closing

import jsonschema
import numpy as np
import pytest
from google.protobuf import json_format

from copulastream import InvalidInputError, TableSummary
from copulastream.cancellation import CancelledError, check_cancelled
from copulastream.v1 import query_pb2
from copulastream.v1.query_pb2_grpc import QueryServiceStub
from copulastream_server.aggregator.asking import Answerer
from copulastream_server.limits import Limits
from copulastream_server.security import Security
from copulastream_server.serving import ServerSettings
from copulastream_wire.channel import Connection, Credentials
from tests.support.certificates import TOKENS, make_secrets
from tests.support.waiting import eventually
from tests.support.web import connect, request, web_aggregator

TAU = {"target": {"stream": "river"}, "questions": [{"pair": {"kendall_tau": {}}}]}


def river():
    rain, noise = np.random.default_rng(0).exponential(size=(2, 600))
    table = TableSummary(("rain", "flow"), by="gauge")
    table.update({"rain": rain, "flow": rain + noise, "gauge": ["up", "down", "süd"] * 200})
    return table


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("http")
    with web_aggregator(folder, {"river": river()}, limits=Limits(query_points=100)) as (running, _):
        yield running


def test_answers_are_those_of_grpc_and_fit_the_published_description(server):
    body = {
        "target": {"stream": "river"},
        "by": ["gauge"],
        "questions": [
            {"pair": {"quantile": {"column": "flow", "p": [0.5, 0.9], "given": "rain > 1"}}},
            {"pair": {"quantile": {"column": "flow", "p": [0.5], "given": "rain > 1000"}}},
            {"pair": {"describe": {}}},
            {"kendallTau": {}},
        ],
    }
    reply = request(f"{server.http_url}/v1/ask", body)
    with Connection(server.address) as connection:
        asked = json_format.ParseDict(body, query_pb2.AskRequest())
        expected = connection.call(QueryServiceStub(connection.channel).Ask, asked)
    assert len(expected.answers) == 12
    assert json_format.Parse(reply.body, query_pb2.AskResponse()) == expected

    description = request(f"{server.http_url}/openapi.json").json
    assert set(description["paths"]) == {"/v1/ask", "/v1/groups", "/v1/fetch", "/v1/status", "/v1/streams"}

    def check(content, part):
        schema = part["content"]["application/json"]["schema"]
        jsonschema.validate(content, schema | {"components": description["components"]})

    ask = description["paths"]["/v1/ask"]["post"]
    check(body, ask["requestBody"])
    check(reply.json, ask["responses"]["200"])
    check(request(f"{server.http_url}/v1/ask", {}).json, ask["responses"]["default"])
    for path in ("/v1/status", "/v1/streams"):
        check(request(server.http_url + path).json, description["paths"][path]["get"]["responses"]["200"])
    with pytest.raises(jsonschema.ValidationError):
        check({"questions": [{"pair": {"quantile": {"p": 0.5}}}]}, ask["requestBody"])


def test_lists_streams_senders_and_groups_and_hands_out_the_summary(server):
    (stream,) = request(f"{server.http_url}/v1/streams").json["streams"]
    assert (stream["name"], stream["rows"], stream["omissions"]) == ("river", "600", [])
    assert request(f"{server.http_url}/v1/status?stream=river").json["senders"][0]["id"] == "upload/test"
    groups = request(f"{server.http_url}/v1/groups", {"target": {"stream": "river"}, "by": ["gauge"]}).json
    assert [each["values"] for each in groups["groups"]] == [["down"], ["süd"], ["up"]]
    fetched = request(f"{server.http_url}/v1/fetch", {"target": groups["groups"][1]["target"]})
    assert fetched.headers["Copulastream-Complete"] == "true"
    tau = TableSummary.from_bytes(fetched.body).pair().kendall_tau()
    assert tau.value == river().groups("gauge")["süd"].pair().kendall_tau().value


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_takes_json_as_windows_saves_it(server, encoding):
    assert request(f"{server.http_url}/v1/ask", json.dumps(TAU).encode(encoding)).status == 200


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("/v1/ask", "", 400, "must be a JSON object"),
        ("/v1/ask", "[]", 400, "must be a JSON object"),
        ("/v1/ask", "{target:", 400, "line 1 column 2"),
        ("/v1/ask", b'{"a\xff": 1}', 400, "utf-8"),
        pytest.param("/v1/ask", '{"by":' + "[" * 100_000, 400, "no AskRequest", id="deep"),
        ("/v1/ask", '{"by": ["\\ud800"]}', 400, "no AskRequest"),
        ("/v1/ask", '{"\\ud800": 1}', 400, "no AskRequest"),
        ("/v1/ask", {"target": 5}, 400, "no AskRequest"),
        ("/v1/ask", {"targets": {}}, 400, 'no field named "targets"'),
        ("/v1/ask", TAU | {"by": ["gage"]}, 400, "did you mean 'gauge'"),
        ("/v1/ask", TAU | {"target": {"stream": "lake"}}, 404, "lake"),
        (
            "/v1/ask",
            TAU | {"questions": [{"pair": {"cdf": {"u": [0.5] * 101, "v": [1]}}}]},
            413,
            "query_points",
        ),
        ("/v1/status?steam=river", None, 400, "steam"),
        ("/v1/ask", None, 405, "POST /v1/ask"),
        ("/v1/streams/river/rows", "a,b", 404, "GET /v1/streams"),
        ("/page/..%2Fassets.py", None, 404, "there is no GET"),
    ],
)
def test_a_mistake_gets_a_status_and_its_cause(server, path, body, status, words):
    reply = request(server.http_url + path, body)
    assert reply.status == status and words in reply.message, reply.body


def test_a_body_past_the_limit_is_refused_before_it_is_sent(server):
    assert "8,388,608 bytes" in request(f"{server.http_url}/v1/ask", b"", content_length=2**30).message
    chunks = (b" " * 2**20 for _ in range(9))
    assert request(f"{server.http_url}/v1/ask", chunks).refusal == (413, "RESOURCE_EXHAUSTED")


def test_without_tokens_other_sites_and_other_names_are_refused(server):
    url, port = f"{server.http_url}/v1/ask", server.http_url.rpartition(":")[2]
    for host in (f"localhost:{port}", f"[::1]:{port}", "127.0.0.1:9000"):
        assert request(url, TAU, host=host, origin=f"http://{host}").status == 200
    for headers in (
        {"origin": "http://site.example"},
        {"origin": "null"},
        {"origin": "http://127.0.0.1:1"},
        {"host": f"site.example:{port}", "origin": f"http://site.example:{port}"},
        {"host": "127.0.0.1.site.example"},
        {"host": "[::1"},
    ):
        assert request(url, TAU, **headers).refusal == (403, "PERMISSION_DENIED"), headers
    assert request(server.http_url, host="site.example").status == 403


def test_the_page_allows_nothing_inline_or_from_elsewhere(server):
    policy = request(server.http_url).headers["Content-Security-Policy"]
    assert "default-src 'none'; script-src 'self';" in policy
    assert "unsafe" not in policy and "http" not in policy and "*" not in policy
    script = request(f"{server.http_url}/page/main.js")
    assert script.headers["Content-Type"].startswith("text/javascript")
    assert request(f"{server.http_url}/page/main.js", if_none_match=script.headers["ETag"]).status == 304


def test_tls_and_roles_are_those_of_grpc(tmp_path):
    secrets = make_secrets(tmp_path / "secrets")
    security = Security(
        tls_cert=secrets.cert, tls_key=secrets.key, tokens=secrets.tokens, tls_client_ca=secrets.ca
    )
    admin = Credentials(tls_ca=secrets.ca, tls_cert=secrets.cert, tls_key=secrets.key, token=TOKENS["admin"])
    tls = ssl.create_default_context(cafile=secrets.ca)
    with web_aggregator(tmp_path / "a", {"river": river()}, credentials=admin, security=security) as (run, _):
        assert run.http_url.startswith("https://")
        with pytest.raises(OSError):
            request(f"{run.http_url}/v1/status", tls=tls, authorization=f"Bearer {TOKENS['read']}")
        tls.load_cert_chain(secrets.cert, secrets.key)
        calls = {
            "/v1/ask": TAU,
            "/v1/fetch": {"target": TAU["target"]},
            "/v1/groups": {"target": TAU["target"], "by": ["gauge"]},
            **dict.fromkeys(("/v1/status", "/v1/streams", "/metrics")),
        }
        for path, body in calls.items():
            assert request(run.http_url + path, body, tls=tls).status == 401
            for token, status in {"wrong": 401, TOKENS["write"]: 403, TOKENS["read"]: 200}.items():
                reply = request(run.http_url + path, body, tls=tls, authorization=f"Bearer {token}")
                assert reply.status == status, path
        # With tokens a proxy may stand in front, under any name.
        assert request(run.http_url, tls=tls, host="copulas.example").status == 200


def test_is_not_offered_to_other_machines_unprotected_nor_on_a_port_in_use(tmp_path):
    with pytest.raises(InvalidInputError, match="beyond loopback"):
        ServerSettings(http="0.0.0.0:0")
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InvalidInputError, match=r"in use$"):
        web_aggregator(tmp_path, http=f"127.0.0.1:{taken.getsockname()[1]}").__enter__()


@pytest.fixture
def endless(monkeypatch):
    """Makes each question run until it is cancelled. The two events say that one began, and that it was."""
    began, cancelled = threading.Event(), threading.Event()

    def ask(*_):
        began.set()
        try:
            while True:
                check_cancelled()
                time.sleep(0.01)
        except CancelledError:
            cancelled.set()
            raise

    monkeypatch.setattr(Answerer, "ask", ask)
    return began, cancelled


def test_a_question_stops_when_its_caller_leaves(server, endless):
    began, cancelled = endless
    with closing(connect(server.http_url)) as connection:
        connection.request("POST", "/v1/ask", json.dumps(TAU))
        assert began.wait(60)
        assert request(f"{server.http_url}/v1/status").status == 200 and not cancelled.is_set()
    assert cancelled.wait(60)
    eventually(lambda: b'code="CANCELLED",method="Ask"' in request(f"{server.http_url}/metrics").body)


def test_a_server_that_stops_tells_those_who_wait_to_try_again(tmp_path, endless):
    with web_aggregator(tmp_path) as (running, _):
        connection = connect(running.http_url)
        connection.request("POST", "/v1/ask", json.dumps(TAU))
        assert endless[0].wait(60)
    with closing(connection):
        assert connection.getresponse().status == 503
