"""The questions about all pairs of a table, written on top of the verbs of one pair."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from copulastream.cells.selection import Group
from copulastream.cells.spec import Spec
from copulastream.drift.arguments import Baseline, By, Chance
from copulastream.drift.finding import find_drift, work_of_drift
from copulastream.drift.results import Drift
from copulastream.errors import EmptySummaryError, InvalidInputError
from copulastream.estimate import Estimate, Interval
from copulastream.keys import Floats
from copulastream.parallel import in_turn
from copulastream.queries.arguments import as_choice, as_count, as_level
from copulastream.queries.declaration import verb, verbs_of
from copulastream.queries.kinds import (
    Columns,
    Confidence,
    Corner,
    Count,
    Level,
    Measure,
    OptionalColumn,
    Resample,
)
from copulastream.queries.results import MEASURES
from copulastream.queries.verbs import PairVerbs
from copulastream.table import describing
from copulastream.table.asking import OTHER, Answers, Question, answer, as_labels, as_questions
from copulastream.table.describing import Descriptions
from copulastream.table.describing import GroupDescription as GroupDescription  # Old pickles name it here.
from copulastream.table.models import ModelVerbs
from copulastream.table.ranking import RankedPair, Ranking

Item = TypeVar("Item")
R = TypeVar("R")


class TableVerbs(ModelVerbs):
    """Every question about a table, for any class that has a table's spec, counts, `pair` and `groups`.

    Entry [i, j] of a matrix is about columns i and j, in that order. It is NaN if that pair is not
    summarized or has no rows. The diagonal is what a column without ties has with itself.
    """

    if TYPE_CHECKING:

        @property
        def spec(self) -> Spec: ...
        @property
        def n(self) -> int: ...
        @property
        def skipped(self) -> int: ...
        def groups(self, *by: str) -> Mapping[Group, TableVerbs]: ...

    @property
    def columns(self) -> tuple[str, ...]:
        return self.spec.columns

    @property
    def pairs(self) -> tuple[tuple[str, str], ...]:
        return self.spec.pairs

    @verb(command=False)
    def pair(self, first: OptionalColumn = None, second: OptionalColumn = None) -> PairVerbs:
        """The summary of two columns over all cells; u belongs to `first`. A lone pair needs no names."""
        raise NotImplementedError

    @verb(command=False)
    def kendall_tau(self, *, confidence: Confidence = None, resample: Resample = "auto") -> Estimate[Floats]:
        """The matrix of Kendall's tau."""
        return self._matrix(lambda pair: pair.kendall_tau(confidence=confidence, resample=resample))

    @verb(command=False)
    def spearman_rho(self, *, confidence: Confidence = None, resample: Resample = "auto") -> Estimate[Floats]:
        """The matrix of Spearman's rho."""
        return self._matrix(lambda pair: pair.spearman_rho(confidence=confidence, resample=resample))

    @verb(command=False)
    def schweizer_wolff(
        self, *, confidence: Confidence = None, resample: Resample = "auto"
    ) -> Estimate[Floats]:
        """The matrix of Schweizer and Wolff's measure, which sees dependence of any shape."""
        return self._matrix(lambda pair: pair.schweizer_wolff(confidence=confidence, resample=resample))

    @verb(command=False)
    def tail_dependence(
        self,
        p: Level,
        *,
        corner: Corner = "upper",
        confidence: Confidence = None,
        resample: Resample = "auto",
    ) -> Estimate[Floats]:
        """The matrix of tail dependence at one level."""
        p = as_level(p)
        symmetric = corner in ("lower", "upper")
        return self._matrix(
            lambda pair: pair.tail_dependence(p, corner=corner, confidence=confidence, resample=resample),
            1.0 if symmetric else np.nan,
            symmetric,
        )

    @verb()
    def strongest(
        self,
        k: Count = 10,
        *,
        measure: Measure = "schweizer_wolff",
        p: Level = 0.05,
        confidence: Confidence = None,
        resample: Resample = "auto",
    ) -> Ranking:
        """The K pairs whose columns depend most on each other, the strongest first.

        The default measure sees dependence of any shape. Tau and rho rank by their size, whatever their
        sign, and the two tails are taken at the level `p`. Only the summarized pairs are ranked.

        >>> from copulastream import TableSummary
        >>> table, x = TableSummary(("x", "size", "noise"), pairs="all"), np.linspace(-1, 1, 500)
        >>> table.update({"x": x, "size": abs(x), "noise": np.sin(1e4 * x**3)})
        >>> table.strongest(1)[0].columns
        ('x', 'size')
        """
        count, p = as_count(k, "k"), as_level(p)

        def ask(pair: PairVerbs, **options: Any) -> Estimate[float]:
            if measure.endswith("_tail"):
                return pair.tail_dependence(p, corner=measure.removesuffix("_tail"), **options)
            return getattr(pair, measure)(**options)

        def ranked(names: tuple[str, str]) -> RankedPair:
            pair = self.pair(*names)
            return RankedPair(names, measure, ask(pair, confidence=confidence, resample=resample))

        as_choice(measure, "measure", MEASURES)
        with self._lock:
            sizes = np.abs(self._matrix(ask).value)
            places = sorted(
                filter(lambda at: sizes[at] >= 0, self.spec.pair_positions), key=lambda at: -sizes[at]
            )
            chosen = [(self.columns[min(at)], self.columns[max(at)]) for at in places[:count]]
            return Ranking(self._spread(ranked, chosen, "measuring pairs"))

    @verb(command=False, work=work_of_drift)
    def drift(
        self,
        other: Baseline,
        *,
        by: By = None,
        columns: Columns = None,
        false_alarms: Chance = 0.01,
        resample: Resample = "auto",
    ) -> Drift:
        """Which margins, pairs and tails have moved from the baseline `other`, with one alarm for all.

        If nothing has changed, the alarm has the chance `false_alarms`. A baseline with enough windows
        shows how much it varies by itself, and only more than that counts, unless `resample` is "rows".
        With `by`, each group meets the baseline's group of the same labels.

        >>> from copulastream import TableSummary
        >>> now, before, x = TableSummary(), TableSummary(), np.linspace(0, 1, 200)
        >>> before.update({"x": x, "y": np.sin(999 * x)})
        >>> now.update({"x": x + 0.5, "y": np.sin(999 * x)})
        >>> [(each.kind, each.columns) for each in now.drift(before).moved]
        [('margin', ('x',))]
        """
        baseline = other.fetch() if hasattr(other, "fetch") else other
        if not isinstance(baseline, TableVerbs):
            raise InvalidInputError(f"the baseline must be a table, not {type(other).__name__}")
        arguments = {"by": by, "columns": columns, "false_alarms": false_alarms, "resample": resample}
        checked = verbs_of(TableVerbs)["drift"].checked(arguments)
        # Reading the baseline takes its lock. Holding ours meanwhile could deadlock with the reverse call.
        now = self._unchanging()
        return find_drift(cast(Any, now), cast(Any, baseline), now._spread, **checked)

    def describe(
        self,
        by: str | tuple[str, ...] | list[str] = (),
        *,
        confidence: float | None = None,
        resample: str = "auto",
    ) -> Descriptions:
        """Rows, tau, rho and tails of every pair: for each group of labels or "window", or for the whole."""
        return describing.describe(self.ask, by, confidence, resample)

    def ask(
        self, questions: Iterable[Question[R]], *, each_pair: bool = False, by: str | Iterable[str] = ()
    ) -> Answers[R]:
        """Answer several questions from one state of the table. At a server this is one call.

        With `each_pair`, a question about a pair that names none is asked of every pair that has the
        columns in its arguments. With `by`, all are asked of each group, as `groups` forms them.
        A question that has no rows to rest on gets an answer that says so. Any other error is raised.

        >>> from copulastream import CopulaSummary, TableSummary
        >>> table = TableSummary(("a", "b"), by="site")
        >>> table.update({"a": [1, 2, 3, 4], "b": [5, 6, 7, 8], "site": ["n", "n", "s", "s"]})
        >>> highest = Question.of(CopulaSummary.quantile, "b", 1)
        >>> [(each.group, each.value) for each in table.ask([highest], by="site")]
        [('n', 6 [6, 6]), ('s', 8 [8, 8])]
        """
        listed = as_questions(questions)
        # Reading another table takes its lock. Holding ours meanwhile could deadlock with the reverse call.
        reads_another = any(OTHER in step.arguments for each in listed for step in each.steps)
        table = self._unchanging() if reads_another else self
        with table._lock:
            return answer(table, listed, each_pair=each_pair, by=as_labels(by), spread=table._spread)

    def _unchanging(self) -> TableVerbs:
        """The table as it is now, to be read without its lock. One that takes updates gives a copy."""
        return self

    def _spread(self, work: Callable[[Item], R], items: Sequence[Item], what: str) -> list[R]:
        """The work for each item, which may ask for this table's pairs. The caller holds the table's lock.

        A local table spreads it over the cores. A server's snapshot does not, since other queries need them.
        """
        return in_turn(work, items, what)

    def _matrix(
        self, ask: Callable[[PairVerbs], Estimate[float]], diagonal: float = 1.0, symmetric: bool = True
    ) -> Estimate[Floats]:
        def both_ways(names: tuple[str, str]) -> tuple[Estimate[float], Estimate[float]] | None:
            with suppress(EmptySummaryError):
                entry = ask(self.pair(*names))
                return entry, entry if symmetric else ask(self.pair(*names[::-1]))
            return None

        with self._lock:
            need_rows(self)
            found = self._spread(both_ways, self.pairs, "measuring pairs")
        answers = [entry for entries in found for entry in entries or ()]
        first, size = next(iter(answers), Estimate(0.0, 0.0, 0.0)), len(self.columns)
        matrices = np.tile(np.where(np.eye(size), diagonal, np.nan), (len(first.numbers()), 1, 1))
        for (i, j), entries in zip(self.spec.pair_positions, found, strict=True):
            for place, entry in zip([(i, j), (j, i)], entries or (), strict=False):
                matrices[:, *place] = list(entry.numbers().values())
        notes = [caution for each in answers for caution in each.cautions]
        if missing := size * (size - 1) // 2 - len(self.pairs):
            notes.insert(
                0, f'{missing:,} of the pairs were not summarized; pairs="all" would fill the matrix'
            )
        return Estimate(
            matrices[0],
            matrices[1],
            matrices[2],
            support=min((each.support for each in answers if each.support is not None), default=None),
            cautions=tuple(dict.fromkeys(notes)),
            interval=first.interval and Interval(matrices[3], matrices[4]),
            confidence=first.confidence,
            # If any pair has too few windows, the matrix as a whole takes the rows to be independent.
            resampled=min((each.resampled for each in answers if each.resampled), default=None),
            columns=self.columns,
        )


def need_rows(table: TableVerbs) -> None:
    if not table.n:
        raise describing.no_rows(table.skipped)
