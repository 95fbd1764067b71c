"""Simulated fleets with hard failures."""

import copy

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Bunch

from skdegrade import (
    FailureTimeEstimator,
)

ASSOCIATION, BASELINE, SLOPE, SPREAD = 1.5, 1e-4, 0.1, 0.3
QUICK = {"path": "linear", "inference": "laplace", "n_draws": 150, "random_state": 0}


def simulate(n_units, seed, end=60.0, speed=1.0):
    """Linear wear, whose hazard is BASELINE * exp(ASSOCIATION * wear)."""
    rng = np.random.default_rng(seed)
    slope = SLOPE * rng.lognormal(0, SPREAD, n_units) * speed
    growth = ASSOCIATION * slope
    life = np.log1p(rng.exponential(size=n_units) * growth / BASELINE) / growth
    X = pd.DataFrame(
        [(u, t) for u in range(n_units) for t in np.arange(0, min(life[u], end), 7.5)],
        columns=["unit", "time"],
    )
    y = slope[X["unit"]] * X["time"] + rng.normal(0, 0.1, len(X)) * (X["time"] > 0)
    events = pd.DataFrame(
        {"unit": range(n_units), "time": np.minimum(life, end), "failed": life < end}
    )
    return Bunch(X=X, y=y.rename("wear"), events=events, life=life)


def frozen(model, X, thresholds=None, **settings):
    settings = {"n_simulations": 256, "random_state": 0, **settings}
    return FailureTimeEstimator(FrozenEstimator(model), thresholds, **settings).fit(X)


def certain(model):
    """Return the model with its first draw alone, and that draw's cumulative hazard."""
    twin = copy.deepcopy(model)
    regressor = twin[-1] if hasattr(twin, "steps") else twin
    regressor.posterior_ = {k: v[:1, :1] for k, v in regressor.posterior_.items()}
    value = {k: v.ravel()[0] for k, v in regressor.posterior_.items() if v.size}
    age, (level,) = regressor.structure_["reference"].values()

    def hazard(t, wear):
        risk = value["log_hazard"] + value["association"] * (wear - level)
        shape = value["hazard_shape"]
        return shape / t * (t / age) ** shape * np.exp(np.minimum(risk, 50))

    return twin, value, hazard
