"""Columns and weights in the forms that callers have them."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from copulastream import CopulaStreamWarning, InvalidInputError, LimitExceededError
from copulastream.inputs import as_floats, as_weights
from tests.support.streams import gaussian, summarize

GAPPED = [1, None, 3]


@pytest.mark.parametrize(
    "column",
    [
        GAPPED,
        (1.0, float("nan"), Decimal(3)),
        np.array([1, np.nan, 3], dtype=">f4"),
        np.ma.masked_equal([1, 2, 3], 2),
        pd.Series(GAPPED),
        pd.Series([1, pd.NA, 3]),
        *(pd.Series(GAPPED, dtype=kind) for kind in ("Int64", "Float64", "int32[pyarrow]", "category")),
        pd.array(GAPPED, dtype="UInt8"),
        pl.Series(GAPPED),
        pa.array(GAPPED),
        pa.array(GAPPED).dictionary_encode(),
        pa.array(GAPPED, pa.decimal128(5, 2)),
        pa.chunked_array([[1.0], [None, 3.0]]),
    ],
    ids=lambda column: f"{type(column).__name__}-{getattr(column, 'dtype', '')}",
)
def test_every_form_of_a_column_reads_alike(column):
    floats = as_floats(column, "a")
    assert floats.dtype == np.float64
    np.testing.assert_array_equal(floats, [1, np.nan, 3])


@pytest.mark.parametrize(
    "column",
    [
        np.array([2**53 + 1]),
        np.array([2**63], dtype=np.uint64),
        [-(2**70)],
        [0.5, 2**53 + 1],
        pd.Series([2**53 + 1, None], dtype="Int64"),
        pl.Series([2**53 + 1, None]),
    ],
)
def test_integers_past_float64_warn_in_every_form(column):
    with pytest.warns(CopulaStreamWarning, match="'a' has integers beyond"):
        as_floats(column, "a")


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([1, "2"], "row 1 has '2'"),
        (pd.Series(["1.5"]), "row 0 has '1.5'"),
        (pa.array(["1"]), "not string"),
        (np.array(["2013-01-01"], dtype="datetime64[D]"), "datetime64"),
        ([1j], "complex"),
        (np.zeros((2, 2)), "shape"),
        ([[1], [2, 3]], "flat"),
        ({"a": 1}, "must hold numbers"),
    ],
)
def test_what_is_not_a_column_of_numbers_is_refused(column, message):
    with pytest.raises(InvalidInputError, match=message):
        as_floats(column, "a")


def test_strided_unaligned_and_read_only_arrays_give_the_same_summary():
    x, y = gaussian(np.random.default_rng(0), 140_000)
    unaligned = np.frombuffer(b"\0" + y.tobytes(), offset=1)
    assert summarize(np.stack([x, x], axis=1)[:, 0], unaligned).to_bytes() == summarize(x, y).to_bytes()


def test_weights_are_whole_counts():
    assert as_weights([2.0, 0], 2).tolist() == [2, 0]
    assert as_weights(3, 2).tolist() == [3, 3]
    for weights, message in (
        ([1, 0.5], "row 1 has 0.5"),
        ([-1, 1], "row 0"),
        ([1, None], "missing"),
        ([1], "1 weights"),
    ):
        with pytest.raises(InvalidInputError, match=message):
            as_weights(weights, 2)
    for weights in [2**62, 2**62], [2**80, 1], [np.inf, 1]:
        with pytest.raises(LimitExceededError):
            as_weights(weights, 2)
