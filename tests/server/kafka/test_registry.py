"""Framed records, against a stand-in for Schema Registry on loopback."""

import random
import uuid
from contextlib import suppress

import pytest

from copulastream import InvalidInputError
from copulastream.cells.spec import Spec
from copulastream_server.kafka.records import RecordForm, RecordReader
from copulastream_wire.errors import UnavailableError
from tests.support.registry import StandInRegistry, avro_record

SPEC = Spec.of(("a", "in.b"))
RECORD = {"a": 1.5, "in": {"b": 2}}
SCHEMA = avro_record(a="double", **{"in": avro_record("inner", b="long")})


@pytest.fixture
def registry():
    with StandInRegistry() as running:
        yield running


@pytest.fixture
def reader(registry):
    return RecordReader(SPEC, None, 0, RecordForm(schema_registry=registry.url))


def rows(reader):
    return [
        row for batch in reader.take() for row in zip(*(each.tolist() for each in batch.values), strict=True)
    ]


def test_a_topic_may_mix_schemas_and_each_is_fetched_once(registry, reader):
    newer = avro_record(extra="string", a="string", **{"in": avro_record("inner", b="double")})
    values = [
        first := registry.writer(SCHEMA)(RECORD),
        b"\1" + uuid.UUID(int=1).bytes + first[5:],
        registry.writer(newer)(RECORD | {"a": "1.5", "extra": "e"}),
        registry.writer({"type": "object"}, "JSON")(RECORD),
        b'{"a": 1.5, "in": {"b": 2}}',
    ]
    for value in values:
        reader.read(value)
    registry.failure = 500
    for value in values:
        reader.read(value)
    assert rows(reader) == [(1.5, 2)] * 10


@pytest.mark.parametrize("status", [401, 404, 503])
def test_a_registry_that_fails_does_not_make_a_record_unreadable(registry, reader, status):
    value, registry.failure = registry.writer(SCHEMA)(RECORD), status
    with pytest.raises(UnavailableError, match="cannot get the schema 1"):
        reader.read(value)
    registry.failure = None
    reader.read(value)
    assert rows(reader) == [(1.5, 2)]


def test_messages_do_not_show_the_registry_s_password(registry):
    form = RecordForm(schema_registry=registry.url.replace("//", "//me:hunter2@"))
    registry.failure = 401
    with pytest.raises(UnavailableError) as caught:
        RecordReader(SPEC, None, 0, form).read(b"\0\0\0\0\1a")
    assert "hunter2" not in str(caught.value)


def test_what_is_wrong_with_a_record_is_named(registry, reader):
    good = registry.writer(SCHEMA)(RECORD)
    registry.schemas.append({"id": 2, "guid": "g", "schemaType": "PROTOBUF", "schema": "message A {}"})
    registry.schemas.append({"id": 3, "guid": "h", "schema": "{not a schema"})
    for value, cause in [
        (b"\0\0\0\0\x63a", "does not know its schema 99"),
        (b"\0\0\0\0\2a", "of the type PROTOBUF"),
        (b"\0\0\0\0\3a", "its schema 3 cannot be used"),
        (good[:8], "does not fit its schema"),
        (good[:3], "too short"),
        (registry.writer("string")("text"), "not an object"),
    ]:
        with pytest.raises(InvalidInputError, match=cause):
            reader.read(value)
    with pytest.raises(InvalidInputError, match="--schema-registry"):
        RecordReader(SPEC, None, 0).read(good)


def test_damaged_records_are_taken_or_refused_and_nothing_else(registry, reader):
    whole, rng, taken = registry.writer(SCHEMA)(RECORD), random.Random(0), 0
    for _ in range(500):
        damaged = bytearray(whole)
        damaged[rng.randrange(5, len(whole))] = rng.randrange(256)
        with suppress(InvalidInputError):
            reader.read(bytes(damaged))
            taken += 1
    assert len(rows(reader)) == taken > 100
