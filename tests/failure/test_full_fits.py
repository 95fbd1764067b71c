"""Lives from the full sampler, against a refit and against another program."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
)
from skdegrade.exceptions import ModelWarning
from tests.regression.simulate import design, linear


def linear_wear(X, y):
    regressor = BayesianGeneralPathRegressor(path="linear", random_state=0)
    model = make_pipeline(CumulativeBSplineExposure(), regressor)
    return FailureTimeEstimator(model, 10.0, random_state=0).fit(X, y)


def test_remaining_life_agrees_with_a_refit():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"unit": np.arange(243) // 16, "time": np.arange(243) % 16 + 1.0})
    y = rng.lognormal(-0.7, 0.2, 16)[X["unit"]] * X["time"] + rng.normal(0, 0.2, 243)
    new = X["unit"] == 15  # with three readings
    updated = linear_wear(X[~new], y[~new]).remaining_life(X[new], y[new]).iloc[0]
    refitted = linear_wear(X, y).remaining_life(X[new]).iloc[0]
    sd = (refitted["upper"] - refitted["lower"]) / 3.92
    # Standard errors of normal quantiles, in SDs, from two samples with an ESS of 400.
    for column, factor in [("estimate", 1.25), ("lower", 2.67), ("upper", 2.67)]:
        assert abs(updated[column] - refitted[column]) < 4 * factor * sd / np.sqrt(200)


def test_laser_lives_match_maximum_likelihood(real_data):
    table = pd.read_csv(real_data / "gaas_laser.csv")
    with pytest.warns(
        ModelWarning, match="drift within units"
    ):  # as the reference assumes
        life = linear_wear(table[["unit", "time"]], table["increase"])
    lives = life.life_quantile([0.1, 0.5])
    reference = [3819, 4886]  # nlme, with a normal slope where ours is lognormal
    np.testing.assert_allclose(lives["estimate"], reference, rtol=0.07)
    assert ((lives["lower"] < reference) & (reference < lives["upper"])).all()


def test_recorded_histories_count_in_their_true_shares():
    """A third of 60 units ran hot, and by age 20 only those have failed."""
    X = design(60, 2).assign(hot=lambda table: 1.0 * (table["unit"] % 3 == 0))
    y = (0.1 + X["hot"]) * X["time"] + np.random.default_rng(0).normal(0, 0.01, len(X))
    model = make_pipeline(
        CumulativeBSplineExposure(laws={"hot": "exponential"}),
        linear(random_effects=None, inference="laplace"),
    )
    life = FailureTimeEstimator(model, 10, random_state=0).fit(X, y)
    assert life.failure_cdf([20])["estimate"].item() == pytest.approx(1 / 3, abs=0.005)
