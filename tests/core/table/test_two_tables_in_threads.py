"""A question that reads two tables must not hold the lock of one while it waits for the other's."""

import threading

import numpy as np
import pytest

from copulastream import Question, TableSummary
from copulastream.table import verbs


def in_a_batch(now, before):
    now.ask([Question.of(TableSummary.kendall_tau), Question.of(TableSummary.drift, before)])


@pytest.mark.parametrize("drift", [TableSummary.drift, in_a_batch])
def test_two_tables_can_be_each_others_baseline_at_once(monkeypatch, drift):
    one, other = TableSummary(), TableSummary()
    for seed, table in enumerate((one, other)):
        table.update(dict(zip("xy", np.random.default_rng(seed).normal(size=(2, 50)), strict=True)))
    both_inside, find_drift, found = threading.Barrier(2), verbs.find_drift, []

    def in_step(*arguments, **options):
        both_inside.wait()
        found.append(find_drift(*arguments, **options).n)

    monkeypatch.setattr(verbs, "find_drift", in_step)
    threads = [
        threading.Thread(target=drift, args=(now, before), daemon=True)
        for now, before in ((one, other), (other, one))
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(60)
    assert found == [50, 50]
