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


def check_not_dropped(reads: Reads, stream: str, sender: str) -> None:
    if (drop := reads.drop_of(stream, sender)) is None:
        return
    scope = f" --stream {drop.stream}" if drop.stream else ""
    undo = f"`copulastream drop --undo --sender {sender}{scope}`"
    if drop.with_stream:
        raise StreamDroppedError(f"{sender} was dropped with the stream {stream}; {undo} lets it back in")
    raise DroppedError(f"{sender} was dropped; {undo} lets it back in")


def drop_stream(store: Store, stream: str) -> DropOutcome:
    """Delete a stream, and shut its sources out of any later stream of that name.

    Sites themselves are not shut out, so that they can fill the new stream from new sources.
    """
    with store.write() as writes:
        store.stream(stream)
        holdings = writes.holdings_in(stream)
        sources = {each.sender for each in holdings if SenderKind.of(each.sender) is not SenderKind.SITE}
        sources.update(source for source, _ in writes.sources_behind_sites(stream))
        writes.delete_stream(stream)
        writes.record_stream_drop(stream, sources)
        writes.renew_run()
    return DropOutcome(sorted(sources), sum(each.n for each in holdings))


def drop_sender(store: Store, name: str, stream: str, heard: Iterable[str]) -> DropOutcome:
    """Drop the senders that `name` stands for, from one stream or all.

    `heard` are the senders in the roster, which can be dropped even before they have pushed anything.
    """
    with store.write() as writes:
        if stream:
            store.stream(stream)
        known = writes.holders().union(heard, (each.sender for each in writes.drops()))
        if not (senders := _named(name, known)):
            raise _no_such_sender(writes, name)
        holdings = [each for s in senders for each in writes.holdings_of(s) if stream in ("", each.stream)]
        for each in holdings:
            writes.delete_holding(each.stream, each.sender)
        writes.record_sender_drops(stream, senders)
        writes.renew_run()
    return DropOutcome(senders, sum(each.n for each in holdings))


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
