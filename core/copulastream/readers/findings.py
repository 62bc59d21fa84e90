"""What the parts of the reader hand each other: an input, its cells, and what was learnt about it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import IO, NamedTuple

import pyarrow as pa

from copulastream.errors import InvalidInputError
from copulastream.storage import Place


class NoColumnError(InvalidInputError):
    """A file or a sheet does not have the wanted columns, so it may not be meant as data at all."""


class TableScan(NamedTuple):
    """A table that its own library reads."""

    schema: pa.Schema
    batches: Callable[[list[str]], Iterator[pa.RecordBatch]]
    """The rows, with the columns named."""
    version: str
    """A text that changes whenever the rows do."""


@dataclass(frozen=True)
class Input:
    """One thing to read. It has a `place`, a `stream` or a `scan`."""

    name: str
    place: Place | None = None
    stream: IO[bytes] | None = None
    scan: TableScan | None = None
    table: str | None = None
    """The kind of table that the file is a part of."""
    constants: Mapping[str, pa.Scalar] = field(default_factory=dict)
    """What that table says of columns that the file lacks."""
    siblings: Sequence[str] = ()
    """The files that are read from its folder, among them itself."""

    def size(self) -> int | None:
        """Its bytes, if those are known."""
        return self.place.size() if self.place else None


@dataclass
class Cells:
    """Some rows of one file. A column is text, or has the type that the file gave it."""

    columns: dict[str, pa.Array]
    places: Sequence[int]
    """The number of each row's line or, in a binary file, of the row itself."""
    malformed: dict[int, str] = field(default_factory=dict)
    """What is wrong with each row that could not be cut into cells, by its index. Its cells are null."""
    typed: dict[str, set[str]] = field(default_factory=dict)
    """For a column of labels, those of its texts that the file had as numbers."""


@dataclass
class Findings:
    """What has been learnt about one file, for the user and for its later blocks."""

    name: str
    unit: str = "line"
    constants: Mapping[str, pa.Scalar] = field(default_factory=dict)
    """What its folders, such as origin=JFK, or its table say of columns that it lacks, by plain name."""
    facts: dict[str, str] = field(default_factory=dict)
    """A phrase for each thing detected, by topic."""
    decimal: str | None = None
    """The decimal mark, once it is certain."""
    decimal_elsewhere: str | None = None
    """The decimal mark of columns that were not asked for."""
    point_is_usual: bool = True
    """Whether 1.234 may be taken for a fraction without other evidence."""

    def at(self, place: int) -> str:
        return f"{self.name}, {self.unit} {place}"

    def error(self, problem: str, place: int | None = None) -> InvalidInputError:
        return InvalidInputError(f"{self.name if place is None else self.at(place)}: {problem}")


def quoted(text: object) -> str:
    """A user's text for a message, cut short if it is long."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")
