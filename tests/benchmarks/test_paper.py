"""The paper's method must be right for a comparison with it to mean anything."""

import numpy as np
import pytest

from benchmarks.paper import drawing, pairs, triples
from benchmarks.paper.method import PaperSummary
from tests.support.exact import Exact
from tests.support.streams import STREAMS

U, V = np.meshgrid(*[np.linspace(0, 1, 21)] * 2)


@pytest.mark.parametrize("epsilon", [0.01, 0.05])
@pytest.mark.parametrize(
    "name", ["gaussian", "heavy_tailed", "ascending", "descending", "drifting", "comonotone"]
)
def test_the_corrected_method_keeps_the_papers_bound_without_ties(name, epsilon):
    x, y = STREAMS[name](np.random.default_rng(0), 40_000)
    summary, exact = PaperSummary(epsilon), Exact(x, y).cdf(U, V)
    for part in np.array_split(np.arange(len(x)), 7):
        summary.update(x[part], y[part])
    assert summary.n == len(x) > 2 * summary.tuples
    assert np.abs(summary.cdf(U, V, centred=False) - exact).max() <= 5 * epsilon
    assert np.abs(summary.cdf(U, V) - exact).max() <= 2 * epsilon


def test_ties_break_the_papers_bound():
    x, y = STREAMS["zero_inflated"](np.random.default_rng(0), 40_000)
    summary = PaperSummary(0.01)
    summary.update(x, y)
    assert np.abs(summary.cdf(U, V) - Exact(x, y).cdf(U, V)).max() > 5 * 0.01


@pytest.mark.slow
def test_the_experiments_on_a_pair_meet_the_bound_on_short_streams(tmp_path):
    trace, errors = pairs.along_the_stream(3000), pairs.against_epsilon(2000)
    assert trace.escapes == 0
    assert trace.errors[pairs.OURS].max() <= 5 * pairs.EPSILON
    assert np.all(errors[pairs.OURS].max(axis=1) <= 5 * np.array(pairs.EPSILONS))
    drawing.draw_stream(trace, tmp_path / "stream.png")
    assert (tmp_path / "stream.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_experiment_on_three_columns_meets_its_targets():
    pseudo, slices = triples.three_columns()
    assert pseudo.ours.mean(axis=1).max() <= 0.02
    assert pseudo.integral.max() <= 5 * pairs.EPSILON
    assert np.abs(slices.vine - slices.true).max() <= 0.01
