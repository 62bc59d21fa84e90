"""The plain values that go into the store and come out of it."""

import json
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from copulastream.accuracy import Accuracy
from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey, Spec
from copulastream.codec.table import decode_spec
from copulastream.packing.pair import decode_accuracy
from copulastream.v1 import aggregator_pb2 as pb
from copulastream.v1 import pair_pb2, summary_pb2
from copulastream_server.lineage import Lineage
from copulastream_server.link.horizon import Horizon

Blob = bytes
"""For the records that have a field called `bytes`."""


@dataclass(frozen=True)
class StreamInfo:
    """A stream. A stamp is the number of a write to the store, and so a revision."""

    spec: Spec
    """That of its answers, which have the loosest accuracy of any sender."""
    horizon: Horizon
    stamp: int = 0
    """That of the stream's last change."""
    thinned: int = 0
    """The last stamp at which cells were deleted."""
    cells: int = 0
    seen: int = 0
    """The rows in all contributions, with those that were skipped."""
    source_accuracy: Accuracy | None = None
    """That of the sources that push here directly, which must all agree. None if only sites do."""
    rolled: Rolled = field(default_factory=Rolled)


class HoldingRecord(NamedTuple):
    """One sender's part in one stream. `schema.py` explains the columns."""

    stream: str
    sender: str
    version: int = 0
    complete_version: int = 0
    n: int = 0
    held: int = 0
    cells: int = 0
    bytes: int = 0
    damaged: int = 0
    lost_rows: int = 0
    skipped_records: int = 0
    lost_records: int = 0
    digest: Blob | None = None
    """Of the content of an upload."""
    checkpoint: Blob | None = None
    rolls_up: bool = False

    def read_checkpoint(self) -> pb.Checkpoint:
        """How far a Kafka partition has been read."""
        message = pb.Checkpoint.FromString(self.checkpoint or b"")
        message.offset = self.version
        message.skipped_records, message.lost_records = self.skipped_records, self.lost_records
        return message


class Counts(NamedTuple):
    """The size of a contribution, or of an increment to one."""

    n: int = 0
    seen: int = 0
    held: int = 0
    folded: bool = False
    decoded_bytes: int = 0
    bytes: int = 0


class ContributionRecord(NamedTuple):
    """A sender's newest state of one cell, without its pieces. `schema.py` explains the columns."""

    id: int
    sender: str
    version: int
    n: int
    seen: int
    held: int
    appended: int
    folded: bool
    decoded_bytes: int
    lost: int
    encoded_lineage: bytes | None
    """Only the cell of a site, or of a worker's merged runs, has one."""

    @property
    def lineage(self) -> Lineage:
        if self.lost:
            return Lineage({})
        if self.encoded_lineage is None:
            return Lineage({self.sender: self.version}, rows={self.sender: self.n})
        return Lineage.decode(pb.Lineage.FromString(self.encoded_lineage))


class Piece(NamedTuple):
    """Where an encoded part of a contribution is stored: its first whole state, or an increment."""

    id: int
    contribution: int
    seen_before: int
    """The rows in the contribution's earlier pieces."""


class CellRecord(NamedTuple):
    """A cell, the stamp of its last change, and its contributions."""

    id: int
    key: CellKey
    stamp: int
    contributions: list[ContributionRecord]


class Occupant(NamedTuple):
    """What a pushed state would replace: the cell and the sender's contribution, as far as they exist."""

    cell: int | None = None
    contribution: int | None = None
    version: int = 0
    n: int = 0
    seen: int = 0
    bytes: int = 0
    lost: int = 0


class NewState(NamedTuple):
    """A whole state that is about to replace its occupant, or an increment to be added to it."""

    key: CellKey
    occupant: Occupant
    version: int
    counts: Counts
    lineage: Lineage | None


class DropRecord(NamedTuple):
    """A sender that is shut out of a stream or, if `stream` is empty, of all streams."""

    stream: str
    sender: str
    with_stream: bool
    """Whether it went because the whole stream was dropped."""


class SenderRecord(NamedTuple):
    """What the roster keeps of a sender across restarts."""

    id: str
    address: str
    stopped: bool
    heard: float
    retired: bool
    refusals: str
    reports: bytes
    first_heard: float
    accounts: str
    outlived: str


@lru_cache(maxsize=1024)
def parse_spec(data: bytes) -> Spec:
    return decode_spec(summary_pb2.Spec.FromString(data))


@lru_cache(maxsize=64)
def parse_accuracy(data: bytes) -> Accuracy:
    return decode_accuracy(pair_pb2.Accuracy.FromString(data))


def labels_text(key: CellKey) -> str:
    return json.dumps(key.labels)


def stored_key(labels: str, start: int) -> CellKey:
    return CellKey(_labels(labels), start)


@lru_cache(maxsize=4096)
def _labels(text: str) -> tuple[str, ...]:
    # The same labels come back in every window, and their keys can share one tuple.
    return tuple(json.loads(text))
