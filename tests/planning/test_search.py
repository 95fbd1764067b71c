from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
)
from skdegrade.planning import assess_plan, assume, plan_test
from skdegrade.planning._allocation import whole_units

ALLOWED = {"stresses": {"celsius": np.arange(40, 70.1, 0.5)}, "times": range(17)}


def test_bond_b_gets_the_published_plan(bond):
    X = plan_test(bond, 88, p=0.01, **ALLOWED)
    shares = X.value_counts(normalize=True).sort_index()
    times, celsius = np.transpose(shares.index.tolist())
    assert times.tolist() == [0, 16, 16]
    assert celsius[1:] == pytest.approx([54.8, 70], abs=0.5)
    assert shares.tolist() == pytest.approx([0.20, 0.64, 0.16], abs=0.02)
    found = assess_plan(bond, X, 0.01)
    assert found["life"] * found["log_sd"] == pytest.approx(249, rel=0.01)
    assert X.attrs == found.to_dict() | {"n_units": 88, "cost": 1}


def test_exact_slopes_are_split_as_for_extrapolating_a_line(slopes):
    X = plan_test(slopes, 200, p=0.5, **ALLOWED)
    use, low, high = 1 / (np.array([25, 40, 70]) + 273.15)
    share = (use - high) / (2 * use - high - low)
    shares = X["celsius"].value_counts(normalize=True).to_dict()
    assert shares == pytest.approx({40: share, 70: 1 - share}, abs=0.006)


def test_a_compromise_has_a_middle_level_and_tells_its_cost(bond):
    best = plan_test(bond, 100, **ALLOWED)
    X = plan_test(bond, 100, middle_share=0.2, **ALLOWED)
    counts = X.loc[X["time"] > 0, "celsius"].value_counts().sort_index()
    low, middle, high = counts.index
    assert middle == pytest.approx((low + high) / 2, abs=1)
    assert counts[middle] == pytest.approx(20, abs=1)
    ratio = assess_plan(bond, X)["log_sd"] / assess_plan(bond, best)["log_sd"]
    assert 1 < X.attrs["cost"] == pytest.approx(ratio**2)


def test_the_fewest_units_reach_the_factor_and_one_less_does_not(bond):
    X = plan_test(bond, factor=1.7, **ALLOWED)
    fewer = plan_test(bond, len(X) - 1, **ALLOWED)
    assert assess_plan(bond, X)["factor"] <= 1.7 < assess_plan(bond, fewer)["factor"]


def test_the_chosen_times_are_the_best_of_all_pairs(stated, rows):
    life = stated({"gamma": 0.6, "unit_sd": 0.1, "sigma": 0.2}, path="power")
    times = [2, 3, 5, 8, 12, 16]
    X = plan_test(life, 20, stresses={"celsius": [50, 70]}, times=times, n_readings=2)
    celsius = X.groupby("unit")["celsius"].first().to_numpy()
    sds = {
        pair: assess_plan(life, rows(20, pair, celsius))["log_sd"]
        for pair in combinations(times, 2)
    }
    assert tuple(X["time"].unique()) == min(sds, key=sds.get)


def test_two_stresses_beat_the_corners_and_may_add_a_centre():
    laws = {"celsius": "arrhenius", "volts": "power"}
    model = make_pipeline(
        CumulativeBSplineExposure(laws=laws),
        BayesianGeneralPathRegressor(path="linear"),
    )
    life = FailureTimeEstimator(model, 5, environment={"celsius": 25, "volts": 5})
    cells = [*product([50, 90], [10, 20])] * 10
    corners = pd.DataFrame(cells, columns=list(laws)).assign(unit=range(40))
    corners = corners.merge(pd.DataFrame({"time": [8, 16]}), how="cross")
    values = {"alpha": 0.05, "unit_sd": 0.2, "sigma": 0.2}
    values |= {"law[celsius]": 0.5, "law[volts]": 2}
    life = assume(life, corners, values, at={"time": 1, "celsius": 50, "volts": 10})
    allowed = {"celsius": range(50, 91, 10), "volts": [10, 15, 20]}
    X = plan_test(life, 40, stresses=allowed, times=[8, 16])
    assert X.attrs["log_sd"] < 0.85 * assess_plan(life, corners)["log_sd"]
    X = plan_test(life, 40, stresses=allowed, times=[8, 16], middle_share=0.2)
    assert len(X.query("celsius == 70 and volts == 15")) == 2 * 8


@pytest.mark.slow
def test_batches_are_dealt_out_and_limit_the_precision(stated, slopes, rows):
    X = rows(6).assign(lot=lambda X: X["unit"] % 2)
    life = stated({"unit_sd": 0.3, "batch_sd": 0.2, "sigma": 1e-4}, X, batch="lot")
    allowed = {"stresses": {"celsius": [40, 55, 70]}, "times": [8, 16], "p": 0.5}
    X = plan_test(life, 24, n_batches=3, **allowed)
    assert X["lot"].value_counts().tolist() == [16] * 3
    assert X["celsius"].equals(plan_test(slopes, 24, **allowed)["celsius"])
    with pytest.raises(ValueError, match=r"Even 10,000 units .* factor of 1\.25"):
        plan_test(life, factor=1.2, n_batches=3, **allowed)


@given(st.lists(st.floats(0.001, 1), min_size=1, max_size=8), st.integers(1, 300))
def test_rounding_keeps_the_total_and_every_candidate(weights, n_units):
    counts = whole_units(np.array(weights) / sum(weights), n_units)
    assert counts.sum() == n_units
    assert counts.min() >= (n_units >= len(weights))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"n_units": None}, "either n_units"),
        ({"factor": 2}, "either n_units"),
        ({"n_units": None, "factor": 0.5}, "above 1"),
        ({"n_units": 1}, "cannot fix the life"),
        ({"stresses": None}, "levels that are allowed of 'celsius'"),
        ({"stresses": {"Celsius": [50]}}, "mean 'celsius'"),
        ({"stresses": {"celsius": [50]}}, "cannot fix the life.*'law'"),
        ({"stresses": {"celsius": [50, 70]}, "middle_share": 0.2}, "no level between"),
        ({"stresses": {"celsius": np.linspace(40, 70, 999)}}, "combinations"),
        ({"times": [-1, 5]}, "times must be ages"),
        ({"middle_share": 20}, "middle_share must"),
        ({"n_readings": 2}, "read once"),
    ],
)
def test_bad_input_is_explained(bond, changes, words):
    with pytest.raises(ValueError, match=words):
        plan_test(bond, **{"n_units": 50} | ALLOWED | changes)
