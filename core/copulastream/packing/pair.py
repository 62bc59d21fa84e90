"""The state of one pair as a protobuf message, without loss."""

import numpy as np

from copulastream.accuracy import Accuracy
from copulastream.errors import CorruptSummaryError, InvalidInputError, LimitExceededError
from copulastream.invariants import check
from copulastream.packing.edges import join_edges, split_edges
from copulastream.packing.planes import Unpacker, pack
from copulastream.state import PairState, RankList
from copulastream.v1 import pair_pb2

MAX_TUPLES = 2**25
"""The most tuples in a stored pair."""

_SEQUENCES = 8


def encode_accuracy(accuracy: Accuracy) -> pair_pb2.Accuracy:
    return pair_pb2.Accuracy(
        epsilon=accuracy.epsilon, tail_epsilon=accuracy.tail_epsilon, tail_floor=accuracy.tail_floor
    )


def decode_accuracy(message: pair_pb2.Accuracy) -> Accuracy:
    tail_epsilon = message.tail_epsilon if message.HasField("tail_epsilon") else None
    try:
        return Accuracy(message.epsilon, tail_epsilon, message.tail_floor)
    except InvalidInputError as error:
        raise CorruptSummaryError(f"the stored accuracy is invalid: {error}") from None


def encode_pair(state: PairState, accuracy: Accuracy | None = None) -> pair_pb2.Pair:
    """The message of `state`, for a reader that will take it to have `accuracy` unless it says otherwise."""
    if state.tuples > MAX_TUPLES:
        raise LimitExceededError(
            f"the summary has {state.tuples:,} tuples, past the limit of {MAX_TUPLES:,}; use a larger epsilon"
        )
    x_whole, y_whole = state.whole
    message = pair_pb2.Pair(rows=state.n, skipped=state.skipped, x_whole=x_whole, y_whole=y_whole)
    if state.n:
        if accuracy and Accuracy.loosest([accuracy, state.accuracy]) != accuracy:
            message.accuracy.CopyFrom(encode_accuracy(state.accuracy))
        x, y, strips = state.x, state.y, state.strips
        sizes = np.concatenate([[len(x.edges), len(y.edges)], np.diff(strips.start)])
        edges, lo, hi = (np.concatenate(parts) for parts in zip(x, y, strips[1:], strict=True))
        gains = np.zeros_like(lo)
        np.maximum(lo[1:] - lo[:-1], 0, out=gains[1:])  # lo falls only where a summary starts again at 0.
        planes, message.packed = pack([sizes, *split_edges(edges), gains, hi - lo])
        message.planes.extend(planes)
        message.summaries, message.tuples = len(sizes), len(edges)
    return message


def decode_pair(message: pair_pb2.Pair, accuracy: Accuracy) -> PairState:
    """The state in `message`, with every invariant checked."""
    if message.tuples or message.summaries or message.packed:
        if message.HasField("accuracy"):
            accuracy = Accuracy.loosest([accuracy, decode_accuracy(message.accuracy)])
        start, *arrays = summaries = _unpack(message)
        strips = RankList(start[2:] - start[2], *(array[start[2] :] for array in arrays))
        whole = message.x_whole, message.y_whole
        state = PairState(accuracy, summaries.at(0), summaries.at(1), strips, message.skipped, whole)
    else:
        state = PairState.empty(accuracy, message.skipped)
    check(state)
    if state.n != message.rows:
        raise CorruptSummaryError(f"a pair claims {message.rows:,} rows but holds {state.n:,}")
    return state


def _unpack(message: pair_pb2.Pair) -> RankList:
    count = message.tuples
    if count > MAX_TUPLES:
        raise CorruptSummaryError(f"a pair has {count:,} tuples, past the limit of {MAX_TUPLES:,}")
    if not 3 <= message.summaries <= count or len(message.planes) != _SEQUENCES:
        raise CorruptSummaryError("a pair does not have the parts of a summary")
    sequences = Unpacker(message.planes, message.packed, longest=count)
    sizes = sequences.take(message.summaries)
    if sizes.min() < 0 or sizes.max() > count or sizes.sum() != count:
        raise CorruptSummaryError("the sizes of a pair's parts do not add up")
    edges, gains, doubts = join_edges(sequences, count), sequences.take(count), sequences.take(count)
    sequences.finish()

    start = np.concatenate([[0], np.cumsum(sizes)])
    first = start[:-1][sizes > 0]
    # Taking each summary's rows off at the start of the next lets one running sum give every lo.
    gains[first[1:]] -= np.add.reduceat(gains, first)[:-1]
    lo = np.cumsum(gains, out=gains)
    return RankList(start, edges, lo, np.add(lo, doubts, out=doubts))
