"""The learned path, the break-in and the bent law, against simulated truths."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
)
from skdegrade._model.learned import before_break_in, splined, unsplined
from tests.regression.simulate import design

QUICK = {"inference": "laplace", "n_draws": 250, "random_state": 0}
HEIGHTS = np.geomspace(1e-3, 2, 200)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.floats(-0.8, 0.8), min_size=6, max_size=6))
def test_a_spline_rises_and_can_be_inverted(turns):
    turns = list(np.array(turns)[:, None])
    damage = splined(HEIGHTS, turns, np)
    assert (np.diff(damage[damage < 1e12]) > 0).all()
    assert_allclose(
        unsplined(damage, turns)[damage < 1e12], HEIGHTS[damage < 1e12], 1e-7
    )
    assert_allclose(splined(HEIGHTS, [0 * turn for turn in turns], np), HEIGHTS)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.floats(-3, 3), st.floats(0.02, 2), st.floats(0.01, 5))
def test_a_break_in_can_be_undone(size, reach, change):
    damage = before_break_in(np.array(change), size, reach)
    assert damage + size * (1 - np.exp(-damage / reach)) == pytest.approx(change, 1e-6)


def knee(age):
    return 0.02 * age + (age / 10) ** 6


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.ConvergenceWarning")
def test_a_knee_that_some_have_passed_is_foreseen_for_others():
    rng, X = np.random.default_rng(0), design(16, 10)
    pace = rng.lognormal(0, 0.1, 16)[X["unit"]]
    y = 2 - knee(pace * X["time"]) + rng.normal(0, 0.02, len(X))
    model = BayesianGeneralPathRegressor(
        path="spline", initial=2.0, random_effects="rate", **QUICK
    )
    old, young = X["unit"] < 12, (X["unit"] >= 12) & (X["time"] <= 6)
    life = FailureTimeEstimator(model, 0.8, random_state=0).fit(X[old], y[old])
    left = life.remaining_life(X[young], y[young])
    # Six noisy readings tell a pace only roughly. A line through them gives over 30.
    truth = 10 / pace[120::10] - 6
    assert ((left["lower"] < truth) & (truth < left["upper"])).all()
    assert (left["upper"] < 2 * truth).all()
    # Past the data, the doubt about the path is far more than the units' spread.
    ages = pd.DataFrame({"unit": 0, "time": [9.0, 18.0]})
    band = 2 - life.estimator_.predict(ages, quantiles=[0.9, 0.1], include_noise=False)
    near, far = band[:, 1] / band[:, 0]
    assert near < 1.05 and far > 2


def test_a_break_in_and_a_spline_go_with_a_law_and_several_characteristics():
    rng, X = np.random.default_rng(0), design(12, 10)
    X["volts"] = 1.0 + X["unit"] % 3 / 2
    age = X["volts"] * X["time"] * rng.lognormal(0, 0.03, 12)[X["unit"]]
    y = pd.DataFrame(
        {"power": 3 * (1 - np.exp(-age / 2)) - 0.5 * age, "wear": age**0.5}
    )
    y += rng.normal(0, 0.03, y.shape)
    model = make_pipeline(
        CumulativeBSplineExposure(laws={"volts": "power"}),
        BayesianGeneralPathRegressor(
            path={"power": "linear", "wear": "spline"},
            direction={"power": "decreasing"},
            break_in={"power": True},
            random_effects="rate",
            **QUICK,
        ),
    )
    life = FailureTimeEstimator(model, {"power": -12.0}, random_state=0).fit(X, y)
    assert (life.estimator_.predict(X) - y).std().max() < 0.05
    found = life.life_quantile(0.5, environment={"volts": 1}).iloc[0]
    assert found["lower"] < 30 < found["upper"] < 1.15 * found["lower"]
    new = X[:4].assign(unit=99)
    later = life.update(new, y[:4]).estimator_.predict(new[-1:].assign(time=10.0))
    assert_allclose(later[0], y.iloc[9], atol=0.15)


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.ModelWarning")
def test_a_bent_law_removes_most_of_the_error_of_a_straight_one():
    def rate(celsius):
        cooling = 11604.5 * (1 / 358.15 - 1 / (celsius + 273.15))
        return np.exp(1.2 * cooling) + np.exp(0.45 * cooling)

    rng, X = np.random.default_rng(0), design(20, 5)
    X["celsius"] = 60 + 20 * (X["unit"] % 4)
    y = X["time"] * rng.lognormal(0, 0.05, 20)[X["unit"]] + rng.normal(0, 0.1, 100)
    X["time"] /= rate(X["celsius"])
    errors = []
    for is_bent in (False, True):
        model = make_pipeline(
            CumulativeBSplineExposure(laws={"celsius": "arrhenius"}),
            BayesianGeneralPathRegressor(path="linear", bent_laws=is_bent, **QUICK),
        )
        life = FailureTimeEstimator(model, 8, random_state=0).fit(X, y)
        found = life.life_quantile(0.5, environment={"celsius": 30}).iloc[0]
        errors.append(np.log(found["estimate"] * rate(30) / 8))
    assert errors[0] > np.log(4) and abs(errors[1]) < errors[0] / 5
