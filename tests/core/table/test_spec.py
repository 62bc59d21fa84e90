import pytest

from copulastream import (
    CopulaStreamWarning,
    IncompatibleSummaryError,
    InvalidInputError,
    LimitExceededError,
    TableSummary,
)
from copulastream.cells.spec import Spec
from copulastream.codec.table import decode_spec, encode_spec
from copulastream.v1 import summary_pb2

ABC = ("a", "b", "c")


def test_pairs_are_chosen_and_put_in_the_order_of_the_columns():
    assert Spec.of(ABC).pairs == (("a", "b"), ("b", "c"))
    assert Spec.of(ABC, pairs="all").pairs == (("a", "b"), ("a", "c"), ("b", "c"))
    assert Spec.of(ABC, pairs=[("c", "b"), ["a", "b"], ("b", "a")]) == Spec.of(ABC)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"columns": "ab"}, "list of names"),
        ({"columns": {"a", "b"}}, "list of names"),
        ({"columns": ["a"]}, "at least two"),
        ({"columns": ["a", "a"]}, "twice"),
        ({"columns": ["a", ""]}, "must be text"),
        ({"columns": ["a", 1]}, "must be text"),
        ({"columns": ["a", "\ud800"]}, "Unicode"),
        ({"pairs": "some"}, "'adjacent', 'all'"),
        ({"pairs": ("a", "b")}, "list of pairs"),
        ({"pairs": [("a", "B")]}, "did you mean 'b'"),
        ({"pairs": [("a", "a")]}, "two different"),
        ({"pairs": [("a", "b")]}, "no pair has the column 'c'"),
        ({"by": "window"}, "rename"),
        ({"time": "t"}, "go together"),
        ({"window": "1d"}, "go together"),
        ({"timezone": "New York"}, "IANA"),
        ({"keep_rows": -1}, "keep_rows"),
        ({"keep_rows": True}, "keep_rows"),
        ({"epsilon": 0.5}, "epsilon"),
    ],
)
def test_bad_settings_are_refused_with_their_cause(settings, cause):
    with pytest.raises(InvalidInputError, match=cause):
        Spec.of(**{"columns": ABC} | settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"columns": [f"c{i}" for i in range(129)]},
        {"columns": ["a", "b" * 257]},
        {"by": list("defghijkl")},
        {"keep_rows": 100_001},
    ],
)
def test_limits(settings):
    with pytest.raises(LimitExceededError):
        Spec.of(**{"columns": ABC} | settings)


def test_differences_are_named_and_the_time_column_is_not_one():
    daily = Spec.of(ABC, time="t", window="1d")
    assert daily == Spec.of(ABC, time="when", window="01d")
    assert daily.differences(Spec.of(ABC, time="when", window="1h", epsilon=0.02)) == [
        "window: '1d' against '1h'",
        "epsilon: 0.01 against 0.02",
    ]


def test_a_merge_loosens_accuracy_and_kept_rows_but_nothing_else():
    specs = [Spec.of(ABC, epsilon=0.05, keep_rows=9), Spec.of(ABC, tail_epsilon=None, keep_rows=5)]
    assert Spec.loosest(specs) == Spec.of(ABC, epsilon=0.05, tail_epsilon=None, keep_rows=5)
    with pytest.raises(IncompatibleSummaryError, match="differ in by"):
        Spec.loosest([*specs, Spec.of(ABC, by="site")])


def test_a_spec_survives_the_wire_and_needs_only_its_columns_there():
    spec = Spec.of(
        ABC, pairs="all", by=("p", "q"), time="t", window="3mo", timezone="Asia/Tokyo", keep_rows=7
    )
    decoded = decode_spec(encode_spec(spec))
    assert (decoded, decoded.time) == (spec, "t")
    assert decode_spec(summary_pb2.Spec(columns=ABC)) == Spec.of(ABC)


def test_a_frame_in_place_of_the_columns_gets_a_warning():
    frame = pytest.importorskip("pandas").DataFrame({"a": [1], "b": [2]})
    with pytest.warns(CopulaStreamWarning, match=r"add its rows with update"):
        assert TableSummary(frame).columns == ("a", "b")
