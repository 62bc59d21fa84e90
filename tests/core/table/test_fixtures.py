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


def held_rows():
    """Three columns that are packed as decimals, as a list and as bits, with weights, over 20 minutes."""
    i = np.arange(300)
    return {
        "price": np.where(i % 41 == 0, np.nan, (i * 7919 % 1009 - 500) / 100),
        "load": np.array([1 / 3, -np.inf, 2 / 7, 1e300])[i * 7919 % 1009 // 253],
        "délai": (i * 7919 % 1009 + i * 31 % 153) / 7,
        "site": np.where(i % 3 == 0, "", "Köln"),
        "at": MIDNIGHT + 4 * i,
        "count": 1 + i % 4,
    }


def summarize_held_rows():
    table = TableSummary(("price", "load", "délai"), pairs="all", by="site", time="at", window="5min")
    table.update(held_rows(), "count")
    return table


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_released_held_rows_in_windows_of_minutes(version):
    table, known = TableSummary.load(FIXTURES / f"minutes-v{version}.copula"), held_rows()
    assert table.windows == tuple(f"2013-10-26T22:{minute:02}+00:00" for minute in (0, 5, 10, 15))
    assert len(table.cells) == 8
    for key, cell in table.cells.items():
        chosen = (known["site"] == key.labels[0]) & (known["at"] // 300 * 300 == key.window)
        np.testing.assert_array_equal(cell.rows.values, [known[name][chosen] for name in table.columns])
        np.testing.assert_array_equal(cell.rows.weights, known["count"][chosen])
    exact = Exact(known["price"], known["délai"], known["count"])
    assert table.pair("price", "délai").kendall_tau().value == pytest.approx(exact.tau(), abs=1e-12)


def halves():
    return ({name: column[part] for name, column in rows().items()} for part in np.split(np.arange(6000), 2))


def summarize_widened():
    """The early rows have two columns, no label and a looser accuracy. Their days become a month."""
    early, late = halves()
    narrow = TableSummary(**SETTINGS | {"columns": ("price", "load"), "by": (), "epsilon": 0.1})
    wide = TableSummary(**SETTINGS)
    narrow.update(early)
    wide.update(late)
    return TableSummary.merge([narrow, wide], widen=True).coarsened("1mo")


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_a_released_table_that_was_widened_and_coarsened(version):
    table, known = TableSummary.load(FIXTURES / f"widened-v{version}.copula"), rows()
    assert table.spec == Spec.of(**SETTINGS | {"epsilon": 0.1, "window": "1mo"})
    assert table.windows == ("2013-10-01",)
    timed, late = ~np.isnan(known["at"]), np.arange(6000) >= 3000
    for part, pair, chosen in (
        (table, ("price", "load"), timed),
        (table, ("load", "délai"), timed & late),
        (table.select({"site": "Köln"}), ("price", "load"), timed & late & (known["site"] == "Köln")),
    ):
        check_pair(part.pair(*pair), Exact(*(known[name][chosen] for name in pair)))
    kept = {tuple(row) for cell in table.cells.values() for row in cell.kept.rows}
    assert kept and kept <= set(zip(*(known[name][late] for name in table.columns), strict=True))


def summarize_table_and_pair():
    table, pair = TableSummary(**SETTINGS), CopulaSummary(("price", "load"), epsilon=0.02)
    # The first rows are folded and the last are held, so that the files have both.
    for part in slice(5900), slice(5900, None):
        table, pair = (type(each).from_bytes(each.to_bytes()) for each in (table, pair))
        table.update({name: column[part] for name, column in rows().items()})
        pair.update(rows()["price"][part], rows()["load"][part])
    return {"table": table, "pair": pair}


if __name__ == "__main__":
    made = summarize_table_and_pair() | {"minutes": summarize_held_rows(), "widened": summarize_widened()}
    for name, summary in made.items():
        if not (path := FIXTURES / f"{name}-v{FORMAT_VERSION}.copula").exists():
            summary.save(path)
