"""The runs that a worker has merged, so that its restarts do not pile up.

A worker pushes the merge of some ended runs as a new sender. Each of its cells has a lineage that names
those runs, just as a site's cell has, so `overlap.py` never counts a run both inside it and by itself.
Nothing here is needed for that. This module frees the cells that a merge has made needless, and keeps
two copies of a folder from making merges that overlap, one of which could then never count.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from copulastream.cells.spec import CellKey
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.roster import Roster
from copulastream_server.aggregator.store import ContributionRecord, HoldingRecord, Reads, Store, StreamInfo
from copulastream_server.link.outbox import Sender, SenderKind

Versions = dict[str, int]
"""The highest version of each source."""

_QUIET_BEATS = 4
"""A run that a copy of its folder calls ended shows within this many heartbeats that it is alive."""
_CLAIM_SECONDS = 120.0
_DELETED_AT_ONCE = 500


class MergedRuns:
    """`_lock` guards the claims. Only the thread of the chores calls `free_some`."""

    def __init__(self, store: Store, roster: Roster) -> None:
        self._store, self._roster = store, roster
        self._lock = threading.Lock()
        # For each stream and run: since when it has been offered, and the run that may merge it.
        self._offered: dict[tuple[str, str], float] = {}
        self._claimants: dict[tuple[str, str], str] = {}
        self._freed: dict[tuple[str, str], int] = {}
        # For each stream and worker, what there was when nothing could be freed.
        self._hopeless: dict[tuple[str, str], object] = {}
        self._stamps: dict[str, object] = {}

    def claim(
        self, stream: str, claimant: str, runs: Sequence[pb.EndedRun], beat_seconds: float
    ) -> list[str]:
        """The runs that a worker may merge: ended for certain, held as it has them, and unclaimed."""
        now, worker, running = time.monotonic(), Sender(claimant).process, self._roster.running()
        with self._store.read() as reads:
            holdings = {each.sender: each for each in _by_worker(reads.holdings_in(stream)).get(worker, ())}
            sources = {id: _versions(reads, stream, id) for id in holdings}
            dropped = {id for id in holdings if reads.drop_of(stream, id)}
            held = {id: [each.version for _, each in reads.contributions_from(stream, id)] for id in holdings}
        holders: dict[str, int] = defaultdict(int)
        for versions in sources.values():
            for source in versions:
                holders[source] += 1
        granted = []
        with self._lock:
            for run in runs:
                place, holding = (stream, run.sender), holdings.get(run.sender)
                if holding is None or run.sender in running or run.sender in dropped:
                    self._offered.pop(place, None)
                    continue
                rival = self._claimants.get(place, claimant)
                if (
                    now >= self._offered.setdefault(place, now) + _QUIET_BEATS * beat_seconds
                    and holding.n == run.rows
                    and max(held[run.sender], default=0) <= run.version
                    and all(holders[source] == 1 for source in sources[run.sender])
                    and (rival == claimant or running.get(rival, 0.0) < time.time() - _CLAIM_SECONDS)
                ):
                    self._claimants[place] = claimant
                    granted.append(run.sender)
        return granted

    def version_inside(self, stream: str, source: str) -> int:
        """The version up to which a run is held inside a merge, or 0."""
        with self._store.read() as reads:
            own = _by_worker(reads.holdings_in(stream)).get(Sender(source).process, ())
            merges = [each.sender for each in own if Sender(each.sender).is_merge]
            return max((_versions(reads, stream, each).get(source, 0) for each in merges), default=0)

    def was_absorbed(self, stream: str, sender: str, version: int) -> bool:
        """Whether a sender's cells up to this version have been freed, because a merge has them."""
        return self._freed.get((stream, sender), 0) >= version

    def free_some(self) -> None:
        """Delete the holdings that a merge covers."""
        for stream, info in self._store.streams.items():
            if self._stamps.get(stream) == (stamp := (info.stamp, self._roster.revision)):
                continue
            with self._store.read() as reads:
                workers = _by_worker(reads.holdings_in(stream))
            running = self._roster.running()
            for worker, holdings in workers.items():
                ended = [each for each in holdings if each.sender not in running]
                state = ended, self._roster.revision
                if (
                    any(Sender(e.sender).is_merge for e in ended)
                    and self._hopeless.get((stream, worker)) != state
                ):
                    for merge in ended:
                        if Sender(merge.sender).is_merge:
                            self._free_covered(stream, info, merge.sender, ended)
                    self._hopeless[stream, worker] = state
            self._stamps[stream] = stamp

    def _free_covered(self, stream: str, info: StreamInfo, merge: str, ended: list[HoldingRecord]) -> None:
        senders = self._roster.senders()
        if merge in senders and stream in senders[merge].lacking():
            return
        covered: dict[CellKey, Versions] = defaultdict(dict)
        with self._store.read() as reads:
            for key, record in reads.contributions_from(stream, merge):
                _raise(covered[info.rolled.place(info.spec.windows, key)], record.lineage.coverage)
        whole: Versions = {}
        for versions in covered.values():
            _raise(whole, versions)

        def is_covered(key: CellKey, record: ContributionRecord) -> bool:
            versions, own = (
                covered.get(info.rolled.place(info.spec.windows, key), {}),
                record.lineage.coverage,
            )
            return bool(own) and all(versions.get(source, 0) >= version for source, version in own.items())

        # A run whose last rows never came here by themselves has brought them inside the merge.
        lacking = {id for id, each in senders.items() if stream in each.lacking()}
        for id in lacking & whole.keys():
            if (account := senders[id].accounts.get(stream)) and account.version <= whole[id]:
                self._roster.write_off(id, stream)
                lacking.remove(id)
        # A delayed call may have listed a run again after it was freed.
        for id in lacking - {each.sender for each in ended}:
            if Sender(id).is_merge and self.was_absorbed(stream, id, 1):
                self._roster.write_off(id, stream)
        for holding in ended:
            if holding.sender == merge or holding.sender in lacking:
                continue
            with self._store.read() as reads:
                cells = list(reads.contributions_from(stream, holding.sender))
            if cells and all(is_covered(*each) for each in cells):
                self._roster.write_off(holding.sender, stream)
                self._delete(stream, merge, holding, [record for _, record in cells])

    def _delete(
        self, stream: str, merge: str, holding: HoldingRecord, cells: list[ContributionRecord]
    ) -> None:
        for begin in range(0, len(cells), _DELETED_AT_ONCE):
            with self._store.write(freeing=True) as writes:
                kept = writes.holding(stream, merge)
                if kept is None or kept.damaged or writes.drop_of(stream, merge):
                    return
                writes.delete_unchanged(stream, holding.sender, cells[begin : begin + _DELETED_AT_ONCE])
        with self._lock:
            place = stream, holding.sender
            self._freed[place] = holding.version
            self._offered.pop(place, None)
            self._claimants.pop(place, None)


def _by_worker(holdings: Iterable[HoldingRecord]) -> dict[str, list[HoldingRecord]]:
    workers = defaultdict(list)
    for holding in holdings:
        if (sender := Sender(holding.sender)).kind is SenderKind.WORKER:
            workers[sender.process].append(holding)
    return workers


def _versions(reads: Reads, stream: str, sender: str) -> Versions:
    versions: Versions = {}
    for _, record in reads.contributions_from(stream, sender):
        _raise(versions, record.lineage.coverage)
    return versions


def _raise(versions: Versions, others: Mapping[str, int]) -> None:
    versions.update({source: v for source, v in others.items() if v > versions.get(source, 0)})
