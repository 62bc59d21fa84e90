"""A TARGET: a summary file or a server's stream, narrowed by options. Both have the same verbs."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

from typer import Argument

from copulastream import EmptySummaryError, InvalidInputError
from copulastream_cli import output
from copulastream_cli.groups import OptionGroup
from copulastream_cli.options import ClientOptions, option, split_names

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


def narrowed(table: Any, where: Iterable[str] | None, since: str | None, until: str | None) -> Any:
    """The part of a table that --where, --since and --until choose."""
    labels: dict[str, list[str]] = {}
    asked: list[tuple[str, str, tuple[str, ...]]] = []
    for each in where or ():
        label, sign, values = each.partition("=")
        composed = unicodedata.normalize("NFC", values)
        if not sign:
            raise InvalidInputError(f"--where takes LABEL=VALUE or LABEL=A,B, not {each!r}")
        # A value may itself hold a comma, so the whole text counts as one value too.
        listed = split_names(composed) if values.strip(", `") else ()
        labels.setdefault(label.strip(), []).extend({values, *listed})
        asked.append((label.strip(), values, listed))
    if not labels and since is None and until is None:
        return table
    part = table.select(where=labels, since=since, until=until)
    # One mistyped value among several would otherwise leave rows out without a word.
    for label, whole, listed in asked:
        if len(set(labels[label])) > 1 and not _has(table, label, whole) and part.n:
            for value in listed:
                if not _has(table, label, value):
                    output.warn(f"no row has {label}={value}")
    return part


def _has(table: Any, label: str, value: str) -> bool:
    part = table.select(where={label: value})
    return bool(part.n or part.skipped)


def local(summary: Any) -> Any:
    """A table or a pair in this process: itself, or a server's, fetched."""
    return summary.fetch() if hasattr(summary, "fetch") else summary


@dataclass(frozen=True)
class View:
    """An open target, and the columns that --pair chose."""

    table: Any
    chosen: tuple[str, ...] | None

    @property
    def needs_vine(self) -> bool:
        """Whether a question about all its columns is one about more than a pair."""
        return self.chosen is None and len(self.table.columns) > 2

    @property
    def pairs(self) -> list[tuple[str, ...]]:
        """The chosen pair, or else all that are kept."""
        order = self.table.columns.index
        return [self.chosen] if self.chosen else [tuple(sorted(each, key=order)) for each in self.table.pairs]

    def pair(self, needs: Sequence[str] = ()) -> Any:
        """The pair that a question is about. `needs` are the columns that it names."""
        if self.chosen or len(self.pairs) == 1:
            return self.table.pair(*self.pairs[0])
        for name in needs:
            self.table.spec.position(name)
        fitting = [each for each in self.pairs if set(needs) <= set(each)]
        if needs and fitting:
            # A pair holds only the rows that have both of its columns, so the fullest one answers.
            return max((self.table.pair(*each) for each in fitting), key=lambda pair: pair.n)
        listed = " ".join(",".join(each) for each in self.pairs[:12]) + " ..." * (len(self.pairs) > 12)
        if needs:
            raise InvalidInputError(
                f"no pair that was summarized has {' and '.join(needs)}; they are: {listed}"
            )
        raise InvalidInputError(f"choose a pair with --pair; they are: {listed}")


@dataclass(frozen=True)
class Selection(OptionGroup):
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

    @property
    def narrows(self) -> bool:
        return any((self.where, self.since, self.until, self.pair))

    @contextmanager
    def open(self, target: str, *, may_be_empty: bool = False) -> Iterator[View]:
        chosen = None if self.pair is None else split_names(self.pair)
        if chosen and len(chosen) != 2:
            raise InvalidInputError(f"--pair takes two columns, as A,B, not {self.pair!r}")
        with self._whole(target) as whole:
            table = narrowed(whole, self.where, self.since, self.until)
            if table is not whole and not may_be_empty and not table.n:
                raise EmptySummaryError(f"there is no data in this selection{_what_there_is(whole)}")
            yield View(table, chosen)

    @contextmanager
    def _whole(self, target: str) -> Iterator[Any]:
        if "://" in target:
            from copulastream_client import Client

            address, stream = parse_url(target)
            with Client(address, credentials=self.client.settings()) as client:
                yield client.table(stream)
        else:
            from copulastream import TableSummary

            yield TableSummary.load(target)


def _what_there_is(table: Any) -> str:
    hints = []
    for label in (*table.spec.by, *["window"] * bool(table.spec.window)):
        values = list(table.groups(label))
        shown = values if len(values) <= 8 else [*values[:6], "...", values[-1]]
        hints.append(
            f"; {label} is one of: {', '.join(value or repr(value) for value in shown)}" * bool(values)
        )
    return "".join(hints)
