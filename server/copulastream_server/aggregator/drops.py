"""Dropping senders and streams, and remembering it so that a late push brings nothing back."""

from collections.abc import Iterable
from typing import NamedTuple

from copulastream.errors import InvalidInputError
from copulastream_server.aggregator.store import Reads, Store
from copulastream_server.link.outbox import SenderKind
from copulastream_wire.errors import DroppedError, NotFoundError, StreamDroppedError


class DropOutcome(NamedTuple):
    """The senders that were shut out or let back in, and the rows that were deleted."""

    senders: list[str]
    rows: int = 0
    sole_rows: int = 0
    """Those of them that no remaining sender is known to hold."""


def check_not_dropped(reads: Reads, stream: str, sender: str) -> None:
    if (drop := reads.drop_of(stream, sender)) is None:
        return
    scope = f" --stream {drop.stream}" if drop.stream else ""
    undo = f"`copulastream drop --undo --sender {sender}{scope}`"
    if drop.with_stream:
        raise StreamDroppedError(f"{sender} was dropped with the stream {stream}; {undo} lets it back in")
    raise DroppedError(f"{sender} was dropped; {undo} lets it back in")


def drop_stream(store: Store, stream: str, expected: Iterable[str]) -> DropOutcome:
    """Hide a stream, and shut its sources out of any later stream of that name.

    `expected` are the senders that have announced rows of it, whether or not any have come. Sites
    themselves are not shut out, so that they can fill the new stream from new sources.
    """
    with store.write(freeing=True) as writes:
        store.stream(stream)
        holdings = writes.holdings_in(stream)
        senders = {*expected, *(each.sender for each in holdings)}
        sources = {each for each in senders if SenderKind.of(each) is not SenderKind.SITE}
        sources.update(source for source, _ in writes.sources_behind_sites(stream))
        writes.drop_stream(stream, sources)
        writes.renew_run()
    return DropOutcome(sorted(sources), sum(each.n for each in holdings))


def find_droppable(store: Store, name: str, stream: str, heard: Iterable[str]) -> list[str]:
    """The senders that `name` stands for. Those `heard` can be dropped before they have pushed anything."""
    if stream:
        store.stream(stream)
    with store.read() as reads:
        known = reads.holders().union(heard, (each.sender for each in reads.drops()))
    return find_senders(store, name, known)


def drop_senders(store: Store, senders: Iterable[str], stream: str) -> None:
    """Shut senders out of one stream or all. Their cells are then due to be deleted."""
    with store.write(freeing=True) as writes:
        writes.record_sender_drops(stream, senders)
        writes.renew_run()


def drop_with_earlier_runs(store: Store, stream: str, sender: str, earlier_runs: Iterable[str]) -> None:
    """Shut a run of a worker out of a stream if one of its earlier runs was dropped with that stream.

    The worker was then away during the drop, and went on adding to the old stream under a new run.
    """
    with store.read() as reads:
        if reads.holding(stream, sender) or reads.sources_dropped_with(stream).isdisjoint(earlier_runs):
            return
    with store.write(freeing=True) as writes:
        writes.record_drops_with(stream, [sender])


def find_senders(store: Store, name: str, heard: Iterable[str]) -> list[str]:
    """Those of `heard` that `name` stands for."""
    if senders := _named(name, heard):
        return senders
    with store.read() as reads:
        raise _no_such_sender(reads, name)


def undo_drop(store: Store, name: str, stream: str) -> DropOutcome:
    """Lift the drops of a sender, of a stream, or of a sender from a stream.

    A source that went with a whole stream comes back only if that stream is named.
    """
    with store.write() as writes:
        drops = [
            each for each in writes.drops() if (each.stream == stream if stream else not each.with_stream)
        ]
        senders = {each.sender for each in drops}
        senders = set(_named(name, senders)) if name else senders
        if not senders:
            raise NotFoundError(f"no drop of {' from '.join(filter(None, (name, stream)))} is on record")
        writes.lift_drops(each for each in drops if each.sender in senders)
        writes.renew_run()
    return DropOutcome(sorted(senders))


def _named(name: str, senders: Iterable[str]) -> list[str]:
    """The sender with this id or, failing that, an upload, a site, or the runs of a worker."""
    senders = sorted(filter(None, senders))
    if exact := [each for each in senders if name in (each, each.partition("/")[2])]:
        if len(exact) > 1:
            raise InvalidInputError(f"{name} could be {' or '.join(exact)}; give the whole id")
        return exact
    worker = f"worker/{name.removeprefix('worker/')}/"
    return [each for each in senders if each.startswith(worker)]


def _no_such_sender(reads: Reads, name: str) -> NotFoundError:
    routes = reads.sources_behind_sites()
    sources = set(_named(name, {source for source, _ in routes}))
    if sites := sorted({site for source, site in routes if source in sources}):
        return NotFoundError(f"{name} comes here merged into {', '.join(sites)}; drop it there")
    return NotFoundError(f"no sender {name!r}; `copulastream status` lists them")
