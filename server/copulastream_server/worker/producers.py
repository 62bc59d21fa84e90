"""What a ledger knows of one stream's producers: their positions, and the cells that they have sent to."""

from collections import OrderedDict
from collections.abc import Collection, Iterable

from copulastream.cells.spec import CellKey
from copulastream.v1.worker_pb2 import Sequence
from copulastream_server.limits import Limits
from copulastream_server.worker.store import Changes, WorkerStore
from copulastream_wire.errors import ConflictError

_MOST_TOUCHES = 250_000


class Positions:
    """How far each producer has come, with the batches that are not on the disk yet.

    The ledger's lock guards it. `take` and `settle` frame a commit.
    """

    def __init__(self, store: WorkerStore, stream: str, limits: Limits) -> None:
        self._store, self._stream, self._limits = store, stream, limits
        self._staged, self._committing = Changes(), Changes()

    def is_next(self, sequence: Sequence) -> bool:
        """Whether a batch is new, rather than a repeat. One that is neither is refused."""
        producer, number = sequence.producer, sequence.number
        last = self._last_number(producer)
        if last is None:
            self._check_newcomer(producer)
        expected = (last or 0) + 1
        if number > expected:
            raise ConflictError(
                f"the worker expects batch {expected} of {producer!r}, not {number}; "
                "was the stream dropped, or the worker restored from a backup?"
            )
        if number < expected and self._checksum(producer, number) not in (None, sequence.checksum):
            raise ConflictError(
                f"batch {number} of {producer!r} has come before with other rows; "
                "two producers or jobs must not share a name"
            )
        return number == expected

    def advance(self, sequence: Sequence, *, is_new: bool) -> None:
        """Note the batch for which `is_next` was true. This cannot fail."""
        self._staged.batches.setdefault(sequence.producer, {})[sequence.number] = sequence.checksum
        self._staged.bookmarks[sequence.producer] = sequence.bookmark
        self._staged.new_producers += is_new

    def is_newcomer(self, sequence: Sequence) -> bool:
        return sequence.number == 1 and self._last_number(sequence.producer) is None

    def take(self) -> Changes:
        self._committing, self._staged = self._staged, Changes()
        return self._committing

    def settle(self) -> None:
        self._committing = Changes()

    def _last_number(self, producer: str) -> int | None:
        for changes in (self._staged, self._committing):
            if batches := changes.batches.get(producer):
                return next(reversed(batches))
        position = self._store.position(self._stream, producer)
        return None if position is None else position.number

    def _checksum(self, producer: str, number: int) -> int | None:
        for changes in (self._staged, self._committing):
            if number in (batches := changes.batches.get(producer, {})):
                return batches[number]
        position = self._store.position(self._stream, producer)
        if position is not None and position.number == number:
            return position.checksum
        return self._store.checksums(self._stream, producer, number, number).get(number)

    def _check_newcomer(self, producer: str) -> None:
        if self._store.is_forgotten(self._stream, producer):
            raise ConflictError(f"the worker has forgotten {producer!r}, whose rows may still count")
        self._limits.check("producers", self._store.count_producers() + self._staged.new_producers + 1)


class Touches:
    """The cells that each producer has sent rows to lately. The ledger's lock guards it.

    When the aggregator refuses a cell, only the producers whose rows are in it should hear so.
    """

    def __init__(self) -> None:
        # For each producer, the number of the first batch that is covered, and the last for each cell.
        self._producers: OrderedDict[str, tuple[int, dict[CellKey, int]]] = OrderedDict()
        self._count = 0

    def add(self, sequence: Sequence, keys: Iterable[CellKey]) -> None:
        _, cells = self._producers.setdefault(sequence.producer, (sequence.number, {}))
        self._count -= len(cells)
        cells.update(dict.fromkeys(keys, sequence.number))
        self._count += len(cells)
        self._producers.move_to_end(sequence.producer)
        while len(self._producers) > 1 and self._count + len(self._producers) > _MOST_TOUCHES:
            self._count -= len(self._producers.popitem(last=False)[1][1])
        if self._count > _MOST_TOUCHES:
            self._producers.clear()
            self._count = 0

    def among(self, producer: str, after: int, keys: Collection[CellKey]) -> list[CellKey] | None:
        """Those of `keys` that the producer's batches after a number have rows in, or None if unknown."""
        first, cells = self._producers.get(producer, (None, {}))
        touched = [key for key in keys if cells.get(key, 0) > after]
        return touched if touched or (first is not None and first <= after + 1) else None
