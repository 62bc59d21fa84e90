"""`Producer`: rows to workers, each counted exactly once."""

import atexit
import threading
import time
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NoReturn, Self

from copulastream.cells.batch import Batch
from copulastream.cells.spec import Spec
from copulastream.cells.stream import batches, is_stream
from copulastream.codec.table import encode_spec
from copulastream.errors import (
    CopulaStreamError,
    CopulaStreamWarning,
    IncompatibleSummaryError,
    InvalidInputError,
)
from copulastream_client.jobs import Job, Replay
from copulastream_client.lane import Lane
from copulastream_client.lanes import Lanes
from copulastream_client.progress import Progress, RowsInDoubtError
from copulastream_wire.channel import Credentials
from copulastream_wire.errors import ConflictError, UnavailableError
from copulastream_wire.framing import Pieces
from copulastream_wire.rows import (
    LARGE_MESSAGE_BYTES,
    MESSAGE_BYTES,
    check_bookmark,
    rows_in_message,
    split_rows,
    whole_message,
)

_GREETING_SECONDS = 2.0
"""How long a new producer that has reached one worker waits to hear from the others."""
_INTERRUPTED_SECONDS = 2.0


class Producer:
    """Sends rows to `stream`, spread over `workers`. The other keywords are those of `TableSummary`.

    Batches are kept until a worker has them on its disk, and are sent again after a failure. Once
    `buffer_bytes` are kept, `send` blocks. A worker that keeps `send` or `flush` waiting for
    `timeout` seconds without a word, or that refuses a batch, ends the producer with an error, and
    `progress` then tells the fate of every row. With a `job`, a run that repeats the calls of an
    earlier one sends only what that left undone. Several threads may share a producer.

    A name that has several addresses stands for a worker at each. It is looked up every few seconds,
    except by a job, whose workers are fixed.
    """

    def __init__(
        self,
        workers: str | Iterable[str],
        stream: str,
        *,
        credentials: Credentials | None = None,
        timeout: float = 30.0,
        buffer_bytes: int = 256 * 2**20,
        job: Job | str | None = None,
        spec: Spec | None = None,
        **settings: Any,
    ) -> None:
        if spec is not None and settings:
            raise InvalidInputError(f"give a spec or keywords such as {next(iter(settings))}, not both")
        if not isinstance(stream, str):
            raise InvalidInputError(f"a stream's name is text, not {stream!r}")
        if not isinstance(buffer_bytes, int) or buffer_bytes < 1:
            raise InvalidInputError(f"buffer_bytes must be a positive whole number, not {buffer_bytes!r}")
        self.stream = stream
        self.spec = spec or Spec.of(**settings)
        self._timeout = timeout
        # `_turn` lets one caller at a time send or flush, and guards the producer's own fields. It is
        # taken before `_changed`, with which the lanes guard theirs.
        self._turn = threading.RLock()
        self._given = self._dealt = self._expired_told = 0
        self._notices: deque[str] = deque()
        self._abandoned: list[range] = []
        self._replay: Replay | None = None
        self._ended: CopulaStreamError | None = None
        self._lanes = Lanes(
            stream,
            encode_spec(self.spec),
            credentials=credentials,
            timeout=timeout,
            buffer_bytes=buffer_bytes,
            warn=self._notices.append,
        )
        self._changed = self._lanes.changed
        try:
            self._lanes.follow(workers)
            if job is not None:
                job = job if isinstance(job, Job) else Job(job)
                self._replay = Replay(job, self.spec, self._lanes, timeout)
                self._notices += self._replay.notices
            self._connect()
        except BaseException:
            self._end()
            raise
        atexit.register(self._warn_if_unfinished)

    @property
    def workers(self) -> tuple[str, ...]:
        """The addresses that batches are dealt to now."""
        return tuple(lane.address for lane in self._lanes.current)

    def set_workers(self, workers: str | Iterable[str]) -> None:
        """Deal later batches to these workers. Any thread may call this, also while `send` is blocked.

        A worker that is left out still gets the batches that were sent to it and not acknowledged.
        """
        if self._replay is not None:
            raise InvalidInputError("the workers of a job cannot change")
        self._lanes.follow(workers)

    def send(
        self, table: Any, weights: Any = None, *, worker: str | int | None = None, bookmark: str | None = None
    ) -> None:
        """Queue the rows of any table. It is checked whole first, and may be changed once this returns.

        `weights` are whole counts, or the name of their column. `worker`, an address or its
        position in `workers`, sends the rows to that worker and no other. A stream, such as a DuckDB
        query, is checked and queued batch by batch, so after an error its earlier rows stay queued.

        In a job with bookmarks, `bookmark` says where the input stands after this table, and is stored
        together with its rows.
        """
        chosen = None if worker is None else self._find(worker)
        if (bookmark is None) != (self._replay is None or self._replay.bookmark is None):
            raise InvalidInputError("each send of a Job(..., bookmarks=True) takes a bookmark, and no other")
        if bookmark is None:
            for batch in batches(self.spec, table, weights):
                self._send_batch(batch, self._messages(batch), chosen)
        else:
            check_bookmark(bookmark)
            if chosen or is_stream(table):
                raise InvalidInputError(
                    "a bookmark goes with a table in memory, and without a choice of worker"
                )
            batch = Batch.of(self.spec, table, weights)
            self._send_batch(batch, whole_message(batch, self.spec), None, bookmark)
        self._warn()

    @property
    def bookmark(self) -> str | None:
        """The bookmark of the last rows that earlier runs of this job made durable, or None."""
        return (self._replay and self._replay.bookmark) or None

    def _messages(self, batch: Batch) -> Iterator[tuple[int, Pieces]]:
        """A batch cut into messages. They are small, unless large ones are both quicker and safe."""
        spec = self.spec
        if self._replay is not None or spec.by or spec.windows:
            yield from split_rows(batch, spec, self._replay.message_bytes if self._replay else MESSAGE_BYTES)
            return
        # The size is chosen anew for each round of one large message a worker, so the shares stay even.
        step = rows_in_message(batch, MESSAGE_BYTES) * (LARGE_MESSAGE_BYTES // MESSAGE_BYTES)
        step *= len(self._lanes.current)
        for begin in range(0, len(batch), step):
            lanes = [lane for lane in self._lanes.current if lane.up]
            is_fast = lanes and all(lane.suits_large_messages for lane in lanes)
            size = LARGE_MESSAGE_BYTES if is_fast else MESSAGE_BYTES
            yield from split_rows(batch[begin : begin + step], spec, size)

    def _send_batch(
        self, batch: Batch, messages: Iterable[tuple[int, Pieces]], chosen: Lane | None, bookmark: str = ""
    ) -> None:
        with self._turn:
            self._check()
            end = self._given + len(batch)
            try:
                for count, pieces in messages:
                    self._queue(pieces, range(self._given, self._given + count), chosen, bookmark)
                    self._given += count
            except BaseException as error:
                self._abandoned.append(range(self._given, end))
                self._given = end
                if isinstance(error, CopulaStreamError):
                    self._fail(error)
                raise

    def flush(self) -> None:
        """Wait until all rows so far are durable at the workers, and visible at their aggregator.

        If the aggregator is down, this warns. If it refuses the rows, this raises
        IncompatibleSummaryError. The workers keep the rows either way.
        """
        with self._turn:
            self._check()
            if problem := self._drain(self._timeout):
                self._fail(problem)
            self._publish()

    @property
    def progress(self) -> Progress:
        """The fate of the rows so far. It can be read at any time, also after an error."""
        in_doubt = () if self._replay is None else tuple(self._replay.in_doubt)
        own = Progress(in_doubt=in_doubt, unsent=tuple(self._abandoned))
        return Progress.total([self._lanes.progress, own])

    def close(self) -> None:
        """Flush and disconnect. Once the producer has ended, this does nothing."""
        with self._turn:
            if self._ended is None:
                try:
                    self.flush()
                    if self._replay is not None:
                        self._check_complete(self._replay)
                finally:
                    self._end()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if error is None:
            return self.close()
        # What was queued before the caller's own error still goes out, and that error stays the one raised.
        try:
            if self._ended is None and isinstance(error, Exception):
                self.flush()
            elif self._ended is None:
                self._drain(_INTERRUPTED_SECONDS)
        except CopulaStreamError as second:
            error.add_note(f"then the producer's last flush failed: {second}")
        finally:
            self._end()

    def _connect(self) -> None:
        lanes = self._lanes.current
        self._lanes.start(following=self._replay is None)
        with self._changed:
            self._changed.wait_for(lambda: all(lane.up or lane.problem for lane in lanes), _GREETING_SECONDS)
            self._changed.wait_for(lambda: any(lane.up or lane.refusal for lane in lanes), self._timeout)
            if refusal := self._refusal():
                raise refusal
            if not any(lane.up for lane in lanes):
                raise self._silence(lanes, self._timeout)
            for lane in lanes:
                if not lane.up and lane.problem:
                    self._notices.append(f"{lane.problem}; the other workers take its share while that lasts")
        self._warn()

    def _check_complete(self, replay: Replay) -> None:
        try:
            replay.check_complete()
        except RowsInDoubtError as error:
            self._fail(error)

    def _find(self, worker: str | int) -> Lane:
        lanes = self._lanes.current
        for position, lane in enumerate(lanes):
            if worker in (position, lane.address):
                return lane
        addresses = ", ".join(lane.address for lane in lanes)
        raise InvalidInputError(f"worker is one of {addresses} or its position, not {worker!r}")

    def _queue(self, pieces: Pieces, rows: range, chosen: Lane | None, bookmark: str) -> None:
        checksum = 0
        if self._replay is not None:
            if (dealt := self._replay.deal([*pieces, bookmark.encode()], rows, chosen)) is None:
                return
            chosen, checksum = dealt
        with self._changed:
            began = time.monotonic()
            while True:
                lanes = self._lanes.current
                turn = self._dealt % len(lanes)
                allowed = [chosen] if chosen else lanes[turn:] + lanes[:turn]
                healthy = [lane for lane in allowed if lane.up] or allowed
                if (lane := next((lane for lane in healthy if lane.has_room), None)) is not None:
                    break
                if refusal := self._refusal():
                    raise refusal
                if not self._wait(allowed, began, self._timeout):
                    raise self._silence(allowed, self._timeout)
        self._dealt += chosen is None
        lane.add(lane.wrap(pieces, rows, lane.next_sequence(checksum, bookmark), pinned=chosen is not None))
        self._lanes.reroute()

    def _wait(self, lanes: list[Lane], began: float, patience: float) -> bool:
        """Wait for a change, or return False if none of `lanes` has been heard for too long."""
        left = max(began, *(lane.heard for lane in lanes)) + patience - time.monotonic()
        if left > 0:
            self._changed.wait(left)
        return left > 0

    def _drain(self, patience: float) -> CopulaStreamError | None:
        """Wait until each lane is empty, refused or silent, and return why one is not empty."""
        with self._changed:
            began = time.monotonic()
            self._hurry(True)
            while busy := [lane for lane in self._lanes.all if lane.nbytes and not lane.refusal]:
                if not self._wait(busy, began, patience):
                    break
            self._hurry(False)
            return self._refusal() or (self._silence(busy, patience) if busy else None)

    def _hurry(self, hurried: bool) -> None:
        for lane in self._lanes.all:
            lane.hurry(hurried)

    def _publish(self) -> None:
        """Have each worker that got rows push them, all at the same time."""
        refusals = []
        for lane, outcome in [(lane, lane.begin_flush()) for lane in self._lanes.all if lane.needs_flush]:
            try:
                response = outcome()
            except ConflictError as error:
                self._fail(error)
            kept = f"the rows are durable at {lane.address}, but"
            if response.refused:
                which = "some of their cells" if response.refused_cells else "them"
                refusals.append(f"{kept} its aggregator refuses {which}: {response.problem}")
            elif not (response.visible or self._is_confirmed(lane)):
                self._notices.append(f"{kept} not yet visible at its aggregator: {response.problem}")
        self._lanes.close_finished()
        if expired := self.progress.expired - self._expired_told:
            self._expired_told += expired
            self._notices.append(f"{expired:,} rows were left out as older than the retention")
        self._warn(depth=4)
        if refusals:
            raise IncompatibleSummaryError(refusals[0])

    def _is_confirmed(self, lane: Lane) -> bool:
        """Whether the rows of a worker that a flush could not reach are at the aggregator all the same."""
        others = [other for other in self._lanes.current if other.up and other is not lane]
        return lane.missed_flush and any(lane.confirm_through(other) for other in others[:2])

    def _refusal(self) -> CopulaStreamError | None:
        return next((lane.refusal for lane in self._lanes.all if lane.refusal), None)

    def _silence(self, lanes: list[Lane], seconds: float) -> CopulaStreamError:
        causes = [lane.problem or UnavailableError(f"{lane.address} is silent") for lane in lanes]
        kind = type(causes[0]) if isinstance(causes[0], UnavailableError) else UnavailableError
        return kind(f"gave up after {seconds:g} s: {'; '.join(map(str, causes))}")

    def _check(self) -> None:
        if self._ended is not None:
            raise self._ended.with_traceback(None)
        if refusal := self._refusal():
            self._fail(refusal)

    def _fail(self, cause: CopulaStreamError) -> NoReturn:
        """End the producer, after letting the other workers finish so that few rows are left in doubt."""
        if not isinstance(cause, UnavailableError):
            self._drain(self._timeout)
        self._end()
        progress = self.progress
        message = f"{cause}. {progress}"
        self._ended = (
            RowsInDoubtError(message, progress.in_doubt) if progress.in_doubt else type(cause)(message)
        )
        raise self._ended from None

    def _end(self) -> None:
        self._ended = self._ended or InvalidInputError("the producer is closed")
        atexit.unregister(self._warn_if_unfinished)
        self._lanes.close()

    def _warn(self, depth: int = 3) -> None:
        """Give the warnings that have gathered. They wait until now, to come from the caller's thread."""
        with suppress(IndexError):
            while True:
                warnings.warn(self._notices.popleft(), CopulaStreamWarning, stacklevel=depth)

    def _warn_if_unfinished(self) -> None:
        if (progress := self.progress).in_doubt or progress.unsent:
            warnings.warn(f"a producer was never closed: {progress}", CopulaStreamWarning, stacklevel=1)
        self._end()
