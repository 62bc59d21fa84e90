"""The call `Ask`: one call, one state, one coverage, within limits."""

import json
import subprocess
import sys
from pathlib import Path

import grpc
import numpy as np
import pytest
from google.protobuf import json_format

from copulastream import CopulaSummary, EmptySummaryError, LimitExceededError, TableSummary
from copulastream.cancellation import CancelledError, cancellable
from copulastream.queries.declaration import REQUIRED, verbs_of
from copulastream.queries.verbs import PairVerbs
from copulastream.table.asking import OTHER, Question
from copulastream.table.verbs import TableVerbs
from copulastream.v1 import query_pb2 as pb
from copulastream.v1 import questions_pb2
from copulastream.v1.query_pb2_grpc import QueryServiceStub
from copulastream_client import Client
from copulastream_client.remote.stream import Stream
from copulastream_server.aggregator.run import run_aggregator
from copulastream_server.limits import Limits
from copulastream_server.serving import ServerSettings
from copulastream_wire.records import field_for
from tests.support.commands import succeed

TAU = Question.of(CopulaSummary.kendall_tau)


def ramp(rows):
    """Three columns that count from 1 to `rows` at each of two sites, so that a maximum tells the state."""
    table, values = TableSummary(("a", "b", "c"), by="site"), np.arange(1, rows + 1)
    for site in "ns":
        table.update({"a": values, "b": values, "c": values, "site": [site] * rows})
    return table


@pytest.fixture
def calls(monkeypatch):
    """The names of the calls that clients in this process make."""
    made, send, ask = [], Stream.send, Stream.ask
    monkeypatch.setattr(
        Stream, "send", lambda self, name, request: made.append(name) or send(self, name, request)
    )
    monkeypatch.setattr(Stream, "ask", lambda self, request: made.append("Ask") or ask(self, request))
    return made


@pytest.mark.parametrize(
    "ask",
    [
        lambda table: table.describe(by="origin"),
        lambda table: table.kendall_tau(),
        lambda table: table.tail_dependence(0.05, corner="lower-upper"),
    ],
)
def test_a_description_or_a_matrix_is_one_call(client, calls, ask):
    ask(client.table("wide"))
    assert calls == ["Ask"]


@pytest.mark.parametrize(
    "command",
    [
        "describe {}/wide --by origin",
        "describe {}/wide --by origin --pair distance,air_time",
        "describe {}/flights --where origin=JFK --since 2013-12-01",
        "tail {}/wide",
        "quantile {}/flights arr_delay 0.5 0.9 --given dep_delay>0",
        "compare {}/flights --a-where origin=JFK --b-where origin=EWR",
        "compare {}/wide --a-where origin=JFK --b-where origin=EWR",
    ],
)
def test_a_command_asks_once(address, calls, command):
    assert "covers" in succeed(*command.format(f"grpc://{address}").split()).err
    assert [each for each in calls if each != "GetSpec"] == ["Ask"]


@pytest.mark.parametrize("warm", [False, True], ids=["nothing cached", "the first pair cached"])
def test_pushes_between_the_questions_of_a_batch_do_not_show_in_it(client, monkeypatch, warm):
    stream, sizes = f"moving-{warm}", iter(range(10, 1000, 10))
    quantile = PairVerbs.quantile
    highest, middle = (Question.of(CopulaSummary.quantile, "b", p) for p in (1, 0.5))

    def push():
        rows = next(sizes)
        client.push(stream, ramp(rows), source="test", version=rows)

    def quantile_after_a_push(*args, **kwargs):
        push()
        return quantile(*args, **kwargs)

    push()
    table = client.table(stream)
    if warm:
        table.ask([highest.about("a", "b")], by="site")
    # The server runs in this process, so it meets the push just before each answer.
    monkeypatch.setattr("copulastream_server.aggregator.views._PUBLISH_SECONDS", 0.01)
    monkeypatch.setattr(CopulaSummary, "quantile", quantile_after_a_push, raising=False)
    answers = table.ask([highest, middle], each_pair=True, by="site")

    rows = answers.coverage.rows // 2
    assert [each.value.value for each in answers] == [rows, rows / 2] * 4
    assert {(each.n, each.value.coverage.rows) for each in answers} == {(rows, rows)}
    assert [counts.coverage.rows for counts in answers.groups.values()] == [rows, rows]
    assert table.n >= 2 * (rows + 80)


def test_each_group_and_pair_has_its_own_coverage(client):
    months = client.table("flights").select(since="2013-11").describe(by="window")
    assert [(each.pairs[0].coverage.windows, each.pairs[0].coverage.since.month) for each in months][:2] == [
        (1, 11),
        (1, 12),
    ]
    assert all(each.pairs[0].kendall_tau.coverage.rows == each.n for each in months)
    wide = client.table("wide")
    assert wide.kendall_tau().coverage.rows == wide.n > wide.pair("dep_delay", "arr_delay").n


def test_a_question_without_rows_does_not_spoil_the_others(client):
    found = client.table("odd").ask([TAU], each_pair=True)
    assert [(each.pair, each.n) for each in found] == [(("a `b`", "é"), 3), (("é", "c"), 0)]
    assert found[0].value.value == pytest.approx(-1 / 3)
    with pytest.raises(EmptySummaryError, match="3 were skipped"):
        float(found[1].value)


def test_the_limits_count_the_work_of_the_whole_call(tmp_path):
    settings = ServerSettings(limits=Limits(answers=8, query_points=12, sample_size=40))
    with run_aggregator(settings, tmp_path) as running, Client(running.address) as client:
        client.push("ramp", ramp(5), source="test")
        for limit, most, questions in [
            ("answers", 2, lambda n: [TAU] * n),
            ("answers", 2, lambda n: [Question.of(TableSummary.kendall_tau)] * n),
            ("query_points", 3, lambda n: [Question.of(CopulaSummary.cdf, [0.5] * n, 0.5)]),
            ("query_points", 1, lambda n: [Question.of(CopulaSummary.cdf, [[0.5]] * n, [0.1, 0.2])]),
            ("sample_size", 10, lambda n: [Question.of(CopulaSummary.sample, n)]),
        ]:
            assert client.table("ramp").ask(questions(most), each_pair=True, by="site")
            with pytest.raises(LimitExceededError, match=limit):
                client.table("ramp").ask(questions(most + 1), each_pair=True, by="site")


def test_work_stops_between_questions_once_nobody_wants_it(monkeypatch):
    answered = []
    monkeypatch.setattr(CopulaSummary, "kendall_tau", lambda pair: answered.append(pair), raising=False)
    with cancellable(lambda: len(answered) < 3), pytest.raises(CancelledError):
        ramp(5).ask([TAU] * 5, each_pair=True, by="site")
    assert len(answered) == 3


def ask_in_json(address, request):
    with grpc.insecure_channel(address) as channel:
        response = QueryServiceStub(channel).Ask(json_format.ParseDict(request, pb.AskRequest()), timeout=60)
    return json.loads(json_format.MessageToJson(response))


def test_a_request_can_be_written_by_hand_in_json(address, tables):
    late = {"pair": {"quantile": {"column": "arr_delay", "p": [0.5, 0.9], "given": "dep_delay > q(0.9)"}}}
    questions = [late, {"tailDependence": {"p": [0.05], "corner": "lower"}}]
    response = ask_in_json(
        address, {"target": {"stream": "flights"}, "questions": questions, "by": ["origin"]}
    )
    first, second = response["answers"][:2]
    newark = tables["flights"].select({"origin": "EWR"})
    assert (first["question"], first["group"], first["pair"]) == (0, ["EWR"], ["dep_delay", "arr_delay"])
    expected = newark.pair().quantile("arr_delay", [0.5, 0.9], given="dep_delay > q(0.9)")
    assert first["estimate"]["value"] == expected.value.tolist()
    assert second["estimate"]["shape"] == [2, 2]
    assert second["estimate"]["upper"][1] == newark.pair().tail_dependence(0.05, corner="lower").upper


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        (None, "no questions"),
        ({}, "a question needs one of"),
        ({"vine": {}}, "must go on to one of describe"),
        ({"pair": {"cdf": {"u": [0.5]}}}, "v has no levels"),
        ({"pair": {"cdf": {"u": [0.5], "v": [0.5]}}, "shapes": {"u": {"lengths": [2, 2]}}}, "fill its shape"),
        ({"pair": {"cdf": {"v": [0.5]}}, "shapes": {"u": {"lengths": [0, 2**31, 2**31]}}}, "too long"),
        ({"pair": {"first": "dep_delay", "describe": {}}}, "two columns"),
        ({"pair": {"compare": {}}}, "needs the request's `other`"),
        ({"pair": {"probability": {}}}, "cannot read the condition"),
    ],
)
def test_a_bad_question_is_refused_with_its_cause(address, question, cause):
    request = {"target": {"stream": "flights"}, "questions": [] if question is None else [question]}
    with pytest.raises(grpc.RpcError) as failure:
        ask_in_json(address, request)
    assert failure.value.code().name == "INVALID_ARGUMENT" and cause in failure.value.details()


def test_an_argument_from_a_newer_client_is_refused_rather_than_overlooked(address):
    request = pb.AskRequest(target={"stream": "flights"}, questions=[{"pair": {"kendall_tau": {}}}])
    request.questions[0].pair.kendall_tau.MergeFromString(b"\xf8\x07\x01")  # Field 127, with the value 1.
    with grpc.insecure_channel(address) as channel, pytest.raises(grpc.RpcError, match="does not know"):
        QueryServiceStub(channel).Ask(request, timeout=60)


def assert_the_messages_match(verbs, message):
    fields = {each.name: each.message_type for each in message.oneofs_by_name["verb"].fields}
    assert fields.keys() == verbs.keys(), message.name
    for name, verb in verbs.items():
        own = {
            each.name: each
            for each in fields[name].fields
            if getattr(each.containing_oneof, "name", "") != "verb"
        }
        assert own.keys() == verb.parameters.keys() - {OTHER}, name
        for field in own.values():
            default = verb.parameters[field.name].default
            # Without `optional`, a number that is 0 cannot be told from one that was left out.
            assert field.has_presence or field.default_value != 0 or default in (0, REQUIRED), field.full_name
        if verb.leads_to:
            assert_the_messages_match(verb.leads_to, fields[name])
        else:
            assert field_for(verb.returns) in pb.Answer.DESCRIPTOR.fields_by_name, name


def test_each_verb_has_a_message_with_its_parameters():
    assert_the_messages_match(verbs_of(TableVerbs), questions_pb2.Question.DESCRIPTOR)


@pytest.mark.slow
def test_the_generated_methods_and_commands_follow_the_declarations():
    script = Path(__file__).parents[3] / "scripts" / "generate_verbs.py"
    subprocess.run([sys.executable, script, "--check"], check=True)
