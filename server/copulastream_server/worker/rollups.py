"""The cells of rolled-up windows at a worker.

Once a watermark has passed a window, all of a run's cells in it are read and pushed as one, which has
the highest of their versions. Merging them on the disk thus changes nothing that the link sees. It goes
in small steps between commits, and a crash can cut it short anywhere.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

from copulastream.cells.cell import Cell
from copulastream.cells.kept import salt_of
from copulastream.cells.spec import CellKey
from copulastream.cells.windows import NO_TIME, Window
from copulastream.codec.table import decode_cell, encode_cell
from copulastream_server.worker.store import DAMAGE, CellReader, Head, StreamRecord, WorkerStore, read_parts

_MERGED_AT_ONCE = 2000

Members = Mapping[CellKey, Head]
"""The stored cells that make up one rolled-up cell, in order of time."""


def members_of(stored: CellReader, record: StreamRecord, keys: Iterable[CellKey]) -> dict[CellKey, Members]:
    """For those of `keys` that lie in rolled-up windows, the key of each long cell with its members.

    An expired window has none, since it may be half deleted.
    """
    windows, end = record.spec.windows, record.rolled.end
    labels: dict[Window, set[tuple[str, ...]]] = defaultdict(set)
    for key in keys:
        if windows and NO_TIME < key.window < end:
            labels[record.rolled.around(windows, key.window)].add(key.labels)
    found: dict[CellKey, dict[CellKey, Head]] = {
        CellKey(each, window.start): {} for window, own in labels.items() for each in own
    }
    for window, own in labels.items():
        for key, head in stored.heads_within(window, own) if window.start >= record.horizon else ():
            found[CellKey(key.labels, window.start)][key] = head
    return dict(found)


def merged(stored: CellReader, record: StreamRecord, place: CellKey, members: Members) -> Cell:
    """The rows of all the members. This raises one of `DAMAGE` if any of them cannot be read."""
    spec, cells = record.spec, []
    for key, head in members.items():
        summary, rows = read_parts(spec, key, stored.parts(head))
        cells += [] if summary is None else [decode_cell(summary, spec)]
        cells += [] if rows is None else [Cell.of_rows(spec, rows)]
    cell = Cell.merge(cells, spec)
    cell.salt = salt_of(place)
    return cell.settled


def merge_short_cells(store: WorkerStore, stream: str, record: StreamRecord) -> Iterator[list[CellKey]]:
    """Replace the members of each long cell with their merge. After each step, it yields the keys it changed.

    No commit to the stream may be under way during a step.
    """
    assert record.spec.windows is not None
    for run in store.runs_of(stream):
        with store.cells.reading(stream, run) as stored:
            starts = stored.starts_before(record.rolled.end)
        around = {start: record.rolled.around(record.spec.windows, start) for start in starts}
        for window in sorted({each for start, each in around.items() if start != each.start}):
            with store.cells.reading(stream, run) as stored:
                sizes = stored.count_by_labels(window)
            while sizes:
                keys, size = [], 0
                while sizes and size < _MERGED_AT_ONCE:
                    labels, cells = sizes.popitem()
                    keys.append(CellKey(labels, window.start))
                    size += cells
                yield _merge(store, stream, run, record, keys)


def _merge(
    store: WorkerStore, stream: str, run: str, record: StreamRecord, keys: list[CellKey]
) -> list[CellKey]:
    merges, changed = [], []
    with store.cells.reading(stream, run) as stored:
        for place, members in members_of(stored, record, keys).items():
            # A damaged cell stays as it is, with its neighbours, until it has been mended.
            with suppress(*DAMAGE):
                if members.keys() - {place}:
                    cell = merged(stored, record, place, members)
                    merges.append((place, list(members.values()), encode_cell(cell), cell.n))
                    changed += [place, *members]
    store.cells.join(merges)
    return changed
