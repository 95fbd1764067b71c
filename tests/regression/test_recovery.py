"""Each option finds a simulated truth at default settings. Any warning fails."""

import numpy as np
import pandas as pd
import pytest

from skdegrade import BayesianGeneralPathRegressor, CumulativeBSplineExposure
from skdegrade.exceptions import ModelWarning
from skdegrade.paths import Path

from .simulate import assert_converged, assert_recovered, design, linear, wear

ONE_SD = [0.158655, 0.841345]


class Logarithmic(Path):
    def curve(self, tau, gamma, xp):
        return xp.log1p(tau)


def fit(X, y, **options):
    model = BayesianGeneralPathRegressor(random_state=0, **options).fit(X, y)
    assert_converged(model)
    return model


def test_paths_directions_and_starts_differ_by_characteristic():
    rng, X = np.random.default_rng(0), design(16, 12)
    t, w = X["time"], np.exp(rng.normal(0, 0.1, (4, 16)))[:, X["unit"]]
    y = pd.DataFrame(
        {
            "power": 5 - 0.05 * w[0] * t**1.5,
            "exponential": 0.3 * w[1] * np.expm1(0.15 * t),
            "weibull": 10 + 2 * w[2] * (1 - np.exp(-((t / 6) ** 2))),
            "own": -0.8 * w[3] * np.log1p(0.5 * t),
        }
    ) + rng.normal(0, 0.02, (len(X), 4))
    y = y.mask(rng.random(y.shape) < 0.1)
    model = fit(
        X,
        y,
        path={name: name for name in y} | {"own": Logarithmic()},
        initial={"power": 5, "weibull": "fit"},
        correlation="independent",
        common_sigma=True,
    )
    assert_recovered(
        model,
        {
            "gamma[power]": 1.5,
            "alpha[exponential]": 0.3,
            "coef[exponential, time]": 0.15,
            "alpha[weibull]": 2,
            "gamma[weibull]": 2,
            "initial[weibull]": 10,
            "alpha[own]": 0.8,
            "coef[own, time]": 0.5,
            "sigma": 0.02,
        }
        | {f"unit_sd[{name}]": 0.1 for name in y},
    )
    assert "alpha[power]" not in model.summary().index
    assert "correlation" not in model.posterior_


def test_cracks_with_a_start_per_unit():
    rng, X = np.random.default_rng(0), design(16, 12)
    tau = 0.03 * rng.lognormal(0, 0.15, 16)[X["unit"]] * X["time"]
    y = 2 / (1 - tau) + rng.normal(0, 0.05, 16)[X["unit"]]
    y = (y + rng.normal(0, 0.005, len(X))).rename("a")
    model = fit(X, y, path="paris", initial="per_unit")
    truth = {"gamma": 4, "initial": 2, "unit_sd": 0.15, "unit_initial_sd": 0.05}
    assert_recovered(model, {f"{name}[a]": value for name, value in truth.items()})


def test_two_laws_under_step_stress_with_correlated_amplitude_and_rate():
    rng, X = np.random.default_rng(0), design(48, 10)
    X["celsius"] = np.array([60, 85, 110])[X["unit"] % 3] + 15.0 * (X["time"] > 5)
    X["rh"] = np.array([40.0, 85.0])[X["unit"] % 2]
    rate = np.exp(-0.5 * 11604.518 * (1 / (X["celsius"] + 273.15) - 1 / 358.15))
    tau = 0.2 * (rate * (X["rh"] / 60) ** 2).groupby(X["unit"]).cumsum()
    w = rng.multivariate_normal([0, 0], [[0.01, -0.018], [-0.018, 0.09]], 48)[X["unit"]]
    y = -3 * np.exp(w[:, 0]) * (1 - np.exp(-tau * np.exp(w[:, 1])))
    y = (y + rng.normal(0, 0.02, len(X))).rename("y")
    exposure = CumulativeBSplineExposure(laws={"celsius": "arrhenius", "rh": "power"})
    model = fit(
        exposure.fit_transform(X),
        y,
        path="first_order",
        random_effects=("amplitude", "rate"),
    )
    assert_recovered(
        model,
        {
            "law[y, celsius]": 0.5,
            "law[y, rh]": 2,
            "alpha[y]": 3,
            "unit_sd[y]": 0.1,
            "unit_rate_sd[y]": 0.3,
            "correlation[y, y rate]": -0.6,
        },
    )


def uneven_autocorrelated(rng, n_units, innovations):
    X = design(n_units, 20)
    gaps = rng.uniform(0.2, 2, (n_units, 20))
    X["time"] = gaps.cumsum(axis=1).ravel()
    noise, kept = 0.3 * innovations((n_units, 20)), np.exp(-gaps / 3)
    for k in range(1, 20):
        noise[:, k] = (
            kept[:, k] * noise[:, k - 1] + np.sqrt(1 - kept[:, k] ** 2) * noise[:, k]
        )
    return X, noise.ravel()


def test_batches_with_heavy_tailed_autocorrelated_noise_and_missing_readings():
    rng = np.random.default_rng(0)
    X, noise = uneven_autocorrelated(rng, 48, lambda size: rng.standard_t(4, size))
    X["batch"] = X["unit"] // 3
    w = rng.normal(0, 0.1, 48)[X["unit"]] + rng.normal(0, 0.3, 16)[X["batch"]]
    y = (2 * np.exp(w) * X["time"] + noise).rename("y").mask(rng.random(len(X)) < 0.05)
    model = fit(X, y, path="linear", autocorrelation="ar1", noise="student")
    truth = {
        "correlation_time": 3,
        "sigma": 0.3,
        "dof": 4,
        "unit_sd": 0.1,
        "batch_sd": 0.3,
    }
    assert_recovered(model, {f"{name}[y]": value for name, value in truth.items()})

    new = pd.DataFrame({"unit": [90, 91, 92], "time": 20.0, "batch": [0, 99, 99]})
    logs = np.log(np.abs(model.sample_y(new)))
    low, high = np.log(model.predict(new, quantiles=ONE_SD, include_noise=False)).T
    sd = model.summary()["estimate"]
    total = np.hypot(sd["unit_sd[y]"], sd["batch_sd[y]"])
    assert (high - low)[0] / 2 < 0.5 * total  # a known batch brings its own effect
    assert (high - low)[1] / 2 == pytest.approx(total, rel=0.15)
    shared = sd["batch_sd[y]"] ** 2 / total**2
    assert np.corrcoef(logs[:, 1], logs[:, 2])[0, 1] == pytest.approx(shared, abs=0.07)

    # Simulated noise carries over from one reading to the next as it was fitted to.
    pair = pd.DataFrame({"unit": 0, "batch": 0, "time": [0.0, 1e-9]})
    assert np.corrcoef(model.sample_y(pair).T)[0, 1] > 0.999


def test_autocorrelation_that_the_model_ignores_is_reported():
    rng = np.random.default_rng(0)
    X, noise = uneven_autocorrelated(rng, 20, lambda size: rng.normal(size=size))
    with pytest.warns(ModelWarning, match="autocorrelation='ar1'"):
        model = linear().fit(X, (2 * X["time"] + noise).rename("y"))
    residuals = (2 * X["time"] + noise - model.predict(X)).to_numpy().reshape(20, 20)
    literal = np.corrcoef(residuals[:, 1:].ravel(), residuals[:, :-1].ravel())[0, 1]
    assert model.diagnostics_["autocorrelation"]["y"] == pytest.approx(literal, abs=0.1)


def test_the_posterior_agrees_with_quadrature():
    """One slope and one noise level, which a grid can integrate."""
    X, y = wear(n_units=2, n_readings=3)
    model = fit(X, y, path="linear", random_effects=None, n_draws=4000)
    change, time = y.max(), X["time"].to_numpy()
    slope = np.geomspace(0.5, 6, 800)[:, None]
    sigma = np.geomspace(0.02, 20, 800)
    log_posterior = (
        -0.5 * (np.log(slope * time.mean() / change) / 5) ** 2
        - 0.5 * (np.log(sigma / (0.05 * change)) / 2) ** 2
        - ((y.to_numpy() - slope * time) ** 2).sum(1, keepdims=True) / (2 * sigma**2)
        - len(y) * np.log(sigma)
    )
    weights = np.exp(log_posterior - log_posterior.max())
    found = model.posterior_
    for grid, draws in [(slope, change * found["coef"]), (sigma, found["sigma"])]:
        mean = np.average(np.log(grid) + 0 * weights, weights=weights)
        sd = np.sqrt(
            np.average((np.log(grid) - mean) ** 2 + 0 * weights, weights=weights)
        )
        error = sd / np.sqrt(model.diagnostics_["ess"])
        assert np.log(draws).mean() == pytest.approx(mean, abs=4 * error)
        assert np.log(draws).std() == pytest.approx(sd, abs=6 * error)
