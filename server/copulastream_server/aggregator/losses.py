"""Rows that an erasure took although they came after it, and how answers report them.

A cell cannot be taken apart. A server that was cut off during an erasure, and went on adding rows to a cell
that is to go, must therefore delete those later rows with the earlier ones. It notes a loss, and answers
are incomplete until an operator gives the rows up.
"""

from collections import defaultdict
from collections.abc import Iterable

from copulastream.v1 import aggregator_pb2 as pb


def sentences(aggregator: str, losses: Iterable[pb.Loss]) -> dict[str, list[str]]:
    """For each stream, a sentence for each loss that has not been given up."""
    found = defaultdict(list)
    for loss in losses:
        if loss.state != pb.LOSS_STATE_GIVEN_UP:
            cure = "They count again if that sender still has them. " * (loss.state == pb.LOSS_STATE_IN_DOUBT)
            found[loss.stream].append(
                f"An erasure that was heard of late has also taken up to {loss.rows:,} rows of {loss.sender}"
                f" that came after it. {cure}`copulastream retire --sender {loss.sender}` at aggregator"
                f" {aggregator} gives them up."
            )
    return dict(found)
