"""Agreeing with a producer on a job: whether it may begin, or go on where an earlier run stopped."""

import re

from copulastream.errors import InvalidInputError
from copulastream.v1.worker_pb2 import Job
from copulastream_server.limits import check_name
from copulastream_server.link import Upstream
from copulastream_server.worker.outbox import Runs
from copulastream_server.worker.store import Position
from copulastream_wire.errors import (
    AuthenticationError,
    ConflictError,
    PermissionDeniedError,
    ServerError,
    UnavailableError,
)

CANNOT_ASK = (UnavailableError, AuthenticationError, PermissionDeniedError, ServerError)
"""What a call raises when the aggregator is away, refuses the worker, or is too old to offer the call."""


_DIGEST = re.compile(r"[A-Za-z0-9]{1,64}")
_NEWS_SECONDS = 5.0
"""How long a job that has run here waits for the worker to hear whether its stream has been dropped."""


def agree_on_job(runs: Runs, upstream: Upstream, stream: str, producer: str, job: Job) -> str:
    """Raise unless the job may run. Return why the aggregator could not be asked about it, if so."""
    if not (_DIGEST.fullmatch(job.input) and _DIGEST.fullmatch(job.workers)):
        raise InvalidInputError("the digests of a job have 1 to 64 letters and digits")
    name, store = check_name(producer.removeprefix("job:"), "job"), runs.store
    if job.check_only and (store.position(stream, producer) or Position()).number:
        # The job is about to skip the batches that are here, which is wrong if they have been dropped.
        runs.link.result().push_now(stream, _NEWS_SECONDS)
    if (position := store.position(stream, producer)) is not None and position.job_input:
        _check_terms(name, job, position.job_input, position.job_workers)
        return ""
    if store.is_forgotten(stream, producer):
        _check_not_counted(runs, upstream, stream, name)
    if job.check_only:
        return ""
    runs.streams.limits.check("producers", store.count_producers() + (position is None))
    problem = ""
    # Only the aggregator can tell that the job has run on other workers.
    try:
        earlier = upstream.claim_job(stream, name, f"{job.input}:{job.workers}")
        _check_terms(name, job, *earlier.partition(":")[::2])
    except CANNOT_ASK as error:
        problem = f"the worker cannot ask its aggregator: {error}"
    position = store.begin_job(stream, producer, job.input, job.workers)
    _check_terms(name, job, position.job_input, position.job_workers)
    return problem


def _check_terms(name: str, job: Job, earlier_input: str, earlier_workers: str) -> None:
    pairs = {"files or options": (job.input, earlier_input), "workers": (job.workers, earlier_workers)}
    if changed := [what for what, (now, earlier) in pairs.items() if now != earlier]:
        raise ConflictError(
            f"the job {name!r} began with other {' and other '.join(changed)}; "
            "restore those to finish it, name a worker that is lost for good, or give other rows a new name"
        )


def _check_not_counted(runs: Runs, upstream: Upstream, stream: str, name: str) -> None:
    """A job that the worker has forgotten starts from its first batch, so none of its rows may count yet."""
    forgotten = f"the job {name!r} had run on this worker before it was started with --forget {stream}"
    try:
        senders = [runs.sender_id(run) for each, run in runs.store.forgotten_runs() if each == stream]
        is_counted = any(upstream.held_from(sender, stream)[1] for sender in senders)
    except CANNOT_ASK as error:
        raise UnavailableError(
            f"{forgotten}, and only the aggregator knows if those rows count: {error}"
        ) from None
    if is_counted:
        raise ConflictError(
            f"{forgotten}. The aggregator still counts rows from then, so the job's could count twice; "
            "drop the stream there first, or give different rows a new name"
        )
