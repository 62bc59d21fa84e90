"""Rows that an erasure took although they came after it, and how answers report them.

A cell cannot be taken apart. A server that was cut off during an erasure, and went on adding rows to a cell
that is to go, must therefore delete those later rows with the earlier ones. It notes a loss, and answers
are incomplete until an operator gives the rows up.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable

from copulastream.v1 import aggregator_pb2 as pb


def sentences(aggregator: str, losses: Iterable[pb.Loss]) -> dict[str, list[str]]:
    """For each stream, a sentence on each sender's losses that have not been given up."""
    totals: Counter[tuple[str, str, int]] = Counter()
    for loss in losses:
        if loss.state != pb.LOSS_STATE_GIVEN_UP:
            totals[loss.stream, loss.sender, loss.state] += loss.rows
    found = defaultdict(list)
    for (stream, sender, state), rows in totals.items():
        hope = "They count again if that sender still has them. " if state == pb.LOSS_STATE_IN_DOUBT else ""
        found[stream].append(
            f"An erasure that was heard of late has also taken up to {rows:,} rows of {sender} that came"
            f" after it. {hope}`copulastream retire --sender {sender}` at aggregator {aggregator} gives"
            " them up."
        )
    return dict(found)
