"""Servers with --http inside the test's own process, and plain HTTP calls to them."""

import http.client
import json
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from urllib.parse import urlsplit

from copulastream_client import Client
from copulastream_server.aggregator.run import run_aggregator
from copulastream_server.serving import ServerSettings
from copulastream_server.worker.run import run_worker

ANY_PORT = "127.0.0.1:0"


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def refusal(self):
        return self.status, self.json["error"]["code"]

    @property
    def message(self):
        return self.json["error"]["message"]


def connect(url, tls=None):
    address = urlsplit(url).netloc
    if url.startswith("https"):
        return http.client.HTTPSConnection(address, context=tls, timeout=120)
    return http.client.HTTPConnection(address, timeout=120)


def request(url, body=None, *, tls=None, method=None, **headers):
    """GET, or with a body POST. A dictionary goes as JSON, and `content_type` as the header Content-Type."""
    parts = urlsplit(url)
    content = json.dumps(body) if isinstance(body, dict) else body
    with closing(connect(url, tls)) as connection:
        connection.request(
            method or ("GET" if body is None else "POST"),
            f"{parts.path or '/'}?{parts.query}".rstrip("?"),
            content.encode() if isinstance(content, str) else content,
            {name.replace("_", "-"): value for name, value in headers.items()},
        )
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read())


@contextmanager
def web_aggregator(folder, tables=None, *, credentials=None, options=None, http=ANY_PORT, **settings):
    """An aggregator that holds `tables` by name. It yields where it runs, and a client of it."""
    with ExitStack() as stack:
        server = run_aggregator(ServerSettings(http=http, **settings), folder, **options or {})
        running = stack.enter_context(server)
        client = stack.enter_context(Client(running.address, credentials=credentials))
        for name, table in (tables or {}).items():
            client.push(name, table, source="test")
        yield running, client


def web_worker(folder, aggregator, *, credentials=None, **settings):
    return run_worker(
        ServerSettings(http=ANY_PORT, **settings),
        folder,
        aggregator=aggregator.address,
        credentials=credentials,
        push_interval=0.1,
        handover_seconds=0.3,
    )
