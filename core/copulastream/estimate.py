"""An answer with its certified bounds, and what a server says that it covers."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Generic, TypeVar

import numpy as np

from copulastream.errors import InvalidInputError
from copulastream.keys import Floats

Number = TypeVar("Number", float, Floats)


@dataclass(frozen=True, slots=True)
class Coverage:
    """Which rows stand behind a server's answer."""

    rows: int
    sources: int
    complete: bool = True
    """False if rows that the server holds were left out, lest some be counted twice."""
    left_out: tuple[str, ...] = ()
    """One sentence for each omission, naming the senders and the way out."""
    windows: int = 0
    """How many time windows hold the rows. They lie in [since, until)."""
    since: datetime | None = None
    until: datetime | None = None
    quietest_seconds: float | None = None
    """How long ago the quietest running sender was heard, or None if none is running."""


@dataclass(frozen=True, slots=True, eq=False)
class Estimate(Generic[Number]):
    """A value, and bounds between which the exact answer for the rows seen always lies.

    The three are floats, or arrays of one shape. The bounds say nothing of sampling error.
    """

    value: Number
    lower: Number
    upper: Number
    support: int | None = None
    """The rows that a conditional or tail answer rests on (the fewest, for an array of answers)."""
    coverage: Coverage | None = None
    cautions: tuple[str, ...] = ()
    """Sentences that say why the answer is too thin or too wide to lean on, and what would help."""

    def __float__(self) -> float:
        if np.size(self.value) != 1:
            raise InvalidInputError(f"this estimate holds {np.size(self.value)} values; use .value")
        return float(np.ravel(self.value)[0])

    def __format__(self, spec: str) -> str:
        if np.ndim(self.value) == 0:
            return _show(float(self.value), float(self.lower), float(self.upper), spec)
        with np.errstate(invalid="ignore"):  # Rounding an infinite bound would otherwise warn.
            shown = np.frompyfunc(_show, 4, 1)(self.value, self.lower, self.upper, spec)
        return np.array2string(np.asarray(shown), separator=", ", formatter={"all": str})

    def __repr__(self) -> str:
        return format(self)


def _show(value: float, lower: float, upper: float, spec: str) -> str:
    """`0.4712 [0.4650, 0.4781]`. Unless `spec` says otherwise, the bounds are rounded outward."""
    finite = [each for each in (value, lower, upper) if math.isfinite(each)]
    largest = max(map(abs, finite), default=0.0)
    if largest < 1e-9 and lower <= 0 <= upper:  # Zero, widened only by float rounding.
        largest = 0.0
    if not spec and (largest >= 1e15 or 0 < largest < 1e-9):
        return f"{value!r} [{lower!r}, {upper!r}]"
    if not spec:
        whole = largest > 1 and all(each.is_integer() for each in finite)
        digits = 0 if whole else max(4, 2 - math.floor(math.log10(largest or 1)))
        lower, upper = _round_down(lower, digits), 0.0 - _round_down(-upper, digits)
        spec = f"z.{digits}f"
    return f"{value:{spec}} [{lower:{spec}}, {upper:{spec}}]"


def _round_down(number: float, digits: int) -> float:
    """`number` cut to `digits` decimals, overlooking what is only float rounding."""
    nearest = round(number, digits)
    return (nearest - 10.0**-digits if nearest - number > 10.0 ** -(digits + 6) else nearest) + 0.0
