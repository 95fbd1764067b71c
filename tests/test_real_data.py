"""Published estimates and maximum likelihood references, at default settings."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import accuracy, coating, laboratory
from skdegrade import AutoPathRegressor, CumulativeBSplineExposure, FailureTimeEstimator
from skdegrade.datasets import fetch_nist_coating
from skdegrade.exceptions import ModelWarning
from skdegrade.inspection import effect_curves, stress_laws
from tests.regression.simulate import assert_converged

IN_EVERY_RUN = ("laser, gamma", "relaxation, wiener", "Bond B", "Bond B, exact rows")


def test_coating_agrees_with_the_paper(real_data):
    data = fetch_nist_coating(real_data / "nist_coating")
    model = accuracy.pipeline(
        CumulativeBSplineExposure(data.history), shapes=accuracy.COATING_SHAPES
    )
    with pytest.warns(ModelWarning, match="autocorrelation='ar1'"):
        model.fit(data.data, data.target)
    assert_converged(model[-1])
    estimate = model[-1].summary()["estimate"]
    assert 1.108 < estimate["gamma[damage]"] < 1.226
    assert 0.073 < estimate["unit_sd[damage]"] < 0.129
    spans = {
        name: np.ptp(effect_curves(model, name)["estimate"])
        for name in accuracy.COATING_SHAPES
    }
    assert max(spans, key=spans.get) == "UV"


@pytest.mark.parametrize("name", accuracy.STUDIES)
def test_lives_agree_with_maximum_likelihood(real_data, name):
    life = accuracy.fit_study(real_data, name)
    reference = np.array(accuracy.STUDIES[name][-1])
    assert_converged(life.estimator_[-1])
    table = life.life_quantile([0.1, 0.5])
    assert ((table["lower"] < reference) & (reference < table["upper"])).all()
    tolerance = 0.15 if name == "Device-B" else 0.07
    np.testing.assert_allclose(table["estimate"], reference, rtol=tolerance)
    if name == "Device-B":
        assert stress_laws(life)["estimate"].item() == pytest.approx(0.667, abs=0.03)


@pytest.mark.filterwarnings("ignore:The residuals")  # a straight line is a rough path
def test_three_battery_characteristics_fit_together(real_data):
    table = pd.read_csv(real_data / "nasa_battery.csv")
    regressor = accuracy.fit_battery(table).estimator_[-1]
    assert_converged(regressor)
    assert regressor.structure_["signs"] == [-1, 1, 1]
    found = regressor.posterior_
    starts = np.median(
        found["initial"][:, :, None] + found["unit_initial_effect"], (0, 1)
    )
    first = table.groupby("unit")["capacity_ah"].first()[regressor.units_]
    np.testing.assert_allclose(starts[:, 0], first, atol=0.08)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name not in IN_EVERY_RUN))
        for name in laboratory.STUDIES
    ],
)
def test_processes_and_laboratory_tests_hold_their_references(real_data, name):
    table = laboratory.compare(real_data, name)
    assert table["reference"].between(table["lower"], table["upper"]).all(), table
    lives = table.filter(like="life", axis=0)
    np.testing.assert_allclose(lives["estimate"], lives["reference"], rtol=0.1)
    if name == "Bond B, exact rows":
        assert table.loc["thermal index", "estimate"] == pytest.approx(25.6, abs=3)


def test_the_vaccines_later_assays_are_foretold(real_data):
    found = laboratory.vaccine(real_data).iloc[0]
    assert found["lower"] < 1.117 < found["upper"]
    assert found["RMSE"] <= 0.14


@pytest.mark.slow
def test_held_out_coating_groups(real_data):
    result = coating.holdout(real_data, ("AR(1) noise and batches",)).iloc[0]
    assert result["RMSE"] <= 0.026
    assert result["coverage"] >= 0.93
    assert result["width"] <= 0.12


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
def test_the_search_adds_little_to_the_shelf_life_of_straight_lines(real_data):
    table, lives = pd.read_csv(real_data / "tablet_potency.csv"), []
    for candidates in ([{"path": "linear", "initial": "per_unit"}], None):
        model = AutoPathRegressor(
            candidates=candidates, unit=None, n_jobs=1, random_state=0
        )
        life = FailureTimeEstimator(model, 95, random_state=0)
        lives.append(life.fit(table[["batch", "time"]], table["potency"]).shelf_life())
    assert (lives[1]["shelf_life"] < 1.4 * lives[0]["shelf_life"]).all()
