"""Accuracy settings, and the capacities that follow from them."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

from copulastream.errors import InvalidInputError


class Capacity(NamedTuple):
    """The most rows that a bin between ranks lo and hi of n may leave unresolved:

        min(share · n, slope · (min(lo, n − hi) + floor · n))

    This is a minimum of terms linear in (lo, hi, n), so the capacities of the parts of a
    merge sum to at most that of the whole, and any merge tree keeps the invariant.
    """

    share: float
    slope: float
    floor: float


@dataclass(frozen=True)
class Accuracy:
    """The settings ε, δ and φ of a summary."""

    epsilon: float = 0.01
    tail_epsilon: float | None = 0.1
    tail_floor: float = 1e-4

    def __post_init__(self) -> None:
        self._settle("epsilon", 0.001, 0.2)
        if self.tail_epsilon is not None:
            self._settle("tail_epsilon", 0.01, 1.0)
        self._settle("tail_floor", 1e-9, 0.5)

    def _settle(self, name: str, least: float, most: float) -> None:
        value = getattr(self, name)
        if not isinstance(value, Real) or not least <= float(value) <= most:
            raise InvalidInputError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")
        object.__setattr__(self, name, float(value))

    @property
    def margin_capacity(self) -> Capacity:
        """The capacity of a bin of either margin."""
        if self.tail_epsilon is None:
            return _uniform(self.epsilon)
        return Capacity(self.epsilon, self.tail_epsilon, self.tail_floor)

    @property
    def strip_capacity(self) -> Capacity:
        """The capacity of a bin of a strip, with n the rows of that strip."""
        return _uniform(2 * self.epsilon)

    @staticmethod
    def loosest(settings: Iterable["Accuracy"]) -> "Accuracy":
        """The tightest settings whose invariant summaries with all of `settings` meet."""
        distinct = set(settings)
        if len(distinct) == 1:
            return distinct.pop()
        tails = [each.tail_epsilon for each in distinct if each.tail_epsilon is not None]
        return Accuracy(
            max(each.epsilon for each in distinct),
            max(tails) if len(tails) == len(distinct) else None,
            max(each.tail_floor for each in distinct),
        )


def _uniform(share: float) -> Capacity:
    """A capacity whose tail term is at least n, and so never binds."""
    return Capacity(share, 1.0, 1.0)
