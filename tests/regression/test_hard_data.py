"""Awkward data give a finite fit, and a warning that names any cause."""

import warnings

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skdegrade import (
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
)
from skdegrade.exceptions import ConvergenceWarning, ModelWarning

from .simulate import design, linear, wear

MODEL = make_pipeline(
    CumulativeBSplineExposure(n_basis=6),
    BayesianGeneralPathRegressor(shapes="increasing", n_draws=300, random_state=0),
)


def simulated(noise=0.01):
    rng, X = np.random.default_rng(0), design(8, 8)
    X["a"], X["b"] = rng.random((2, len(X)))
    tau = (0.1 + 0.4 * X["a"]).groupby(X["unit"]).cumsum()
    y = -rng.lognormal(0, 0.1, 8)[X["unit"]] * tau / (1 + tau)
    return X, (y + rng.normal(0, noise, len(X))).rename("y")


def rows(X, y, kept):
    return X[kept], y[kept]


CASES = {
    "constant covariate": (lambda X, y: (X.assign(b=1.0), y), "'b'"),
    "three values": (lambda X, y: (X.assign(b=(2 * X["b"]).round()), y), None),
    "collinear": (lambda X, y: (X.assign(b=2 * X["a"]), y), None),
    "one unit": (lambda X, y: rows(X, y, X["unit"] == 0), "one unit only"),
    "one reading a unit": (lambda X, y: rows(X, y, X["time"] == X["unit"] + 1), None),
    "a flat unit": (lambda X, y: (X, y.mask(X["unit"] == 2, 0.0)), None),
    "the wrong way": (
        lambda X, y: (X, y.mask(X["unit"] == 2, -y)),
        "wrong way in unit(s) 2",
    ),
    "no signal": (lambda X, y: (X, y - simulated(0)[1]), "beyond its noise"),
    "all zero": (lambda X, y: (X, 0 * y), "beyond its noise"),
    "no noise": (lambda X, y: simulated(0), "next to no noise"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_finite_fit_or_a_named_cause(case):
    change, cause = CASES[case]
    X, y = change(*simulated())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        life = FailureTimeEstimator(MODEL, -0.4, random_state=0).fit(X, y)
        cdf = life.failure_cdf([2, 5, 50])
    model = life.estimator_
    assert all(np.isfinite(x).all() for x in model[-1].posterior_.values())
    assert np.isfinite(model.predict(X, quantiles=[0.05, 0.95])).all()
    assert np.isfinite(cdf.to_numpy()).all()
    assert not [w for w in caught if issubclass(w.category, RuntimeWarning)]
    assert cause is None or any(cause in str(w.message) for w in caught)


@pytest.mark.parametrize("autocorrelation", [None, "ar1"])
def test_with_starts_of_their_own_units_are_judged_by_their_trend(autocorrelation):
    X, y = wear()
    y += 3 * np.sin(X["unit"])
    model = linear(initial="per_unit", autocorrelation=autocorrelation)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        backward = y.mask(X["unit"] == 2, 20 - y)
        model.fit(X, backward.mask(X["unit"] == 5, y - 2 * X["time"].mean()))
    assert ["wrong way in unit(s) 2," in str(w.message) for w in caught] == [True]


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("what", ["time", "a", "y"])
def test_units_of_measurement_do_not_matter(what, factor):
    X, y = simulated()
    model = clone(MODEL).set_params(bayesiangeneralpathregressor__n_draws=1000)
    mean, sd = model.fit(X, y).predict(X, return_std=True, include_noise=False)
    scale = factor if what == "y" else 1
    if what != "y":
        X[what] *= factor
    found, spread = model.fit(X, y * scale).predict(
        X, return_std=True, include_noise=False
    )
    # Two runs of 4,000 draws: the medians differ by about 0.05 SDs.
    assert (np.abs(found / scale - mean) < 0.25 * sd).all()
    np.testing.assert_allclose(spread / scale, sd, rtol=0.15)


def test_readings_left_among_the_exposures_are_refused():
    X, y = wear()
    with pytest.raises(ValueError, match="'loss' of X holds the readings in y"):
        linear().fit(X.assign(loss=y.abs()), y.abs().rename("loss"))
