"""Merging any number of states."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from copulastream.accuracy import Accuracy
from copulastream.cancellation import check_cancelled
from copulastream.errors import InvalidInputError, LimitExceededError
from copulastream.state import MAX_ROWS, PairState

# Combining once, at the end, loses least. Only a partial merge this large is combined early.
_MOST_TUPLES_UNCOMBINED = 2**21


def check_rows(rows: int) -> None:
    """Refuse a count of rows, skipped ones included, that a summary cannot hold."""
    if rows > MAX_ROWS:
        raise LimitExceededError(f"{rows:,} rows are past a summary's limit of 2**53")


def merge_parts(states: Sequence[PairState], accuracy: Accuracy) -> PairState:
    """The merge of `states`, at `accuracy` unless one with rows is looser. Only two such need a kernel."""
    skipped = sum(state.skipped for state in states)
    accuracy = Accuracy.loosest([accuracy, *(state.accuracy for state in states if state.n)])
    # A state keeps the invariant of any looser accuracy, since every capacity only grows.
    filled = [replace(s, accuracy=accuracy) if s.accuracy != accuracy else s for s in states if s.n]
    return merge_states(filled).with_skipped(skipped) if filled else PairState.empty(accuracy, skipped)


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
    check_cancelled()
    check_rows(one.n + one.skipped + other.n + other.skipped)
    merged = merge_pair(one, other)
    bloated = merged.tuples > max(_MOST_TUPLES_UNCOMBINED, 16 / merged.accuracy.epsilon**2)
    partial.append(combine_pair(merged) if bloated else merged)
