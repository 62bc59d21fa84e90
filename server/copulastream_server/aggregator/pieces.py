"""Reading the stored pieces of contributions, and looking after them.

A piece that cannot be read is damage. Its contribution is then replaced by a stand-in, which makes
answers incomplete and has the sender push the cell again. Everything else goes on.
"""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate, pairwise

from copulastream.cells.cell import Cell
from copulastream.cells.spec import CellKey, Spec
from copulastream.codec.bulk import decode_trusted_cells
from copulastream.codec.table import decode_cell, encode_cell, peek_cell
from copulastream.errors import CorruptSummaryError
from copulastream_server.aggregator.index import name_cell
from copulastream_server.aggregator.store import Piece, Reads, Store
from copulastream_server.folder import DamagedFolderError
from copulastream_wire.errors import StorageError
from copulastream_wire.parts import MAX_VERSION

log = logging.getLogger(__name__)

MOST_INCREMENTS = 24
"""A contribution with more has some of them joined, so that reading it stays quick."""
SPARED_INCREMENTS = 4
"""The newest are never joined, since a site may have yet to pass them on as they are."""
_JOINED_AT_ONCE = 64
_CHECKED_AT_ONCE, _BYTES_CHECKED_AT_ONCE = 500, 8 * 2**20
_CHECK_SECONDS = 3600.0
_NO_LIMIT = 2**62


class DamagedCellError(StorageError):
    """A stored cell could not be read. It has been set aside, so trying again works without it."""


class Pieces:
    """Any thread may read pieces. One thread, that of the chores, joins and checks them."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._unchecked_before = MAX_VERSION
        self._check_due = 0.0

    def data(self, reads: Reads, stream: str, spec: Spec, piece: Piece) -> bytes:
        """The bytes of a piece, with their checksum checked."""
        try:
            return _checked(reads, spec, piece)
        except CorruptSummaryError as error:
            raise self._give_up(stream, piece, error) from None

    def decode(self, reads: Reads, stream: str, spec: Spec, pieces: Sequence[Piece]) -> list[Cell]:
        try:
            data = reads.piece_data([piece.id for piece in pieces])
            return decode_trusted_cells([data[piece.id] for piece in pieces], spec)
        except CorruptSummaryError:
            return [self._decode_one(reads, stream, spec, piece) for piece in pieces]

    def joined(self, reads: Reads, stream: str, spec: Spec, pieces: Sequence[Piece]) -> bytes:
        """One encoded cell with the rows of all these pieces."""
        if len(pieces) == 1:
            return self.data(reads, stream, spec, pieces[0])
        return encode_cell(Cell.merge(self.decode(reads, stream, spec, pieces), spec))

    def join_some(self) -> bool:
        """Join increments of a few contributions that have many, and say whether there were any."""
        joins = []
        with self._store.read() as reads:
            crowded = reads.crowded_contributions(MOST_INCREMENTS, _JOINED_AT_ONCE)
            pieces = reads.pieces_of([id for _, id in crowded])
            for stream, id in crowded:
                if (info := reads.stream(stream)) is not None:
                    chosen = _worth_joining(pieces[id])
                    with suppress(DamagedCellError):
                        joins.append((chosen, self.joined(reads, stream, info.spec, chosen)))
        if joins:
            with self._store.write() as writes:
                for chosen, data in joins:
                    writes.join_pieces(chosen, data)
        return bool(joins)

    def check_some(self) -> None:
        """Check a little of the store, so that damage is found even where nobody asks."""
        if time.monotonic() >= self._check_due:
            self._unchecked_before = self._check(self._unchecked_before)
            if not self._unchecked_before:
                self._unchecked_before, self._check_due = MAX_VERSION, time.monotonic() + _CHECK_SECONDS

    def check_all(self) -> None:
        before = MAX_VERSION
        while before := self._check(before):
            pass

    def _decode_one(self, reads: Reads, stream: str, spec: Spec, piece: Piece) -> Cell:
        try:
            return decode_cell(reads.piece_data([piece.id])[piece.id], spec, limit=_NO_LIMIT)
        except CorruptSummaryError as error:
            raise self._give_up(stream, piece, error) from None

    def _check(self, before: int) -> int:
        """Check some pieces whose ids are below `before`. Gives the lowest id, or 0 if there was none."""
        size, last = 0, 0
        with self._store.read() as reads:
            for stream, piece in reads.pieces_before(before, _CHECKED_AT_ONCE):
                last = piece.id
                try:
                    if (spec := self._store.spec(stream)) is not None:
                        size += len(_checked(reads, spec, piece))
                except CorruptSummaryError as error:
                    self._set_aside(stream, piece, error)
                if size >= _BYTES_CHECKED_AT_ONCE:
                    break
        return last

    def _give_up(self, stream: str, piece: Piece, error: Exception) -> DamagedCellError:
        # Damage seldom comes alone, and finding it all now spares queries failing on it piece by piece.
        if self._set_aside(stream, piece, error):
            self.check_all()
        return DamagedCellError(f"a stored cell of {stream} is damaged, and has been set aside: {error}")

    def _set_aside(self, stream: str, piece: Piece, error: Exception) -> bool:
        try:
            found = self._mark(piece, keep_pieces=False)
        except DamagedFolderError:
            found = self._mark(piece, keep_pieces=True)  # SQLite cannot even free the damaged pages.
        if found and (spec := self._store.spec(stream)):
            cell = f"{name_cell(spec, found[1])} of {stream} from {found[0]}"
            log.error("%s is damaged, and will be asked for again: %s", cell, error)
        return bool(found)

    def _mark(self, piece: Piece, *, keep_pieces: bool) -> tuple[str, CellKey] | None:
        with self._store.write(freeing=True) as writes:
            if found := writes.mark_damaged(piece.contribution, keep_pieces=keep_pieces):
                writes.renew_run()
            return found


def _checked(reads: Reads, spec: Spec, piece: Piece) -> bytes:
    data = reads.piece_data([piece.id])[piece.id]
    peek_cell(data, spec)
    return data


def _worth_joining(pieces: Sequence[Piece]) -> Sequence[Piece]:
    """Of all a contribution's pieces, the older increments from the first that the later ones outweigh.

    A piece at least doubles when it is joined again, so each row is rewritten only a few times.
    """
    older = pieces[1 : len(pieces) - SPARED_INCREMENTS]
    sizes = [later.seen_before - each.seen_before for each, later in pairwise(pieces[1 : len(older) + 2])]
    after = list(accumulate(reversed(sizes), initial=0))[-2::-1]
    first = next((i for i, size in enumerate(sizes) if size <= after[i]), len(older) - 2)
    return older[first:]
