"""Under decay a state's counts are weights, which must not pass for numbers of rows."""

import numpy as np
import pytest

from copulastream import TableSummary


def hardly_decayed(columns, **settings):
    table = TableSummary(tuple(columns), time="day", window="1d", **settings)
    table.update(columns | {"day": np.resize(["2024-01-01", "2024-01-02"], len(columns["a"]))})
    return table, table.decayed("999999y")


def test_a_ranks_interval_and_a_fits_cautions_go_by_the_rows():
    a, noise = np.random.default_rng(0).normal(size=(2, 200))
    plain, decayed = (each.pair() for each in hardly_decayed({"a": a, "b": a + noise}))
    expected = tuple(plain.rank("a", 0, confidence=0.95).interval)
    assert tuple(decayed.rank("a", 0, confidence=0.95).interval) == pytest.approx(expected, abs=1e-3)
    assert decayed.fit(families=["gaussian"])[0].cautions == ()


def test_a_sum_of_one_column_reads_the_pair_with_most_rows():
    # 510 rows weigh nearly twice as much in all as 520 do, since each weight is a power of two.
    a = np.arange(520.0)
    _, decayed = hardly_decayed({"a": a, "b": a, "c": np.where(a < 510, a, np.nan)}, pairs="all")
    mean = decayed.weighted_sum({"a": 1}).mean()
    assert mean.value == pytest.approx(a.mean(), abs=1)
    assert a.mean() - 10 < mean.lower <= mean.upper < a.mean() + 10
