"""Simulated studies of the other kinds, fitted once for plots, scorers and reports."""

from functools import cache

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
)

QUICK = {"inference": "laplace", "n_chains": 1, "n_draws": 1000, "random_state": 0}


def mean_strength(hours, celsius):
    rate = 1e-3 * np.exp(-0.6 / 8.617333e-5 * (1 / (celsius + 273.15) - 1 / 333.15))
    return 100 * np.exp(-rate * hours)


@cache
def bonds():
    """A destructive test, read by a gauge that goes from 30 to 95."""
    rng = np.random.default_rng(0)
    aged = [(h, c) for c in (50, 60, 70) for h in (200, 400, 600, 800, 1000)]
    X = pd.DataFrame([(0, np.nan), *aged] * 6, columns=["hours", "celsius"])
    true = mean_strength(X["hours"], X["celsius"].fillna(20))
    true *= rng.lognormal(0, 0.1, len(X))
    y = true.clip(30, 95).rename("strength")
    censored = np.sign(true - y).astype(int)
    model = make_pipeline(
        CumulativeBSplineExposure(
            unit=None, time="hours", laws={"celsius": "arrhenius"}
        ),
        BayesianGeneralPathRegressor(
            path="linear", initial="fit", response="log", destructive=True, **QUICK
        ),
    )
    life = FailureTimeEstimator(
        model, 50, environment={"celsius": 25}, n_simulations=128, random_state=0
    ).fit(X, y, censored=censored)
    return Bunch(X=X, y=y, censored=censored, life=life, model=life.estimator_)


@cache
def wanderers():
    """Wiener processes with one slope, read exactly at uneven times."""
    rng, times = np.random.default_rng(0), np.array([1, 2, 4, 5, 6, 9, 10, 12.0])
    steps = np.diff(times, prepend=0)
    wear = rng.normal(steps, np.sqrt(0.1 * steps), (12, len(times))).cumsum(axis=1)
    X = pd.DataFrame({"unit": np.repeat(range(12), len(times)), "time": [*times] * 12})
    y = pd.Series(wear.ravel(), name="wear")
    model = make_pipeline(
        CumulativeBSplineExposure(),
        BayesianGeneralPathRegressor(
            path="linear", process="wiener", noise=None, random_effects=None, **QUICK
        ),
    )
    life = FailureTimeEstimator(model, 13, n_simulations=128, random_state=0).fit(X, y)
    draws = {name: x[0] for name, x in life.estimator_[-1].posterior_.items()}
    return Bunch(
        X=X,
        y=y,
        life=life,
        model=life.estimator_,
        slope=draws["alpha"][:, 0] * draws["coef"][:, 0, 0],
        variance=draws["process_variance"][:, 0],
    )


@cache
def breakers():
    """Linear wear with no threshold. A unit breaks near a wear of 5, or is retired."""
    rng = np.random.default_rng(0)
    slope, retired = rng.lognormal(np.log(0.1), 0.3, 30), rng.uniform(30, 80, 30)
    life = (5 - rng.gumbel(0, 0.5, 30)) / slope
    ends = np.minimum(life, retired)
    rows = [(unit, t) for unit in range(30) for t in np.arange(5.125, ends[unit], 8)]
    X = pd.DataFrame(rows, columns=["unit", "time"])
    y = (slope[X["unit"]] * X["time"] + rng.normal(0, 0.05, len(X))).rename("wear")
    events = pd.DataFrame({"unit": range(30), "time": ends, "failed": life < retired})
    model = BayesianGeneralPathRegressor(path="linear", **QUICK | {"n_draws": 400})
    life = FailureTimeEstimator(model, n_simulations=64, random_state=0)
    life.fit(X, y, events=events)
    return Bunch(X=X, y=y, events=events, life=life, model=life.estimator_)
