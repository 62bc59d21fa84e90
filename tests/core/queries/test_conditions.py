import math

import pytest

from copulastream import InvalidInputError, LimitExceededError
from copulastream.queries.conditions import Clause, Condition


@pytest.mark.parametrize(
    ("text", "clauses", "either"),
    [
        ("x>1", [("x", ">", 1)], False),
        ("  a.b <= -1.5e3 AND größe == .5 ", [("a.b", "<=", -1500), ("größe", "==", 0.5)], False),
        ("x >= q( 0.9 ) or y < -inf", [("x", ">=", 0.9, True), ("y", "<", -math.inf)], True),
        ("`a > 1 and ``b``` < q(0)", [("a > 1 and `b`", "<", 0, True)], False),
        ("and > 1 and order < 2", [("and", ">", 1), ("order", "<", 2)], False),
    ],
)
def test_text_is_parsed_and_printed_back(text, clauses, either):
    condition = Condition.of(text)
    assert condition == Condition(tuple(Clause(*clause) for clause in clauses), either)
    assert Condition.of(str(condition)) == condition


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "expected a column name"),
        ("x = 1", "expected one of < <= > >= == != at '= 1'"),
        ("x ~ 1", "expected one of"),
        ("x > y", r"expected a number or q\(LEVEL\) at 'y'"),
        ("origin == JFK", "choose labels with select or --where"),
        ("x > nan", "expected a number"),
        ("x > 1,5", "expected 'and' or 'or' at ',5'"),
        ("x > 1.2.3", "expected a number"),
        ("x > 1 and", "at its end"),
        ("1 < 2", "odd names go in backticks"),
        ("1 < x < 2 or y > 0", "mixes"),
        ("x > q(90)", r"q\(90\) must be from 0 to 1"),
        ("x > 1 and y > 1 or x < 0", "mixes 'and' with 'or'"),
        ("x > 1 or y > 1 or x < 0", "exactly two clauses"),
        ("print(1) > 0", "expected one of"),
        (True, "is text such as"),
    ],
)
def test_a_mistake_is_named(text, cause):
    with pytest.raises(InvalidInputError, match=cause):
        Condition.of(text)


@pytest.mark.parametrize(
    "text", [" and ".join(["x > 1"] * 65), "x > " + "1" * 20_000], ids=["clauses", "length"]
)
def test_long_conditions_are_refused(text):
    with pytest.raises(LimitExceededError, match="at most"):
        Condition.of(text)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("1 < x <= 5", "x > 1 and x <= 5"),
        ("q(0.9)>=`a b`>-inf and y!=0", "`a b` <= q(0.9) and `a b` > -inf and y != 0"),
        ("5 <= x or 0 != y", "x >= 5 or y != 0"),
        ("inf <= 3", "inf <= 3"),
        ("inf > x", "x < inf"),
    ],
)
def test_a_threshold_may_come_first_and_make_a_range(text, meaning):
    assert str(Condition.of(text)) == meaning


def test_many_exclusions_are_refused():
    assert len(Condition.of(" and ".join(f"x != {each}" for each in range(4))).clauses) == 4
    with pytest.raises(LimitExceededError, match="at most 4"):
        Condition.of(" and ".join(f"x != {each}" for each in range(5)))
