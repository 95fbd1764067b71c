import copy

import numpy as np
import pandas as pd
import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
)
from skdegrade.datasets import make_weathering


@pytest.fixture(scope="session")
def assert_curve():
    def check(table):
        """Every column is finite, monotone and in [0, 1]; a band holds its estimate."""
        values = table.sort_index().to_numpy()
        assert np.isfinite(values).all()
        assert (np.diff(values, axis=0) >= 0).all()
        assert ((values >= 0) & (values <= 1)).all()
        if "estimate" in table:
            assert table["estimate"].between(table["lower"], table["upper"]).all()

    return check


@pytest.fixture(scope="session")
def study():
    """A simulated study in which the two characteristics compete."""
    return make_weathering(thresholds=(-0.2, -0.326), random_state=0)


@pytest.fixture(scope="session")
def regressor():
    shapes = {"x1": "increasing", "x2": "convex"}
    return BayesianGeneralPathRegressor(shapes=shapes, random_state=0)


@pytest.fixture(scope="session")
def model(study, regressor):
    exposure = CumulativeBSplineExposure(study.history, n_basis=8)
    return make_pipeline(exposure, copy.deepcopy(regressor)).fit(
        study.data, study.target
    )


@pytest.fixture(scope="session")
def certain(model):
    """The same model, with its first posterior draw in place of all the others."""
    twin = copy.deepcopy(model)
    twin[-1].posterior_ = {k: v[:1, :1] for k, v in model[-1].posterior_.items()}
    return twin


@pytest.fixture(scope="session")
def life_of(study, model):
    def build(fitted=model, thresholds=study.thresholds, X=study.data, **settings):
        settings = {"n_simulations": 128, "random_state": 0, **settings}
        frozen = FrozenEstimator(fitted)
        return FailureTimeEstimator(frozen, thresholds, **settings).fit(X)

    return build


@pytest.fixture(scope="session")
def cells():
    """Simulated capacities that start near 100 and fall by about 0.02 a cycle."""

    def simulate(n_units, first, seed):
        rng, unit = np.random.default_rng(seed), np.repeat(np.arange(n_units), 11)
        ages = np.tile(np.arange(0.0, 501, 50), n_units)
        start, slope = rng.normal(100, 4, n_units), rng.lognormal(-3.9, 0.15, n_units)
        y = start[unit] - slope[unit] * ages + rng.normal(0, 0.2, len(unit))
        X = pd.DataFrame({"unit": first + unit, "time": ages})
        return Bunch(X=X, y=y, start=start, slope=slope, simulate=simulate)

    study = simulate(12, 0, 0)
    study.model = make_pipeline(
        CumulativeBSplineExposure(),
        BayesianGeneralPathRegressor(
            path="linear", initial="per_unit", inference="laplace", random_state=0
        ),
    ).fit(study.X, study.y)
    return study


@pytest.fixture(scope="session")
def oven():
    """Simulated linear wear at three temperatures, 0.9 eV, in twelve batches."""
    rng = np.random.default_rng(0)
    unit = np.repeat(np.arange(36), 6)
    X = pd.DataFrame(
        {
            "unit": unit,
            "time": np.tile(np.arange(1, 7) * 100.0, 36),
            "lot": unit // 3,
            "celsius": np.array([150, 175, 200])[unit % 3],
        }
    )
    rate = 1e-3 * np.exp(
        -0.9 / 8.617333e-5 * (1 / (X["celsius"] + 273.15) - 1 / 448.15)
    )
    effect = rng.normal(0, 0.15, 36)[unit] + rng.normal(0, 0.3, 12)[X["lot"]]
    y = (rate * np.exp(effect) * X["time"] + rng.normal(0, 0.01, len(X))).rename("wear")
    fitted = make_pipeline(
        CumulativeBSplineExposure(batch="lot", laws={"celsius": "arrhenius"}),
        BayesianGeneralPathRegressor(
            path="linear", inference="laplace", random_state=0
        ),
    ).fit(X, y)
    return X, y, fitted
