"""Damaged requests to every call of real servers get an answer or a clear refusal, and harm nothing.

The servers inherit NUMBA_BOUNDSCHECK=1, under which a stray index in a kernel is an error in their
log. MUTATIONS sets the requests for each call, and MUTATION_SEED another seed.
"""

import itertools
import os
import random
from contextlib import suppress

import grpc
import numpy as np
import pytest
from google.protobuf.message_factory import GetMessageClass

from copulastream import LimitExceededError, TableSummary
from copulastream.codec.table import encode_cell, encode_key, encode_spec
from copulastream.v1 import aggregator_pb2, query_pb2, worker_pb2
from copulastream_client import Client, Producer
from copulastream_wire.errors import ERROR_TYPES_KEY
from tests.support.forking import ForkedCluster
from tests.support.mutations import mutate
from tests.support.sweeps import sweep_size

pytestmark = pytest.mark.slow

MUTATIONS = sweep_size("MUTATIONS", quick=15, full=40)
SEED = os.environ.get("MUTATION_SEED", "0")

MODULES = {"QueryService": query_pb2, "WorkerService": worker_pb2, "AggregatorService": aggregator_pb2}
METHODS = {
    method.name: method
    for name, module in MODULES.items()
    for method in module.DESCRIPTOR.services_by_name[name].methods
}
REFUSALS = {"INVALID_ARGUMENT", "FAILED_PRECONDITION", "NOT_FOUND", "RESOURCE_EXHAUSTED"}
JANUARY_FIRST = 1_356_998_400


def sample_table():
    rng = np.random.default_rng(0)
    table = TableSummary(("x", "y", "z"), epsilon=0.1, by="site", time="at", window="1d", keep_rows=16)
    rows = dict(zip("xyz", rng.normal(size=(3, 400)).round(1), strict=True))
    table.update(rows | {"site": ["a", "b"] * 200, "at": [JANUARY_FIRST] * 400})
    return table


TABLE = sample_table()
SPEC = encode_spec(TABLE.spec)
CELLS = [{"key": encode_key(key), "summary": encode_cell(cell)} for key, cell in TABLE.cells.items()]


class Calls:
    """Makes any call from bytes, and knows a valid request for each."""

    def __init__(self, aggregator, worker):
        self.servers = aggregator, worker
        self.channels = [grpc.insecure_channel(server.address) for server in self.servers]
        self.numbers = itertools.count(1)
        resume = worker_pb2.ResumeRequest(stream="rows", spec=SPEC, producer="first")
        self.worker_id = worker_pb2.ResumeResponse.FromString(
            self.send("Resume", [resume.SerializeToString()])
        ).worker_id

    def send(self, name, parts):
        method = METHODS[name]
        service = method.containing_service
        sides = ("stream" if many else "unary" for many in (method.client_streaming, method.server_streaming))
        channel = self.channels[service.name == "WorkerService"]
        call = getattr(channel, "{}_{}".format(*sides))(f"/{service.full_name}/{name}")
        response = call(iter(parts) if method.client_streaming else parts[0], timeout=120)
        return list(response) if method.server_streaming else response

    def valid(self, name):
        """A request that would succeed. Its names are new, so that no earlier damage stands in its way."""
        method, number = METHODS[name], next(self.numbers)
        if method.containing_service.name == "QueryService":
            fields = question()
        elif method.containing_service.name == "WorkerService":
            fields = self._batch(number)
            if name == "Flush":
                self.send("Send", [(sent := self.valid("Send")).SerializeToString()])
                fields["producer"] = sent.sequence.producer
        else:
            fields = self._contribution(name, number)
        known = {key: value for key, value in fields.items() if key in method.input_type.fields_by_name}
        return GetMessageClass(method.input_type)(**known)

    def _batch(self, number):
        columns = [{"name": name, "packed_values": np.array([3.0, 1.0, 2.0]).tobytes()} for name in "xy"]
        rows = {
            "columns": [*columns, {"name": "z", "values": [1, 2, 2]}],
            "labels": [{"name": "site", "values": ["a", "b"], "packed_codes": np.int32([0, 1, 0]).tobytes()}],
            "weights": [1, 2, 3],
        }
        times = {"times": ["2013-01-01"] * 3}, {"packed_times": np.int64([JANUARY_FIRST] * 3).tobytes()}
        return {
            "stream": "rows",
            "spec": SPEC,
            "rows": rows | times[number % 2],
            "sequence": {"producer": f"p{number}", "worker_id": self.worker_id, "number": 1},
            "commit": True,
            "producer": f"p{number}",
            "job": {"input": "files", "workers": "all"},
        }

    def _contribution(self, name, number):
        """The fields of a worker, a Kafka partition and a site, in turn."""
        worker, cell, fields = f"worker/w{number}/run", {"version": 1}, {}
        if name == "Restore" or number % 3 == 0:
            sender, fields = {"id": f"kafka/c/t/{number}"}, {"checkpoint": {"offset": 1}}
        elif number % 3 == 1:
            sender = {"id": f"site/s{number}", "site_run": "run"}
            cell["lineage"] = {"coverage": {worker: 1}, "path": [f"s{number}"]}
        else:
            sender = {"id": worker}
        synced = self.send("Sync", [aggregator_pb2.SyncRequest(sender=sender).SerializeToString()])
        if name in ("Copy", "GetProgress"):
            sender = {"id": "upload/innocent"}
        return fields | {
            "sender": sender["id"] if name in ("Drop", "Copy", "GetProgress") else sender,
            "claimant": worker,
            "runs": [{"sender": f"worker/w{number}/earlier", "version": 1, "rows": 3}],
            "id": f"e{number}",
            "target": {"stream": "erased", "where": [{"label": "site", "values": ["a"]}]},
            "aggregator_run": aggregator_pb2.SyncResponse.FromString(synced[0]).aggregator_run,
            "stream": "altered" if name == "Alter" else "pushed",
            "add_columns": ["w"],
            "add_pairs": [{"first": "x", "second": "w"}],
            "add_by": ["more"],
            "epsilon": 0.05,
            "spec": SPEC,
            "cells": [each | (cell if name == "Push" else {}) for each in CELLS],
            "last": True,
            "source": f"u{number}",
            "version": 1,
            "job": f"j{number}",
            "fingerprint": "files",
            "publish": ["pushed"],
            "reports": {"pushed": {"quietest_seconds": 1}},
        }


def question():
    where = [{"label": "site", "values": ["a", "b"]}]
    target = {"stream": "asked", "where": where, "since": "2013-01-01", "pair": ["x", "y"]}
    above = {"column": "x", "operator": "OPERATOR_GT", "level": 0.5}
    return dict.fromkeys(("u", "v", "p", "at"), (0.1, 0.5, 0.9)) | {
        "stream": "asked",
        "target": target,
        "other": target,
        "vine": {"target": target, "order": ["x", "y", "z"]},
        "by": ["site", "window"],
        "column": "y",
        "condition": {"clauses": [above, {"column": "y", "operator": "OPERATOR_LE", "number": 0}]},
        "given": {"clauses": [above]},
        "rows": 10,
        "draws": 64,
        "each_pair": True,
        "questions": [
            {
                "pair": {"quantile": {"column": "y", "p": [0.5], "given": "x > q(0.5)"}},
                "shapes": {"p": {"lengths": [1]}},
            },
            {"pair": {"first": "y", "second": "x", "sample": {"n": 3}}},
            {"tail_dependence": {"p": [0.1], "corner": "lower"}},
            {"vine": {"order": ["x", "y", "z"], "pdf": {"u": [0.1, 0.5, 0.9]}}},
        ],
        "families": ["frank"],
    }


@pytest.fixture(scope="module")
def calls(tmp_path_factory):
    with ForkedCluster(tmp_path_factory.mktemp("cluster")) as cluster:
        aggregator = cluster.aggregator(wait=False)
        worker = cluster.worker(aggregator, "--push-interval", 0.05, wait=False)
        cluster.wait_until_ready()
        with Client(aggregator.address) as client:
            for stream in ("asked", "pushed", "altered", "erased", "bystander"):
                client.push(stream, TABLE, source="innocent")
        calls = Calls(aggregator, worker)
        yield calls
        for channel in calls.channels:
            channel.close()


def assert_well(servers):
    for server in servers:
        assert server.alive and "Traceback" not in server.log, server.log[-3000:]


@pytest.mark.parametrize("name", METHODS)
def test_damaged_requests_get_an_answer_or_a_clear_refusal(calls, name):
    calls.send(name, [calls.valid(name).SerializeToString()])
    rng, refused = random.Random(f"{SEED} {name}"), 0
    for number in range(MUTATIONS + 100):
        if number >= MUTATIONS and refused:
            break  # Few requests of some calls can be wrong, so it may take more to see a refusal.
        request = calls.valid(name)
        parts = [mutate(rng, request)]
        if METHODS[name].client_streaming:
            parts = rng.choice([parts] * 6 + [[], parts * 2, [request.SerializeToString(), *parts]])
        try:
            calls.send(name, parts)
        except grpc.RpcError as failure:
            refused += 1
            case = f"seed {SEED}, request {number}: {failure.details()}\n{parts!r:.1000}"
            # A peer that names an erasure which is not known here yet is told to ask again.
            must_wait = name == "Copy" and "yet to agree on what has been erased" in failure.details()
            assert failure.code().name in ({"UNAVAILABLE"} if must_wait else REFUSALS), case
            assert ERROR_TYPES_KEY in dict(failure.trailing_metadata()) and failure.details(), case
    assert refused
    assert_well(calls.servers)


def test_afterwards_what_was_accepted_merges_and_what_others_stored_is_whole(calls):
    aggregator, worker = calls.servers
    with Producer([worker.address], stream="afterwards", columns=("x", "y")) as producer:
        producer.send({"x": [1, 2, 3], "y": [1, 3, 2]})
    with Client(aggregator.address) as client:
        assert client.copula("afterwards").n == 3
        assert client.table("bystander").fetch().to_bytes() == TABLE.to_bytes()
        for stream in client.status().streams:
            with suppress(LimitExceededError):  # Accepted weights can add up to more than a summary holds.
                table = client.table(stream.name)
                for pair in table.pairs:
                    table.pair(*pair).fetch().validate()
                table.describe(by=table.spec.by)
    assert_well(calls.servers)
    for server in (worker, aggregator):
        assert server.stop() == 0
        server.start()
    assert_well(calls.servers)
