"""Save a small model for each option, fitted to simulated data, with its answers.

    python -m tests.saved.make_options

Run it once for each new format or option. A file, once saved, must never change.
"""

import gzip
import json
import pickle
import warnings

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
    metrics,
)
from skdegrade._tables.persistence import FORMAT

from .make import HERE

LAW = {"laws": {"celsius": "arrhenius"}}
SPLINE = {"n_basis": 4}
OPTIONS = {
    "law": (LAW, {"path": "power"}),
    "student": (LAW, {"path": "linear", "noise": "student", "common_sigma": True}),
    "student_ar1": (
        LAW,
        {"path": "linear", "noise": "student", "autocorrelation": "ar1"},
    ),
    "every_effect": (
        {**SPLINE, "batch": "lot"},
        {
            "path": {"a": "first_order", "b": "weibull"},
            "initial": "per_unit",
            "random_effects": ("amplitude", "rate"),
        },
    ),
    "published": (
        SPLINE,
        {"priors": "published", "shapes": "convex", "shape_tolerance": 0.05},
    ),
    "laplace": (LAW, {"path": "power", "inference": "laplace", "initial": "fit"}),
    "learned": (
        {**LAW, "factors": ["lot"]},
        {
            "path": {"a": "spline", "b": "power"},
            "break_in": {"b": True},
            "bent_laws": True,
            "inference": "laplace",
        },
    ),
    "wandering": (
        LAW,
        {
            "path": "flexible",
            "process": {"a": ("wiener", "drift"), "b": "gamma"},
            "noise": {"a": "proportional"},
            "inference": "laplace",
        },
    ),
    "events": (
        LAW,
        {"path": "linear", "inference": "laplace"},
        {"unit": [1, 2, 5], "time": [9.0, 6.5, 7.0], "failed": [0, 1, 1]},
    ),
}
THRESHOLDS = {"a": 3.0, "b": -2.0}


def oven_test(first_unit=0):
    """Simulate six units at three temperatures, by a formula that needs no seed."""
    unit, time = np.divmod(np.arange(36), 6)
    X = pd.DataFrame(
        {
            "unit": unit + first_unit,
            "time": time + 1.0,
            "celsius": 60.0 + 20 * (unit % 3),
            "lot": unit // 2,
        }
    )
    wear = 0.2 * X["time"] * np.exp((X["celsius"] - 80) / 40 + 0.1 * np.sin(unit))
    noise = 0.03 * np.sin(np.arange(72) ** 2.0).reshape(2, -1)
    return X, pd.DataFrame({"a": wear + noise[0], "b": -0.6 * wear + noise[1]})


def table_for(life, X):
    step = life.estimator[0]
    return X if step.batch or step.factors else X.drop(columns="lot")


def answers(life):
    """What a model says: exactly, and then by simulation."""
    (known, _), (new, y) = oven_test(), oven_test(100)
    known, new, y = table_for(life, known), table_for(life, new)[:6], y[:6]
    model = life.estimator_
    later = pd.concat([known[:3], known[:3].assign(time=9.0), new[:3]])
    exact = {
        "median": model.predict(later),
        "summary": model[-1].summary()[["estimate", "sd", "lower", "upper"]],
        "sample_y": model[-1].sample_y(model[0].transform(later), 3),
    }
    simulated = {
        "quantiles": model.predict(later, quantiles=[0.1, 0.9]),
        "density": metrics.log_predictive_density(model, new, y),
        "life": life.life_quantile([0.1, 0.5]),
        "known life": life.predict(known[:1]),
        "remaining": life.remaining_life(new, y)[["estimate", "lower", "upper"]],
    }
    return {
        kind: {name: np.asarray(x, float).tolist() for name, x in found.items()}
        for kind, found in [("exact", exact), ("simulated", simulated)]
    }


def fit(exposure, regressor, events=None):
    model = make_pipeline(
        CumulativeBSplineExposure(**exposure),
        BayesianGeneralPathRegressor(
            **regressor, n_chains=2, n_warmup=150, n_draws=20, random_state=0
        ),
    )
    X, y = oven_test()
    life = FailureTimeEstimator(model, THRESHOLDS, random_state=0)
    return life.fit(table_for(life, X), y, events=events)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # so few draws never converge
    folder = HERE / f"format_{FORMAT}" / "options"
    folder.mkdir(exist_ok=True)
    for name, options in OPTIONS.items():
        if (folder / f"{name}.json").exists():
            continue
        life = fit(*options)
        saved = gzip.compress(pickle.dumps(life, protocol=5), mtime=0)
        (folder / f"{name}.pickle.gz").write_bytes(saved)
        (folder / f"{name}.json").write_text(json.dumps(answers(life)) + "\n")
