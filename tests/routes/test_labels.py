"""Labels that are one, and the cells that version 0.1 stored under its sources' spellings."""

from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pytest

from copulastream import TableSummary
from copulastream.cells.spec import Spec
from copulastream.cells.stream import batches
from copulastream_wire.rows import counted, split_rows

MOMENT = datetime(2013, 1, 31, 10, 30, tzinfo=UTC)
BY = ("site", "price", "at")
ROWS = pa.table(
    {
        "x": [1, 2],
        "y": [3, 4],
        "site": ["JFK ", "Zu\u0308rich"],
        "price": pa.array([Decimal("1.5"), Decimal(7)], pa.decimal128(5, 2)),
        "at": pa.array([MOMENT] * 2, pa.timestamp("ms", "Asia/Tokyo")),
    }
)
RELEASED = Path(__file__).parent.parent / "fixtures" / "untidy-labels-v1.copula"
"""Version 0.1's summary of ROWS."""
STORED = [
    ("JFK ", "1.50", "2013-01-31 19:30:00.000+0900"),
    ("Zu\u0308rich", "7.00", "2013-01-31 19:30:00.000+0900"),
]


def counts(table, *by):
    return {name: part.n for name, part in table.groups(*by).items()}


def summary_of(*columns):
    table = TableSummary(by="g")
    for column in columns:
        table.update({"x": [1] * len(column), "y": [2] * len(column), "g": column})
    return table


def test_stored_cells_keep_their_labels_and_new_rows_join_them():
    table = TableSummary.load(RELEASED)
    table.update(ROWS)
    table.update(ROWS.to_reader())
    assert [key.labels for key in table.cells] == STORED
    assert counts(table, *BY) == dict.fromkeys(STORED, 3)
    assert table.select({"price": Decimal("1.50"), "site": "JFK", "at": MOMENT}).n == 3


def test_a_summary_that_never_saw_the_stored_cells_still_joins_their_groups():
    (fresh := TableSummary(by=BY)).update(ROWS)
    merged = TableSummary.merge([fresh, TableSummary.load(RELEASED)])
    assert counts(merged, "site", "at") == {(site, at): 2 for site, _, at in STORED}
    assert merged.select({"site": "JFK "}).n == merged.select({"site": "JFK"}).n == 2


def test_a_moment_or_a_decimal_is_one_group_whatever_its_unit_zone_or_scale():
    zones = (("s", "UTC"), ("ms", "Asia/Tokyo"), ("ns", "America/New_York"))
    moments = [pa.array([MOMENT], pa.timestamp(unit, zone)) for unit, zone in zones]
    assert len(summary_of(*moments).cells) == 1
    assert list(counts(summary_of(*moments, ["2013-01-31T11:30+01:00"]), "g").values()) == [4]
    for number in (7, 1.5, 0, -0.25, 1e-7, 1e15):
        decimals = [pa.array([Decimal(str(number))], pa.decimal128(38, scale)) for scale in (7, 20)]
        assert list(counts(summary_of([number], *decimals), "g").values()) == [3]


@pytest.mark.parametrize(
    ("labels", "groups"),
    [
        (["New York", "New\u00a0York", "New York\u200b", "\ufeffNew York\0", "\x1b[32mNew York\x1b[0m"], 1),
        (["2013-01-31", "2013-01-31 00:00:00.000"], 1),
        (["3.1", "3.10"], 2),
        (["jfk", "JFK"], 2),
        (["2013-01-31 10:30:00", "2013-01-31 10:30:00Z", "2013-01-31 10:30:00.5Z"], 3),
    ],
)
def test_only_labels_that_print_alike_or_name_one_moment_are_one_group(labels, groups):
    found = counts(summary_of(labels), "g")
    assert (len(found), sum(found.values())) == (groups, len(labels))


def test_what_a_job_s_checksum_covers_is_as_version_0_1_sent_it():
    def sent(rows):
        [batch] = batches(spec := Spec.of(by=BY), rows)
        [(_, pieces)] = split_rows(batch, spec)
        return b"".join(counted(pieces))

    spelled = dict(zip(BY, map(list, zip(*STORED, strict=True)), strict=True))
    assert sent(ROWS) == sent({"x": [1, 2], "y": [3, 4]} | spelled)
    assert all(label.encode() in sent(ROWS) for labels in STORED for label in labels)


def test_a_decimal_selects_both_its_released_spelling_and_the_tidy_one():
    """Stored labels have no types, so 1.50 and 1.5 stay two groups, as the versions 3.10 and 3.1 must."""
    (fresh := TableSummary(by=BY)).update(ROWS)
    merged = TableSummary.merge([fresh, TableSummary.load(RELEASED)])
    assert merged.select({"price": Decimal("1.50")}).n == merged.select({"price": ["1.5", "1.50"]}).n == 2
