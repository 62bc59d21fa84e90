"""Where the rows of a cell came from: what senders and aggregators say about a summary."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from copulastream.v1 import aggregator_pb2

MAX_OMISSIONS = 20
"""How many omissions an answer or a cell spells out."""
MAX_SENTENCE = 2000


@dataclass(frozen=True, slots=True)
class Lineage:
    """The sources of a summary of one cell, as a version vector, and the way that it took."""

    coverage: Mapping[str, int]
    """The version of each source in it. A newer version of a source stands for the older ones."""
    path: frozenset[str] = frozenset()
    """The aggregators that it has passed."""
    omissions: tuple[str, ...] = ()
    """What those left out of it, a sentence each."""
    rows: Mapping[str, int] = field(default_factory=dict)
    """The rows of each source, as far as they are known. The versions determine them."""
    peers: frozenset[str] = frozenset()
    """The sender ids of the other replicas of the site that pushed it."""

    def covers(self, other: "Lineage") -> bool:
        """Whether this holds every source of `other`, each at least as new."""
        return all(self.coverage.get(source, -1) >= version for source, version in other.coverage.items())

    def fingerprint(self, rows: int) -> bytes:
        """Tells apart the states of a cell: a source never reuses a version for other rows."""
        content = rows, sorted(self.coverage.items()), sorted(self.path), list(self.omissions)
        return hashlib.blake2b(ascii(content).encode(), digest_size=16).digest()

    def encode(self) -> aggregator_pb2.Lineage:
        return aggregator_pb2.Lineage(
            coverage=self.coverage,
            path=sorted(self.path),
            omissions=self.omissions,
            rows=self.rows,
            peers=sorted(self.peers),
        )

    @staticmethod
    def decode(message: aggregator_pb2.Lineage) -> "Lineage":
        return Lineage(
            dict(message.coverage),
            frozenset(message.path),
            tuple(message.omissions),
            dict(message.rows),
            frozenset(message.peers),
        )


def distinct(omissions: Iterable[str]) -> tuple[str, ...]:
    """The first few distinct sentences, in a fixed order."""
    return tuple(sorted({sentence[:MAX_SENTENCE] for sentence in omissions})[:MAX_OMISSIONS])
