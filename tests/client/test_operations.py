import numpy as np
import pytest

from copulastream import CopulaSummary, InvalidInputError, LimitExceededError, TableSummary
from copulastream.cells.cell import Cell
from copulastream_client import (
    AuthenticationError,
    Client,
    ConflictError,
    Credentials,
    PermissionDeniedError,
    UnavailableError,
    operations,
)
from copulastream_server.aggregator.run import run_aggregator
from copulastream_server.limits import Limits
from copulastream_server.security import Security
from copulastream_server.serving import ServerSettings
from copulastream_wire import parts
from tests.support.certificates import TOKENS, make_secrets
from tests.support.cluster import free_address
from tests.support.pushing import table_of


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    settings = ServerSettings(limits=Limits(summary_bytes=20 * 2**20))
    with (
        run_aggregator(settings, tmp_path_factory.mktemp("state")) as running,
        Client(running.address) as client,
    ):
        yield client


def heavy(columns):
    """A summary of one cell whose size is mostly that of its kept rows, which do not compress."""
    names = [f"c{i}" for i in range(columns)]
    table = TableSummary(names, epsilon=0.2, tail_epsilon=None, keep_rows=100_000)
    table.update(dict(zip(names, np.random.default_rng(0).normal(size=(columns, 100_000)), strict=True)))
    return table


def test_a_pair_is_pushed_once_and_replaced_by_a_higher_version(client):
    pair = CopulaSummary(("a", "b"))
    pair.update([1, 2, 3], [3, 1, 2])
    assert client.push("pair", pair, source="lab") == operations.PushResult(True, 3, 0)
    assert not client.push("pair", pair, source="lab").stored
    pair.update(4, 4)
    with pytest.raises(ConflictError, match="other content"):
        client.push("pair", pair, source="lab")
    client.push("pair", pair, source="lab", version=2)
    assert client.copula("pair").fetch().to_bytes() == pair.to_bytes()


@pytest.mark.slow
def test_a_6_mb_summary_is_pushed_and_fetched(client):
    table = heavy(8)
    assert len(table.to_bytes()) > 6e6
    client.push("large", table, source="lab")
    assert client.table("large").fetch().to_bytes() == table.to_bytes()


@pytest.mark.slow
def test_a_summary_above_a_limit_gets_a_clear_error(client, monkeypatch):
    with pytest.raises(LimitExceededError, match=r"limit of 20,971,520 \(--limit summary_bytes=N\)"):
        client.push("larger", heavy(30), source="lab")
    monkeypatch.setattr(parts, "MAX_CONTINUED_BYTES", 1000)
    with pytest.raises(LimitExceededError, match="past the limit of 1,000"):
        client.push("larger", table_of(5000), source="lab")
    assert "larger" not in [stream.name for stream in client.status().streams]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"summary": b"bytes"}, "only a summary"),
        ({"version": 0}, "version"),
        ({"version": 1.5}, "version"),
        ({"version": 2**63}, "version"),
        ({"source": "a/b"}, "source name"),
        ({"source": ""}, "source name"),
        ({"stream": "two words"}, "stream name"),
        ({"stream": 7}, "stream name"),
    ],
)
def test_a_wrong_argument_is_named(client, changes, cause):
    with pytest.raises(InvalidInputError, match=cause):
        client.push(**{"stream": "s", "summary": table_of(1), "source": "lab"} | changes)


def test_an_empty_name_never_widens_a_drop(client):
    client.push("kept", table_of(5), source="lab")
    for keywords in ({"sender": "", "stream": "kept"}, {"sender": "lab", "stream": ""}, {}):
        with pytest.raises(InvalidInputError):
            client.drop(**keywords)
    assert client.copula("kept").n == 5


def test_an_aggregator_that_is_down_is_named():
    with Client(address := free_address()) as client, pytest.raises(UnavailableError, match=address):
        client.push("s", table_of(1), source="lab")


def test_each_call_needs_its_role(tmp_path):
    calls = {
        "write": lambda client: client.push("s", table_of(1), source="lab"),
        "read": lambda client: client.status(),
        "admin": lambda client: client.drop(stream="s"),
    }
    settings = ServerSettings(security=Security(tokens=make_secrets(tmp_path).tokens))
    with run_aggregator(settings, tmp_path / "state") as running:
        for needed, call in calls.items():
            with Client(running.address) as client, pytest.raises(AuthenticationError):
                call(client)
            for role in {"read", "write"} - {needed}:
                client = Client(running.address, credentials=Credentials(token=TOKENS[role]))
                with client, pytest.raises(PermissionDeniedError, match=needed):
                    call(client)
            with Client(running.address, credentials=Credentials(token=TOKENS[needed])) as client:
                call(client)


def test_pushing_copies_each_cell_only_a_few_times(client, monkeypatch):
    table, copy, copies = table_of(100, days=range(50)), Cell.copy, []
    monkeypatch.setattr(Cell, "copy", lambda cell: copies.append(cell) or copy(cell))
    assert client.push("days", table, source="lab").rows == 100
    assert len(copies) <= 5 * 50
