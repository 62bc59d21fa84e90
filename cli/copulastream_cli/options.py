"""Options that commands of several modules share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from copulastream import InvalidInputError
from copulastream_cli.groups import OptionGroup

if TYPE_CHECKING:
    from copulastream_wire.channel import Credentials

JsonFlag = Annotated[bool, Option("--json", help="Print JSON.")]
CsvFlag = Annotated[bool, Option("--csv", help="Print CSV.")]


def option(text: str, *flags: str, panel: str | None = None, metavar: str | None = None, **more: Any) -> Any:
    """A Typer option with its help first."""
    return Option(*flags, help=text, rich_help_panel=panel, metavar=metavar, **more)


def split_names(text: str) -> tuple[str, ...]:
    """The items of `A,B,C`. A name that holds a comma goes in backticks."""
    import csv

    names = next(csv.reader([text.replace("\n", " ")], quotechar="`", skipinitialspace=True))
    if not names or not all(name.strip() for name in names):
        raise InvalidInputError(f"{text!r} has an empty name; separate names with single commas")
    return tuple(name.strip() for name in names)


_CONNECTION = "Connection"


@dataclass(frozen=True)
class ClientOptions(OptionGroup):
    """How to reach a server."""

    tls: Annotated[
        bool, option("Use TLS, trusting the system's authorities.", "--tls", panel=_CONNECTION)
    ] = False
    tls_ca: Annotated[
        Path | None, option("Use TLS, trusting this authority (PEM).", panel=_CONNECTION, metavar="FILE")
    ] = None
    tls_cert: Annotated[
        Path | None, option("Our certificate, for mutual TLS.", panel=_CONNECTION, metavar="FILE")
    ] = None
    tls_key: Annotated[Path | None, option("Its private key.", panel=_CONNECTION, metavar="FILE")] = None
    token_file: Annotated[
        Path | None, option("A file that holds our bearer token.", panel=_CONNECTION, metavar="FILE")
    ] = None

    def settings(self) -> "Credentials":
        from copulastream_wire.channel import Credentials

        return Credentials(**vars(self))


@dataclass(frozen=True)
class SpecOptions(OptionGroup):
    """What to summarize, and how finely."""

    columns: Annotated[str, option("The number columns, two or more.", panel="Summary", metavar="A,B,...")]
    pairs: Annotated[
        str,
        option("Which pairs to keep: adjacent, all, or a list.", panel="Summary", metavar="A:B,..."),
    ] = "adjacent"
    by: Annotated[
        list[str] | None,
        option("Keep each value of these columns apart.", panel="Summary", metavar="COL,..."),
    ] = None
    time: Annotated[
        str | None, option("The column of event times, or several: YY,MM,DD.", panel="Summary", metavar="COL")
    ] = None
    window: Annotated[
        str | None, option("Keep windows of time apart: 5min, 1h, 1mo.", panel="Summary", metavar="LENGTH")
    ] = None
    timezone: Annotated[
        str, option("The zone of the windows, and of times without one.", panel="Summary", metavar="ZONE")
    ] = "UTC"
    keep_rows: Annotated[
        int,
        option("Keep this many raw rows in each cell, for a vine.", panel="Summary", metavar="ROWS", min=0),
    ] = 0
    hold_rows: Annotated[
        bool,
        option("Let a cell hold its raw rows while they are smaller than its summaries.", panel="Summary"),
    ] = True
    epsilon: Annotated[
        float, option("The rank error allowed, 0.001 to 0.2.", panel="Accuracy", metavar="SHARE")
    ] = 0.01
    tail_epsilon: Annotated[
        str, option("The relative error allowed in the tails, or 'none'.", panel="Accuracy", metavar="SHARE")
    ] = "0.1"
    tail_floor: Annotated[
        float, option("The level at which tails stop getting finer.", panel="Accuracy", metavar="LEVEL")
    ] = 1e-4

    def keywords(self) -> dict[str, Any]:
        """The arguments of a `TableSummary` or a `Producer`."""
        if (self.time is None) != (self.window is None):
            raise InvalidInputError("--time and --window go together, as in: --time when --window 1d")
        return {
            "columns": split_names(self.columns),
            "pairs": self._pairs(),
            "by": tuple(name for each in self.by or () for name in split_names(each)),
            "time": self.time,
            "window": self.window,
            "timezone": self.timezone,
            "keep_rows": self.keep_rows,
            "hold_rows": self.hold_rows,
            "epsilon": self.epsilon,
            "tail_epsilon": self._tail_epsilon(),
            "tail_floor": self.tail_floor,
        }

    def _pairs(self) -> str | list[tuple[str, str]]:
        if self.pairs in ("adjacent", "all"):
            return self.pairs
        # Looking each item up, rather than splitting it, lets a name hold a colon.
        columns = split_names(self.columns)
        known = {f"{a}:{b}": (a, b) for a in columns for b in columns if a != b}
        items = split_names(self.pairs)
        for item in items:
            if item not in known:
                raise InvalidInputError(
                    f"--pairs takes adjacent, all, or pairs of --columns such as {':'.join(columns[:2])},"
                    f" not {item!r}"
                )
        return [known[item] for item in items]

    def _tail_epsilon(self) -> float | None:
        if self.tail_epsilon.lower() == "none":
            return None
        try:
            return float(self.tail_epsilon)
        except ValueError:
            raise InvalidInputError(
                f"--tail-epsilon takes a number or 'none', not {self.tail_epsilon!r}"
            ) from None
