"""A table's `describe`, which is one batch of questions whether the table is here or at a server."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from copulastream import display
from copulastream.cells.selection import Group
from copulastream.errors import EmptySummaryError
from copulastream.estimate import Estimate
from copulastream.queries.results import Description
from copulastream.queries.verbs import PairVerbs
from copulastream.table.asking import Answers, Question, as_labels

TABLE_LEVEL = 0.05
"""The size of the tails that a table of many pairs or groups shows."""
TITLES = ("Kendall's tau", "Spearman's rho", f"lower tail {TABLE_LEVEL}", f"upper tail {TABLE_LEVEL}")

_MOST_SHOWN = 60


@dataclass(frozen=True)
class GroupDescription:
    """One group of a table at a glance. `group` is None for the whole table."""

    group: Group | None
    n: int
    skipped: int
    pairs: tuple[Description, ...]
    """Each pair that has rows in this group."""
    empty_pairs: tuple[tuple[str, str], ...] = ()
    """The columns of each pair that has none, because every row of the group lacks one of its values."""

    def to_frame(self) -> Any:
        """A pandas frame with a row for each pair, as `Descriptions.to_frame` gives."""
        return Descriptions([self]).to_frame()


class _Line(NamedTuple):
    """One pair in one group. `keys` has the group's labels and the pair's columns."""

    keys: list[str]
    group: GroupDescription
    pair: Description | None
    """None if the pair has no rows in this group."""

    def cells(self) -> list[str]:
        if self.pair is None:
            return [*self.keys, "0", *["no data"] * len(TITLES)]
        shown = (f"{each}{'*' if each.cautions else ' '}" for each in measures(self.pair).values())
        return [*self.keys, f"{self.pair.n:,}", *shown]


class Descriptions(list[GroupDescription]):
    """The description of each group, shown as one table with a row for each group and pair."""

    by: tuple[str, ...] = ()
    """The names that the groups are by."""

    def to_frame(self) -> Any:
        """A pandas frame with the counts, and with tau, rho and the 5% tails, each beside its bounds.

        A pair without rows has an `n` of 0, and NaN for each measure.
        """
        labels, lines = self._lines()
        names = next((list(numbers(line.pair)) for line in lines if line.pair), [])
        cells = (
            [*keys, pair.n, pair.skipped, *numbers(pair).values()]
            if pair
            else [*keys, 0, group.n + group.skipped, *[math.nan] * len(names)]
            for keys, group, pair in lines
        )
        return display.frame([*labels, "n", "skipped", *names], cells, index=len(labels))

    def __repr__(self) -> str:
        header, rows = self._shown()
        return "\n".join([display.text_table(header, rows, labels=len(header) - 5), *self._notes()])

    def _repr_html_(self) -> str:
        header, rows = self._shown()
        return display.html_table(header, rows, labels=len(header) - 5) + display.html_notes(self._notes())

    def _lines(self) -> tuple[list[str], list[_Line]]:
        """The names of the columns that label a line, and the lines."""
        lines = []
        for group in self:
            values = group_values(group.group)
            lines += [_Line([*values, *pair.columns], group, pair) for pair in group.pairs]
            lines += [_Line([*values, *columns], group, None) for columns in group.empty_pairs]
        by = self.by or ["group"] * (len(lines[0].keys) - 2 if lines else 0)
        return [*by, "first", "second"], lines

    def _shown(self) -> tuple[list[str], list[list[str]]]:
        labels, lines = self._lines()
        return [*labels, "rows", *TITLES], [line.cells() for line in lines[:_MOST_SHOWN]]

    def _notes(self) -> list[str]:
        _, lines = self._lines()
        pairs = [line.pair for line in lines[:_MOST_SHOWN] if line.pair]
        doubts = [note for pair in pairs for each in measures(pair).values() for note in each.cautions]
        notes = [f"* marks an answer that has cautions; the first: {doubts[0]}"] if doubts else []
        cut = f"these are the first {_MOST_SHOWN} of {len(lines):,} rows; to_frame() has them all"
        return [*notes, cut] if len(lines) > _MOST_SHOWN else notes


def measures(pair: Description) -> dict[str, Estimate[float]]:
    """What a table of many pairs or groups shows of each, in the order of `TITLES`."""
    tails = {f"{each.corner}_tail": each.dependence for each in pair.tails if each.level == TABLE_LEVEL}
    return {"kendall_tau": pair.kendall_tau, "spearman_rho": pair.spearman_rho, **tails}


def numbers(pair: Description) -> dict[str, float]:
    """The values and bounds of `measures`, by the names of their columns in a frame or a CSV file."""
    return {
        name if part == "value" else f"{name}_{part}": number
        for name, each in measures(pair).items()
        for part, number in each.numbers().items()
    }


def group_values(group: Group | None) -> tuple[str, ...]:
    return () if group is None else (group,) if isinstance(group, str) else group


def describe(
    ask: Callable[..., Answers[Description]], by: str | Iterable[str], confidence: float | None, resample: str
) -> Descriptions:
    """Describe every pair in every group, through a table's `ask`."""
    question, by = Question.of(PairVerbs.describe, confidence=confidence, resample=resample), as_labels(by)
    groups = Descriptions(by_group(ask([question], each_pair=True, by=by)))
    groups.by = by
    if not by and not groups[0].n:
        raise no_rows(groups[0].skipped)
    return groups


def by_group(answers: Answers[Description]) -> list[GroupDescription]:
    described: dict[Group | None, list[Description]] = {group: [] for group in answers.groups}
    empty: dict[Group | None, list[tuple[str, str]]] = {group: [] for group in answers.groups}
    for each in answers:
        if each.result is not None:
            described[each.group].append(each.result)
        elif each.pair is not None:
            empty[each.group].append(each.pair)
    return [
        GroupDescription(group, counts.n, counts.skipped, tuple(described[group]), tuple(empty[group]))
        for group, counts in answers.groups.items()
    ]


def no_rows(skipped: int) -> EmptySummaryError:
    return EmptySummaryError(
        f"no data: the table, or this selection of it, has no rows ({skipped:,} were skipped)"
    )
