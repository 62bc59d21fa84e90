"""`ingest`: the rows of files to workers."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Annotated

from copulastream import InvalidInputError
from copulastream_cli import output
from copulastream_cli.options import ClientOptions, JsonFlag, SpecOptions, option
from copulastream_cli.reading import Files, blocks_with_progress, tell_account

if TYPE_CHECKING:
    from copulastream.cells.spec import Spec
    from copulastream.readers.reader import Reader, ReadSoFar
    from copulastream_client import Job, Producer
    from copulastream_client.progress import Progress


def ingest(
    files: Files,
    stream: Annotated[str, option("The stream to add to. The first write creates it.", metavar="NAME")],
    workers: Annotated[str, option("The workers that share the rows.", metavar="HOST:PORT,...")],
    spec: SpecOptions,
    client: ClientOptions,
    job: Annotated[
        str | None,
        option("A name under which a second run finishes the first, counting no row twice.", metavar="NAME"),
    ] = None,
    lost_worker: Annotated[
        list[str] | None, option("A worker of this --job that is gone for good.", metavar="ID")
    ] = None,
    follow: Annotated[
        bool, option("Keep reading a log as it grows and is rotated, until interrupted.", "--follow")
    ] = False,
    timeout: Annotated[float, option("How long a worker may stay silent.", metavar="SECONDS")] = 30,
    as_json: JsonFlag = False,
) -> None:
    """Send the rows of files to workers, and wait until they are durable."""
    from copulastream.cells.spec import Spec
    from copulastream_client import Producer

    settings = Spec.of(**spec.keywords())

    def connect(terms: "Job | None") -> Producer:
        credentials = client.settings()
        if lost_worker:
            if terms is None:
                raise InvalidInputError("--lost-worker goes with the --job that the worker was part of")
            terms = replace(terms, lost_workers=lost_worker)
        return Producer(workers, stream, spec=settings, credentials=credentials, timeout=timeout, job=terms)

    producer, read = (_follow if follow else _send_files)(files, settings, job, connect)
    progress, account = producer.progress, tell_account(read)
    if as_json:
        counts = {"sent": progress.durable, "already_sent": progress.already, "expired": progress.expired}
        output.print_json({"stream": stream, **counts, **account})
        return
    earlier = f"; an earlier run had sent {progress.already:,}" if progress.already else ""
    to = "" if follow else f" to {output.counted(len(producer.workers), 'worker')}"
    output.say(f"{stream}: sent {output.counted(progress.durable, 'row')}{to}{earlier}")


def _send_files(
    files: Files, spec: "Spec", job: str | None, connect: "Callable[[Job | None], Producer]"
) -> "tuple[Producer, ReadSoFar]":
    from copulastream_client import Job

    reader = files.reader(spec)
    producer = connect(None if job is None else Job(job, _fingerprint(reader, files, spec)))
    last_row = None
    try:
        with producer, blocks_with_progress(reader) as blocks:
            for block in blocks:
                producer.send(block, files.weights)
                last_row = reader.account.position
    except KeyboardInterrupt:
        for line in _what_was_sent(producer.progress, reader, last_row, job):
            output.note(line)
        raise
    except Exception as error:
        for line in _what_was_sent(producer.progress, reader, last_row, job):
            error.add_note(line)
        raise
    return producer, reader.account


def _follow(
    files: Files, spec: "Spec", job: str | None, connect: "Callable[[Job | None], Producer]"
) -> "tuple[Producer, ReadSoFar]":
    from copulastream.readers.follow import Follower
    from copulastream_client import Job

    if len(files.paths) > 1:
        raise InvalidInputError("--follow takes the log's own name alone, and finds its rotated files")
    log = Follower(files.paths[0], files.wanted(spec), files.options())
    # The bookmark knows the files by their content, and options may change between runs.
    producer = connect(None if job is None else Job(job, bookmarks=True))
    try:
        with producer, _until_signal() as stop, closing(log.blocks(stop, producer.bookmark)) as blocks:
            for block, bookmark in blocks:
                producer.send(block, files.weights, bookmark=None if job is None else bookmark)
    except Exception as error:
        error.add_note(f"of the rows that this run read, {producer.progress}")
        error.add_note(
            "another run would start again and count them twice; --job NAME makes a run that can be resumed"
            if job is None
            else f"a run with --job {job} goes on after the last row that is durable"
        )
        raise
    return producer, log.account


@contextmanager
def _until_signal() -> Iterator[threading.Event]:
    """An event that the first SIGINT or SIGTERM sets. The next one has its usual effect."""
    stop = threading.Event()
    usual = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def on_signal(*_: object) -> None:
        restore()
        # On a thread, since the interrupted code may hold the event's lock.
        threading.Thread(target=stop.set).start()

    for number in usual:
        signal.signal(number, on_signal)
    try:
        yield stop
    finally:
        restore()


def _fingerprint(reader: "Reader", files: Files, spec: "Spec") -> str:
    """What a job's runs must share: the files' content, and the options that decide what it means."""
    # These two change no row before the one that stopped a run, so they may be added to get past it.
    options = asdict(replace(files.options(), skip_bad_rows=False, join_tables=False))
    given = sorted((name, value) for name, value in options.items() if value not in (None, False, ()))
    return " ".join([repr(given), repr((files.weights, spec.time)), *reader.digests()])


def _what_was_sent(
    progress: "Progress", reader: "Reader", last_row: str | None, job: str | None
) -> list[str]:
    if not (progress.durable or progress.already or progress.in_doubt):
        return ["no rows were sent"]
    if progress.in_doubt or progress.unsent:
        lines = [f"of the rows read, {progress}", f"no row after {reader.account.position} was sent"]
    else:
        count = progress.durable + progress.already
        last_row = reader.account.position if count == reader.account.rows else last_row
        rows = output.counted(count, "row")
        lines = [f"{rows} were sent and are durable: all up to and including {last_row}, and none after it"]
    if job is None:
        return [
            *lines,
            "sending them again would count them twice; --job NAME makes a run that can be resumed",
        ]
    return [*lines, f"a run with the same files and --job {job} sends the rest"]
