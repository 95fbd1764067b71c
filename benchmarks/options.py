"""Do intervals hold a simulated truth, under each process and kind of test?

The data come from this file alone, and the true 10% life from brute force.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.tables import print_parts
from skdegrade import (
    AutoPathRegressor,
    BayesianGeneralPathRegressor,
    FailureTimeEstimator,
    Priors,
)

N_UNITS, N_TIMES, FINE = 12, 8, 20  # brute force takes FINE steps between readings
V, Q, SIGMA, SD = 0.1, 0.004, 0.15, 0.15
QUICK = {"n_chains": 2, "n_warmup": 200, "n_draws": 400, "n_jobs": 1}


class Case(NamedTuple):
    """`paths(rng, t, size)` gives levels, (unit, time); `size` is (unit, 1)."""

    paths: Callable
    options: dict
    truth: dict
    threshold: float = 12.0
    noise: Callable = lambda rng, level: level + rng.normal(0, SIGMA, level.shape)


def _steps(t: np.ndarray, size: np.ndarray) -> np.ndarray:
    return size * np.diff(t, prepend=0)


def _gaussian(v: float, q: float) -> Callable:
    def paths(rng, t, size):
        m = _steps(t, size)
        turns = rng.normal(0, np.sqrt(q * m))
        slopes = 1 + turns.cumsum(axis=1) - turns / 2
        return rng.normal(slopes * m, np.sqrt(v * m + q * m**3 / 12)).cumsum(axis=1)

    return paths


def _gamma(rng, t, size):
    return rng.gamma(_steps(t, size) / V, V).cumsum(axis=1)


def _inverse_gaussian(rng, t, size):
    return rng.wald(m := _steps(t, size), m**2 / V).cumsum(axis=1)


def _shared(rng, level):
    return (
        level + rng.normal(0, SIGMA, level.shape) + rng.normal(0, 0.3, level.shape[1])
    )


def _broken(rng, level):
    t = np.arange(1.0, N_TIMES + 1)
    return _strength(rng, t, rng.lognormal(0, SD, level.shape))


def _strength(rng, t, size):
    return 80 * size * np.exp(-0.4 * np.sqrt(t))


LINE, UNITS, NOISE = {"path": "linear"}, {"unit_sd": SD}, {"sigma": SIGMA}
WANDER, DRIFT = UNITS | {"process_variance": V}, UNITS | {"drift_variance": Q}
CASES = {
    "wiener": Case(_gaussian(V, 0), LINE | {"process": "wiener"}, WANDER | NOISE),
    "drift": Case(_gaussian(0, Q), LINE | {"process": "drift"}, DRIFT | NOISE),
    "wiener and drift": Case(
        _gaussian(V, Q), LINE | {"process": ("wiener", "drift")}, WANDER | DRIFT | NOISE
    ),
    "gamma": Case(_gamma, LINE | {"process": "gamma"}, WANDER | NOISE),
    "inverse Gaussian": Case(
        _inverse_gaussian, LINE | {"process": "inverse_gaussian"}, WANDER | NOISE
    ),
    "shared noise": Case(
        lambda rng, t, size: size * t,
        LINE | {"shared_noise": True},
        UNITS | NOISE | {"shared_sd": 0.3},
        noise=_shared,
    ),
    "shape": Case(
        lambda rng, t, size: 8 * (t / 8) ** (1.3 * size),
        {"path": "power", "random_effects": ("amplitude", "shape")},
        NOISE | {"gamma": 1.3, "unit_shape_sd": SD},
    ),
    "scaled start": Case(
        lambda rng, t, size: rng.normal(20, 4, size.shape) * (1 - size * t / 20),
        LINE | {"initial": "per_unit_scaled"},
        UNITS | NOISE | {"initial": 20, "unit_initial_sd": 4},
        threshold=8,
    ),
    "final": Case(
        lambda rng, t, size: 2 + 8 * np.exp(-size * t / 8),
        {"path": "first_order", "initial": "fit", "final": 2},
        UNITS | NOISE | {"initial": 10},
        threshold=3.5,
    ),
    "square root": Case(
        lambda rng, t, size: (1 + size * t / 2) ** 2,
        LINE | {"response": "sqrt", "initial": 1.0},
        UNITS | NOISE,
        threshold=50,
        noise=lambda rng, level: rng.normal(level**0.5, SIGMA) ** 2,
    ),
    # Each reading is of another specimen, and those under 26 are censored.
    "destructive, censored, log": Case(
        _strength,
        {"path": "power", "priors": Priors(gamma=0.5), "initial": "fit"}
        | {"response": "log", "destructive": True},
        {"sigma": SD, "initial": 80},
        threshold=18,
        noise=_broken,
    ),
}
CURVES = {
    "linear": lambda t: t,
    "power": lambda t: 8 * (t / 8) ** 0.6,
    "exponential": lambda t: 5 * np.expm1(t / 8),
    "first_order": lambda t: -20 * np.expm1(-t / 14),
    "weibull": lambda t: -18 * np.expm1(-((t / 11) ** 1.5)),
    "loglogistic": lambda t: 20 / (1 + (t / 11) ** -1.3),
}


def true_life(case: Case) -> float:
    rng, t = np.random.default_rng(1), np.arange(1, 4 * N_TIMES * FINE + 1) / FINE
    levels = case.paths(rng, t, rng.lognormal(0, SD, (10_000, 1)))
    past = (
        np.sign(case.threshold - levels[:, 0].mean()) * (levels - case.threshold) >= 0
    )
    return np.quantile(
        np.where(past.any(1), t[past.argmax(1)] - 0.5 / FINE, t[-1]), 0.1
    )


def fit(case: Case, seed: int, regressor) -> FailureTimeEstimator:
    rng, t = np.random.default_rng(seed), np.arange(1.0, N_TIMES + 1)
    y = case.noise(rng, case.paths(rng, t, rng.lognormal(0, SD, (N_UNITS, 1)))).ravel()
    X = pd.DataFrame(
        {"unit": np.repeat(range(N_UNITS), N_TIMES), "time": [*t] * N_UNITS}
    )
    sides = {}
    if case.options.get("destructive"):
        y, sides = np.maximum(y, 26), {"censored": -1 * (y < 26)}
    life = FailureTimeEstimator(
        regressor, case.threshold, n_simulations=256, random_state=0
    )
    with warnings.catch_warnings(action="ignore"):
        return life.fit(X, y, **sides)


def b10(life: FailureTimeEstimator) -> pd.Series:
    with warnings.catch_warnings(action="ignore"):
        return life.life_quantile(0.1).iloc[0]


def calibration(n_data_sets: int = 20, cases: dict = CASES) -> pd.DataFrame:
    rows = []
    for name, case in cases.items():
        truth, parameters, lives, warned = true_life(case), [], [], []
        for seed in range(n_data_sets):
            options = case.options | QUICK | {"random_state": seed}
            life = fit(case, seed, BayesianGeneralPathRegressor(**options))
            table, band = life.estimator_.summary(), b10(life)
            for key, value in case.truth.items():
                lower, upper = table.loc[f"{key}[0]", ["lower", "upper"]]
                parameters.append(lower < value < upper)
            lives.append(band["lower"] < truth < band["upper"])
            warned.append(
                "ModelWarning" in dict(life.estimator_.diagnostics_["warnings"])
            )
        shares = map(np.mean, (parameters, lives, warned))
        rows.append((name, *shares))
    return pd.DataFrame(
        rows, columns=["case", "parameters", "10% life", "ModelWarning"]
    )


def automatic(n_data_sets: int = 2) -> pd.DataFrame:
    """The 10% life of AutoPathRegressor, beside that of a fit of the true path."""
    rows = []
    for name, curve in CURVES.items():
        case = Case(lambda rng, t, size, curve=curve: size * curve(t), {}, {})
        truth = true_life(case)
        for seed in range(n_data_sets):
            ours = b10(
                fit(case, seed, AutoPathRegressor(n_draws=250, random_state=seed))
            )
            known = BayesianGeneralPathRegressor(path=name, **QUICK, random_state=seed)
            errors = np.log([ours["estimate"], b10(fit(case, seed, known))["estimate"]])
            rows.append(
                (
                    name,
                    ours["lower"] < truth < ours["upper"],
                    *np.abs(errors - np.log(truth)),
                )
            )
    table = pd.DataFrame(rows, columns=["path", "covered", "error", "true path's"])
    return table.groupby("path", sort=False).mean().reset_index()


if __name__ == "__main__":
    print_parts(
        __doc__, {"calibration": lambda _: calibration(), "auto": lambda _: automatic()}
    )
