"""What each format hands on: the cells of the wanted columns, and where they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from copulastream.errors import InvalidInputError


@dataclass
class Cells:
    """Some rows of one file. A column is text, or has the type that the file gave it."""

    columns: dict[str, pa.Array]
    places: Sequence[int]
    """The number of each row's line or, in a binary file, of the row itself."""
    malformed: dict[int, str] = field(default_factory=dict)
    """What is wrong with each row that could not be cut into cells, by its index. Its cells are null."""


@dataclass
class Findings:
    """What has been learnt about one file, for the user and for its later blocks."""

    name: str
    unit: str = "line"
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
