"""Seeded property tests: no bound fails, for any verb, on tied, merged, weighted or tiny data.

Set COPULASTREAM_SEEDS to run more cases than the default.
"""

import math
import operator
import os
import re
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from unittest import mock

import numpy as np
import pytest
from scipy import sparse

from copulastream import CopulaSummary, EmptySummaryError
from copulastream.queries import comparison, counts, masses
from copulastream.queries.conditions import Clause, Condition
from copulastream.queries.results import CORNERS
from copulastream.state import Ranks
from tests.support.exact import Exact
from tests.support.pairs import loose_summary
from tests.support.streams import STREAMS, gaussian, summarize, summarize_randomly
from tests.support.sweeps import sweep_size

ROUNDING = 1e-12  # The reference computes in floats too.
OPERATORS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def whole_numbers(rng, n):
    x, y = gaussian(rng, n, -0.9)
    return np.round(np.exp(2 * x)), np.round(200 * y)


def late_atoms(rng, n):
    """Atoms that are cut out of bins which already hold rows, so their strips hold strays."""
    x, y = gaussian(rng, n, 0.95)
    late = np.arange(n) > n // 3
    return np.where(late, np.ceil(2 * x) / 2, x), np.where(late, np.round(y), y)


def zooming(rng, n):
    """Later rows crowd into old bins with the opposite dependence, which makes strays mislead."""
    x, y = gaussian(rng, n, 0.99)
    scale = np.geomspace(1, 1e-3, n)
    return 0.3 + x * scale, np.where(np.arange(n) < n // 4, y, -y)


def mostly_tied(rng, n):
    """Few rows differ in one column, so few of the strays can change tau or rho."""
    x, y = zooming(rng, n)
    return (x, np.maximum(y, 1.5))[:: rng.choice([1, -1])]


def one_infinity(rng, n):
    x, y = gaussian(rng, n)
    return np.where(x > 2, np.inf, x), np.where(rng.random(n) < 0.01, -np.inf, y)


SHAPES = [*STREAMS.values(), whole_numbers, late_atoms, zooming, mostly_tied, one_infinity]
SEEDS = range(sweep_size("COPULASTREAM_SEEDS", quick=3 * len(SHAPES), full=6 * len(SHAPES)))
SOME_SEEDS = SEEDS if "COPULASTREAM_SEEDS" in os.environ else SEEDS[::5]


@dataclass
class Case:
    summary: CopulaSummary
    exact: Exact
    thinned: bool = False
    loose: bool = False

    def random_condition(self, rng, *, either=False):
        clauses = []
        for _ in range(2 if either else rng.choice([1, 1, 2, 3])):
            axis, symbol = rng.integers(2), rng.choice(list(OPERATORS), p=[0.2, 0.2, 0.2, 0.2, 0.1, 0.1])
            is_level = rng.random() < 0.3
            value = rng.choice((self.exact.x, self.exact.y)[axis]) + rng.choice([0, 0, 0.4])
            number = rng.choice([0, 1, 0.01, 0.5, 0.9, rng.random()]) if is_level else value
            clauses.append(Clause("ab"[axis], str(symbol), float(number), is_level))
        return Condition(tuple(clauses), either)

    def rows(self, condition, *, estimated):
        """Which rows meet a condition, with q(p) the exact quantile or the summary's estimate."""
        if condition is None:
            return np.ones(self.exact.n, dtype=bool)
        met = []
        for clause in condition.clauses:
            axis, threshold = "ab".index(clause.column), clause.number
            if clause.is_level and estimated:
                threshold = self.summary.quantile(clause.column, threshold).value
            elif clause.is_level:
                threshold = self.exact.quantile(axis, threshold)
            met.append(OPERATORS[clause.operator]((self.exact.x, self.exact.y)[axis], threshold))
        return np.any(met, axis=0) if condition.either else np.all(met, axis=0)


@cache
def make_case(seed):
    """Two seeds in three give a real summary, and the third a loose one."""
    rng = np.random.default_rng(seed)
    loose, transposed, thinned = seed % 3 == 2, rng.random() < 0.4, rng.random() < 0.15
    n = int(rng.choice([30, 150] if loose else [1, 2, 7, 60, 400, 3000, 3000, 12000, 12000]))
    x, y = SHAPES[seed % len(SHAPES)](rng, n)
    weights = 1 + rng.poisson(rng.pareto(2, n).clip(0, 300)) if rng.random() < 0.3 else np.ones(n, dtype=int)
    exact = Exact(x, y, weights)
    if loose:
        summary = loose_summary(rng, *(exact.x, exact.y)[:: -1 if transposed else 1])
    else:
        summary = summarize_randomly(
            rng,
            *(x, y)[:: -1 if transposed else 1],
            weights if weights.max() > 1 else None,
            epsilon=rng.choice([0.01, 0.05, 0.2]),
            tail_epsilon=rng.choice([None, 0.1, 1.0]),
            tail_floor=rng.choice([1e-4, 0.05]),
        )
    return Case(
        CopulaSummary.from_state(summary.state, ("a", "b"), transposed=transposed), exact, thinned, loose
    )


@pytest.fixture(params=SEEDS, scope="module")
def seed(request):
    """With this scope, all the tests of one seed run together and share its model."""
    return request.param


@pytest.fixture
def case(seed):
    case = make_case(seed)
    with (
        mock.patch.object(counts, "MAX_BINS", 24 if case.thinned else counts.MAX_BINS),
        mock.patch.object(masses, "MAX_BINS", 12 if case.thinned else masses.MAX_BINS),
    ):
        yield case


@pytest.fixture
def rng(seed):
    return np.random.default_rng([seed, 1])


def assert_holds(estimate, exact, what="", slack=0.0):
    assert np.all((estimate.lower <= estimate.value) & (estimate.value <= estimate.upper)), (
        f"{what}: {estimate}"
    )
    inside = (estimate.lower - slack <= exact) & (exact <= estimate.upper + slack)
    assert np.all(inside), f"{what}: {exact} is outside {estimate}"


def levels(rng, count):
    return np.concatenate([[0, 1, 0.5, 0.002, 0.998], rng.random(count)])


def test_many_cases_are_compressed_and_have_strays():
    states = [make_case(seed).summary.state for seed in SEEDS if not make_case(seed).loose]
    compressed = sum(len(state.x.edges) < state.n / 10 and state.tuples < state.n for state in states)
    assert compressed > len(states) / 5
    assert sum(np.any(state.x.hi > state.x.lo) for state in states) > len(states) / 3


def test_cdf(case, rng):
    u, v = levels(rng, 40), levels(rng, 40)
    answer = case.summary.cdf(u[:, None], v)
    assert_holds(answer, case.exact.grid(u, v), slack=ROUNDING)
    for i in range(0, len(u), 5):
        one = case.summary.cdf(float(u[i]), float(v[-i]))
        assert (one.value, one.lower, one.upper) == (
            answer.value[i, -i],
            answer.lower[i, -i],
            answer.upper[i, -i],
        )

    if not (case.thinned or case.loose):
        accuracy = case.summary.accuracy
        w_u, w_v = (
            np.minimum(
                accuracy.epsilon,
                (accuracy.tail_epsilon or 1e9) * (np.minimum(p, 1 - p) + accuracy.tail_floor),
            )
            for p in (u[:, None], v)
        )
        filed_by = v if case.summary.transposed else u[:, None]
        side = np.minimum(np.minimum(filed_by, 1 - filed_by + accuracy.epsilon), 0.5)
        assert np.all(
            answer.upper - answer.lower <= w_u + w_v + 2 * accuracy.epsilon * side + 1e-3 * accuracy.epsilon
        )
        assert np.all(answer.upper - answer.lower <= 3 * accuracy.epsilon + ROUNDING)


def test_tail_dependence(case):
    p = np.array([0.001, 0.01, 0.05, 0.3, 0.8, 1])
    for corner in CORNERS:
        x, y = (-1 if corner.startswith("upper") else 1), (-1 if corner.endswith("upper") else 1)
        exact = Exact(x * case.exact.x, y * case.exact.y).cdf(p, p) / p
        assert_holds(case.summary.tail_dependence(p, corner=corner), exact, corner, ROUNDING)
        with np.errstate(divide="ignore"):
            chi_bar = 2 * np.log(p[:-1]) / np.log(np.where(exact > ROUNDING, exact, 0) * p)[:-1] - 1
        assert_holds(case.summary.chi_bar(p[:-1], corner=corner), chi_bar, corner, ROUNDING)


def test_tau_and_rho(case):
    for answer, exact in (
        (case.summary.kendall_tau(), case.exact.tau()),
        (case.summary.spearman_rho(), case.exact.rho()),
    ):
        if math.isnan(exact):
            assert np.isnan([answer.value, answer.lower, answer.upper]).all()
        else:
            assert_holds(answer, exact, slack=ROUNDING)


def test_quantile(case, rng):
    p, n = levels(rng, 60), case.exact.n
    for axis, values in enumerate([case.exact.x, case.exact.y]):
        answer = case.summary.quantile("ab"[axis], p)
        assert_holds(answer, np.array([case.exact.quantile(axis, each) for each in p]))
        below, through = (np.searchsorted(np.sort(values), answer.value, side) for side in ("left", "right"))
        rank = np.maximum(np.ceil(p * n - 1e-9), 1)
        assert case.loose or np.all(
            np.maximum(below + 1 - rank, rank - through) <= case.summary.accuracy.epsilon * n
        )
        assert (answer.value[0], answer.value[1]) == (values.min(), values.max())
        assert np.all(answer.value[np.argsort(p)][1:] >= answer.value[np.argsort(p)][:-1])


def conditions_that_rows_meet(case, rng, count, *, either=0.0):
    """Random conditions, until `count` of them have been ones that the summary answers.

    Each refusal on the way must be justified, so none of them stands in for a check.
    """
    answered = 0
    for _ in range(50 * count):
        given = case.random_condition(rng, either=rng.random() < either)
        met = case.rows(given, estimated=False).sum()
        try:
            case.summary.probability(given, given=given)
        except EmptySummaryError as error:
            could = re.search(r"at most ([\d,]+) could", str(error))
            assert met <= (int(could[1].replace(",", "")) if could else 0), f"{given}: {error}"
            continue
        if met:
            yield given
            if (answered := answered + 1) == count:
                return
    pytest.fail(f"only {answered} of {50 * count} conditions were answered")


def test_probability(case, rng):
    for given in [None] * 8 + list(conditions_that_rows_meet(case, rng, 10, either=0.15)):
        condition = case.random_condition(rng, either=rng.random() < 0.3)
        answer = case.summary.probability(condition, given=given)
        for estimated in (False, True):
            rows = case.rows(condition, estimated=estimated)[case.rows(given, estimated=estimated)]
            if len(rows) or not estimated:
                assert_holds(answer, rows.sum() / len(rows), f"{condition} given {given}")


def test_conditional_quantile_and_sample(case, rng):
    for given in conditions_that_rows_meet(case, rng, 7):
        axis, p = rng.integers(2), levels(rng, 8)
        answer = case.summary.quantile("ab"[axis], p, given=given)
        for estimated in (False, True):
            rows = case.rows(given, estimated=estimated)
            if rows.any() or not estimated:
                among = Exact(case.exact.x[rows], case.exact.y[rows])
                assert_holds(answer, np.array([among.quantile(axis, each) for each in p]), f"given {given}")
        drawn = Case(case.summary, Exact(*case.summary.sample(50, given=given).T))
        assert drawn.exact.n == 50
        assert drawn.rows(given, estimated=True).all(), given


def exact_tail_mean(values, p):
    """The mean of the lowest share p, in exact arithmetic. A level within rounding above k/n is k/n."""
    wanted = Fraction(p) * len(values)
    wanted = Fraction(round(wanted)) if 0 <= wanted - round(wanted) <= len(values) * 2.0**-50 else wanted
    tail = np.sort(values)[: math.ceil(wanted)]
    if not np.isfinite(tail).all():
        return sum(tail[np.isinf(tail)].tolist())
    distinct, counts = np.unique(tail, return_counts=True)
    # Every float is a whole number of 2⁻¹⁰⁷⁴, and whole numbers add far sooner than fractions do.
    ratios = map(float.as_integer_ratio, distinct.tolist())
    total = sum(
        (top << (1075 - bottom.bit_length())) * count
        for (top, bottom), count in zip(ratios, counts.tolist(), strict=True)
    )
    return float((Fraction(total, 2**1074) - (len(tail) - wanted) * Fraction(tail[-1])) / wanted)


def assert_mean_holds(answer, exact, what):
    if math.isnan(exact):
        assert math.isnan(answer.lower) or (answer.lower, answer.upper) == (-math.inf, math.inf), what
    elif math.isnan(answer.value):
        assert (answer.lower, answer.upper) == (-math.inf, math.inf), what
    else:
        assert_holds(answer, exact, what)


@pytest.mark.parametrize("seed", SOME_SEEDS, scope="module")
def test_means_and_expected_shortfall(case, rng):
    held = CopulaSummary(("a", "b"))
    distinct, weights = np.unique([case.exact.x[:300], case.exact.y[:300]], axis=1, return_counts=True)
    held.update(*distinct, weights)
    for summary, rows in ((case, case.exact), (Case(held, Exact(*distinct, weights)), None)):
        for given in [None, *conditions_that_rows_meet(summary, rng, 2)]:
            axis, tail, p = rng.integers(2), rng.choice(["lower", "upper"]), [0.001, 0.1, rng.random()]
            sign, name = -1 if tail == "upper" else 1, "ab"[axis]
            mean = summary.summary.mean(name, given=given)
            shortfall = summary.summary.expected_shortfall(name, p, tail=str(tail), given=given)
            for estimated in (False, True) if given and rows else (False,):
                values = (summary.exact.x, summary.exact.y)[axis][summary.rows(given, estimated=estimated)]
                if len(values) or not estimated:
                    assert_mean_holds(mean, exact_tail_mean(values, 1), f"{name} given {given}")
                    for i, level in enumerate(p):
                        exact = sign * exact_tail_mean(sign * values, level)
                        assert_mean_holds(shortfall[i], exact, f"{tail} {level} of {name} given {given}")


def test_ranks_and_return_periods(case, rng):
    for name, values in zip("ab", (case.exact.x, case.exact.y), strict=True):
        some = np.append(rng.choice(values, 20), [values.min(), values.max(), -np.inf, np.inf, 0])
        with np.errstate(over="ignore"):
            points = np.concatenate([some, np.nextafter(some, -np.inf), some + 0.4])
        assert_holds(case.summary.rank(name, points), np.mean(values[:, None] <= points, axis=0))
    for _ in range(3):
        condition = case.random_condition(rng, either=rng.random() < 0.3)
        met = case.rows(condition, estimated=False).sum()
        exact = case.exact.n / (12 * met) if met else math.inf
        assert_holds(case.summary.return_period(condition, per_year=12), exact, condition)


@pytest.mark.parametrize("seed", SOME_SEEDS, scope="module")
def test_schweizer_wolff(case):
    """The reference is the exact copula on a grid that is finer than the summary's."""
    steps, n = 501, case.exact.n
    centres = (np.arange(steps) + 0.5) / steps

    def slices(values):
        """How much of each row lies between each centre and the one before."""
        _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        ends = np.union1d(np.cumsum(counts), centres * n)
        value, step = np.searchsorted(np.cumsum(counts), ends), np.searchsorted(centres * n, ends)
        parts = (np.diff(ends, prepend=0) / counts[value], (value, step))
        return sparse.csr_array(parts, shape=(len(counts), steps + 1))[codes]

    copula = (slices(case.exact.x).T @ slices(case.exact.y)).toarray().cumsum(0).cumsum(1)[:-1, :-1] / n
    assert copula[200, 300] == pytest.approx(case.exact.cdf(centres[200], centres[300]))
    exact = 12 * np.mean(np.abs(copula - np.outer(centres, centres)))
    assert_holds(case.summary.schweizer_wolff(), exact, slack=2e-5)


@pytest.mark.parametrize("seed", SEEDS[::4])
def test_compare(case, seed, rng):
    other = make_case((seed + 1) % len(SEEDS))
    answer = case.summary.compare(other.summary)
    u, v = np.append(levels(rng, 60), answer.u), np.append(levels(rng, 60), answer.v)
    assert np.abs(case.exact.grid(u, v) - other.exact.grid(u, v)).max() <= answer.upper + ROUNDING
    # The difference is 1-Lipschitz on each axis, so a grid also caps the largest one.
    grid = np.linspace(0, 1, 201)
    assert answer.lower <= np.abs(case.exact.grid(grid, grid) - other.exact.grid(grid, grid)).max() + 1 / 200
    assert answer.lower <= answer.value == abs(answer.difference) <= answer.upper


def test_strays_in_an_atom_are_not_taken_for_ties():
    values = np.repeat([0.5, 1.5, 2.5], [10, 40, 50])
    state = summarize(np.maximum(values, 1.5), values).state
    # Tell the truth about x: up to ten of the rows filed under 1.5 lie below it.
    lowest = summarize(values, values).state.x.edges[0]
    x = Ranks(np.append(lowest, state.x.edges), np.append(0, state.x.lo), np.array([0, 10, *state.x.hi[1:]]))
    strips = state.strips._replace(start=np.append(0, state.strips.start))
    summary = CopulaSummary.from_state(replace(state, x=x, strips=strips), ("x", "y"))
    assert_holds(summary.kendall_tau(), 1)
    assert_holds(summary.spearman_rho(), 1)


def test_compare_covers_a_peak_that_the_grid_and_the_model_both_miss():
    rising, swapped = (
        summarize(range(600), range(600), epsilon=0.001),
        summarize([1, 2, 3], [2, 1, 3], epsilon=0.2),
    )
    with mock.patch.object(comparison, "_likely_peak", return_value=(0.5, 0.5, 0.0)):
        answer = rising.compare(swapped)
    assert answer.lower < 1 / 3 <= answer.upper < 0.34
