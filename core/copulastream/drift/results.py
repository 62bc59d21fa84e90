"""What a table's `drift` answers with."""

from dataclasses import dataclass, field
from typing import Any

from copulastream import display
from copulastream.estimate import Coverage, Estimate


@dataclass(frozen=True)
class Change:
    """One thing that was tested, at the place where it differs most surely from the baseline."""

    group: tuple[str, ...]
    """The values of the labels in `by`."""
    kind: str
    """"margin" for one column. For two: "pair" is their strength of dependence, "tail" is a corner of
    their copula, and "shape" is the whole of it."""
    columns: tuple[str, ...]
    measure: str
    """What `before` and `now` are, such as "95% quantile" or "upper 5% tail"."""
    before: Estimate[float]
    now: Estimate[float]
    p_value: float
    """Adjusted for the number of tests, so that it can be held against `false_alarms` as it is."""
    moved: bool
    periods: int
    """How many periods of the baseline showed its own variation. With 0, rows were taken as independent."""
    text: str
    """All this as a sentence."""

    @property
    def difference(self) -> Estimate[float]:
        """`now` less `before`, with certified bounds."""
        return self.now - self.before

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Drift:
    """Whether a table has moved from its baseline, and in what."""

    alarm: bool
    p_value: float
    """The least of the changes' p-values. There is an alarm if it is at most `false_alarms`."""
    false_alarms: float
    tests: int
    n: int
    baseline_rows: int
    changes: tuple[Change, ...]
    """Everything that was tested, moved or not, the surest first."""
    cautions: tuple[str, ...] = ()
    coverage: Coverage | None = field(default=None, compare=False)

    @property
    def moved(self) -> tuple[Change, ...]:
        """The changes that raise the alarm."""
        return tuple(each for each in self.changes if each.moved)

    @property
    def verdict(self) -> str:
        """One line that says whether there is an alarm, and on what it rests."""
        found = f"drift in {len(self.moved):,} of" if self.alarm else "no drift in"
        varied = sum(each.periods > 0 for each in self.changes)
        basis = "taking rows to be independent"
        if varied:
            basis = "allowing for the baseline's own variation" + (
                " in some" if varied < len(self.changes) else ""
            )
        return (
            f"{found} {len(self.changes):,} measures (p = {self.p_value:.2g}):"
            f" {self.n:,} rows against {self.baseline_rows:,}, {basis}"
        )

    def to_frame(self) -> Any:
        """A pandas frame with a row for each change."""
        header = ["group", "kind", "columns", "measure", "before", "now", "p_value", "moved", "periods"]
        rows = (
            [*_names(each), each.before.value, each.now.value, each.p_value, each.moved, each.periods]
            for each in self.changes
        )
        frame = display.frame(header, rows)
        return frame if self._is_grouped else frame.drop(columns="group")

    def table(self, changes: tuple[Change, ...]) -> tuple[list[str], list[list[str]]]:
        """The header and the rows in which some of the changes are shown."""
        first = 0 if self._is_grouped else 1
        rows = (
            [*_names(each), f"{each.before.value:.4g}", f"{each.now.value:.4g}", f"{each.p_value:.2g}"]
            for each in changes
        )
        header = ["group", "kind", "columns", "measure", "before", "now", "p"]
        return header[first:], [row[first:] for row in rows]

    def __repr__(self) -> str:
        if not self.alarm:
            return self.verdict
        return f"{self.verdict}\n{display.text_table(*self.table(self.moved), labels=3 + self._is_grouped)}"

    def _repr_html_(self) -> str:
        shown = self.table(self.moved or self.changes[:3])
        table = display.html_table(*shown, self.verdict, labels=3 + self._is_grouped)
        return table + display.html_notes(self.cautions)

    @property
    def _is_grouped(self) -> bool:
        return any(each.group for each in self.changes)


def _names(change: Change) -> list[str]:
    return [", ".join(change.group), change.kind, ", ".join(change.columns), change.measure]
