"""Storing a checked push: which of its cells are taken, ignored or refused."""

from dataclasses import dataclass, field, replace

from copulastream.cells.rolled import Rolled
from copulastream.cells.spec import CellKey
from copulastream.cells.windows import NO_TIME
from copulastream.errors import IncompatibleSummaryError, LimitExceededError
from copulastream.state import MAX_ROWS
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.alterations import check_labels
from copulastream_server.aggregator.drops import check_not_dropped
from copulastream_server.aggregator.intake import Arrival, Push
from copulastream_server.aggregator.rollups import advance
from copulastream_server.aggregator.store import (
    ContributionRecord,
    HoldingRecord,
    NewState,
    Occupant,
    Store,
    StreamInfo,
    Writes,
)
from copulastream_server.link.erasure import Stage
from copulastream_server.link.horizon import Horizon
from copulastream_server.link.outbox import SenderKind
from copulastream_wire.errors import BusyError, ConflictError
from copulastream_wire.parts import MAX_CONTINUED_BYTES

Reason = tuple[pb.RefusalReason, str]


@dataclass
class Outcome:
    """What became of a push. Cells that are neither stored nor refused were expired or no news."""

    stored: int = 0
    """How many states were stored."""
    wholes: dict[int, Arrival] = field(default_factory=dict)
    """The whole ones among them, by the id of the new contribution."""
    refused: dict[int, Reason] = field(default_factory=dict)
    """By position in the push."""
    needs_whole: list[int] = field(default_factory=list)
    """The positions of the increments that do not fit what is held."""
    is_news: bool = True
    expired_rows: int = 0
    horizon: Horizon = field(default_factory=Horizon)
    version: int = 0
    rows: int = 0
    """`version` and `rows` are those now held from the sender."""
    rolled: Rolled | None = None
    """Set if nothing was stored, because the sender must first roll up this far."""


class Admission:
    """One push inside one transaction. Whatever it raises leaves the store as it was."""

    def __init__(self, store: Store, writes: Writes, push: Push, senders_listed: int) -> None:
        # Counting the senders that hold something is slow, and needless while few are listed at all.
        self._has_many_senders = senders_listed > store.limits.senders
        self._store, self._writes, self._push = store, writes, push
        self._header = push.header
        self._stream, self._sender = self._header.stream, self._header.sender
        self._outcome = Outcome()
        self._offset_held = self._holding().version
        # For each rolled-up cell of the push, the sender's later short cells in it, with their cells' ids.
        self._inside: dict[CellKey, list[tuple[ContributionRecord, int]]] = {}

    def run(self, horizon: Horizon) -> Outcome:
        """Store the push. If that makes the stream, its horizon is `horizon`."""
        sender, outcome = self._sender, self._outcome
        if sender.kind is SenderKind.SITE and self._writes.current_site_run(sender) != sender.site_run:
            raise ConflictError(f"{sender.id} must call Sync before it pushes")
        check_not_dropped(self._writes, self._stream, sender.id)
        if any(each.stream == self._stream for each in self._writes.erasures_at(Stage.DELETING)):
            raise BusyError(f"cells of {self._stream} are being erased; push again in a moment")
        if self._header.spec is not None:
            self._store.check_spec(self._stream, self._push.spec, sender.kind)
        if (checkpoint := self._header.checkpoint) is not None:
            check_labels(self._writes, self._stream, sender.id, checkpoint.labels)
        info = self._store.streams.get(self._stream) or StreamInfo(self._push.spec, horizon)
        if info.spec.hold_rows != self._push.spec.hold_rows:
            raise BusyError(f"the stream {self._stream} was made while this push arrived; push it again")
        info = self._agree_on_roll_ups(info)
        outcome.horizon = info.horizon
        outcome.is_news = outcome.rolled is None and self._is_news()
        if outcome.is_news:
            acceptable = self._screen(info)
            # The cells of a partition are one state, so none is stored unless all can be.
            if not (outcome.needs_whole and self._header.version) and self._open(info, acceptable):
                self._store_all(acceptable)
        holding = self._holding()
        outcome.version, outcome.rows = 0 if holding.damaged else holding.version, holding.n
        return outcome

    def _holding(self) -> HoldingRecord:
        names = self._stream, self._sender.id
        return self._writes.holding(*names) or HoldingRecord(*names)

    def _agree_on_roll_ups(self, info: StreamInfo) -> StreamInfo:
        """Make sure that a pushed cell is never a part of one that is held from the same sender."""
        theirs = self._header.rolled
        keys = [each.key for each in self._push.arrivals]
        if theirs is None:
            if self._holding().rolls_up and any(NO_TIME < key.window < info.rolled.end for key in keys):
                raise IncompatibleSummaryError(
                    f"the older cells of {self._sender.id} in {self._stream} have been rolled up, which its"
                    " present release cannot do; upgrade it"
                )
            return info
        if theirs | info.rolled != theirs:
            self._outcome.rolled = info.rolled
            return info
        info = advance(self._writes, self._stream, theirs) or info
        places = [key for key in keys if NO_TIME < key.window < theirs.end]
        for key, cells in self._writes.cells_within(
            self._stream, replace(info, rolled=theirs), places
        ).items():
            later = ((each, cell.id) for cell in cells if cell.key != key for each in cell.contributions)
            self._inside[key] = [each for each in later if each[0].sender == self._sender.id]
        return info

    def _is_outdated(self, arrival: Arrival, occupant: Occupant) -> bool:
        if (inside := self._inside.get(arrival.key)) is None:
            return occupant.version >= arrival.version
        # A rolled-up cell has the highest version of its parts, and only some of those may have arrived.
        return max([occupant.version, *(each.version for each, _ in inside)]) > arrival.version

    def _is_news(self) -> bool:
        """Whether a push whose cells share one version is newer than the state held."""
        header = self._header
        if header.version is None:
            return True
        holding = self._holding()
        version, digest = holding.version, holding.digest
        if header.is_upload and header.version < version:
            raise ConflictError(
                f"{header.stream} holds version {version} of {header.sender.id}, which {header.version} "
                f"cannot replace; push version {version + 1}"
            )
        if header.is_upload and header.version == version and digest != self._push.digest():
            raise ConflictError(
                f"{header.stream} holds version {version} of {header.sender.id} with other content; "
                f"push version {version + 1} to replace it, or use another source name to add to it"
            )
        return header.version > version or (header.version == version and holding.damaged > 0)

    def _screen(self, info: StreamInfo) -> dict[int, Arrival]:
        """The cells, by position, that are neither expired, outdated, nor refused for what they are."""
        name, own_id, arrivals = self._stream, self._store.folder.id, self._push.arrivals
        dropped = self._writes.sources_dropped_with(name) if self._sender.kind is SenderKind.SITE else set()
        occupants = self._writes.occupants(name, self._sender.id, [each.key for each in arrivals])
        erased, acceptable = self._erased_keys(info), {}
        for position, (arrival, occupant) in enumerate(zip(arrivals, occupants, strict=True)):
            lineage = arrival.lineage
            if info.horizon.expired(arrival.key.window):
                self._outcome.expired_rows += arrival.counts.n
            elif self._header.version is None and self._is_outdated(arrival, occupant):
                continue
            elif arrival.key in erased:
                message = (
                    f"cells of {name} have been erased, which {self._sender.id} is too old to do; upgrade it"
                )
                if self._header.version:
                    raise IncompatibleSummaryError(message)
                self._outcome.refused[position] = pb.REFUSAL_REASON_DROPPED, message
            elif arrival.past_limit:
                self._outcome.refused[position] = pb.REFUSAL_REASON_LIMIT, arrival.past_limit
            elif lineage and own_id in lineage.path:
                self._outcome.refused[position] = (
                    pb.REFUSAL_REASON_CYCLE,
                    f"the cells have already passed through aggregator {own_id}; undo the cycle of "
                    f"--upstream settings, then drop site/{own_id} where it was pushed by mistake",
                )
            elif lineage and not dropped.isdisjoint(lineage.coverage):
                self._outcome.refused[position] = (
                    pb.REFUSAL_REASON_DROPPED,
                    f"the cells hold rows from before {name} was dropped at aggregator {own_id}; "
                    f"drop the stream at the site too, which deletes {self._all_its_rows()} there",
                )
            elif arrival.base and not self._fits(arrival, occupant, info):
                self._outcome.needs_whole.append(position)
            else:
                # An increment to a cell that had no rows is the whole of it.
                acceptable[position] = arrival if occupant.seen else arrival._replace(base=0)
        return acceptable

    def _erased_keys(self, info: StreamInfo) -> set[CellKey]:
        """The cells in which a sender that applies no erasures may still have erased rows."""
        if self._header.applies_erasures:
            return set()
        keys = [each.key for each in self._push.arrivals]
        sorted_keys = (
            each.sort(info.spec, info.rolled, keys) for each in self._writes.erasures_of(self._stream)
        )
        return {key for inside, cut in sorted_keys for key in inside | cut}

    def _all_its_rows(self) -> str:
        tally = self._header.tally
        return "all its rows" if tally is None else f"all its {tally.rows:,} rows"

    def _fits(self, increment: Arrival, occupant: Occupant, info: StreamInfo) -> bool:
        """Whether an increment builds on exactly the state held, and gives the count that its sender has."""
        held_version = occupant.version if self._header.version is None else self._offset_held
        return (
            info.spec.hold_rows
            and increment.base == held_version
            and not occupant.lost
            and not self._inside.get(increment.key)
            and occupant.n + increment.counts.n == increment.rows
            and occupant.bytes + increment.counts.bytes <= MAX_CONTINUED_BYTES
        )

    def _open(self, info: StreamInfo, acceptable: dict[int, Arrival]) -> bool:
        """Make the stream and the sender's holding if need be, and say whether there is a stream."""
        if self._stream not in self._store.streams:
            if acceptable and not any(arrival.counts.bytes for arrival in acceptable.values()):
                # Cells that have become empty make no stream. Nothing then records their versions, so
                # a new run must shut out the earlier states, which may still be on their way.
                self._writes.renew_run()
                return False
            if self._header.spec is None or (self._outcome.refused and not acceptable):
                return False
            self._store.limits.check("streams", len(self._store.streams) + 1)
            self._writes.create_stream(self._stream, info.spec, info.horizon)
            advance(self._writes, self._stream, self._header.rolled or Rolled())
        if self._has_many_senders and not self._writes.holdings_of(self._sender.id):
            self._store.limits.check("senders", len(self._writes.holders()) + 1)
        if self._header.spec is not None:
            self._writes.open_holding(self._stream, self._sender.id, self._push.spec.accuracy)
        elif self._writes.holding(self._stream, self._sender.id) is None:
            self._writes.open_holding(self._stream, self._sender.id, info.spec.accuracy)
        return True

    def _store_all(self, acceptable: dict[int, Arrival]) -> None:
        header, writes, names = self._header, self._writes, (self._stream, self._sender.id)
        if header.is_upload and header.version:
            # A cell that the new version lacks stays, empty, and so outranks any older copy at a site.
            writes.empty_contributions(*names, header.version)
            writes.record_upload(*names, header.version, self._push.digest())
        states = self._within_limits(acceptable)
        wholes = {at: acceptable[at] for at in states if not acceptable[at].base}
        increments = {at: acceptable[at] for at in states if acceptable[at].base}
        outcome, summary = self._outcome, self._push.summary
        ids = writes.put_states(*names, [states[at] for at in wholes], map(summary, wholes.values()))
        writes.append_increments(
            self._stream, [states[at] for at in increments], map(summary, increments.values())
        )
        if short := [each for arrival in wholes.values() for each in self._inside.get(arrival.key, ())]:
            writes.delete_from_cells(self._stream, [(record.id, cell) for record, cell in short])
        if header.rolled is not None:
            writes.record_rolls_up(*names)
        outcome.stored, outcome.wholes = len(states), dict(zip(ids, wholes.values(), strict=True))
        if header.completes_version and not (outcome.refused or outcome.needs_whole):
            writes.record_completion(*names, header.completes_version)
        if header.checkpoint is not None:
            writes.record_checkpoint(*names, header.checkpoint)

    def _within_limits(self, acceptable: dict[int, Arrival]) -> dict[int, NewState]:
        """The states for which the stream has room, by position. The others are refused."""
        info = self._writes.stream(self._stream) or self._store.stream(self._stream)
        cells, seen, states = info.cells, info.seen, {}
        occupants = self._writes.occupants(
            self._stream, self._sender.id, [a.key for a in acceptable.values()]
        )
        for (position, a), occupant in zip(acceptable.items(), occupants, strict=True):
            inside = self._inside.get(a.key, ())
            growth = a.counts.seen - (0 if a.base else occupant.seen) - sum(each.seen for each, _ in inside)
            try:
                # If this were taken, no later query could merge the stream, whoever's rows it asked about.
                if seen + growth > MAX_ROWS:
                    raise LimitExceededError(f"the stream would pass its limit of {MAX_ROWS:,} rows")
                if occupant.cell is None and not inside:
                    self._store.limits.check("cells", cells + 1)
            except LimitExceededError as error:
                if self._header.version:
                    raise
                self._outcome.refused[position] = pb.REFUSAL_REASON_LIMIT, str(error)
                continue
            cells, seen = cells + (occupant.cell is None), seen + growth
            states[position] = NewState(a.key, occupant, a.version, a.counts, a.lineage)
        return states
