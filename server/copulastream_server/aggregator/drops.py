"""Dropping senders and streams, and remembering it so that a late push brings nothing back."""

import sqlite3
from collections.abc import Iterable
from typing import NamedTuple

from copulastream.errors import InvalidInputError
from copulastream_server.aggregator.schema import stored_lineage
from copulastream_server.aggregator.store import Store, Write
from copulastream_wire.errors import DroppedError, NotFoundError, StreamDroppedError


class Dropped(NamedTuple):
    senders: list[str]
    rows: int = 0


def check_not_dropped(db: sqlite3.Connection, stream: str, sender: str) -> None:
    query = "SELECT stream, with_stream FROM drops WHERE stream IN ('', ?) AND sender = ? ORDER BY stream"
    for scope, with_stream in db.execute(query, (stream, sender)).fetchall():
        undo = f"`copulastream drop --undo --sender {sender}{f' --stream {scope}' * bool(scope)}`"
        if with_stream:
            raise StreamDroppedError(f"{sender} was dropped with the stream {stream}; {undo} lets it back in")
        raise DroppedError(f"{sender} was dropped; {undo} lets it back in")


def dropped_sources(db: sqlite3.Connection, stream: str) -> set[str]:
    """The sources that went with an earlier stream of this name."""
    return {
        each for (each,) in db.execute("SELECT sender FROM drops WHERE stream = ? AND with_stream", (stream,))
    }


def was_dropped(db: sqlite3.Connection, stream: str) -> bool:
    """Whether the stream was dropped, and has not been made again."""
    return bool(db.execute("SELECT 1 FROM drops WHERE stream = ? AND sender = ''", (stream,)).fetchall())


def drop_stream(store: Store, stream: str) -> Dropped:
    """Sites are not refused as such, so that they can fill a new stream of the name from new sources."""
    with store.write() as write:
        store.stream(stream)
        db = write.db
        holdings = dict(db.execute("SELECT sender, n FROM holdings WHERE stream = ?", (stream,)))
        sources = {sender for sender in holdings if not sender.startswith("site/")}
        sources.update(source for source, _ in _behind_sites(db, stream))
        write.change(stream)
        write.renews_run = True
        db.execute("DELETE FROM streams WHERE name = ?", (stream,))
        for table in ("holdings", "cells", "jobs"):
            db.execute(f"DELETE FROM {table} WHERE stream = ?", (stream,))
        db.executemany("INSERT OR REPLACE INTO drops VALUES (?, ?, 1)", [(stream, s) for s in ("", *sources)])
    return Dropped(sorted(sources), sum(holdings.values()))


def drop_sender(store: Store, name: str, stream: str, heard: Iterable[str]) -> Dropped:
    """Drop the senders that `name` stands for, from one stream or all. `heard` may hold nothing yet."""
    with store.write() as write:
        db = write.db
        if stream:
            store.stream(stream)
        known = {each for (each,) in db.execute("SELECT sender FROM holdings UNION SELECT sender FROM drops")}
        if not (senders := _named(name, known.union(heard))):
            raise _no_such_sender(db, name)
        write.renews_run = True
        rows = sum(_remove(write, sender, stream) for sender in senders)
        db.executemany("INSERT OR IGNORE INTO drops VALUES (?, ?, 0)", [(stream, s) for s in senders])
    return Dropped(senders, rows)


def find_senders(store: Store, name: str, heard: Iterable[str]) -> list[str]:
    """Those of `heard` that `name` stands for."""
    if senders := _named(name, heard):
        return senders
    with store.folder.snapshot() as db:
        raise _no_such_sender(db, name)


def undo_drop(store: Store, name: str, stream: str) -> Dropped:
    """Lift the drops of a sender, of a stream, or of a sender from a stream.

    A source that went with a whole stream comes back only if that stream is named.
    """
    with store.write() as write:
        scope = "stream = ?" if stream else "NOT with_stream"
        query = f"SELECT stream, sender FROM drops WHERE sender != '' AND {scope}"
        drops = write.db.execute(query, (stream,) if stream else ()).fetchall()
        senders = {sender for _, sender in drops}
        senders = set(_named(name, senders)) if name else senders
        if not senders:
            raise NotFoundError(f"no drop of {' from '.join(filter(None, (name, stream)))} is on record")
        lifted = [drop for drop in drops if drop[1] in senders]
        write.db.executemany("DELETE FROM drops WHERE stream = ? AND sender = ?", lifted)
        write.renews_run = True
    return Dropped(sorted(senders))


def _remove(write: Write, sender: str, only_stream: str) -> int:
    db = write.db
    query = "SELECT stream, n FROM holdings WHERE sender = ? AND ? IN ('', stream)"
    holdings = dict(db.execute(query, (sender, only_stream)))
    for stream in holdings:
        write.change(stream)
        for table in ("contributions", "holdings"):
            db.execute(f"DELETE FROM {table} WHERE sender = ? AND stream = ?", (sender, stream))
        db.execute(
            "DELETE FROM cells WHERE stream = ? AND stamp = (SELECT stamp FROM clock)"
            " AND NOT EXISTS (SELECT 1 FROM contributions WHERE cell = cells.id)",
            (stream,),
        )
    return sum(holdings.values())


def _named(name: str, senders: Iterable[str]) -> list[str]:
    """The sender with this id or, failing that, an upload, a site, or the runs of a worker."""
    senders = sorted(filter(None, senders))
    if exact := [each for each in senders if name in (each, each.partition("/")[2])]:
        if len(exact) > 1:
            raise InvalidInputError(f"{name} could be {' or '.join(exact)}; give the whole id")
        return exact
    worker = f"worker/{name.removeprefix('worker/')}/"
    return [each for each in senders if each.startswith(worker)]


def _behind_sites(db: sqlite3.Connection, stream: str = "") -> set[tuple[str, str]]:
    """Each source that comes through a site, with that site."""
    query = "SELECT sender, lineage FROM contributions WHERE lineage NOT NULL AND ? IN ('', stream)"
    return {
        (source, site)
        for site, lineage in db.execute(query, (stream,))
        for source in stored_lineage(site, 0, lineage).coverage
    }


def _no_such_sender(db: sqlite3.Connection, name: str) -> NotFoundError:
    routes = _behind_sites(db)
    sources = set(_named(name, {source for source, _ in routes}))
    if sites := sorted({site for source, site in routes if source in sources}):
        return NotFoundError(f"{name} comes here merged into {', '.join(sites)}; drop it there")
    return NotFoundError(f"no sender {name!r}; `copulastream status` lists them")
