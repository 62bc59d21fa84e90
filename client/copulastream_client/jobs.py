"""Jobs: runs of a producer that can be repeated after a crash without counting a row twice.

A job deals its batches to its workers in a fixed order, under a producer name that comes from
its own. Each worker's last number then tells a later run which batches to leave out.

Every run must cut its rows into the same batches. So the size of a job's messages is part of the terms
that its workers keep, and a run finds it by offering each size that a release has used.

If a worker is lost for good, nobody knows how many of its batches the aggregator has. They are in doubt
until an operator has dropped that worker there. Then the others take its whole share, as a job of its own.
"""

import hashlib
import re
import time
import zlib
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from copulastream.cells.spec import Spec
from copulastream.errors import InvalidInputError
from copulastream.v1 import worker_pb2
from copulastream_client.lane import Lane
from copulastream_client.lanes import Lanes
from copulastream_client.progress import RowsInDoubtError
from copulastream_wire.errors import ConflictError, UnavailableError
from copulastream_wire.framing import Pieces
from copulastream_wire.rows import counted

_MESSAGE_SIZES = (2 * 2**20,)
"""A new job takes the first. To change that, put another in front, and never remove one."""


@dataclass(frozen=True)
class Job:
    """A job's name within its stream, and any text that changes whenever its input does.

    `lost_workers` are the ids, as `status` shows them, of the job's workers that are gone for good.
    A job with `bookmarks` is not run again from its start. Each `send` says where the input then stands,
    and a later run goes on from `Producer.bookmark`.
    """

    name: str
    fingerprint: str = ""
    _: KW_ONLY
    bookmarks: bool = False
    lost_workers: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name and isinstance(self.fingerprint, str)):
            raise InvalidInputError(f"a job has a name and a fingerprint, both text, unlike {self!r}")
        lost = [self.lost_workers] if isinstance(self.lost_workers, str) else self.lost_workers
        object.__setattr__(self, "lost_workers", tuple(dict.fromkeys(map(_worker_id, lost))))


@dataclass
class _Share:
    """One worker's batches: where an earlier run left them, and how far this run has come."""

    lane: Lane
    earlier: worker_pb2.ResumeResponse
    count: int = 0
    checksum: int = 0


class Replay:
    """Agrees on a job with its workers, then deals its batches and tells which they have already.

    The job's workers are `lanes`, by default all of the producer's. The producer's turn guards the fields.
    """

    def __init__(
        self, job: Job, spec: Spec, everyone: Lanes, timeout: float, lanes: Sequence[Lane] = ()
    ) -> None:
        self.notices: list[str] = []
        """What the user should be warned of."""
        self.in_doubt: list[range] = []
        """The rows of lost workers that nobody could take over."""
        self._job, self._producer = job, f"job:{job.name}"
        self._deadline = time.monotonic() + timeout
        self._ids = {lane: self._ask(lane).worker_id for lane in lanes or everyone.current}
        by_id = {worker_id: lane for lane, worker_id in self._ids.items()}
        listed = [worker_id for lane, worker_id in self._ids.items() if not everyone.was_found(lane)]
        if len(set(listed)) < len(listed):
            raise InvalidInputError(
                "two of the addresses lead to one worker, or to copies of its state folder"
            )
        if alive := by_id.keys() & job.lost_workers:
            raise InvalidInputError(
                f"the worker {min(alive)} is not lost: it is among the producer's workers"
            )
        # Batches are dealt in the order of the workers' ids, so their addresses and order may change.
        self._order, self._dealt = sorted([*by_id, *job.lost_workers]), 0
        self.message_bytes, self._shares = self._agree_on_a_size(by_id, spec)
        self.bookmark = self._go_on_from_bookmark() if job.bookmarks else None
        """What earlier runs have left, which is empty at first. None for a job without bookmarks."""
        # A worker answers for its own aggregator, and the lost one may have had that of any other.
        dropped = {each for share in self._shares.values() for each in share.earlier.dropped_workers}
        self._takeovers = {
            lost: Replay(
                Job(f"{job.name}+{lost}", job.fingerprint),
                spec,
                everyone,
                timeout,
                [everyone.add_second_lane(lane) for lane in by_id.values()],
            )
            for lost in job.lost_workers
            if lost in dropped and lost in self._order
        }

    def deal(self, pieces: Pieces, rows: range, chosen: Lane | None) -> tuple[Lane, int] | None:
        """The lane and the checksum of the next batch, or None if it is not to be sent."""
        worker_id = self._order[self._dealt % len(self._order)] if chosen is None else self._ids[chosen]
        self._dealt += chosen is None
        if worker_id in self._takeovers:
            return self._takeovers[worker_id].deal(pieces, rows, None)
        if (share := self._shares.get(worker_id)) is None:
            self.in_doubt.append(rows)
            return None
        for piece in counted(pieces):
            share.checksum = zlib.crc32(piece, share.checksum)
        share.count += 1
        # Each checksum covers all batches up to its own, so the last would do. The others tell sooner.
        known, later = share.earlier.checksums or [share.earlier.checksum], share.earlier.number - share.count
        if later < 0:
            return share.lane, share.checksum
        if later < len(known) and share.checksum != known[-1 - later]:
            raise self._changed("other rows, or the same in other batches")
        share.lane.skip(len(rows))
        return None

    def check_complete(self) -> None:
        if any(share.count < share.earlier.number for share in self._shares.values()):
            raise self._changed("more batches")
        for takeover in self._takeovers.values():
            takeover.check_complete()
        if self.in_doubt:
            lost = [f"worker/{each}" for each in self._job.lost_workers if each not in self._takeovers]
            raise RowsInDoubtError(
                f"the job {self._job.name!r} is finished apart from the share of {' and '.join(lost)}, of"
                f" which the aggregator may have any part. `copulastream drop --sender {lost[0]} --stream"
                " STREAM` removes all of that worker's rows, and says how many; after it, another run"
                " gives its share to the others"
            )

    def _agree_on_a_size(self, lanes: dict[str, Lane], spec: Spec) -> tuple[int, dict[str, _Share]]:
        fingerprint = self._job.fingerprint
        # Terms that state no size have that of release 0.1. Rows with a bookmark are never cut.
        unstated = 2 * 2**20 if spec.by or spec.windows else 16 * 2**20
        if self._job.bookmarks:
            return unstated, self._agree(lanes, _digest(f"bookmarks\0{fingerprint}"))
        conflicts = []
        for size in dict.fromkeys([*_MESSAGE_SIZES, unstated]):
            digest = _digest(fingerprint)
            try:
                return size, self._agree(lanes, digest if size == unstated else f"{digest[:48]}size{size}")
            except ConflictError as conflict:
                conflicts.append(conflict)
        # A wrong size looks like other input, so the shortest complaint is the one that is true.
        raise min(conflicts, key=lambda conflict: len(str(conflict)))

    def _agree(self, lanes: dict[str, Lane], input_digest: str) -> dict[str, _Share]:
        terms = worker_pb2.Job(
            input=input_digest,
            workers=_digest(" ".join(self._order)),
            lost_workers=self._job.lost_workers,
            check_only=True,
        )
        for worker_id in sorted(lanes):
            self._ask(lanes[worker_id], terms)
        terms.check_only = False
        shares = {each: _Share(lanes[each], self._ask(lanes[each], terms)) for each in sorted(lanes)}
        for worker_id, share in shares.items():
            if share.earlier.worker_id != worker_id:
                raise ConflictError(f"the worker at {share.lane.address} changed as the job began")
            share.lane.continue_job(self._producer, share.earlier)
            if problem := share.earlier.problem:
                name = self._job.name
                self.notices.append(
                    f"cannot check whether other workers have run the job {name!r}: {problem}"
                )
        return shares

    def _go_on_from_bookmark(self) -> str:
        """Send to the first worker alone, whose last bookmark then covers all the rows before it."""
        self._order = self._order[:1]
        if (share := self._shares.get(self._order[0])) is None:
            raise ConflictError(f"the job's rows and its bookmark were at the lost worker {self._order[0]}")
        if not share.earlier.HasField("bookmark"):
            raise InvalidInputError(f"the worker at {share.lane.address} is too old to keep bookmarks")
        share.count, share.checksum = share.earlier.number, share.earlier.checksum
        return share.earlier.bookmark

    def _changed(self, how: str) -> ConflictError:
        return ConflictError(
            f"an earlier run of the job {self._job.name!r} sent {how}, so this one cannot finish it"
        )

    def _ask(self, lane: Lane, terms: worker_pb2.Job | None = None) -> worker_pb2.ResumeResponse:
        while True:
            try:
                return lane.resume(self._producer, terms)
            except UnavailableError as error:
                if time.monotonic() > self._deadline:
                    raise type(error)(
                        f"a job needs all of its workers: {error}. If one is gone for good, leave its"
                        " address out and name its id as lost (`lost_workers`, or `--lost-worker`)"
                    ) from None
                time.sleep(0.1)


def _worker_id(name: str) -> str:
    """The id in the name of a worker or of one of its runs."""
    if not (match := isinstance(name, str) and re.fullmatch(r"(?:worker/)?([0-9a-f]{12})(?:/[\w-]+)?", name)):
        raise InvalidInputError(
            f"a worker's id has the 12 digits and letters that `status` shows, not {name!r}"
        )
    return match[1]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()
