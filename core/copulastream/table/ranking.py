"""What a table's `strongest` answers with."""

from dataclasses import dataclass
from typing import Any

from copulastream import display
from copulastream.estimate import Estimate


@dataclass(frozen=True)
class RankedPair:
    """Two columns, and how much they depend on each other by the `measure` that ranked them."""

    columns: tuple[str, str]
    measure: str
    estimate: Estimate[float]

    def __float__(self) -> float:
        return float(self.estimate)


class Ranking(list[RankedPair]):
    """Pairs of columns, the strongest first."""

    def to_frame(self) -> Any:
        """A pandas frame with a row for each pair, and its value and bounds as columns."""
        names = self[0].estimate.numbers() if self else ("value", "lower", "upper")
        rows = ([*each.columns, *each.estimate.numbers().values()] for each in self)
        return display.frame(["first", "second", *names], rows, index=2)

    def __repr__(self) -> str:
        return display.text_table(*self._shown(), labels=2)

    def _repr_html_(self) -> str:
        notes = dict.fromkeys(caution for each in self for caution in each.estimate.cautions)
        return display.html_table(*self._shown(), labels=2) + display.html_notes(list(notes)[:3])

    def _shown(self) -> tuple[list[str], list[list[object]]]:
        header = ["first", "second", self[0].measure if self else "estimate"]
        return header, [[*each.columns, each.estimate] for each in self]
