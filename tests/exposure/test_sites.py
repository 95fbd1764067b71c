"""A log for each site, and fixed traits, against tables that were merged by hand."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from skdegrade import BayesianGeneralPathRegressor, BlockBootstrap, FailureTimeEstimator
from skdegrade import CumulativeBSplineExposure as Exposure

RNG = np.random.default_rng(0)
LOG = pd.DataFrame({"roof": np.repeat([*"NS"], 10), "time": [*range(1, 11)] * 2})
LOG["dust"] = RNG.uniform(1, 9, 20)
UNITS = pd.DataFrame({"unit": range(6), "roof": [*"NSSNNS"], "tilt": [0, 30, 60] * 2})
X = UNITS.merge(pd.DataFrame({"time": [2.5, 9]}), how="cross")
OPTIONS = {"covariates": ["dust", "tilt"], "multiply": [("dust", "tilt")], "n_basis": 4}


def test_two_tables_give_what_a_log_for_each_unit_does():
    kept = X.copy(), LOG.copy()
    merged = Exposure(UNITS.merge(LOG), **OPTIONS).fit_transform(X[["unit", "time"]])
    found = Exposure(LOG, site="roof", **OPTIONS).fit_transform(X)
    pd.testing.assert_frame_equal(found, merged)
    assert X.equals(kept[0]) and LOG.equals(kept[1])


def test_a_trait_goes_with_a_log_that_all_share():
    log, table = LOG[:10].drop(columns="roof"), X.drop(columns="roof")
    merged = Exposure(UNITS.merge(log, how="cross"), **OPTIONS)
    pd.testing.assert_frame_equal(
        Exposure(log, **OPTIONS).fit_transform(table),
        merged.fit_transform(table[["unit", "time"]]),
    )


@pytest.mark.parametrize(
    ("table", "log", "message"),
    [
        (X, LOG[:10], "no records of 'S'"),
        (X.assign(roof=[*"NS"] * 6), LOG, "'roof' of X .* changes within unit 0"),
        (X.assign(tilt=np.nan), LOG, "'tilt' of X is missing"),
        (X.drop(columns="roof"), LOG, "roof"),
        (X, LOG.drop(columns="roof"), "roof"),
    ],
)
def test_sites_that_do_not_match_are_refused(table, log, message):
    with pytest.raises(ValueError, match=message):
        Exposure(log, site="roof", **OPTIONS).fit(table)


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.SkdegradeWarning")
def test_a_trait_is_not_simulated_as_weather():
    regressor = BayesianGeneralPathRegressor(
        path="linear", inference="laplace", random_state=0
    )
    step = Exposure(LOG, site="roof", covariates=["dust", "tilt"], n_basis=2, degree=1)
    life = FailureTimeEstimator(make_pipeline(step, regressor), 20, n_simulations=16)
    y = X["time"] * (1 + X["tilt"] / 30) + RNG.normal(0, 0.1, len(X))
    with pytest.raises(ValueError, match="'tilt' is a fixed trait"):
        life.set_params(environment=BlockBootstrap(None)).fit(X, y)
    roof = LOG[:10].drop(columns="roof").assign(tilt=30)
    life.set_params(
        environment=BlockBootstrap(None, block_length=2).fit(roof), random_state=0
    )
    assert life.fit(X, y).life_quantile(0.5)["estimate"].item() == pytest.approx(
        10, rel=0.05
    )
