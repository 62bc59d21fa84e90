"""What a worker keeps in its state folder. All of the worker's SQL is in this package."""

from copulastream_server.worker.store.cells import DAMAGE, CellReader, CellStore, Draft, Head
from copulastream_server.worker.store.parts import Part, PartKind, encode_parts, read_parts
from copulastream_server.worker.store.records import Changes, Position, RunSize, StreamRecord, WorkerStore
from copulastream_server.worker.store.schema import MIGRATIONS

__all__ = [
    "DAMAGE",
    "MIGRATIONS",
    "CellReader",
    "CellStore",
    "Changes",
    "Draft",
    "Head",
    "Part",
    "PartKind",
    "Position",
    "RunSize",
    "StreamRecord",
    "WorkerStore",
    "encode_parts",
    "read_parts",
]
