"""The commands that look after an aggregator."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context

from copulastream import InvalidInputError
from copulastream_cli import output
from copulastream_cli.options import ClientOptions, JsonFlag, option
from copulastream_cli.targets import parse_url, parse_where

if TYPE_CHECKING:
    from copulastream_client.status import SenderStatus, Status, StreamStatus

Address = Annotated[str, Argument(help="The aggregator.", metavar="HOST:PORT", show_default=False)]

_MOST_NAMED = 10


def push(
    file: Annotated[Path, Argument(help="A summary file.", metavar="FILE.copula", show_default=False)],
    stream: Annotated[
        str, Argument(help="The stream to add it to.", metavar="grpc://HOST:PORT/STREAM", show_default=False)
    ],
    source: Annotated[str, option("The name under which its rows count, once.", metavar="NAME")],
    connection: ClientOptions,
    version: Annotated[
        int, option("A higher one replaces what this name pushed before.", metavar="N", min=1)
    ] = 1,
    json: JsonFlag = False,
) -> None:
    """Upload a summary file to an aggregator. Doing it twice changes nothing."""
    from copulastream import TableSummary
    from copulastream_client import Client

    address, name = parse_url(stream)
    summary = TableSummary.load(file)
    with Client(address, credentials=connection.settings()) as client:
        result = client.push(name, summary, source=source, version=version)
    if result.expired_rows:
        output.warn(f"left out {output.counted(result.expired_rows, 'row')} in windows that have expired")
    if json:
        output.print_json(asdict(result))
    else:
        holds = "now holds" if result.stored else "already held"
        output.say(f"{name} {holds} {output.counted(result.rows, 'row')} from {source}, version {version}")


def status(
    address: Address,
    connection: ClientOptions,
    stream: Annotated[str | None, option("Only this stream and its senders.", metavar="NAME")] = None,
    json: JsonFlag = False,
) -> None:
    """Show an aggregator's streams and senders, and whatever it refuses or leaves out."""
    from copulastream_client import Client

    with Client(address, credentials=connection.settings()) as client:
        state = client.status(stream)
    if json:
        output.print_json(asdict(state))
        return
    output.say(_headline(state))
    if state.streams:
        output.say()
        header = ["stream", "columns", "rows", "cells", "stored", "sources", "answers"]
        output.print_table(header, map(_stream_row, state.streams), left=(0, 1, 6))
    if state.senders:
        output.say()
        header = ["sender", "address", "state", "stream", "rows", "counted", "stored", "last heard"]
        output.print_table(
            header, [row for each in state.senders for row in _sender_rows(each)], left=range(4)
        )
    if remarks := _remarks(state):
        output.say()
    for remark in remarks:
        output.say(remark)


def drop(
    context: Context,
    address: Address,
    connection: ClientOptions,
    sender: Annotated[
        str | None,
        option(
            "An id from `status`, worker/ID for all of a worker's runs, or an upload's name.", metavar="ID"
        ),
    ] = None,
    stream: Annotated[
        str | None, option("The whole stream or, with --sender, that sender's part in it.", metavar="NAME")
    ] = None,
    undo: Annotated[
        bool, option("Lift a drop. Senders that still hold their cells push them again.", "--undo")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Delete a sender's rows or a stream, and refuse their later pushes."""
    from copulastream_client import Client

    # A COPULASTREAM_STREAM that was set for a worker must not decide what is deleted.
    sender, stream = _typed(context, "sender"), _typed(context, "stream")
    if sender is None and stream is None:
        raise InvalidInputError("say what to drop: --sender ID, --stream NAME, or both")
    with Client(address, credentials=connection.settings()) as client:
        result = client.drop(sender=sender, stream=stream, undo=undo)
    if json:
        output.print_json(asdict(result))
    elif undo:
        output.say(f"let back in: {_some(result.senders)}")
    else:
        what = _some(result.senders) if sender else f"the stream {stream}"
        scope = f" from {stream}" if sender and stream else ""
        sole = (
            f", of which {result.sole_rows:,} were held by no other sender"
            if result.sole_rows not in (None, result.rows)
            else ""
        )
        output.say(f"dropped {what}{scope}, with {output.counted(result.rows, 'row')}{sole}")


def erase(
    context: Context,
    stream: Annotated[
        str, Argument(help="The stream.", metavar="grpc://HOST:PORT/STREAM", show_default=False)
    ],
    connection: ClientOptions,
    where: Annotated[
        list[str] | None, option("Only rows with one of these labels. Repeatable.", metavar="LABEL=A,B")
    ] = None,
    since: Annotated[str | None, option("Only the windows from this time on.", metavar="TIME")] = None,
    until: Annotated[str | None, option("Only the windows before this time.", metavar="TIME")] = None,
    dry_run: Annotated[bool, option("Only say how many rows would go.", "--dry-run")] = False,
    json: JsonFlag = False,
) -> None:
    """Delete some labels or windows from a stream for good, also at its senders."""
    from copulastream_client import Client

    # A variable that was set for questions must neither decide what is deleted, nor be silently ignored.
    for name in ("where", "since", "until"):
        if context.params[name] and not _typed(context, name):
            raise InvalidInputError(
                f"erase does not take --{name} from COPULASTREAM_{name.upper()}; unset it"
            )
    address, name = parse_url(stream)
    with Client(address, credentials=connection.settings()) as client:
        result = client.erase(name, where=parse_where(where), since=since, until=until, dry_run=dry_run)
    if result.waiting_for:
        output.warn(f"still to erase, and listed by `status` until they have: {_some(result.waiting_for)}")
    if json:
        output.print_json(asdict(result))
    else:
        output.say(f"{'would erase' if dry_run else 'erased'} {output.counted(result.rows, 'row')} of {name}")


def retire(
    address: Address,
    sender: Annotated[str, option("An id from `status`, or worker/ID for all of its runs.", metavar="ID")],
    connection: ClientOptions,
) -> None:
    """Keep the rows of a sender that is gone for good, and stop reporting its silence."""
    from copulastream_client import Client

    with Client(address, credentials=connection.settings()) as client:
        output.say(f"retired {_some(client.retire(sender))}")


def _typed(context: Context, name: str) -> str | None:
    """An option's value, if it was given on the command line itself."""
    source = context.get_parameter_source(name)
    return context.params[name] if source is not None and source.name == "COMMANDLINE" else None


def _headline(state: "Status") -> str:
    line = f"aggregator {state.id}"
    if (link := state.upstream) is not None:
        delivered = link.delivered_seconds
        when = "not reached yet" if delivered is None else f"up to date as of {_ago(delivered)}"
        line += f", a site of {link.address} ({when}{'; it passes on held rows' if link.sends_rows else ''})"
    return line if state.streams else f"{line}: no streams"


def _stream_row(stream: "StreamStatus") -> tuple[str, ...]:
    shape = ",".join(stream.columns[:4]) + ",..." * (len(stream.columns) > 4)
    if split := [*stream.by, *filter(None, [stream.window])]:
        shape += f" by {','.join(split)}"
    counts = f"{stream.rows:,}", f"{stream.cells:,}", output.byte_size(stream.bytes), f"{stream.sources:,}"
    return stream.name, shape, *counts, "INCOMPLETE" if stream.omissions else "complete"


def _sender_rows(sender: "SenderStatus") -> list[tuple[str, ...]]:
    state = "running" if sender.running else "upload" if sender.id.startswith("upload/") else "stopped"
    parts = [
        (each.stream, f"{each.rows:,}", f"{each.counted_rows:,}", output.byte_size(each.bytes))
        for each in sender.holdings
    ]
    who = sender.id, sender.address or "-", state
    return [(*who, *part, _ago(sender.quiet_seconds)) for part in parts or [("-",) * 4]]


def _remarks(state: "Status") -> list[str]:
    remarks = [f"fault: {state.fault}"] if state.fault else []
    if (link := state.upstream) is not None:
        remarks += [f"upstream: {link.problem}"] if link.problem else []
        remarks += [f"upstream refuses {stream}: {why}" for stream, why in sorted(link.refusals.items())]
    for stream in state.streams:
        remarks += [f"incomplete: {stream.name}: {sentence}" for sentence in stream.omissions]
        if stream.pending_rows:
            remarks.append(f"on their way: {output.counted(stream.pending_rows, 'row')} of {stream.name}")
        if raw := _raw_rows(stream):
            remarks.append(f"raw rows: {stream.name} {raw}")
        for length, before in stream.rolled_up.items():
            remarks.append(f"rolled up: the windows of {stream.name} before {before}, into {length}")
        if stream.expired_before:
            remarks.append(f"expired: the windows of {stream.name} before {stream.expired_before}")
    holdings = [holding for sender in state.senders for holding in sender.holdings]
    overlapping = {each.stream for each in holdings if each.sole_rows not in (None, each.rows)}
    for sender in state.senders:
        remarks += [
            f"refused: {name} from {sender.id}: {why}" for name, why in sorted(sender.refusals.items())
        ]
        remarks += [
            f"overlap: {each.sole_rows:,} of the {each.rows:,} rows of {each.stream} from {sender.id} "
            "are held by no other sender, and would go with it"
            for each in sender.holdings
            if each.stream in overlapping
        ]
        remarks += [
            f"skipped: {output.counted(each.skipped_records, 'record')} of {sender.id} that gave no row"
            for each in sender.holdings
            if each.skipped_records
        ]
    for scope in sorted({each.stream or "" for each in state.dropped}):
        senders = tuple(each.sender for each in state.dropped if (each.stream or "") == scope)
        remarks.append(f"dropped{f' from {scope}' * bool(scope)}: {_some(senders)}")
    return remarks + [f"warning: {sentence}" for sentence in state.warnings]


def _raw_rows(stream: "StreamStatus") -> str:
    held = [f"holds {output.counted(stream.held_rows, 'row')} as they came"] if stream.held_rows else []
    kept = [f"keeps a sample of up to {stream.keep_rows:,} in each cell"] if stream.keep_rows else []
    return " and ".join(held + kept)


def _some(names: tuple[str, ...]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def _ago(seconds: float) -> str:
    for unit, length in (("d", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit} ago"
    return f"{seconds:.0f} s ago"
