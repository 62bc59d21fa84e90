"""Every verb, asked of a local summary and of the same one at an aggregator."""

import ast
import dataclasses
import inspect
import warnings
from datetime import date
from functools import cache

import numpy as np
import pytest

from copulastream import (
    CopulaStreamError,
    CopulaStreamWarning,
    CopulaSummary,
    EmptySummaryError,
    InvalidInputError,
    TableSummary,
)
from copulastream.queries.declaration import verbs_of
from copulastream.table.asking import GroupCounts, Question
from copulastream.table.protocols import PairLike, TableLike, VineLike
from copulastream.vine.dvine import Vine
from copulastream_client.remote.pair import RemoteCopula
from copulastream_client.remote.stream import Stream
from copulastream_client.remote.table import RemoteTable
from copulastream_client.remote.vine import RemoteVine

# Each question is an expression over these names, so that a failure shows what was asked.
NAMES = {
    "flights": lambda table: table("flights"),
    "delays": lambda table: table("flights").pair(),
    "turned": lambda table: table("flights").pair("arr_delay", "dep_delay"),
    "newark": lambda table: table("flights").select({"origin": "EWR"}).pair(),
    "nowhere": lambda table: table("flights").select({"origin": "SFO"}),
    "wide": lambda table: table("wide"),
    "night": lambda table: table("night"),
    "odd": lambda table: table("odd"),
}
TOOLS = {"np": np, "date": date, "of": Question.of, "Pair": CopulaSummary, "Table": TableSummary}

ANSWERS = """
wide.drift(wide.select({"origin": "JFK"}), columns=["air_time", "distance"], false_alarms=0.05).p_value
night.coarsened("2h").windows
night.decayed("1h").pair().quantile("x", 0.5)
[part.n for part in night.rolling("2h").values()]
delays.columns, delays.n, delays.skipped, delays.tuples, delays.accuracy
turned.columns, turned.n
delays.cdf(0.7, 0.7)
delays.cdf(1, 0)
delays.cdf([0.3], 0.5)
delays.cdf([], 0.5), delays.tail_dependence([]), delays.quantile('dep_delay', [[]])
delays.cdf(np.linspace(0, 1, 5)[:, None], np.float32([0.1, 0.9]))
turned.cdf(0.2, 0.9)
delays.quantile("arr_delay", 0.95)
turned.quantile("arr_delay", [[0, 0.5], [0.9, 1]])
delays.quantile("arr_delay", 0.95, given="dep_delay > q(0.9)")
delays.quantile("arr_delay", [0.1, 0.9], given="dep_delay > 900")
[delays.probability(f"dep_delay {sign} 0") for sign in ("<", "<=", ">", ">=", "==")]
delays.probability("dep_delay > 60 and arr_delay > q(0)")
turned.probability("dep_delay > 60 or arr_delay > 60")
delays.probability("arr_delay > 15", given="dep_delay <= 0")
delays.kendall_tau(), delays.spearman_rho()
delays.tail_dependence(0.01)
[turned.tail_dependence([0.05, 1e-5], corner=c) for c in ("lower", "upper", "lower-upper", "upper-lower")]
delays.compare(newark)
turned.compare(delays)
delays.pdf(0.5, 0.5), turned.pdf([[0.1], [0.9]], [0.2, 0.4, 0.6])
delays.conditional_cdf("arr_delay", 0.95, at=0.9), turned.conditional_cdf("dep_delay", [0.1, 0.5], at=0.2)
delays.sample(100), delays.sample(0), turned.sample(np.int32(5), seed=2**62)
delays.sample(50, seed=3, given="dep_delay > 60")
delays.sample(4, seed=None).shape
delays.fit(families=["gaussian", "clayton"]), delays.fit(families="frank")
turned.describe()
delays.mean("arr_delay", given="dep_delay > q(0.95)")
turned.expected_shortfall("dep_delay", [0.01], tail="upper")
odd.pair("a `b`", "é").mean("a `b`"), odd.pair("a `b`", "é").expected_shortfall("a `b`", 0.5)
delays.rank("arr_delay", [[-np.inf, 0]])
delays.return_period("-5 < dep_delay <= 5 and arr_delay != 0", per_year=1e5)
delays.isoline(1, per_year=1000), turned.isoline(2, per_year=1e6, kind="kendall")
delays.chi_bar(0.01, corner="lower"), turned.schweizer_wolff(), turned.independence(resample="rows")
delays.quantile("arr_delay", [0.5], given="dep_delay != 0", confidence=0.9, resample="rows")
newark.kendall_tau(confidence=0.95), newark.independence()
wide.pair("distance", "air_time").describe(confidence=0.95), wide.spearman_rho(confidence=0.8)
wide.schweizer_wolff(), wide.strongest(2), wide.strongest(measure="lower_tail", p=0.1, confidence=0.9)
night.pair().kendall_tau(), night.pair().quantile("y", 0.5)
odd.pair("a `b`", "é").quantile("a `b`", [0, 1]), odd.pair("é", "a `b`").probability("`a ``b``` < inf")
odd.pair("é", "c").n, odd.pair("é", "c").skipped
flights.spec, flights.columns, flights.pairs, flights.n, flights.skipped, flights.tuples, flights.windows
nowhere.n, nowhere.windows, nowhere.groups("origin"), nowhere.pair().n, wide.windows
flights.select({"origin": ["EWR", "JFK"]}, since="2013-06-01", until=date(2013, 8, 1)).pair().kendall_tau()
flights.select({"origin": ["EWR", "JFK"]}).select({"origin": ["JFK", "LGA"]}).n
flights.select({"origin": []}).n, flights.select(since="7d").n, flights.select(until="7d").n
flights.select(since="2013-09").select(until="2013-03").n
flights.select(since="999999d").n
{origin: each.pair().spearman_rho() for origin, each in flights.groups("origin").items()}
{key: each.n for key, each in flights.select({"origin": ["JFK", "LGA"]}).groups("origin").items()}
{key: each.n for key, each in flights.select({"origin": "JFK"}).groups("window").items()}
{key: each.n for key, each in flights.select(since="2013-11").groups("window", "origin").items()}
{hour: each.pair().quantile("x", 1) for hour, each in night.groups("window").items()}, night.skipped
wide.ask([of(Table.kendall_tau), of(Pair.quantile, "distance", [0.5]), of(Pair.cdf, 1, 1)], each_pair=True)
flights.ask([of(Pair.probability, "arr_delay > 0", given="dep_delay > 1100")], by="origin")
odd.ask([of(Pair.spearman_rho)], each_pair=True)
nowhere.ask([of(Pair.spearman_rho)], by=["origin", "window"])
wide.describe(), night.describe(by="window")
wide.kendall_tau(), wide.spearman_rho(), wide.tail_dependence(0.05, corner="lower-upper"), odd.kendall_tau()
[(vine.order, vine.columns, vine.kept_rows, vine.cautions) for vine in [wide.vine()]]
wide.vine().cdf([0.5] * 4), wide.vine().cdf(np.full((2, 1, 4), 0.8), seed=5, draws=100)
wide.vine().pdf([0.5] * 4), wide.vine().pdf(np.empty((0, 4)))
wide.vine().probability("dep_delay > 60 and distance > q(0.5)", given="air_time > 100", seed=1, draws=999)
wide.vine().sample(20, given="distance > 1000 and dep_delay > 60"), wide.vine(structure="regular").sample(5)
wide.vine(structure="regular").quantile("arr_delay", [0.5, 0.9], given="distance < 500 and dep_delay > 9")
[(vine.structure, vine.first_tree, vine.checks) for vine in [wide.vine(structure="regular")]]
wide.weighted_sum({"distance": 0.1, "air_time": -1, "dep_delay": 1}).quantile([0.01, 0.5])
wide.weighted_sum({"arr_delay": 1, "dep_delay": -1}).expected_shortfall(0.05, tail="upper")
flights.pair("arr_delay", "dep_delay").weighted_sum({"dep_delay": 2, "arr_delay": 0}).mean()
wide.score({"distance": [200, 2500], "air_time": [40, 40], "arr_delay": [0, 0], "dep_delay": [0, None]})
wide.score([5, 0, 40, 2500]), wide.score(np.empty((0, 4)))
[(fit.distance, fit.sample(3)) for fit in wide.pair("distance", "air_time").fit(families=["indep", "bb1"])]
wide.vine().sample(20, seed=4), wide.vine().sample(2, seed=None).shape
wide.vine(["distance", "dep_delay", "air_time"]).pdf([[0.2, 0.5, 0.6]])
wide.select({"origin": "JFK"}).vine(["distance", "dep_delay", "air_time"]).fit(families=["gaussian"])
wide.select({"origin": "LGA"}).vine().cautions, wide.vine().describe()
"""

MISTAKES = """
delays.cdf(-0.1, 0.5)
delays.cdf(0.5, float("nan"))
delays.cdf("half", 0.5)
delays.cdf(None, 0.5)
delays.cdf([0.1, 0.2], [0.1, 0.2, 0.3])
delays.quantile("arr_dealy", 0.5)
delays.quantile(0, 0.5)
delays.quantile("arr_delay", 95)
delays.quantile("arr_delay", 0.5, given="dep_delay > 1 or dep_delay < 0")
delays.quantile("arr_delay", 0.5, given="dep_delay > 1e9")
delays.quantile("arr_delay", 0.5, given="")
delays.probability("dep_delay >> 1")
delays.probability("distance > 1")
delays.probability(None)
delays.tail_dependence(0)
delays.tail_dependence(0.1, corner="top")
delays.compare(flights)
delays.compare(nowhere.pair())
delays.mean("arr_delay", given="dep_delay > 1e9")
delays.expected_shortfall("arr_delay", 0)
delays.expected_shortfall("arr_delay", 0.1, tail="left")
delays.rank("arr_delay", [1, np.nan])
delays.return_period("arr_delay > 0", per_year=0)
delays.isoline(0.001)
delays.isoline(10, kind="both")
delays.chi_bar(1)
delays.kendall_tau(confidence=95)
wide.pair("distance", "air_time").independence(resample="windows")
wide.strongest(measure="pearson")
wide.strongest(p=[0.1, 0.2])
delays.pdf(2, 0.5)
delays.conditional_cdf("distance", 0.5, at=0.5)
delays.sample(-1)
delays.sample(1.5)
delays.sample(1, seed=2**64)
delays.fit(families=[])
delays.fit(families=["normal"])
night.pair().fit()
nowhere.pair().cdf(0.5, 0.5)
nowhere.pair().describe()
nowhere.describe()
nowhere.kendall_tau()
odd.pair("é", "c").spearman_rho()
wide.pair()
wide.pair("dep_delay", "origin")
odd.pair("a `b`", "c")
flights.select({"airport": "EWR"})
flights.select(since="2013-06-15")
flights.select(since="2013-08", until="2013-06")
wide.select(since="2013")
flights.ask([])
flights.ask([of(Pair.cdf, 2, 0.5)])
flights.ask([of(Pair.kendall_tau)], by=["origin", "origin"])
wide.ask([of(Pair.kendall_tau)])
wide.ask([of(Pair.quantile, "origin", 0.5)], each_pair=True)
wide.ask([of(Table.vine)])
wide.tail_dependence([0.1, 0.2])
flights.groups()
flights.groups("airport")
flights.groups(["origin", "window"])
wide.groups("window")
odd.vine()
wide.vine([])
wide.vine("dep_delay")
wide.vine(["dep_delay", "dep_delay"])
wide.vine(["dep_delay", "origin"])
wide.select({"origin": "SFO"}).vine()
wide.vine().cdf([0.5, 0.5])
wide.vine().cdf([0.5] * 4, draws=0)
wide.vine().pdf([0.5, 0.5, 0.5, 1.5])
wide.vine().probability("origin > 1")
wide.vine(structure="star")
wide.vine().quantile("distance", 0.5, given="air_time < 0")
wide.weighted_sum({"distance": 0})
wide.weighted_sum({"distance": 1, "origin": 1})
wide.weighted_sum({"distance": 1}).expected_shortfall(0.1, tail="left")
odd.weighted_sum({"a `b`": 1, "é": 1}).mean()
wide.score({"distance": [1]})
night.score([1, 2])
wide.vine().sample(-1)
"""


@pytest.fixture(params=["local", "remote"])
def table(request, tables, client):
    return tables.get if request.param == "local" else client.table


def ask(question, table):
    """The answer, and the warnings that came with it."""
    names = {name: make(table) for name, make in NAMES.items() if name in question}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CopulaStreamWarning)
        answer = eval(question, TOOLS | names)
    return answer, [str(each.message) for each in caught if each.category is CopulaStreamWarning]


def assert_same(remote, local):
    """The same types and the same bits, but for the coverage that a server adds."""
    assert type(remote) is type(local)
    if dataclasses.is_dataclass(local):
        for field in dataclasses.fields(local):
            if field.name != "coverage":
                assert_same(getattr(remote, field.name), getattr(local, field.name))
    elif isinstance(local, GroupCounts):
        assert (remote.n, remote.skipped) == (local.n, local.skipped)
    elif isinstance(local, dict):
        assert_same(list(remote.items()), list(local.items()))
    elif isinstance(local, list | tuple):
        for pair in zip(remote, local, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(remote, local, strict=True)


decode_once = cache(TableSummary.from_bytes)


@pytest.fixture(params=["with Ask", "without Ask"])
def server(request, monkeypatch):
    """Without `Ask`, the client behaves as it does at a server from before that call.

    It then fetches the table for each question. Equal bytes give one table here, so its vine is built once.
    """
    if request.param == "without Ask":
        monkeypatch.setattr(Stream, "ask", lambda stream, request: None)
        monkeypatch.setattr(TableSummary, "from_bytes", decode_once)


@cache
def local_answer(question, tables):
    return ask(question, dict(tables).get)


@pytest.mark.parametrize("question", ANSWERS.strip().splitlines())
def test_both_forms_give_the_same_answer(question, tables, client, server):
    assert_same(ask(question, client.table), local_answer(question, tuple(tables.items())))


@pytest.mark.parametrize("question", MISTAKES.strip().splitlines())
def test_both_forms_raise_the_same_error(question, tables, client, server):
    with pytest.raises(CopulaStreamError) as local:
        ask(question, tables.get)
    with pytest.raises(CopulaStreamError) as remote:
        ask(question, client.table)
    assert type(remote.value) is type(local.value)
    assert str(remote.value) == str(local.value)


def members_asked_of(form):
    """The attributes that ANSWERS takes of a pair, a table or a vine."""

    def form_of(node):
        match node:
            case ast.Name("delays" | "turned" | "newark") | ast.Call(ast.Attribute(attr="pair")):
                return CopulaSummary
            case ast.Name("vine") | ast.Call(ast.Attribute(attr="vine")):
                return Vine
            case ast.Name(name) if name in NAMES:
                return TableSummary

    taken = (node for node in ast.walk(ast.parse(ANSWERS)) if isinstance(node, ast.Attribute))
    return {node.attr for node in taken if form_of(node.value) is form}


@pytest.mark.parametrize(
    ("shared", "local", "remote"),
    [
        (PairLike, CopulaSummary, RemoteCopula),
        (TableLike, TableSummary, RemoteTable),
        (VineLike, Vine, RemoteVine),
    ],
)
def test_all_that_both_forms_share_has_the_same_parameters_and_is_asked_above(shared, local, remote):
    def parameters(member):
        found = inspect.signature(member).parameters.values() if callable(member) else ()
        return [(each.name, each.kind, each.default) for each in found]

    names = {name for name in dir(shared) if name[0] != "_"}
    assert names >= verbs_of(local).keys()
    for name in names:
        assert parameters(getattr(remote, name, None)) == parameters(getattr(local, name, None)), name
        assert name in members_asked_of(local), f"ANSWERS does not ask a {local.__name__} for {name}"


@pytest.mark.parametrize(
    ("question", "exact"),
    [
        ("delays.kendall_tau()", 0.472255),
        ("delays.spearman_rho()", 0.626361),
        ("newark.kendall_tau()", 0.518742),
        ("flights.groups('window')['2013-10-01'].pair().kendall_tau()", 0.390052),
        ("delays.quantile('dep_delay', 0.9)", 49),
        ("delays.quantile('arr_delay', 0.95, given='dep_delay > q(0.9)')", 238),
        ("delays.probability('arr_delay > 15', given='dep_delay <= 0')", 11_317 / 199_601),
        ("turned.probability('arr_delay > 180', given='dep_delay > 120')", 3_757 / 9_597),
        ("delays.tail_dependence(0.01)", 0.847407),
        ("delays.tail_dependence(0.05, corner='lower')", 0.125643),
    ],
)
def test_the_flights_exact_values_lie_within_the_bounds(question, exact, table):
    estimate, _ = ask(question, table)
    assert estimate.lower - 5e-7 <= exact <= estimate.upper + 5e-7  # The exact values have six decimals.
    assert float(estimate) == pytest.approx(exact, rel=0.02, abs=0.004)


def test_mistakes_have_the_documented_types(table):
    with pytest.raises(InvalidInputError, match="from 0 to 1"):
        table("flights").pair().cdf(1.5, 0.5)
    with pytest.raises(EmptySummaryError, match="no data"):
        table("flights").select({"origin": "SFO"}).pair().kendall_tau()


def test_a_thin_vine_warns(table):
    _, warned = ask("wide.select({'origin': 'LGA'}).vine()", table)
    assert "keep_rows" in " ".join(warned)
