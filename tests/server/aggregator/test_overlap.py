import itertools
import random

import pytest

from copulastream_server.aggregator.overlap import Contribution, settle
from copulastream_server.lineage import Lineage


def offer(sender, rows, **coverage):
    return Contribution(sender, rows, Lineage(coverage))


@pytest.mark.parametrize(
    ("contributions", "counted", "left_out"),
    [
        ([offer("A", 5, a=1), offer("B", 7, b=1)], "AB", ""),
        ([offer("A", 5, a=1), offer("B", 9, a=1, b=1)], "B", ""),
        ([offer("A", 5, a=1), offer("B", 5, a=1)], "A", ""),
        # A newer upload may be the smaller one, or empty.
        ([offer("A", 9, a=1), offer("B", 0, a=2)], "B", ""),
        ([offer("A", 6, a=2), offer("B", 9, a=1, b=1)], "B", "A"),
        ([offer("A", 8, a=1, b=1), offer("B", 9, b=1, c=1)], "B", "A"),
        # C is covered by A, but A is left out, so C counts for itself.
        ([offer("A", 8, a=1, b=1, d=1), offer("B", 9, b=1, c=1), offer("C", 3, a=1)], "BC", "A"),
        # B overlaps both of the others, and together they hold all of it.
        ([offer("A", 9, a=1, b=1), offer("B", 5, b=1, c=1), offer("C", 8, c=1, d=1)], "AC", ""),
        ([offer("A", 0), offer("B", 1, b=1)], "B", ""),
    ],
)
def test_the_rules_hold_in_any_order(contributions, counted, left_out):
    for order in itertools.permutations(contributions):
        settlement = settle(order, "here")
        assert "".join(each.sender for each in settlement.counted) == counted
        omissions = settlement.lineage.omissions
        assert [sentence.split(",")[0] for sentence in omissions] == [
            f"here leaves out rows of {sender}" for sender in left_out
        ]


def test_a_report_names_both_senders_what_they_share_and_the_way_out():
    (report,) = settle([offer("old", 8, a=1, w=1), offer("new", 9, w=2, b=1)], "here").lineage.omissions
    assert "old, which shares w with new" in report and "drop it" in report


def test_paths_and_omissions_are_handed_on():
    below = Contribution("site", 1, Lineage({"a": 1}, frozenset({"s", "t"}), ("Something is missing.",)))
    lineage = settle([below, offer("B", 1, b=2)], "here").lineage
    assert lineage == Lineage({"a": 1, "b": 2}, frozenset({"s", "t"}), ("Something is missing.",))


def test_random_overlaps_count_no_source_twice_and_report_all_that_is_missing():
    rng = random.Random(0)
    outcomes = set()
    for _ in range(3000):
        coverages = [
            {source: rng.randint(1, 3) for source in rng.sample("abcdef", rng.randint(0, 4))}
            for _ in range(rng.randint(1, 6))
        ]
        offers = [offer(f"S{i}", sum(each.values()), **each) for i, each in enumerate(coverages)]
        settlement = settle(offers, "here")
        sources = [source for each in settlement.counted for source in each.lineage.coverage]
        assert len(sources) == len(set(sources)), offers
        newest = {
            source: max(each.get(source, 0) for each in coverages) for source in set().union(*coverages)
        }
        complete = not settlement.lineage.omissions
        assert complete == (settlement.rows == sum(newest.values())), offers
        for each in offers:
            assert not each.lineage.coverage or not set(sources).isdisjoint(each.lineage.coverage), offers
        assert settle(rng.sample(offers, len(offers)), "here") == settlement, offers
        outcomes.add(complete)
    assert outcomes == {True, False}
