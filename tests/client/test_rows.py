import numpy as np
import pytest
from google.protobuf.message import DecodeError

from copulastream import InvalidInputError
from copulastream.cells.batch import Batch
from copulastream.cells.spec import Spec
from copulastream.v1.rows_pb2 import Rows
from copulastream_client import Progress, encode_records
from copulastream_client.progress import join_ranges
from copulastream_wire.framing import lift
from copulastream_wire.rows import VALUES_PATH, decode_rows, split_rows

SPEC = Spec.of(("a", "b"), by="g", time="t", window="1d")
PLAIN = [{"name": "x", "values": [1, 2]}, {"name": "y", "values": [3, 4]}]


def as_lists(batches):
    return [
        row
        for batch in batches
        for row in zip(
            *(column.tolist() for column in (*batch.values, batch.times, batch.weights)),
            (batch.labels[0].names[code] for code in batch.labels[0].codes),
            strict=True,
        )
    ]


def make_batch(n, labels=3, width=1):
    rng = np.random.default_rng(n)
    strided = rng.normal(size=(n, 2))
    names = [f"é{code:0{width}}" for code in rng.integers(labels, size=n)]
    table = {"a": strided[:, 0], "b": strided[:, 1], "g": names, "t": rng.integers(10**9, size=n)}
    return Batch.of(SPEC, table, rng.integers(5, size=n))


@pytest.mark.parametrize(("n", "labels", "width"), [(1, 1, 1), (20_000, 3, 1), (9_000, 10**6, 200)])
def test_a_batch_is_split_to_size_and_comes_back_whole(n, labels, width):
    batch = make_batch(n, labels, width)
    messages = [b"".join(pieces) for _, pieces in split_rows(batch, SPEC, 100_000)]
    assert max(map(len, messages)) <= 180_000
    assert as_lists(decode_rows(Rows.FromString(each), SPEC) for each in messages) == as_lists([batch])
    lifted = [lift(each, VALUES_PATH) for each in messages]
    assert all(len(views) == 2 for _, views in lifted)
    assert as_lists(decode_rows(Rows.FromString(rest), SPEC, views) for rest, views in lifted) == as_lists(
        [batch]
    )


@pytest.mark.slow
def test_lifting_agrees_with_the_protobuf_runtime_on_damaged_messages():
    def outcome(data, views=()):
        try:
            batch = decode_rows(Rows.FromString(data), SPEC, views)
        except (DecodeError, InvalidInputError):
            return None
        return repr(batch), [column.tobytes() for column in batch.values]

    rng = np.random.default_rng(0)
    whole = b"".join(next(split_rows(make_batch(2), SPEC))[1])
    readable = 0
    for _ in range(3000):
        data = bytearray(whole)
        at = rng.integers(len(data))
        data[at : at + rng.integers(2)] = rng.bytes(rng.integers(2))
        expected = outcome(bytes(data))
        assert outcome(*lift(bytes(data), VALUES_PATH)) == expected, data
        readable += expected is not None
    assert 300 < readable < 2700


def test_the_listed_form_takes_any_order_and_iso_times():
    rows = Rows(
        columns=[{"name": "b", "values": [3, 4]}, {"name": "a", "values": [1, 2]}],
        labels=[{"name": "g", "values": ["k", "k"]}],
        times=["1970-01-02", "1970-01-01T01:00:00+01:00"],
        weights=[1, 7],
    )
    assert as_lists([decode_rows(rows, SPEC)]) == [(1, 3, 86_400, 1, "k"), (2, 4, 0, 7, "k")]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"columns": PLAIN[:1]}, "lacks the column 'y'"),
        ({"columns": [*PLAIN, PLAIN[0]]}, "'x' twice"),
        ({"columns": [*PLAIN, {"name": "Y"}]}, "did you mean 'y'"),
        ({"columns": [PLAIN[0], {"name": "y", "values": [1]}]}, "has 1 rows"),
        ({"columns": [PLAIN[0], {"name": "y", "packed_values": bytes(15)}]}, "no multiple of 8"),
        ({"columns": [PLAIN[0], PLAIN[1] | {"packed_values": bytes(16)}]}, "both listed and packed"),
        ({"columns": PLAIN, "weights": [1, -1]}, "whole counts"),
        ({"columns": PLAIN, "weights": [1]}, "1 weights for 2 rows"),
        ({"columns": PLAIN, "times": ["2013", "2013"]}, "no window"),
        ({"columns": PLAIN, "labels": [{"name": "g", "values": ["a", "b"]}]}, "no label 'g'"),
    ],
)
def test_a_wrong_batch_is_refused_with_its_cause(fields, cause):
    with pytest.raises(InvalidInputError, match=cause):
        decode_rows(Rows(**fields), Spec.of())


def test_kafka_records_fit_a_brokers_default_limit():
    records = list(encode_records({"a": np.arange(200_000), "b": np.zeros(200_000)}, columns=("a", "b")))
    assert max(map(len, records)) < 1_000_000
    assert sum(len(decode_rows(Rows.FromString(each), Spec.of(("a", "b")))) for each in records) == 200_000


def test_progress_reads_as_a_sentence():
    doubtful = join_ranges([range(30, 40), range(10, 20), range(5, 5), range(20, 25)])
    assert str(Progress(1000, in_doubt=doubtful)) == (
        "1,000 rows are durable; 25 are in doubt (rows 10 to 24 and 30 to 39, counted from 0)"
    )
