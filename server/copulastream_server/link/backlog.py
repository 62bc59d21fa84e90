"""One sender's books for one stream: what the aggregator holds, what it lacks, and the rows in each."""

from collections import OrderedDict
from collections.abc import Iterable, Mapping
from itertools import islice

from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey, Spec
from copulastream.cells.windows import NO_TIME
from copulastream.errors import CopulaStreamError
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.link.horizon import Horizon
from copulastream_server.link.outbox import Change, Held, Parcel

_NOTHING = Held(0)


class Backlog:
    """It begins with what `Sync` listed, and lasts for one run of the aggregator. Nothing here calls out.

    A cell that the aggregator lacks is either queued or stuck, which means refused or unreadable.
    A stuck cell is queued again when it changes.
    """

    def __init__(self, held: Mapping[CellKey, Held], listed_version: int = 0) -> None:
        self.horizon = Horizon()
        self.is_taken = bool(held)
        """Whether the aggregator is known to take this sender's spec for the stream."""
        self.has_cells = False
        """Whether the outbox has listed any cell of the stream."""
        self.refusal: tuple[CopulaStreamError, Spec | None] | None = None
        """Why the whole stream is refused, and with which spec."""
        self.refused: dict[CellKey, CopulaStreamError] = {}
        self.damaged: dict[CellKey, str] = {}
        self.held_rows = sum(each.rows for each in held.values())
        self.listed_version = listed_version
        """The sender's version up to which changes have been listed."""
        self._held = dict(held)
        # How many more rows each lacking cell has than the aggregator's copy, and the sums of that.
        self._queued: OrderedDict[CellKey, int] = OrderedDict()
        self._stuck: dict[CellKey, int] = {}
        self._queued_rows = self._stuck_rows = 0
        # For each queued cell, a version up to which the aggregator lacks nothing of it.
        self._whole_until: dict[CellKey, int] = {}
        self._needs_whole: set[CellKey] = set()
        self._refused_versions: dict[CellKey, int] = {}
        self._catching_up_until = 0

    def __len__(self) -> int:
        """How many cells wait to be pushed."""
        return 0 if self.refusal else len(self._queued)

    @property
    def pushed_version(self) -> int:
        """Every change up to this version is held, stuck or expired."""
        # Cells are queued in the order of listing, so the first has the lowest version.
        return self._whole_until[next(iter(self._queued))] if self._queued else self.listed_version

    @property
    def is_stuck(self) -> bool:
        return bool(self.refusal or self._stuck)

    def add(self, changes: Iterable[Change], until_version: int) -> None:
        """Take in all changes after `listed_version`, up to `until_version`."""
        for _, key, version, rows in changes:
            self.has_cells = True
            if self.horizon.expired(key.window):
                continue
            held = self._held.get(key, _NOTHING)
            if version > max(held.version, self._refused_versions.get(key, 0)):
                self._queue(key, rows - held.rows)
            elif version == held.version and rows > held.rows:
                # The two disagree about one version. The sender's count stands, so that the gap shows.
                self._hold(key, held._replace(rows=rows))
        self.listed_version = until_version

    def catch_up(self) -> None:
        """Have answers count as incomplete until all that has been listed so far is pushed."""
        self._catching_up_until = self.listed_version

    def next_cells(self, most: int, *, increments: bool) -> dict[CellKey, int]:
        """The cells to push next, each with the version on which an increment can build, or 0."""
        return {
            key: self._held.get(key, _NOTHING).version if increments and key not in self._needs_whole else 0
            for key in islice(self._queued, most)
        }

    def tally(self, pushing: Iterable[Parcel] = ()) -> pb.Tally:
        """The sender's count. It holds whether or not the parcels about to be pushed are taken."""
        rows = self.held_rows + self._queued_rows + self._stuck_rows
        due = rows - self._queued_rows
        for parcel in pushing:
            gain = parcel.rows - self._held.get(parcel.key, _NOTHING).rows
            rows, due = rows + gain - self._queued[parcel.key], due + min(gain, 0)
        if self.refusal or self.pushed_version < self._catching_up_until:
            due = rows
        return pb.Tally(rows=rows, due_rows=min(due, rows), horizon=self.horizon.stated)

    def note_stored(self, parcel: Parcel) -> None:
        self.remove(parcel.key)
        self._hold(parcel.key, Held(parcel.version, rows=parcel.rows))

    def note_needs_whole(self, key: CellKey) -> None:
        self._needs_whole.add(key)

    def note_refused(self, parcel: Parcel, error: CopulaStreamError) -> None:
        self._queue(parcel.key, parcel.rows - self._held.get(parcel.key, _NOTHING).rows)
        self._stick(parcel.key)
        self.refused[parcel.key], self._refused_versions[parcel.key] = error, parcel.version

    def note_damaged(self, key: CellKey, cause: str) -> None:
        self._stick(key)
        self.damaged[key] = cause

    def retry_damaged(self) -> None:
        for key in self.damaged.keys() & self._stuck.keys():
            self._queue(key, self._stuck[key])
            self._whole_until[key] = 0
            self._queued.move_to_end(key, last=False)

    def expire(self, horizon: Horizon) -> None:
        self.horizon = horizon
        for key in [key for key in (*self._held, *self._queued, *self._stuck) if horizon.expired(key.window)]:
            self.remove(key)
            self.held_rows -= self._held.pop(key, _NOTHING).rows

    def remove(self, key: CellKey) -> None:
        """Stop counting a cell as lacking."""
        self._queued_rows -= self._queued.pop(key, 0)
        self._stuck_rows -= self._stuck.pop(key, 0)
        self._needs_whole.discard(key)
        for notes in (self._whole_until, self._refused_versions, self.refused, self.damaged):
            notes.pop(key, None)

    def _queue(self, key: CellKey, rows: int) -> None:
        # A cell that was stuck keeps its reason until the next push of it has been answered.
        self._stuck_rows -= self._stuck.pop(key, 0)
        self._queued_rows += rows - self._queued.get(key, 0)
        self._queued[key] = rows
        self._whole_until.setdefault(key, self.listed_version)

    def _stick(self, key: CellKey) -> None:
        rows = self._queued[key]
        self.remove(key)
        self._stuck[key] = rows
        self._stuck_rows += rows

    def _hold(self, key: CellKey, held: Held) -> None:
        self.held_rows += held.rows - self._held.get(key, _NOTHING).rows
        self._held[key] = held


def rolled_up(
    held: Mapping[CellKey, Held], spec: Spec, rolled: Rolled, complete_version: int | None
) -> dict[CellKey, Held]:
    """What the aggregator holds, by the keys of a sender that has rolled up so far.

    Short cells have the version of their merge, which is their highest, only if none that the sender
    had at that version is missing. That is sure up to `complete_version`, and past it they are pushed again.
    A site passes None, since it goes by fingerprints, and no cell of its own has that of several parts.
    """
    found = dict(held)
    for place, keys in rolled.moves(spec.windows, held).items():
        parts = [found.pop(key) for key in keys]
        found[place] = Held(max(each.version for each in parts), b"parts", sum(each.rows for each in parts))
    for key, each in found.items():
        if (
            complete_version is not None
            and each.version > complete_version
            and NO_TIME < key.window < rolled.end
        ):
            found[key] = each._replace(version=0)
    return found
