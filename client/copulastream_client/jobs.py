"""Jobs: runs of a producer that can be repeated after a crash without counting a row twice.

A job deals its batches to its workers in a fixed order, under a producer name that comes from
its own. Each worker's last number then tells a later run which batches to leave out.
"""

import hashlib
import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field

from copulastream.errors import InvalidInputError
from copulastream.v1 import worker_pb2
from copulastream_client.lane import Lane
from copulastream_wire.errors import ConflictError, UnavailableError
from copulastream_wire.framing import Pieces
from copulastream_wire.rows import counted


@dataclass(frozen=True)
class Job:
    """A job's name within its stream, and any text that changes whenever its input does.

    A job with `bookmarks` is not run again from its start. Each `send` says where the input then stands,
    and a later run goes on from `Producer.bookmark`.
    """

    name: str
    fingerprint: str = ""
    bookmarks: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name and isinstance(self.fingerprint, str)):
            raise InvalidInputError(f"a job has a name and a fingerprint, both text, unlike {self!r}")


class Replay:
    """Agrees on a job with its workers, then follows its batches to tell which they have already."""

    def __init__(self, job: Job, lanes: Sequence[Lane], timeout: float) -> None:
        self.notices: list[str] = []
        """What the user should be warned of."""
        self._name = job.name
        self._producer = f"job:{job.name}"
        self._deadline = time.monotonic() + timeout
        by_id = {self._ask(lane).worker_id: lane for lane in lanes}
        if len(by_id) < len(lanes):
            raise InvalidInputError(
                "two of the addresses lead to one worker, or to copies of its state folder"
            )
        # Batches are dealt in the order of the workers' ids, so their addresses and order may change.
        self.lanes = [by_id[worker_id] for worker_id in sorted(by_id)]
        terms = worker_pb2.Job(
            input=_digest(f"bookmarks\0{job.fingerprint}" if job.bookmarks else job.fingerprint),
            workers=_digest(" ".join(sorted(by_id))),
            check_only=True,
        )
        for lane in self.lanes:
            self._ask(lane, terms)
        terms.check_only = False
        self._earlier = {lane: self._ask(lane, terms) for lane in self.lanes}
        self._counts = dict.fromkeys(lanes, 0)
        self.checksums = dict.fromkeys(lanes, 0)
        for worker_id, lane in by_id.items():
            position = self._earlier[lane]
            if position.worker_id != worker_id:
                raise ConflictError(f"the worker at {lane.address} changed as the job began")
            lane.continue_job(self._producer, position)
            if position.problem:
                self.notices.append(
                    f"cannot check whether other workers have run the job {job.name!r}: {position.problem}"
                )
        self.bookmark = self._go_on_from_bookmark() if job.bookmarks else None
        """What earlier runs have left, which is empty at first. None for a job without bookmarks."""

    def _go_on_from_bookmark(self) -> str:
        """Send to the first worker alone, whose last bookmark then covers all the rows before it."""
        self.lanes = [lane := self.lanes[0]] * len(self.lanes)
        position = self._earlier[lane]
        if not position.HasField("bookmark"):
            raise InvalidInputError(f"the worker at {lane.address} is too old to keep a job's bookmarks")
        self._counts[lane], self.checksums[lane] = position.number, position.checksum
        return position.bookmark

    def is_new(self, lane: Lane, pieces: Pieces) -> bool:
        """Take note of the next batch of `lane`, and tell whether its worker still needs it."""
        for piece in counted(pieces):
            self.checksums[lane] = zlib.crc32(piece, self.checksums[lane])
        self._counts[lane] += 1
        earlier = self._earlier[lane]
        # Each checksum covers all batches up to its own, so the last would do. The others tell sooner.
        known, later = earlier.checksums or [earlier.checksum], earlier.number - self._counts[lane]
        if 0 <= later < len(known) and self.checksums[lane] != known[-1 - later]:
            raise self._changed("other rows, or the same in other batches")
        return self._counts[lane] > earlier.number

    def check_complete(self) -> None:
        if any(self._counts[lane] < earlier.number for lane, earlier in self._earlier.items()):
            raise self._changed("more batches")

    def _changed(self, how: str) -> ConflictError:
        return ConflictError(
            f"an earlier run of the job {self._name!r} sent {how}, so this one cannot finish it"
        )

    def _ask(self, lane: Lane, terms: worker_pb2.Job | None = None) -> worker_pb2.ResumeResponse:
        while True:
            try:
                return lane.resume(self._producer, terms)
            except UnavailableError as error:
                if time.monotonic() > self._deadline:
                    raise type(error)(f"a job needs all of its workers: {error}") from None
                time.sleep(0.1)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()
