"""Merging a stream's ended runs into one, so that restarts do not add a copy of each cell for ever.

The merge is a new run that has ended too. Each of its cells names the runs that are in it, with their
versions, so no aggregator counts them twice, even if a backup of this folder pushes them again.
"""

import logging
import secrets
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from copulastream.cells.cell import Cell
from copulastream.cells.kept import salt_of
from copulastream.cells.spec import CellKey, Spec
from copulastream.codec.table import decode_cell, encode_cell
from copulastream.v1.aggregator_pb2 import EndedRun
from copulastream_server.link import Upstream
from copulastream_server.link.outbox import MERGE_PREFIX
from copulastream_server.worker.jobs import CANNOT_ASK
from copulastream_server.worker.ledger import Ledger
from copulastream_server.worker.outbox import Runs
from copulastream_server.worker.store import DAMAGE, Draft, Part, PartKind, RunSize, read_parts

log = logging.getLogger(__name__)

_LEAST_RUNS = 3
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.5, 600.0


class Compactor:
    """One thread calls `compact_if_due`. It reads and writes beside the commits, which it never delays."""

    def __init__(self, runs: Runs, upstream: Upstream) -> None:
        self._runs, self._store, self._upstream = runs, runs.store, upstream
        # For each stream, when to look at it next, and the pause after that.
        self._due: dict[str, tuple[float, float]] = {}
        self._damaged: set[tuple[str, str]] = set()

    def compact_if_due(self, is_stopping: Callable[[], bool]) -> None:
        for ledger in self._runs.streams.ledgers():
            when, pause = self._due.get(ledger.name, (0.0, _FIRST_PAUSE_SECONDS))
            if time.monotonic() >= when and self._runs.has_link and not is_stopping():
                # The aggregator takes a few seconds to be sure that a run has ended, and may be away.
                self._due[ledger.name] = time.monotonic() + pause, min(1.5 * pause, _LONGEST_PAUSE_SECONDS)
                if runs := self._choose(ledger.name):
                    self._merge(ledger, runs, is_stopping)
                    self._store.forget_empty_runs(ledger.name)
                    del self._due[ledger.name]

    def _choose(self, stream: str) -> dict[str, RunSize]:
        """The runs to merge now, which the aggregator has agreed to."""
        self._store.forget_empty_runs(stream)
        sizes = {
            r: size for r, size in self._store.ended_runs(stream).items() if (stream, r) not in self._damaged
        }
        if not _worth_merging(sizes):
            return {}
        ids = {self._runs.sender_id(run): run for run in sizes}
        offers = [
            EndedRun(sender=id, version=sizes[run].version, rows=sizes[run].rows) for id, run in ids.items()
        ]
        try:
            granted = self._upstream.claim_runs(
                stream, self._runs.sender_id(self._store.live_runs[0]), offers
            )
        except CANNOT_ASK:
            return {}
        return _worth_merging({ids[id]: sizes[ids[id]] for id in granted})

    def _merge(self, ledger: Ledger, sizes: Mapping[str, RunSize], is_stopping: Callable[[], bool]) -> None:
        stream, spec, merge = ledger.name, ledger.spec, MERGE_PREFIX + secrets.token_hex(6)
        holders, erasures = defaultdict(list), set(self._runs.erasures.ids())
        for run in sizes:
            with self._store.cells.reading(stream, run) as stored:
                for key in stored.keys():  # noqa: SIM118
                    holders[key].append(run)
        with self._store.cells.draft(stream, merge) as draft:
            for key, runs in holders.items():
                if is_stopping() or not self._add_cell(draft, spec, key, runs):
                    return draft.abandon()
                if draft.is_full:
                    # Rows that were read before an erasure must not reach the disk after it.
                    if erasures != set(self._runs.erasures.ids()):
                        return draft.abandon()
                    draft.write()
            # Cells may have been erased, rolled up or expired meanwhile. If so, this is done again later.
            with ledger.between_commits():
                if ledger.spec is not spec or not self._store.replace_runs(draft, sizes):
                    return draft.abandon()
        self._runs.note_merged(stream, merge, sizes)
        log.info("merged %d ended runs of the stream %s into %s", len(sizes), stream, merge)

    def _add_cell(self, draft: Draft, spec: Spec, key: CellKey, runs: Sequence[str]) -> bool:
        """Add the merge of one cell of `runs`, unless one of them cannot be read."""
        cells: list[Cell] = []
        sources: dict[str, int] = {}
        for run in runs:
            try:
                with self._store.cells.reading(draft.stream, run) as stored:
                    if (head := stored.head(key)) is None:
                        return False
                    summary, rows = read_parts(spec, key, stored.parts(head))
                    sources |= stored.sources(head) or {run: head.version}
                cells += [] if summary is None else [decode_cell(summary, spec)]
                cells += [] if rows is None else [Cell.of_rows(spec, rows)]
            except DAMAGE as error:
                self._runs.damages.note(draft.stream, run, key, str(error))
                self._damaged.add((draft.stream, run))
                return False
        cell = Cell.merge(cells, spec)
        cell.salt = salt_of(key)
        draft.add(key, None, Part(PartKind.SUMMARY, 0, cell.n, 0, encode_cell(cell.settled)), sources)
        return True


def _worth_merging(sizes: Mapping[str, RunSize]) -> dict[str, RunSize]:
    """The smallest runs, without any that has more than twice the cells of all the smaller ones.

    A long history is thus rewritten and pushed again only when the later runs have grown to half its size.
    """
    runs = sorted(sizes, key=lambda run: sizes[run].cells)
    while runs and sizes[runs[-1]].cells > 2 * sum(sizes[run].cells for run in runs[:-1]):
        runs.pop()
    return {run: size for run, size in sizes.items() if run in runs} if len(runs) >= _LEAST_RUNS else {}
