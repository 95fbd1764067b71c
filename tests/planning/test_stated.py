import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skdegrade import (
    AutoPathRegressor,
    BayesianGeneralPathRegressor,
    CumulativeBSplineExposure,
    FailureTimeEstimator,
)
from skdegrade.planning import assess_plan, assume, simulate_test


def test_bond_b_has_its_lives_and_keeps_them_in_a_pickle(bond):
    lives = pickle.loads(pickle.dumps(bond)).life_quantile([0.01, 0.1, 0.5])
    assert lives["estimate"].tolist() == pytest.approx([757, 1480, 2693], rel=0.01)


def test_simulated_readings_have_the_stated_distribution(slopes, rows):
    X = rows(1000, [0, 10], [50]).set_index(np.arange(2000)[::-1])
    y = simulate_test(slopes, X, random_state=0)["y"]
    assert (y[X["time"] == 0] == 0).all()
    logs = np.log(y[X["time"] == 10])
    assert [logs.mean(), logs.std()] == pytest.approx([np.log(2), 0.3], abs=0.03)


def test_a_pilots_summary_restates_the_pilot(stated, rows):
    values = {"alpha": 10, "log_rate": -3.5, "unit_sd": 0.1, "sigma": 0.1}
    life, X = stated(values, path="first_order"), rows(30)
    pilot = clone(life).fit(X, simulate_test(life, X, random_state=0))
    summary = pilot.estimator_[-1].summary()["estimate"]
    again = assume(clone(life), X, summary)
    pd.testing.assert_series_equal(again.estimator_[-1].summary()["estimate"], summary)
    lives = [own.life_quantile(0.1)["estimate"].item() for own in (again, pilot)]
    assert lives[0] == pytest.approx(lives[1], rel=0.02)


def test_two_characteristics_are_correlated_as_stated(rows):
    X = rows(800)[["unit", "time"]]
    model = BayesianGeneralPathRegressor(path="linear", initial={"a": 0, "b": "fit"})
    life = FailureTimeEstimator(model, {"a": 5, "b": 0.5}, relative={"b": True})
    values = {f"{n}[{c}]": 0.2 for n in ("alpha", "unit_sd") for c in "ab"}
    values |= {"sigma[a]": 0.01, "sigma[b]": 0.01, "initial[b]": 10}
    crossed = []
    for correlation in (0, 0.7):
        own = assume(
            life, X, values | {"correlation[a, b]": correlation}, at={"time": 1}
        )
        y = simulate_test(own, X, random_state=0)[X["time"] == 16]
        found = np.corrcoef(np.log(y["a"]), np.log(10 - y["b"]))[0, 1]
        assert found == pytest.approx(correlation, abs=0.1)
        crossed.append(assess_plan(own, X.assign(time=X["time"] * 25 / 16)))
    # Each crosses by 25 in half of the units: Sheppard's formula gives the union.
    shares = 0.75 - np.arcsin([0, 0.7]) / (2 * np.pi)
    assert [own["share_crossing"] for own in crossed] == pytest.approx(
        shares, abs=0.005
    )
    with pytest.raises(ValueError, match="correlations are impossible"):
        assume(life, X, values | {"correlation[a, b]": 1.2}, at={"time": 1})


def test_an_amplitude_follows_the_start_that_it_is_tied_to(rows):
    X = rows(50, [0, 8, 16])[["unit", "time"]]
    model = BayesianGeneralPathRegressor(
        path="first_order", initial="fit", final=0, destructive=True
    )
    values = {"initial": 100, "log_rate": np.log(0.05), "sigma": 2}
    life = assume(FailureTimeEstimator(model, 50), X, values, at={"time": 1})
    found, time = assess_plan(life, X, 0.5), X["time"].to_numpy()
    assert found["life"] == pytest.approx(np.log(2) / 0.05, rel=1e-3)
    # Nonlinear least squares in the logs of the start and of the rate.
    slopes = 100 * np.exp(-0.05 * time) * [np.ones(150), -0.05 * time]
    gradient = np.array([1 / np.log(2), -1])
    variance = 2**2 * gradient @ np.linalg.solve(slopes @ slopes.T, gradient)
    assert found["log_sd"] == pytest.approx(variance**0.5, rel=0.003)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ({"unit_sd": 0.1}, {}, r"lacks 'sigma\[y\]'"),
        ({"unit_sd": 0.1, "Sigma": 1}, {}, "mean 'sigma'"),
        ({"unit_sd": -0.1, "sigma": 1}, {}, r"unit_sd\[y\] must be above 0"),
        ({"unit_sd": np.nan, "sigma": 1}, {}, "unit_sd"),
        ({"unit_sd": 0.1, "sigma": 1}, {"initial": "fit"}, r"lacks 'initial\[y\]'"),
    ],
)
def test_bad_values_are_explained(stated, values, options, words):
    with pytest.raises(ValueError, match=words):
        stated(values, **options)


def test_a_bend_of_zero_must_still_be_estimated(stated, slopes, rows):
    life = stated(
        {"unit_sd": 0.3, "sigma": 1e-4, "law_bend[celsius]": 0}, bent_laws=True
    )
    sds = [assess_plan(own, rows(30))["log_sd"] for own in (life, slopes)]
    assert sds[0] > 2 * sds[1]


def test_models_that_numbers_cannot_describe_are_refused(rows):
    splines = make_pipeline(CumulativeBSplineExposure(), BayesianGeneralPathRegressor())
    with pytest.raises(ValueError, match="plan from a fitted pilot"):
        assume(FailureTimeEstimator(splines, 5), rows(6), {})
    with pytest.raises(TypeError, match="not AutoPathRegressor"):
        assume(FailureTimeEstimator(AutoPathRegressor(), 5), rows(6), {})
