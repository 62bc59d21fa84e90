"""`ingest`: the rows of files to workers."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Annotated

from copulastream_cli import output
from copulastream_cli.options import ClientOptions, JsonFlag, SpecOptions, option
from copulastream_cli.reading import Files, blocks_with_progress, tell_account

if TYPE_CHECKING:
    from copulastream.readers.reader import Reader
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
    timeout: Annotated[float, option("How long a worker may stay silent.", metavar="SECONDS")] = 30,
    as_json: JsonFlag = False,
) -> None:
    """Send the rows of files to workers, and wait until they are durable."""
    from copulastream.cells.spec import Spec
    from copulastream_client import Job, Producer

    settings = Spec.of(**spec.keywords())
    reader = files.reader(settings)
    terms = None if job is None else Job(job, _fingerprint(reader, files, spec))
    producer = Producer(
        workers, stream, spec=settings, credentials=client.settings(), timeout=timeout, job=terms
    )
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

    progress, account = producer.progress, tell_account(reader.account)
    if as_json:
        counts = {"sent": progress.durable, "already_sent": progress.already, "expired": progress.expired}
        output.print_json({"stream": stream, **counts, **account})
        return
    earlier = f"; an earlier run had sent {progress.already:,}" if progress.already else ""
    sent = f"{output.counted(progress.durable, 'row')} to {output.counted(len(producer.workers), 'worker')}"
    output.say(f"{stream}: sent {sent}{earlier}")


def _fingerprint(reader: "Reader", files: Files, spec: SpecOptions) -> str:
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
