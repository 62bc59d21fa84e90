"""A TARGET: a summary file or a server's stream, narrowed by options. Both have the same verbs."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from copulastream import EmptySummaryError, InvalidInputError
from copulastream.storage import is_url
from copulastream_cli import output
from copulastream_cli.groups import OptionGroup
from copulastream_cli.options import ClientOptions, option, split_names

if TYPE_CHECKING:
    from copulastream.table.protocols import PairLike, TableLike

SCHEME = "grpc://"

TargetArgument = Annotated[
    str, Argument(metavar="TARGET", help="A summary file, or grpc://HOST:PORT/STREAM.", show_default=False)
]
_SELECTION = "Selection"


def parse_url(url: str) -> tuple[str, str]:
    """The address and the stream of `grpc://HOST:PORT/STREAM`."""
    address, _, stream = url.removeprefix(SCHEME).partition("/")
    if not url.startswith(SCHEME) or not address or not stream:
        raise InvalidInputError(f"{url!r} does not have the form {SCHEME}HOST:PORT/STREAM")
    return address, stream


def parse_where(where: Iterable[str] | None) -> dict[str, list[str]]:
    """The values that each --where option gives its label."""
    labels: dict[str, list[str]] = {}
    for label, whole, listed in map(_parse_filter, where or ()):
        # A value may itself hold a comma, so the whole text counts as one value too.
        labels.setdefault(label, []).extend({whole, *listed})
    return labels


def _parse_filter(text: str) -> tuple[str, str, tuple[str, ...]]:
    label, sign, values = text.partition("=")
    if not sign:
        raise InvalidInputError(f"--where takes LABEL=VALUE or LABEL=A,B, not {text!r}")
    return (
        label.strip(),
        values,
        split_names(unicodedata.normalize("NFC", values)) if values.strip(", `") else (),
    )


def narrowed(
    table: "TableLike", where: Iterable[str] | None, since: str | None, until: str | None
) -> "TableLike":
    """The part of a table that --where, --since and --until choose."""
    labels, asked = parse_where(where), list(map(_parse_filter, where or ()))
    if not labels and since is None and until is None:
        return table
    part = table.select(where=labels, since=since, until=until)
    # One mistyped value among several would otherwise leave rows out without a word.
    present = {label: table.groups(label) for label, values in labels.items() if len(set(values)) > 1}
    for label, whole, listed in asked:
        if label in present and whole not in present[label] and present[label].keys() & labels[label]:
            for value in listed:
                if value not in present[label]:
                    output.warn(f"no row has {label}={value}")
    return part


def local(summary: Any) -> Any:
    """A table or a pair in this process: itself, or a server's, fetched."""
    return summary.fetch() if hasattr(summary, "fetch") else summary


@dataclass(frozen=True)
class OpenTarget:
    """An open target, and the columns that --pair chose."""

    table: "TableLike"
    chosen: tuple[str, str] | None

    @property
    def needs_vine(self) -> bool:
        """Whether a question about all its columns is one about more than a pair."""
        return self.chosen is None and len(self.table.columns) > 2

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The chosen pair, or else all that are kept."""
        from copulastream.table.asking import pairs_with

        return [self.chosen] if self.chosen else pairs_with(self.table.spec, ())

    def pair(self, needs: Sequence[str] = ()) -> "PairLike":
        """The pair that a question is about. `needs` are the columns that it names."""
        from copulastream.table.asking import COUNTS, pairs_with

        if len(pairs := self.pairs) == 1:
            return self.table.pair(*pairs[0])
        if not needs:
            listed = " ".join(map(",".join, pairs[:12])) + (" ..." if len(pairs) > 12 else "")
            raise InvalidInputError(f"choose a pair with --pair; they are: {listed}")
        fitting = pairs_with(self.table.spec, needs)
        if len(fitting) > 1:
            # A pair holds only the rows that have both of its columns, so the fullest one answers.
            counts = self.table.ask([COUNTS.about(*each) for each in fitting])
            fitting = [fitting[max(counts, key=lambda each: each.n).question]]
        return self.table.pair(*fitting[0])


@dataclass(frozen=True)
class TargetOptions(OptionGroup):
    """Which part of a target a command is about, and how to reach it."""

    client: ClientOptions
    where: Annotated[
        list[str] | None,
        option("Only rows with one of these labels. Repeatable.", panel=_SELECTION, metavar="LABEL=A,..."),
    ] = None
    since: Annotated[
        str | None, option("From this window on: 2013-06-01, or 7d ago.", panel=_SELECTION, metavar="TIME")
    ] = None
    until: Annotated[
        str | None, option("Up to, but without, this one.", panel=_SELECTION, metavar="TIME")
    ] = None
    pair: Annotated[
        str | None, option("Two of the columns; u belongs to the first.", panel=_SELECTION, metavar="A,B")
    ] = None
    coarsened: Annotated[
        str | None,
        option("Join the windows into longer ones, such as 1d.", panel=_SELECTION, metavar="LENGTH"),
    ] = None
    decayed: Annotated[
        str | None,
        option("Halve a window's weight for each LENGTH of its age.", panel=_SELECTION, metavar="LENGTH"),
    ] = None

    @property
    def narrows(self) -> bool:
        return any((self.where, self.since, self.until, self.pair, self.coarsened, self.decayed))

    @contextmanager
    def open(
        self, target: str, *, may_be_empty: bool = False, check_first: bool = True
    ) -> Iterator[OpenTarget]:
        """Open a target. Unless `may_be_empty`, an empty selection is an error that lists what there is.

        A block that raises `EmptySummaryError` for such a selection can turn off `check_first`. The rows
        are then counted only after that error, which spares a server a call.
        """
        names = None if self.pair is None else split_names(self.pair)
        if names and len(names) != 2:
            raise InvalidInputError(f"--pair takes two columns, as A,B, not {self.pair!r}")
        with self._whole(target) as whole:
            table = narrowed(whole, self.where, self.since, self.until)
            table = table if self.coarsened is None else table.coarsened(self.coarsened)
            table = table if self.decayed is None else table.decayed(self.decayed)

            def need_rows() -> None:
                if table is not whole and not may_be_empty and not table.n:
                    raise EmptySummaryError(f"there is no data in this selection{_what_there_is(whole)}")

            if check_first:
                need_rows()
            try:
                yield OpenTarget(table, (names[0], names[1]) if names else None)
            except EmptySummaryError:
                need_rows()
                raise

    @contextmanager
    def _whole(self, target: str) -> Iterator["TableLike"]:
        if "://" in target and not is_url(target):
            from copulastream_client import Client

            address, stream = parse_url(target)
            with Client(address, credentials=self.client.settings()) as client:
                yield client.table(stream)
        else:
            from copulastream import TableSummary

            yield TableSummary.load(target)


def _what_there_is(table: "TableLike") -> str:
    hints = []
    for label in (*table.spec.by, *(["window"] if table.spec.window else [])):
        values = list(map(str, table.groups(label)))
        shown = values if len(values) <= 8 else [*values[:6], "...", values[-1]]
        hints.append(
            f"; {label} is one of: {', '.join(value or repr(value) for value in shown)}" if values else ""
        )
    return "".join(hints)
