"""The kinds of copula that join two columns of a vine. Arguments and results are normal scores."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from copulastream.keys import Floats
from copulastream.queries.model import Model
from copulastream.vine.distributions import REACH, student_t, to_ranks, to_scores


class PairCopula(Protocol):
    """The copula of two scores A and B. Arguments broadcast."""

    @property
    def transposed(self) -> "PairCopula":
        """The copula of B and A."""

    def h(self, a: Floats, b: Floats) -> Floats:
        """The score of P(B ≤ b | A = a)."""

    def h_inverse(self, a: Floats, chance: Floats) -> Floats:
        """The b at which `h(a, b)` is `chance`."""

    def log_pdf(self, a: Floats, b: Floats) -> Floats:
        """The logarithm of the copula's density, which is 0 under independence."""


@dataclass(frozen=True)
class Gaussian:
    """Given A = a, B is normal around `correlation` times a."""

    correlation: float

    @property
    def transposed(self) -> "Gaussian":
        return self

    def h(self, a: Floats, b: Floats) -> Floats:
        return np.clip((b - self.correlation * a) / self._spread, -REACH, REACH)

    def h_inverse(self, a: Floats, chance: Floats) -> Floats:
        return np.clip(self.correlation * a + self._spread * chance, -REACH, REACH)

    def log_pdf(self, a: Floats, b: Floats) -> Floats:
        return (b * b - ((b - self.correlation * a) / self._spread) ** 2) / 2 - np.log(self._spread)

    @property
    def _spread(self) -> float:
        return (1 - self.correlation**2) ** 0.5


@dataclass(frozen=True)
class Student:
    """The copula of a bivariate t distribution.

    Given that one of its values is x, the other is `correlation` times x, plus a t variable with
    one more degree of freedom whose scale grows with |x|. That growth makes extremes come together.
    """

    correlation: float
    degrees: float

    @property
    def transposed(self) -> "Student":
        return self

    def h(self, a: Floats, b: Floats) -> Floats:
        centre, scale = self._given(a)
        return student_t(self.degrees + 1).scores((student_t(self.degrees).values(b) - centre) / scale)

    def h_inverse(self, a: Floats, chance: Floats) -> Floats:
        centre, scale = self._given(a)
        return student_t(self.degrees).scores(centre + scale * student_t(self.degrees + 1).values(chance))

    def log_pdf(self, a: Floats, b: Floats) -> Floats:
        (centre, scale), margin = self._given(a), student_t(self.degrees)
        y = margin.values(b)
        return student_t(self.degrees + 1).log_pdf((y - centre) / scale) - np.log(scale) - margin.log_pdf(y)

    def _given(self, a: Floats) -> tuple[Floats, Floats]:
        x = student_t(self.degrees).values(a)
        variance = (self.degrees + x * x) * ((1 - self.correlation**2) / (self.degrees + 1))
        return self.correlation * x, np.sqrt(variance)


@dataclass(frozen=True)
class Tiled:
    """A checkerboard copula, which can take any shape."""

    model: Model
    unsmoothed: bool = False
    """Whether this is a pair's own model, most of whose tiles hold no row."""

    @cached_property
    def transposed(self) -> "Tiled":
        return Tiled(self.model.transposed, self.unsmoothed)

    def h(self, a: Floats, b: Floats) -> Floats:
        return to_scores(self.model.h(to_ranks(a), to_ranks(b)))

    def h_inverse(self, a: Floats, chance: Floats) -> Floats:
        return to_scores(self.model.h_inverse(to_ranks(a), to_ranks(chance)))

    def log_pdf(self, a: Floats, b: Floats) -> Floats:
        return np.log(np.maximum(self.model.pdf(to_ranks(a), to_ranks(b)), 1e-300))
