"""The doubt about a path past the data."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator

from skdegrade import AutoPathRegressor, FailureTimeEstimator
from skdegrade._auto.estimator import DOUBT
from skdegrade._draws.doubt import DoubtfulCurve
from skdegrade._model import Curve
from skdegrade.paths import as_path
from tests.regression.simulate import design

pytestmark = pytest.mark.filterwarnings("ignore:A typical unit fails at")
TAU = np.geomspace(0.01, 30, 40)[None, None]


def curve(path, anchor=np.inf):
    values = {"initial": np.ones((1, 1)), "alpha": np.ones((1, 1))}
    values["gamma"] = 0.7 * np.ones((1, 1))
    return Curve.of((as_path(path),), np.ones(1), np.array([anchor]), values)


@given(
    st.sampled_from(["linear", "power", "loglogistic", "first_order", "exponential"]),
    st.floats(0.05, 2),
    st.floats(0.6, 1.5),
    st.floats(0.05, 1),
)
def test_it_is_the_path_up_to_the_edge_and_has_an_inverse(path, edge, stretch, share):
    plain = curve(path)
    doubtful = DoubtfulCurve(plain, *np.reshape([edge, stretch, share], (3, 1, 1, 1)))
    damage, tau = doubtful.damage(TAU), TAU
    assert_allclose(damage[edge >= TAU], plain.damage(TAU)[edge >= TAU])
    is_moderate = damage < 1e6  # paths are capped far beyond that
    assert (np.diff(damage[is_moderate]) > 0).all()
    assert_allclose(doubtful.exposure_at(damage)[is_moderate], tau[is_moderate], 1e-5)


def test_only_a_given_final_level_is_never_passed():
    ones, beyond = np.ones((3, 1, 1, 1)), np.full((1, 1, 1), 1.5)
    assert DoubtfulCurve(curve("first_order"), *ones).exposure_at(beyond) < np.inf
    assert DoubtfulCurve(curve("first_order", 2), *ones).exposure_at(beyond) == np.inf


def fitted(path, y, X):
    model = AutoPathRegressor(candidates=[{"path": path}], initial=0.0, n_jobs=1)
    return model.set_params(random_state=0).fit(X, y)


def test_a_line_gets_the_doubt_of_the_formula_and_only_past_the_data():
    X, rng = design(40, 10), np.random.default_rng(0)
    y = X["time"] * rng.lognormal(0, 0.01, 40)[X["unit"]] + rng.normal(0, 0.02, 400)
    model = fitted("linear", y, X)
    ends = 10 * 10 ** np.exp(DOUBT * np.array([-1.96, 0, 1.96]))
    for unit in (3, "new"):
        rows = pd.DataFrame({"unit": unit, "time": [10, 100]})
        now, later = model.predict(rows, quantiles=[0.025, 0.5, 0.975])
        assert_allclose(now, 10, rtol=0.04)
        assert_allclose(later, ends, rtol=0.05)
    life = FailureTimeEstimator(FrozenEstimator(model), 100, random_state=0).fit(X)
    columns = ["lower", "estimate", "upper"]
    assert_allclose(life.life_quantile(0.5)[columns].iloc[0], ends, rtol=0.05)
    assert_allclose(life.remaining_life(X)[columns].iloc[3] + 10, ends, rtol=0.05)
    # All units depart alike, so a fleet's mean is as unsure as one unit.
    paths = model.sample_y(pd.DataFrame({"unit": range(40), "time": 100}))
    assert_allclose(np.quantile(paths.mean(axis=1), [0.025, 0.975]), ends[::2], 0.05)


def test_a_unit_that_still_degrades_is_never_said_never_to_fail():
    X, rng = design(12, 10), np.random.default_rng(0)
    y = (1 - np.exp(-X["time"] / 8)) * rng.lognormal(0, 0.05, 12)[X["unit"]]
    model = fitted("first_order", y + rng.normal(0, 0.005, 120), X)
    life = FailureTimeEstimator(FrozenEstimator(model), 1.5, random_state=0).fit(X)
    left = life.remaining_life(X)
    assert (left["status"] == "working").all()
    assert np.isfinite(left[["lower", "estimate"]]).all(axis=None)
