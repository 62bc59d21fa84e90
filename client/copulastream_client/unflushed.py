"""The rows that a worker has acknowledged and its aggregator is not known to have.

If the worker's state folder is lost, so are those of them that it had not pushed. Each acknowledgement
says which version of which source has the rows, so the aggregator's versions tell how many that is.
"""

from collections.abc import Iterable
from typing import NamedTuple

from copulastream.v1.worker_pb2 import Delivered, SourceVersion

_MOST_SPANS = 4096


class _Span(NamedTuple):
    """Consecutive batches, and the versions of one source between which they were stored."""

    rows: int
    first_number: int
    last_number: int
    source: str
    first_version: int
    last_version: int


class Loss(NamedTuple):
    """How many rows went with a state folder, at least and at most."""

    least: int
    most: int

    def __str__(self) -> str:
        if not self.least:
            return f"up to {self.most:,} rows that it had acknowledged may be lost"
        count = f"{self.least:,}" if self.least == self.most else f"between {self.least:,} and {self.most:,}"
        return f"{count} rows that it had acknowledged are not at the aggregator, and are lost"


class Unflushed:
    """The lane that owns it guards it with its lock."""

    def __init__(self) -> None:
        self._spans: list[_Span] = []

    @property
    def sources(self) -> list[str]:
        return list(dict.fromkeys(span.source for span in self._spans if span.source))

    def add(self, numbers: range, rows: int, stored: SourceVersion, *, in_one_commit: bool) -> None:
        """Note acknowledged batches. Unless `in_one_commit`, `stored` is only that of the last."""
        first_version = stored.version if in_one_commit else 0
        self._spans.append(_Span(rows, numbers[0], numbers[-1], stored.source, first_version, stored.version))
        if len(self._spans) > _MOST_SPANS:
            # Joining old spans, which have most likely been pushed, only makes a later answer less exact.
            older, self._spans = self._spans[: _MOST_SPANS // 2], self._spans[_MOST_SPANS // 2 :]
            joined: dict[str, _Span] = {}
            for span in older:
                if (first := joined.get(span.source)) is not None:
                    span = span._replace(
                        rows=first.rows + span.rows,
                        first_number=first.first_number,
                        first_version=first.first_version,
                    )
                joined[span.source] = span
            self._spans[:0] = joined.values()

    def loss(self, kept: int, delivered: Iterable[Delivered]) -> Loss:
        """What is lost, if the worker still has the batches up to the number `kept`."""
        answers = {each.source: each for each in delivered}
        least = most = 0
        for span in self._spans:
            answer = answers.get(span.source)
            if span.last_number <= kept or (answer is not None and span.last_version <= answer.all_up_to):
                continue
            most += span.rows
            if answer is not None and span.first_number > kept and span.first_version > answer.none_after:
                least += span.rows
        return Loss(least, most)
