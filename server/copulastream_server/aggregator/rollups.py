"""When an aggregator rolls windows up, and how it merges the short cells of senders that do not.

A window is rolled up at the moment when a watermark passes it. From then on the index reads all its
cells as one, so merging them on the disk changes no answer, and can wait. `docs/time.md` has the
whole argument.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from copulastream.cells.cell import Cell
from copulastream.cells.rolled import LENGTHS, Rolled
from copulastream.cells.spec import CellKey, Spec, unknown_name
from copulastream.cells.times import count_back
from copulastream.cells.windows import parse_length
from copulastream.codec.table import encode_cell, peek_cell
from copulastream.errors import InvalidInputError
from copulastream_server.aggregator.index import Index, joined_lineage
from copulastream_server.aggregator.pieces import Pieces
from copulastream_server.aggregator.store import (
    ContributionRecord,
    Counts,
    HoldingRecord,
    NewState,
    Reads,
    Store,
    StreamInfo,
    Writes,
)
from copulastream_server.limits import check_name
from copulastream_server.link.horizon import Horizon
from copulastream_server.link.outbox import SenderKind
from copulastream_wire.parts import MAX_CONTINUED_BYTES

_MERGED_AT_ONCE, _BYTES_MERGED_AT_ONCE = 2000, 64 * 2**20

_Ages = dict[str, tuple[int, str]]


class Rollups:
    """Each setting is like 1h@2d,1d@60d, for all streams with windows, or STREAM=1h@2d for one."""

    def __init__(self, settings: Sequence[str] = (), clock: Callable[[], float] = time.time) -> None:
        self._clock = clock
        self._ages: dict[str | None, _Ages] = {}
        for setting in settings:
            stream, named, text = setting.rpartition("=")
            name, ages = check_name(stream, "stream") if named else None, _parse(text)
            if self._ages.setdefault(name, ages) != ages:
                raise InvalidInputError(f"two roll-ups are given for {name or 'all streams'}")

    def wanted(self, stream: str, spec: Spec) -> Rolled:
        """The windows that are old enough by now. A length that would not lengthen them is passed over."""
        marks = {}
        for length, age in self._ages.get(stream, self._ages.get(None, {})).items():
            if spec.windows and _lengthens(spec, length):
                then = count_back(int(self._clock()), *age, spec.windows.zone)
                marks[length] = spec.windows.resized(length).around(then).start
        return Rolled.of(marks)

    def due(self, stream: str, info: StreamInfo) -> Rolled:
        """What should be rolled up now. A length waits while the horizon lies inside one of its windows."""
        marks = self.wanted(stream, info.spec).marks
        return info.rolled | Rolled(tuple(each for each in marks if not _cuts(info, each)))

    def doubts(self, streams: Mapping[str, StreamInfo]) -> Iterator[str]:
        """A sentence for each setting that does not have the effect that it seems meant to have."""
        for name, ages in self._ages.items():
            if name is not None and name not in streams:
                unknown = unknown_name("stream", name, sorted(streams))
                yield f"--rollup {name}=... has no effect so far: {unknown}"
            elif name is not None and (idle := [e for e in ages if not _lengthens(streams[name].spec, e)]):
                windows = streams[name].spec.window
                cause = f"windows of {windows}" if windows else "no windows"
                yield f"--rollup {name}={idle[0]}@... has no effect, since that stream has {cause}"
        for name, info in streams.items():
            for mark in self.wanted(name, info.spec).marks:
                if _cuts(info, mark):
                    yield f"{name} is not rolled up into {mark[0]} until its oldest such window has expired"


def _parse(text: str) -> _Ages:
    ages: _Ages = {}
    for step in text.split(","):
        length, _, written = step.strip().partition("@")
        age = parse_length(written)
        if length not in LENGTHS or length in ages or age is None or not age[0]:
            raise InvalidInputError(
                "a roll-up is lengths with the ages at which they begin, such as 1h@2d,1d@60d or"
                f" STREAM=1h@2d, where each length is another of {', '.join(LENGTHS)}; not {text[:100]!r}"
            )
        ages[length] = age
    return ages


def _lengthens(spec: Spec, length: str) -> bool:
    windows = spec.windows
    longer = windows and windows.resized(length)
    return bool(windows and longer and windows.nests_in(longer) and not longer.nests_in(windows))


def _cuts(info: StreamInfo, mark: tuple[str, int]) -> bool:
    return info.horizon.clear_of(Rolled((mark,)), info.spec) != info.horizon


def advance(writes: Writes, stream: str, rolled: Rolled) -> StreamInfo | None:
    """Add `rolled` to a stream's watermarks. Gives the stream as it then is, if that changed anything."""
    if (info := writes.stream(stream)) is None or (joined := info.rolled | rolled) == info.rolled:
        return None
    joined.check(info.spec.windows)
    horizon: Horizon = info.horizon.clear_of(joined, info.spec)
    writes.move_watermarks(stream, joined, horizon)
    return writes.stream(stream)


class _Merge(NamedTuple):
    """A sender's short cells of one window, and the cell that is to replace them."""

    sender: str
    records: list[ContributionRecord]
    key: CellKey
    summary: bytes
    counts: Counts


def merge_short_cells(store: Store, index: Index, pieces: Pieces, stream: str) -> Iterator[None]:
    """Replace each sender's short cells in rolled-up windows with one. It yields after each transaction."""
    state = index.state(stream)
    senders = {each.sender for each in state.holdings.values() if _knows_roll_ups(each)}
    waiting = sorted(
        (key for key, entry in state.entries.items() if not senders.isdisjoint(entry.scattered)),
        key=lambda key: key.window,
        reverse=True,
    )
    while waiting:
        merges: list[_Merge] = []
        with store.read() as reads:
            if (info := reads.stream(stream)) is None or info.rolled != state.info.rolled:
                return
            keys, cells, size = [], 0, 0
            while waiting and cells < _MERGED_AT_ONCE and size < _BYTES_MERGED_AT_ONCE:
                keys.append(waiting.pop())
                entry = state.entries[keys[-1]]
                cells, size = cells + len(entry.ids), size + entry.decoded_bytes * len(entry.ids)
            for key, members in reads.cells_within(stream, info, keys).items():
                by_sender = defaultdict(list)
                for cell in members:
                    for record in cell.contributions:
                        by_sender[record.sender].append((cell.key, record))
                for sender, own in by_sender.items():
                    if [each for each, _ in own] != [key]:
                        records = [record for _, record in own]
                        merges += filter(None, [_merged(reads, pieces, stream, info, sender, key, records)])
        if merges:
            with store.write() as writes:
                _replace(writes, stream, info, merges)
        yield


def _knows_roll_ups(holding: HoldingRecord) -> bool:
    """A sender of the first release may push any short cell again, so its cells must stay apart."""
    return bool(holding.rolls_up) or SenderKind.of(holding.sender) is SenderKind.UPLOAD


def _merged(
    reads: Reads,
    pieces: Pieces,
    stream: str,
    info: StreamInfo,
    sender: str,
    key: CellKey,
    records: list[ContributionRecord],
) -> _Merge | None:
    """The merge of a sender's cells, if it is just what the sender's own merge of that version would be.

    A partition and an upload are stored whole, and a site tells its cells apart by their lineage. But a
    worker's push may have been cut short, which leaves cells above the version up to which all are here.
    """
    holding = reads.holding(stream, sender)
    if holding is None or not _knows_roll_ups(holding) or any(each.lost for each in records):
        return None
    version = max(each.version for each in records)
    if SenderKind.of(sender) is SenderKind.WORKER and version > holding.complete_version:
        return None
    # The sender's own accuracy, since the stream's is tightened again when a looser site is dropped.
    spec = replace(info.spec, accuracy=reads.accuracy_of(stream, sender))
    stored = [piece for own in reads.pieces_of([each.id for each in records]).values() for piece in own]
    if not stored:
        return _Merge(sender, records, key, b"", Counts())
    cell = Cell.merge(pieces.decode(reads, stream, spec, stored), spec).settled
    if len(summary := encode_cell(cell)) > MAX_CONTINUED_BYTES:
        return None
    size = peek_cell(summary, spec).decoded_bytes
    counts = Counts(cell.n, cell.seen, cell.held, cell.has_folded, size, len(summary))
    return _Merge(sender, records, key, summary, counts)


def _replace(writes: Writes, stream: str, info: StreamInfo, merges: list[_Merge]) -> None:
    """Store each merge whose cells are still the ones that it was made of."""
    if (now := writes.stream(stream)) is None or (now.rolled, now.spec) != (info.rolled, info.spec):
        return
    members = writes.cells_within(stream, now, {each.key for each in merges})
    for sender, records, key, summary, counts in merges:
        own = [(e, cell.id) for cell in members[key] for e in cell.contributions if e.sender == sender]
        if [record for record, _ in own] != records:
            continue
        writes.delete_from_cells(stream, [(record.id, cell) for record, cell in own])
        lineage = (
            joined_lineage(records) if any(each.encoded_lineage is not None for each in records) else None
        )
        (occupant,) = writes.occupants(stream, sender, [key])
        state = NewState(key, occupant, max(each.version for each in records), counts, lineage)
        writes.put_states(stream, sender, [state], [summary])
