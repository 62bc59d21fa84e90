"""Derived tables and drift give the same answers at a server as here."""

import pytest

from copulastream import CopulaSummary, InvalidInputError, Question, TableSummary

TAU = [Question.of(CopulaSummary.kendall_tau)]


def found(table, by=()):
    return [(each.group, each.n, each.value.value, each.value.lower) for each in table.ask(TAU, by=by)]


@pytest.fixture
def both(client, tables):
    return [
        each.select({"origin": "LGA"}, since="2013-08-01")
        for each in (tables["flights"], client.table("flights"))
    ]


@pytest.mark.parametrize("by", ["month", "rolling:3mo", ("origin", "rolling:2mo")])
def test_groups(both, by):
    local, remote = both
    assert found(remote, by) == found(local, by)
    names = [by] if isinstance(by, str) else by
    assert {k: v.n for k, v in remote.groups(*names).items()} == {
        k: v.n for k, v in local.groups(*names).items()
    }


def test_coarsened(both):
    local, remote = (each.coarsened("3mo") for each in both)
    assert remote.spec == local.spec == remote.fetch().spec
    assert remote.windows == local.windows == ("2013-07-01", "2013-10-01")
    for ours, theirs in zip(found(local, "window"), found(remote, "window"), strict=True):
        assert ours[:2] == theirs[:2] and ours[2] == pytest.approx(theirs[2], abs=0.002)
    assert remote.coverage.windows == 2 and remote.coverage.since.month == 8
    assert remote.select(since="2013-10-01").n == local.select(since="2013-10-01").n


def test_decayed(both):
    local, remote = (each.decayed("1mo") for each in both)
    assert found(remote) == found(local) != found(both[0])
    assert (remote.pair().n, remote.pair().skipped) == (local.pair().n, local.pair().skipped)
    assert remote.pair().kendall_tau().coverage.rows == local.n
    assert found(remote.fetch()) == found(local)
    assert remote.pair().fetch().kendall_tau().value == pytest.approx(local.pair().kendall_tau().value)
    assert found(remote.groups("origin")["LGA"]) == found(local)
    for each in (local, remote):
        with pytest.raises(InvalidInputError, match="equal weight"):
            each.score([[1, 2]])


@pytest.mark.slow
def test_drift_wherever_the_two_sides_are(client, tables):
    def sides(table):
        return table.select({"origin": "LGA"}, since="2013-12-01"), table.select(
            {"origin": "LGA"}, until="2013-12-01"
        )

    (now, before), (remote_now, remote_before) = sides(tables["flights"]), sides(client.table("flights"))
    expected = now.drift(before, by="origin")
    assert {each.periods for each in expected.changes} == {11}
    for ours, theirs in ((remote_now, remote_before), (remote_now, before), (now, remote_before)):
        drift = ours.drift(theirs, by="origin")
        assert [(each.text, each.p_value) for each in drift.changes] == [
            (each.text, each.p_value) for each in expected.changes
        ]
    drift = remote_now.drift(remote_before)
    assert drift.coverage.rows == now.n and drift.changes[0].before.coverage is None
    (each,) = remote_now.ask([Question.of(TableSummary.drift, client.table("flights"))], by="origin")
    assert each.value.baseline_rows == now.n + before.n
