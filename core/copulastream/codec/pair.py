"""The state of one pair as a protobuf message, without loss."""

import numpy as np

from copulastream.accuracy import Accuracy
from copulastream.codec.planes import Unpacker, pack, unzigzag, zigzag
from copulastream.errors import CorruptSummaryError, InvalidInputError
from copulastream.invariants import check
from copulastream.state import PairState, RankList
from copulastream.v1 import pair_pb2

MAX_TUPLES = 2**25
"""The most tuples in a stored pair."""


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


def encode_pair(state: PairState) -> pair_pb2.Pair:
    message = pair_pb2.Pair(
        rows=state.n, skipped=state.skipped, x_whole=state.whole[0], y_whole=state.whole[1]
    )
    if state.n:
        sizes = np.concatenate([[len(state.x.edges), len(state.y.edges)], np.diff(state.strips.start)])
        edges, lo, hi = (
            np.concatenate(parts) for parts in zip(state.x, state.y, state.strips[1:], strict=True)
        )
        planes, message.packed = pack([sizes, *(zigzag(np.diff(a, prepend=0)) for a in (edges, lo, hi))])
        message.planes.extend(planes)
        message.summaries, message.tuples = len(sizes), len(edges)
    return message


def decode_pair(message: pair_pb2.Pair, accuracy: Accuracy) -> PairState:
    if message.tuples == 0:
        state = PairState.empty(accuracy, message.skipped)
    else:
        if message.tuples > MAX_TUPLES or not 3 <= message.summaries <= message.tuples:
            raise CorruptSummaryError("the pair's sizes are out of range")
        sequences = Unpacker(message.planes, message.packed, message.tuples)
        sizes = sequences.take(message.summaries)
        if sizes.min() < 0 or sizes.max() > message.tuples or sizes.sum() != message.tuples:
            raise CorruptSummaryError("the pair's sizes do not add up")
        start = np.cumulative_sum(sizes, include_initial=True)
        both = RankList(start, *(np.cumsum(unzigzag(sequences.take(message.tuples))) for _ in range(3)))
        sequences.finish()
        strips = RankList(start[2:] - start[2], *(a[start[2] :] for a in both[1:]))
        whole = (message.x_whole, message.y_whole)
        state = PairState(accuracy, both.at(0), both.at(1), strips, message.skipped, whole)
    check(state)
    if state.n != message.rows:
        raise CorruptSummaryError(f"the pair claims {message.rows} rows but holds {state.n}")
    return state
