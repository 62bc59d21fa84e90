"""Merging any number of states."""

from collections.abc import Iterable

from copulastream.errors import InvalidInputError, LimitExceededError
from copulastream.state import MAX_ROWS, PairState

# Combining once, at the end, loses least. Only a partial merge this large is combined early.
_MOST_TUPLES_UNCOMBINED = 2**21


def merge_states(states: Iterable[PairState]) -> PairState:
    """The state of all the rows of `states`, at the loosest of their accuracies.

    They merge as a balanced tree while they arrive, so only a few are held at a time.
    """
    partial: list[PairState] = []
    count = 0
    for count, state in enumerate(states, start=1):
        partial.append(state)
        # Like a binary counter: two partial merges of equally many states carry into one.
        for _ in range((count & -count).bit_length() - 1):
            _merge_last_two(partial)
    if count == 0:
        raise InvalidInputError("there is nothing to merge: give at least one summary")
    if count == 1:
        return partial[0]

    from copulastream.kernels.pair import combine_pair

    while len(partial) > 1:
        _merge_last_two(partial)
    return combine_pair(partial[0])


def _merge_last_two(partial: list[PairState]) -> None:
    from copulastream.kernels.pair import combine_pair, merge_pair

    other, one = partial.pop(), partial.pop()
    rows = one.n + one.skipped + other.n + other.skipped
    if rows > MAX_ROWS:
        raise LimitExceededError(f"a summary holds at most 2**53 rows, and this merge would make {rows:,}")
    merged = merge_pair(one, other)
    bloated = merged.tuples > max(_MOST_TUPLES_UNCOMBINED, 16 / merged.accuracy.epsilon**2)
    partial.append(combine_pair(merged) if bloated else merged)
