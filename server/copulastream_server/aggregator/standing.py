"""The one accounting: from what senders have said, which rows a stream's answers lack."""

import time
from collections.abc import Iterator
from typing import NamedTuple

from copulastream_server.aggregator.index import StreamState
from copulastream_server.aggregator.presence import Presence
from copulastream_server.aggregator.roster import Roster
from copulastream_server.aggregator.store import HoldingRecord
from copulastream_server.lineage import distinct
from copulastream_wire.parts import MAX_VERSION

_LAG_SECONDS = 60.0
"""Replicas of a site that have both been heard this lately are taken to be catching up with each other."""


class Standing(NamedTuple):
    """How the senders of a stream are doing."""

    quietest_heard: float | None
    """When the quietest one that is running was heard."""
    omissions: tuple[str, ...]
    """Rows that never reached the stream's cells, a sentence for each cause."""
    pending_rows: int
    """Rows that are known to be on their way."""


def standing_of(roster: Roster, stream: str, state: StreamState | None) -> Standing:
    """The standing that goes with one state of a stream, or with none if no rows of it have been taken."""
    senders, running, here = roster.senders(), roster.running(), f"aggregator {roster.aggregator_id}"
    holdings = state.holdings if state else {}
    omissions = list(roster.losses.get(stream, ()))
    heard, pending = [], 0
    for id, presence in senders.items():
        report, account = presence.reports.get(stream), presence.accounts.get(stream)
        if id in running and id in holdings:
            heard.append(running[id] - (report.quietest_seconds if report else 0.0))
        if report is not None:
            omissions += report.omissions
            pending += report.pending_rows
        if account is not None and stream not in presence.refusals:
            pending += max(0, account.rows - account.held_rows)
        omissions += _of_sender(here, id, presence, stream, running=id in running)
    for holding in holdings.values():
        omissions += _of_holding(here, holding)
    omissions += [sentence for (_, name), sentence in roster.behind.items() if name in ("", stream)]
    for replicas, rows in state.lagging_rows.items() if state else ():
        pending += rows
        if any(running.get(each, 0.0) < time.time() - _LAG_SECONDS for each in replicas):
            omissions.append(
                f"{here} leaves out {rows:,} rows of {replicas[0]} that its replica {replicas[1]} lacks. They"
                " count once both are running, and have fetched from each other."
            )
    if roster.fault and (pending or omissions):
        omissions.append(f"{here} {roster.fault}.")
    if roster.overflow:
        omissions.append(f"{here} has turned senders away unlisted: {roster.overflow}.")
    if state is not None and state.info.stamp < roster.mended.get(stream, 0):
        omissions.append(f"{here} has received rows that were missing, and will show them in a moment.")
    return Standing(min(heard, default=None), distinct(omissions), min(pending, MAX_VERSION))


def _of_sender(here: str, id: str, presence: Presence, stream: str, *, running: bool) -> Iterator[str]:
    refusal, account = presence.refusals.get(stream), presence.accounts.get(stream)
    missing = account.missing(running=running) if account else 0
    if refusal is not None and (refusal.omits_rows or missing):
        yield f"{here} refuses rows of {id}: {refusal.message}."
    elif account is not None and missing:
        yield (
            f"{here} is still catching up with {id}, and has {account.held_rows:,} of its {account.rows:,} "
            f"rows. If the rest are gone for good, `copulastream retire --sender {id}` gives them up."
        )


def _of_holding(here: str, holding: HoldingRecord) -> Iterator[str]:
    if holding.checkpoint:
        yield from holding.read_checkpoint().omissions
    if holding.lost_records:
        yield (
            f"The broker deleted {holding.lost_records:,} offsets of {holding.sender} before they were read; "
            "only an upload of those rows can make up for them."
        )
    if holding.lost_rows:
        yield (
            f"{here} lost {holding.lost_rows:,} rows of {holding.sender} to damage. If the broker still has "
            f"all its records, drop that sender, which deletes its other {holding.n:,} rows, and undo the "
            "drop to have them read again. Retiring it gives the lost rows up."
        )
