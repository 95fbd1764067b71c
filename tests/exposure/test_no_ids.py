"""Destructive tests: rows with no ids, and baselines with no stress."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from skdegrade import CumulativeBSplineExposure as Exposure
from skdegrade.exceptions import DataWarning
from skdegrade.exposure import ForecastSplit, training_history, unit_logs

BONDS = pd.DataFrame(
    {"time": [0.0, 0, 5, 5, 9, 9], "celsius": [np.nan, np.nan, 50, 70, 50, 60]}
)
EFFECTS = pytest.mark.parametrize("laws", [None, {"celsius": "arrhenius"}])


@EFFECTS
def test_no_ids_is_an_id_for_each_row(laws):
    expected = Exposure(laws=laws).fit_transform(BONDS.assign(unit=list("abcdef")))
    exposure = Exposure(unit=None, laws=laws)
    table = exposure.fit_transform(BONDS)
    assert_frame_equal(table, expected.drop(columns="unit"))
    assert list(exposure.get_feature_names_out()) == list(table)
    assert_frame_equal(exposure.transform(BONDS[:1]), table[:1])


def test_no_ids_in_an_array_and_beside_a_site():
    exposure = Exposure(unit=None, n_basis=2, degree=1)
    assert_allclose(exposure.fit_transform(BONDS.to_numpy()).iloc[-1], [9, 4.5, 4.5])
    assert exposure.covariates_ == ["x1"]
    exposure.set_params(history={"time": [5, 10], "celsius": [50, 70]}, batch="lot")
    table = exposure.fit_transform(BONDS[["time"]].assign(lot=[1, 2] * 3))
    assert table.iloc[-1].tolist() == [9, 2, 5, 4]


def test_ids_left_in_the_table_warn():
    with pytest.warns(DataWarning, match="set unit='unit' or drop it"):
        Exposure(unit=None).fit(BONDS.assign(unit=range(6)))


@EFFECTS
@pytest.mark.parametrize("unit", [None, "id"])
@pytest.mark.parametrize("value", [-999, 23])
def test_a_stress_at_age_0_has_no_say(laws, unit, value):
    table = BONDS.assign(id=list("aaabab")) if unit else BONDS.copy()
    exposure = Exposure(unit=unit, laws=laws)
    expected = exposure.fit_transform(table)
    assert exposure.quantiles_["celsius"][[0, -1]].tolist() == [50, 70]
    table.loc[0, "celsius"] = value
    assert_frame_equal(exposure.fit_transform(table), expected)


def test_a_later_row_still_needs_its_stress():
    with pytest.raises(ValueError, match=r"2 missing.*at time 1"):
        Exposure(unit=None).fit(BONDS.assign(time=BONDS["time"] + 1))
    with pytest.raises(ValueError, match="Add later readings"):
        Exposure(unit=None, covariates=["celsius"]).fit(BONDS[:2])


def test_each_row_has_a_log():
    exposure = Exposure(unit=None).fit(BONDS)
    logs = unit_logs(exposure, BONDS)
    assert [log.values.item() for log in logs] == [50, 50, 50, 70, 50, 60]
    assert [log.ends.item() for log in logs] == BONDS["time"].tolist()
    assert training_history(exposure, BONDS)["unit"].nunique() == 6


def test_a_forecast_split_holds_out_the_last_times():
    ((train, test),) = ForecastSplit(unit=None).split(BONDS)
    assert_array_equal(train, [0, 1, 2, 3])
    assert_array_equal(test, [4, 5])
    with pytest.raises(ValueError, match="unit=None"):
        next(ForecastSplit().split(BONDS))


@pytest.mark.parametrize(
    "name", ["adhesive_bond_b", "seal_strength", "vaccine_potency"]
)
def test_real_destructive_tests(real_data, name):
    X = pd.read_csv(real_data / f"{name}.csv")[["time", "celsius"]]
    exposure = Exposure(unit=None, laws={"celsius": "arrhenius"})
    table = exposure.fit_transform(X)
    assert_allclose(table["celsius_arrhenius(0)"], X["time"])
    blank = X.assign(celsius=X["celsius"].where(X["time"] > 0))
    assert_frame_equal(exposure.fit_transform(blank), table)
