"""Predictions, scores and remaining lives of units in service."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skdegrade import SeasonalVAR
from skdegrade.datasets import make_weathering
from skdegrade.exceptions import DataWarning, HorizonWarning

BAND = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def fleet():
    """Simulated units that no fit saw, read every day."""
    new = make_weathering(12, 300, thresholds=(-0.2, -0.326), random_state=1)
    for table in (new.data, new.history):
        table["unit"] += 100
    past = (new.truth.paths <= pd.Series(new.thresholds)).any(axis=1)
    new.failure_day = new.data[past].groupby("unit")["time"].min()
    return new


def test_a_known_unit_fails_where_its_own_path_crosses(study, certain, life_of):
    life, X = life_of(certain), pd.DataFrame({"unit": range(20), "time": 1.0})
    X["time"] = life.predict(X)
    paths = np.asarray(certain.predict(X)) / list(study.thresholds.values())
    np.testing.assert_allclose(paths.max(axis=1), 1, rtol=1e-5)
    for factor, chance in [(0.999, 0), (1.001, 1)]:
        rows = X.assign(time=X["time"] * factor)
        assert (life.predict_failure_probability(rows) == chance).all()


@pytest.mark.parametrize("environment", [None, SeasonalVAR(365)])
def test_any_subset_or_order_of_rows_predicts_the_same(study, life_of, environment):
    life = life_of(environment=environment, n_simulations=32)
    history = study.history.query("time <= 10").assign(unit=lambda t: t["unit"] + 7)
    X = pd.DataFrame({"unit": [7, 25, 25, 7, 26], "time": [0, 10.5, 25, 18, 14]})
    for method in (life.predict, life.predict_failure_probability):
        whole = method(X, history=history)
        for rows in ([4, 2, 3, 0, 1], [1], [2, 3]):
            part = method(X.iloc[rows], history=history.iloc[::-1])
            np.testing.assert_array_equal(part, whole[rows])


def test_the_environment_takes_over_where_the_history_ends(study, certain, life_of):
    seen = study.history.query("unit == 3")
    X, early = pd.DataFrame({"unit": [3], "time": [2]}), seen.query("time <= 5")
    expected = life_of(certain).predict(X)
    ahead = life_of(certain, environment=seen)
    np.testing.assert_allclose(ahead.predict(X, history=early), expected, rtol=1e-5)

    hot = {"x1": 35, "x2": 25}
    log = pd.concat([early, pd.DataFrame([{"unit": 3, "time": 100, **hot}])])
    np.testing.assert_allclose(
        life_of(certain, environment=hot).predict(X, history=early),
        life_of(certain).predict(X, history=log),
        rtol=1e-5,
    )


def test_simulated_weather_goes_on_in_the_units_own_season(study, certain, life_of):
    moved = copy.deepcopy(certain).set_params(cumulativebsplineexposure__start=150)
    X = pd.DataFrame({"unit": [3], "time": [151]})
    life = life_of(moved, X=X, environment=SeasonalVAR(365).fit(study.history))
    found = life.predict(X, history=study.history.query("time <= 151"))
    # Two or three days of summer, whose rate varies by 10% from day to day.
    np.testing.assert_allclose(found, life.predict(X), rtol=0.3)
    assert found < life_of(certain).predict(X) / 4


@pytest.mark.filterwarnings("ignore:The rows of unit 0 end before")
def test_a_life_past_the_horizon_says_so(study, life_of):
    life = life_of(environment=SeasonalVAR(365), horizon=6, n_simulations=32)
    X, early = study.data.iloc[:1], study.history.query("time <= 3")
    with pytest.warns(HorizonWarning, match="unit 0"):
        assert np.isnan(life.predict(X, history=early)).all()
    with pytest.warns(HorizonWarning, match="unit 0"):
        assert life.remaining_life(X, history=early)["status"][0] == "beyond horizon"
    assert life.predict_failure_probability(X.assign(time=200), history=early) > 0.9


def test_the_score_is_minus_the_brier_score(life_of):
    life, nan = life_of(thresholds={"y1": -0.2}), np.nan
    X = pd.DataFrame({"unit": [0, 0, 0, 0, 1, 1], "time": [30, 10, 18, 20, 19, 25]})
    y = pd.DataFrame({"y1": [nan, -0.1, -0.2, -0.21, nan, -0.1], "y2": -9.0})
    failed, weights = np.array([1, 0, 1, 1, 0, 0]), np.arange(1.0, 7)
    errors = (life.predict_failure_probability(X) - failed) ** 2
    known = np.array([1, 1, 1, 1, 0, 1])
    assert life.score(X, y) == pytest.approx(-np.average(errors, weights=known))
    expected = -np.average(errors, weights=known * weights)
    assert life.score(X, y, sample_weight=weights) == pytest.approx(expected)
    assert -1 <= life.score(X.iloc[[1]], y.iloc[[1]]) <= 0  # one unit, no failure
    with pytest.warns(DataWarning, match="no weighted reading"):
        assert life.score(X.iloc[[4]], y.iloc[[4]]) == 0


def test_readings_narrow_the_remaining_life_around_the_truth(fleet, life_of):
    life, widths = life_of(), []
    for day, use in [(8, False), (3, True), (8, True)]:
        rows = fleet.data["time"] <= day
        y = fleet.target[rows] if use else None
        table = life.remaining_life(fleet.data[rows], y, history=fleet.history)
        assert table.index.tolist() == list(range(100, 112))
        assert (table["status"] == "working").all() and (table["age"] == day).all()
        # The true path crosses during the day that ends at `failure_day`.
        left = fleet.failure_day - day
        covered = (table["lower"] <= left) & (left - 1 <= table["upper"])
        assert covered.sum() >= stats.binom.ppf(0.001, 12, 0.95)
        widths.append((table["upper"] - table["lower"]).median())
    assert widths[0] > widths[1] > widths[2]


def test_remaining_life_is_conditional_on_working(fleet, life_of):
    life, age = life_of(n_simulations=512), 22.0
    X = pd.DataFrame({"unit": [100], "time": [age]})
    row = life.remaining_life(X, history=fleet.history, level=0.8).iloc[0]
    ages = age + np.array([0, *row[BAND]], dtype=float)
    failed = life.predict_failure_probability(
        pd.DataFrame({"unit": 100, "time": ages}), history=fleet.history
    )
    assert row["status"] == "probably past threshold"
    assert row["probability_working"] == pytest.approx(1 - failed[0], abs=4 * 0.5 / 64)
    error = 0.5 / np.sqrt(4096 * (1 - failed[0]))
    given = (failed[1:] - failed[0]) / (1 - failed[0])
    np.testing.assert_allclose(given, [0.5, 0.1, 0.9], atol=4 * error)


def test_past_a_threshold_and_never(study, life_of):
    X, y = study.data.query("unit < 2"), study.target.iloc[:40]
    for table in (life_of().remaining_life(X, y), life_of().remaining_life(X)):
        assert (table["status"] == "past threshold").all()
        assert not table[BAND].to_numpy().any()
    table = life_of(thresholds=-5.0).remaining_life(X, y)
    assert (table["status"] == "never fails").all() and np.isinf(table[BAND]).all(
        axis=None
    )


def test_later_readings_of_a_known_unit_are_not_ignored_in_silence(oven, life_of):
    X, y, fitted = oven
    life = life_of(fitted, 9.0, X)
    later = X[:6].assign(time=X["time"] * 2)
    with pytest.warns(DataWarning, match="Unit 0 was in the fit.* far from its"):
        life.remaining_life(later.assign(time=X["time"] * 20), y[:6])
    slower = life.remaining_life(later, 1.6 * y[:6])["estimate"].item()
    assert slower > 1.05 * life.remaining_life(later)["estimate"].item()
    old = copy.deepcopy(fitted)
    del old[-1].structure_["logbook"]  # as in format 1
    with pytest.warns(DataWarning, match="did not update its path"):
        life_of(old, 9.0, X).remaining_life(later, 2 * y[:6])
    with pytest.raises(ValueError, match="kept no readings"):
        life_of(old, 9.0, X).update(later, 2 * y[:6])


def test_a_new_unit_has_the_effect_of_a_known_batch(oven, life_of):
    X, _, fitted = oven
    effects = np.median(fitted[-1].posterior_["batch_effect"], axis=(0, 1)).ravel()
    lots = [int(key) for key in fitted[-1].structure_["batches"]]
    new = pd.DataFrame({"unit": range(50, 62), "time": 1, "lot": lots, "celsius": 175})
    lives = life_of(fitted, 1.0, X).predict(new)
    assert np.corrcoef(np.log(lives), effects)[0, 1] < -0.99
