import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from skdegrade import CumulativeBSplineExposure
from skdegrade._tables import persistence
from skdegrade._tables.persistence import from_plain, to_plain

DAYS = pd.date_range("2024-03-30", periods=3)
FRAME = pd.DataFrame(
    {
        "float": [1.0, np.nan, 3],
        "text": ["a", None, "a"],
        "objects": pd.Series(["a", "b", "c"], dtype=object),
        "mixed": [pd.NA, DAYS[0], 1],
        "string": pd.array(["a", None, "b"], dtype="string"),
        "nullable": pd.array([2**60 + 1, None, 3], dtype="Int64"),
        "flag": pd.array([True, None, False], dtype="boolean"),
        "arrow": pd.array([1, None, 3], dtype="int32[pyarrow]"),
        "category": pd.Categorical(["b", None, "a"], ["b", "a"], ordered=True),
        "bins": pd.cut([1, 2, 3], 2),
        "date": DAYS,
        "zoned": DAYS.tz_localize("Europe/Berlin"),
        "utc": DAYS.tz_localize("UTC"),
        "duration": DAYS - DAYS[0],
        "period": DAYS.to_period("M"),
    }
)


def round_trip(value):
    saved = pickle.dumps(to_plain(value))
    assert b"pandas" not in saved
    return from_plain(pickle.loads(saved))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME[:0],
        FRAME[[]],
        FRAME.set_index(["text", "zoned"]),
        FRAME.set_axis(DAYS),
        FRAME.set_axis([7, 7, 7]),
        pd.DataFrame(np.eye(2)),
    ],
)
def test_frames_come_back_equal(frame):
    pd.testing.assert_frame_equal(round_trip({"a": [(frame,)]})["a"][0][0], frame)


def test_other_values_come_back_equal():
    pd.testing.assert_series_equal(round_trip(FRAME["category"]), FRAME["category"])
    scalars = [FRAME["zoned"][2], FRAME["duration"][1], None, (1, "a")]
    assert round_trip(scalars) == scalars
    table = pl.DataFrame({"a": [1, None], "b": ["x", "y"]})
    assert round_trip(table).equals(table)


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(persistence, "FORMAT", persistence.FORMAT + 1)
        saved = pickle.dumps(CumulativeBSplineExposure())
    with pytest.raises(ValueError, match="Upgrade skdegrade"):
        pickle.loads(saved)


def test_an_older_format_is_migrated(monkeypatch):
    saved, old = pickle.dumps(CumulativeBSplineExposure(n_basis=7)), persistence.FORMAT

    def migrate(name, attributes):
        return attributes | {"n_basis": {name: attributes["n_basis"]}}

    monkeypatch.setattr(persistence, "FORMAT", old + 1)
    monkeypatch.setitem(persistence.MIGRATIONS, old, migrate)
    assert pickle.loads(saved).n_basis == {"CumulativeBSplineExposure": 7}
