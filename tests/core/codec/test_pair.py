"""The packing of one pair."""

import numpy as np
import pytest
import zstandard

from copulastream import CopulaSummary, CorruptSummaryError
from copulastream.keys import INFINITY
from copulastream.packing.edges import join_edges, split_edges
from copulastream.packing.pair import decode_pair, encode_pair
from copulastream.packing.planes import Unpacker, pack
from tests.support.streams import STREAMS, summarize, summarize_randomly


@pytest.mark.parametrize("seed", range(5))
def test_any_edges_come_back(seed):
    rng = np.random.default_rng(seed)
    shifts = rng.integers(0, 62, 500)
    edges = (rng.integers(-INFINITY // 2, INFINITY, 500) >> shifts << shifts) - rng.integers(0, 2, 500)
    edges = np.concatenate([edges, edges[:50], [-INFINITY - 1, INFINITY, -(2**62), 2**62, 0, 0, -1]])
    sequences = Unpacker(*pack(split_edges(edges)), longest=len(edges))
    np.testing.assert_array_equal(join_edges(sequences, len(edges)), edges)
    sequences.finish()


@pytest.mark.parametrize("flagged", [132, 256, -1, -(2**63)])
def test_an_edge_with_an_unknown_mark_is_refused(flagged):
    sequences = Unpacker(*pack([np.array([flagged]), *split_edges(np.array([2**20]))[1:]]), longest=1)
    with pytest.raises(CorruptSummaryError, match="unknown mark"):
        join_edges(sequences, 1)


@pytest.mark.parametrize("stream", ["gaussian", "tied", "extreme"])
def test_damage_under_the_compression_is_refused_or_leaves_a_sound_state(stream):
    rng = np.random.default_rng(len(stream))
    summary = summarize_randomly(rng, *STREAMS[stream](rng, 3000), epsilon=0.2, tail_epsilon=None)
    refused = 0
    for _ in range(400):
        message = encode_pair(summary.state)
        data = bytearray(zstandard.decompress(message.packed))
        for at in rng.integers(0, len(data), rng.integers(1, 3)):
            data[at] = (data[at] + rng.choice([1, -1, 128, rng.integers(256)])) % 256
        message.packed = zstandard.compress(bytes(data))
        try:
            damaged = CopulaSummary.from_state(decode_pair(message, summary.accuracy), summary.columns)
        except CorruptSummaryError:
            refused += 1
            continue
        damaged.update(*STREAMS[stream](rng, 200))
        CopulaSummary.merge([damaged, summary]).validate()
    assert 100 < refused < 400


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("tuples", 2**32 - 1, "past the limit"),
        ("tuples", 0, "parts of a summary"),
        ("summaries", 4, "do not add up"),
        ("rows", 4, "claims 4 rows"),
        ("skipped", 2**64 - 1, "out of range"),
        ("packed", zstandard.compress(bytes(10**8)), "larger than"),
        ("packed", b"text", "damaged"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_false_field_is_named(field, value, message):
    summary = summarize([1, 2, 3], [4, 5, 6])
    pair = encode_pair(summary.state)
    setattr(pair, field, value)
    with pytest.raises(CorruptSummaryError, match=message):
        decode_pair(pair, summary.accuracy)
