"""Which of the contributions to one cell count, so that no source counts twice.

Nothing here reads or changes anything, and the result depends only on the set of contributions.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

from copulastream_server.lineage import Lineage, distinct
from copulastream_server.link.outbox import SenderKind


@dataclass(frozen=True, slots=True)
class Contribution:
    """A sender's newest state of one cell, without its summary."""

    sender: str
    rows: int
    lineage: Lineage


@dataclass(frozen=True, slots=True)
class Settlement:
    """The contributions that count, in the order of their senders, and the lineage of their merge."""

    counted: tuple[Contribution, ...]
    lineage: Lineage
    conflicts: tuple["Conflict", ...] = ()

    @property
    def rows(self) -> int:
        return sum(each.rows for each in self.counted)


@dataclass(frozen=True, slots=True)
class Conflict:
    """Two senders that overlap so that rows of one are left out, and the omission that says so."""

    left_out: str
    counted: str
    sentence: str
    is_lag: bool = False
    """Whether the two are replicas of one site, which soon agree again. The sentence is then not used."""


def settle(contributions: Iterable[Contribution], aggregator: str) -> Settlement:
    """Choose contributions that share no source, and report those whose rows are then missing.

    `aggregator` is the name under which reports tell an operator where to act.
    """
    contributions = list(contributions)
    waiting = sorted((each for each in contributions if each.lineage.coverage), key=_largest_first)
    holders: dict[str, Contribution] = {}  # The counted contribution that holds each source.
    counted, passed_over = [], []
    while waiting:
        # One that another covers waits, since it may yet count if that other is left out. Covering is
        # a partial order, so some contribution is uncovered, and each round counts at least the first.
        covered = _covered(waiting)
        for each in waiting:
            if each.sender not in covered and holders.keys().isdisjoint(each.lineage.coverage):
                holders.update(dict.fromkeys(each.lineage.coverage, each))
                counted.append(each)
        free = []
        for each in waiting:
            holder = next((holders[source] for source in each.lineage.coverage if source in holders), None)
            if holder is None:
                free.append(each)
            elif holder is not each:
                passed_over.append((each, holder))
        waiting = free

    counted.sort(key=lambda each: each.sender)
    coverage = {source: holder.lineage.coverage[source] for source, holder in holders.items()}
    whole = Lineage(coverage)
    conflicts = tuple(
        Conflict(each.sender, holder.sender, _report(each, holder, aggregator), _are_replicas(each, holder))
        for each, holder in passed_over
        if not whole.covers(each.lineage)
    )
    # Even if all the rows of a contribution that was passed over are here, those that it lacked may not be.
    omissions = [sentence for each in contributions for sentence in each.lineage.omissions]
    omissions += [conflict.sentence for conflict in conflicts if not conflict.is_lag]
    path = frozenset().union(*(each.lineage.path for each in counted))
    rows = {source: n for each in counted for source, n in each.lineage.rows.items()}
    return Settlement(tuple(counted), Lineage(coverage, path, distinct(omissions), rows), conflicts)


def shared_rows(contributions: Sequence[Contribution]) -> dict[str, int]:
    """For each sender, how many of its rows the others are known to hold too, or to have replaced."""
    holding = defaultdict(list)
    for each in contributions:
        for source in each.lineage.coverage:
            holding[source].append(each)
    shared = {}
    for each in contributions:
        rows, all_covered = 0, True
        for source, version in each.lineage.coverage.items():
            others = [other.lineage for other in holding[source] if other is not each]
            if any(other.coverage[source] >= version for other in others):
                rows += each.lineage.rows.get(source, 0)
                continue
            all_covered = False
            # An older version of a source is a part of the newer one, but that of an upload need not be.
            if SenderKind.of(source) is not SenderKind.UPLOAD:
                rows += max((other.rows.get(source, 0) for other in others), default=0)
        shared[each.sender] = each.rows if all_covered else min(rows, each.rows)
    return shared


def _are_replicas(one: Contribution, other: Contribution) -> bool:
    return one.sender in other.lineage.peers or other.sender in one.lineage.peers


def _largest_first(contribution: Contribution) -> tuple[int, int, str]:
    # Of two with the same rows, the one that came the shorter way is the more likely to be kept up.
    return -contribution.rows, len(contribution.lineage.path), contribution.sender


def _covered(contributions: Sequence[Contribution]) -> set[str]:
    """The senders whose contribution another covers. Of equal ones, the first covers the rest."""
    holding = defaultdict(list)
    for place, each in enumerate(contributions):
        for source in each.lineage.coverage:
            holding[source].append((place, each.lineage))
    covered = set()
    for place, each in enumerate(contributions):
        # Whatever covers it holds each of its sources, so the holders of one are the only candidates.
        for other_place, other in holding[next(iter(each.lineage.coverage))]:
            if other_place == place or not other.covers(each.lineage):
                continue
            if other_place < place or not each.lineage.covers(other):
                covered.add(each.sender)
                break
    return covered


def _report(left_out: Contribution, counted: Contribution, aggregator: str) -> str:
    shared = sorted(left_out.lineage.coverage.keys() & counted.lineage.coverage.keys())
    names = ", ".join(islice(shared, 3)) + (f" and {len(shared) - 3:,} more" if len(shared) > 3 else "")
    return (
        f"{aggregator} leaves out rows of {left_out.sender}, which shares {names} with {counted.sender}. "
        "If one of the two is gone for good, drop it there; if a worker moved, drop it at its old site. "
        "`copulastream status` there says how many rows each drop would delete."
    )
