"""A table's `describe`, which is one batch of questions whether the table is here or at a server."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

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

    def to_frame(self) -> Any:
        """A pandas frame with a row for each pair, as `Descriptions.to_frame` gives."""
        return Descriptions([self]).to_frame()


class Descriptions(list[GroupDescription]):
    """The description of each group, shown as one table with a row for each group and pair."""

    by: tuple[str, ...] = ()
    """The names that the groups are by."""

    def to_frame(self) -> Any:
        """A pandas frame with the counts, and with tau, rho and the 5% tails, each beside its bounds."""
        labels, rows = self._rows()
        names = [
            name if part == "value" else f"{name}_{part}"
            for _, pair in rows[:1]
            for name, each in measures(pair).items()
            for part in each.numbers()
        ]
        cells = (
            [
                *keys,
                pair.n,
                pair.skipped,
                *(x for each in measures(pair).values() for x in each.numbers().values()),
            ]
            for keys, pair in rows
        )
        return display.frame([*labels, "n", "skipped", *names], cells, index=len(labels))

    def __repr__(self) -> str:
        header, rows = self._shown()
        return "\n".join([display.text_table(header, rows, labels=len(header) - 5), *self._notes()])

    def _repr_html_(self) -> str:
        header, rows = self._shown()
        return display.html_table(header, rows, labels=len(header) - 5) + display.html_notes(self._notes())

    def _rows(self) -> tuple[list[str], list[tuple[list[str], Description]]]:
        """The names of the columns that label a row, and each row's labels and pair."""
        rows = [([*group_values(each.group), *pair.columns], pair) for each in self for pair in each.pairs]
        by = self.by or ["group"] * (len(rows[0][0]) - 2 if rows else 0)
        return [*by, "first", "second"], rows

    def _shown(self) -> tuple[list[str], list[list[str]]]:
        labels, rows = self._rows()
        cells = [
            [
                *keys,
                f"{pair.n:,}",
                *(f"{each}{' *'[bool(each.cautions)]}" for each in measures(pair).values()),
            ]
            for keys, pair in rows[:_MOST_SHOWN]
        ]
        return [*labels, "rows", *TITLES], cells

    def _notes(self) -> list[str]:
        pairs = [pair for each in self for pair in each.pairs]
        doubts = [
            note for pair in pairs[:_MOST_SHOWN] for each in measures(pair).values() for note in each.cautions
        ]
        notes = [f"* marks an answer that has cautions; the first: {doubts[0]}"] if doubts else []
        cut = f"these are the first {_MOST_SHOWN} of {len(pairs):,} rows; to_frame() has them all"
        return [*notes, cut] if len(pairs) > _MOST_SHOWN else notes


def measures(pair: Description) -> dict[str, Estimate[float]]:
    """What a table of many pairs or groups shows of each, in the order of `TITLES`."""
    tails = {f"{each.corner}_tail": each.dependence for each in pair.tails if each.level == TABLE_LEVEL}
    return {"kendall_tau": pair.kendall_tau, "spearman_rho": pair.spearman_rho, **tails}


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
    for each in answers:
        if each.result is not None:
            described[each.group].append(each.result)
    return [
        GroupDescription(group, counts.n, counts.skipped, tuple(described[group]))
        for group, counts in answers.groups.items()
    ]


def no_rows(skipped: int) -> EmptySummaryError:
    return EmptySummaryError(f"no data: the table holds no rows ({skipped:,} were skipped)")
