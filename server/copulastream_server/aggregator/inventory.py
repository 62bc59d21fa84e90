"""What a replica shows its peers: a list of all that it holds, and copies of one sender's cells."""

import time
from collections.abc import Iterator
from dataclasses import replace

from copulastream.cells.rolled import Rolled
from copulastream.codec.table import encode_key, encode_spec
from copulastream.v1 import aggregator_pb2 as pb
from copulastream_server.aggregator.aggregator import Aggregator
from copulastream_server.aggregator.alterations import declared
from copulastream_server.aggregator.presence import FORGOTTEN, Presence
from copulastream_server.link.erasure import Stage
from copulastream_server.link.horizon import Horizon
from copulastream_wire.errors import BusyError
from copulastream_wire.parts import in_parts


def inventory(aggregator: Aggregator, request: pb.InventoryRequest) -> pb.InventoryResponse:
    response = pb.InventoryResponse(id=aggregator.store.folder.id)
    with aggregator.store.read() as reads:
        response.erasures.extend(each.encode() for each in reads.erasures_besides(request.erasures.ids))
        applied = reads.erasure_ids() - reads.erasure_ids(Stage.DELETING)
        response.lacks_erasures = not applied.issuperset(request.erasures.ids)
        response.losses.extend(each for each in reads.losses() if each.state != pb.LOSS_STATE_IN_DOUBT)
        response.decisions.extend(reads.decisions())
        response.jobs.extend(reads.jobs_claimed_after(request.jobs_after))
        for name in reads.stream_names():
            if (info := reads.stream(name)) is None:
                continue
            stream = response.streams.add(name=name, rolled=str(info.rolled))
            if info.spec.earlier:
                stream.altered.CopyFrom(encode_spec(declared(info)))
            for each in reads.holdings_in(name):
                stream.holdings.add(sender=each.sender, version=each.version, rows=each.n)
    response.senders.extend(_known_sender(id, each) for id, each in aggregator.roster.senders().items())
    return response


def copy(aggregator: Aggregator, request: pb.CopyRequest) -> Iterator[pb.CopyResponse]:
    """One committed state of a sender's cells that changed after a version. Rolled-up windows come whole."""
    stream, sender = request.stream, request.sender
    with aggregator.store.read() as reads:
        info, holding = reads.stream(stream), reads.holding(stream, sender)
        if info is None or holding is None or reads.drop_of(stream, sender):
            yield pb.CopyResponse(last=True)
            return
        if reads.erasures_at(Stage.DELETING) or reads.erasure_ids() != set(request.erasures.ids):
            raise BusyError("the two replicas have yet to agree on what has been erased")
        if info.rolled != Rolled.parse(request.rolled):
            raise BusyError(f"the two replicas have yet to agree on which windows of {stream} are rolled up")
        spec = replace(info.spec, accuracy=reads.accuracy_of(stream, sender))
        first = pb.CopyResponse(
            spec=encode_spec(spec),
            version=holding.version,
            complete_version=0 if holding.damaged else holding.complete_version,
            digest=holding.digest,
            checkpoint=holding.read_checkpoint() if holding.checkpoint else None,
            rolls_up=bool(holding.rolls_up),
            lost_rows=holding.lost_rows,
            damaged=holding.damaged > 0,
        )
        stored = [
            each
            for each in reads.contributions_from(stream, sender)
            if not info.horizon.expired(each[0].window)
        ]
        places = {key: info.rolled.place(spec.windows, key) for key, _ in stored}
        changed = {places[key] for key, record in stored if record.version > request.after_version}
        changed -= {places[key] for key, record in stored if record.lost}

        def cells() -> Iterator[pb.CellState]:
            for key, record in sorted(each for each in stored if places[each[0]] in changed):
                if pieces := reads.pieces_of([record.id])[record.id]:
                    yield pb.CellState(
                        key=encode_key(key),
                        version=record.version,
                        summary=aggregator.pieces.joined(reads, stream, spec, pieces),
                        lineage=None if record.encoded_lineage is None else record.lineage.encode(),
                    )

        yield from in_parts(first, cells())


def _known_sender(id: str, presence: Presence) -> pb.KnownSender:
    tallies = {
        stream: pb.Tally(
            rows=each.rows,
            due_rows=each.due_rows,
            version=each.version,
            horizon=Horizon(each.horizon).stated,
            erasures=each.erasures,
        )
        for stream, each in presence.accounts.items()
        if each != FORGOTTEN
    }
    heartbeat = pb.HeartbeatRequest(
        sender=pb.Sender(id=id, address=presence.address, stopped=presence.stopped),
        reports=presence.reports,
        tallies=tallies,
        forgotten=presence.accounts.keys() - tallies.keys(),
    )
    quiet = max(0.0, time.time() - presence.heard)
    return pb.KnownSender(last_word=heartbeat, quiet_seconds=quiet, retired=presence.retired)
