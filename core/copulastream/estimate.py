"""An answer with its certified bounds, and what a server says that it covers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import datetime
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from copulastream import arithmetic, display
from copulastream.errors import InvalidInputError
from copulastream.keys import Floats

Number = TypeVar("Number", float, Floats)

_MOST_SHOWN = 24
"""A larger matrix is shown by its first rows and columns."""


class _Unpickles:
    """Version 0.1.0 pickled these classes as lists of the fields that they had then."""

    _LISTED: ClassVar[str]

    def __setstate__(self, state: dict[str, Any] | list[Any]) -> None:
        vars(self).update(state if isinstance(state, dict) else zip(self._LISTED.split(), state, strict=True))


@dataclass(frozen=True)
class Coverage(_Unpickles):
    """Which rows stand behind a server's answer."""

    _LISTED = "rows sources complete left_out windows since until quietest_seconds"

    rows: int
    sources: int
    complete: bool = True
    """False if rows are known to be missing: refused, damaged, still being caught up, or left out lest
    they be counted twice."""
    left_out: tuple[str, ...] = ()
    """One sentence for each omission, naming the senders and the way out."""
    windows: int = 0
    """How many time windows hold the rows. They lie in [since, until)."""
    since: datetime | None = None
    until: datetime | None = None
    quietest_seconds: float | None = None
    """How long ago the quietest running sender was heard, or None if none is running."""
    pending_rows: int = 0
    """The rows of the whole stream that senders are known to hold, and that are on their way."""


class Interval(NamedTuple):
    """A confidence interval for the population's value. Its ends have the shape of its estimate."""

    low: Any
    high: Any


@dataclass(frozen=True, eq=False)
class Estimate(_Unpickles, Generic[Number]):
    """A value, and bounds between which the exact answer for the rows seen always lies.

    The three are floats, or arrays of one shape. The bounds say nothing of sampling error; `interval`
    does, if a confidence was asked for. Estimates add, subtract, multiply and divide, with each other
    and with numbers, and their bounds follow.

    >>> 100 * (Estimate(0.5, 0.25, 0.75) - Estimate(0.25, 0.25, 0.5))
    25 [-25, 50]
    """

    _LISTED = "value lower upper support coverage cautions"
    __array_ufunc__ = None  # With this, NumPy leaves `array * estimate` to the estimate.

    value: Number
    lower: Number
    upper: Number
    support: int | None = None
    """The rows that a conditional or tail answer rests on (the fewest, for an array of answers)."""
    coverage: Coverage | None = None
    cautions: tuple[str, ...] = ()
    """Sentences that say why the answer is too thin or too wide to lean on, and what would help."""
    _: KW_ONLY
    interval: Interval | None = None
    """Where the population's value lies, with the chance `confidence`."""
    confidence: float | None = None
    resampled: str | None = None
    """What `interval` takes to be independent: "rows", or periods of whole "windows"."""
    columns: tuple[str, ...] | None = None
    """For a table's matrix, or one row of it, the column that each place along an axis is about."""

    def __float__(self) -> float:
        if np.size(self.value) != 1:
            raise InvalidInputError(f"this estimate holds {np.size(self.value)} values; use .value")
        return float(np.ravel(self.value)[0])

    def __getitem__(self, key: Any) -> "Estimate[Any]":
        """Some of an array of estimates, as NumPy would choose them. A matrix also takes names of columns."""
        if np.ndim(self.value) == 0:
            raise TypeError("this estimate is a single number, so it cannot be indexed")
        places = tuple(map(self._place, key if isinstance(key, tuple) else (key,)))
        is_a_row = np.ndim(self.value) == 2 and len(places) == 1 and isinstance(places[0], int)
        return self._like(
            lambda numbers: np.asarray(numbers)[places], columns=self.columns if is_a_row else None
        )

    def __neg__(self) -> "Estimate[Number]":
        return self * -1.0

    def __add__(self, other: Any) -> "Estimate[Any]":
        return _combined(np.add, self, other)

    def __radd__(self, other: Any) -> "Estimate[Any]":
        return _combined(np.add, other, self)

    def __sub__(self, other: Any) -> "Estimate[Any]":
        return _combined(np.subtract, self, other)

    def __rsub__(self, other: Any) -> "Estimate[Any]":
        return _combined(np.subtract, other, self)

    def __mul__(self, other: Any) -> "Estimate[Any]":
        return _combined(np.multiply, self, other)

    def __rmul__(self, other: Any) -> "Estimate[Any]":
        return _combined(np.multiply, other, self)

    def __truediv__(self, other: Any) -> "Estimate[Any]":
        return _combined(np.divide, self, other)

    def __rtruediv__(self, other: Any) -> "Estimate[Any]":
        return _combined(np.divide, other, self)

    def numbers(self) -> dict[str, Any]:
        """`value`, `lower` and `upper` by name and, if there is an interval, its `low` and `high`."""
        bounded = {"value": self.value, "lower": self.lower, "upper": self.upper}
        return bounded | (self.interval._asdict() if self.interval else {})

    def to_frame(self, which: str = "value") -> Any:
        """A pandas frame with a row for each estimate and columns for its value, bounds and interval.

        A table's matrix instead gives a square frame of one of those numbers, chosen by `which`.
        """
        return _frame(self, which)

    def __format__(self, spec: str) -> str:
        return _text(self, spec)

    def __repr__(self) -> str:
        return format(self)

    def _repr_html_(self) -> str:
        if self.columns:
            caption = "Each value with its [certified bounds]"
            caption += f" and its ({self.confidence_text} interval)" if self.interval else ""
            return display.html_table(*_labelled(self, ""), caption) + display.html_notes(_notes(self))
        return display.html_table(
            [], [[line] for line in repr(self).splitlines()], labels=0
        ) + display.html_notes(self.cautions)

    @property
    def confidence_text(self) -> str:
        """Such as "95%"."""
        return f"{100 * (self.confidence or 0):.6g}%"

    def _place(self, key: Any) -> Any:
        if not isinstance(key, str):
            return key
        if key not in (self.columns or ()):
            known = f"the columns are {', '.join(self.columns)}" if self.columns else "it has no names"
            raise InvalidInputError(f"this estimate has no column {key!r}; {known}")
        return (self.columns or ()).index(key)

    def _like(self, change: Callable[[Any], Any], *, columns: tuple[str, ...] | None) -> "Estimate[Any]":
        value, lower, upper, *ends = (plain(change(each)) for each in self.numbers().values())
        return Estimate(
            value,
            lower,
            upper,
            self.support,
            self.coverage,
            self.cautions,
            interval=Interval(*ends) if ends else None,
            confidence=self.confidence,
            resampled=self.resampled,
            columns=columns,
        )


def plain(numbers: Any) -> Any:
    """A float in place of an array that has no axes."""
    return numbers if np.ndim(numbers) else float(numbers)


def _combined(operation: Callable[[Any, Any], Any], first: Any, second: Any) -> Any:
    """The result of arithmetic on two estimates, or on an estimate and some numbers.

    Two intervals are combined end by end too. That assumes the worst of how their errors go together.
    """
    estimates = [each for each in (first, second) if isinstance(each, Estimate)]
    try:
        one, other = (each if isinstance(each, Estimate) else _exact(each) for each in (first, second))
    except TypeError:
        return NotImplemented
    labels = {each.columns for each in estimates} - {None}
    if len(labels) > 1:
        raise InvalidInputError("the two matrices have different columns, or have them in another order")
    with np.errstate(all="ignore"):
        value = operation(one.value, other.value)
    lower, upper = arithmetic.apply(operation, (one.lower, one.upper), (other.lower, other.upper))

    confidences = {each.confidence for each in estimates}
    confidence = confidences.pop() if len(confidences) == 1 else None
    interval = None
    if confidence is not None:
        ranges = (each.interval or (each.value, each.value) for each in (one, other))
        interval = Interval(*map(plain, arithmetic.apply(operation, *ranges)))

    coverages = list(dict.fromkeys(each.coverage for each in estimates if each.coverage))
    # Where two coverages differ, the result has none, so what either left out becomes a caution.
    omitted = [sentence for each in coverages for sentence in each.left_out] if len(coverages) > 1 else []
    same_shape = all(np.shape(each.value) == np.shape(value) for each in estimates if each.columns)
    return Estimate(
        plain(value),
        plain(lower),
        plain(upper),
        min((each.support for each in estimates if each.support is not None), default=None),
        coverages[0] if len(coverages) == 1 else None,
        tuple(dict.fromkeys([*one.cautions, *other.cautions, *omitted])),
        interval=interval,
        confidence=confidence,
        resampled=min(each.resampled or "rows" for each in estimates) if interval else None,
        columns=labels.pop() if labels and same_shape else None,
    )


def _exact(numbers: Any) -> Estimate[Any]:
    array = np.asarray(numbers)
    if array.dtype.kind not in "fiub":
        raise TypeError
    array = array.astype(np.float64)
    return Estimate(array, array, array)


def _frame(estimate: Estimate[Any], which: str) -> Any:
    numbers = estimate.numbers()
    if which not in numbers:
        raise InvalidInputError(f"which must be one of {', '.join(numbers)}, not {which!r}")
    if estimate.columns and np.ndim(estimate.value) == 2:
        rows = ([name, *row] for name, row in zip(estimate.columns, numbers[which], strict=True))
        return display.frame([None, *estimate.columns], rows, index=1)
    places = (
        [(name,) for name in estimate.columns]
        if estimate.columns
        else list(np.ndindex(np.shape(estimate.value)))
    )
    cells = zip(places, *map(np.ravel, numbers.values()), strict=True)
    axes = np.ndim(estimate.value)
    return display.frame([None] * axes + [*numbers], ([*place, *row] for place, *row in cells), index=axes)


def _text(estimate: Estimate[Any], spec: str) -> str:
    if np.ndim(estimate.value) == 0:
        bounded = _show(float(estimate.value), float(estimate.lower), float(estimate.upper), spec)
        return bounded + _interval_text(estimate, spec)
    if estimate.columns:
        return "\n".join([display.text_table(*_labelled(estimate, spec)), *_notes(estimate)])
    with np.errstate(invalid="ignore"):  # Rounding an infinite bound would otherwise warn.
        shown = np.frompyfunc(_show, 4, 1)(estimate.value, estimate.lower, estimate.upper, spec)
        if estimate.interval:
            shown += np.frompyfunc(lambda *ends: f" {_show_range(ends[0], ends[1], spec)}", 2, 1)(
                *estimate.interval
            )
    return np.array2string(np.asarray(shown), separator=", ", formatter={"all": str})


def _interval_text(estimate: Estimate[Any], spec: str) -> str:
    if estimate.interval is None:
        return ""
    over = " by windows" if estimate.resampled == "windows" else ""
    return f", {estimate.confidence_text} interval{over} {_show_range(*estimate.interval, spec)}"


def _labelled(estimate: Estimate[Any], spec: str) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a matrix, or of one of its rows."""
    names = list(estimate.columns or ())[:_MOST_SHOWN]

    def cell(*place: int) -> str:
        each = estimate[place]
        if math.isnan(each.value):
            return "-"
        shown = _show(each.value, each.lower, each.upper, spec)
        return f"{shown} {_show_range(*each.interval, spec)}" if each.interval else shown

    if np.ndim(estimate.value) == 1:
        return ["", "estimate"], [[name, cell(i)] for i, name in enumerate(names)]
    return ["", *names], [[name, *(cell(i, j) for j in range(len(names)))] for i, name in enumerate(names)]


def _notes(estimate: Estimate[Any]) -> Sequence[str]:
    count = len(estimate.columns or ())
    cut = [f"these are the first {_MOST_SHOWN} of {count} columns; to_frame() has them all"]
    return [*(cut if count > _MOST_SHOWN else []), *estimate.cautions[:3]]


def _show_range(low: float, high: float, spec: str) -> str:
    """`(0.4631, 0.4790)`, with the digits that bounds of that size would have."""
    return f"({_show(low, low, high, spec).partition('[')[2][:-1]})"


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
