"""Prometheus metrics, behind the same tokens as the calls."""

from collections.abc import Callable, Iterable
from email.message import Message
from http import HTTPStatus

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from copulastream_server.pages import Page, Reply
from copulastream_server.security import Role, Tokens
from copulastream_wire.errors import AuthenticationError, PermissionDeniedError


def new_registry() -> CollectorRegistry:
    """The registry of one server, with the memory, time and files of its process."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    return registry


class OnScrape(Collector):
    """Metrics that a function reads off a server's state: `registry.register(OnScrape(function))`."""

    def __init__(self, read: Callable[[], Iterable[Metric]]) -> None:
        self._read = read

    def collect(self) -> Iterable[Metric]:
        return self._read()


def metrics_page(registry: CollectorRegistry, tokens: Tokens | None) -> Page:
    def scrape(headers: Message) -> Reply:
        try:
            if tokens is not None:
                tokens.check([("authorization", headers.get("Authorization", ""))], Role.READ)
        except AuthenticationError as error:
            return Reply(HTTPStatus.UNAUTHORIZED, f"{error}\n".encode())
        except PermissionDeniedError as error:
            return Reply(HTTPStatus.FORBIDDEN, f"{error}\n".encode())
        encode, content_type = choose_encoder(headers.get("Accept", ""))
        return Reply(HTTPStatus.OK, encode(registry), content_type)

    return scrape
