"""`alter`: more columns, pairs or labels for a live stream, or other settings."""

from typing import Annotated, Any

from typer import Argument, Context

from copulastream import InvalidInputError
from copulastream_cli import output
from copulastream_cli.options import ClientOptions, JsonFlag, option, split_names
from copulastream_cli.targets import parse_url

_CHANGES = ("add_columns", "add_pairs", "add_by", "epsilon", "tail_epsilon", "tail_floor", "hold_rows")


def alter(
    context: Context,
    stream: Annotated[
        str, Argument(help="The stream.", metavar="grpc://HOST:PORT/STREAM", show_default=False)
    ],
    connection: ClientOptions,
    add_columns: Annotated[str | None, option("New number columns.", metavar="C,...")] = None,
    add_pairs: Annotated[
        str | None, option("New pairs. Default: each new column with the one before it.", metavar="A:C,...")
    ] = None,
    add_by: Annotated[str | None, option("New labels. Earlier rows lack them.", metavar="LABEL,...")] = None,
    epsilon: Annotated[float | None, option("The rank error allowed from now on.", metavar="SHARE")] = None,
    tail_epsilon: Annotated[
        str | None, option("The relative error allowed in the tails, or 'none'.", metavar="SHARE")
    ] = None,
    tail_floor: Annotated[
        float | None, option("The level at which tails stop getting finer.", metavar="LEVEL")
    ] = None,
    hold_rows: Annotated[
        bool | None,
        option("Whether small cells hold their raw rows.", "--hold-rows/--no-hold-rows", show_default=False),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Add columns, pairs or labels to a live stream, or change its accuracy. Its history stays."""
    from copulastream_client import Client

    # A variable that was set for producers must not alter a stream.
    typed = {
        name for name in _CHANGES if getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"
    }
    if not typed:
        raise InvalidInputError(
            "say what to alter, such as --add-columns C, --add-by LABEL or --epsilon 0.005"
        )
    address, name = parse_url(stream)
    with Client(address, credentials=connection.settings()) as client:
        columns = split_names(add_columns or "") if "add_columns" in typed else ()
        changes: dict[str, Any] = {each: context.params[each] for each in typed} | {"add_columns": columns}
        if "add_by" in typed:
            changes["add_by"] = split_names(add_by or "")
        if "add_pairs" in typed:
            changes["add_pairs"] = _pairs(add_pairs or "", (*client.table(name).columns, *columns))
        if "tail_epsilon" in typed:
            changes["tail_epsilon"] = _tail_epsilon(tail_epsilon or "")
        spec = client.alter(name, **changes)
    settings = {
        "columns": spec.columns,
        "pairs": spec.pairs,
        "by": spec.by,
        **vars(spec.accuracy),
        "hold_rows": spec.hold_rows,
    }
    if as_json:
        output.print_json({"stream": name} | settings)
        return
    labels = f", by {', '.join(spec.by)}" if spec.by else ""
    rows = "holds the raw rows of small cells" if spec.hold_rows else "holds no raw rows"
    pairs = output.counted(len(spec.pairs), "pair")
    output.say(
        f"{name} has the columns {', '.join(spec.columns)} in {pairs}{labels},"
        f" at epsilon {spec.accuracy.epsilon:g}, and {rows}"
    )


def _pairs(text: str, columns: tuple[str, ...]) -> list[tuple[str, str]]:
    # Looking each item up, rather than splitting it, lets a name hold a colon.
    known = {f"{a}:{b}": (a, b) for a in columns for b in columns if a != b}
    if unknown := [item for item in split_names(text) if item not in known]:
        raise InvalidInputError(
            f"--add-pairs takes two of {', '.join(columns)} with a colon, not {unknown[0]!r}"
        )
    return [known[item] for item in split_names(text)]


def _tail_epsilon(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise InvalidInputError(f"--tail-epsilon takes a number or 'none', not {text!r}") from None
