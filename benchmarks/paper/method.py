"""The paper's own method, one row at a time, with the corrections that docs/paper.md lists.

It is here to be compared with, so it is compiled and allocates nothing per row. Like the paper,
it promises nothing under ties.
"""

from typing import NamedTuple

import numpy as np
import zstandard
from numba import njit
from numpy.typing import ArrayLike

from copulastream.keys import Floats, Ints

# The fields of a tuple. Those of S(1) also say where their subsummary S(2) lies in the arena.
VALUE, G, DELTA, START, LENGTH = range(5)
# The counters: rows, tuples of S(1), tuples of all S(2), and the arena's first free place.
ROWS, OUTER, INNER, TOP = range(4)


class Merged(NamedTuple):
    """Subsummaries merged into one. For values[j] ≤ t < values[j + 1], rmin[j] to most[j] rows are ≤ t."""

    values: Floats
    rmin: Floats
    rmax: Floats
    most: Floats


class PaperSummary:
    """The nested Greenwald-Khanna summary of rows (x, y), none of them NaN."""

    def __init__(self, epsilon: float) -> None:
        self.epsilon = epsilon
        self._counters = np.zeros(4, dtype=np.int64)
        self._outer = np.zeros((64, 5))
        self._arena = np.zeros((1024, 3))
        self._scratch = np.zeros((2, 128, 3))

    def update(self, x: ArrayLike, y: ArrayLike) -> None:
        xs, ys = (np.ascontiguousarray(each, dtype=np.float64) for each in (x, y))
        done = 0
        while True:
            done = _absorb(
                xs, ys, done, self.epsilon, self._counters, self._outer, self._arena, self._scratch
            )
            if done == len(xs):
                return
            self._grow()

    def _grow(self) -> None:
        if self._counters[OUTER] == len(self._outer):
            self._outer = np.concatenate([self._outer, self._outer])
        else:
            self._arena = np.concatenate([self._arena, self._arena])
            self._scratch = np.zeros((2, len(self._arena) // 8, 3))

    @property
    def n(self) -> int:
        return int(self._counters[ROWS])

    @property
    def tuples(self) -> int:
        return int(self._counters[OUTER] + self._counters[INNER])

    @property
    def lengths(self) -> Ints:
        """The length of each subsummary."""
        return self._outer[: self._counters[OUTER], LENGTH].astype(np.int64)

    @property
    def nbytes(self) -> int:
        """The size in a file: each field of the tuples as a stream of its own, compressed bytewise."""
        tuples = np.concatenate([self._outer[: len(self.lengths), :3], self._inner(len(self.lengths))])
        fields = [tuples[:, VALUE].copy(), *(tuples[:, f].astype(np.int64) for f in (G, DELTA)), self.lengths]
        return sum(len(zstandard.compress(f.view(np.uint8).reshape(-1, 8).T.tobytes(), 9)) for f in fields)

    def cdf(self, u: ArrayLike, v: ArrayLike, *, centred: bool = True) -> Floats:
        """C(u, v). The paper's queries all round up; `centred` has them round to the nearest instead."""
        us, vs = np.broadcast_arrays(np.asarray(u, dtype=np.float64), np.asarray(v, dtype=np.float64))
        _, g, delta = self._outer[: len(self.lengths), :3].T
        everything = self._merge(len(g))
        if centred:
            strips = _nearest(np.append(0, np.cumsum(g)), us * self.n)
            y = everything.values[_nearest((everything.rmin + everything.most) / 2, vs * self.n)]
        else:
            strips = self._quantile(np.cumsum(g) + delta, us) + 1
            y = everything.values[self._quantile(everything.rmax, vs)]
        counts = np.zeros(us.shape)
        for count in np.unique(strips[strips > 0]):
            part, asked = self._merge(count), strips == count
            ranks = (part.rmin + part.most) / 2 if centred else part.rmax
            counts[asked] = np.append(0, ranks)[part.values.searchsorted(y[asked], side="right")]
        return counts / self.n

    def _quantile(self, rmax: Floats, p: Floats) -> Ints:
        """The tuple before the first whose rmax is past the rank by more than εn."""
        limit = np.ceil(p * self.n) + np.floor(self.epsilon * self.n)
        return np.maximum(np.maximum.accumulate(rmax).searchsorted(limit, side="right") - 1, 0)

    def _inner(self, strips: int) -> Floats:
        starts, lengths = self._outer[:strips, START].astype(np.int64), self.lengths[:strips]
        return self._arena[
            np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
        ]

    def _merge(self, strips: int) -> Merged:
        """M(S(2)¹, ..., S(2)^strips) at once. Each input leaves g + Δ − 1 rows of its next tuple in doubt."""
        values, g, delta = self._inner(strips).T
        doubt = g + delta - 1
        # The first tuple of a subsummary is its minimum, with no doubt, so this is 0 past each end.
        next_doubt = np.append(doubt[1:], 0)
        order = np.argsort(values, kind="stable")
        rmin = np.cumsum(g[order])
        most = rmin + np.cumsum((next_doubt - doubt)[order])
        return Merged(values[order], rmin, most + (delta - next_doubt)[order], most)


def _nearest(ranks: Floats, wanted: Floats) -> Ints:
    return ((ranks[:-1] + ranks[1:]) / 2).searchsorted(wanted)


@njit(cache=True, _nrt=False)  # type: ignore[call-overload]
def _absorb(
    xs: Floats,
    ys: Floats,
    row: int,
    epsilon: float,
    counters: Ints,
    outer: Floats,
    arena: Floats,
    scratch: Floats,
) -> int:
    """Insert rows, combining every ⌊1/2ε⌋. Returns the first row for which there is no room."""
    period = max(int(0.5 / epsilon), 1)
    while row < len(xs) and counters[OUTER] < len(outer) and counters[INNER] < scratch.shape[1]:
        if counters[TOP] + counters[INNER] + 2 > len(arena):
            _compact(counters, outer, arena, scratch[0])
        _insert(xs[row], ys[row], counters, outer, arena)
        if counters[ROWS] % period == 0:
            _combine(epsilon, counters, outer, arena, scratch)
        row += 1
    return row


@njit(_nrt=False)  # type: ignore[call-overload]
def _insert(x: float, y: float, counters: Ints, outer: Floats, arena: Floats) -> None:
    size, top = counters[OUTER], counters[TOP]
    at = size
    while at > 0 and outer[at - 1, VALUE] > x:
        for field in range(5):
            outer[at, field] = outer[at - 1, field]
        at -= 1
    delta = outer[at + 1, G] + outer[at + 1, DELTA] - 1 if 0 < at < size else 0.0
    outer[at, VALUE], outer[at, G], outer[at, DELTA], outer[at, START], outer[at, LENGTH] = (
        x,
        1,
        delta,
        top,
        1,
    )
    arena[top, VALUE], arena[top, G], arena[top, DELTA] = y, 1, 0
    for counter in range(4):
        counters[counter] += 1


@njit(_nrt=False)  # type: ignore[call-overload]
def _combine(epsilon: float, counters: Ints, outer: Floats, arena: Floats, scratch: Floats) -> None:
    """From the right, join each longest run of S(1) with Σg + Δ < 2εn, and merge its subsummaries."""
    size = counters[OUTER]
    last, out = size - 1, size
    while last >= 0:
        first, g = _run(outer, last, 2 * epsilon * counters[ROWS])
        if first < last:
            merged = _strip(outer, first, arena)
            counters[INNER] -= len(merged)
            for i in range(first + 1, last + 1):
                strip = _strip(outer, i, arena)
                counters[INNER] -= len(strip)
                _merge_two(merged, strip, scratch[i % 2])
                merged = scratch[i % 2, : len(merged) + len(strip)]
            kept = merged[_compress(merged, 2 * epsilon * g) :]
            _copy(kept, arena[counters[TOP] :])
            outer[last, G], outer[last, START], outer[last, LENGTH] = g, counters[TOP], len(kept)
            counters[TOP] += len(kept)
            counters[INNER] += len(kept)
        out -= 1
        _copy(outer[last : last + 1], outer[out:])
        last = first - 1
    _copy(outer[out:size], outer)
    counters[OUTER] = size - out


@njit(_nrt=False, inline="always")  # type: ignore[call-overload]
def _run(tuples: Floats, last: int, capacity: float) -> tuple[int, float]:
    """The start and the Σg of the longest run that fits into tuple `last`. The minimum stays apart."""
    first, g = last, tuples[last, G]
    while first > 1 and g + tuples[first - 1, G] + tuples[last, DELTA] < capacity:
        first -= 1
        g += tuples[first, G]
    return first, g


@njit(_nrt=False)  # type: ignore[call-overload]
def _compress(tuples: Floats, capacity: float) -> int:
    """Combine a subsummary toward its end, and return where it now starts."""
    last, out = len(tuples) - 1, len(tuples)
    while last >= 0:
        first, g = _run(tuples, last, capacity)
        out -= 1
        tuples[out, VALUE], tuples[out, G], tuples[out, DELTA] = tuples[last, VALUE], g, tuples[last, DELTA]
        last = first - 1
    return out


@njit(_nrt=False)  # type: ignore[call-overload]
def _merge_two(a: Floats, b: Floats, out: Floats) -> None:
    """Each tuple takes on the doubt g + Δ − 1 of the other summary's next one. Ties put `a` first."""
    i = j = 0
    while i < len(a) and j < len(b):
        if a[i, VALUE] <= b[j, VALUE]:
            value, g, delta = a[i, VALUE], a[i, G], a[i, DELTA] + b[j, G] + b[j, DELTA] - 1
            i += 1
        else:
            value, g, delta = b[j, VALUE], b[j, G], b[j, DELTA] + a[i, G] + a[i, DELTA] - 1
            j += 1
        out[i + j - 1, VALUE], out[i + j - 1, G], out[i + j - 1, DELTA] = value, g, delta
    _copy(a[i:] if i < len(a) else b[j:], out[i + j :])


@njit(_nrt=False)  # type: ignore[call-overload]
def _compact(counters: Ints, outer: Floats, arena: Floats, spare: Floats) -> None:
    """Move the live subsummaries to the start of the arena."""
    top = 0
    for i in range(counters[OUTER]):
        strip = _strip(outer, i, arena)
        _copy(strip, spare[top:])
        outer[i, START] = top
        top += len(strip)
    _copy(spare[:top], arena)
    counters[TOP] = top


@njit(_nrt=False, inline="always")  # type: ignore[call-overload]
def _strip(outer: Floats, i: int, arena: Floats) -> Floats:
    return arena[int(outer[i, START]) : int(outer[i, START] + outer[i, LENGTH])]


@njit(_nrt=False, inline="always")  # type: ignore[call-overload]
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        for field in range(source.shape[1]):
            target[i, field] = source[i, field]
