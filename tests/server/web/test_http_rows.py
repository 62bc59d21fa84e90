import gzip
import itertools
import json
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import jsonschema
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

from copulastream import TableSummary
from copulastream_client import Producer
from copulastream_server.security import Security
from copulastream_server.web import bodies
from copulastream_wire.channel import Credentials
from tests.support.certificates import TOKENS, make_secrets
from tests.support.web import request, web_aggregator, web_worker

CSV = "rain,flow,gauge,at\n1,2,up,2024-03-01T10:00\n2,5,down,2024-03-01T11:30\n4,3,up,2024-03-02T00:10\n"
SPEC = "columns=rain,flow&by=gauge&time=at&window=1d&timezone=Europe/Paris"
NAMES = (f"stream-{number}" for number in itertools.count())


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rows")
    with (
        web_aggregator(folder / "a") as (aggregator, client),
        web_worker(folder / "w", aggregator) as worker,
    ):
        yield SimpleNamespace(aggregator=aggregator, worker=worker, client=client)


@pytest.fixture
def stream(servers):
    """A new name, with a way to post to it and to read it back."""
    name = next(NAMES)

    def post(body=CSV, query=SPEC, worker=servers.worker, **headers):
        url = f"{worker.http_url}/v1/streams/{name}/rows?flush&{query}"
        return request(url, body, **{"content_type": "text/csv"} | headers)

    return SimpleNamespace(name=name, post=post, table=servers.client.table(name))


def written(write):
    table, sink = pyarrow.csv.read_csv(pa.BufferReader(CSV.encode())), pa.BufferOutputStream()
    write(table, sink)
    return sink.getvalue().to_pybytes()


def as_arrow(table, sink):
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write(table)


RECORDS = [dict(zip(CSV.split()[0].split(","), line.split(","), strict=True)) for line in CSV.split()[1:]]
FORMS = {
    "csv": (CSV, {}),
    "excel": (("\ufeff" + CSV).replace(",", ";").replace("\n", "\r\n"), {}),
    "utf-16": (CSV.encode("utf-16-le"), {"content_type": "Text/CSV; charset=UTF-16LE"}),
    "gzip": (gzip.compress(CSV.encode(), mtime=0), {"content_encoding": "gzip"}),
    "jsonl": ("\n".join(map(json.dumps, RECORDS)), {"content_type": "application/x-ndjson"}),
    "json": (json.dumps(RECORDS), {"content_type": "application/json"}),
    "arrow": (written(as_arrow), {"content_type": "application/vnd.apache.arrow.stream"}),
    "parquet": (written(pyarrow.parquet.write_table), {"content_type": "application/vnd.apache.parquet"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_rows(stream, form):
    body, headers = FORMS[form]
    reply = stream.post(body, **headers)
    assert reply.status == 200, reply.body
    assert (reply.json["rows"], reply.json["repeat"], reply.json["flush"]["visible"]) == (3, False, True)
    assert {group: part.n for group, part in stream.table.groups("gauge", "window").items()} == {
        ("down", "2024-03-01"): 1,
        ("up", "2024-03-01"): 1,
        ("up", "2024-03-02"): 1,
    }
    assert stream.table.pair().kendall_tau().value == pytest.approx(1 / 3)


def test_a_body_of_many_blocks_keeps_each_row_with_its_label_and_weight(stream):
    rng, n = np.random.default_rng(0), 3000
    rows = {"x": rng.random(n), "y": rng.random(n), "g": np.arange(n) // 700, "w": rng.integers(1, 4, n)}
    sink = pa.BufferOutputStream()
    pyarrow.parquet.write_table(pa.table(rows), sink, row_group_size=500)
    query = "columns=x,y&by=g&weights=w"
    assert stream.post(sink.getvalue().to_pybytes(), query, **FORMS["parquet"][1]).json["rows"] == n
    local = TableSummary(("x", "y"), by="g")
    local.update(rows, weights="w")
    for (name, got), (own, wanted) in zip(
        *(t.groups("g").items() for t in (stream.table, local)), strict=True
    ):
        assert (name, got.n) == (own, wanted.n)
        assert got.pair().quantile("y", 1).value == wanted.pair().quantile("y", 1).value


def test_a_stream_that_exists_needs_no_spec_even_at_a_worker_that_is_new_to_it(servers, stream, tmp_path):
    assert "?columns=A,B" in stream.post(query="").message
    settings = {"columns": ("rain", "flow"), "by": "gauge", "time": "at", "window": "1d"}
    with Producer([servers.worker.address], stream.name, **settings) as producer:
        producer.send({"rain": [1], "flow": [1], "gauge": ["up"], "at": ["2024-01-01"]})
    assert stream.post(query="").json["rows"] == 3
    with web_worker(tmp_path, servers.aggregator) as other:
        assert stream.post(CSV.replace(",at", ",when"), "time=when", other).json["rows"] == 3
    assert stream.table.n == 7
    assert stream.post(query="columns=rain,flow").refusal == (409, "FAILED_PRECONDITION")


def test_a_key_makes_a_retry_safe_also_at_once_and_after_a_restart(servers, stream, tmp_path):
    with web_worker(tmp_path, servers.aggregator) as worker, ThreadPoolExecutor(4) as pool:
        replies = pool.map(lambda _: stream.post(worker=worker, idempotency_key="march").json, range(4))
        assert sorted((each["rows"], each["repeat"]) for each in replies) == [(0, True)] * 3 + [(3, False)]
    with web_worker(tmp_path, servers.aggregator) as worker:
        assert stream.post(worker=worker, idempotency_key='"march"').json["repeat"]
        other_rows = stream.post(CSV.replace("4,3", "4,4"), worker=worker, idempotency_key="march")
        assert other_rows.status == 409 and "other rows" in other_rows.message
        assert stream.table.n == 3
        assert stream.post(worker=worker).json["rows"] == stream.post(worker=worker).json["rows"] == 3
    assert stream.table.n == 9


def test_batches_are_numbered_under_one_key(stream):
    def post(number):
        return stream.post(idempotency_key="sensor-7", batch_number=number)

    assert [post(number).json["rows"] for number in (1, 2, 2, 1)] == [3, 3, 0, 0]
    assert "expects batch 3" in post(4).message
    assert stream.table.n == 6


@pytest.mark.parametrize(
    ("body", "query", "headers", "status", "words"),
    [
        (CSV + "7,many,up,2024-03-02T01:00\n", SPEC, {}, 400, "the body, line 5"),
        (CSV.replace("flow", "flood"), SPEC, {}, 400, "'flow'"),
        ("rain,flow,note1,2,a", "columns=rain,flow", {}, 400, "--data-binary"),
        ("", SPEC, {}, 400, "empty"),
        (CSV, SPEC, {"content_type": "application/x-www-form-urlencoded"}, 415, "text/csv"),
        (CSV, SPEC, FORMS["arrow"][1], 400, "the body"),
        (CSV, SPEC, {"content_encoding": "gzip"}, 400, "gzip"),
        (FORMS["gzip"][0], SPEC, {}, 400, "Content-Encoding: gzip"),
        (CSV, SPEC + "&colums=a", {}, 400, "did you mean 'columns'"),
        (CSV, SPEC + "&epsilon=small", {}, 400, "epsilon cannot be 'small'"),
        (CSV, SPEC + "&pairs=rain:snow", {}, 400, "rain:snow"),
        (CSV, "by=gauge", {}, 400, "goes with columns"),
        (CSV, SPEC, {"idempotency_key": ""}, 400, "Idempotency-Key"),
        (CSV, SPEC, {"batch_number": "2"}, 400, "goes with an Idempotency-Key"),
        (CSV, SPEC, {"origin": "http://site.example"}, 403, "site.example"),
        (b"", SPEC, {"content_length": 2**27}, 413, "several requests"),
    ],
)
@pytest.mark.filterwarnings("ignore:the body has no rows")
def test_a_bad_request_names_its_cause_and_counts_nothing(stream, body, query, headers, status, words):
    reply = stream.post(body, query, **headers)
    assert reply.status == status and words in reply.message, reply.body
    assert stream.post().json["rows"] == stream.table.n == 3


def test_what_unpacks_past_the_limit_is_refused(stream, monkeypatch):
    monkeypatch.setattr(bodies, "MAX_MESSAGE_BYTES", 1000)
    assert "unpacks" in stream.post(gzip.compress(b"\n" * 1001), content_encoding="gzip").message
    assert "as numbers" in stream.post("a,b\n" + "1,2\n" * 100, "columns=a,b").message


def test_says_what_was_missing_or_skipped_as_its_description_promises(servers, stream):
    reply = stream.post("a,b\n1,2\n-999,3\n4,many\n", "columns=a,b&missing=-999&skip-bad-rows=true").json
    assert (reply["rows"], reply["missing"], reply["badRows"]) == (3, {"a": 1}, 1)
    assert "line 4" in reply["firstBadRow"] and (stream.table.n, stream.table.skipped) == (1, 2)
    (route,) = request(f"{servers.worker.http_url}/openapi.json").json["paths"].values()
    schema = route["post"]["responses"]["200"]["content"]["application/json"]["schema"]
    jsonschema.validate(reply, schema | {"additionalProperties": False})


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_curl_sends_with_the_write_role_and_asks_with_the_read_role(tmp_path):
    secrets = make_secrets(tmp_path / "secrets")
    security = Security(tls_cert=secrets.cert, tls_key=secrets.key, tokens=secrets.tokens)
    writing = Credentials(tls_ca=secrets.ca, token=TOKENS["write"])

    def curl(role, url, *arguments):
        command = ["curl", "-sS", "--noproxy", "*", "--cacert", secrets.ca, "--oauth2-bearer", TOKENS[role]]
        done = subprocess.run(
            [*command, url, *arguments], input=CSV, capture_output=True, text=True, check=True
        )
        return json.loads(done.stdout)

    with (
        web_aggregator(tmp_path / "a", security=security) as (aggregator, _),
        web_worker(tmp_path / "w", aggregator, credentials=writing, security=security) as worker,
    ):
        url = f"{worker.http_url}/v1/streams/river/rows?columns=rain,flow&flush"
        sending = "-H", "Content-Type: text/csv", "--data-binary", "@-"
        assert curl("read", url, *sending)["error"]["code"] == "PERMISSION_DENIED"
        assert curl("write", url, *sending)["rows"] == 3
        question = '{"target": {"stream": "river"}, "questions": [{"pair": {"spearman_rho": {}}}]}'
        (answer,) = curl("read", f"{aggregator.http_url}/v1/ask", "-d", question)["answers"]
        assert answer["estimate"]["value"] == [pytest.approx(0.5)]


def test_bodies_of_an_earlier_form_still_fit_an_altered_stream(servers, stream):
    stream.post()
    servers.client.alter(stream.name, add_columns="snow", add_by="river")
    servers.client.alter(stream.name, epsilon=0.02)
    wide = "rain,flow,snow,gauge,river,at\n1,2,{},up,Aare,2024-03-01T10:00\n"
    assert stream.post(query="").json["rows"] == 3
    assert stream.post(wide.format(7), query="").json["rows"] == 1
    assert stream.post(wide.format("deep"), query="").status == 400
    table = servers.client.table(stream.name)
    assert (table.n, table.pair("flow", "snow").n) == (7, 1)
