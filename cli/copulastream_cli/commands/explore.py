"""`explore`: the aggregator's page, for a summary file or for a remote stream."""

import re
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

from copulastream_cli.foreground import announce, stopping_as_ctrl_c_does, wait_for_ctrl_c
from copulastream_cli.options import ClientOptions, option
from copulastream_cli.targets import TargetArgument, parse_url

if TYPE_CHECKING:
    from copulastream_wire.channel import Credentials


def explore(
    target: TargetArgument,
    client: ClientOptions,
    http: Annotated[
        str, option("Where to serve, on loopback; by default any free port.", metavar="HOST:PORT")
    ] = "127.0.0.1:0",
    open_browser: Annotated[bool, option("Open the page in a browser too.", "--open")] = False,
) -> None:
    """Look at a summary file or a server's stream in the browser."""
    from copulastream_server.web.relay import relay_page
    from copulastream_wire.replicas import Replicas

    with ExitStack() as stack:
        stack.enter_context(stopping_as_ctrl_c_does())
        if "://" in target:
            (address, stream), credentials = parse_url(target), client.settings()
        else:
            address, stream, credentials = stack.enter_context(_served(target))
        replicas = stack.enter_context(closing(Replicas(address, credentials)))
        url = stack.enter_context(relay_page(http, replicas, stream))
        with suppress(KeyboardInterrupt):
            announce(url, open_browser)
            wait_for_ctrl_c()


@contextmanager
def _served(path: str) -> Iterator[tuple[str, str, "Credentials"]]:
    """A private aggregator that holds the file, so that the page gets exactly a server's answers.

    It yields the aggregator's address, the stream's name, and the only credentials that it takes.
    """
    from copulastream import TableSummary
    from copulastream_client import Client
    from copulastream_server.aggregator.run import run_aggregator
    from copulastream_server.security import Security
    from copulastream_server.serving import ServerSettings
    from copulastream_wire.channel import Credentials

    table = TableSummary.load(path)
    stream = re.sub(r"[^A-Za-z0-9_.-]+", "_", Path(path).stem)[:100].strip("_.-") or "summary"
    credentials = Credentials(token=secrets.token_hex(24))
    with TemporaryDirectory(prefix="copulastream-explore-") as folder:
        (tokens := Path(folder, "tokens")).write_text(f"admin {credentials.token}\n")
        settings = ServerSettings(security=Security(tokens=tokens))
        with run_aggregator(settings, Path(folder, "state")) as running:
            with Client(running.address, credentials=credentials) as client:
                client.push(stream, table, source="file")
            del table
            yield running.address, stream, credentials
