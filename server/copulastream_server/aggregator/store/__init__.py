"""An aggregator's durable state. All of its SQL is in this package.

`Store.read` gives the questions that one committed state can answer, and `Store.write` the changes
that one transaction can make.
"""

from copulastream_server.aggregator.store.reads import Reads
from copulastream_server.aggregator.store.records import (
    CellRecord,
    ContributionRecord,
    Counts,
    DropRecord,
    HoldingRecord,
    NewState,
    Occupant,
    Piece,
    SenderRecord,
    StreamInfo,
    parse_spec,
)
from copulastream_server.aggregator.store.schema import MIGRATIONS
from copulastream_server.aggregator.store.store import Store
from copulastream_server.aggregator.store.writes import Writes

__all__ = [
    "MIGRATIONS",
    "CellRecord",
    "ContributionRecord",
    "Counts",
    "DropRecord",
    "HoldingRecord",
    "NewState",
    "Occupant",
    "Piece",
    "Reads",
    "SenderRecord",
    "Store",
    "StreamInfo",
    "Writes",
    "parse_spec",
]
