"""Conditions as boxes of keys, and the rows in them.

A threshold q(p) is known only within the bounds of that quantile. A box therefore carries each
of its ends three times: as estimated, and at its least and its most. Counting the smallest box
and the largest bounds the rows for every threshold in between, which takes in both the exact
quantile of the rows and the summary's estimate of it.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from copulastream.keys import INFINITY, Floats, Ints, to_keys
from copulastream.queries.conditions import Clause, Condition, column_index
from copulastream.queries.counts import Counts, RowBounds
from copulastream.queries.margin import Margin
from copulastream.queries.quantiles import column_quantile

LIKELY, LEAST, MOST = range(3)
"""The order of a threshold's three keys along the last axis."""


class Span(NamedTuple):
    """The keys in (after, upto]."""

    after: Ints = np.full(3, -INFINITY - 1)
    upto: Ints = np.full(3, INFINITY)

    def meet(self, other: "Span") -> "Span":
        return Span(np.maximum(self.after, other.after), np.minimum(self.upto, other.upto))

    def outside(self) -> tuple["Span", "Span"]:
        """The keys below and above. The two are disjoint even if this span is empty."""
        return Span(upto=self.after), Span(after=np.maximum(self.after, self.upto))

    def ranks(self, margin: Margin) -> tuple[Floats, Floats]:
        """The estimated ranks at which the span starts and ends."""
        start, end = margin.row_share(self.after[..., LIKELY]), margin.row_share(self.upto[..., LIKELY])
        return start, np.maximum(start, end)


class Box(NamedTuple):
    x: Span = Span()
    y: Span = Span()

    @staticmethod
    def along(axis: int, span: Span) -> "Box":
        return Box(y=span) if axis else Box(x=span)

    def meet(self, other: "Box") -> "Box":
        return Box(self.x.meet(other.x), self.y.meet(other.y))

    def outside(self) -> list["Box"]:
        return [Box(x=span) for span in self.x.outside()] + [Box(self.x, span) for span in self.y.outside()]

    def rows(self, counts: Counts) -> RowBounds:
        x, y = self
        return RowBounds(
            counts.at_least(x.after[..., MOST], x.upto[..., LEAST], y.after[..., MOST], y.upto[..., LEAST]),
            counts.at_most(x.after[..., LEAST], x.upto[..., MOST], y.after[..., LEAST], y.upto[..., MOST]),
        )


class Event(NamedTuple):
    """Disjoint boxes that hold the rows which meet a condition, and those which fail it."""

    met: list[Box]
    failed: list[Box]


ALWAYS = Event([Box()], [])


def event_of(condition: Condition, columns: Sequence[str], margins: Sequence[Margin]) -> Event:
    """The event of `condition`, where `columns` names x and y."""
    boxes = []
    for clause in condition.clauses:
        axis = column_index(clause.column, columns)
        boxes.append((Box.along(axis, _span(clause, margins[axis])), clause.operator == "!="))
    if condition.either:
        one, other = (
            Event(box.outside(), [box]) if out else Event([box], box.outside()) for box, out in boxes
        )
        return Event([*meet(one.met, [Box()]), *meet(one.failed, other.met)], meet(one.failed, other.failed))
    common = reduce(Box.meet, (box for box, out in boxes if not out), Box())
    met, failed = [common], meet(common.outside(), [Box()])
    for box in (box for box, out in boxes if out):
        met, failed = meet(met, box.outside()), failed + meet(met, [box])
    return Event(met, failed)


def meet(these: list[Box], those: list[Box]) -> list[Box]:
    """The intersections that can hold a key."""
    boxes = (one.meet(other) for one in these for other in those)
    return [box for box in boxes if all(span.after[LEAST] < span.upto[MOST] for span in box)]


def count(boxes: list[Box], counts: Counts) -> RowBounds:
    rows = [box.rows(counts) for box in boxes]
    lo, hi = np.sum(rows, axis=0) if rows else np.zeros(2, dtype=np.int64)
    return RowBounds(lo, np.minimum(hi, counts.n))


def share_bounds(part: RowBounds, rest: RowBounds, whole: RowBounds) -> tuple[Floats, Floats]:
    """Bounds on part / whole, given that part + rest = whole > 0.

    part / (part + rest) rises with the part and falls with the rest. Once each is tightened by
    the whole, both sums below are at most n and so exact as floats. Division rounds monotonically,
    so the exact share, rounded to a float, is within the bounds as well.
    """
    part_lo, rest_hi = np.maximum(part.lo, whole.lo - rest.hi), np.minimum(rest.hi, whole.hi - part.lo)
    rest_lo, part_hi = np.maximum(rest.lo, whole.lo - part.hi), np.minimum(part.hi, whole.hi - rest.lo)
    lower = np.where(rest_hi > 0, part_lo / np.maximum(part_lo + rest_hi, 1), 1.0)
    return lower, part_hi / np.maximum(part_hi + rest_lo, 1)


def _span(clause: Clause, margin: Margin) -> Span:
    """The keys that meet a clause or, for `!=`, those that fail it."""
    keys = to_keys(
        column_quantile(margin, np.asarray(clause.number)) if clause.is_level else [clause.number] * 3
    )
    return {
        "<": Span(upto=keys - 1),
        "<=": Span(upto=keys),
        ">": Span(after=keys),
        ">=": Span(after=keys - 1),
        "==": Span(keys - 1, keys),
        "!=": Span(keys - 1, keys),
    }[clause.operator]
