import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skdegrade._tables import (
    as_frame,
    check_count,
    check_keys,
    holds_numbers,
    read_clock,
    to_numbers,
    unit_keys,
    warn_of_sentinels,
)
from skdegrade.exceptions import DataWarning


@pytest.mark.parametrize(
    ("table", "error", "message"),
    [
        (sparse.eye(2), TypeError, "sparse"),
        (pd.DataFrame({"a": pd.arrays.SparseArray([1])}), TypeError, "sparse"),
        (np.ones((2, 2), complex), ValueError, "Complex"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), ValueError, "named 'a'"),
        ({"a": [1], "b": [1, 2]}, ValueError, "one length"),
        ([1, 2], ValueError, "2-D"),
        ("log.csv", TypeError, "must be a table"),
    ],
)
def test_as_frame_refuses(table, error, message):
    with pytest.raises(error, match=message):
        as_frame(table, name="X")


@pytest.mark.parametrize(
    "values",
    [
        [" 1.5", "-2e3", "N/A"],
        ["1,5", "\N{MINUS SIGN}2000", ""],
        ["1,500", "-2000,0", None],
        [Decimal("1.5"), -2000, pd.NA],
        pd.array([1.5, -2000, None], dtype="Float32"),
        pd.array([1.5, -2000, None], dtype="double[pyarrow]"),
        pd.Categorical([1.5, -2000, None]),
        pl.Series([1.5, -2000.0, None]),
    ],
)
def test_to_numbers(values):
    assert_array_equal(
        to_numbers(values, name="y", allow_missing=True), [1.5, -2000, np.nan]
    )
    with pytest.raises(ValueError, match=r"y has 1 missing.*position 2 \(unit 'c'\)"):
        to_numbers(values, name="y", units=list("abc"))


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_numbers_survive_being_text(numbers):
    assert_array_equal(to_numbers([repr(x) for x in numbers], name="y"), numbers)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,234", "12"], "'1,234'.*decimal=','"),
        (["1,5", "2.5"], "ambiguous"),
        (["1,23.5"], "not a number"),
        (["10\N{SUPERSCRIPT TWO}"], "not a number"),
        (["1,234.5", "1.234,5"], "ambiguous"),
        (["1", "-inf"], "must be finite"),
        (pd.to_datetime(["2024-01-01"]), "dates"),
    ],
)
def test_to_numbers_refuses(values, message):
    with pytest.raises(ValueError, match=message):
        to_numbers(values, name="y")


def test_which_columns_hold_numbers():
    assert holds_numbers(["1", "2", "oops", "n/a", "n/a"])
    assert holds_numbers(["45 %", "50 %"])
    assert not holds_numbers(["ok", "ok", "3"])
    assert not holds_numbers(["2024-01-01"])


def test_a_sentinel_must_stand_apart():
    warn_of_sentinels(np.arange(1000), name="y")
    with pytest.warns(DataWarning, match="y has -999.9 in 1 row"):
        warn_of_sentinels(np.float32([1, np.nan, -999.9, 3]), name="y")


def test_unit_keys():
    assert set(unit_keys([101, 101.0, "101", " 101 ", "101.0"], name="u")) == {"101"}
    assert unit_keys(["007"], name="u") == unit_keys([7], name="u")
    assert len(set(unit_keys(["1.1", "1.10", 2**60, 2**60 + 1], name="u"))) == 4


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        (["a1", "A1"], "both 'a1' and 'A1'"),
        (["07", 7], "both '07' and 7"),
        ([1, np.nan], "1 missing"),
        (["a", " "], "1 missing"),
        ([np.inf], "not an id"),
    ],
)
def test_unit_keys_refuse(ids, message):
    with pytest.raises(ValueError, match=message):
        unit_keys(ids, name="u")


@pytest.mark.parametrize(
    ("values", "expected", "is_date"),
    [
        (["1,5"], 1.5, False),
        (3, 3, False),
        (dt.timedelta(hours=36), 1.5, False),
        (dt.date(1970, 1, 3), 2, True),
        (np.datetime64("1969-12-31T12"), -0.5, True),
        (["1970/01/03"], 2, True),
        (["1970.1.3", "3 Jan 1970", "03-JAN-1970", "Sat, January 3rd, 1970"], 2, True),
        (["24.01.1970", "01.02.1970"], [23, 31], True),
        (["1/24/1970 6:00 PM", "1/2/1970 12:00 AM"], [23.75, 1], True),
        (["02.02.1970 12:00", "1970-02-02 12:00:00"], 32.5, True),
        (["2 Jan 1970 06:00 +06:00"], 1, True),
        (["1970-01-02T06:00+06:00", "1970-01-02T00:00Z"], 1, True),
        (pd.Timestamp("1970-01-02 01:00", tz="Europe/Berlin"), 1, True),
    ],
)
def test_read_clock(values, expected, is_date):
    times, found = read_clock(values, name="time")
    assert_allclose(times, expected)
    assert found.startswith("dates") is is_date


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["05/03/2024", "06/03/2024"], "never guessed"),
        (["25/03/2024", "03/25/2024"], "never guessed"),
        (["25/03/24"], "never guessed"),
        (["05-Mar-24"], "never guessed"),
        (["30 Feb 2024"], "'30 Feb 2024'"),
        (["5 Mar 2024 13:00 pm"], "never guessed"),
        (["2024-25-03"], "could not be read as dates"),
        (["2024-01-01", "5"], "mixes dates"),
        (["2024-01-01 10:00", "2024-01-01 11:00Z"], "mixes dates"),
        (["2024-01-01", "n/a"], "1 missing"),
        (pd.to_datetime(["2024-01-01", None]), "1 missing"),
    ],
)
def test_read_clock_refuses(values, message):
    with pytest.raises(ValueError, match=message):
        read_clock(values, name="time")


@given(
    st.lists(
        st.dates(dt.date(1900, 1, 1), dt.date(2200, 1, 1)), min_size=1, max_size=3
    ),
    st.sampled_from(["%d.%m.%Y", "%m/%d/%Y", "%d-%m-%Y", "%d %b %Y", "%B %d, %Y"]),
)
def test_written_dates_are_read_rightly_or_refused(dates, form):
    texts = [date.strftime(form) for date in dates]
    is_settled = "%m" not in form or any(date.day > 12 for date in dates)
    if is_settled or all(date.day == date.month for date in dates):
        expected = [(date - dt.date(1970, 1, 1)).days for date in dates]
        assert_array_equal(read_clock(texts, name="time")[0], expected)
    else:
        with pytest.raises(ValueError, match="never guessed"):
            read_clock(texts, name="time")


def test_keys_and_counts():
    with pytest.raises(ValueError, match="Did you mean 'convex'"):
        check_keys("convx", ["convex", "increasing"], name="shapes")
    assert check_count(np.int8(3), name="n", low=3, high=3) == 3
    with pytest.raises(ValueError, match="n must be from 1 to 1,000, got 0"):
        check_count(0, name="n", low=1, high=1000)
    for value in (2.0, True, "2"):
        with pytest.raises(TypeError, match="must be an integer"):
            check_count(value, name="n", low=1, high=3)


@pytest.mark.parametrize(
    ("texts", "numbers"),
    [
        (["1,000.5", "1,200", "7.25", "1.200"], [1000.5, 1200, 7.25, 1.2]),
        (["1.000,5", "1.200", "7,25", "1,200"], [1000.5, 1200, 7.25, 1.2]),
        (["-1,000,000", "2,500"], [-1e6, 2500]),
        (["1 000,5", "12\N{NARROW NO-BREAK SPACE}000"], [1000.5, 12000]),
        (["1'000.5", "1.000"], [1000.5, 1]),
        (["\uff11\uff0c\uff10\uff10\uff10\uff0e\uff15", "\uff0d\uff12"], [1000.5, -2]),
    ],
)
def test_numbers_with_one_reading_are_read(texts, numbers):
    assert to_numbers(texts, name="y").tolist() == numbers
    assert read_clock(texts, name="time")[0].tolist() == numbers
