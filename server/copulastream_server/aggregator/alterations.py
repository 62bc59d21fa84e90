"""Altering a stream's spec while it is live.

An alteration is one transaction, which stores the new spec with its history and gives each key the new
labels. It renews the aggregator's run, so that senders compare versions again and hear of it. Stored cells
stay as they are, and are widened when they are read (`copulastream.cells.history`).

Senders carry the history with their pushes. So an aggregator that missed an alteration, being a replica,
rebuilt or further up, learns of it from the first sender that knows. A sender that never learns, as of an
earlier release, goes on pushing under the form that it has.

A Kafka partition cannot gain a label. Its owners replace each other's cells one by one, which is sound only
if all of them file each record in the same cell.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from copulastream.cells import history
from copulastream.cells.cell import Cell
from copulastream.cells.spec import Spec
from copulastream.cells.widening import altered
from copulastream.codec.table import decode_cell, encode_cell, peek_cell
from copulastream.errors import CorruptSummaryError, IncompatibleSummaryError, LimitExceededError
from copulastream_server.aggregator.store import Counts, NewState, Reads, Store, StreamInfo, Writes
from copulastream_server.link.outbox import SenderKind
from copulastream_wire.errors import ConflictError

log = logging.getLogger(__name__)

MOST_ALTERATIONS = history.MAX_EARLIER // 2
"""The rest of a history's room is for the forms of sites that have another accuracy."""
_FOLDED_AT_ONCE = 32


def declared(info: StreamInfo) -> Spec:
    """The spec with which sources write a stream. Its answers may have the looser accuracy of a site."""
    accuracy = info.source_accuracy or info.spec.accuracy
    return info.spec if accuracy == info.spec.accuracy else replace(info.spec, accuracy=accuracy)


def check_labels(reads: Reads, stream: str, partition: str, labels: int) -> None:
    """Refuse an owner of a partition that reads another number of labels than the earlier owners did."""
    holding, info = reads.holding(stream, partition), reads.stream(stream)
    if holding is None or info is None or not holding.version:
        return
    checkpoint, first_form = holding.read_checkpoint(), history.forms(info.spec)[-1]
    earlier = checkpoint.labels if checkpoint.HasField("labels") else len(first_form.by)
    if labels != earlier:
        option = f"--by {','.join(info.spec.by[:earlier])}" if earlier else "no --by"
        raise IncompatibleSummaryError(
            f"{partition} has been read into {stream} with {option}, and other labels could count its records"
            " twice; keep that setting, or read the topic into a new stream"
        )


class Alterations:
    """`publish` makes queries show a stream as it now is. Any thread may call."""

    def __init__(self, store: Store, publish: Callable[[str], None]) -> None:
        self._store, self._publish = store, publish

    def alter(self, stream: str, **changes: Any) -> tuple[Spec, bool]:
        """Make the changes that `altered` takes. Gives the spec, and whether it is new."""
        before = declared(self._store.stream(stream))
        if altered(before, **changes).by != before.by:
            self._check_not_fed_by_kafka(stream)
        if before.hold_rows and not altered(before, **changes).hold_rows:
            # Most of the folding is done in small steps, so that pushes need not wait for all of it.
            self._fold_in_steps(stream)

        def changed(info: StreamInfo) -> Spec:
            old = declared(info)
            new = altered(old, **changes)
            if new == old:
                return new if new.hold_rows != old.hold_rows else old
            if len(old.earlier) >= MOST_ALTERATIONS:
                raise LimitExceededError(f"a stream can be altered {MOST_ALTERATIONS} times; begin a new one")
            return replace(new, earlier=(*old.earlier, history.without_history(old)))

        is_new = self._change(stream, changed)
        return declared(self._store.stream(stream)), is_new

    def follow(self, stream: str, told: Spec, *, with_accuracy: bool) -> None:
        """Take on whatever alterations another server's spec of the stream has been through."""

        def reconciled(info: StreamInfo) -> Spec:
            return history.reconciled(declared(info), told, with_accuracy=with_accuracy)

        if (info := self._store.streams.get(stream)) and _differ(reconciled(info), declared(info)):
            self._change(stream, reconciled)

    def agree(self, stream: str, spec: Spec, kind: SenderKind) -> Spec:
        """The spec under which a sender's cells are read, once any news in its own has been taken on.

        A spec that the stream has never had comes back as it is, for the store to refuse.
        """
        if kind is SenderKind.UPLOAD:
            spec = history.without_history(spec)
        elif spec.earlier:
            self.follow(stream, spec, with_accuracy=kind is not SenderKind.SITE)
        info = self._store.streams.get(stream)
        if info is None or not info.spec.earlier:
            return spec
        own = declared(info).holding(spec.hold_rows)
        if kind is SenderKind.SITE and history.has_had(own, spec):
            return own if own.accuracy == spec.accuracy else replace(own, accuracy=spec.accuracy)
        return own if history.stands_for(own, spec) else spec

    def news_for(self, stream: str, known: Spec | None = None) -> Spec | None:
        """The spec of an altered stream, unless a sender that pushes with `known` has heard all."""
        info = self._store.streams.get(stream)
        if info is None or not info.spec.earlier or (known and len(known.earlier) >= len(info.spec.earlier)):
            return None
        return declared(info)

    def _check_not_fed_by_kafka(self, stream: str) -> None:
        with self._store.read() as reads:
            sources = {each.sender for each in reads.holdings_in(stream)}
            sources.update(source for source, _ in reads.sources_behind_sites(stream))
        if partitions := [each for each in sources if SenderKind.of(each) is SenderKind.PARTITION]:
            raise ConflictError(
                f"{stream} cannot gain a label, because it has rows of {min(partitions)}, whose records could"
                " then count twice; read the topic into a new stream that has the label"
            )

    def _change(self, stream: str, change: Callable[[StreamInfo], Spec]) -> bool:
        with self._store.write() as writes:
            if (info := writes.stream(stream)) is None:
                raise self._store.unknown(stream)
            old, new = declared(info), change(info)
            if not _differ(new, old):
                return False
            if old.hold_rows and not new.hold_rows:
                after = 0
                while after := _fold_some(writes, stream, info.spec, after):
                    pass
            if new.accuracy == old.accuracy:
                writes.alter_stream(stream, info.spec, replace(new, accuracy=info.spec.accuracy))
            else:
                # The stored cells of a looser site must stay readable.
                loosest = history.without_history(info.spec)
                if loosest not in new.earlier:
                    new = replace(new, earlier=(*new.earlier, loosest))
                writes.alter_stream(stream, info.spec, new)
                writes.set_accuracies(stream, new.accuracy)
            writes.renew_run()
        self._publish(stream)
        if differences := [
            *new.differences(old),
            *[f"hold_rows: {new.hold_rows}"] * (new.hold_rows != old.hold_rows),
        ]:
            log.info("the stream %s has been altered (%s)", stream, "; ".join(differences))
        return True

    def _fold_in_steps(self, stream: str) -> None:
        after = 0
        while True:
            with self._store.write() as writes:
                info = writes.stream(stream)
                if info is None or not (after := _fold_some(writes, stream, info.spec, after)):
                    return


def _differ(one: Spec, other: Spec) -> bool:
    return (one, one.hold_rows, one.earlier) != (other, other.hold_rows, other.earlier)


def _fold_some(writes: Writes, stream: str, spec: Spec, after: int) -> int:
    """Fold the held rows of a few contributions, in cells whose ids follow `after`. Gives the last id, or 0.

    Each keeps its version and its counts, so its sender notices nothing.
    """
    cells = writes.cells_with_held_rows(stream, after, _FOLDED_AT_ONCE)
    for cell, key in cells.items():
        for record in (each for each in writes.contributions_to([cell])[cell] if each.held):
            pieces = [piece.id for piece in writes.pieces_of([record.id])[record.id]]
            try:
                data = writes.piece_data(pieces)
                folded = Cell.merge([decode_cell(data[piece], spec) for piece in pieces], spec).folded()
            except CorruptSummaryError:
                writes.mark_damaged(record.id)
                writes.renew_run()
                continue
            summary = encode_cell(folded)
            size = peek_cell(summary, spec).decoded_bytes
            counts = Counts(record.n, record.seen, 0, True, size, len(summary))
            (occupant,) = writes.occupants(stream, record.sender, [key])
            lineage = None if record.encoded_lineage is None else record.lineage
            writes.put_states(
                stream, record.sender, [NewState(key, occupant, record.version, counts, lineage)], [summary]
            )
    return max(cells, default=0)
