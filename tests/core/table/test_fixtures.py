"""Files that a release wrote, which every later release must open. Never write them again.

A new version of the format gets files of its own, made from the same rows:
`python -m tests.core.table.test_fixtures`.
"""

from pathlib import Path

import numpy as np
import pytest

from copulastream import CopulaSummary, TableSummary
from copulastream.cells.spec import Spec
from copulastream.codec.table import FORMAT_VERSION
from tests.support.exact import Exact

FIXTURES = Path(__file__).parents[2] / "fixtures"
VERSIONS = range(1, FORMAT_VERSION + 1)
SETTINGS = {
    "columns": ("price", "load", "délai"),
    "pairs": "all",
    "epsilon": 0.05,
    "tail_epsilon": None,
    "by": "site",
    "time": "at",
    "window": "1d",
    "timezone": "Europe/Berlin",
    "keep_rows": 16,
}
MIDNIGHT = 1_382_824_800  # 27 October 2013 in Berlin, a day of 25 hours


def rows():
    """Made by integer arithmetic, so that they are the same with every NumPy."""
    i = np.arange(6000)
    price = i * 7919 % 1009
    load = (price + i * 104_729 % 701 - 800) / 100
    return {
        "price": np.where(i % 97 == 0, np.nan, price / 100),
        "load": np.select([i == 5, i == 6], [np.inf, -np.inf], load),
        "délai": np.maximum(price // 10 + i * 31 % 53 - 90, 0).astype(float),
        "site": np.where(i % 3 == 0, "", "Köln"),
        "at": np.where(i % 500 == 1, np.nan, MIDNIGHT + 29 * i),
    }


def check_pair(pair, exact):
    u, v = np.meshgrid(*[np.linspace(0, 1, 14)] * 2)
    answer, true = pair.cdf(u, v), exact.cdf(u, v)
    assert pair.n == exact.n
    assert np.all((answer.lower - 1e-12 <= true) & (true <= answer.upper + 1e-12))
    assert np.max(answer.upper - answer.lower) <= 3 * pair.accuracy.epsilon
    for axis, column in enumerate(pair.columns):
        assert pair.quantile(column, [0, 1]).value.tolist() == [exact.quantile(axis, p) for p in (0, 1)]
        median = pair.quantile(column, 0.5)
        assert median.lower <= exact.quantile(axis, 0.5) <= median.upper


@pytest.mark.parametrize("version", VERSIONS)
def test_a_released_table(version):
    table, known = TableSummary.load(FIXTURES / f"table-v{version}.copula"), rows()
    assert (table.spec, table.spec.time) == (Spec.of(**SETTINGS), "at")
    assert (table.n, table.skipped, table.windows) == (5988, 12, ("2013-10-27", "2013-10-28"))
    part = table.select({"site": "Köln"}, until="2013-10-28")
    chosen = (known["site"] == "Köln") & (known["at"] < MIDNIGHT + 25 * 3600)
    for first, second in table.pairs:
        check_pair(part.pair(first, second), Exact(known[first][chosen], known[second][chosen]))
    [cell] = part.cells.values()
    assert len(cell.kept.rows) == 16
    assert set(map(tuple, cell.kept.rows)) <= set(
        zip(*(known[name][chosen] for name in table.columns), strict=True)
    )
    table.update(known)
    assert TableSummary.from_bytes(table.to_bytes()).n == 2 * 5988


@pytest.mark.parametrize("version", VERSIONS)
def test_a_released_pair(version):
    pair, known = CopulaSummary.load(FIXTURES / f"pair-v{version}.copula"), rows()
    assert (pair.columns, pair.skipped, pair.holds_rows) == (("price", "load"), 62, version > 1)
    check_pair(pair, Exact(known["price"], known["load"]))


if __name__ == "__main__":
    table, pair = TableSummary(**SETTINGS), CopulaSummary(("price", "load"), epsilon=0.02)
    # The first rows are folded and the last are held, so that the files have both.
    for part in slice(5900), slice(5900, None):
        table, pair = (type(each).from_bytes(each.to_bytes()) for each in (table, pair))
        table.update({name: column[part] for name, column in rows().items()})
        pair.update(rows()["price"][part], rows()["load"][part])
    for name, summary in (("table", table), ("pair", pair)):
        with open(FIXTURES / f"{name}-v{FORMAT_VERSION}.copula", "xb") as file:
            file.write(summary.to_bytes())
