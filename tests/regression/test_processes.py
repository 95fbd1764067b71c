"""Units that wander: fits, forecasts, lives and updates, against a simulated truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

from skdegrade import CumulativeBSplineExposure, FailureTimeEstimator, metrics
from skdegrade.exceptions import ConvergenceWarning, DataWarning, ModelWarning
from tests.regression.simulate import assert_recovered, design, linear, wear

V, SIGMA = 0.15, 0.2


def wandering(seed=0, n_units=12, first=0):
    """A Wiener process about a slope of 2 with a unit SD of 0.2, read with noise."""
    rng, X = np.random.default_rng(seed), design(n_units, 16)
    slopes = 2 * rng.lognormal(0, 0.2, (n_units, 1))
    z = rng.normal(slopes, np.sqrt(V * slopes), (n_units, 16)).cumsum(axis=1).ravel()
    y = pd.Series(z + rng.normal(0, SIGMA, len(X)), name="wear")
    return X.assign(unit=X["unit"] + first), y


def life_of(regressor, X, threshold=50.0):
    model = make_pipeline(CumulativeBSplineExposure().fit(X), regressor)
    return FailureTimeEstimator(FrozenEstimator(model), threshold, random_state=0).fit(
        X
    )


def exposed(X):
    return X.assign(exposure=X["time"])


@pytest.fixture(scope="module")
def study():
    X, y = wandering()
    early = X["time"] <= 13
    fits = [
        linear(process="wiener").fit(exposed(X)[r], y[r])
        for r in (early, X.index.notna())
    ]
    return X, y, early, *fits


def test_a_wiener_process_is_recovered(study):
    truth = {
        "process_variance[wear]": V,
        "unit_sd[wear]": 0.2,
        "coef[wear, exposure]": None,
    }
    *_, whole = study
    truth["coef[wear, exposure]"] = 2 / whole.posterior_["alpha"][0, 0, 0]
    assert_recovered(whole, truth)


def test_a_forecast_starts_from_the_unit_and_widens(study):
    X, y, early, model, _ = study
    path, sd = model.predict(exposed(X), return_std=True, include_noise=False)
    assert np.std((y - path)[early]) < SIGMA
    by_time = pd.Series(sd).groupby(X["time"]).mean()
    assert by_time[:13.0].max() < 1.5 * SIGMA
    # The variance grows by v m, and by the doubt of the slope over 13 steps.
    ahead = np.array([1, 2, 3])
    expected = np.sqrt(by_time[13.0] ** 2 + 2 * V * ahead * (1 + ahead / 13))
    np.testing.assert_allclose(by_time[14.0:], expected, rtol=0.2)
    assert metrics.interval_coverage(model, exposed(X)[~early], y[~early]) > 0.85


def test_simulated_readings_agree_with_the_bands(study):
    *_, model, _ = study
    rows = exposed(pd.DataFrame({"unit": [0, 0, 0, 99], "time": [2.5, 13, 20, 9]}))
    samples, (mean, sd) = model.sample_y(rows), model.predict(rows, return_std=True)
    assert (
        np.abs((np.median(samples, axis=0) - mean) / sd).max() < 5 / len(samples) ** 0.5
    )
    np.testing.assert_allclose(samples.std(axis=0), sd, rtol=4 / len(samples) ** 0.5)


def test_lives_are_first_passages_from_the_start_and_from_the_last_reading(study):
    X, y, early, model, _ = study
    certain = pickle.loads(pickle.dumps(model))
    one = {name: x[:1, :1].copy() for name, x in model.posterior_.items()}
    one["unit_sd"][:], one["sigma"][:] = 1e-9, 1e-6
    certain.posterior_ = one
    slope, v = (
        (one["alpha"] * one["coef"][..., 0]).item(),
        one["process_variance"].item(),
    )

    def passage(distance, slope):
        return stats.invgauss(v / distance, scale=distance**2 / v / slope)

    life = life_of(certain, X[early])
    found = life.life_quantile([0.01, 0.5, 0.9])["estimate"]
    np.testing.assert_allclose(found, passage(50, slope).ppf(found.index), rtol=3e-3)
    left = life.remaining_life(X[early]).loc[0, ["lower", "estimate", "upper"]]
    own = passage(50 - y[12], slope * np.exp(one["unit_effect"][0, 0, 0, 0]))
    np.testing.assert_allclose(
        left.astype(float), own.ppf([0.025, 0.5, 0.975]), rtol=3e-3
    )


def test_updates_agree_with_a_refit(study):
    X, y, _, model, whole = study
    before = pickle.dumps(model)
    at_once, daily = model.update(exposed(X), y), model
    for day in (14, 15, 16):
        daily = daily.update(exposed(X)[X["time"] == day], y[X["time"] == day])
    assert pickle.dumps(model) == before
    np.testing.assert_allclose(
        daily.structure_["log_weight"], at_once.structure_["log_weight"], atol=1e-6
    )
    later = exposed(X[X["time"] == 16].assign(time=25.0))
    path, sd = whole.predict(later, return_std=True)
    for updated in (at_once, pickle.loads(pickle.dumps(daily))):
        found, spread = updated.predict(later, return_std=True)
        assert np.abs((found - path) / sd).max() < 0.1
        np.testing.assert_allclose(spread, sd, rtol=0.1)
        ours, theirs = updated.summary(), whole.summary()
        for name in ("sigma[wear]", "process_variance[wear]", "unit_sd[wear]"):
            gap = ours.loc[name, "estimate"] - theirs.loc[name, "estimate"]
            assert abs(gap) < 0.3 * theirs.loc[name, "sd"]


def test_remaining_life_uses_later_readings_as_an_update_does(study):
    X, y, early, model, whole = study
    life, columns = life_of(model, X[early]), ["estimate", "lower", "upper"]
    expected = life_of(whole, X).remaining_life(X)[columns]
    for found in (life.remaining_life(X, y), life.update(X, y).remaining_life(X)):
        np.testing.assert_allclose(found[columns], expected, rtol=0.05)


# With four times the fitted noise, a unit may rightly be called off its path too.
@pytest.mark.filterwarnings("ignore:The readings of unit .* lie far from any path")
def test_an_update_adds_new_units_and_warns_when_it_cannot_follow(study):
    *_, whole = study
    X, y = wandering(1, 1, first=50)
    updated = whole.update(exposed(X), y)
    assert updated.units_ == [*whole.units_, 50]
    assert np.std(y - updated.predict(exposed(X))) < SIGMA
    X, y = wandering(2, 6, first=50)
    with pytest.warns(ConvergenceWarning, match="Refit to use them in full"):
        whole.update(exposed(X), y + np.random.default_rng(0).normal(0, 0.8, len(y)))


@pytest.mark.filterwarnings("ignore::skdegrade.exceptions.ConvergenceWarning")
def test_an_update_names_readings_in_another_unit_of_measure(study):
    X, y, _, model, _ = study
    today = (X["time"] == 14) & (X["unit"] < 3)
    with pytest.warns(DataWarning, match="at age 14 in unit 1"):
        model.update(exposed(X)[today], y.mask(X["unit"] == 1, y / 100)[today])


def test_the_density_of_later_readings_follows_on_from_the_earlier(study):
    X, _, _, model, _ = study
    row = exposed(X).iloc[[13]]
    mean, sd = model.predict(row, return_std=True)
    found = metrics.log_predictive_density(
        model, row, pd.Series(mean, row.index, name="wear")
    )
    assert found == pytest.approx(stats.norm.logpdf(0, 0, sd[0]), abs=0.05)


def test_a_fit_without_the_process_says_what_to_try():
    X, y = wandering()
    early = X["time"] <= 10
    with pytest.warns(ModelWarning, match=r"drift within units.*process='wiener'"):
        linear().fit(X[early], y[early])


def test_a_process_that_takes_the_paths_place_is_named():
    X = exposed(design(12, 16))
    y = np.random.default_rng(0).normal(0.2, 1, (12, 16)).cumsum(axis=1).ravel()
    with pytest.warns(ModelWarning, match=r"wanders by .* of its mean damage"):
        linear(process="wiener").fit(X, y)


def test_a_bent_path_and_growing_noise_are_named():
    X, y = wear()
    with pytest.warns(ModelWarning, match=r"share a sign by age.*'flexible'"):
        linear().fit(X, y + 0.03 * X["time"] ** 2)
    noise = np.random.default_rng(0).normal(0, 0.1 * y)
    with pytest.warns(ModelWarning, match=r"fan out.*noise='proportional'"):
        linear().fit(X, y + noise)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"process": "weiner"}, "Did you mean 'wiener'"),
        ({"process": ("gamma", "drift")}, "only 'wiener' and 'drift' combine"),
        ({"noise": None}, "Give a process too"),
        (
            {"process": "gamma", "autocorrelation": "ar1"},
            "process='gamma' cannot be combined with autocorrelation='ar1'",
        ),
        ({"process": "drift", "noise": "student"}, "with noise='student'"),
        ({"process": "gamma", "destructive": True}, "with destructive=True"),
        (
            {"process": "gamma", "noise": None, "shared_noise": True},
            "shared_noise=True",
        ),
        ({"random_effects": "shape"}, "no path here has one"),
        (
            {"process": "gamma", "noise": None},
            r"Unit '3' at time 5: .* to 0.1, .* noise='normal'",
        ),
    ],
)
def test_what_cannot_be_had_is_refused_by_name(options, message):
    X, y = wear()
    y = (2 * X["time"]).where(y.index != 34, 0.1)
    with pytest.raises(ValueError, match=message):
        linear(**options).fit(X, y)


def test_exact_readings_cannot_change_without_exposure():
    X, y = wear()
    X = exposed(X)
    X.loc[4, "exposure"] = 4
    with pytest.raises(ValueError, match=r"at time 5: .* with no exposure between"):
        linear(process="wiener", noise=None).fit(X, y)
    X.loc[4, "exposure"] = 3
    with pytest.raises(ValueError, match="at time 5: it has less exposure than before"):
        linear(process="wiener").fit(X, y)
