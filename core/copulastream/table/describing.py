"""A table's `describe`, which is one batch of questions whether the table is here or at a server."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from copulastream.cells.selection import Group
from copulastream.errors import EmptySummaryError
from copulastream.queries.results import Description
from copulastream.queries.verbs import PairVerbs
from copulastream.table.asking import Answers, Question

DESCRIBE = Question.of(PairVerbs.describe)


@dataclass(frozen=True)
class GroupDescription:
    """One group of a table at a glance. `group` is None for the whole table."""

    group: Group | None
    n: int
    skipped: int
    pairs: tuple[Description, ...]
    """Each pair that has rows in this group."""


def describe(ask: Callable[..., Answers[Description]], by: str | Iterable[str]) -> list[GroupDescription]:
    """Describe every pair in every group, through a table's `ask`."""
    groups = by_group(ask([DESCRIBE], each_pair=True, by=by))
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
