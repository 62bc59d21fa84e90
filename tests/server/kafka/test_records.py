import json

import numpy as np
import pytest

from copulastream import InvalidInputError, TableSummary
from copulastream.cells.spec import Spec
from copulastream_client import encode_records
from copulastream_server.kafka.records import RecordReader
from copulastream_server.kafka.settings import Subscription

SETTINGS = {"columns": ("a", "b"), "by": "g", "time": "t", "window": "1d", "timezone": "America/New_York"}
GOOD = {"a": 1, "b": 2.5, "g": "k", "t": "2013-06-01T23:30", "w": 2}


def record(**changes):
    return json.dumps(GOOD | changes).encode()


def summarize(reader):
    table = TableSummary(**SETTINGS)
    for batch in reader.take():
        table.update(batch)
    return table


@pytest.fixture
def reader():
    return RecordReader(Spec.of(**SETTINGS), "w", 0)


def test_json_and_protobuf_records_mean_what_a_table_does(reader):
    changes = [
        {},
        {"g": 7},
        {"g": 7.0},
        {"g": None},
        {"g": True},
        {"t": 1370131200},
        {"t": None},
        {"a": None},
    ]
    objects = [GOOD | each for each in changes]
    columns = {name: [each[name] for each in objects] for name in GOOD}
    expected = TableSummary(**SETTINGS)
    expected.update(columns, "w")
    for values in (
        map(str.encode, map(json.dumps, objects)),
        encode_records(columns, weights="w", **SETTINGS),
    ):
        for value in values:
            reader.read(value)
        assert summarize(reader).to_bytes() == expected.to_bytes()
    assert (expected.n, expected.skipped) == (12, 4)


def test_spaces_a_bom_numbers_in_text_and_other_fields_are_fine(reader):
    for value in (b"\n " + record(), b"\xef\xbb\xbf" + record(), record(a="1.5"), record(other={"x": []})):
        reader.read(value)
    assert summarize(reader).n == 8


@pytest.mark.parametrize(
    "value",
    [
        None,
        b"",
        b"plain text",
        b"[1, 2]",
        b" 12",
        b'{"a": 1',
        b'{"a": "\xff"}',
        b'{"c": 1, "d": 2}',
        pytest.param(b'{"a":' + b"[" * 100_000, id="deep"),
        b"\x00\x00\x00\x00\x07avro",
        record(a="late"),
        record(a="1_0"),
        record(a=[1]),
        record(a=10**400),
        record(g={}),
        record(g="x" * 300),
        record(g="\ud800"),
        record(t="yesterday"),
        record(t="01/02/2013"),
        record(t=10**400),
        record(w=-1),
        record(w=1.5),
        record(w=None),
        record(w=2**53),
        next(encode_records({"x": [1], "y": [2]})),
    ],
    ids=lambda value: repr(value)[:60],
)
def test_an_unreadable_record_spares_its_neighbours(reader, value):
    reader.read(record())
    with pytest.raises(InvalidInputError):
        reader.read(value)
    reader.read(record())
    assert summarize(reader).n == 4


@pytest.mark.slow
def test_damaged_records_are_taken_or_refused_and_nothing_else(reader):
    rng, taken = np.random.default_rng(3), 0
    wholes = [record(), next(encode_records({name: [value] for name, value in GOOD.items()}, **SETTINGS))]
    for step in range(4000):
        data = bytearray(wholes[step % 2])
        data[rng.integers(len(data))] = rng.integers(128)
        try:
            reader.read(bytes(data))
            taken += 1
        except InvalidInputError:
            pass
    assert sum(map(len, reader.take())) == taken > 100


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("sasl.password hunter2", "line 2: expected"),
        ("security.protocol=hunter2", "security.protocol"),
        ("sasl.pasword=hunter2", "sasl.pasword"),
        ("auto.offset.reset=latest", "cannot be changed"),
    ],
)
def test_a_wrong_setting_is_named_without_its_value(tmp_path, line, cause):
    (path := tmp_path / "kafka.properties").write_text(f"# comment\n{line}\n")
    subscription = Subscription(brokers="", topic="t", stream="s", spec=Spec.of(), config=path)
    with pytest.raises(InvalidInputError, match=cause) as caught:
        subscription.open_consumer()
    assert "hunter2" not in str(caught.value).replace(str(path), "")
