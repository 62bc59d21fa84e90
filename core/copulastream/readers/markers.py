"""Noticing numbers such as 99.00 and -9999 that stand for a missing value, though no option says so."""

import math
import re
import shlex
from collections import Counter
from collections.abc import Iterator

import numpy as np

from copulastream.keys import Floats

_NINES = re.compile(r"-?9{2,}(\.9+)?|-9(\.9+)?")
# The ends of 16- and 32-bit integers, and the fill values of netCDF and of climate models.
_OTHERS = {-32768, -32767, 32767, 65535, -(2**31), 2**31 - 1, 1e20, 9.96921e36, 9.969209968386869e36}


class MarkerWatch:
    """Follows one column. A marker is a value of a telling form that lies far outside all the others."""

    def __init__(self) -> None:
        self._candidates: Counter[float] = Counter()
        self._least, self._most = math.inf, -math.inf

    def add(self, values: Floats) -> None:
        while len(values):
            least, most = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
            if (candidate := next(filter(_has_telling_form, (least, most)), None)) is None:
                if not math.isnan(least):
                    self._least, self._most = min(self._least, least), max(self._most, most)
                return
            others = values[values != candidate]
            self._candidates[candidate] += len(values) - len(others)
            values = others

    def warnings(self, column: str) -> Iterator[str]:
        """A message for each candidate that is further from the other values than those are spread."""
        for value, count in self._candidates.items():
            gap = max(value - self._most, self._least - value)
            if 0 <= self._most - self._least < gap and (count > 1 or abs(value) > 900):
                setting = f"{column}={value:.16g}"
                yield (
                    f"column {column!r} has {value:.16g} in {count:,} row{'s' if count > 1 else ''},"
                    f" far from its other values ({self._least:g} to {self._most:g}); if that marks a missing"
                    f" value, add --missing {shlex.quote(setting)}"
                )


def _has_telling_form(value: float) -> bool:
    return value in _OTHERS or _NINES.fullmatch(f"{value:.12g}") is not None
