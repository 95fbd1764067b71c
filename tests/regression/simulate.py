"""Small simulated tests, written without the package's model code."""

import numpy as np
import pandas as pd

from skdegrade import BayesianGeneralPathRegressor, CumulativeBSplineExposure
from skdegrade.regression._inputs import read_new_rows, read_new_targets
from skdegrade.regression._problem import make_problem


def design(n_units=12, n_readings=10):
    return pd.DataFrame(
        {
            "unit": np.repeat(np.arange(n_units), n_readings),
            "time": np.tile(np.arange(1.0, n_readings + 1), n_units),
        }
    )


def wear(seed=0, n_units=12, n_readings=10):
    """Straight lines with a median slope of 2, a unit SD of 0.2 and noise of 0.3."""
    rng, X = np.random.default_rng(seed), design(n_units, n_readings)
    slopes = 2 * rng.lognormal(0, 0.2, n_units)
    y = slopes[X["unit"]] * X["time"] + rng.normal(0, 0.3, len(X))
    return X, y.rename("wear")


def tables(batches=False, laws=None):
    """Eight units and four batches, so that only rows are padded."""
    rng, X = np.random.default_rng(0), design(8, 5)
    X["time"] += rng.uniform(0, 0.9, len(X))
    X["a"], X["b"], X["c"] = rng.uniform(1, 2, (3, len(X)))
    X["lot"] = X["unit"] // 2
    exposure = CumulativeBSplineExposure(
        covariates=["a", "b", *(laws or ())],
        n_basis=5,
        batch="lot" if batches else None,
        laws=laws,
    )
    y = pd.DataFrame({"y1": -0.1 * X["time"], "y2": 1 + 0.1 * X["time"]})
    y += rng.normal(0, 0.02, y.shape)
    y.iloc[[2, 11, 12], 0] = np.nan
    return exposure.fit_transform(X), y


def linear(**options):
    """Most tests share this structure, so that it is compiled once."""
    return BayesianGeneralPathRegressor(
        **{"path": "linear", "n_draws": 500, "random_state": 0, **options}
    )


def problem_of(X, y, censored=None, **options):
    regressor = BayesianGeneralPathRegressor(**options)
    rows = read_new_rows(regressor, X)
    return make_problem(regressor, rows, read_new_targets(y, X, len(X)), None, censored)


def assert_recovered(model, truth):
    """Each true value lies within 3.5 posterior SDs, which are not much above it."""
    table = model.summary()
    for name, value in truth.items():
        row = table.loc[name]
        assert abs(row["estimate"] - value) < 3.5 * row["sd"], (name, row)
        assert row["sd"] < 0.6 * abs(value), (name, row)


def assert_converged(model):
    found = model.diagnostics_
    assert found["r_hat"] <= 1.01, found
    assert found["ess"] >= 400, found
    assert found["divergent_share"] < 0.001, found
